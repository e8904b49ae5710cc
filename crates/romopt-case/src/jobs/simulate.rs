//! The result of a simulation.

use std::time::Instant;

use indexmap::IndexMap;
use romopt::optim::{Evaluation, Objective};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::{Case, Details, Error, events};

/// The result of [`Runner::simulate`](crate::Runner::simulate).
#[derive(Debug)]
#[non_exhaustive]
pub struct Simulation {
    /// False only for a steady flow that was not found.
    pub converged: bool,
    /// The cost. It is infinite for a projection whose untrained model blows up.
    pub objective: f64,
    /// The model's readings in the order of their table, or in time the last outputs.
    pub sensors: Vec<f64>,
    /// The outputs by name, in time at the end.
    pub outputs: IndexMap<String, f64>,
    /// The size of the full model.
    pub unknowns: usize,
    /// The time of the solve alone.
    pub seconds: f64,
    /// A [`SteadyState`](crate::fit::SteadyState), a [`Recording`](crate::in_time::Recording), or
    /// a type of the [kind](crate::kinds).
    pub details: Details,
}

impl Simulation {
    /// One that has converged, and has no sensors.
    pub(crate) fn new(
        objective: f64,
        outputs: IndexMap<String, f64>,
        unknowns: usize,
        seconds: f64,
        details: Details,
    ) -> Self {
        Self {
            converged: true,
            objective,
            sensors: Vec::new(),
            outputs,
            unknowns,
            seconds,
            details,
        }
    }
}

impl Serialize for Simulation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { objective, sensors, outputs, unknowns, seconds, .. } = self;
        let common = json!({ "objective": objective, "sensors": sensors, "outputs": outputs, "unknowns": unknowns, "seconds": seconds });
        self.details.over(common).serialize(serializer)
    }
}

/// An objective at its start, and the seconds that it took.
pub(crate) fn at_start<'a>(
    case: &Case,
    objective: &'a dyn Objective,
    unknowns: usize,
) -> Result<(Box<dyn Evaluation + 'a>, f64), Error> {
    events::stage(format!("solving for {unknowns} unknowns"));
    let clock = Instant::now();
    let at = objective.evaluate(&objective.start()).map_err(|fault| case.explain(fault))?;
    if !at.value().is_finite() {
        return Err(case.error("the objective overflows; choose other units"));
    }
    Ok((at, clock.elapsed().as_secs_f64()))
}
