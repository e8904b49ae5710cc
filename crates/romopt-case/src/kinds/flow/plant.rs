//! What is recorded of a flow in time.

use std::sync::Arc;

use romopt::flow::Flow;

use super::{Outputs, fields};
use crate::Field;
use crate::in_time::{Channel, Observation, Plant, Sample};

pub(super) struct Fluid {
    pub(super) flow: Arc<Flow>,
    pub(super) outputs: Outputs,
    pub(super) frames: usize,
    pub(super) has_objective: bool,
    pub(super) has_force_field: bool,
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
        let Sample { problem, moment, state, controls, .. } = *at;
        let control = &controls[moment.step.saturating_sub(1)][..];
        let (later, step) =
            (moment.step.max(1).min(controls.len() - 1), problem.stepper().time_step());
        let pairs = controls[later].iter().zip(&controls[later.saturating_sub(1)]);
        let rate: Vec<f64> = pairs.map(|(after, before)| (after - before) / step).collect();
        let snapshot = self.flow.snapshot(moment.time, state, control, &rate)?;
        let mut observed = Observation { outputs: self.outputs.values(&snapshot)?, end: None };
        if self.has_objective {
            observed.outputs.push(problem.running_cost(moment, state)?);
        }
        let force = self.has_force_field.then_some(control);
        at.frames.iter().try_for_each(|path| fields::write(path, &self.flow, &snapshot, force))?;
        if moment.is_last {
            let (mesh, values) = (Arc::new(self.flow.mesh().clone()), snapshot.vorticity()?);
            observed.end =
                Some((snapshot.state().to_vec(), Some(Field { name: "vorticity", mesh, values })));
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
