//! The line search: bracketing and zooming to a step that meets the conditions of Wolfe or Goldstein.

use crate::error::at_trial;
use crate::function_space::FunctionSpace;
use crate::objective::{checked_gradient, evaluate};
use crate::{Error, Evaluation, Objective, Report};

const MAX_TRIALS: usize = 30;

/// The cost and its slope along a path, with whatever the caller wants to keep of that point.
pub(crate) struct Trial<T> {
    pub(crate) value: f64,
    pub(crate) slope: f64,
    pub(crate) kept: T,
}

/// Wolfe's conditions: the least share of the promised decrease, and the most of the slope left.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    pub(crate) decrease: f64,
    pub(crate) curvature: f64,
}

impl Conditions {
    /// For methods whose first trial is mostly good.
    pub(crate) const LOOSE: Self = Self { decrease: 1e-4, curvature: 0.9 };

    /// Searches a path that starts with `value` and a negative `slope`, from the step `first` up to
    /// the step `last`. A trial that fails shortens the step, unless its error is fatal.
    ///
    /// It returns the best point with sufficient decrease, if it finds one before the promised
    /// decrease falls to `resolution`.
    pub(crate) fn search<T>(
        self,
        (value, slope): (f64, f64),
        (first, last): (f64, f64),
        resolution: f64,
        mut trial: impl FnMut(f64) -> Result<Trial<T>, Error>,
    ) -> Result<Option<Trial<T>>, Error> {
        let (mut low, mut high) = (0.0, f64::INFINITY);
        let (mut best, mut length) = (None::<Trial<T>>, first.min(last));
        for _ in 0..MAX_TRIALS {
            let (low_value, low_slope) =
                best.as_ref().map_or((value, slope), |at| (at.value, at.slope));
            let enough = low_value.min(value + self.decrease * length * slope);
            match at_trial(trial(length))? {
                Some(at) if at.value < enough => {
                    if at.slope >= self.curvature * slope || length >= last {
                        return Ok(Some(at));
                    }
                    (low, best) = (length, Some(at));
                    length = (4.0 * length).min(0.5 * (low + high)).min(last);
                }
                other => {
                    high = length;
                    let rise = other.map_or(f64::INFINITY, |at| at.value - low_value);
                    // The least point of the parabola through both ends.
                    let fall = -low_slope * (high - low);
                    length = low + (high - low) * (0.5 * fall / (rise + fall)).clamp(0.1, 0.5);
                }
            }
            if -slope * (high - low) <= resolution || (high - low) < 0.1 * low {
                break;
            }
        }
        Ok(best)
    }
}

/// A point of a search without slopes.
pub(crate) struct Probe {
    pub(crate) point: Vec<f64>,
    pub(crate) value: f64,
    /// The decrease that the gradient promises for it.
    pub(crate) promised: f64,
}

/// Searches without slopes, up to the step `longest`, for a point whose decrease is at least a quarter
/// of what the gradient promises, but whose step is not needlessly short: phase 1 of Fahl's
/// Algorithm 5.8.
pub(crate) fn goldstein(
    value: f64,
    longest: f64,
    resolution: f64,
    mut trial: impl FnMut(f64) -> Result<Probe, Error>,
) -> Result<Option<Probe>, Error> {
    let mut bracket = 0.0..longest;
    let mut length = longest;
    let mut best = None;
    for _ in 0..MAX_TRIALS * usize::from(longest.is_normal()) {
        let mut share = 0.1;
        match at_trial(trial(length))? {
            Some(at) if at.promised <= resolution => break,
            Some(at) if value - at.value >= 0.25 * at.promised => {
                if length >= 0.1 * longest || value - at.value <= 0.75 * at.promised {
                    return Ok(Some(at));
                }
                (bracket.start, best, share) = (length, Some(at), 0.5);
            }
            Some(at) => {
                bracket.end = length;
                share = (0.5 * at.promised / (at.value - value + at.promised)).clamp(0.01, 0.5);
            }
            None => bracket.end = length,
        }
        length = bracket.start + share * (bracket.end - bracket.start);
    }
    Ok(best)
}

/// A point with its gradient and its evaluation.
type Found<'a> = (Vec<f64>, Vec<f64>, Box<dyn Evaluation + 'a>);

/// Searches from the report's point, where the cost has `gradient`, along the projection of up to
/// `farthest` times `step`. It counts the solves in the report.
pub(crate) fn along_projection<'a>(
    objective: &'a (impl Objective + ?Sized),
    space: &FunctionSpace,
    Report { solution, objective: value, solves, .. }: &mut Report,
    (gradient, step, farthest): (&[f64], &[f64], f64),
    resolution: f64,
) -> Result<Option<Trial<Found<'a>>>, Error> {
    let slope = space.slope(solution, gradient, step);
    Conditions::LOOSE.search((*value, slope), (1.0, farthest), resolution, |length| {
        let point = space.moved(solution, length, step);
        solves.full += 1;
        let mut at = evaluate(objective, &point)?;
        let (mut gradient, mut slope) = (Vec::new(), 0.0);
        // A point that is no better is never returned, and so needs no adjoint.
        if at.value() < *value {
            solves.adjoint += 1;
            gradient = checked_gradient(&mut *at, point.len())?;
            slope = space.slope(&point, &gradient, step);
        }
        Ok(Trial { value: at.value(), slope, kept: (point, gradient, at) })
    })
}
