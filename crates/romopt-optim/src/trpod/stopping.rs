//! What follows when the model's step is not worth a full solve: the end, or other means.

use romopt_dynamics::ControlProblem;

use super::center::Simulation;
use super::proposal::{Agreement, Proposal};
use super::{Trpod, TrpodState};
use crate::function_space::{FunctionSpace, negligible};
use crate::objective::evaluate;
use crate::sqp::saddle;
use crate::{Error, Status};

impl Trpod {
    /// The model's own verdict if the decrease that it predicts is negligible, and else `None`. Where
    /// the true gradient denies a minimum, even a small step is worth a solve.
    pub(super) fn stopping_test(
        &self,
        space: &FunctionSpace,
        proposal: &Proposal,
        state: &TrpodState,
    ) -> Result<Option<Status>, Error> {
        Ok(match self.verdict(proposal, state) {
            Some(Status::Converged)
                if !state.is_stationary(space, &proposal.lagrangian, self.tolerance)? =>
            {
                let decrease =
                    proposal.lagrangian.value(&state.center.totals) - proposal.step.value;
                (decrease <= 10.0 * state.center.resolution).then_some(Status::Stalled)
            }
            verdict => verdict,
        })
    }

    fn verdict(&self, proposal: &Proposal, state: &TrpodState) -> Option<Status> {
        let (Proposal { step, lagrangian, totals, .. }, center) = (proposal, &state.center);
        let resolution =
            center.resolution.max(state.model.as_ref().map_or(0.0, |model| model.resolution));
        let (merit, cost) = (lagrangian.value(&center.totals), center.totals[0]);
        let decrease = merit - step.value;
        let negligible =
            negligible([cost, state.report.initial_objective], resolution, self.tolerance);
        let is_feasible = lagrangian.gap(&center.totals) <= lagrangian.margin;
        let step_is_infeasible =
            lagrangian.violation(totals).is_some_and(|violation| violation > lagrangian.margin);
        if is_feasible && cost.abs() <= negligible && decrease <= negligible.max(resolution) {
            Some(Status::Converged)
        } else if step.is_cut_short {
            let least = negligible.min(1e3 * resolution).max(1e-3 * negligible);
            (decrease <= least).then_some(Status::Stalled)
        } else if is_feasible && decrease <= negligible {
            Some(match state.agreement {
                _ if step.unmet > (10.0 * negligible).max(1e4 * resolution) => Status::Stalled,
                Agreement::InValue => Status::Unverified,
                _ => Status::Converged,
            })
        } else if step_is_infeasible && decrease <= self.tolerance * merit.abs() {
            Some(Status::Infeasible)
        } else {
            (decrease <= resolution).then_some(Status::Stalled)
        }
    }

    /// Ends the run with the model's verdict, unless a better model or the full one may overturn it.
    pub(super) fn conclude(
        &self,
        problem: &ControlProblem,
        space: &FunctionSpace,
        (verdict, Proposal { lagrangian, .. }): (Status, Proposal),
        state: &mut TrpodState,
    ) -> Result<(), Error> {
        let is_doubted = state.is_reduced
            && state.agreement != Agreement::InValue
            && match verdict {
                Status::Infeasible => !state.may_be_closest(space, &lagrangian)?,
                Status::Stalled => state.can_fall_back(),
                _ => false,
            };
        if is_doubted && state.augment(self) {
            return Ok(());
        }
        match if is_doubted { Status::Stalled } else { verdict } {
            Status::Converged if self.escape(problem, space, state)? => {}
            Status::Converged => {
                state.lagrangian = lagrangian;
                state.refresh(space)?;
                state.report.status = Status::Converged;
            }
            _ if state.has_yet_to_switch(self) => {
                state.switch_to_scaled(problem)?;
            }
            Status::Stalled if state.can_fall_back() => {
                state.fall_back("it sees no gain where there may be one");
            }
            Status::Unverified | Status::Infeasible if state.augment(self) => {}
            // A model without true gradients may just lack the way to the limits.
            Status::Infeasible if state.agreement == Agreement::InValue => {
                state.report.status = Status::Stalled;
            }
            Status::Infeasible => {
                state.report.conflicts = lagrangian.broken(&state.center.totals);
                state.report.status = Status::Infeasible;
            }
            status => state.report.status = status,
        }
        Ok(())
    }

    /// Moves off a start that looks like a minimum and is a saddle, and tells whether it did.
    fn escape(
        &self,
        problem: &ControlProblem,
        space: &FunctionSpace,
        state: &mut TrpodState,
    ) -> Result<bool, Error> {
        let is_plain = state.agreement == Agreement::BySum && state.lagrangian.is_empty();
        if state.report.iterations > 0 || !is_plain {
            return Ok(false);
        }
        let mut at = evaluate(problem, &state.report.solution)?;
        let gradient = at.gradient()?;
        let found = saddle::escape(problem, space, (&mut *at, &gradient), &mut state.report)?;
        state.report.solves.setup += 1 + usize::from(found.is_some());
        let Some((point, _)) = found else { return Ok(false) };
        let trial = Simulation::new(problem, &point, true)?;
        state.radius = state.radius.max(10.0 * space.norm(&point)?);
        state.accept(self, point, trial)?;
        state.arrive(self, problem, space)?;
        state.report.record(true);
        Ok(true)
    }
}
