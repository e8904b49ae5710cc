//! The cost and the constraints' values, summed up as a simulation goes.

use romopt_linalg::dense;

use super::{ControlProblem, Gauge};
use crate::Error;

pub(super) struct Totals<'a> {
    problem: &'a ControlProblem,
    /// The cost, and then each constraint's value.
    pub(super) values: Vec<f64>,
    /// For each constraint of many values: its index, and the sum so far at each place.
    pointwise: Vec<(usize, Gauge, Vec<f64>)>,
}

impl<'a> Totals<'a> {
    /// The effort, and the terms of the initial state.
    pub(super) fn new(problem: &'a ControlProblem, variables: &[f64]) -> Result<Self, Error> {
        let mut totals = Self {
            problem,
            values: vec![0.0; 1 + problem.constraints.len()],
            pointwise: Vec::new(),
        };
        totals.values[0] = 0.5 * dense::dot(&problem.effort_gradient(1.0, variables)?, variables);
        for (index, constraint) in problem.constraints.iter().enumerate() {
            if !constraint.is_total() {
                let gauge = constraint.gauge(problem.initial.len())?;
                let sums = vec![0.0; gauge.places()];
                totals.pointwise.push((index, gauge, sums));
            }
        }
        totals.add(0, &problem.initial).map(|()| totals)
    }

    /// Adds the terms of the state after so many steps.
    pub(super) fn add(&mut self, steps: usize, state: &[f64]) -> Result<(), Error> {
        let (problem, moment) = (self.problem, self.problem.moment(steps));
        for (index, cost) in problem.terms() {
            self.values[index] += cost.value(moment, state)?;
        }
        for (index, gauge, sums) in &mut self.pointwise {
            if gauge.is_always && steps == 0 {
                continue;
            } else if gauge.is_always {
                sums.fill(0.0);
            }
            let outputs = gauge.outputs.times(dense::column(state))?;
            gauge.add_terms(moment, outputs.col_as_slice(0), sums)?;
            let value = &mut self.values[1 + *index];
            let earlier = (gauge.is_always && steps > 1).then_some(*value);
            *value = problem.constraints[*index].worst(sums.iter().copied().chain(earlier));
        }
        match (self.values.iter().all(|total| total.is_finite()), steps.checked_sub(1)) {
            (true, _) => Ok(()),
            (false, None) => {
                Err(Error::invalid("the cost or a constraint is not finite at the start"))
            }
            (false, Some(step)) => Err(Error::blow_up(
                problem.moment(step).time,
                problem.stepper.time_step(),
                "the cost is not finite",
            )),
        }
    }
}
