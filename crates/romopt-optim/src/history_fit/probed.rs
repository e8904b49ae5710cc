//! The readings of sensors in a history, at any times.

use std::sync::Arc;

use romopt_dynamics::{History, LinearSweep, Snapshot, Variable, Watcher};
use romopt_linalg::faer::{ColRef, Mat};
use romopt_linalg::{SparseMatrix, check_size, dense, triplets};

use crate::{Error, Simulator};

/// A time this near to a step's end, as a share of a step, is that end.
const ON_THE_GRID: f64 = 1e-9;

/// Follows the simulations of a fit, so that the last one need not be repeated for its results.
pub trait Witness: Send + Sync {
    /// Returns what is shown each state of a simulation with these parameters.
    fn follow(&self, parameters: &[f64]) -> Watcher<'_>;
}

/// A [`History`] as a [`Simulator`]. Between steps, a reading is the cubic through the four nearest.
#[derive(Clone)]
pub struct ProbedHistory {
    history: History,
    /// For each sensor, its unknowns and their weights.
    probes: Vec<Vec<(usize, f64)>>,
    matrix: Arc<SparseMatrix>,
    samples: Arc<[(usize, f64)]>,
    /// For each point of the time grid: the readings that it has a part in, their sensors and its weights.
    parts: Vec<Vec<(usize, usize, f64)>>,
    witness: Option<Arc<dyn Witness>>,
}

romopt_linalg::brief_debug!(ProbedHistory: history);

impl ProbedHistory {
    /// `probes` has a row for each sensor. Each of the `samples` is a sensor's index and a time.
    ///
    /// # Errors
    /// A sample names no sensor, or lies outside the horizon.
    pub fn new(
        history: History,
        probes: &SparseMatrix,
        samples: &[(usize, f64)],
    ) -> Result<Self, Error> {
        let (steps, mut rows) = (history.steps(), vec![Vec::new(); probes.nrows()]);
        triplets(probes).for_each(|(sensor, unknown, weight)| rows[sensor].push((unknown, weight)));
        let mut parts = vec![Vec::new(); steps + 1];
        for (reading, &(sensor, time)) in samples.iter().enumerate() {
            let place = time / history.time_step();
            if sensor >= rows.len()
                || !(-1e-6..=steps as f64 * (1.0 + 1e-9) + 1e-6).contains(&place)
            {
                return Err(Error::Invalid(format!(
                    "sample {reading} names no sensor, or lies outside the horizon"
                )));
            }
            let first = (place as usize).saturating_sub(1).min(steps.saturating_sub(3));
            let nearest = (place.round() as usize).min(steps);
            let near = if (place - nearest as f64).abs() < ON_THE_GRID {
                nearest..=nearest
            } else {
                first..=steps.min(first + 3)
            };
            for step in near.clone() {
                let factors = near
                    .clone()
                    .filter(|&other| other != step)
                    .map(|other| (place - other as f64) / (step as f64 - other as f64));
                parts[step].push((reading, sensor, factors.product()));
            }
        }
        let (matrix, samples) = (Arc::new(probes.clone()), samples.into());
        Ok(Self { history, probes: rows, matrix, samples, parts, witness: None })
    }

    /// The predictions, from each sensor's value at each point of the time grid.
    #[doc(hidden)]
    pub fn interpolate(&self, rows: &[Vec<f64>]) -> Vec<f64> {
        let mut values = vec![0.0; self.samples.len()];
        for (parts, row) in self.parts.iter().zip(rows) {
            parts
                .iter()
                .for_each(|&(reading, sensor, share)| values[reading] += share * row[sensor]);
        }
        values
    }

    pub(crate) fn history(&self) -> &History {
        &self.history
    }

    pub(crate) fn probes(&self) -> &SparseMatrix {
        &self.matrix
    }

    pub(super) fn witnessed(&self, witness: Arc<dyn Witness>) -> Self {
        Self { witness: Some(witness), ..self.clone() }
    }

    /// The same readings of a simulation in fewer steps.
    pub(crate) fn in_steps(&self, steps: usize) -> Result<Self, Error> {
        Self::new(self.history.in_steps(steps), &self.matrix, &self.samples)
    }

    /// A column of predictions for each of some curves, which have a row for each sensor.
    pub(crate) fn read(&self, curves: &[Mat<f64>]) -> Mat<f64> {
        self.combine(curves, |share| share)
    }

    /// Bounds on the predictions' errors, from those on a curve's.
    pub(crate) fn read_bounds(&self, bounds: Mat<f64>) -> Mat<f64> {
        self.combine(&[bounds], f64::abs)
    }

    fn combine(&self, curves: &[Mat<f64>], weight: impl Fn(f64) -> f64) -> Mat<f64> {
        let mut values = Mat::zeros(self.samples.len(), curves.len());
        for (column, curve) in dense::columns_mut(&mut values).zip(curves) {
            for (step, parts) in self.parts.iter().enumerate() {
                for &(reading, sensor, share) in parts {
                    column[reading] += weight(share) * curve[(sensor, step)];
                }
            }
        }
        values
    }

    /// Adds what one state has of each prediction.
    fn add_readings(&self, step: usize, state: ColRef<f64>, values: &mut [f64]) {
        for &(reading, sensor, share) in &self.parts[step] {
            let parts =
                self.probes[sensor].iter().map(|&(unknown, weight)| weight * state[unknown]);
            values[reading] += share * parts.sum::<f64>();
        }
    }

    /// Adds the derivative of the predictions' weighted sum in one state.
    fn add_slope(&self, weights: &[f64], step: usize, slope: &mut [f64]) {
        // With probes of another size, `predict` has failed already.
        let fits = slope.len() == self.matrix.ncols();
        for &(reading, sensor, share) in self.parts[step].iter().filter(|_| fits) {
            for &(unknown, weight) in &self.probes[sensor] {
                slope[unknown] += weights[reading] * share * weight;
            }
        }
    }

    /// A simulation that adds the predictions to `values`, with the adjoint of their weighted sum.
    pub(crate) fn sweep<'a>(
        &'a self,
        parameters: &[f64],
        weights: &'a [f64],
        values: &'a mut [f64],
    ) -> LinearSweep<'a> {
        let mut witness = self.witness.as_ref().map(|own| own.follow(parameters));
        LinearSweep {
            history: &self.history,
            observe: Box::new(move |at| {
                self.add_readings(at.step, ColRef::from_slice(at.state), values);
                witness.as_mut().map_or(Ok(()), |show| show(at))
            }),
            add_slope: Box::new(|step, slope| self.add_slope(weights, step, slope)),
        }
    }

    /// The predictions of another history on the same grid, and their derivatives.
    pub(crate) fn sample(
        &self,
        history: &History,
        parameters: &[f64],
        variables: &[Variable],
    ) -> Result<(Vec<f64>, Mat<f64>), Error> {
        self.sample_and_show(history, parameters, variables, |_| {})
    }

    pub(crate) fn sample_and_show(
        &self,
        history: &History,
        parameters: &[f64],
        variables: &[Variable],
        mut show: impl FnMut(&Snapshot),
    ) -> Result<(Vec<f64>, Mat<f64>), Error> {
        let mut witness = self.witness.as_ref().map(|own| own.follow(parameters));
        romopt_linalg::require_memory(24.0 * self.samples.len() as f64 * variables.len() as f64)?;
        let (mut values, mut jacobian) =
            (vec![0.0; self.samples.len()], Mat::zeros(self.samples.len(), variables.len()));
        history.simulate(parameters, variables, |at| {
            check_size("the number of the probes' columns", at.state.len(), self.matrix.ncols())?;
            self.add_readings(at.step, ColRef::from_slice(at.state), &mut values);
            for (slopes, column) in
                at.sensitivities.col_iter().zip(dense::columns_mut(&mut jacobian))
            {
                self.add_readings(at.step, slopes, column);
            }
            show(&at);
            witness.as_mut().map_or(Ok(()), |show| show(at))
        })?;
        Ok((values, jacobian))
    }

    /// The Jacobian in all controls of a system that is linear and the same at all times. The
    /// response to a later step's control is that to the first one's, delayed.
    pub(crate) fn impulse_jacobian(
        &self,
        history: &History,
        parameters: &[f64],
        controls: usize,
    ) -> Result<Mat<f64>, Error> {
        let first: Vec<Variable> =
            (0..controls).map(|entry| Variable::Control { step: 0, entry }).collect();
        let mut responses = Vec::new();
        history.simulate(parameters, &first, |at| {
            let read = |sensor: usize, entry: usize| match entry < at.sensitivities.ncols() {
                true => self.probes[sensor]
                    .iter()
                    .map(|&(unknown, weight)| weight * at.sensitivities[(unknown, entry)])
                    .sum(),
                false => 0.0,
            };
            responses.push(Mat::from_fn(self.probes.len(), controls, read));
            Ok(())
        })?;
        let mut jacobian = Mat::zeros(self.samples.len(), controls * history.steps());
        for (step, parts) in self.parts.iter().enumerate() {
            for &(reading, sensor, share) in parts {
                for column in 0..controls * step {
                    jacobian[(reading, column)] +=
                        share * responses[step - column / controls][(sensor, column % controls)];
                }
            }
        }
        Ok(jacobian)
    }
}

impl Simulator for ProbedHistory {
    fn as_history(&self) -> Option<&ProbedHistory> {
        Some(self)
    }

    fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.sample(&self.history, parameters, &[])?.0)
    }

    fn predict_with_jacobian(
        &self,
        parameters: &[f64],
        indices: &[usize],
    ) -> Result<Option<(Vec<f64>, Mat<f64>)>, Error> {
        let variables: Vec<Variable> = indices.iter().copied().map(Variable::Parameter).collect();
        self.sample(&self.history, parameters, &variables).map(Some)
    }

    fn gradient(
        &self,
        parameters: &[f64],
        indices: &[usize],
        weights: &[f64],
    ) -> Result<Option<Vec<f64>>, Error> {
        check_size("the number of weights", self.samples.len(), weights.len())?;
        let gradient = self
            .history
            .gradient(parameters, indices, |step, slope| self.add_slope(weights, step, slope))?;
        Ok(Some(gradient))
    }
}
