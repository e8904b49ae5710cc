//! Derivatives by differences, for a simulator that has none.

use std::ops::RangeInclusive;

use romopt_dynamics::ControlProblem;

use crate::objective::check_vector;
use crate::{Error, Evaluation, Metric, Objective};

/// The share of a variable by which differences move it. It balances truncation against a
/// simulator that is right to about twelve digits.
const DIFFERENCE: f64 = 1e-4;

type Function<'a> = &'a dyn Fn(&[f64]) -> Result<Vec<f64>, Error>;

/// The derivatives of a function's `values` at `point` in one variable, to second order and from
/// inside its range. `typical` is that variable's usual size, or zero if none is known.
pub(crate) fn slopes(
    function: Function,
    (point, values): (&[f64], &[f64]),
    index: usize,
    (range, typical): (RangeInclusive<f64>, f64),
) -> Result<Vec<f64>, Error> {
    let ((min, max), here) = (range.into_inner(), point[index]);
    let typical = if typical > 0.0 { typical } else { (max - min).min(1.0) };
    let length = DIFFERENCE * here.abs().max(1e-2 * typical).min(max - min);
    // Central if there is room, and else to the side that has it.
    let rule = match (here - length >= min, here + length <= max) {
        (true, true) => [(-1.0, -0.5), (1.0, 0.5)],
        (false, _) => [(1.0, 2.0), (2.0, -0.5)],
        (true, false) => [(-1.0, -2.0), (-2.0, 0.5)],
    };
    let mut slopes = vec![0.0; values.len()];
    for (offset, weight) in rule {
        let mut moved = point.to_vec();
        moved[index] += offset * length;
        let others = function(&moved)?;
        check_vector("the list of predictions", &others, values.len())?;
        for (slope, (other, value)) in slopes.iter_mut().zip(others.iter().zip(values)) {
            *slope += weight * (other - value) / length;
        }
    }
    Ok(slopes)
}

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
        let value = self.0.simulate(point, |_, _| Ok(()))?;
        Ok(Box::new(Simulated { problem: self.0, point: point.to_vec(), value }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.0.bounds(index)
    }

    fn metric(&self) -> Option<&dyn Metric> {
        Some(self.0)
    }
}

struct Simulated<'a> {
    problem: &'a ControlProblem,
    point: Vec<f64>,
    value: f64,
}

impl Evaluation for Simulated<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let Self { problem, point, value } = &*self;
        let cost = |moved: &[f64]| Ok(vec![problem.simulate(moved, |_, _| Ok(()))?]);
        let signals = problem.stepper().controls();
        let slope = |index: usize| {
            let range = problem.bounds(index);
            let width = range.end() - range.start();
            if width == 0.0 {
                return Ok(0.0);
            }
            let signal = point[index % signals..].iter().step_by(signals);
            let largest = signal.fold(0.0, |largest, own| own.abs().max(largest));
            let typical = if largest == 0.0 && width.is_finite() { width } else { largest };
            Ok(slopes(&cost, (point, &[*value]), index, (range, typical))?[0])
        };
        (0..point.len()).map(slope).collect()
    }

    fn resolution(&self) -> f64 {
        f64::EPSILON * self.problem.steps() as f64 * self.value.abs()
    }
}
