//! A first step to the optimum of a coarser problem.

use romopt_dynamics::ControlProblem;

use super::options::Variant;
use super::{Trpod, TrpodState};
use crate::error::at_trial;
use crate::{Driver, Error, Record, Report};

/// Two meshes' costs differ by more than this, so there is no use in solving the coarse one better.
const COARSE_TOLERANCE: f64 = 1e-3;
const MOST_COARSE_ITERATIONS: usize = 30;

impl Trpod {
    /// The state after that step, if there is a coarse problem and its optimum is a gain.
    pub(super) fn head_start(&self, problem: &ControlProblem) -> Result<Option<TrpodState>, Error> {
        self.check()?;
        if self.variant != Variant::Corrected {
            return Ok(None);
        }
        let Some((coarse, started)) = at_trial(self.solve_coarsely(problem))?.flatten() else {
            return Ok(None);
        };
        let first = problem.simulate(&problem.start(), |_, _| Ok(()))?;
        let Some(mut state) = at_trial(self.first_state(&started))? else { return Ok(None) };
        let report = &mut state.report;
        let start = &coarse.history[0];
        if report.objective > first && start.violation.is_none_or(|own| own == 0.0) {
            return Ok(None);
        }
        report.solves.full += 1;
        report.initial_objective = first;
        let arrival = Record {
            full_solves: report.solves.full,
            predicted: Some(coarse.objective),
            trial: Some(report.objective),
            ..report.history[0].clone()
        };
        // The first gradient is known only on the coarse model.
        report.history =
            vec![Record { objective: first, full_solves: 1, ..start.clone() }, arrival];
        report.iterations = 1;
        Ok(Some(state))
    }

    /// The coarse run, and the problem as it starts from that one's end.
    fn solve_coarsely(
        &self,
        problem: &ControlProblem,
    ) -> Result<Option<(Report, ControlProblem)>, Error> {
        // Its warnings are not about the problem that was posed.
        tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::default(), || {
            let Some(coarse) = problem.coarsened()? else { return Ok(None) };
            let method = self.tolerance(self.tolerance.max(COARSE_TOLERANCE));
            let report =
                Driver::default().max_iterations(MOST_COARSE_ITERATIONS).run(&method, &coarse)?;
            let started = problem.started_from(&coarse, &report.solution)?;
            Ok((report.solution != coarse.start()).then_some((report, started)))
        })
    }
}
