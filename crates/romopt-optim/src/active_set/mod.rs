mod problem;

use std::ops::RangeInclusive;

use romopt_linalg::{Error as LinalgError, check_tolerance, dense};
use serde::{Deserialize, Serialize};

pub use problem::LinearQuadratic;

use crate::objective::{check_vector, checked_gradient, evaluate};
use crate::{Error, Evaluation, Objective, Optimizer, Report, Status};

/// The sets count as cycling after this many steps without a new least number of changes.
const PATIENCE: usize = 3;

/// A move of less than this share of the largest control changes no set. Where a wall fixes the
/// state, both the control and its gradient are zero, and with a bound at zero their signs are noise.
const SLACK: f64 = 1e-8;

/// The primal-dual active set method of Hintermüller, Ito and Kunisch, "The Primal-Dual Active Set
/// Strategy as a Semismooth Newton Method".
///
/// An iteration holds some entries of the control on their bounds, and solves the optimality system
/// for the rest in one shot. So without bounds, one iteration is enough. The reported cost and
/// gradient come from separate solves of the state and the adjoint, at the control cut to its box.
///
/// The sets can cycle when the control is cheap. Then the method makes it dearer until they settle,
/// and goes back in stages.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct ActiveSet {
    tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Hold {
    Free,
    AtMin,
    AtMax,
}

/// The state of an [`ActiveSet`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ActiveSetState {
    report: Report,
    /// The decrease that the best control's gradient still promises.
    promise: f64,
    stage: Stage,
    /// The last stage whose sets have settled, and by what factor the boost falls from it.
    settled: Option<Stage>,
    stride: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Stage {
    /// The factor on the control's weight.
    boost: f64,
    holds: Vec<Hold>,
    fewest_changes: usize,
    idle_steps: usize,
}

impl Default for ActiveSet {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl ActiveSet {
    /// The relative error in the control to reach. If the sets settle before that shows, the cost
    /// must be within this fraction of the least, or the gradient down to round-off. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

impl AsRef<Report> for ActiveSetState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for ActiveSetState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Stage {
    fn new(boost: f64, holds: Vec<Hold>) -> Self {
        Self { boost, holds, fewest_changes: usize::MAX, idle_steps: 0 }
    }

    /// All entries are free, but those that have no choice.
    fn fresh(boost: f64, problem: &LinearQuadratic) -> Self {
        let hold = |range: &RangeInclusive<f64>| {
            if range.start() == range.end() { Hold::AtMin } else { Hold::Free }
        };
        Self::new(boost, problem.bounds.iter().map(hold).collect())
    }

    /// Frees the held entries whose gradient points inward, and holds the free ones that have left
    /// the box. Returns the number of changes.
    fn update(&mut self, problem: &LinearQuadratic, [control, gradient]: &[Vec<f64>; 2]) -> usize {
        let (mut changes, slack) = (0, SLACK * dense::column(control).norm_max());
        for (i, (hold, range)) in self.holds.iter_mut().zip(&problem.bounds).enumerate() {
            let least_slope = slack * self.boost * problem.curvatures[i];
            let next = match *hold {
                _ if range.start() == range.end() => *hold,
                Hold::Free if control[i] < range.start() - slack => Hold::AtMin,
                Hold::Free if control[i] > range.end() + slack => Hold::AtMax,
                Hold::AtMin if gradient[i] < -least_slope => Hold::Free,
                Hold::AtMax if gradient[i] > least_slope => Hold::Free,
                same => same,
            };
            changes += usize::from(std::mem::replace(hold, next) != next);
        }
        self.idle_steps = if changes < self.fewest_changes { 0 } else { self.idle_steps + 1 };
        self.fewest_changes = self.fewest_changes.min(changes);
        changes
    }
}

/// The norm of the gradient without its blocked entries, and the most that the cost could fall if
/// `R` were its diagonal. The state's share of the cost only makes that less.
fn stationarity(
    problem: &LinearQuadratic,
    control: &[f64],
    at: &mut dyn Evaluation,
) -> Result<[f64; 2], Error> {
    let (gradient, mut squares, mut promise) = (checked_gradient(at, control.len())?, 0.0, 0.0);
    for (((&x, slope), range), curvature) in
        control.iter().zip(gradient).zip(&problem.bounds).zip(&problem.curvatures)
    {
        let step = (-slope / curvature).clamp(range.start() - x, range.end() - x);
        squares += if step == 0.0 { 0.0 } else { slope * slope };
        promise -= step * (slope + 0.5 * curvature * step);
    }
    Ok([f64::sqrt(squares), promise])
}

impl Optimizer<LinearQuadratic> for ActiveSet {
    type State = ActiveSetState;

    fn start(&self, problem: &LinearQuadratic) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let control = problem.start();
        let mut at = evaluate(problem, &control)?;
        let [norm, promise] = stationarity(problem, &control, &mut *at)?;
        let mut report = Report::new("active-set", control, &*at, norm);
        report.solves.adjoint += 1;
        Ok(ActiveSetState {
            report,
            promise,
            stage: Stage::fresh(1.0, problem),
            settled: None,
            stride: 10.0,
        })
    }

    fn step(&self, problem: &LinearQuadratic, state: &mut Self::State) -> Result<(), Error> {
        let ActiveSetState { report, promise, stage, settled, stride } = state;
        check_vector("the saved control", &report.solution, problem.bounds.len())?;
        if settled.iter().chain([&*stage]).any(|stage| stage.holds.len() != problem.bounds.len()) {
            return Err(Error::Invalid("the saved sets are for another problem".to_owned()));
        }
        let effort: f64 =
            report.solution.iter().zip(&problem.curvatures).map(|(x, weight)| weight * x * x).sum();
        if *promise <= 0.5 * self.tolerance.powi(2) * effort
            || report.objective <= problem.negligible_cost()?
        {
            report.status = Status::Converged;
            return Ok(());
        }
        let solved = match problem.solve_held(&stage.holds, stage.boost) {
            Err(fault @ (LinalgError::NotConverged(_) | LinalgError::External(_)))
                if !fault.is_fatal() =>
            {
                tracing::warn!(
                    "the optimality system was not solved: {fault}; choose another solver"
                );
                report.status = Status::Stalled;
                return Ok(());
            }
            other => other?,
        };
        let (changes, control) = (stage.update(problem, &solved), problem.clamped(&solved[0]));
        let mut at = evaluate(problem, &control)?;
        let [norm, left] = stationarity(problem, &control, &mut *at)?;
        (report.solves.full, report.solves.adjoint) =
            (report.solves.full + 1, report.solves.adjoint + 1);
        // The last steps gain less than the solves' own error.
        let accepted = at.value() < report.objective
            || (left < *promise && left <= self.tolerance * at.value());
        if accepted {
            report.accept(control, &*at, norm);
            *promise = left;
        }
        report.record(accepted).trial = Some(at.value());
        let is_cycling = stage.idle_steps >= PATIENCE;
        // For a very cheap control, the promise is mostly the gradient's own error.
        let is_confirmed = *promise <= self.tolerance * report.objective
            || report.gradient_norm <= self.tolerance.powf(1.5) * report.history[0].gradient_norm
            || promise.min(1e4 * report.objective) <= 1e4 * problem.negligible_cost()?;
        if stage.boost == 1.0 && (changes == 0 || is_cycling) && is_confirmed {
            report.status = Status::Converged;
        } else if changes == 0 && stage.boost > 1.0 {
            let next = Stage::new((stage.boost / *stride).max(1.0), stage.holds.clone());
            *settled = Some(std::mem::replace(stage, next));
        } else if changes == 0 || *stride < 1.05 || stage.boost > 1e30 {
            report.status = Status::Stalled;
        } else if let Some(settled) = settled.as_ref().filter(|_| is_cycling) {
            *stride = (settled.boost / stage.boost).sqrt();
            *stage = Stage::new(settled.boost / *stride, settled.holds.clone());
        } else if is_cycling {
            *stage = Stage::fresh(100.0 * stage.boost, problem);
        }
        Ok(())
    }
}
