use romopt_linalg::check_tolerance;

use crate::full_newton::{Curvature, NewtonState};
use crate::{Error, Objective, Optimizer};

/// The Gauss-Newton method on the full model, with bounds and a trust region.
///
/// An iteration costs a full solve and, if it is accepted, a sensitivity for each variable. The
/// objective must give [residuals and their Jacobian](crate::Evaluation::least_squares).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct GaussNewton {
    tolerance: f64,
}

impl Default for GaussNewton {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl GaussNewton {
    /// Stops when the next step would change no variable by more than this fraction. The default
    /// is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

impl<P: Objective + ?Sized> Optimizer<P> for GaussNewton {
    type State = NewtonState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        NewtonState::new(Curvature::GaussNewton, problem)
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        state.step(problem, self.tolerance)
    }

    fn finish(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        state.publish_estimates(problem)
    }
}
