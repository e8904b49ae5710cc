use romopt_linalg::check_tolerance;

use crate::full_newton::{Curvature, NewtonState};
use crate::{Error, Objective, Optimizer};

/// Newton's method with the exact Hessian, for a few variables in a box: Algorithm 5.1 of Qiu's
/// thesis, *Preconditioning Optimal Flow Control Problems Using Multilevel Sequentially
/// Semiseparable Matrix Computations*.
///
/// The thesis projects the full step on the box. Here the step is the least point of the quadratic
/// model within the box and a trust region, with negative curvatures turned positive. So the cost
/// never rises, and a point at which the model fails shortens the step.
///
/// An iteration costs a full solve and, if it is accepted, a gradient and a
/// [Hessian product](crate::Evaluation::hessian_product) for each variable.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct ProjectedNewton {
    tolerance: f64,
}

impl Default for ProjectedNewton {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl ProjectedNewton {
    /// Stops when the next step would change no variable by more than this fraction. The default
    /// is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

impl<P: Objective + ?Sized> Optimizer<P> for ProjectedNewton {
    type State = NewtonState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        NewtonState::new(Curvature::Exact, problem)
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        state.step(problem, self.tolerance)
    }

    fn finish(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        state.publish_estimates(problem)
    }
}
