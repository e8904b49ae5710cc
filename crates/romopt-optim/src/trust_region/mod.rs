//! The trust-region core, and its use with quadratic models.

pub(crate) mod radius;
pub(crate) mod step;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use romopt_linalg::{check_tolerance, dense};
use serde::{Deserialize, Serialize};

use crate::error::at_trial;
use crate::function_space::{FunctionSpace, difference, negligible};
use crate::objective::{check_vector, checked_gradient, evaluate};
use crate::report::warn_of_saddle;
use crate::{Error, Evaluation, Metric, Objective, Optimizer, Report, Status};
use radius::{POOR, Rule, first_radius};
use step::{Ball, Effort};

/// The steps that the quasi-Newton matrix remembers.
const MEMORY: usize = 20;

/// The trust-region method with quadratic models: Algorithm 5.2 of Fahl, *Trust-region Methods for
/// Flow Control Based on Reduced Order Modelling*, with a limited-memory BFGS matrix and bounds.
/// Unlike his, it keeps any step that gains.
///
/// It needs no line search, and so takes inexact gradients. By Carter's theory, it converges while
/// their error stays below a quarter of their norm.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct TrustRegion {
    tolerance: f64,
}

/// The state of a [`TrustRegion`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrustRegionState {
    report: Report,
    gradient: Vec<f64>,
    gradient_error: Option<f64>,
    resolution: f64,
    radius: f64,
    /// Steps, each with the change of the gradient.
    pairs: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Default for TrustRegion {
    fn default() -> Self {
        Self { tolerance: 1e-8 }
    }
}

impl TrustRegion {
    /// Stops when the model can lower the cost by no more than this fraction. The default is 1e-8.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

impl AsRef<Report> for TrustRegionState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for TrustRegionState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

/// Carter's `ζ`: how far the model's gradient is from the true one, over its own norm.
pub(crate) fn gradient_error(
    space: &FunctionSpace,
    model: &[f64],
    exact: &[f64],
) -> Result<Option<f64>, Error> {
    check_vector("the exact gradient", exact, model.len())?;
    Ok(Some(space.dual_norm(&difference(exact, model))? / space.dual_norm(model)?)
        .filter(|error| error.is_finite()))
}

/// The gradient at a point, and its error if that is known.
fn slopes(
    space: &FunctionSpace,
    at: &mut dyn Evaluation,
    count: usize,
) -> Result<(Vec<f64>, Option<f64>), Error> {
    let gradient = checked_gradient(at, count)?;
    let error =
        at.exact_gradient()?.map_or(Ok(None), |exact| gradient_error(space, &gradient, &exact))?;
    Ok((gradient, error))
}

impl<P: Objective + ?Sized> Optimizer<P> for TrustRegion {
    type State = TrustRegionState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let point = problem.start();
        let space = FunctionSpace::of(problem, &point)?;
        let mut at = evaluate(problem, &point)?;
        let (gradient, gradient_error) = slopes(&space, &mut *at, point.len())?;
        warn_of_saddle(&gradient);
        let report = Report::in_function_space("trust-region", &space, point, &*at, &gradient)?;
        let radius = 0.05 * first_radius(report.objective, report.gradient_norm, 0.0);
        let (resolution, pairs) = (at.resolution(), VecDeque::new());
        Ok(TrustRegionState { report, gradient, gradient_error, resolution, radius, pairs })
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        let (center, radius, before) =
            (state.report.solution.clone(), state.radius, state.report.objective);
        let space = FunctionSpace::of(problem, &center)?;
        let vectors = state.pairs.iter().flat_map(|(step, change)| [step, change]);
        vectors
            .chain([&state.gradient])
            .try_for_each(|vector| check_vector("a saved vector", vector, center.len()))?;
        let (ball, model) =
            (Ball { space: &space, center: &center, radius }, Quadratic::new(&space, state)?);
        let mut step = ball.descend(&model, Effort { iterations: 10, tolerance: 1e-10 })?;
        ball.safeguard(&model, &mut step)?;
        let (mut predicted, error, report) = (-step.value, state.gradient_error, &mut state.report);
        let negligible =
            negligible([before, report.initial_objective], state.resolution, self.tolerance);
        let is_last = predicted <= negligible
            && !step.is_cut_short
            && (!state.pairs.is_empty() || predicted == 0.0);
        let is_blind = error.is_some_and(|error| error >= 1.0);
        let ending = if is_blind { Status::Stalled } else { Status::Converged };
        if is_last {
            // The matrix may be far too stiff where no step has gone, so the gradient gets a trial.
            predicted = 100.0 * negligible;
            let length = predicted / report.gradient_norm.powi(2);
            if !length.is_normal() {
                report.status = ending;
                return Ok(());
            }
            let steepest =
                space.steepest(&state.gradient, &space.pinned(&center, &state.gradient))?;
            step.point = space.moved(&center, -length, &steepest);
        } else if predicted <= state.resolution {
            report.status = Status::Stalled;
            return Ok(());
        }
        report.solves.full += 1;
        let at = at_trial(evaluate(problem, &step.point))?;
        let trial = at.as_ref().map(|at| at.value());
        let ratio = trial.map(|value| (before - value) / predicted);
        if is_last && ratio.is_none_or(|ratio| ratio < POOR) {
            report.status = ending;
            return Ok(());
        }
        state.radius = Rule::PUBLISHED.next_radius(radius, ball.distance(&step.point)?, ratio);
        let taken = at.filter(|_| Rule::THRIFTY.accepts(ratio));
        let is_accepted = taken.is_some();
        if let Some(mut at) = taken {
            let (gradient, error) = slopes(&space, &mut *at, center.len())?;
            let pair = (difference(&step.point, &center), difference(&gradient, &state.gradient));
            state.pairs.extend(Some(pair).filter(|(step, change)| dense::dot(step, change) > 0.0));
            state.pairs.drain(..state.pairs.len().saturating_sub(MEMORY));
            let norm = space.gradient_norm(&step.point, &gradient)?;
            report.solves.adjoint += 1;
            report.accept(step.point, &*at, norm);
            (state.gradient, state.gradient_error, state.resolution) =
                (gradient, error, at.resolution());
        }
        let row = report.record(is_accepted);
        (row.predicted, row.trial, row.gradient_error) = (Some(before - predicted), trial, error);
        (row.radius, row.ratio) = (Some(radius), ratio);
        Ok(())
    }
}

/// The change of the cost, `gᵀs + ½ sᵀB s`, with `B = curvature · W + Σ sign · v vᵀ`.
struct Quadratic<'a> {
    space: &'a FunctionSpace<'a>,
    state: &'a TrustRegionState,
    curvature: f64,
    updates: Vec<(f64, Vec<f64>)>,
}

impl<'a> Quadratic<'a> {
    fn new(space: &'a FunctionSpace<'a>, state: &'a TrustRegionState) -> Result<Self, Error> {
        let curvature = match state.pairs.back() {
            Some((step, change)) => space.dual_norm(change)?.powi(2) / dense::dot(step, change),
            None => 0.5 * state.report.gradient_norm / state.radius,
        };
        let mut model = Self { space, state, curvature, updates: Vec::new() };
        for (step, change) in &state.pairs {
            let image = model.product(step)?;
            model.updates.push((-1.0 / dense::dot(step, &image), image));
            model.updates.push((1.0 / dense::dot(step, change), change.clone()));
        }
        Ok(model)
    }

    fn product(&self, direction: &[f64]) -> Result<Vec<f64>, Error> {
        let mut image: Vec<f64> =
            self.space.weigh(direction)?.iter().map(|entry| self.curvature * entry).collect();
        let terms =
            self.updates.iter().map(|(factor, v)| (factor * dense::dot(v, direction), &v[..]));
        dense::add_combination(&mut image, terms);
        Ok(image)
    }
}

struct OnQuadratic<'a> {
    model: &'a Quadratic<'a>,
    step: Vec<f64>,
    gradient: Vec<f64>,
}

impl Objective for Quadratic<'_> {
    fn start(&self) -> Vec<f64> {
        self.state.report.solution.clone()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        let step = difference(point, &self.state.report.solution);
        let mut gradient = self.product(&step)?;
        dense::add_scaled(&mut gradient, 1.0, &self.state.gradient);
        Ok(Box::new(OnQuadratic { model: self, step, gradient }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.space.range(index)
    }

    fn metric(&self) -> Option<&dyn Metric> {
        Some(self.space)
    }
}

impl Evaluation for OnQuadratic<'_> {
    fn value(&self) -> f64 {
        0.5 * (dense::dot(&self.step, &self.gradient)
            + dense::dot(&self.step, &self.model.state.gradient))
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(self.gradient.clone())
    }

    fn hessian_product(&mut self, direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        self.model.product(direction).map(Some)
    }
}
