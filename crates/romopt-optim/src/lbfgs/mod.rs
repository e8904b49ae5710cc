mod functions;

use std::collections::VecDeque;

use romopt_linalg::{check_tolerance, dense};
use serde::{Deserialize, Serialize};

use crate::estimates;
use crate::function_space::{FunctionSpace, clear};
use crate::line_search::{Conditions, Trial};
use crate::newton::{NOISE, Quadratic};
use crate::objective::{
    check_vector, checked_gradient, checked_least_squares, checked_start, evaluate,
};
use crate::report::gradient_norm;
use crate::report::warn_of_saddle;
use crate::scaling::{Scaling, longest};
use crate::two_loop::two_loop;
use crate::{Error, Evaluation, Objective, Optimizer, Report, Status};

/// One quasi-Newton step says little about the distance left, so this many must be small.
const SMALL_STEPS: usize = 3;

/// The longest move of a scaled variable in one iteration.
const FARTHEST: f64 = 1e3;

/// Limited-memory BFGS on the full model, with bounds.
///
/// The direction comes from the two-loop recursion over the variables that no bound holds, and a
/// Wolfe search follows its projection on the box. Each trial costs a full solve and an adjoint.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Lbfgs {
    tolerance: f64,
    gradient_tolerance: f64,
    memory: usize,
}

/// The state of an [`Lbfgs`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LbfgsState {
    report: Report,
    gradient: Vec<f64>,
    resolution: f64,
    /// Recent steps and changes of the gradient, scaled, the newest last.
    pairs: VecDeque<(Vec<f64>, Vec<f64>)>,
    small_steps: usize,
}

impl Default for Lbfgs {
    fn default() -> Self {
        Self { tolerance: 1e-6, gradient_tolerance: 0.0, memory: 20 }
    }
}

impl Lbfgs {
    /// Stops when three steps in a row halve the gradient and change no variable by more than
    /// this fraction. With a [`Metric`](crate::Metric), it stops when the cost can fall by no more
    /// than this fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Also stops when the gradient's norm is at most this. It depends on units, so the default
    /// is 0.
    pub fn gradient_tolerance(self, gradient_tolerance: f64) -> Self {
        Self { gradient_tolerance, ..self }
    }

    /// The number of past steps to keep. The default is 20.
    pub fn memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }
}

impl AsRef<Report> for LbfgsState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for LbfgsState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl LbfgsState {
    /// To go on from another method's point.
    pub(crate) fn at(report: Report, gradient: Vec<f64>, resolution: f64) -> Self {
        Self { report, gradient, resolution, pairs: VecDeque::new(), small_steps: 0 }
    }

    /// The quasi-Newton direction over the free variables, if a stored pair has curvature there.
    /// `steepest` is the first guess at the inverse Hessian, up to a factor.
    fn direction(
        &self,
        slopes: &[f64],
        pinned: &[bool],
        steepest: impl Fn(&[f64]) -> Result<Vec<f64>, Error>,
    ) -> Result<Option<Vec<f64>>, Error> {
        let dot = |a: &[f64], b: &[f64]| -> f64 {
            a.iter()
                .zip(b)
                .zip(pinned)
                .map(|((a, b), &pinned)| if pinned { 0.0 } else { a * b })
                .sum()
        };
        let pairs =
            self.pairs.iter().map(|(step, change)| (dot(step, change), &step[..], &change[..]));
        let pairs: Vec<_> = pairs
            .filter(|(curvature, s, y)| *curvature > 1e-12 * dot(s, s).sqrt() * dot(y, y).sqrt())
            .collect();
        let Some((curvature, _, change)) = pairs.last() else { return Ok(None) };
        let scale = curvature / dot(change, &steepest(change)?);
        let mut direction = two_loop(
            &pairs,
            slopes,
            |a, b| Ok(dot(a, b)),
            |slopes| Ok(steepest(&slopes)?.iter().map(|entry| scale * entry).collect()),
        )?;
        clear(&mut direction, pinned);
        Ok(Some(direction))
    }
}

/// The slope of the projected path: variables that have reached a bound no longer move.
fn path_slope(scaling: &Scaling, point: &[f64], gradient: &[f64], direction: &[f64]) -> f64 {
    let uphill: Vec<f64> = direction.iter().map(|entry| -entry).collect();
    -dense::dot(&scaling.projected(point, &uphill), &scaling.gradient(point, gradient))
}

/// Checks an apparent end against the Gauss-Newton step, where there are readings to give one.
fn is_confirmed(
    at: &mut dyn Evaluation,
    scaling: &Scaling,
    report: &mut Report,
    tolerance: f64,
) -> Result<bool, Error> {
    let point = &report.solution;
    let fit =
        if report.readings.is_empty() { None } else { checked_least_squares(at, point.len())? };
    let Some(fit) = fit else { return Ok(true) };
    report.solves.tangent += point.len();
    Quadratic::gauss_newton(scaling, point, &fit).is_converged(
        scaling,
        point,
        tolerance,
        at.resolution(),
    )
}

impl<P: Objective + ?Sized> Optimizer<P> for Lbfgs {
    type State = LbfgsState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        check_tolerance("gradient tolerance", self.gradient_tolerance)?;
        let point = checked_start(problem)?;
        let mut at = evaluate(problem, &point)?;
        let gradient = checked_gradient(&mut *at, point.len())?;
        let mut report = match problem.metric() {
            Some(_) => {
                let space = FunctionSpace::of(problem, &point)?;
                warn_of_saddle(&gradient);
                Report::in_function_space("lbfgs", &space, point, &*at, &gradient)?
            }
            None => Report::at_start("lbfgs", problem, &*at, &gradient)?,
        };
        report.solves.adjoint = 1;
        let (resolution, pairs) = (at.resolution(), VecDeque::new());
        Ok(LbfgsState { report, gradient, resolution, pairs, small_steps: 0 })
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        let point = state.report.solution.clone();
        for vector in state.pairs.iter().flat_map(|(s, y)| [s, y]).chain([&state.gradient]) {
            check_vector("a saved vector", vector, point.len())?;
        }
        if state.report.gradient_norm <= self.gradient_tolerance.max(0.0) {
            state.report.status = Status::Converged;
            return Ok(());
        } else if problem.metric().is_some() {
            return functions::step(self, problem, state);
        }
        let scaling = state.report.scaling(problem)?;
        let slopes = scaling.gradient(&point, &scaling.projected(&point, &state.gradient));
        let slope_along =
            |direction: &[f64]| path_slope(&scaling, &point, &state.gradient, direction);
        let pinned = scaling.pinned(&point, &state.gradient);
        let informed = state.direction(&slopes, &pinned, |slopes| Ok(slopes.to_vec()))?;
        let informed = informed.filter(|direction| slope_along(direction) < 0.0);
        let is_informed = informed.is_some();
        let direction = informed
            .unwrap_or_else(|| slopes.iter().map(|s| -0.5 * s / longest(&slopes)).collect());
        let (slope, length) = (slope_along(&direction), longest(&direction));

        let LbfgsState { report, gradient, resolution, pairs, small_steps } = state;
        let lengths = (1.0_f64.min(4.0 / length), FARTHEST / length);
        let found = Conditions::LOOSE.search(
            (report.objective, slope),
            lengths,
            *resolution,
            |length| {
                let trial = scaling.moved(&point, length, &direction);
                report.solves.full += 1;
                let mut at = evaluate(problem, &trial)?;
                report.solves.adjoint += 1;
                let gradient = checked_gradient(&mut *at, trial.len())?;
                let slope = path_slope(&scaling, &trial, &gradient, &direction);
                Ok(Trial { value: at.value(), slope, kept: (trial, gradient, at) })
            },
        )?;
        let Some(Trial { kept: (next, next_gradient, mut at), .. }) = found else {
            let tiny = is_informed && scaling.relative_size(&point, &direction) <= self.tolerance;
            if tiny || -slope <= NOISE * *resolution {
                report.status = Status::Converged;
            } else if !is_informed {
                report.status = Status::Stalled;
            }
            pairs.clear();
            report.record(false);
            return Ok(());
        };
        let step = scaling.between(&point, &next);
        let mut change = scaling.gradient(&next, &next_gradient);
        dense::add_scaled(&mut change, -1.0, &scaling.gradient(&point, gradient));
        let size =
            scaling.relative_size(&next, &step).max(scaling.relative_size(&next, &direction));
        // A gradient that does not fall belongs to a soft variable that has yet to move.
        let next_slopes = scaling.gradient(&next, &scaling.projected(&next, &next_gradient));
        let is_small = size <= self.tolerance && longest(&next_slopes) <= 0.5 * longest(&slopes);
        *small_steps = if is_small { *small_steps + 1 } else { 0 };
        if dense::dot(&step, &change) > 0.0 {
            pairs.push_back((step, change));
        } else {
            pairs.clear();
        }
        pairs.drain(..pairs.len().saturating_sub(self.memory.max(1)));
        let norm = gradient_norm(&scaling, &next, &next_gradient);
        report.accept(next, &*at, norm);
        (*gradient, *resolution) = (next_gradient, at.resolution());
        if *small_steps >= SMALL_STEPS {
            *small_steps = 0;
            if is_confirmed(&mut *at, &scaling, report, self.tolerance)? {
                report.status = Status::Converged;
            }
        }
        report.record(true);
        Ok(())
    }

    fn finish(
        &self,
        problem: &P,
        LbfgsState { report, .. }: &mut Self::State,
    ) -> Result<(), Error> {
        let mut fit = None;
        if problem.metric().is_some() {
            return Ok(());
        } else if !report.readings.is_empty() {
            let mut at = evaluate(problem, &report.solution)?;
            fit = checked_least_squares(&mut *at, report.solution.len())?;
            report.solves.setup += 1;
            report.solves.tangent += fit.as_ref().map_or(0, |_| report.solution.len());
        }
        estimates::publish(problem, report, fit.as_ref())
    }
}
