//! Cases with `problem = "flow"`.

mod assembly;
mod control;
mod examples;
pub(super) mod fields;
mod outputs;
mod parameters;
mod plant;
mod sensors;
mod steady;

use std::sync::Arc;

use romopt::flow::Flow;
use romopt::problems::{FlowControl, FlowState};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::in_time::Horizon;
use crate::reading::domain::Ladder;
use crate::reading::{Document, Entry, Files, Scope};

pub(super) use assembly::assemble;
use outputs::Outputs;
use steady::SteadyCase;
pub use steady::SteadyFlow;

pub(super) const KIND: Kind =
    Kind { bytes_per_cell: 4000.0, ..Kind::new("flow", KEYS, read, examples::EXAMPLES) };

const KEYS: &[&str] = &[
    "problem",
    "method",
    "mesh",
    "grid",
    "solver",
    "refine",
    "elements",
    "viscosity",
    "force",
    "parameters",
    "tables",
    "boundaries",
    "heat",
    "steady",
    "time",
    "actuators",
    "control",
    "objective",
    "constraints",
    "outputs",
    "experiment",
];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    let (scope, parameters) = Scope::with_parameters(document, &[])?;
    let scope = scope.with_tables(&root, files)?;
    let horizon =
        root.get("time").map(|time| Horizon::read(&time, &["initial", "spin_up", "frames"]));
    let horizon = horizon.transpose()?;
    let misplaced = control_entry(&root).filter(|_| horizon.is_none());
    if let Some(entry) = misplaced.as_ref().filter(|_| !scope.has_free_parameters()) {
        return Err(entry.error("this needs a flow in time; add `[time]`, with `end` and `steps`"));
    }
    let ladder = Ladder::read(&root, files)?;
    if misplaced.is_some() || parameters::are_sought(&root, &scope) {
        let mesh = ladder.mesh(&root, 0)?;
        return Ok(Box::new(parameters::read(
            document,
            files,
            (mesh, horizon),
            (&scope, parameters),
        )?));
    }
    let scope = scope.at(&parameters.start());
    if let Some(horizon) = horizon {
        return Ok(Box::new(control::read(document, files, (ladder, horizon), scope)?));
    }
    let flow = Arc::new(assemble(&root, &ladder.mesh(&root, 0)?, &scope, None, None)?);
    let outputs = Outputs::read(&root, &scope, &flow)?;
    Ok(Box::new(SteadyCase { flow, method: steady::method(&root)?.1, outputs }))
}

/// The first table that only a control has.
fn control_entry<'a>(root: &Entry<'a>) -> Option<Entry<'a>> {
    ["actuators", "control", "constraints"].iter().find_map(|key| root.get(key))
}

/// The steps of a flow from its start, without a cost.
fn course(
    root: &Entry,
    scope: &Scope,
    flow: Arc<Flow>,
    horizon: &Horizon,
) -> Result<FlowControl, Error> {
    let time = root.require("time")?;
    let control = FlowControl::new(flow, horizon.end, horizon.steps)
        .initial(time.get("initial").map_or(Ok(FlowState::Rest), |entry| scope.state(&entry))?)
        .spin_up(time.number_or("spin_up", 0.0)?);
    Ok(horizon.scheme.into_iter().fold(control, FlowControl::scheme))
}
