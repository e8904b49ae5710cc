//! The seam between a simulator and all that runs it.

use std::sync::Arc;

use romopt_linalg::Factorization;

use crate::{Dynamics, Error, Readout, Scheme};

/// The map `Φ` from a state and a control to the state one step later. [`Integrator`] makes one of
/// any [`Dynamics`]; implement it to bring your own simulator.
///
/// The same arguments must give the same result, because checkpointing repeats steps.
///
/// [`Integrator`]: crate::Integrator
pub trait Stepper: Send + Sync {
    /// The length of the state.
    fn size(&self) -> usize;

    /// The length of the control.
    fn controls(&self) -> usize;

    /// The time that a step covers.
    fn time_step(&self) -> f64;

    /// Takes the step that begins at `time`. The control is constant over it.
    ///
    /// # Errors
    /// [`Error::BlowUp`] if the step fails, at which optimizers try a shorter move. Or a length is wrong.
    fn advance(&self, time: f64, state: &mut [f64], control: &[f64]) -> Result<(), Error>;

    /// Takes the same step, and keeps what its derivatives need. The default fails with
    /// [`Error::NoDerivatives`].
    ///
    /// # Errors
    /// That, or as for [`advance`](Self::advance).
    fn linearize(
        &self,
        _time: f64,
        _state: &mut [f64],
        _control: &[f64],
    ) -> Result<Box<dyn Linearization + '_>, Error> {
        Err(Error::NoDerivatives)
    }

    /// The equations that it solves, which a reduced model projects. By default they are unknown.
    fn equations(&self) -> Option<Equations> {
        None
    }
}

/// What a [`Stepper`] solves, and how.
#[derive(Clone)]
pub struct Equations {
    dynamics: Arc<dyn Dynamics>,
    scheme: Scheme,
    /// Those that the stepper has, with its time step.
    factors: Option<(f64, Arc<dyn Factorization>)>,
    readouts: Arc<[Readout]>,
}

romopt_linalg::brief_debug!(Equations: scheme);

impl Equations {
    /// The scheme is for a reduced model. The nearer it is to the stepper's own, the better.
    pub fn new(dynamics: Arc<dyn Dynamics>, scheme: Scheme) -> Self {
        Self { dynamics, scheme, factors: None, readouts: Arc::new([]) }
    }

    pub(crate) fn with_readouts(self, readouts: Arc<[Readout]>) -> Self {
        Self { readouts, ..self }
    }

    /// Those that the stepper carries after the system's own state.
    #[doc(hidden)]
    pub fn readouts(&self) -> &[Readout] {
        &self.readouts
    }

    pub(crate) fn with_factors(self, step: f64, factors: Option<Arc<dyn Factorization>>) -> Self {
        Self { factors: factors.map(|factors| (step, factors)), ..self }
    }

    pub(crate) fn has_factors(&self) -> bool {
        self.factors.is_some()
    }

    /// The system.
    pub fn dynamics(&self) -> &Arc<dyn Dynamics> {
        &self.dynamics
    }

    /// The scheme for a reduced model.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The factors of the linear terms' matrix in a step of this length.
    #[doc(hidden)]
    pub fn factors(&self, step: f64) -> Result<Arc<dyn Factorization>, Error> {
        match &self.factors {
            Some((own, factors)) if *own == step => Ok(Arc::clone(factors)),
            _ => self.dynamics.factor(step * self.scheme.diagonal(), None).map(Arc::from),
        }
    }
}

/// The derivatives of one step.
pub trait Linearization {
    /// Overwrites the change `state` with `∂Φ/∂x · state + ∂Φ/∂u · control`.
    ///
    /// # Errors
    /// A length is wrong, or a linear solve fails.
    fn tangent(&mut self, state: &mut [f64], control: &[f64]) -> Result<(), Error>;

    /// With the multiplier `λ` in `state`, adds `(∂Φ/∂u)ᵀ λ` to `control`, and overwrites `state`
    /// with `(∂Φ/∂x)ᵀ λ`.
    ///
    /// # Errors
    /// As for [`tangent`](Self::tangent).
    fn adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error>;

    /// Does as [`adjoint`](Self::adjoint), and adds the Hessian of `λᵀ Φ` times a change. That `λ`
    /// is the one of the last `adjoint`, and that change the one of the last `tangent`.
    ///
    /// The default adds nothing, which turns Newton's method into that of Gauss and Newton.
    ///
    /// # Errors
    /// As for [`tangent`](Self::tangent).
    fn second_adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        self.adjoint(state, control)
    }

    /// About the most memory that it will hold.
    fn bytes(&self) -> usize;
}
