//! Hinze's Algorithm 2.2, as published.

use std::cell::RefCell;

use romopt_dynamics::{ControlProblem, Shooting};
use romopt_linalg::{Truncated, check_tolerance, dense};
use serde::{Deserialize, Serialize};

use crate::function_space::{FunctionSpace, negligible};
use crate::objective::{check_vector, checked_gradient, evaluate};
use crate::{Error, Optimizer, Report, Status};

const MAX_PRODUCTS: usize = 300;

/// Hinze's SQP method without safeguards: Newton's method on states, controls and multipliers at
/// once, with full steps. It converges only from nearby, and takes no bounds. See
/// [`Sqp`](crate::Sqp) for the method to use.
///
/// Its states solve their equations only in the limit. So that the report is the full model's, each
/// iteration also simulates the new control. It keeps all steps in memory.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct PlainSqp {
    tolerance: f64,
    starts_with_newton: bool,
}

/// The state of a [`PlainSqp`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlainSqpState {
    report: Report,
    /// The iterate, which need not be the best point so far.
    variables: Vec<f64>,
    #[expect(clippy::type_complexity)]
    states_and_multipliers: Option<(Vec<Vec<f64>>, Vec<Vec<f64>>)>,
}

impl Default for PlainSqp {
    fn default() -> Self {
        Self { tolerance: 1e-6, starts_with_newton: false }
    }
}

impl PlainSqp {
    /// Stops when the square of the gradient has fallen to this fraction, and the optimality conditions
    /// hold. The default, 1e-6, is the paper's.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Takes the paper's own start: a whole step of Newton's method, from whose end progress counts.
    /// By default the first step leaves out the multipliers' curvature, which is indefinite there.
    pub fn published_start(self) -> Self {
        Self { starts_with_newton: true, ..self }
    }

    /// The gradient that later ones are compared with.
    fn first_gradient(&self, report: &Report) -> f64 {
        report.history[usize::from(self.starts_with_newton).min(report.iterations)].gradient_norm
    }
}

impl AsRef<Report> for PlainSqpState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for PlainSqpState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl PlainSqpState {
    /// Steps i to iv.
    fn advance(
        &mut self,
        options: &PlainSqp,
        problem: &ControlProblem,
        space: &FunctionSpace,
    ) -> Result<(), Error> {
        let Self { report, variables, states_and_multipliers } = self;
        let is_first = report.iterations == 0;
        if is_first && !options.starts_with_newton {
            let mut states = Vec::new();
            problem.simulate(variables, |moment, state| {
                states.extend((moment.step > 0).then(|| state.to_vec()));
                Ok(())
            })?;
            let zeros = vec![vec![0.0; problem.initial_state().len()]; states.len()];
            (*states_and_multipliers, report.solves.setup) = (Some((states, zeros)), 1);
        }
        let mut program = Shooting::new(problem, variables, states_and_multipliers.as_ref())?;
        let (gradient, _) = program.after(&vec![0.0; variables.len()])?;
        let first = options.first_gradient(report);
        let progress = space.gradient_norm(variables, &gradient)? / first;
        let target = first * progress.powf(1.5).min(1e-2 * progress);
        // Before the curvature turns negative the iterates grow wild, so the best one is kept.
        let best = RefCell::new((f64::INFINITY, Vec::new()));
        let run = Truncated::minimize(
            gradient,
            f64::INFINITY,
            |direction| Ok::<_, Error>(program.hessian_product(direction)?),
            |gradient| space.steepest(gradient, &[]),
            |at| {
                if at.products > 0 && at.gradient_norm < best.borrow().0 {
                    best.replace((at.gradient_norm, at.step.clone()));
                }
                at.gradient_norm <= target || at.products >= MAX_PRODUCTS
            },
        )?;
        let step = if run.is_cut_short && run.products > 1 { best.take().1 } else { run.step };
        *states_and_multipliers = if is_first { None } else { Some(program.after(&step)?.1) };
        dense::add_scaled(variables, 1.0, &step);
        report.solves.hessian += run.products;
        report.solves.tangent += 2;
        report.solves.adjoint += 3;
        Ok(())
    }
}

impl Optimizer<ControlProblem> for PlainSqp {
    type State = PlainSqpState;

    fn start(&self, problem: &ControlProblem) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let variables = problem.start();
        let space = FunctionSpace::of(problem, &variables)?;
        if space.is_bounded() {
            return Err(Error::Invalid("the plain method takes no bounds; use `sqp`".to_owned()));
        }
        let mut at = evaluate(problem, &variables)?;
        let gradient = checked_gradient(&mut *at, variables.len())?;
        let report =
            Report::in_function_space("sqp-plain", &space, variables.clone(), &*at, &gradient)?;
        Ok(PlainSqpState { report, variables, states_and_multipliers: None })
    }

    fn step(&self, problem: &ControlProblem, state: &mut Self::State) -> Result<(), Error> {
        let space = FunctionSpace::of(problem, &state.report.solution)?;
        check_vector("the saved iterate", &state.variables, state.report.solution.len())?;
        let enough = self.tolerance.sqrt() * self.first_gradient(&state.report);
        if state.report.gradient_norm == 0.0 {
            state.report.status = Status::Converged;
            return Ok(());
        }
        let advanced = state.advance(self, problem, &space);
        let PlainSqpState { report, variables, .. } = state;
        report.solves.full += 1;
        let mut at = match advanced.and_then(|()| evaluate(problem, variables)) {
            Ok(at) => at,
            Err(fault) if fault.is_fatal() => return Err(fault),
            Err(fault) => {
                tracing::warn!("the iteration has diverged, so use `sqp`: {fault}");
                report.status = Status::Stalled;
                report.record(false);
                return Ok(());
            }
        };
        let gradient = checked_gradient(&mut *at, variables.len())?;
        let norm = space.gradient_norm(variables, &gradient)?;
        report.solves.adjoint += 1;
        let is_better = at.value() <= report.objective + 10.0 * at.resolution();
        if is_better {
            report.accept(variables.clone(), &*at, norm);
        }
        let costs = [at.value(), report.initial_objective];
        let negligible = negligible(costs, at.resolution(), self.tolerance);
        if norm <= enough && space.is_stationary((variables, &gradient), costs, negligible)? {
            report.status = if is_better { Status::Converged } else { Status::Stalled };
        }
        report.record(is_better).trial = Some(at.value());
        Ok(())
    }
}
