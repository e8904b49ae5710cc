//! Trust-region POD.

mod center;
mod doubts;
mod head_start;
mod lagrangian;
mod merit;
mod options;
mod proposal;
pub(crate) mod snapshots;
mod start;
mod state;
mod stopping;

use romopt_dynamics::ControlProblem;

pub use options::Trpod;
pub use state::TrpodState;

use crate::error::at_trial;
use crate::function_space::FunctionSpace;
use crate::limited::Limited;
use crate::trust_region::step::Ball;
use crate::{Error, Lbfgs, Optimizer, Status};
use center::Simulation;

impl Optimizer<ControlProblem> for Trpod {
    type State = TrpodState;

    fn start(&self, problem: &ControlProblem) -> Result<Self::State, Error> {
        self.head_start(problem)?.map_or_else(|| self.first_state(problem, false), Ok)
    }

    fn step(&self, problem: &ControlProblem, state: &mut Self::State) -> Result<(), Error> {
        if let Some(limited) = &mut state.limited {
            return limited.step(
                (problem, self.tolerance),
                &mut state.report,
                &mut state.reduction,
            );
        }
        if let Some(descent) = &mut state.descent {
            std::mem::swap(descent.as_mut(), &mut state.report);
            let stepped = Lbfgs::default().tolerance(self.tolerance).step(problem, descent);
            std::mem::swap(descent.as_mut(), &mut state.report);
            return stepped;
        }
        self.iterate(problem, state)?;
        if !state.is_reduced {
            state.limited = Limited::taking_over(problem, &state.report, self.tolerance);
        }
        if state.limited.is_some() {
            state.report.status = Status::Running;
        }
        Ok(())
    }

    fn finish(&self, problem: &ControlProblem, state: &mut Self::State) -> Result<(), Error> {
        state.learn_first_cost(problem)
    }
}

impl Trpod {
    /// One pass of Fahl's Algorithm 6.1.
    fn iterate(&self, problem: &ControlProblem, state: &mut TrpodState) -> Result<(), Error> {
        let center = state.report.solution.clone();
        let space = FunctionSpace::of(problem, &center)?;
        state.check(problem)?;
        if state.makes_little_headway() && state.can_fall_back() {
            state.fall_back("it makes little headway");
        } else if state.has_stopped_gaining(self.tolerance) && !state.awaits_switch(self) {
            state.report.status = Status::Stalled;
            return Ok(());
        }

        state.build_model(self, problem, &space)?;
        let region = Ball { space: &space, center: &center, radius: state.radius };
        let Some(proposal) = state.solve_subproblem(self, problem, &region)? else { return Ok(()) };
        if let Some(verdict) = self.stopping_test(&space, &proposal, state)? {
            return self.conclude(problem, &space, (verdict, proposal), state);
        }

        let point = &proposal.step.point;
        state.report.solves.full += 1;
        let trial = at_trial(Simulation::new(problem, point, self.needs_adjoint(state.agreement)))?;
        let cost = trial.as_ref().map(|trial| trial.totals[0]);
        let ratio = trial.as_ref().map(|trial| proposal.ratio(&state.center.totals, &trial.totals));
        let is_accepted = self.rule().accepts(ratio);
        state.radius = self.rule().next_radius(region.radius, region.distance(point)?, ratio);
        if ratio.is_some_and(|ratio| self.is_poor_prediction(ratio)) {
            state.augment(self);
        }
        match trial {
            Some(trial) if is_accepted => {
                state.lagrangian = proposal.lagrangian;
                state.accept(self, proposal.step.point, trial)?;
                state.arrive(self, problem, &space)?;
            }
            rejected => state.reject(self, problem, (rejected, region.radius))?,
        }

        let row = state.report.record(is_accepted);
        (row.predicted, row.trial, row.ratio) = (Some(proposal.totals[0]), cost, ratio);
        (row.basis_size, row.gradient_error) = (proposal.basis_size, proposal.gradient_error);
        row.radius = Some(region.radius);
        row.violation = state.lagrangian.violation(&state.center.totals);
        Ok(())
    }
}
