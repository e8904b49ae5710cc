//! The trust region on a steady affine problem.

mod search;
mod subproblem;
mod workspace;

use romopt_rom::{AffineProblem, ReducedBasis};
use serde::{Deserialize, Serialize};

use super::region::Region;
use super::surrogate::advance;
use super::{NAME, RbTrustRegion};
use crate::objective::check_vector;
use crate::{Error, Optimizer, Report, Status, estimates};
use search::Search;
use workspace::{Savable, Trial, Workspace, enrich};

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
        let first = Trial::new(problem.solve(&problem.parameters().start())?)?;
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
        let region = Region::new(self.error_tolerance);
        Ok(RbTrustRegionState {
            report,
            region,
            sampled_at,
            workspace: Savable::Live(Box::new(workspace)),
        })
    }

    fn step(&self, problem: &AffineProblem, state: &mut Self::State) -> Result<(), Error> {
        let RbTrustRegionState { report, region, sampled_at, workspace } = state;
        let scaling = report.scaling(problem)?;
        check_vector("the saved point", &report.solution, sampled_at.len())?;
        let workspace = workspace.live(problem, report)?;
        let mut search = Search { options: self, workspace, scaling, sampled_at, proposed: None };
        advance(&mut search, region, report)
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
