//! Sequential quadratic programming for control problems, after Hinze.

mod plain;
pub(crate) mod saddle;
mod subproblem;

use serde::{Deserialize, Serialize};

pub use plain::{PlainSqp, PlainSqpState};

use romopt_linalg::check_tolerance;

use crate::function_space::{FunctionSpace, difference, negligible};
use crate::limited::Limited;
use crate::line_search::{Trial, along_projection};
use crate::objective::{check_vector, checked_gradient, evaluate};
use crate::report::warn_of_saddle;
use crate::trust_region::radius::{GOOD, Rule};
use crate::{Error, Evaluation, Objective, Optimizer, Report, Status};
use subproblem::{Proposal, Subproblem};

/// The most of the gradient that conjugate gradients may leave. With more, steps zigzag across a
/// narrow valley, and there are twice as many.
const LOOSEST: f64 = 0.03;

/// The SQP method of Hinze, *The SQP-Method for Tracking Type Control of the Instationary
/// Navier-Stokes Equations*, made to converge from far away and within bounds.
///
/// Each step minimizes a quadratic model by conjugate gradients on the reduced Hessian, which cost
/// a tangent and an adjoint sweep each. They end at a radius, at negative curvature, or at a
/// tolerance that tightens as the gradient falls. A line search on the full model follows, so the
/// states always solve their equations. [`PlainSqp`] is the method as published.
///
/// It takes any [`Objective`] that has Hessian products. A control problem with constraints or limits
/// on rates, or one on which conjugate gradients make no headway, is solved as by
/// [`Condensed`](crate::Condensed).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Sqp {
    tolerance: f64,
    /// Whether the optimality conditions must hold at the end. The model of a step needs no such test.
    is_strict: bool,
}

/// The state of an [`Sqp`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SqpState {
    report: Report,
    gradient: Vec<f64>,
    resolution: f64,
    radius: Option<f64>,
    /// It is worked out while the trajectory is at hand, which is too large to save.
    proposal: Proposal,
    /// With it, the run goes by dense quadratic programs, and the fields above it are idle.
    #[serde(default)]
    limited: Option<Limited>,
}

impl Default for Sqp {
    fn default() -> Self {
        Self { tolerance: 1e-6, is_strict: true }
    }
}

impl AsRef<Report> for SqpState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for SqpState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Sqp {
    /// Stops when the quadratic model can lower the cost by no more than this fraction. The default
    /// is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// For the model of another method's step, whose result that method judges.
    pub(crate) fn on_model(tolerance: f64) -> Self {
        Self { tolerance, is_strict: false }
    }

    /// Solves the quadratic program at the point just accepted, and so also tests for the end.
    fn propose(
        &self,
        space: &FunctionSpace,
        at: &mut dyn Evaluation,
        state: &mut SqpState,
    ) -> Result<(), Error> {
        let SqpState { report, gradient, .. } = state;
        let progress = report.gradient_norm / report.history[0].gradient_norm;
        let costs = [report.objective, report.initial_objective];
        let negligible = negligible(costs, at.resolution(), self.tolerance);
        let may_end = !self.is_strict
            || space.is_stationary((&report.solution, gradient), costs, negligible)?;
        let subproblem = Subproblem {
            space,
            point: &report.solution,
            gradient,
            gradient_norm: report.gradient_norm,
            radius: state.radius.unwrap_or(f64::INFINITY),
            forcing: progress.sqrt().min(LOOSEST),
            negligible: if may_end { negligible } else { 0.0 },
        };
        state.proposal = subproblem.solve(|direction| {
            report.solves.hessian += 1;
            product(at, direction)
        })?;
        state.resolution = at.resolution();
        if state.proposal.is_negligible && may_end {
            report.status = Status::Converged;
        }
        Ok(())
    }
}

fn product(at: &mut dyn Evaluation, direction: &[f64]) -> Result<Vec<f64>, Error> {
    let fault = "this objective has no Hessian products; use L-BFGS";
    let image = at.hessian_product(direction)?.ok_or_else(|| Error::Invalid(fault.to_owned()))?;
    check_vector("a Hessian product", &image, direction.len()).map(|()| image)
}

impl SqpState {
    /// The decrease that the next step promises.
    pub(crate) fn promise(&self) -> f64 {
        self.proposal.decrease
    }
}

impl Sqp {
    fn begin<'a, P: Objective + ?Sized>(
        &self,
        problem: &'a P,
        radius: Option<f64>,
    ) -> Result<(SqpState, Box<dyn Evaluation + 'a>), Error> {
        let point = problem.start();
        let space = FunctionSpace::of(problem, &point)?;
        let mut at = evaluate(problem, &point)?;
        let gradient = checked_gradient(&mut *at, point.len())?;
        let report = Report::in_function_space("sqp", &space, point, &*at, &gradient)?;
        let proposal = Proposal::default();
        let mut state =
            SqpState { report, gradient, resolution: 0.0, radius, proposal, limited: None };
        self.propose(&space, &mut *at, &mut state).map(|()| (state, at))
    }

    /// Starts with a first step that is no longer than `radius`.
    pub(crate) fn start_within(
        &self,
        problem: &impl Objective,
        radius: f64,
    ) -> Result<SqpState, Error> {
        self.begin(problem, Some(radius)).map(|(state, _)| state)
    }

    /// Takes a step. It prepares the next only if `goes_on` from the new point.
    pub(crate) fn advance<P: Objective + ?Sized>(
        &self,
        problem: &P,
        state: &mut SqpState,
        goes_on: impl FnOnce(&[f64]) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let SqpState { report, gradient, proposal, .. } = state;
        let space = FunctionSpace::of(problem, &report.solution)?;
        check_vector("the saved gradient", gradient, report.solution.len())?;
        check_vector("the saved step", &proposal.target, report.solution.len())?;
        let (step, before) = (difference(&proposal.target, &report.solution), report.objective);
        let predicted = before - proposal.decrease;
        let farthest = if proposal.is_cut_short { 16.0 } else { 1.0 };
        let path = (&gradient[..], &step[..], farthest);
        let Some(Trial { kept: (next, next_gradient, mut at), .. }) =
            along_projection(problem, &space, report, path, state.resolution)?
        else {
            report.status = Status::Stalled;
            report.record(false).predicted = Some(predicted);
            return Ok(());
        };
        let (length, taken) =
            (space.norm(&step)?, space.norm(&difference(&next, &report.solution))?);
        let ratio = (before - at.value()) / proposal.decrease;
        state.radius = match state.radius {
            _ if taken < 0.99 * length => Some(2.0 * taken.max(0.05 * length)),
            None if ratio >= GOOD => None,
            radius => {
                Some(Rule::SQP.next_radius(radius.unwrap_or(2.0 * taken), taken, Some(ratio)))
            }
        };
        let norm = space.gradient_norm(&next, &next_gradient)?;
        report.accept(next, &*at, norm);
        report.record(true).predicted = Some(predicted);
        state.gradient = next_gradient;
        if goes_on(&state.report.solution)? {
            self.propose(&space, &mut *at, state)
        } else {
            Ok(())
        }
    }
}

impl<P: Objective + ?Sized> Optimizer<P> for Sqp {
    type State = SqpState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        if let Some(control) = problem.as_control().filter(|control| control.has_limits()) {
            let (limited, report) = Limited::start(("sqp", self.tolerance), control, &mut None)?;
            let (gradient, resolution, radius, proposal) = Default::default();
            return Ok(SqpState {
                report,
                gradient,
                resolution,
                radius,
                proposal,
                limited: Some(limited),
            });
        }
        let (mut state, mut at) = self.begin(problem, None)?;
        let space = FunctionSpace::of(problem, &state.report.solution)?;
        warn_of_saddle(&state.gradient);
        let SqpState { report, gradient, .. } = &mut state;
        if report.status == Status::Converged
            && let Some((next, mut at)) =
                saddle::escape(problem, &space, (&mut *at, gradient), report)?
        {
            *gradient = checked_gradient(&mut *at, next.len())?;
            let norm = space.gradient_norm(&next, gradient)?;
            (report.status, report.solves.adjoint) = (Status::Running, 2);
            report.accept(next, &*at, norm);
            report.record(true);
            self.propose(&space, &mut *at, &mut state)?;
        }
        Ok(state)
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        let control = problem.as_control();
        if let Some((limited, control)) = state.limited.as_mut().zip(control) {
            return limited.step((control, self.tolerance), &mut state.report, &mut None);
        }
        self.advance(problem, state, |_| Ok(true))?;
        state.limited = control
            .and_then(|control| Limited::taking_over(control, &state.report, self.tolerance));
        if state.limited.is_some() {
            state.report.status = Status::Running;
        }
        Ok(())
    }
}
