//! Checks of a reduced model's verdict against the true gradients.
//!
//! The projection of a stable system can be unstable, as those of waves often are. Its curvature
//! is then huge, and it sees no gain anywhere.

use super::lagrangian::Lagrangian;
use super::state::TrpodState;
use crate::Error;
use crate::function_space::{FunctionSpace, allowed_gap, negligible};

/// The share of the constraints' pull that may be left where no control meets them.
const PULL_LEFT: f64 = 0.01;

impl TrpodState {
    /// Whether the optimality conditions hold at the center, if it is feasible and has true gradients.
    pub(super) fn is_stationary(
        &self,
        space: &FunctionSpace,
        lagrangian: &Lagrangian,
        tolerance: f64,
    ) -> Result<bool, Error> {
        let Self { report, center, .. } = self;
        let costs = [center.totals[0], report.initial_objective];
        let allowed = allowed_gap(space, costs, negligible(costs, center.resolution, tolerance));
        let gradient = lagrangian.gradient(&center.totals, &center.gradients);
        Ok(center.gradients.is_empty()
            || space.optimality_gap(&report.solution, &gradient)?
                + lagrangian.complementarity(&center.totals)
                <= allowed)
    }

    /// Whether the true gradients allow that no control nearby comes closer to the limits.
    pub(super) fn may_be_closest(
        &self,
        space: &FunctionSpace,
        lagrangian: &Lagrangian,
    ) -> Result<bool, Error> {
        let Self { report, center, .. } = self;
        let [slopes, _] = lagrangian.derivatives(&center.totals);
        let mut pull = 0.0;
        for (slope, gradient) in slopes.iter().zip(&center.gradients) {
            pull += slope.abs() * space.dual_norm(gradient)?;
        }
        Ok(center.gradients.is_empty()
            || space.gradient_norm(
                &report.solution,
                &lagrangian.gradient(&center.totals, &center.gradients),
            )? <= PULL_LEFT * pull)
    }
}
