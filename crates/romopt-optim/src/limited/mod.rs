//! Control under limits, by SQP with dense quadratic programs.
//!
//! A step minimizes a model within a region, and the full model judges it. That model is a linear
//! system's impulse responses, a POD model, or else a quadratic one.

mod center;
mod condensed;
mod convexity;
mod cuts;
mod impulses;
mod limits;
mod linearized;
mod program;
mod reduction;
mod responses;
mod search;
mod sweeps;
mod workspace;

use romopt_dynamics::ControlProblem;
use romopt_linalg::require_memory;
use serde::{Deserialize, Serialize};

pub use condensed::{Condensed, CondensedState};
pub(crate) use reduction::Reduction;

use crate::function_space::{FunctionSpace, allowed_gap};
use crate::{Error, Report, Solves, Status};
use center::Center;
use limits::{Limits, Subject, entries};
use search::{Accuracy, Proposal, Search};
use workspace::Workspace;

/// The most variables. An interior-point iteration takes the cube of their number.
const MOST_VARIABLES: usize = 10_000;

/// The most for which it takes over from Newton-CG.
const MOST_TO_TAKE_OVER: usize = 2000;

/// After so many steps without headway, a POD model gives way to the full one, and that one stalls.
const MOST_SETBACKS: usize = 4;

/// A POD model gives way after so many iterations in any case.
const PATIENCE: usize = 25;

/// What a run under limits keeps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Limited {
    search: Search,
    setbacks: usize,
    /// It is too large to save, and a resumed run makes it again.
    #[serde(skip)]
    workspace: Option<Box<Workspace>>,
}

impl Limited {
    fn new(tolerance: f64) -> Self {
        Self {
            search: Search::new((5.0 * tolerance).clamp(1e-8, 1e-3)),
            setbacks: 0,
            workspace: None,
        }
    }

    pub(crate) fn check_size(problem: &ControlProblem) -> Result<(), Error> {
        let count = problem.start().len();
        let fault = match require_memory(64.0 * (count as f64).powi(2)) {
            _ if count > MOST_VARIABLES => format!("it takes at most {MOST_VARIABLES}"),
            Err(fault) => fault.to_string(),
            Ok(()) => return Ok(()),
        };
        Err(Error::Invalid(format!(
            "the control has {count} variables, too many for a dense quadratic program: {fault}; use a spline basis, or fewer steps or controls"
        )))
    }

    /// Goes on where Newton-CG has stalled, or has spent more products than whole Hessians would take.
    pub(crate) fn taking_over(
        problem: &ControlProblem,
        report: &Report,
        tolerance: f64,
    ) -> Option<Self> {
        let count = report.solution.len();
        let is_stuck = match report.status {
            Status::Running => report.solves.hessian > 3 * count + 100,
            status => status == Status::Stalled,
        };
        let fits = count <= MOST_TO_TAKE_OVER && Self::check_size(problem).is_ok();
        (is_stuck && fits).then(|| {
            tracing::info!("going on with the whole Hessian in place of conjugate gradients");
            Self::new(tolerance)
        })
    }

    pub(crate) fn start(
        (method, tolerance): (&str, f64),
        problem: &ControlProblem,
        reduction: &mut Option<Reduction>,
    ) -> Result<(Self, Report), Error> {
        Self::check_size(problem)?;
        let (mut run, mut solves) = (Self::new(tolerance), Solves { full: 1, ..Solves::default() });
        let (mut limits, point) = (Limits::new(problem, &[])?, problem.start());
        let workspace =
            Workspace::new(&mut limits, &mut run.search, &point, reduction, &mut solves)?;
        let mut report = Report::new(method, point, &workspace.center, 0.0);
        report.solves = solves;
        report.history.clear();
        run.report(&limits, &workspace.center, &mut report)?;
        report.record(true).violation =
            problem.has_limits().then(|| workspace.center.violation(&limits));
        run.workspace = Some(Box::new(workspace));
        Ok((run, report))
    }

    pub(crate) fn step(
        &mut self,
        (problem, tolerance): (&ControlProblem, f64),
        report: &mut Report,
        reduction: &mut Option<Reduction>,
    ) -> Result<(), Error> {
        let mut limits = Limits::new(problem, &self.search.scales)?;
        let mut workspace = match self.workspace.take() {
            Some(workspace) => workspace,
            None => {
                FunctionSpace::of(problem, &report.solution)?;
                if !self.search.multipliers.iter().all(|(row, _)| limits.has(row)) {
                    return Err(Error::Invalid(
                        "the saved multipliers are of other limits".to_owned(),
                    ));
                }
                report.solves.setup += 1;
                let Report { solution, solves, .. } = report;
                let workspace =
                    Workspace::new(&mut limits, &mut self.search, solution, reduction, solves)?;
                self.report(&limits, &workspace.center, report)?;
                Box::new(workspace)
            }
        };
        let accuracy = Accuracy { tolerance, first_cost: report.initial_objective };
        let was_reduced = reduction.is_some();
        self.iterate((&mut limits, accuracy), &mut workspace, report, reduction)?;
        let is_stuck = self.setbacks >= MOST_SETBACKS || self.search.has_collapsed();
        if report.status == Status::Running
            && (is_stuck || was_reduced && report.iterations >= PATIENCE)
        {
            match reduction.take() {
                Some(_) => tracing::info!(
                    "going on with the full model in place of the reduced one: it makes little headway"
                ),
                None => report.status = Status::Stalled,
            }
        }
        if was_reduced && reduction.is_none() {
            (self.setbacks, self.search.radius) = (0, None);
        } else {
            self.workspace = Some(workspace);
        }
        Ok(())
    }

    fn iterate(
        &mut self,
        (limits, accuracy): (&mut Limits, Accuracy),
        workspace: &mut Workspace,
        report: &mut Report,
        reduction: &mut Option<Reduction>,
    ) -> Result<(), Error> {
        if self.search.is_settled(limits, &workspace.center, accuracy)? {
            report.status = Status::Converged;
            return Ok(());
        }
        let Some((proposal, basis_size)) =
            workspace.propose(limits, &mut self.search, accuracy, reduction)?
        else {
            return Ok(());
        };
        let (center, radius) = (&workspace.center, self.search.radius);
        let gap = self.search.optimality_gap(limits, center)?;
        let is_idle = proposal.is_idle(limits, center, accuracy);
        let verdict = self.verdict((limits, accuracy), center, &proposal, gap)?;
        // Huge multipliers can drown the gradient in round-off. The full model's own program then counts
        // as proof, once it has twice found no way to the limits.
        let is_proved = reduction.is_none()
            && self.setbacks > 0
            && !proposal.conflicts.is_empty()
            && !self.search.is_cut_short(center, &proposal)
            && !self.search.is_feasible(limits, center, accuracy.tolerance);
        if let Some(status) =
            verdict.or(is_proved.then_some(Status::Infeasible)).filter(|_| is_idle)
        {
            report.status = status;
            report.conflicts =
                if status == Status::Infeasible { proposal.conflicts } else { Vec::new() };
            return Ok(());
        }
        let is_near = proposal.decrease(limits, center) <= 1e-3 * center.cost.abs();

        report.solves.full += 1;
        let trial = workspace.try_step(
            limits,
            &mut self.search,
            &proposal,
            reduction,
            &mut report.solves,
        )?;
        let is_slow = self.search.optimality_gap(limits, &workspace.center)? > 0.5 * gap;
        match reduction {
            Some(_) if !trial.is_accepted || (is_near && is_slow) => self.setbacks += 1,
            None if is_idle && is_slow => self.setbacks += 1,
            _ => self.setbacks = self.setbacks.saturating_sub(usize::from(!is_slow)),
        }
        self.limit_margin(&workspace.center, accuracy);
        self.report(limits, &workspace.center, report)?;
        let row = report.record(trial.is_accepted);
        (row.predicted, row.trial, row.ratio) = (Some(proposal.cost), trial.cost, trial.ratio);
        (row.basis_size, row.radius) = (basis_size, radius);
        row.violation = limits.problem.has_limits().then(|| workspace.center.violation(limits));
        Ok(())
    }

    /// What the full model's own gradient says of a center from which the model sees no way on.
    fn verdict(
        &self,
        (limits, accuracy): (&Limits, Accuracy),
        center: &Center,
        proposal: &Proposal,
        gap: f64,
    ) -> Result<Option<Status>, Error> {
        if self.search.is_feasible(limits, center, accuracy.tolerance) {
            let allowed = allowed_gap(
                limits.problem,
                [center.cost, accuracy.first_cost],
                accuracy.negligible(center),
            );
            return Ok((gap <= allowed).then_some(Status::Converged));
        }
        // The multipliers weigh the broken rows. If no step can lower that sum, no step meets them all.
        let broken = center.weighted_excess(limits, &self.search.multipliers, |excess| excess)?;
        let space = FunctionSpace::of(limits.problem, &center.point)?;
        let is_closest = space.optimality_gap(&center.point, &center.gradient)? <= 0.1 * broken;
        Ok((is_closest && !proposal.conflicts.is_empty()).then_some(Status::Infeasible))
    }

    /// The margin must not cost much more than the tolerance allows.
    fn limit_margin(&mut self, center: &Center, accuracy: Accuracy) {
        let sum: f64 = self.search.multipliers.iter().map(|(_, multiplier)| multiplier).sum();
        let affordable = 20.0 * accuracy.negligible(center) / sum;
        if center.cost != 0.0 && sum < 500.0 * center.cost.abs() || self.search.margin <= 1e-8 {
            self.search.margin = self.search.margin.min(affordable.max(1e-10));
        }
    }

    /// Makes the report that of a center.
    fn report(&self, limits: &Limits, center: &Center, report: &mut Report) -> Result<(), Error> {
        let space = FunctionSpace::of(limits.problem, &center.point)?;
        report.accept(
            center.point.clone(),
            center,
            space.gradient_norm(&center.point, &center.gradient)?,
        );
        let constraints = limits.problem.constraints().iter().zip(&center.values);
        report.constraints =
            constraints.map(|(each, values)| each.worst(entries(values))).collect();
        report.prices = vec![0.0; limits.gauges.len()];
        for (row, multiplier) in &self.search.multipliers {
            if let Subject::Constraint(index) = row.side.subject {
                report.prices[index] +=
                    multiplier * limits.row_excess(row, &center.point, &center.tables)?.1.abs();
            }
        }
        Ok(())
    }
}
