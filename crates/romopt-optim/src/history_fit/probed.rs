//! The readings of sensors in a history, at any times.

use romopt_dynamics::{History, Variable};
use romopt_linalg::faer::Mat;
use romopt_linalg::{SparseMatrix, check_size, triplets};

use crate::{Error, Simulator};

/// A time this near to a step's end, as a share of a step, is that end.
const ON_THE_GRID: f64 = 1e-9;

/// A [`History`] as a [`Simulator`]. Between steps, a reading is the cubic through the four nearest.
#[derive(Clone, Debug)]
pub struct ProbedHistory {
    history: History,
    /// For each sensor, its unknowns and their weights.
    probes: Vec<Vec<(usize, f64)>>,
    size: usize,
    /// For each point of the time grid: the readings that it has a part in, their sensors and its weights.
    parts: Vec<Vec<(usize, usize, f64)>>,
    count: usize,
}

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
        Ok(Self { history, probes: rows, size: probes.ncols(), parts, count: samples.len() })
    }

    /// The predictions, from each sensor's value at each point of the time grid.
    #[doc(hidden)]
    pub fn interpolate(&self, rows: &[Vec<f64>]) -> Vec<f64> {
        let mut values = vec![0.0; self.count];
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

    /// The predictions of another history on the same grid, and their derivatives.
    pub(crate) fn sample(
        &self,
        history: &History,
        parameters: &[f64],
        variables: &[Variable],
    ) -> Result<(Vec<f64>, Mat<f64>), Error> {
        romopt_linalg::require_memory(24.0 * self.count as f64 * variables.len() as f64)?;
        let (mut values, mut jacobian) =
            (vec![0.0; self.count], Mat::zeros(self.count, variables.len()));
        history.simulate(parameters, variables, |at| {
            check_size("the number of the probes' columns", at.state.len(), self.size)?;
            for &(reading, sensor, share) in &self.parts[at.step] {
                for &(unknown, weight) in &self.probes[sensor] {
                    values[reading] += share * weight * at.state[unknown];
                    let slopes = at.sensitivities.row(unknown).iter().enumerate();
                    slopes.for_each(|(column, slope)| {
                        jacobian[(reading, column)] += share * weight * slope
                    });
                }
            }
            Ok(())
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
        let mut jacobian = Mat::zeros(self.count, controls * history.steps());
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
        check_size("the number of weights", self.count, weights.len())?;
        let gradient = self.history.gradient(parameters, indices, |step, slope| {
            // With probes of another size, `predict` has failed already.
            let fits = slope.len() == self.size;
            for &(reading, sensor, share) in self.parts[step].iter().filter(|_| fits) {
                self.probes[sensor].iter().for_each(|&(unknown, weight)| {
                    slope[unknown] += weights[reading] * share * weight
                });
            }
        })?;
        Ok(Some(gradient))
    }
}
