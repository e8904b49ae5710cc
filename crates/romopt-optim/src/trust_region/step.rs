//! The step within a ball for a model of any form: Fahl's Algorithm 5.8, after Toint.

use romopt_linalg::dense;

use crate::error::at_trial;
use crate::function_space::{FunctionSpace, difference};
use crate::line_search::{Probe, goldstein};
use crate::objective::{checked_gradient, evaluate};
use crate::{Error, Objective, Solves, Sqp, Status};

/// The descent ends when its next step promises no more than this share of what it has gained, and
/// of what is left.
const SHARE_LEFT: f64 = 1e-3;

/// The trust region.
pub(crate) struct Ball<'a> {
    pub(crate) space: &'a FunctionSpace<'a>,
    pub(crate) center: &'a [f64],
    pub(crate) radius: f64,
}

/// How long a model is minimized.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub(crate) iterations: usize,
    pub(crate) tolerance: f64,
}

/// A point of the ball, and the model's value there.
pub(crate) struct Step {
    pub(crate) point: Vec<f64>,
    pub(crate) value: f64,
    /// Whether the edge of the ball stopped it.
    pub(crate) is_cut_short: bool,
    /// The decrease that was promised and not found, as at a kink or where the model fails.
    pub(crate) unmet: f64,
    /// What the search asked of the model.
    pub(crate) solves: Solves,
}

impl Ball<'_> {
    pub(crate) fn distance(&self, point: &[f64]) -> Result<f64, Error> {
        self.space.norm(&difference(point, self.center))
    }

    /// Where the segment from a point inside to one outside leaves the ball.
    fn exit(&self, inside: &[f64], outside: &[f64]) -> Result<Vec<f64>, Error> {
        let step = difference(outside, inside);
        let [near, far, whole] =
            [self.distance(inside)?, self.distance(outside)?, self.space.norm(&step)?]
                .map(|length| (length / self.radius).powi(2));
        let mixed = 0.5 * (far - near - whole);
        let share = ((mixed * mixed + whole * (1.0 - near)).max(0.0).sqrt() - mixed) / whole;
        Ok(self.space.moved(
            inside,
            if share.is_finite() { share.clamp(0.0, 1.0) } else { 0.0 },
            &step,
        ))
    }

    /// Phase 1: the generalized Cauchy point, along the projected gradient. It replaces `step` if it
    /// is lower, which is all that the theory asks of phase 2.
    pub(crate) fn safeguard(&self, model: &impl Objective, step: &mut Step) -> Result<(), Error> {
        let (space, center) = (self.space, self.center);
        let mut at = evaluate(model, center)?;
        let gradient = checked_gradient(&mut *at, center.len())?;
        let steepest = space.steepest(&gradient, &space.pinned(center, &gradient))?;
        let longest = self.radius / space.norm(&steepest)?;
        let found = goldstein(at.value(), longest, at.resolution(), |length| {
            let mut point = space.moved(center, -length, &steepest);
            if self.distance(&point)? > self.radius {
                point = self.exit(center, &point)?;
            }
            let promised = dense::dot(&gradient, &difference(center, &point));
            Ok(Probe { value: evaluate(model, &point)?.value(), promised, point })
        })?;
        if let Some(Probe { point, value, .. }) = found.filter(|found| found.value < step.value) {
            step.is_cut_short |= self.distance(&point)? >= 0.99 * self.radius;
            (step.point, step.value) = (point, value);
        }
        Ok(())
    }

    /// Phase 2: Newton's method from the model's start, until it settles or leaves the ball.
    pub(crate) fn descend(&self, model: &impl Objective, effort: Effort) -> Result<Step, Error> {
        let newton = Sqp::on_model(effort.tolerance);
        let mut state = newton.start_within(model, self.radius)?;
        let (mut is_cut_short, mut unmet) = (false, 0.0);
        for iteration in 0..effort.iterations {
            let promised = state.promise();
            let report = state.as_mut();
            let (from, before) = (report.solution.clone(), report.objective);
            let is_settled = iteration > 0
                && promised <= SHARE_LEFT * (report.initial_objective - before).min(before.abs());
            if report.status != Status::Running {
                break;
            }
            let is_last = is_settled || iteration + 1 == effort.iterations;
            newton.advance(model, &mut state, |point| {
                Ok(!is_last && self.distance(point)? < 0.99 * self.radius)
            })?;
            let report = state.as_mut();
            is_cut_short = self.distance(&report.solution)? >= 0.99 * self.radius;
            if self.distance(&report.solution)? > 1.001 * self.radius {
                let point = self.exit(&from, &report.solution)?;
                report.solves.full += 1;
                let value =
                    at_trial(evaluate(model, &point))?.map_or(f64::INFINITY, |at| at.value());
                (report.solution, report.objective) =
                    if value < before { (point, value) } else { (from, before) };
            }
            if is_cut_short || is_settled {
                break;
            } else if is_last {
                unmet = promised - (before - report.objective);
            }
        }
        let (promised, report) = (state.promise(), state.as_mut());
        let unmet = if report.status == Status::Stalled { promised } else { unmet };
        let point = std::mem::take(&mut report.solution);
        Ok(Step { point, value: report.objective, is_cut_short, unmet, solves: report.solves })
    }
}
