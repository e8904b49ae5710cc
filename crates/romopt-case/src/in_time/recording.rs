//! A simulation in time as the user gets it: outputs, controls and fields, and their files.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use romopt::dynamics;
use romopt::io::npy;
use romopt::linalg::faer::Mat;
use romopt::problems::{Audit, HeatSummary};
use serde_json::{Value, json};

use super::limits::Course;
use super::{Channel, Columns, ConstraintValue, ControlCase, Frames, Sample};
use crate::outcome::object;
use crate::output::{Output, write_text};
use crate::{Case, Error, Field, events, heat};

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
    /// The extremes and the heat balance, if the case is one of heat.
    pub heat: Option<HeatSummary>,
    /// Without the time that outputs and files took.
    pub(crate) seconds: f64,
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
        let failure = |fault: dynamics::Error| case.explain(fault.into());
        let controls = problem.controls(variables).map_err(failure)?;
        let mut recording = Self { control: control_columns(model, &controls), ..Self::default() };
        recording.outputs.names = plant.output_names();
        let mut frames = Frames::new(plant.series(), problem.steps(), output)?;
        let courses =
            problem.constraints().iter().map(|each| Course::new(each, problem.stepper().size()));
        let mut courses: Vec<Course> = courses.collect::<Result<_, _>>().map_err(failure)?;
        let mut clock = Instant::now();
        // A first guess that is only drawn has no warnings of its own.
        let audit = plant
            .heat()
            .filter(|_| output.is_some())
            .map(|(own, _)| own.audit(&own.parameters().start(), problem.initial_state()));
        let audit =
            Arc::new(Mutex::new(audit.transpose().map_err(|fault| case.document.locate(fault))?));
        let marching = plant.heat().map(|(_, integrator)| {
            let audit = Arc::clone(&audit);
            problem.with_stepper(Arc::clone(integrator).marching(move |stages| {
                audit
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .iter_mut()
                    .try_for_each(|own| own.step(stages))
            }))
        });
        events::counted_stage("simulating", problem.steps() + 1);
        let totals =
            marching.as_ref().unwrap_or(problem).totals(variables, &mut |moment, state| {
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
        let audit = audit.lock().unwrap_or_else(PoisonError::into_inner).take();
        recording.heat =
            audit.map(Audit::finish).transpose().map_err(|fault| case.document.locate(fault))?;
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
    pub(crate) fn keys(&self) -> Value {
        let mut keys = json!({
            "outputs": self.outputs.last(),
            "statistics": self.outputs.statistics(),
            "constraints": object(self.constraints.iter().map(|each| (&each.name, json!(each)))),
            "time_steps": self.control.times.len(),
        });
        heat::add_keys(&mut keys, self.heat.as_ref());
        keys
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
