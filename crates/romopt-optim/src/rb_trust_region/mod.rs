mod acceptance;
mod region;
mod subproblem;
mod workspace;

use romopt_linalg::check_tolerance;
use romopt_rom::{AffineProblem, ReducedBasis, Solution};
use serde::{Deserialize, Serialize};

use crate::estimates;
use crate::newton::{NOISE, Quadratic};
use crate::objective::check_vector;
use crate::report::gradient_norm;
use crate::scaling::Scaling;
use crate::{Error, Optimizer, Report, Status};
use acceptance::{Verdict, judge, sufficient_decrease};
use region::Region;
use workspace::{Savable, Trial, Workspace, enrich};

/// The first limit on a step in scaled variables: a factor of 20, or a whole linear range.
const FIRST_RADIUS: f64 = 3.0;

/// The certified reduced-basis trust region of Qian, Grepl, Veroy and Willcox, *A Certified
/// Reduced Basis Approach to PDE-constrained Parameter Optimization with Quadratic Cost
/// Functionals*, §4.2.
///
/// It minimizes a reduced model as far as the bound on its cost error allows, solves the full
/// model there, and adds that solution to the basis. An iteration costs at most one full solve.
///
/// It goes past the paper in these ways.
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
    gradient_tolerance: f64,
    error_tolerance: f64,
    max_sensitivities: usize,
    max_corrections: usize,
}

/// The state of an [`RbTrustRegion`] run. Saved, it is about as large as the basis.
#[derive(Serialize, Deserialize)]
pub struct RbTrustRegionState {
    report: Report,
    region: Region,
    /// For each parameter, its value where its sensitivity was last added.
    sampled_at: Vec<Option<f64>>,
    workspace: Savable,
}

romopt_linalg::brief_debug!(RbTrustRegionState: report);

impl Default for RbTrustRegion {
    fn default() -> Self {
        Self {
            tolerance: 1e-6,
            gradient_tolerance: 0.0,
            error_tolerance: 1e3,
            max_sensitivities: 40,
            max_corrections: 6,
        }
    }
}

impl RbTrustRegion {
    /// Stops when a Newton step on the full gradient would change no parameter by more than this
    /// fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Also stops when the full gradient's norm is at most this, as the paper does. It depends on
    /// units, so the default is 0.
    pub fn gradient_tolerance(self, gradient_tolerance: f64) -> Self {
        Self { gradient_tolerance, ..self }
    }

    /// The first `ε` of the region. The paper takes 0.1. The default is 1000, because the bound
    /// overstates the error by about that much, and every accepted step is checked anyway.
    pub fn error_tolerance(self, error_tolerance: f64) -> Self {
        Self { error_tolerance, ..self }
    }

    /// The most sensitivities to add at each full solve. Parameters that have moved furthest
    /// since their last one go first. The default is 40, and the paper's method is 0.
    pub fn max_sensitivities(self, max_sensitivities: usize) -> Self {
        Self { max_sensitivities, ..self }
    }

    /// The most corrections of the model, by solves with earlier factors, before each full solve.
    /// The default is 6, and the paper's method is 0.
    pub fn max_corrections(self, max_corrections: usize) -> Self {
        Self { max_corrections, ..self }
    }

    /// The parameters whose sensitivities to add at a trial point.
    fn choose_sensitivities(
        &self,
        scaling: &Scaling,
        Trial { full, gradient }: &Trial,
        sampled_at: &mut [Option<f64>],
    ) -> Vec<usize> {
        let point = full.point();
        let last: Vec<f64> = sampled_at.iter().zip(point).map(|(at, &x)| at.unwrap_or(x)).collect();
        let (moved, room) = (scaling.between(&last, point), scaling.room(point));
        let slopes = scaling.gradient(point, &scaling.projected(point, gradient));
        let urgency =
            |i: usize| (sampled_at[i].map_or(f64::MAX, |_| moved[i].abs()), slopes[i].abs());
        let mut chosen: Vec<usize> = (0..point.len()).filter(|&i| room[i] != (0.0, 0.0)).collect();
        chosen.sort_by(|&a, &b| {
            urgency(b).partial_cmp(&urgency(a)).unwrap_or(std::cmp::Ordering::Equal)
        });
        chosen.truncate(self.max_sensitivities);
        chosen.iter().for_each(|&i| sampled_at[i] = Some(point[i]));
        chosen
    }

    /// Tests the full gradient against the reduced model's curvature at the same point.
    fn is_converged(
        &self,
        scaling: &Scaling,
        full: &Solution,
        gradient: &[f64],
        reduced: &Solution,
        resolution: f64,
    ) -> Result<bool, Error> {
        let point = full.point();
        let model = Quadratic::exact(scaling, point, gradient, &reduced.hessian()?);
        // A model that misses the cost itself has no curvature to go by.
        let slack = 1e-3 * full.objective().abs() + 1e4 * NOISE * full.resolution();
        let is_faithful = (reduced.objective() - full.objective()).abs() <= slack;
        Ok(gradient_norm(scaling, point, gradient) <= self.gradient_tolerance
            || (is_faithful && model.is_converged(scaling, point, self.tolerance, resolution)?))
    }

    fn is_stationary(
        &self,
        scaling: &Scaling,
        at: &Trial,
        reduced: &Solution,
    ) -> Result<bool, Error> {
        self.is_converged(scaling, &at.full, &at.gradient, reduced, at.full.resolution())
    }

    /// The status of a run that can find no better point.
    fn final_status(&self, scaling: &Scaling, workspace: &Workspace) -> Result<Status, Error> {
        let Workspace { basis, best, .. } = workspace;
        let Ok(reduced) = basis.model().solve(best.point()) else { return Ok(Status::Stalled) };
        let converged = self.is_converged(
            scaling,
            best,
            &best.gradient()?,
            &reduced,
            NOISE * best.resolution(),
        )?;
        Ok(if converged { Status::Converged } else { Status::Stalled })
    }
}

/// Whether the last five steps gained next to nothing. Near a minimum that the data determine, two
/// such steps converge. Along a flat valley, they could go on for hundreds of full solves.
fn last_steps_gained_nothing(report: &Report) -> bool {
    let scale = report.objective.abs().min(report.initial_objective - report.objective);
    let earlier = report.history.iter().rev().filter(|row| row.accepted).nth(5);
    earlier.is_some_and(|row| row.objective - report.objective <= 1e-4 * scale)
}

impl AsRef<Report> for RbTrustRegionState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for RbTrustRegionState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Optimizer<AffineProblem> for RbTrustRegion {
    type State = RbTrustRegionState;

    fn start(&self, problem: &AffineProblem) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        check_tolerance("gradient tolerance", self.gradient_tolerance)?;
        if self.error_tolerance.is_nan() || self.error_tolerance <= 0.0 {
            return Err(Error::Invalid("the error tolerance must be positive".to_owned()));
        }
        let first = Trial::new(problem.solve(&problem.parameters().start())?)?;
        let mut report =
            Report::at_start("rb-trust-region", problem, &first.full, &first.gradient)?;
        report.solves.adjoint = 1;
        let (scaling, mut sampled_at) =
            (report.scaling(problem)?, vec![None; first.gradient.len()]);
        let chosen = self.choose_sensitivities(&scaling, &first, &mut sampled_at);
        let mut basis = ReducedBasis::new(problem)?;
        enrich(&mut basis, &first.full, &chosen, &mut report)?;
        if let Ok(reduced) = basis.model().solve(&report.solution)
            && self.is_stationary(&scaling, &first, &reduced)?
        {
            report.status = Status::Converged;
        }
        let workspace = Workspace::new(basis, first.full, &mut report)?;
        let region = Region { error_tolerance: self.error_tolerance, radius: FIRST_RADIUS };
        Ok(RbTrustRegionState {
            report,
            region,
            sampled_at,
            workspace: Savable::Live(Box::new(workspace)),
        })
    }

    /// One pass of the loop in §4.2.
    fn step(&self, problem: &AffineProblem, state: &mut Self::State) -> Result<(), Error> {
        let RbTrustRegionState { report, region, sampled_at, workspace } = state;
        let scaling = report.scaling(problem)?;
        check_vector("the saved point", &report.solution, sampled_at.len())?;
        let workspace = workspace.live(problem, report)?;

        let Some(candidate) = region.solve_subproblem(self, workspace, &scaling, report)? else {
            report.status = self.final_status(&scaling, workspace)?;
            return Ok(());
        };
        let predicted = candidate.reduced.objective();
        let verdict = judge(predicted, candidate.bound, candidate.cauchy_value);
        let trial = match verdict {
            Verdict::Reject => None,
            _ => workspace.solve_full(candidate.reduced.point(), report)?,
        };
        let actual = trial.as_ref().map(|trial| trial.full.objective());
        let mut accepted = false;
        if let Some(trial) = trial {
            // Close to the minimum, costs differ by less than their noise, and gradients decide.
            let noise = NOISE * workspace.best.resolution();
            let change = trial.full.objective() - report.objective;
            let is_stationary = self.is_stationary(&scaling, &trial, &candidate.reduced)?;
            accepted = change <= noise
                && (is_stationary || sufficient_decrease(verdict, &candidate, change));
            if accepted && is_stationary {
                report.status = Status::Converged;
            } else {
                let chosen = self.choose_sensitivities(&scaling, &trial, sampled_at);
                enrich(&mut workspace.basis, &trial.full, &chosen, report)?;
            }
            if accepted {
                workspace.move_to(trial, &scaling, report)?;
            } else if candidate.from - predicted <= noise
                && self.final_status(&scaling, workspace)? == Status::Converged
            {
                report.status = Status::Converged;
            }
        }
        region.resize(&candidate, actual, accepted);

        let record = report.record(accepted);
        (record.predicted, record.bound, record.trial) = (Some(predicted), candidate.bound, actual);
        if report.status == Status::Running && last_steps_gained_nothing(report) {
            report.status = Status::Stalled;
        }
        Ok(())
    }

    fn finish(&self, problem: &AffineProblem, state: &mut Self::State) -> Result<(), Error> {
        let report = &mut state.report;
        let mut fit = None;
        if !report.readings.is_empty() {
            fit = Some(state.workspace.live(problem, report)?.best.least_squares()?);
            report.solves.tangent += report.solution.len();
        }
        estimates::publish(problem, report, fit.as_ref())
    }
}
