//! A simulation in time as the user gets it: outputs, controls and fields, and their files.

use std::path::PathBuf;
use std::time::Instant;

use romopt::dynamics::{self, Moment};
use romopt::io::{npy, vtu};
use romopt::linalg::faer::Mat;
use serde_json::{Value, json};

use super::limits::Course;
use super::{Channel, Columns, ConstraintValue, ControlCase, Sample};
use crate::outcome::object;
use crate::output::{Output, write_text};
use crate::{Case, Error, Field, events};

/// One simulation. It is the details of `simulate`.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Recording {
    /// The cost.
    pub objective: f64,
    /// The outputs at the start and after each step.
    pub outputs: Columns,
    /// The control in the middle of each step. A field stands as its norm.
    pub control: Columns,
    /// Each constraint.
    pub constraints: Vec<ConstraintValue>,
    /// The state at the end.
    pub state: Vec<f64>,
    /// The temperature at the end, or a flow's vorticity.
    pub field: Option<Field>,
    /// Without the time that outputs and files took.
    pub(super) seconds: f64,
}

impl Recording {
    /// Simulates under the control with these variables, and writes the files that `output` wants.
    pub(super) fn new(
        model: &ControlCase,
        case: &Case,
        variables: &[f64],
        output: Option<&Output>,
    ) -> Result<Self, Error> {
        let ControlCase { problem, plant, .. } = model;
        let failure = |fault| Error::in_time(case.path(), fault);
        let controls = problem.controls(variables).map_err(failure)?;
        let mut recording = Self { control: control_columns(model, &controls), ..Self::default() };
        recording.outputs.names = plant.output_names();
        let mut frames = Frames::new(model, output)?;
        let courses =
            problem.constraints().iter().map(|each| Course::new(each, problem.stepper().size()));
        let mut courses: Vec<Course> = courses.collect::<Result<_, _>>().map_err(failure)?;
        let mut clock = Instant::now();
        events::counted_stage("simulating", problem.steps() + 1);
        let totals = problem.totals(variables, &mut |moment, state| {
            recording.seconds += clock.elapsed().as_secs_f64();
            let frames = frames.as_mut().map_or(Vec::new(), |frames| frames.paths(moment));
            let sample = Sample { problem, moment, state, controls: &controls, frames };
            let observed = plant.observe(&sample).map_err(dynamics::Error::External)?;
            courses.iter_mut().try_for_each(|course| course.observe(moment, state))?;
            recording.outputs.times.push(moment.time);
            recording.outputs.rows.push(observed.outputs);
            (recording.state, recording.field) = observed.end.unwrap_or_default();
            events::advance(1);
            clock = Instant::now();
            Ok(())
        });
        let totals = totals.map_err(failure)?;
        recording.objective = totals[0];
        recording.constraints = courses
            .into_iter()
            .zip(&totals[1..])
            .map(|(course, &value)| course.finish(value))
            .collect();
        if let Some(output) = output {
            frames.map_or(Ok(()), |frames| frames.finish(output))?;
            recording.write(&model.channels, &controls, output)?;
        }
        Ok(recording)
    }

    fn write(
        &self,
        channels: &[Channel],
        controls: &[Vec<f64>],
        output: &Output,
    ) -> Result<(), Error> {
        let Some(path) = output.path("outputs.csv")? else { return Ok(()) };
        write_text(&path, &self.outputs.csv())?;
        npy::write_vector(path.with_file_name("solution.npy"), &self.state)?;
        if !channels.is_empty() {
            write_text(&path.with_file_name("control.csv"), &self.control.csv())?;
        }
        if channels.iter().any(Channel::is_field) {
            let rows = Mat::from_fn(controls.len(), controls[0].len(), |n, j| controls[n][j]);
            npy::write(path.with_file_name("control.npy"), rows.as_ref())?;
        }
        Ok(())
    }

    /// The keys that `run` and `simulate` share.
    pub(super) fn keys(&self) -> Value {
        json!({
            "outputs": self.outputs.last(),
            "statistics": self.outputs.statistics(),
            "constraints": object(self.constraints.iter().map(|each| (&each.name, json!(each)))),
            "time_steps": self.control.times.len(),
        })
    }
}

fn control_columns(
    ControlCase { problem, channels, plant, .. }: &ControlCase,
    controls: &[Vec<f64>],
) -> Columns {
    let name =
        |channel: &Channel| channel.name.clone() + if channel.is_field() { "_norm" } else { "" };
    let row = |control: &Vec<f64>| {
        channels.iter().map(|channel| plant.channel_value(channel, control)).collect()
    };
    let step = problem.stepper().time_step();
    Columns {
        names: channels.iter().map(name).collect(),
        times: (0..controls.len()).map(|n| (n as f64 + 0.5) * step).collect(),
        rows: controls.iter().map(row).collect(),
    }
}

/// The files of a series for ParaView.
struct Frames {
    /// The `.pvd` file.
    series: PathBuf,
    intervals: usize,
    steps: usize,
    list: Vec<(f64, String)>,
}

impl Frames {
    fn new(model: &ControlCase, output: Option<&Output>) -> Result<Option<Self>, Error> {
        let Some(((name, intervals), output)) = model.plant.series().zip(output) else {
            return Ok(None);
        };
        let (steps, series) = (model.problem.steps(), output.path(&format!("{name}.pvd"))?);
        Ok(series.map(|series| Self {
            series,
            intervals: intervals.min(steps),
            steps,
            list: Vec::new(),
        }))
    }

    fn name(&self, index: usize) -> String {
        format!("frames/{}-{index:04}.vtu", self.series.file_stem().unwrap_or_default().display())
    }

    /// Where to write the fields of this moment.
    fn paths(&mut self, Moment { step, time, is_last, .. }: Moment) -> Vec<PathBuf> {
        let interval = |step: usize| step * self.intervals / self.steps;
        let is_frame = self.intervals > 0 && (step == 0 || interval(step) > interval(step - 1));
        let frame = is_frame.then(|| self.name(self.list.len()));
        self.list.extend(frame.clone().map(|name| (time, name)));
        let names = frame.into_iter().chain(is_last.then(|| "solution.vtu".to_owned()));
        names.map(|name| self.series.with_file_name(name)).collect()
    }

    fn finish(self, output: &Output) -> Result<(), Error> {
        if self.list.is_empty() {
            return Ok(());
        }
        // Frames beyond these belong to an earlier, longer series.
        let mut later = self.list.len();
        while output.outdate(&self.name(later)) {
            later += 1;
        }
        Ok(vtu::write_series(&self.series, &self.list)?)
    }
}
