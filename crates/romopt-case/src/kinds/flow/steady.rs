//! A flow case without `[time]`.

use std::sync::Arc;
use std::time::Instant;

use romopt::flow::{Flow, Steady};
use serde_json::json;

use super::{Outputs, fields};
use crate::case::Model;
use crate::output::Output;
use crate::reading::Entry;
use crate::{Case, Details, Error, Run, RunOptions, Simulation, events};

/// The details of a steady flow's simulation.
#[derive(Debug)]
#[non_exhaustive]
pub struct SteadyFlow {
    /// The linear solves that it took.
    pub iterations: usize,
    /// The share of the Reynolds number that was reached, if it did not converge.
    pub reached: f64,
    /// The velocities and pressures.
    pub state: Vec<f64>,
}

pub(super) struct SteadyCase {
    pub(super) flow: Arc<Flow>,
    pub(super) method: Steady,
    pub(super) outputs: Outputs,
}

/// The word in `[steady]`, and its method.
pub(super) fn method(root: &Entry) -> Result<(&'static str, Steady), Error> {
    let steady = root.get("steady");
    steady.iter().try_for_each(|steady| steady.allow(&["method"]))?;
    let methods =
        [("newton", Steady::newton()), ("picard", Steady::picard()), ("stokes", Steady::stokes())];
    let method = steady.and_then(|steady| steady.get("method"));
    method.map_or(Ok(methods[0]), |entry| entry.choice(&methods.map(|own| (own.0, own))))
}

impl Model for SteadyCase {
    fn run(&self, case: &Case, _: &RunOptions, _: &Output) -> Result<Run, Error> {
        Err(case.error("this steady flow has nothing to optimize; use `romopt simulate`, or give it a free parameter and an `[objective]`"))
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        let Self { flow, method, outputs } = self;
        events::stage(format!("solving for {} unknowns", flow.size()));
        let clock = Instant::now();
        let found = method.solve(flow, &[]).map_err(|fault| case.error(fault))?;
        let seconds = clock.elapsed().as_secs_f64();
        let values = outputs.values(&found.snapshot).map_err(|fault| case.error(fault))?;
        if let Some(path) = output.path("solution.vtu")? {
            fields::write_steady(&path, flow, &found.snapshot)?;
        }
        let (converged, iterations, state) =
            (found.converged, found.iterations, found.snapshot.state().to_vec());
        let keys = json!({ "status": if converged { "converged" } else { "stalled" }, "iterations": iterations });
        let details = Details::new(SteadyFlow { iterations, reached: found.reached, state }, keys);
        let outputs = outputs.names().into_iter().zip(values).collect();
        Ok(Simulation { converged, ..Simulation::new(0.0, outputs, flow.size(), seconds, details) })
    }
}
