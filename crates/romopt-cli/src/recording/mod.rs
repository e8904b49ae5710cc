//! A simulation in time as the user gets it: outputs, controls and fields, and their files.

mod advice;
pub(crate) mod fields;
mod statistics;

use std::fmt::Write;
use std::time::Instant;

use romopt::dynamics::{self, Constraint, Moment};
use romopt::io::{npy, vtu};
use romopt::linalg::faer::Mat;
use romopt::linalg::{LinearOperator, SparseMatrix, dense};
use serde_json::{Value, json};

pub(crate) use advice::with_advice;
pub(crate) use statistics::Statistics;

use crate::case::{Case, Channel, ControlCase, Plant};
use crate::error::Error;
use crate::output::{Output, aligned, number, object, write_text};
use crate::progress;

/// Named columns over time.
#[derive(Default)]
pub(crate) struct Columns {
    pub(crate) names: Vec<String>,
    pub(crate) times: Vec<f64>,
    pub(crate) rows: Vec<Vec<f64>>,
}

pub(crate) struct Recording {
    pub(crate) objective: f64,
    /// Without the time that outputs and files took.
    pub(crate) seconds: f64,
    pub(crate) outputs: Columns,
    /// In the middle of each step. A field stands as its norm.
    pub(crate) control: Columns,
    /// The total of each constraint.
    pub(crate) constraints: Vec<f64>,
    /// A flow's vorticity at the end, or the temperature.
    pub(crate) field: Vec<f64>,
}

impl Columns {
    pub(crate) fn curve(&self, column: usize) -> Vec<(f64, f64)> {
        self.times.iter().zip(&self.rows).map(|(&time, row)| (time, row[column])).collect()
    }

    pub(crate) fn last(&self) -> impl Iterator<Item = (&String, f64)> {
        self.names.iter().zip(self.rows.last().into_iter().flatten().copied())
    }

    pub(crate) fn statistics(&self) -> impl Iterator<Item = (&String, Statistics)> {
        self.names
            .iter()
            .enumerate()
            .map(|(column, name)| (name, Statistics::of(&self.curve(column))))
    }

    fn csv(&self) -> String {
        let mut text = format!("t,{}\n", self.names.join(","));
        for (time, row) in self.times.iter().zip(&self.rows) {
            let _ = write!(text, "{time:?}");
            let _ = row.iter().try_for_each(|value| write!(text, ",{value:?}"));
            text.push('\n');
        }
        text
    }
}

impl Recording {
    /// Simulates under the control with these variables, and writes the files that `output` wants.
    pub(crate) fn new(
        (case, model): (&Case, &ControlCase),
        variables: &[f64],
        output: Option<&Output>,
    ) -> Result<Self, Error> {
        let ControlCase { problem, plant, .. } = model;
        let failure = |fault| Error::in_time(case.path(), fault);
        let controls = problem.controls(variables).map_err(failure)?;
        let path = |name: &str| output.map_or(Ok(None), |output| output.path(name));
        let names = match plant {
            Plant::Matrices { names, .. } | Plant::Heat { names, .. } => names.clone(),
            Plant::Flow { outputs, .. } => outputs.names(),
        };
        let outputs = Columns { names, ..Columns::default() };
        let control = control_columns(model, &controls);
        let mut recording = Self {
            objective: 0.0,
            seconds: 0.0,
            outputs,
            control,
            constraints: Vec::new(),
            field: Vec::new(),
        };
        let mut frames = fields::Frames::new(match plant {
            Plant::Matrices { .. } => None,
            Plant::Flow { .. } => path("flow.pvd")?,
            Plant::Heat { .. } => path("heat.pvd")?,
        });
        let (mut last_state, mut clock) = (Vec::new(), Instant::now());
        progress::bar("simulating", problem.steps() + 1);
        let totals = problem.totals(variables, &mut |moment, state| {
            recording.seconds += clock.elapsed().as_secs_f64();
            let noted = recording.note(model, moment, (state, &controls), &mut frames);
            last_state = noted.map_err(dynamics::Error::External)?;
            progress::advance(1);
            clock = Instant::now();
            Ok(())
        });
        recording.constraints = totals.map_err(failure)?;
        recording.objective = recording.constraints.remove(0);
        if matches!(plant, Plant::Flow { .. }) && model.has_objective {
            recording.outputs.names.push("running_cost".to_owned());
        }
        output.map_or(Ok(()), |output| frames.finish(output))?;
        if let Some(path) = path("outputs.csv")? {
            write_text(&path, &recording.outputs.csv())?;
            npy::write_vector(path.with_file_name("solution.npy"), &last_state)?;
            if !model.channels.is_empty() {
                write_text(&path.with_file_name("control.csv"), &recording.control.csv())?;
            }
            if model.channels.iter().any(Channel::is_field) {
                let rows = Mat::from_fn(controls.len(), controls[0].len(), |n, j| controls[n][j]);
                npy::write(path.with_file_name("control.npy"), rows.as_ref())?;
            }
        }
        Ok(recording)
    }

    /// Adds a row of outputs. At the end, it returns the state to save.
    fn note(
        &mut self,
        model: &ControlCase,
        moment: Moment,
        (state, controls): (&[f64], &[Vec<f64>]),
        frames: &mut fields::Frames,
    ) -> Result<Vec<f64>, Box<dyn std::error::Error + Send + Sync>> {
        let kept = |state: &[f64]| if moment.is_last { state.to_vec() } else { Vec::new() };
        let is_frame = |count: usize| {
            let share =
                |step: usize| step * count.min(model.problem.steps()) / model.problem.steps();
            count > 0 && (moment.step == 0 || share(moment.step) > share(moment.step - 1))
        };
        let read = |output: &SparseMatrix| {
            output.times(dense::column(state)).map(|values| values.col_as_slice(0).to_vec())
        };
        let (row, state) = match &model.plant {
            Plant::Matrices { output, .. } => (read(output)?, kept(state)),
            Plant::Heat { mesh, output, frames: count, .. } => {
                let paths = [
                    frames.next(moment.time, is_frame(*count)),
                    frames.last().filter(|_| moment.is_last),
                ];
                paths
                    .into_iter()
                    .flatten()
                    .try_for_each(|path| vtu::write(path, mesh, &[("temperature", state)]))?;
                self.field = kept(state);
                (read(output)?, kept(state))
            }
            Plant::Flow { flow, outputs, frames: count } => {
                let (control, step) = (
                    &controls[moment.step.saturating_sub(1)][..],
                    model.problem.stepper().time_step(),
                );
                let later = moment.step.max(1).min(controls.len() - 1);
                let pairs = controls[later].iter().zip(&controls[later.saturating_sub(1)]);
                let rate: Vec<f64> = pairs.map(|(after, before)| (after - before) / step).collect();
                let snapshot = flow.snapshot(moment.time, state, control, &rate)?;
                let mut row = outputs.values(&snapshot)?;
                if model.has_objective {
                    row.push(model.problem.running_cost(moment, state)?);
                }
                let force = model.channels.iter().any(Channel::is_field).then_some(control);
                if let Some(path) = frames.next(moment.time, is_frame(*count)) {
                    fields::write(&path, flow, &snapshot, force)?;
                }
                if moment.is_last {
                    self.field = snapshot.vorticity()?;
                    frames
                        .last()
                        .map_or(Ok(()), |path| fields::write(&path, flow, &snapshot, force))?;
                }
                (row, kept(snapshot.state()))
            }
        };
        self.outputs.times.push(moment.time);
        self.outputs.rows.push(row);
        Ok(state)
    }

    /// A header, and a row for each constraint.
    pub(crate) fn constraint_rows(&self, model: &ControlCase) -> Vec<[String; 5]> {
        let rows =
            model.problem.constraints().iter().zip(&self.constraints).map(|(constraint, total)| {
                let [min, max] = [*constraint.range.start(), *constraint.range.end()]
                    .map(|end| if end.is_finite() { number(end) } else { "-".into() });
                let verdict = if constraint.range.contains(total) { "yes" } else { "no" };
                [constraint.name.clone(), number(*total), min, max, verdict.into()]
            });
        [["constraint", "value", "min", "max", "met"].map(String::from)]
            .into_iter()
            .chain(rows)
            .collect()
    }

    /// Those as a paragraph to append, if there are constraints.
    pub(crate) fn constraints_text(&self, model: &ControlCase) -> String {
        if self.constraints.is_empty() {
            String::new()
        } else {
            format!("\n\n{}", aligned(self.constraint_rows(model)))
        }
    }

    /// Adds the keys that `run` and `simulate` share.
    pub(crate) fn describe(&self, model: &ControlCase, json: &mut Value) {
        let summary = |(name, statistics): (&String, Statistics)| (name.clone(), statistics.json());
        json["outputs"] = object(self.outputs.last());
        json["statistics"] = object(self.outputs.statistics().map(summary));
        let constraints = model.problem.constraints().iter().zip(&self.constraints);
        json["constraints"] = object(constraints.map(|(Constraint { name, range, .. }, total)| {
            (name, json!({ "value": total, "min": range.start(), "max": range.end(), "met": range.contains(total) }))
        }));
        json["unknowns"] = model.problem.stepper().size().into();
        json["time_steps"] = model.problem.steps().into();
    }
}

fn control_columns(model: &ControlCase, controls: &[Vec<f64>]) -> Columns {
    let value = |channel: &Channel, control: &[f64]| match &model.plant {
        Plant::Flow { flow, .. } if channel.is_field() => {
            let own = flow
                .control_norm()
                .triplet_iter()
                .filter(|entry| channel.controls.contains(&entry.col));
            own.map(|entry| entry.val * control[entry.row] * control[entry.col])
                .sum::<f64>()
                .max(0.0)
                .sqrt()
        }
        _ => control[channel.controls.start],
    };
    let name =
        |channel: &Channel| channel.name.clone() + if channel.is_field() { "_norm" } else { "" };
    let step = model.problem.stepper().time_step();
    Columns {
        names: model.channels.iter().map(name).collect(),
        times: (0..controls.len()).map(|n| (n as f64 + 0.5) * step).collect(),
        rows: controls
            .iter()
            .map(|u| model.channels.iter().map(|channel| value(channel, u)).collect())
            .collect(),
    }
}
