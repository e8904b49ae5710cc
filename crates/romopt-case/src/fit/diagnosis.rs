//! What the residuals of a fit say: by sensor, over time, and of each parameter.

use std::fmt::Write;

use indexmap::IndexMap;
use romopt::optim::{Report, Uncertainty};
use serde::Serialize;
use serde_json::{Value, json};

use crate::Error;
use crate::in_time::csv_field;
use crate::outcome::object;
use crate::output::{Output, write_text};

/// A reading, and what the fit makes of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// Its experiment, counted from zero.
    pub experiment: usize,
    /// Its sensor's name, or else that sensor's number.
    pub sensor: String,
    /// Its time, unless the case is steady.
    pub time: Option<f64>,
    /// What was read.
    pub value: f64,
    /// The model's value.
    pub fitted: f64,
    /// Its standard deviation, if the case gives that.
    pub sigma: Option<f64>,
    /// Its place among the model's predictions.
    pub(super) row: usize,
}

impl Measurement {
    /// The model's value less the reading.
    pub fn residual(&self) -> f64 {
        self.fitted - self.value
    }
}

/// The residuals of one sensor over all experiments, in the unit of its readings.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Residuals {
    /// Their root mean square.
    pub rms: f64,
    /// The greatest in size.
    pub max: f64,
    /// Their number.
    pub count: usize,
}

/// How well the readings are met, and what they fix.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Each reading. Those of one sensor in one experiment follow each other, in the order of time.
    pub measurements: Vec<Measurement>,
    /// By sensor.
    pub residuals: IndexMap<String, Residuals>,
    /// The index of each measurement that noise does not explain, and its residual in sigmas.
    pub outliers: Vec<(usize, f64)>,
    /// The sum of the squares of the residuals in sigmas. Without sigmas, those count as 1.
    pub chi_square: f64,
    /// The number of readings, less that of the parameters that they determine.
    pub degrees_of_freedom: usize,
    /// Between the parameters that are free and determined.
    pub correlations: IndexMap<String, IndexMap<String, f64>>,
    /// For each of those, the share of its variance that comes from each sensor.
    pub influence: IndexMap<String, IndexMap<String, f64>>,
    /// Changes of the parameters that no reading would notice. The first part of each is 1.
    pub free_combinations: Vec<IndexMap<String, f64>>,
}

impl Diagnosis {
    pub(crate) fn new(measurements: Vec<Measurement>, report: &Report) -> Self {
        let in_sigmas = |own: &Measurement| own.residual() / own.sigma.unwrap_or(1.0);
        let chi_square: f64 =
            measurements.iter().map(|own| in_sigmas(own).powi(2)).sum::<f64>() + 0.0;
        let mut residuals = IndexMap::<String, Residuals>::new();
        for own in &measurements {
            let sums = residuals.entry(own.sensor.clone()).or_default();
            *sums = Residuals {
                rms: sums.rms + own.residual().powi(2),
                max: sums.max.max(own.residual().abs()),
                count: sums.count + 1,
            };
        }
        residuals.values_mut().for_each(|own| own.rms = (own.rms / own.count as f64).sqrt());
        let degrees_of_freedom =
            report.uncertainty.as_ref().map_or(measurements.len(), Uncertainty::degrees_of_freedom);
        let mut this =
            Self { measurements, residuals, chi_square, degrees_of_freedom, ..Self::default() };

        // Normal noise passes this in fewer than one fit of a hundred.
        let limit = (2.0 * (100.0 * this.measurements.len() as f64).ln()).sqrt().max(4.0);
        let scale = if this.has_sigmas() { 1.0 } else { this.robust_scatter() };
        let scores = this.measurements.iter().map(|own| in_sigmas(own) / scale).enumerate();
        this.outliers = scores.filter(|(_, score)| score.abs() > limit).collect();
        if let Some(uncertainty) = &report.uncertainty {
            this.add_parameters(report, uncertainty);
        }
        this
    }

    pub(super) fn has_sigmas(&self) -> bool {
        self.measurements.iter().all(|own| own.sigma.is_some())
    }

    /// The residuals' standard deviation by their median, which outliers do not move. It is infinite
    /// where they are too few, or too near round-off, to say.
    fn robust_scatter(&self) -> f64 {
        let mut sizes: Vec<f64> =
            self.measurements.iter().map(|own| own.residual().abs()).collect();
        sizes.sort_by(f64::total_cmp);
        let scatter = sizes.get(sizes.len() / 2).map_or(0.0, |median| 1.4826 * median);
        if self.degrees_of_freedom >= 30 && scatter > self.round_off() {
            scatter
        } else {
            f64::INFINITY
        }
    }

    /// Residuals below this come from readings that were computed, not measured.
    pub(super) fn round_off(&self) -> f64 {
        1e-5 * self.measurements.iter().map(|own| own.value.abs()).fold(0.0, f64::max)
    }

    fn add_parameters(&mut self, report: &Report, uncertainty: &Uncertainty) {
        let names = || report.estimates.iter().map(|estimate| estimate.name.clone()).enumerate();
        for (i, name) in names() {
            let Some(gains) = uncertainty.gains(i) else { continue };
            self.correlations.insert(
                name.clone(),
                names()
                    .filter_map(|(j, other)| Some((other, uncertainty.correlation(i, j)?)))
                    .collect(),
            );
            let (mut shares, variance) =
                (IndexMap::<&str, f64>::new(), gains.iter().map(|gain| gain * gain).sum::<f64>());
            for (own, gain) in self.measurements.iter().zip(gains) {
                *shares.entry(&own.sensor).or_default() += gain * gain / variance;
            }
            self.influence.insert(
                name,
                shares.into_iter().map(|(sensor, share)| (sensor.to_owned(), share)).collect(),
            );
        }
        for change in uncertainty.free_combinations() {
            let first = change.iter().copied().find(|&part| part != 0.0).unwrap_or(1.0);
            self.free_combinations.push(
                names()
                    .filter(|(i, _)| change[*i] != 0.0)
                    .map(|(i, name)| (name, change[i] / first))
                    .collect(),
            );
        }
    }

    /// Those that an input's history has too.
    pub(crate) fn add_residual_keys(&self, keys: &mut Value) {
        let outlier = |&(index, score): &(usize, f64)| {
            let own = &self.measurements[index];
            json!({ "experiment": own.experiment + 1, "sensor": own.sensor, "t": own.time, "residual": score })
        };
        keys["residuals"] = object(self.residuals.iter().map(|(name, own)| (name, json!(own))));
        keys["outliers"] = self.outliers.iter().map(outlier).collect();
        keys["chi_square"] = self.chi_square.into();
    }

    pub(super) fn add_keys(&self, keys: &mut Value) {
        self.add_residual_keys(keys);
        keys["degrees_of_freedom"] = self.degrees_of_freedom.into();
        keys["correlations"] = json!(self.correlations);
        keys["influence"] = json!(self.influence);
        keys["free_combinations"] = json!(self.free_combinations);
    }

    pub(crate) fn write(&self, output: &Output) -> Result<(), Error> {
        let is_in_time = self.measurements.iter().any(|own| own.time.is_some());
        let Some(path) = is_in_time.then(|| output.path("residuals.csv")).transpose()?.flatten()
        else {
            return Ok(());
        };
        let mut text = "experiment,sensor,t,measured,fitted,residual\n".to_owned();
        for own @ Measurement { value, fitted, .. } in &self.measurements {
            let (number, name, time) =
                (own.experiment + 1, csv_field(&own.sensor), own.time.unwrap_or(0.0));
            let _ = writeln!(
                text,
                "{number},{name},{time:?},{value:?},{fitted:?},{:?}",
                own.residual()
            );
        }
        write_text(&path, &text)
    }
}
