mod acceptance;
mod history;
mod region;
mod steady;
mod surrogate;

use romopt_linalg::check_tolerance;

pub use history::RbHistoryState;
pub use steady::RbTrustRegionState;

use crate::full_newton::{self, Linearization, NewtonState};
use crate::{Error, Report};
use region::Region;

const NAME: &str = "rb-trust-region";

/// The certified reduced-basis trust region of Qian, Grepl, Veroy and Willcox, *A Certified
/// Reduced Basis Approach to PDE-constrained Parameter Optimization with Quadratic Cost
/// Functionals*, §4.2.
///
/// It minimizes a reduced model as far as the bound on its cost error allows. Where that bound proves
/// a step good, it goes on from there. Otherwise it solves the full model, and enriches the reduced one.
///
/// It takes an [`AffineProblem`](romopt_rom::AffineProblem) or a [`HistoryFit`](crate::HistoryFit). Where
/// the counts of unknowns, parameters and factoring work say that no reduced model pays, it takes the
/// steps of [`GaussNewton`](crate::GaussNewton). An option of the steady basis or region turns that choice off.
///
/// On a steady problem, it goes past the paper in these ways.
/// - Parameters have bounds, and the subproblem is solved by Newton's method.
/// - The basis takes sensitivities too, so that the model matches the full cost to second order.
/// - Before a full solve is spent on the model's minimum, the model is corrected there with the
///   factors at hand, until that minimum stays put.
/// - The region is `bound ≤ ε · max(|J|, predicted decrease)`, which keeps its meaning as the
///   cost goes to zero. `ε` follows how pessimistic the bound has proved to be.
/// - It stops on the full model's gradient, which the enrichment gives anyway.
/// - Without a bound, it goes on with a ratio test and says so in the report.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct RbTrustRegion {
    tolerance: f64,
    statistical_tolerance: f64,
    gradient_tolerance: f64,
    error_tolerance: f64,
    max_sensitivities: usize,
    max_corrections: usize,
    always_reduces: bool,
}

impl Default for RbTrustRegion {
    fn default() -> Self {
        Self {
            tolerance: 1e-6,
            statistical_tolerance: 0.07,
            gradient_tolerance: 0.0,
            error_tolerance: 1e3,
            max_sensitivities: 40,
            max_corrections: 6,
            always_reduces: false,
        }
    }
}

impl RbTrustRegion {
    /// Stops when a Newton step on the full gradient would change no parameter by more than this
    /// fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// A [`HistoryFit`](crate::HistoryFit) on reduced models also stops when that step is below this
    /// many standard errors, and below a thousandth of each parameter. That spares a simulation which
    /// would change nothing that the readings can tell. The default is 0.07.
    pub fn statistical_tolerance(self, statistical_tolerance: f64) -> Self {
        Self { statistical_tolerance, ..self }
    }

    /// Also stops when the full gradient's norm is at most this, as the paper does. It depends on
    /// units, so the default is 0.
    pub fn gradient_tolerance(self, gradient_tolerance: f64) -> Self {
        Self { gradient_tolerance, ..self }
    }

    /// The first `ε` of the region. The paper takes 0.1. The default is 1000, because the bound
    /// overstates the error by about that much, and every accepted step is checked anyway.
    pub fn error_tolerance(self, error_tolerance: f64) -> Self {
        Self { error_tolerance, always_reduces: true, ..self }
    }

    /// The most sensitivities to add at each full solve. Parameters that have moved furthest
    /// since their last one go first. The default is 40, and the paper's method is 0.
    pub fn max_sensitivities(self, max_sensitivities: usize) -> Self {
        Self { max_sensitivities, always_reduces: true, ..self }
    }

    /// The most corrections of the model, by solves with earlier factors, before each full solve.
    /// The default is 6, and the paper's method is 0.
    pub fn max_corrections(self, max_corrections: usize) -> Self {
        Self { max_corrections, always_reduces: true, ..self }
    }

    /// Takes up the start of a run of Gauss and Newton as its own.
    fn start_with_full_steps(&self, start: NewtonState) -> (Report, Region, Linearization) {
        let (mut report, full) = start.into_parts();
        NAME.clone_into(&mut report.method);
        let region =
            Region { radius: full_newton::FIRST_RADIUS, ..Region::new(self.error_tolerance) };
        (report, region, full)
    }

    fn check(&self) -> Result<(), Error> {
        check_tolerance("tolerance", self.tolerance)?;
        check_tolerance("statistical tolerance", self.statistical_tolerance)?;
        check_tolerance("gradient tolerance", self.gradient_tolerance)?;
        if self.error_tolerance.is_nan() || self.error_tolerance <= 0.0 {
            return Err(Error::Invalid("the error tolerance must be positive".to_owned()));
        }
        Ok(())
    }
}
