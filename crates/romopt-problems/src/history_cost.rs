//! The choice of parameters for a cost of a simulation's outputs.

use std::ops::RangeInclusive;

use romopt_dynamics::{Cost, History, Moment};
use romopt_linalg::{LinearOperator, SparseMatrix, dense, triplets};
use romopt_optim::{Error, Evaluation, Objective};
use romopt_rom::Parameters;

/// The outputs of a history are right to about this share.
const ACCURACY: f64 = 1e-11;

/// A sum of costs over a [`History`], to minimize in its parameters. The state that each cost sees
/// is some outputs, and then the parameters. Gradients come from an adjoint.
#[must_use]
pub struct HistoryCost {
    history: History,
    parameters: Parameters,
    outputs: SparseMatrix,
    costs: Vec<Box<dyn Cost>>,
}

romopt_linalg::brief_debug!(HistoryCost: parameters);

impl HistoryCost {
    /// `outputs` takes the outputs from a state.
    pub fn new(history: History, parameters: Parameters, outputs: SparseMatrix) -> Self {
        Self { history, parameters, outputs, costs: Vec::new() }
    }

    /// Adds a cost. A steady history has only its end.
    pub fn cost(mut self, cost: impl Cost + 'static) -> Self {
        self.costs.push(Box::new(cost));
        self
    }
}

struct Simulated<'a> {
    problem: &'a HistoryCost,
    point: Vec<f64>,
    value: f64,
    /// At each moment, the costs' derivatives in the outputs and the parameters.
    slopes: Vec<Vec<f64>>,
    /// The sum of the sizes of those derivatives times their arguments.
    leverage: f64,
}

impl Objective for HistoryCost {
    fn start(&self) -> Vec<f64> {
        self.parameters.start()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        let (point, slopes) = (point.to_vec(), Vec::new());
        let mut found = Simulated { problem: self, point, value: 0.0, slopes, leverage: 0.0 };
        self.history.simulate(&found.point, &[], |at| {
            let moment = Moment::new(at.step, self.history.steps(), self.history.time_step());
            let outputs = self.outputs.times(dense::column(at.state))?;
            let arguments = [outputs.col_as_slice(0), &found.point].concat();
            let mut slopes = vec![0.0; arguments.len()];
            for cost in &self.costs {
                found.value += cost.value(moment, &arguments)?;
                cost.add_gradient(moment, &arguments, &mut slopes)?;
            }
            found.leverage +=
                slopes.iter().zip(&arguments).map(|(a, b)| (a * b).abs()).sum::<f64>();
            found.slopes.push(slopes);
            Ok(())
        })?;
        Ok(Box::new(found))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.parameters
            .get(index)
            .map_or(f64::NEG_INFINITY..=f64::INFINITY, |own| own.min..=own.max)
    }

    fn name(&self, index: usize) -> String {
        self.parameters.get(index).map(|own| own.name.clone()).unwrap_or_default()
    }
}

impl Evaluation for Simulated<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let HistoryCost { history, parameters, outputs, .. } = self.problem;
        let free: Vec<usize> =
            (0..parameters.len()).filter(|&i| parameters[i].min < parameters[i].max).collect();
        let through_states = history.gradient(&self.point, &free, |step, sum| {
            triplets(outputs).for_each(|(i, j, weight)| sum[j] += weight * self.slopes[step][i]);
        })?;
        let mut gradient = vec![0.0; parameters.len()];
        for (i, slope) in free.into_iter().zip(through_states) {
            let own = self.slopes.iter().map(|slopes| slopes[outputs.nrows() + i]);
            gradient[i] = slope + own.sum::<f64>();
        }
        Ok(gradient)
    }

    fn resolution(&self) -> f64 {
        f64::EPSILON * self.value.abs() + ACCURACY * self.leverage
    }
}
