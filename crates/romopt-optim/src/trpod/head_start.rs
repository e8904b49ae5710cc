//! A first step to the optimum of a coarser problem.

use std::ops::ControlFlow;

use romopt_dynamics::ControlProblem;

use super::options::Variant;
use super::{Trpod, TrpodState};
use crate::error::at_trial;
use crate::{Driver, Error, Record, Report};

/// Two meshes' costs differ by more than this, so there is no use in solving the coarse one better.
const COARSE_TOLERANCE: f64 = 1e-3;
const MOST_COARSE_ITERATIONS: usize = 30;

/// A coarse gain of so many times the two models' difference is one on the full model too.
const CLEAR_GAIN: f64 = 3.0;

impl TrpodState {
    /// Simulates the start, if only the coarse problem has. No step needs that, so it can wait.
    pub(super) fn learn_first_cost(&mut self, problem: &ControlProblem) -> Result<(), Error> {
        if std::mem::take(&mut self.lacks_first_cost) {
            let report = &mut self.report;
            report.initial_objective = problem.simulate(&problem.start(), |_, _| Ok(()))?;
            report.history[0].objective = report.initial_objective;
            report.history.iter_mut().for_each(|row| row.full_solves += 1);
            report.solves.full += 1;
        }
        Ok(())
    }
}

/// Whether the last two steps have gained next to nothing.
fn has_settled(Report { history, objective, .. }: &Report) -> bool {
    let before = history.iter().rev().filter(|row| row.accepted).nth(2);
    let is_feasible =
        history.last().and_then(|row| row.violation).is_none_or(|own| own <= COARSE_TOLERANCE);
    is_feasible
        && before.is_some_and(|row| {
            (row.objective - objective).abs() <= COARSE_TOLERANCE * objective.abs()
        })
}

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
        let Some(mut state) = at_trial(self.first_state(&started, true))? else { return Ok(None) };
        let (report, start) = (&mut state.report, &coarse.history[0]);
        let arrival = Record {
            predicted: Some(coarse.objective),
            trial: Some(report.objective),
            ..report.history[0].clone()
        };
        report.history = vec![Record { full_solves: 0, seconds: 0.0, ..start.clone() }, arrival];
        (report.initial_objective, report.iterations) = (start.objective, 1);
        state.lacks_first_cost = true;
        // The start may be the better one, as when it is an earlier run's result.
        let mismatch = (report.objective - coarse.objective).abs();
        if start.objective - coarse.objective < CLEAR_GAIN * mismatch {
            state.learn_first_cost(problem)?;
            let is_feasible = start.violation.is_none_or(|own| own == 0.0);
            if is_feasible && state.report.objective > state.report.initial_objective {
                return Ok(None);
            }
        }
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
            let driver = Driver::default().max_iterations(MOST_COARSE_ITERATIONS);
            let driver = driver.observer(|report| match has_settled(report) {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            });
            let report = driver.run(&method, &coarse)?;
            let started = problem.started_from(&coarse, &report.solution)?;
            Ok((report.solution != coarse.start()).then_some((report, started)))
        })
    }
}
