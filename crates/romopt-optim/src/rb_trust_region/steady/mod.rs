//! The trust region on a steady affine problem.

mod search;
mod subproblem;
mod workspace;

use romopt_rom::{AffineProblem, ReducedBasis, Solution};
use serde::{Deserialize, Serialize};

use super::region::Region;
use super::surrogate::advance;
use super::{NAME, RbTrustRegion};
use crate::full_newton::{Curvature, Linearization, NewtonState};
use crate::objective::check_vector;
use crate::{Error, Optimizer, Report, Status, estimates};
use search::Search;
use workspace::{Savable, Trial, Workspace, enrich};

/// With no more unknowns and parameters than these, either way takes a fraction of a second.
const FEW_UNKNOWNS: usize = 20_000;
const FEW_PARAMETERS: usize = 12;

/// A reduced model spares about four factorizations. Its corrections, projections and bounds cost as
/// much where one takes so many solves, and a further so many for each parameter and reading.
const BREAK_EVEN: f64 = 8.0;
const BREAK_EVEN_PER_PARAMETER: f64 = 0.8;
const BREAK_EVEN_PER_READING: f64 = 0.03;

/// The state of an [`RbTrustRegion`] run. Saved, it is about as large as the basis.
#[derive(Serialize, Deserialize)]
pub struct RbTrustRegionState {
    report: Report,
    region: Region,
    /// For each parameter, its value where its sensitivity was last added.
    sampled_at: Vec<Option<f64>>,
    /// Where the bounds have led since the last full solve. The report stays at that solve.
    #[serde(default)]
    ahead: Option<Vec<f64>>,
    /// A run has either this, or the model of its steps on the full problem.
    workspace: Option<Savable>,
    #[serde(default)]
    full: Option<Linearization>,
}

romopt_linalg::brief_debug!(RbTrustRegionState: report);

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
        self.check()?;
        let mut first = problem.solve(&problem.parameters().start())?;
        if !self.reduces(problem, &first) {
            let start = NewtonState::from_start(Curvature::GaussNewton, problem, &mut first)?;
            let (report, region, full) = self.start_with_full_steps(start);
            return Ok(RbTrustRegionState {
                report,
                region,
                sampled_at: Vec::new(),
                ahead: None,
                workspace: None,
                full: Some(full),
            });
        }
        let first = Trial::new(first)?;
        let mut report = Report::at_start(NAME, problem, &first.full, &first.gradient)?;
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
        Ok(RbTrustRegionState {
            report,
            region: Region::new(self.error_tolerance),
            sampled_at,
            ahead: None,
            workspace: Some(Savable::Live(Box::new(workspace))),
            full: None,
        })
    }

    fn step(&self, problem: &AffineProblem, state: &mut Self::State) -> Result<(), Error> {
        let RbTrustRegionState { report, region, sampled_at, ahead, workspace, full } = state;
        if let Some(full) = full {
            return full.step(problem, self.tolerance, &mut region.radius, report);
        }
        let scaling = report.scaling(problem)?;
        check_vector("the saved point", &report.solution, sampled_at.len())?;
        let workspace = live(workspace, problem, report)?;
        let mut search =
            Search { options: self, workspace, scaling, sampled_at, ahead, proposed: None };
        advance(&mut search, region, report)
    }

    fn finish(&self, problem: &AffineProblem, state: &mut Self::State) -> Result<(), Error> {
        let RbTrustRegionState { report, ahead, workspace, full, .. } = state;
        if let Some(full) = full {
            return full.publish_estimates(problem, report);
        }
        if let Some(point) = ahead.take() {
            let workspace = live(workspace, problem, report)?;
            if let Some(trial) = workspace.solve_full(&point, report)? {
                workspace.move_to(trial, &report.scaling(problem)?, report)?;
            }
        }
        let mut fit = None;
        if !report.readings.is_empty() {
            fit = Some(live(workspace, problem, report)?.best.least_squares()?);
            report.solves.tangent += report.solution.len();
        }
        estimates::publish(problem, report, fit.as_ref())
    }
}

fn live<'a>(
    saved: &'a mut Option<Savable>,
    problem: &AffineProblem,
    report: &mut Report,
) -> Result<&'a mut Workspace, Error> {
    let lost = || Error::Invalid("the saved state has lost its basis".to_owned());
    saved.as_mut().ok_or_else(lost)?.live(problem, report)
}

impl RbTrustRegion {
    /// Whether a reduced basis pays. Without readings, Gauss and Newton may see no curvature.
    fn reduces(&self, problem: &AffineProblem, first: &Solution) -> bool {
        let free = problem.parameters().iter().filter(|own| own.min < own.max).count();
        let is_dear = |cost: f64| {
            cost >= BREAK_EVEN
                + BREAK_EVEN_PER_PARAMETER * free as f64
                + BREAK_EVEN_PER_READING * first.readings().len() as f64
        };
        self.always_reduces
            || first.readings().is_empty()
            || problem.size() <= FEW_UNKNOWNS && free <= FEW_PARAMETERS
            || free <= self.max_sensitivities && first.factoring_cost().is_none_or(is_dear)
    }
}
