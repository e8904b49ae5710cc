//! A solved control problem, and the sweeps that give the cost's derivatives.

use std::sync::Arc;

use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, dense};

use super::checkpoints::Checkpoints;
use super::step::{Step, hessian_product};
use super::totals::Totals;
use super::{ControlProblem, Observer};
use crate::Error;
use crate::dynamics::add_adjoint_image;

/// A term that is linear in some outputs: their matrix, and a column of weights for each moment.
type Load = (Arc<dyn LinearOperator>, Mat<f64>);

/// The states under one control, with the cost and its exact derivatives.
pub struct Trajectory<'a> {
    problem: &'a ControlProblem,
    variables: Vec<f64>,
    /// The cost, and then each constraint's total.
    totals: Vec<f64>,
    last: Vec<f64>,
    storage: Storage<'a>,
    /// Those of the totals in the last adjoint sweep, whose multipliers the stored steps know.
    weights: Option<Vec<f64>>,
    loads: Vec<Load>,
    /// The sum of `|∂cost/∂xᵢ xᵢ|` over all states, once the gradient is known.
    leverage: f64,
}

romopt_linalg::brief_debug!(Trajectory<'_>: leverage);

enum Storage<'a> {
    Whole(Vec<Step<'a>>),
    Sparse(Checkpoints),
}

impl<'a> Trajectory<'a> {
    /// Simulates, and shows `observe` the state at each moment.
    #[doc(hidden)]
    pub fn new(
        problem: &'a ControlProblem,
        variables: &[f64],
        observe: Observer,
    ) -> Result<Self, Error> {
        let (mut totals, state_bytes) =
            (Totals::new(problem, variables)?, 8 * problem.initial.len());
        observe(problem.moment(0), &problem.initial)?;
        let mut end_step = |step: usize, state: &[f64]| {
            totals.add(step + 1, state)?;
            observe(problem.moment(step + 1), state)
        };
        let first = match Step::take(problem, variables, 0, &problem.initial) {
            Err(Error::NoDerivatives) => None,
            step => Some(step?),
        };
        let step_bytes = first.as_ref().map_or(0, Step::bytes);
        let (storage, last) = match first {
            Some(first) if step_bytes.saturating_mul(problem.steps) <= problem.memory => {
                end_step(0, &first.end)?;
                let mut steps = vec![first];
                for index in 1..problem.steps {
                    steps.push(Step::take(problem, variables, index, &steps[index - 1].end)?);
                    end_step(index, &steps[index].end)?;
                }
                let last = steps[problem.steps - 1].end.clone();
                (Storage::Whole(steps), last)
            }
            _ => {
                let slots = problem.memory.saturating_sub(step_bytes) / state_bytes.max(1);
                tracing::debug!("the trajectory keeps at most {slots} checkpoints");
                let mut checkpoints = Checkpoints::new(slots, problem.initial.clone());
                let mut advance = |step: usize, state: &mut [f64]| {
                    problem.advance(variables, step, state)?;
                    end_step(step, state)
                };
                let mut last = checkpoints.state(problem.steps - 1, &mut advance)?;
                advance(problem.steps - 1, &mut last)?;
                (Storage::Sparse(checkpoints), last)
            }
        };
        let (variables, totals, loads) = (variables.to_vec(), totals.values, Vec::new());
        Ok(Self { problem, variables, totals, last, storage, weights: None, loads, leverage: 0.0 })
    }

    /// The cost.
    pub fn cost(&self) -> f64 {
        self.totals[0]
    }

    /// The cost, and then the value of each of the problem's constraints.
    pub fn totals(&self) -> &[f64] {
        &self.totals
    }

    /// About how much of the cost is round-off. That of the states counts once the gradient is known.
    #[doc(hidden)]
    pub fn round_off(&self) -> f64 {
        1e-14 * self.cost().abs() + 1e-15 * self.leverage
    }

    /// The state at the end.
    pub fn last_state(&self) -> &[f64] {
        &self.last
    }

    /// Whether it holds only checkpoints, because all its steps would not fit in the memory allowed.
    pub fn is_checkpointed(&self) -> bool {
        matches!(self.storage, Storage::Sparse(_))
    }

    /// The derivative of the cost with respect to each variable, by one adjoint sweep.
    ///
    /// # Errors
    /// The stepper has no derivatives, or fails.
    pub fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        self.weighted_gradient(&[1.0], &mut |_, _| Ok(()))
    }

    /// Adds terms to the cost in all later derivatives.
    #[doc(hidden)]
    pub fn set_loads(&mut self, loads: Vec<Load>) {
        (self.loads, self.weights) = (loads, None);
    }

    /// The gradient of a weighted sum of the first totals. Hessian products are then of that sum.
    /// `observe` is shown its derivative with respect to each state after the first.
    #[doc(hidden)]
    pub fn weighted_gradient(
        &mut self,
        weights: &[f64],
        observe: Observer,
    ) -> Result<Vec<f64>, Error> {
        let Self { problem, variables, .. } = self;
        let mut gradient = problem.effort_gradient(weights[0], variables)?;
        let mut multiplier = vec![0.0; problem.initial.len()];
        self.leverage = 0.0;
        for index in (0..problem.steps).rev() {
            add_loads(&self.loads, index + 1, &mut multiplier)?;
            self.leverage += match &mut self.storage {
                Storage::Whole(steps) => {
                    steps[index].adjoint(weights, &mut multiplier, &mut gradient, observe)?
                }
                Storage::Sparse(checkpoints) => {
                    let start =
                        checkpoints.state(index, |n, x| problem.advance(variables, n, x))?;
                    let mut step = Step::take(problem, variables, index, &start)?;
                    step.adjoint(weights, &mut multiplier, &mut gradient, observe)?
                }
            };
        }
        self.weights = Some(weights.to_vec());
        Ok(gradient)
    }

    /// Shows `observe` the derivative of each state after the first along a direction.
    #[doc(hidden)]
    pub fn sensitivities(&mut self, direction: &[f64], observe: Observer) -> Result<(), Error> {
        let Self { problem, variables, .. } = self;
        problem.check(direction)?;
        let (mut state, mut change) = (problem.initial.clone(), vec![0.0; problem.initial.len()]);
        for index in 0..problem.steps {
            if let Storage::Whole(steps) = &mut self.storage {
                steps[index].tangent(direction, &mut change)?;
            } else {
                let mut step = Step::take(problem, variables, index, &state)?;
                step.tangent(direction, &mut change)?;
                state = step.end;
            }
            observe(problem.moment(index + 1), &change)?;
        }
        Ok(())
    }

    /// The Hessian of the cost times a direction, by a tangent and a second-order adjoint sweep.
    ///
    /// # Errors
    /// As for [`gradient`](Self::gradient), or the direction's length is wrong.
    pub fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>, Error> {
        if self.weights.is_none() {
            self.gradient()?;
        }
        let weights = &self.weights.clone().unwrap_or_default();
        let Self { problem, variables, .. } = self;
        let slots = match &mut self.storage {
            Storage::Whole(steps) => return hessian_product(problem, weights, steps, direction),
            Storage::Sparse(checkpoints) => checkpoints.slots / 2,
        };
        // Each checkpoint holds a state and its change, and both adjoints go back together.
        let (mut product, size) =
            (problem.effort_gradient(weights[0], direction)?, problem.initial.len());
        let mut pairs = Checkpoints::new(slots, [&problem.initial[..], &vec![0.0; size]].concat());
        let take = |index: usize, pair: &mut [f64]| {
            let (state, change) = pair.split_at_mut(size);
            let mut step = Step::take(problem, variables, index, state)?;
            state.copy_from_slice(&step.end);
            step.tangent(direction, change).map(|()| step)
        };
        let (mut first, mut second) = (vec![0.0; size], vec![0.0; size]);
        let mut gradient = vec![0.0; direction.len()];
        for index in (0..problem.steps).rev() {
            let mut step =
                take(index, &mut pairs.state(index, |n, pair| take(n, pair).map(drop))?)?;
            add_loads(&self.loads, index + 1, &mut first)?;
            step.adjoint(weights, &mut first, &mut gradient, &mut |_, _| Ok(()))?;
            step.second_adjoint(weights, &mut second, &mut product)?;
        }
        Ok(product)
    }

    /// The Hessian's column for one variable, which is right from the diagonal down. It skips the
    /// steps before that variable acts, and shows `observe` the derivatives of the other states.
    #[doc(hidden)]
    pub fn hessian_column(
        &mut self,
        variable: usize,
        observe: Observer,
    ) -> Result<Vec<f64>, Error> {
        let problem = self.problem;
        let direction: Vec<f64> =
            (0..self.variables.len()).map(|index| f64::from(index == variable)).collect();
        let (Storage::Whole(steps), Some(weights)) = (&mut self.storage, &self.weights) else {
            self.sensitivities(&direction, observe)?;
            return self.hessian_product(&direction);
        };
        let function = variable / problem.stepper.controls().max(1);
        let acts = |step: &usize| problem.basis_values(*step).iter().any(|own| own.0 >= function);
        let first = (0..problem.steps).find(acts).unwrap_or(0);
        let product = hessian_product(problem, weights, &mut steps[first..], &direction)?;
        (first..problem.steps)
            .try_for_each(|index| observe(problem.moment(index + 1), &steps[index].change))?;
        Ok(product)
    }
}

fn add_loads(loads: &[Load], step: usize, multiplier: &mut [f64]) -> Result<(), Error> {
    let weights = loads.iter().map(|(outputs, weights)| (outputs, weights.col_as_slice(step)));
    weights
        .filter(|(_, weights)| dense::norm(weights) != 0.0)
        .try_for_each(|(outputs, weights)| add_adjoint_image(&**outputs, weights, multiplier))
}
