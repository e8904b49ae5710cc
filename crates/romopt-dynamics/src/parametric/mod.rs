//! Systems in time that have parameters, and the derivatives of their histories.

mod adjoint;
mod joint;
mod readouts;
mod tangent;
mod terms;

use std::sync::Arc;

use romopt_linalg::faer::MatRef;
use romopt_linalg::{check_size, dense};

pub use joint::{LinearSweep, Watcher};
pub use terms::{LawRole, LawTerm, Request, Terms, Weights};

use crate::integrator::Memory;
use crate::{Dynamics, Error, Integrator, Nonlinear, Readout, Scheme, Stage, Stepper};

/// A [`Dynamics`] for each value of some parameters. Its `N` must not use the rate.
pub trait ParametricDynamics: Send + Sync {
    /// The system at these values.
    ///
    /// # Errors
    /// It does not exist there. A fit then tries a shorter move, unless the error is fatal.
    fn at(&self, parameters: &[f64]) -> Result<Instance, Error>;

    /// The same with each term and the first state replaced by its derivative with respect to one
    /// parameter. Only its values are asked for: it is never factored or differentiated.
    ///
    /// # Errors
    /// As for [`at`](Self::at).
    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, Error>;

    /// The system as fixed terms, if it has that form. Without them, a fit has no reduced model.
    #[doc(hidden)]
    fn terms(&self) -> Result<Option<Terms>, Error> {
        Ok(None)
    }

    /// The system for steps of another length, if that makes a difference to it.
    #[doc(hidden)]
    fn for_step(&self, _step: f64) -> Option<Arc<dyn ParametricDynamics>> {
        None
    }
}

/// A system, and the state in which it starts.
#[derive(Clone)]
pub struct Instance {
    dynamics: Arc<dyn Dynamics>,
    /// With `steady`, only a first guess.
    initial: Vec<f64>,
    steady: Option<(Arc<dyn Dynamics>, Vec<f64>)>,
    readouts: Vec<Readout>,
}

romopt_linalg::brief_debug!(Instance);

impl Instance {
    /// Takes the system and its state at time zero.
    pub fn new(dynamics: Arc<dyn Dynamics>, initial: Vec<f64>) -> Self {
        Self { dynamics, initial, steady: None, readouts: Vec::new() }
    }

    /// Makes a history show these after each state, for a system without controls.
    #[doc(hidden)]
    #[must_use]
    pub fn with_readouts(self, readouts: Vec<Readout>) -> Self {
        Self { readouts, ..self }
    }

    /// Starts where the right side of `steady` is zero, at time zero and under this control. That
    /// system must have no mass. The initial state then serves as a first guess.
    #[must_use]
    pub fn from_steady_state(self, steady: Arc<dyn Dynamics>, control: Vec<f64>) -> Self {
        Self { steady: Some((steady, control)), ..self }
    }

    /// The system.
    pub fn dynamics(&self) -> &Arc<dyn Dynamics> {
        &self.dynamics
    }

    /// The system whose right side is zero at first, if there is one.
    #[doc(hidden)]
    pub fn steady_dynamics(&self) -> Option<&Arc<dyn Dynamics>> {
        self.steady.as_ref().map(|steady| &steady.0)
    }

    /// The state at time zero.
    ///
    /// # Errors
    /// No steady state is found.
    pub fn initial_state(&self) -> Result<Vec<f64>, Error> {
        Ok(self.start(None)?.0)
    }

    /// That state, and the solver that has found it if it is steady.
    fn start(&self, guess: Option<&[f64]>) -> Result<(Vec<f64>, Option<Solver>), Error> {
        let Some((steady, control)) = &self.steady else { return Ok((self.initial.clone(), None)) };
        let mut solver = match guess.and(steady.nonlinear()) {
            Some(_) => Solver::of(Integrator::near_steady_state(Arc::clone(steady))),
            None => Solver::new(steady, Scheme::BackwardEuler, 1.0)?,
        };
        Ok((
            solver.integrator.settle(
                guess.unwrap_or(&self.initial),
                control,
                &mut solver.memory,
            )?,
            Some(solver),
        ))
    }

    fn steady_system(&self) -> Result<&dyn Dynamics, Error> {
        let fault = "a system and its derivative must both start from a steady state, or neither";
        self.steady.as_ref().map(|steady| &*steady.0).ok_or_else(|| Error::invalid(fault))
    }
}

/// An integrator, with what its steps so far have left.
struct Solver {
    integrator: Integrator,
    memory: Memory,
}

impl Solver {
    fn new(dynamics: &Arc<dyn Dynamics>, scheme: Scheme, step: f64) -> Result<Self, Error> {
        if scheme == Scheme::RungeKutta4 || dynamics.nonlinear().is_some_and(Nonlinear::uses_rate) {
            let fault = "a history needs an implicit or semi-implicit scheme, and a nonlinear term without the rate";
            return Err(Error::invalid(fault));
        }
        Ok(Self::of(Integrator::new(Arc::clone(dynamics), scheme, step)?))
    }

    fn of(integrator: Integrator) -> Self {
        Self { memory: Memory::lasting(&integrator), integrator }
    }
}

/// What the states of a [`History`] are differentiated by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variable {
    /// The parameter with this index.
    Parameter(usize),
    /// One entry of the control in one step.
    Control {
        /// The step, from zero.
        step: usize,
        /// The entry.
        entry: usize,
    },
}

/// One point of a [`History`]'s time grid.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Snapshot<'a> {
    /// The number of steps taken.
    pub step: usize,
    /// The state.
    pub state: &'a [f64],
    /// Its derivative with respect to each variable. It ends with the last one that has had an effect.
    pub sensitivities: MatRef<'a, f64>,
    /// The stages of the step that has led here, from the old state to this one.
    pub stages: &'a [Stage<'a>],
}

/// The simulation of a [`ParametricDynamics`] in equal steps from time zero, with the derivatives
/// of those steps. With no step, it is the first state alone.
///
/// All sensitivities are solved as one block, and factors serve for as many steps as is cheapest.
/// So a nonlinear step is right to 1e-11 of the state, and its derivatives to 1e-9.
#[derive(Clone)]
#[must_use]
pub struct History {
    system: Arc<dyn ParametricDynamics>,
    scheme: Scheme,
    step: f64,
    steps: usize,
    controls: Arc<[Vec<f64>]>,
    /// For a steady first state, in place of the system's own.
    guess: Option<Arc<[f64]>>,
}

romopt_linalg::brief_debug!(History: scheme, step, steps);

impl History {
    /// So many steps of this length.
    pub fn new(system: Arc<dyn ParametricDynamics>, step: f64, steps: usize) -> Self {
        Self { system, scheme: Scheme::Implicit, step, steps, controls: Arc::new([]), guess: None }
    }

    /// Any but the explicit one. The default is [`Scheme::Implicit`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// The control in each step, if the system has one.
    pub fn controls(self, controls: Vec<Vec<f64>>) -> Self {
        Self { controls: controls.into(), ..self }
    }

    /// Starts the search for a steady first state here.
    #[doc(hidden)]
    pub fn guess(self, state: &[f64]) -> Self {
        Self { guess: Some(state.into()), ..self }
    }

    /// The same steps of another system.
    #[doc(hidden)]
    pub fn of_system(&self, system: Arc<dyn ParametricDynamics>) -> Self {
        Self { system, guess: None, ..self.clone() }
    }

    /// The same horizon in fewer steps, each under the mean of its controls.
    #[doc(hidden)]
    pub fn in_steps(&self, steps: usize) -> Self {
        let step = self.step * self.steps as f64 / steps as f64;
        let mean = |own: usize| {
            let covered = own * self.steps / steps..(own + 1) * self.steps / steps;
            let (share, mut sum) = (1.0 / covered.len() as f64, vec![0.0; self.control(0).len()]);
            dense::add_combination(&mut sum, covered.map(|fine| (share, self.control(fine))));
            sum
        };
        let system = self.system.for_step(step).unwrap_or_else(|| Arc::clone(&self.system));
        Self { system, step, steps, controls: (0..steps).map(mean).collect(), ..self.clone() }
    }

    /// The length of a step.
    pub fn time_step(&self) -> f64 {
        self.step
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The system.
    pub fn system(&self) -> &dyn ParametricDynamics {
        &*self.system
    }

    fn control(&self, step: usize) -> &[f64] {
        self.controls.get(step).map_or(&[], |control| control)
    }

    fn solver(&self, instance: &Instance) -> Result<Solver, Error> {
        let solver = Solver::new(&instance.dynamics, self.scheme, self.step)?;
        check_size(
            "the length of the first state",
            solver.integrator.size(),
            instance.initial.len(),
        )?;
        Ok(solver)
    }

    fn derivative(&self, parameters: &[f64], index: usize, size: usize) -> Result<Instance, Error> {
        let derivative = self.system.derivative(parameters, index)?;
        check_size("the length of the first state's derivative", size, derivative.initial.len())?;
        Ok(derivative)
    }
}
