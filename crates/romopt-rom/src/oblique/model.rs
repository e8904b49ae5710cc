//! A Petrov-Galerkin model.

use std::sync::Arc;

use romopt_dynamics::{
    Error as DynamicsError, Integrator, Nonlinear, Products, Scheme, Stepper, Summand, is_quadratic,
};
use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};

use super::clock::Clock;
use super::field::{Field, Taped};
use super::output::{Reading, values_of};
use super::subspaces::Coupling;
use super::trajectories::Plant;
use super::{Experiment, Output, Subspaces};
use crate::Error;
use crate::galerkin::{Packed, Projection, Unreduced};

/// The change of a driven trajectory below which its time step is not halved again.
const INPUT_ACCURACY: f64 = 1e-4;

/// The model `z' = Ψᵀ f(Φ z, u)`, `z(0) = Ψᵀ M x(0)` of a system `M x' = f(x, u)`, with `Ψᵀ M Φ = I`.
///
/// [`Trajectories::reduce`](super::Trajectories::reduce) makes one. If the system is at most cubic and
/// its output linear, the model needs nothing of it, and serde can save it.
pub struct PetrovGalerkin {
    pub(crate) trial: Mat<f64>,
    /// `M Ψ`.
    pub(crate) encoder: Mat<f64>,
    /// `C Φ`. It has no columns if the output is the state, or is nonlinear.
    pub(crate) readout: Mat<f64>,
    pub(crate) field: Arc<Field>,
    pub(crate) output: Option<Arc<dyn Output>>,
    pub(crate) clock: Clock,
    pub(crate) is_stiff: bool,
}

romopt_linalg::brief_debug!(PetrovGalerkin: is_stiff);

/// A reduced trajectory. It ends early if it blows up.
pub(super) struct Path {
    /// The state before each step and after the last, end to end.
    pub(super) states: Vec<f64>,
    pub(super) controls: Mat<f64>,
    /// The states at the samples.
    pub(super) samples: Mat<f64>,
    pub(super) blow_up: Option<DynamicsError>,
}

/// The quadratic part of a term and its other products, if it has nothing else.
fn polynomial(term: &dyn Nonlinear) -> Option<(Option<&dyn Nonlinear>, Option<&Products>)> {
    match term.summands()?[..] {
        [Summand::Products(products)] => Some((None, Some(products))),
        [Summand::Quadratic(first), Summand::Products(products)] => {
            Some((Some(first), Some(products)))
        }
        _ => is_quadratic(term).then_some((Some(term), None)),
    }
}

impl PetrovGalerkin {
    /// The kind under which files hold a model.
    pub const KIND: &str = "petrov-galerkin";

    /// The version in those files' header. It stays the same: a model names its own layout, and
    /// later releases read the earlier ones.
    pub const VERSION: u32 = 1;

    /// Takes orthonormal bases, and also returns `Ψ` as the model has it.
    pub(super) fn new(
        plant: &Plant,
        (bases, coupling): (&Subspaces, &Coupling),
        may_precompute: bool,
    ) -> Result<(Self, Mat<f64>), Error> {
        let (full, trial) = (&plant.space.dynamics, bases.trial());
        let test = dense::product(bases.test(), coupling.inverse.transpose());
        let projection = Projection::plain(trial.to_owned(), test);
        let parts = full.nonlinear().map_or(Some((None, None)), polynomial);
        let is_fast = may_precompute && parts.is_some() && !plant.has_source()?;
        let (quadratic, products) = parts.filter(|_| is_fast).unwrap_or_default();
        let products = products.map(|term| term.project(projection.test.as_ref(), trial));
        let mut input = Mat::zeros(full.input().ncols(), trial.ncols());
        full.input().apply_adjoint(1.0, projection.test.as_ref(), input.as_mut())?;
        let field = Field {
            linear: projection.of(full.linear())?,
            input: input.transpose().to_owned(),
            quadratic: quadratic
                .map(|term| Packed::new(term, &projection, &plant.ranks))
                .transpose()?,
            products: products.transpose()?.unwrap_or_default(),
            rest: (!is_fast).then(|| Unreduced::new(full, &projection)),
        };
        let (readout, output) = match (&plant.reading, full.output()) {
            (Reading::Custom(output), _) => (Mat::new(), Some(Arc::clone(output))),
            (Reading::Own, Some(matrix)) => (matrix.times(trial)?, None),
            _ => (Mat::new(), None),
        };
        let model = Self {
            encoder: full.mass().times(projection.test.as_ref())?,
            trial: Arc::unwrap_or_clone(projection.trial),
            readout,
            field: Arc::new(field),
            output,
            clock: plant.model_clock,
            is_stiff: plant.scheme != Scheme::RungeKutta4,
        };
        Ok((model, projection.test))
    }

    /// `Φ`, which is orthonormal in the mass.
    pub fn trial(&self) -> MatRef<'_, f64> {
        self.trial.as_ref()
    }

    /// `M Ψ`, whose transpose takes a full state to the reduced one.
    pub fn encoder(&self) -> MatRef<'_, f64> {
        self.encoder.as_ref()
    }

    /// `Ψᵀ A Φ`.
    pub fn linear(&self) -> MatRef<'_, f64> {
        self.field.linear.as_ref()
    }

    /// `Ψᵀ B`.
    pub fn input(&self) -> MatRef<'_, f64> {
        self.field.input.as_ref()
    }

    /// The matrix that takes `z ⊗ z` to the quadratic term, if that is precomputed.
    pub fn quadratic(&self) -> Option<Mat<f64>> {
        self.field.quadratic.as_ref().map(Packed::unpacked)
    }

    /// The same for `z ⊗ z ⊗ z` and the cubic term.
    pub fn cubic(&self) -> Option<Mat<f64>> {
        let order = self.trial.ncols();
        let entries = self.field.products.cubic.iter();
        let entries = entries.map(|&([i, a, b, c], value)| (i, (a * order + b) * order + c, value));
        unfolded(order, order.pow(3), entries)
    }

    /// The same for `u ⊗ z` and the bilinear term.
    pub fn bilinear(&self) -> Option<Mat<f64>> {
        let (order, inputs) = self.field.input.shape();
        let entries = self.field.products.bilinear.iter();
        unfolded(
            order,
            inputs * order,
            entries.map(|&([i, j, k], value)| (i, k * order + j, value)),
        )
    }

    /// `C Φ`, if the output is linear and not the state itself.
    pub fn output(&self) -> Option<MatRef<'_, f64>> {
        (self.readout.ncols() > 0).then(|| self.readout.as_ref())
    }

    /// The horizon of the trajectories that it was made from.
    pub fn horizon(&self) -> f64 {
        self.clock.horizon
    }

    /// Their number of samples.
    pub fn samples(&self) -> usize {
        self.clock.samples
    }

    /// The outputs at equally spaced samples from t = 0 to the horizon, one in each column. Under an
    /// input, the time step is halved until it follows that input.
    ///
    /// # Errors
    /// The experiment does not fit, or the model blows up.
    pub fn simulate(
        &self,
        experiment: &Experiment,
        horizon: f64,
        samples: usize,
    ) -> Result<Mat<f64>, Error> {
        let step = self.clock.interval() / self.clock.stride as f64;
        let mut clock = Clock::new(horizon, samples, step)?;
        let mut path = self.path(experiment, clock, samples)?;
        while let (Some(_), None, Ok(finer)) =
            (&experiment.input, &path.blow_up, clock.with_step(0.5 * clock.step()))
        {
            let coarse = std::mem::replace(&mut path, self.path(experiment, finer, samples)?);
            let is_settled = |fine: &Mat<f64>| {
                (fine - &coarse.samples).norm_l2() <= INPUT_ACCURACY * fine.norm_l2()
            };
            if path.blow_up.is_some() || is_settled(&path.samples) {
                break;
            }
            clock = finer;
        }
        path.blow_up.map_or_else(|| self.outputs(path.samples.as_ref()), |fault| Err(fault.into()))
    }

    pub(super) fn outputs(&self, samples: MatRef<f64>) -> Result<Mat<f64>, Error> {
        let linear = dense::product(self.output().unwrap_or(self.trial()), samples);
        match &self.output {
            Some(output) => values_of(&**output, &linear),
            None => Ok(linear),
        }
    }

    pub(super) fn stepper(&self, clock: Clock) -> Result<(Integrator, Arc<Taped>), Error> {
        let system = Arc::new(Taped::new(&self.field));
        let scheme = if self.is_stiff { Scheme::Implicit } else { Scheme::RungeKutta4 };
        Ok((Integrator::new(Arc::clone(&system) as _, scheme, clock.step())?, system))
    }

    /// The reduced state at t = 0.
    #[doc(hidden)]
    pub fn first_state(&self, experiment: &Experiment) -> Result<Vec<f64>, Error> {
        let (order, inputs) = self.field.input.shape();
        experiment.check(self.trial.nrows(), inputs)?;
        let mut state = vec![0.0; order];
        for (matrix, vector) in
            [(self.encoder.transpose(), &experiment.state), (self.input(), &experiment.impulse)]
        {
            if let Some(vector) = vector {
                dense::add_scaled(&mut state, 1.0, &dense::times(matrix, vector));
            }
        }
        Ok(state)
    }

    /// The length of its time steps, and whether they are implicit.
    #[doc(hidden)]
    pub fn stepping(&self) -> (f64, bool) {
        (self.clock.step(), self.is_stiff)
    }

    /// Runs over the first `samples` of a clock.
    pub(super) fn path(
        &self,
        experiment: &Experiment,
        clock: Clock,
        samples: usize,
    ) -> Result<Path, Error> {
        let (order, inputs) = self.field.input.shape();
        let mut state = self.first_state(experiment)?;
        let (controls, (stepper, _)) = (experiment.controls(inputs, clock)?, self.stepper(clock)?);
        let (mut states, mut blow_up) = (state.clone(), None);
        for step in 0..(samples - 1) * clock.stride {
            let time = step as f64 * clock.step();
            match stepper.advance(time, &mut state, controls.col_as_slice(step)) {
                Ok(()) => states.extend_from_slice(&state),
                Err(fault @ DynamicsError::BlowUp { .. }) => {
                    blow_up = Some(fault);
                    break;
                }
                Err(fault) => return Err(fault.into()),
            }
        }
        let reached = (states.len() / order).div_ceil(clock.stride);
        let samples = Mat::from_fn(order, reached, |i, j| states[j * clock.stride * order + i]);
        Ok(Path { states, controls, samples, blow_up })
    }
}

fn unfolded(
    rows: usize,
    columns: usize,
    entries: impl ExactSizeIterator<Item = (usize, usize, f64)>,
) -> Option<Mat<f64>> {
    let mut matrix = (entries.len() > 0).then(|| Mat::zeros(rows, columns))?;
    entries.for_each(|(i, j, value)| matrix[(i, j)] += value);
    Some(matrix)
}
