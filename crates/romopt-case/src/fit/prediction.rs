//! One simulation of an experiment as the user gets it: curves with bands, the heat balance, files.

use std::sync::Arc;

use romopt::dynamics::{self, Moment, Variable};
use romopt::fem::Point;
use romopt::io::npy;
use romopt::linalg::faer::Mat;
use romopt::optim::Uncertainty;
use romopt::problems::HeatSummary;
use romopt::rom;
use serde_json::{Value, json};

use super::experiment::Experiment;
use super::fields::Instant;
use super::record::{Record, Recorder, Track};
use super::{FitCase, slopes};
use crate::in_time::{Columns, Frames};
use crate::outcome::object;
use crate::output::{Output, write_text};
use crate::{Case, Error, events, heat};

/// Some predicted quantities over time. A steady case has one row.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Curves {
    /// Their values.
    pub values: Columns,
    /// For each value, half the width of the interval that holds the truth 95 times in 100, by the
    /// linearized model and the parameters' covariance. It is NaN where the readings leave the value
    /// open, and there are no rows without a fit.
    pub half_widths: Vec<Vec<f64>>,
}

/// What the model gives for one experiment.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Prediction {
    /// At its sensors.
    pub sensors: Curves,
    /// Where those are. It is empty if the case has no mesh.
    pub points: Vec<Point>,
    /// The case's `[outputs]`.
    pub outputs: Curves,
    /// The state at the end.
    pub state: Vec<f64>,
    /// The extremes and the heat balance, if the case is one of heat.
    pub heat: Option<HeatSummary>,
}

/// The parameters' covariance, as far as a band needs it.
struct Spread<'a> {
    uncertainty: &'a Uncertainty,
    free: Vec<usize>,
    count: usize,
    /// The half width in standard errors.
    quantile: f64,
}

impl Spread<'_> {
    fn half_width(&self, slopes: impl Iterator<Item = f64>) -> f64 {
        let mut gradient = vec![0.0; self.count];
        self.free.iter().zip(slopes).for_each(|(&i, slope)| gradient[i] = slope);
        self.quantile * self.uncertainty.standard_error_of(&gradient).unwrap_or(f64::NAN)
    }
}

/// Student's quantile for 97.5%, by the expansion of Cornish and Fisher where a table ends.
fn student(degrees_of_freedom: usize) -> f64 {
    let inverse = 1.0 / degrees_of_freedom as f64;
    let table = [f64::NAN, 12.706, 4.303, 3.182];
    table
        .get(degrees_of_freedom)
        .copied()
        .unwrap_or(1.96 + inverse * (2.3724 + inverse * (2.8227 + inverse * 2.556)))
}

impl Curves {
    fn new(names: &[String], track: Track, step: f64, spread: Option<&Spread>) -> Self {
        let times = (0..track.values.len()).map(|steps| steps as f64 * step).collect();
        let widths = |slopes: &Mat<f64>| {
            spread.map(|own| {
                slopes.row_iter().map(|row| own.half_width(row.iter().copied())).collect()
            })
        };
        Self {
            half_widths: track.slopes.iter().filter_map(widths).collect(),
            values: Columns { names: names.to_vec(), times, rows: track.values },
        }
    }

    /// Each name with its last value and the ends of its band.
    fn last_bands(&self) -> Value {
        let rows = self.values.rows.last().zip(self.half_widths.last());
        let all = rows
            .into_iter()
            .flat_map(|(values, widths)| self.values.names.iter().zip(values.iter().zip(widths)));
        object(all.map(|(name, (value, width))| {
            (name, json!({ "value": value, "low": value - width, "high": value + width }))
        }))
    }

    /// Three columns for each: its value and the ends of its band.
    fn with_bands(&self) -> Columns {
        let names = self
            .values
            .names
            .iter()
            .flat_map(|name| ["", "_low", "_high"].map(|end| format!("{name}{end}")));
        let row = |(values, widths): (&Vec<f64>, &Vec<f64>)| {
            values
                .iter()
                .zip(widths)
                .flat_map(|(&value, width)| [value, value - width, value + width])
                .collect()
        };
        Columns {
            names: names.collect(),
            times: self.values.times.clone(),
            rows: self.values.rows.iter().zip(&self.half_widths).map(row).collect(),
        }
    }
}

impl FitCase {
    /// A recorder for each experiment, which keeps the frames that `output` wants.
    pub(super) fn recorders(&self, output: &Output) -> Result<Vec<Arc<Recorder>>, Error> {
        let recorder = |(index, experiment)| {
            let frames =
                self.frames_of(index, output)?.map_or_else(Vec::new, |own| own.written_steps());
            Ok(Arc::new(Recorder::new(self, experiment, frames)))
        };
        self.experiments.iter().enumerate().map(recorder).collect()
    }

    fn frames_of(&self, experiment: usize, output: &Output) -> Result<Option<Frames>, Error> {
        let name = self.fields.as_ref().map(|own| own.series());
        let series = name.zip(self.frames).filter(|_| experiment == 0);
        Frames::new(series, self.experiments[experiment].history.steps(), Some(output))
    }

    /// What each experiment gives at these parameters, with the files that `output` wants. It
    /// simulates those of which there is no record, and tells whether there was one such.
    /// An affine problem's `state` is known, and serves if no band is wanted.
    pub(super) fn predict(
        &self,
        (case, output): (&Case, &Output),
        (point, state): (&[f64], Option<&[f64]>),
        uncertainty: Option<&Uncertainty>,
        recorders: &[Arc<Recorder>],
    ) -> Result<(Vec<Prediction>, bool), Error> {
        let free: Vec<usize> =
            (0..point.len()).filter(|&i| self.parameters[i].min < self.parameters[i].max).collect();
        let predicts_more = !self.outputs.iter().all(|own| own.names.is_empty())
            || self.readings.values.contains(&None);
        let spread = uncertainty.filter(|_| state.is_none() || predicts_more).map(|uncertainty| {
            let has_sigmas = self.experiments.iter().all(|own| own.sensors.sigmas.is_some());
            Spread {
                uncertainty,
                free,
                count: point.len(),
                quantile: if has_sigmas { 1.96 } else { student(uncertainty.degrees_of_freedom()) },
            }
        });
        let (mut predictions, mut has_simulated) = (Vec::new(), false);
        for (index, (experiment, recorder)) in self.experiments.iter().zip(recorders).enumerate() {
            let frames = self.frames_of(index, output)?;
            let mut replay =
                Replay { model: self, experiment, recorder, spread: spread.as_ref(), frames };
            let record = replay.recall(point, state).and_then(|known| {
                has_simulated |= known.is_none();
                known.map_or_else(|| replay.simulate(point), Ok)
            });
            let record = record.map_err(|fault| case.explain(fault.into()))?;
            predictions.push(replay.finish(record, case, index, output)?);
        }
        Ok((predictions, has_simulated))
    }
}

struct Replay<'a> {
    model: &'a FitCase,
    experiment: &'a Experiment,
    recorder: &'a Recorder,
    spread: Option<&'a Spread<'a>>,
    frames: Option<Frames>,
}

impl Replay<'_> {
    /// The record of this point, if that needs no simulation.
    fn recall(
        &mut self,
        point: &[f64],
        state: Option<&[f64]>,
    ) -> Result<Option<Record>, rom::Error> {
        if let Some(state) = state.filter(|_| self.spread.is_none()) {
            let mut record = Record { point: point.to_vec(), ..Record::default() };
            self.recorder.add_state(&mut record, (state, Mat::zeros(state.len(), 0).as_ref()))?;
            return Ok(Some(record));
        }
        let Some(mut record) = self.recorder.take(point) else { return Ok(None) };
        if let Some(Spread { free, .. }) = self.spread
            && record.sensors.slopes[0].ncols() < free.len()
            && !slopes::estimate(&mut record, self.experiment, self.model.outputs.as_ref(), free)?
        {
            return Ok(None);
        }
        record.frames.iter().try_for_each(|(step, state)| self.write_frame(point, *step, state))?;
        Ok(Some(record))
    }

    fn simulate(&mut self, point: &[f64]) -> Result<Record, rom::Error> {
        let (history, mut record) =
            (&self.experiment.history, Record { point: point.to_vec(), ..Record::default() });
        events::counted_stage("simulating", history.steps() + 1);
        let free = self.spread.iter().flat_map(|spread| &spread.free);
        let variables: Vec<Variable> = free.copied().map(Variable::Parameter).collect();
        history.simulate(point, &variables, |at| {
            events::advance(1);
            self.recorder.add(&mut record, at)?;
            self.write_frame(point, at.step, at.state)
        })?;
        Ok(record)
    }

    fn write_frame(
        &mut self,
        parameters: &[f64],
        step: usize,
        state: &[f64],
    ) -> Result<(), dynamics::Error> {
        let history = &self.experiment.history;
        let moment = Moment::new(step, history.steps(), history.time_step());
        let Some((frames, fields)) = self.frames.as_mut().zip(self.model.fields.as_ref()) else {
            return Ok(());
        };
        let at = Instant { experiment: 0, parameters, time: moment.time, state };
        let written = frames.paths(moment).into_iter().try_for_each(|path| fields.write(&path, at));
        written.map_err(|fault| dynamics::Error::External(fault.into()))
    }

    /// The files of each experiment after the first have its number in their names.
    fn finish(
        self,
        record: Record,
        case: &Case,
        index: usize,
        output: &Output,
    ) -> Result<Prediction, Error> {
        let Self {
            model,
            experiment: Experiment { history, heat, sensors, .. },
            spread,
            frames,
            ..
        } = self;
        let steady = || heat.as_ref().map(|heat| heat.audit(&record.point, &record.last_state));
        let summary = record.audit.map(Ok).or_else(steady).map(|audit| audit?.finish());
        let (step, names) =
            (history.time_step(), model.outputs.as_ref().map_or(&[][..], |own| &own.names));
        let mut found = Prediction {
            heat: summary.transpose().map_err(|fault| case.document.locate(fault))?,
            sensors: Curves::new(&sensors.names, record.sensors, step, spread),
            points: sensors.points.clone(),
            outputs: Curves::new(names, record.outputs, step, spread),
            state: record.last_state,
        };
        let suffix = if index == 0 { String::new() } else { format!("-{}", index + 1) };
        if let Some(fields) = &model.fields {
            // A flow's outputs follow its unknowns.
            found.state.truncate(model.unknowns);
            if frames.is_none()
                && let Some(path) = output.path(&format!("solution{suffix}.vtu"))?
            {
                fields.write(&path, model.at_end(index, &record.point, &found.state))?;
            }
        }
        write_state(&found.state, &suffix, output)?;
        frames.map_or(Ok(()), |frames| frames.finish(output))?;
        for (name, curves) in [("outputs", &found.outputs), ("predicted", &found.sensors)] {
            if curves.values.times.len() > 1
                && let Some(path) = output.path(&format!("{name}{suffix}.csv"))?
            {
                let has_bands = !curves.half_widths.is_empty();
                write_text(
                    &path,
                    &if has_bands { curves.with_bands().csv() } else { curves.values.csv() },
                )?;
            }
        }
        Ok(found)
    }
}

/// Writes the full model's state as an array.
pub(super) fn write_state(state: &[f64], suffix: &str, output: &Output) -> Result<(), Error> {
    if state.is_empty() {
        return Ok(());
    }
    Ok(output
        .path(&format!("solution{suffix}.npy"))?
        .map_or(Ok(()), |path| npy::write_vector(path, state))?)
}

/// The extremes and the balance of all experiments together.
pub(super) fn heat_of_all(predictions: &[Prediction]) -> Option<HeatSummary> {
    predictions.iter().filter_map(|own| own.heat.clone()).reduce(|all, own| all.join(&own))
}

/// Adds those, and what each experiment has of its own.
pub(super) fn add_keys(keys: &mut Value, predictions: &[Prediction]) {
    heat::add_keys(keys, heat_of_all(predictions).as_ref());
    let own_keys = |own: &Prediction| {
        let mut keys = json!({ "outputs": own.outputs.values.last(), "bands": own.outputs.last_bands(), "sensor_bands": own.sensors.last_bands() });
        heat::add_keys(&mut keys, own.heat.as_ref());
        keys
    };
    keys["experiments"] = predictions.iter().map(own_keys).collect();
}
