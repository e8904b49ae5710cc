//! POD-Galerkin models of systems in time.

mod constraints;
mod differences;
mod interpolation;
mod quadratic;
mod source;
mod system;
mod unreduced;

use std::ops::Range;
use std::sync::Arc;

use romopt_dynamics::{
    ControlProblem, Equations, Instrumented, Integrator, Scheme, Summand, is_quadratic,
};
use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Diagonal, Factorization, InnerProduct, check_size};

use crate::Error;
use crate::probing::row_sizes;
use constraints::Constraints;
pub(crate) use quadratic::{Packed, pairs};
use source::Source;
use system::ReducedSystem;
pub(crate) use system::{Projection, Term};
pub(crate) use unreduced::Unreduced;

/// The weight of an unknown without mass, relative to the least of the others. Such unknowns ride
/// along in the modes without shaping them.
const WEIGHTLESS: f64 = 1e-30;

/// Makes reduced models of one control problem, whose stepper knows its
/// [equations](romopt_dynamics::Stepper::equations).
///
/// A reduced state stands for `offset + Σ aⱼ modeⱼ + Σ bₖ liftₖ`, as in §3.5.2 of Fahl,
/// *Trust-region Methods for Flow Control Based on Reduced Order Modelling*. The modes meet the
/// system's constraints without their data, such as a flow's boundary velocities. Each lift carries
/// one shape of that data, and the constraints themselves decide its `b`. So the control's rate
/// needs no term of its own. The constraints must be linear.
pub struct Galerkin {
    equations: Equations,
    step: f64,
    steps: usize,
    factors: Option<Arc<dyn Factorization>>,
    /// About the size of each row of the mass.
    masses: Vec<f64>,
    product: Diagonal,
    source: Source,
    constraints: Constraints,
}

romopt_linalg::brief_debug!(Galerkin: step);

/// A small control problem that stands for a large one. It has the same variables, bounds and
/// constraints, and exact derivatives.
pub struct GalerkinModel {
    problem: ControlProblem,
    basis: Arc<Mat<f64>>,
    modes: usize,
}

romopt_linalg::brief_debug!(GalerkinModel: modes);

impl Galerkin {
    /// Tabulates the source, and finds the lifts.
    ///
    /// # Errors
    /// The equations are unknown, or there are constraints but no factors, or too many lifts.
    pub fn new(problem: &ControlProblem) -> Result<Self, Error> {
        let stepper = problem.stepper();
        let equations = stepper.equations().ok_or_else(|| {
            Error::Invalid(
                "a reduced model needs the stepper's equations; implement `Stepper::equations`"
                    .into(),
            )
        })?;
        let (dynamics, step) = (&**equations.dynamics(), stepper.time_step());
        let carried = Instrumented::WIDTH * equations.readouts().len();
        check_size(
            "the number of the equations' unknowns",
            stepper.size(),
            dynamics.mass().nrows() + carried,
        )?;
        check_size(
            "the number of the equations' controls",
            stepper.controls(),
            dynamics.input().ncols(),
        )?;
        let mut masses = row_sizes(dynamics.mass())?;
        let factors = romopt_dynamics::Error::unless_fatal(equations.factors(step))?;
        let steps = problem.steps();
        let source = Source::tabulate(&equations, step, steps)?;
        let constraints =
            Constraints::new(equations.dynamics(), &masses, source.shapes(), factors.clone())?;
        masses.resize(stepper.size(), 0.0);
        let product = weights(masses.iter().copied())?;
        Ok(Self { equations, step, steps, factors, masses, product, source, constraints })
    }

    /// An inner product for the POD of states: a diagonal one of about the size of the mass.
    pub fn inner_product(&self) -> &dyn InnerProduct {
        &self.product
    }

    /// Takes the lifts out of each column, so that it meets the constraints without their data.
    ///
    /// # Errors
    /// The columns are not states.
    pub fn remove_lifts(&self, states: MatMut<f64>) -> Result<(), Error> {
        check_size("the length of the states", self.masses.len(), states.nrows())?;
        let (own, mut carried) = states.split_at_row_mut(self.unknowns());
        carried.fill(0.0);
        self.constraints.remove_from(own)
    }

    /// Those of the equations. The stepper's state may carry readouts after them.
    fn unknowns(&self) -> usize {
        self.equations.dynamics().mass().nrows()
    }

    /// The parts of a state that need modes of their own, since each has its own unit.
    #[doc(hidden)]
    pub fn fields(&self) -> Vec<Range<usize>> {
        let edges = [vec![0], self.equations.dynamics().field_starts(), vec![self.masses.len()]];
        edges.concat().windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// The inner product for derivatives with respect to states.
    #[doc(hidden)]
    pub fn dual_product(&self) -> Result<Diagonal, Error> {
        weights(self.masses.iter().map(|&mass| if mass > 0.0 { 1.0 / mass } else { 0.0 }))
    }

    /// Turns such derivatives into adjoint states, which can serve as modes.
    #[doc(hidden)]
    pub fn to_adjoint_states(&self, block: MatMut<f64>) -> Result<(), Error> {
        let mut block = block.subrows_mut(0, self.unknowns());
        self.factors.iter().try_for_each(|factors| factors.solve_adjoint(block.as_mut()))?;
        self.constraints.clear(block);
        Ok(())
    }

    /// How many steps of a model with so many modes cost as much as one of the full model, by the
    /// bytes that each reads. It is known only for a quadratic term and factors that last.
    #[doc(hidden)]
    pub fn saving(&self, modes: usize) -> Option<f64> {
        let is_explicit = self.equations.scheme() == Scheme::SemiImplicit;
        let term =
            self.equations.dynamics().nonlinear().filter(|&own| is_explicit && is_quadratic(own));
        Some(term.and(self.factors.as_ref())?.bytes() as f64 / (4.0 * (modes as f64).powi(3)))
    }

    /// Whether [`reduce`](Self::reduce) needs sample states.
    #[doc(hidden)]
    pub fn needs_samples(&self) -> bool {
        let dynamics = self.equations.dynamics();
        let terms = [dynamics.nonlinear(), dynamics.storage()].into_iter().flatten();
        terms
            .filter_map(|term| term.summands())
            .flatten()
            .any(|summand| matches!(summand, Summand::Pointwise(_)))
    }

    /// Projects the problem on the span of independent `modes`, around an `offset` such as the mean
    /// state. It removes the lifts from both.
    ///
    /// Linear and quadratic terms are precomputed. A pointwise term is interpolated by Q-DEIM, from
    /// its values at the `samples`, which are times with typical states. A time step then handles no
    /// vector of full size, unless a term or a cost is of an unknown form. Such a term is
    /// differenced if it has no derivatives, at two of its values for each mode and control.
    ///
    /// # Errors
    /// A size is wrong, the problem has other times than that given to [`new`](Self::new), samples
    /// are missing, or the projected system is singular or too stiff for its scheme.
    pub fn reduce(
        &self,
        problem: &ControlProblem,
        modes: MatRef<f64>,
        offset: &[f64],
        samples: &[(f64, Vec<f64>)],
    ) -> Result<GalerkinModel, Error> {
        if problem.stepper().time_step() != self.step || problem.steps() > self.steps {
            let fault = "the problem has another time step or a longer horizon than the one that the `Galerkin` was made for; make a new one";
            return Err(Error::Invalid(fault.to_owned()));
        }
        let initial = problem.initial_state();
        let states = samples.iter().map(|sample| sample.1.len());
        for length in states.chain([modes.nrows(), offset.len(), initial.len()]) {
            check_size("the length of a state", self.masses.len(), length)?;
        }
        let (dynamics, size) = (self.equations.dynamics(), self.unknowns());
        let projection =
            Projection::new(&self.constraints, modes.subrows(0, size), &offset[..size])?;
        let system = ReducedSystem::new(dynamics, &projection, &self.source, samples)?;
        let mut start = system.coordinates(&**dynamics, &projection, &initial[..size])?;
        let stepper = Integrator::new(Arc::new(system), self.equations.scheme(), self.step)?;
        let times: Vec<f64> = (0..=problem.steps()).map(|n| problem.moment(n).time).collect();
        let readouts = self.equations.readouts().iter();
        let readouts = readouts.map(|own| own.project(projection.trial(), &times));
        let stepper = Instrumented::around(Arc::new(stepper), readouts.collect::<Result<_, _>>()?);
        start.extend(&initial[size..]);
        let basis = with_identity(projection.trial, initial.len() - size);
        let problem = problem.project(stepper, start, &basis)?;
        Ok(GalerkinModel { problem, basis, modes: modes.ncols() })
    }
}

/// A basis under which so many last entries of a state stay as they are.
fn with_identity(basis: Arc<Mat<f64>>, count: usize) -> Arc<Mat<f64>> {
    if count == 0 {
        return basis;
    }
    let (rows, columns) = basis.shape();
    let mut whole = Mat::zeros(rows + count, columns + count);
    whole.submatrix_mut(0, 0, rows, columns).copy_from(&*basis);
    (0..count).for_each(|k| whole[(rows + k, columns + k)] = 1.0);
    Arc::new(whole)
}

impl GalerkinModel {
    /// The reduced problem.
    pub fn problem(&self) -> &ControlProblem {
        &self.problem
    }

    /// The matrix that takes a reduced state to the full one. Its columns are the modes, the lifts,
    /// and a multiple of the offset unless that is zero.
    pub fn basis(&self) -> MatRef<'_, f64> {
        Mat::as_ref(&self.basis)
    }

    /// The number of modes.
    pub fn modes(&self) -> usize {
        self.modes
    }
}

fn weights(values: impl Iterator<Item = f64> + Clone) -> Result<Diagonal, Error> {
    let least = values.clone().filter(|&value| value > 0.0).reduce(f64::min).unwrap_or(1.0);
    Ok(Diagonal::new(values.map(|value| value.max(WEIGHTLESS * least)).collect())?)
}
