//! L-BFGS for an objective with a metric, whose variables are the coefficients of a function.

use romopt_linalg::dense;

use super::{Lbfgs, LbfgsState, SMALL_STEPS};
use crate::function_space::{FunctionSpace, difference, negligible};
use crate::line_search::{Trial, along_projection};
use crate::newton::NOISE;
use crate::{Error, Objective, Status};

/// Quasi-Newton steps each gain only a part of what is left: about this share, on hard problems.
const SHARE_OF_ONE_STEP: f64 = 0.03;

pub(super) fn step<P: Objective + ?Sized>(
    options: &Lbfgs,
    problem: &P,
    state: &mut LbfgsState,
) -> Result<(), Error> {
    let point = state.report.solution.clone();
    let space = FunctionSpace::of(problem, &point)?;
    let pinned = space.pinned(&point, &state.gradient);
    let informed =
        state.direction(&state.gradient, &pinned, |slopes| space.steepest(slopes, &pinned))?;
    let LbfgsState { report, gradient, resolution, pairs, small_steps } = state;
    let informed = informed.filter(|direction| space.slope(&point, gradient, direction) < 0.0);
    let is_informed = informed.is_some();
    let direction = match informed {
        Some(direction) => direction,
        None => {
            // This step would about halve a sum of squares.
            let length = report.objective.abs().max(*resolution) / report.gradient_norm.powi(2);
            let length = if length.is_normal() { length } else { 1.0 };
            space.steepest(gradient, &pinned)?.iter().map(|entry| -length * entry).collect()
        }
    };
    let Some(Trial { kept: (next, next_gradient, at), .. }) =
        along_projection(problem, &space, report, (gradient, &direction, 1e3), *resolution)?
    else {
        let costs = [report.objective, report.initial_objective];
        let negligible = negligible(costs, *resolution, options.tolerance);
        if -space.slope(&point, gradient, &direction) <= NOISE * *resolution
            && space.is_stationary((&point, gradient), costs, negligible)?
        {
            report.status = Status::Converged;
        } else if !is_informed {
            report.status = Status::Stalled;
        }
        pairs.clear();
        report.record(false);
        return Ok(());
    };
    let (step, change) = (difference(&next, &point), difference(&next_gradient, gradient));
    if dense::dot(&step, &change) > 0.0 {
        pairs.push_back((step, change));
    }
    pairs.drain(..pairs.len().saturating_sub(options.memory.max(1)));
    let (decrease, norm) =
        (report.objective - at.value(), space.gradient_norm(&next, &next_gradient)?);
    report.accept(next, &*at, norm);
    (*gradient, *resolution) = (next_gradient, at.resolution());
    let costs = [report.objective, report.initial_objective];
    let negligible = negligible(costs, *resolution, options.tolerance);
    *small_steps = if decrease <= SHARE_OF_ONE_STEP * negligible { *small_steps + 1 } else { 0 };
    // Small steps alone also occur on the way, until a soft direction is found.
    let patience = if space.most_decrease(norm) <= 1e3 * negligible { 1 } else { 5 };
    let has_settled =
        space.most_decrease(norm) <= negligible || *small_steps >= patience * SMALL_STEPS;
    if has_settled && space.is_stationary((&report.solution, gradient), costs, negligible)? {
        report.status = Status::Converged;
    }
    report.record(true);
    Ok(())
}
