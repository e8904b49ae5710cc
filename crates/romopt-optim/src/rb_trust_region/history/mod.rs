//! The trust region on a [`HistoryFit`].

mod agreement;
mod search;
mod stand_in;

use serde::{Deserialize, Serialize};

use super::RbTrustRegion;
use super::region::Region;
use super::surrogate::advance;
use crate::error::at_trial;
use crate::full_newton::{self, Curvature, Linearization, NewtonState};
use crate::objective::{checked_start, evaluate_with_jacobian};
use crate::{Certification, Error, HistoryFit, Objective, Optimizer, Report, Status};
use search::Search;

/// The state of an [`RbTrustRegion`] run on a [`HistoryFit`]. A resumed run builds its models anew.
#[derive(Serialize, Deserialize)]
pub struct RbHistoryState {
    report: Report,
    region: Region,
    /// Once the run takes steps on the full model alone.
    full: Option<Linearization>,
    #[serde(skip)]
    search: Option<Search>,
}

romopt_linalg::brief_debug!(RbHistoryState: report);

impl AsRef<Report> for RbHistoryState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for RbHistoryState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl RbHistoryState {
    /// Goes on without reduced models, from the best point or else from the start.
    fn give_up_reducing(&mut self, problem: &HistoryFit) -> Result<(), Error> {
        let Self { report, region, full, search } = self;
        *search = None;
        report.solves.full += 1;
        let (point, mut at) = match at_trial(evaluate_with_jacobian(problem, &report.solution))? {
            Some(at) => (report.solution.clone(), at),
            None => (problem.start(), evaluate_with_jacobian(problem, &problem.start())?),
        };
        *full =
            Some(Linearization::taking_over(point, &mut *at, &report.scaling(problem)?, report)?);
        region.radius = full_newton::FIRST_RADIUS;
        Ok(())
    }
}

impl Optimizer<HistoryFit> for RbTrustRegion {
    type State = RbHistoryState;

    fn start(&self, problem: &HistoryFit) -> Result<Self::State, Error> {
        self.check()?;
        if let Some((search, report)) = Search::start(self, problem, &checked_start(problem)?)? {
            let region = Region::new(self.error_tolerance);
            return Ok(RbHistoryState { report, region, full: None, search: Some(search) });
        }
        let (report, region, full) =
            self.start_with_full_steps(NewtonState::new(Curvature::GaussNewton, problem)?);
        Ok(RbHistoryState { report, region, full: Some(full), search: None })
    }

    fn step(&self, problem: &HistoryFit, state: &mut Self::State) -> Result<(), Error> {
        let RbHistoryState { report, region, full, search } = state;
        if let Some(full) = full {
            return full.step(problem, self.tolerance, &mut region.radius, report);
        } else if search.is_none() {
            *search = Search::resume(self, problem, report)?;
        }
        if let Some(search) = search {
            advance(search, region, report)?;
        }
        if search.as_ref().is_none_or(Search::is_lost) || report.status == Status::Stalled {
            (report.status, report.certification) = (Status::Running, Certification::NotNeeded);
            state.give_up_reducing(problem)?;
            state.report.record(true);
        }
        Ok(())
    }

    fn finish(&self, problem: &HistoryFit, state: &mut Self::State) -> Result<(), Error> {
        let confirmed = state.search.take().and_then(Search::into_confirmed);
        if confirmed.is_none() && state.full.is_none() {
            state.give_up_reducing(problem)?;
        }
        let last = confirmed.or(state.full.take());
        last.map_or(Ok(()), |mut last| last.publish_estimates(problem, &mut state.report))
    }
}
