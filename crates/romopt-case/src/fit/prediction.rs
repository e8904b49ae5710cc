//! One simulation of an experiment as the user gets it: curves with bands, the heat balance, files.

use std::sync::Arc;

use romopt::dynamics::{self, Moment, Snapshot, Variable};
use romopt::fem::{Mesh, Point};
use romopt::io::{npy, vtu};
use romopt::linalg::faer::MatRef;
use romopt::linalg::{LinearOperator, dense};
use romopt::optim::Uncertainty;
use romopt::problems::{Audit, HeatSummary};
use serde_json::{Value, json};

use super::FitCase;
use super::experiment::Experiment;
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
    fn named(names: &[String]) -> Self {
        Self {
            values: Columns { names: names.to_vec(), ..Columns::default() },
            half_widths: Vec::new(),
        }
    }

    /// Adds a row of some entries of `matrix · state`, which `pick` chooses by their values.
    fn push(
        &mut self,
        matrix: &dyn LinearOperator,
        (time, state, sensitivities): (f64, &[f64], MatRef<f64>),
        spread: Option<&Spread>,
        pick: impl Fn(&[f64]) -> Vec<usize>,
    ) -> Result<(), dynamics::Error> {
        let all = matrix.times(dense::column(state))?;
        let rows = pick(all.col_as_slice(0));
        self.values.times.push(time);
        self.values.rows.push(rows.iter().map(|&row| all[(row, 0)]).collect());
        if let Some(spread) = spread {
            let slopes = matrix.times(sensitivities)?;
            self.half_widths.push(
                rows.iter()
                    .map(|&row| spread.half_width(slopes.row(row).iter().copied()))
                    .collect(),
            );
        }
        Ok(())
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
    /// Simulates each experiment at these parameters, and writes the files that `output` wants.
    /// An affine problem's `state` is known, and serves if no band is wanted.
    pub(super) fn predict(
        &self,
        case: &Case,
        (point, state): (&[f64], Option<&[f64]>),
        uncertainty: Option<&Uncertainty>,
        output: &Output,
    ) -> Result<Vec<Prediction>, Error> {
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
        let mut predictions = Vec::new();
        for (index, experiment) in self.experiments.iter().enumerate() {
            let frames = Frames::new(
                self.frames.filter(|_| index == 0).map(|count| ("heat", count)),
                experiment.history.steps(),
                Some(output),
            )?;
            let mut replay = Replay {
                model: self,
                experiment,
                point,
                spread: spread.as_ref(),
                frames,
                audit: None,
                found: Prediction::default(),
            };
            replay
                .run(state.filter(|_| spread.is_none()))
                .map_err(|fault| case.explain(fault.into()))?;
            predictions.push(replay.finish(case, index, output)?);
        }
        Ok(predictions)
    }
}

struct Replay<'a> {
    model: &'a FitCase,
    experiment: &'a Experiment,
    point: &'a [f64],
    spread: Option<&'a Spread<'a>>,
    frames: Option<Frames>,
    audit: Option<Audit>,
    found: Prediction,
}

impl Replay<'_> {
    fn run(&mut self, known_state: Option<&[f64]>) -> Result<(), dynamics::Error> {
        let Experiment { history, sensors, .. } = self.experiment;
        self.found.sensors = Curves::named(&sensors.names);
        self.found.outputs =
            Curves::named(self.model.outputs.as_ref().map_or(&[], |outputs| &outputs.names));
        self.found.points.clone_from(&sensors.points);
        if let Some(state) = known_state {
            return self.observe(0, state, MatRef::from_column_major_slice(&[], state.len(), 0));
        }
        events::counted_stage("simulating", history.steps() + 1);
        let variables: Vec<Variable> = self
            .spread
            .iter()
            .flat_map(|spread| &spread.free)
            .copied()
            .map(Variable::Parameter)
            .collect();
        history.simulate(
            self.point,
            &variables,
            |Snapshot { step, state, sensitivities, stages, .. }| {
                events::advance(1);
                self.audit.iter_mut().try_for_each(|audit| audit.step(stages))?;
                self.observe(step, state, sensitivities)
            },
        )
    }

    fn observe(
        &mut self,
        step: usize,
        state: &[f64],
        sensitivities: MatRef<f64>,
    ) -> Result<(), dynamics::Error> {
        let Experiment { history, heat, sensors, .. } = self.experiment;
        let moment = Moment::new(step, history.steps(), history.time_step());
        if let Some(heat) = heat.as_ref().filter(|_| step == 0) {
            self.audit = Some(
                heat.audit(self.point, state)
                    .map_err(|fault| dynamics::Error::External(fault.into()))?,
            );
        }
        let at = (moment.time, state, sensitivities);
        self.found
            .sensors
            .push(&sensors.probes, at, self.spread, |all| (0..all.len()).collect())?;
        if let Some(outputs) = &self.model.outputs {
            self.found.outputs.push(&outputs.matrix, at, self.spread, |all| {
                outputs.readings.iter().map(|own| own.pick(all)).collect()
            })?;
        }
        for (path, mesh) in self
            .frames
            .iter_mut()
            .flat_map(|frames| frames.paths(moment))
            .zip(self.model.mesh.iter().cycle())
        {
            vtu::write(path, mesh, &[("temperature", state)])
                .map_err(|fault| dynamics::Error::External(fault.into()))?;
        }
        if step == history.steps() {
            self.found.state = state.to_vec();
        }
        Ok(())
    }

    /// The files of each experiment after the first have its number in their names.
    fn finish(self, case: &Case, index: usize, output: &Output) -> Result<Prediction, Error> {
        let Self { model, frames, audit, mut found, .. } = self;
        found.heat =
            audit.map(Audit::finish).transpose().map_err(|fault| case.document.locate(fault))?;
        let suffix = if index == 0 { String::new() } else { format!("-{}", index + 1) };
        write_state(
            &found.state,
            model.mesh.as_ref().filter(|_| frames.is_none()),
            &suffix,
            output,
        )?;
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

/// Writes the full model's state: on the mesh if there is one, and as an array.
pub(super) fn write_state(
    state: &[f64],
    mesh: Option<&Arc<Mesh>>,
    suffix: &str,
    output: &Output,
) -> Result<(), Error> {
    if let Some(mesh) = mesh
        && let Some(path) = output.path(&format!("solution{suffix}.vtu"))?
    {
        vtu::write(path, mesh, &[("temperature", state)])?;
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
