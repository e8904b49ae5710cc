use std::ops::RangeInclusive;

use romopt_dynamics::ControlProblem;
use romopt_linalg::dense;

use super::Differences;
use crate::{Error, Evaluation, Metric, Objective};

/// A control problem whose gradient takes two simulations for each variable, and no adjoint.
#[derive(Clone, Copy, Debug)]
pub struct Differenced<'a>(pub &'a ControlProblem);

impl Objective for Differenced<'_> {
    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        if self.0.has_limits() {
            let fault = "differences take no constraints and no limits on rates; give an adjoint";
            return Err(Error::Invalid(fault.to_owned()));
        }
        let values = cost_and_states(self.0, point)?;
        Ok(Box::new(Simulated { problem: self.0, point: point.to_vec(), values }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.0.bounds(index)
    }

    fn metric(&self) -> Option<&dyn Metric> {
        Some(self.0)
    }
}

/// The cost, and then the sum of the states over time. Differences are judged by those, since at an
/// optimum the cost has no slope to judge by.
fn cost_and_states(problem: &ControlProblem, point: &[f64]) -> Result<Vec<f64>, Error> {
    let mut sums = vec![0.0; problem.stepper().size()];
    let cost = problem.simulate(point, |_, state| {
        dense::add_scaled(&mut sums, 1.0, state);
        Ok(())
    })?;
    Ok([vec![cost], sums].concat())
}

struct Simulated<'a> {
    problem: &'a ControlProblem,
    point: Vec<f64>,
    values: Vec<f64>,
}

impl Evaluation for Simulated<'_> {
    fn value(&self) -> f64 {
        self.values[0]
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let Self { problem, point, values } = &*self;
        let function = &|moved: &[f64]| cost_and_states(problem, moved);
        let near = Differences { function, point, values, judged: 1..values.len() };
        let signals = problem.stepper().controls();
        let slope = |index: usize| {
            let range = problem.bounds(index);
            let signal = point[index % signals..].iter().step_by(signals);
            let largest = signal.fold(0.0, |largest, own| own.abs().max(largest));
            let typical = match range.end() - range.start() {
                0.0 => return Ok(0.0),
                width if width.is_finite() => width,
                _ => largest,
            };
            Ok(near.slopes(index, &range, typical)?[0])
        };
        (0..point.len()).map(slope).collect()
    }

    fn resolution(&self) -> f64 {
        f64::EPSILON * self.problem.steps() as f64 * self.value().abs()
    }
}
