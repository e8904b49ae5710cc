//! What is recorded of a flow in time.

use std::sync::Arc;

use romopt::flow::Flow;

use super::{Outputs, fields};
use crate::in_time::{Channel, Observation, Plant, Sample};

pub(super) struct Fluid {
    pub(super) flow: Arc<Flow>,
    pub(super) outputs: Outputs,
    pub(super) frames: usize,
    pub(super) has_objective: bool,
    pub(super) has_force_field: bool,
    /// The control before time zero.
    pub(super) before: Vec<f64>,
    /// Whether outputs take the control's rate from the two steps before them, as those in a cost do.
    pub(super) looks_back: bool,
}

impl Fluid {
    /// The control after so many steps, and its rate.
    fn signals<'a>(&'a self, at: &Sample<'a>) -> (&'a [f64], Vec<f64>) {
        let (controls, taken) = (at.controls, at.moment.step);
        let back = |steps: usize| taken.checked_sub(steps).map_or(&self.before, |n| &controls[n]);
        let later = taken.max(1).min(controls.len() - 1);
        let [control, after, before] = match self.looks_back {
            true => [back(1), back(1), back(2)],
            false => {
                [taken.saturating_sub(1), later, later.saturating_sub(1)].map(|n| &controls[n])
            }
        };
        let step = at.problem.stepper().time_step();
        (control, after.iter().zip(before).map(|(after, before)| (after - before) / step).collect())
    }
}

impl Plant for Fluid {
    fn output_names(&self) -> Vec<String> {
        let cost = self.has_objective.then(|| "running_cost".to_owned());
        self.outputs.names().into_iter().chain(cost).collect()
    }

    fn observe(
        &self,
        at: &Sample,
    ) -> Result<Observation, Box<dyn std::error::Error + Send + Sync>> {
        let Sample { problem, moment, state, .. } = *at;
        let (control, rate) = self.signals(at);
        let snapshot =
            self.flow.snapshot(moment.time, &state[..self.flow.size()], control, &rate)?;
        let mut observed = Observation { outputs: self.outputs.values(&snapshot)?, end: None };
        if self.has_objective {
            observed.outputs.push(problem.running_cost(moment, state)?);
        }
        let force = self.has_force_field.then_some(control);
        at.frames.iter().try_for_each(|path| fields::write(path, &self.flow, &snapshot, force))?;
        if moment.is_last {
            observed.end =
                Some((snapshot.state().to_vec(), Some(fields::drawn(&self.flow, &snapshot)?)));
        }
        Ok(observed)
    }

    fn series(&self) -> Option<(&'static str, usize)> {
        Some(("flow", self.frames))
    }

    /// A force field stands as its norm.
    fn channel_value(&self, channel: &Channel, control: &[f64]) -> f64 {
        if !channel.is_field() {
            return control[channel.controls.start];
        }
        let own = self
            .flow
            .control_norm()
            .triplet_iter()
            .filter(|entry| channel.controls.contains(&entry.col));
        let square: f64 =
            own.map(|entry| entry.val * control[entry.row] * control[entry.col]).sum();
        square.max(0.0).sqrt()
    }

    fn outputs_are_sensors(&self) -> bool {
        false
    }
}
