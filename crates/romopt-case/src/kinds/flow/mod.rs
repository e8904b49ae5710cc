//! Cases with `problem = "flow"`.

mod examples;
pub(super) mod fields;
mod outputs;
mod plant;
mod steady;

use std::sync::Arc;

use romopt::fem::Mesh;
use romopt::flow::{self, Actuator, Elements, Flow, FlowBuilder, Steady};
use romopt::problems::{FlowControl, FlowState};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::events;
use crate::in_time::{Channel, ControlCase, Horizon, horizon};
use crate::reading::{Document, Entry, Files, Scope, domain};

use outputs::Outputs;
use plant::Fluid;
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
    "steady",
    "time",
    "actuators",
    "control",
    "objective",
    "outputs",
];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    let (scope, time) = (Scope::read(&root)?.with_tables(&root, files)?, root.get("time"));
    let misplaced: &[&str] =
        if time.is_some() { &[] } else { &["actuators", "control", "objective"] };
    if let Some(entry) = misplaced.iter().find_map(|key| root.get(key)) {
        return Err(entry.error("this needs a flow in time; add `[time]`, with `end` and `steps`"));
    }
    let mesh = domain::mesh(&root, files)?;
    let flow = Arc::new(assemble(&root, &mesh, &scope, time.is_some())?);
    let outputs = Outputs::read(&root, &scope, &flow)?;
    let Some(time) = time else {
        let steady = root.get("steady");
        steady.iter().try_for_each(|steady| steady.allow(&["method"]))?;
        let methods = [
            ("newton", Steady::newton()),
            ("picard", Steady::picard()),
            ("stokes", Steady::stokes()),
        ];
        let method = steady.and_then(|steady| steady.get("method"));
        let method = method.map_or(Ok(Steady::default()), |entry| entry.choice(&methods))?;
        return Ok(Box::new(SteadyCase { flow, method, outputs }));
    };
    let horizon = Horizon::read(&time, &["initial", "spin_up", "frames"])?;
    let mut control = FlowControl::new(Arc::clone(&flow), horizon.end, horizon.steps)
        .initial(time.get("initial").map_or(Ok(FlowState::Rest), |entry| scope.state(&entry))?)
        .spin_up(time.number_or("spin_up", 0.0)?);
    control = horizon.scheme.into_iter().fold(control, FlowControl::scheme);
    let (names, own): (Vec<_>, Vec<_>) = root.entries_of("actuators")?.into_iter().unzip();
    let channels = names.iter().zip(flow.actuator_controls());
    let channels: Vec<_> =
        channels.map(|(&name, controls)| Channel { name: name.to_owned(), controls }).collect();
    let (frames, mut has_objective, mut setup_solves) = (horizon::frames(&time)?, false, 0);
    if let Some(objective) = root.get("objective") {
        objective.allow(&["tracking", "terminal", "vorticity", "control_weight"])?;
        has_objective = objective.entries()?.iter().any(|(key, _)| *key != "control_weight");
        (control, setup_solves) = with_costs(control, &objective, &scope, &channels)?;
    }
    events::stage("finding the initial flow");
    let problem = control.prepare().map_err(|error| document.locate(error))?;
    let problem = horizon.complete(problem, (&root, files), &channels, &own)?.build();
    let problem = problem.map_err(|fault| Error::in_time(&document.path, fault))?;
    let has_force_field = channels.iter().any(Channel::is_field);
    let plant = Box::new(Fluid { flow, outputs, frames, has_objective, has_force_field });
    Ok(Box::new(ControlCase { problem, channels, has_objective, plant, setup_solves }))
}

/// The flow of a case, or of its table `[flow]`.
pub(super) fn assemble(
    root: &Entry,
    mesh: &Mesh,
    scope: &Scope,
    is_in_time: bool,
) -> Result<Flow, Error> {
    let viscosity = root.require("viscosity")?;
    if scope.number(&viscosity)? <= 0.0 {
        return Err(viscosity.error("must be positive"));
    }
    let field = |entry: &Entry| match is_in_time {
        true => scope.field(entry),
        false => scope.steady_field(entry, "add `[time]` for a flow in time"),
    };
    let mut builder = Flow::builder(mesh, scope.number(&viscosity)?);
    builder = domain::solver(root)?.into_iter().fold(builder, FlowBuilder::solver);
    if let Some(entry) = root.get("elements") {
        let elements = entry.choice(&[
            ("taylor-hood", Elements::TaylorHood),
            ("equal-order", Elements::EqualOrder),
        ])?;
        if is_in_time && elements != Elements::TaylorHood {
            return Err(entry.error("these serve steady flows only; remove this key, or `[time]`"));
        }
        builder = builder.elements(elements);
    }
    for (name, condition) in root.entries_of("boundaries")? {
        builder = if condition.value.is_table() {
            condition.allow(&["velocity"])?;
            builder.velocity(name, field(&condition.require("velocity")?)?)
        } else {
            let kinds = [
                ("wall", FlowBuilder::wall as fn(_, &str) -> _),
                ("outflow", FlowBuilder::outflow),
            ];
            let fault =
                |_| condition.error("must be \"wall\", \"outflow\" or `{ velocity = [u, v] }`");
            condition.choice(&kinds).map_err(fault)?(builder, name)
        };
    }
    if let Some(force) = root.get("force") {
        builder = builder.force(field(&force)?);
    }
    let actuators = root.entries_of("actuators")?;
    for (name, entry) in &actuators {
        entry.check_column_name(name)?;
        builder = builder.actuator(actuator(entry, scope)?);
    }
    builder.build().map_err(|error| match error {
        flow::Error::Boundary { name, fault, .. } => {
            root.error_below(&["boundaries", &name], fault)
        }
        flow::Error::Actuator { index, fault, .. } => actuators[index].1.error(fault),
        other => root.error(other),
    })
}

fn region(table: &Entry) -> Result<Option<String>, Error> {
    Ok(table.get("region").map(|entry| entry.name()).transpose()?.filter(|name| name != "*"))
}

fn actuator(entry: &Entry, scope: &Scope) -> Result<Actuator, Error> {
    entry.allow(&[&["boundary", "velocity", "region", "force"], horizon::SIGNAL_KEYS].concat())?;
    let profile =
        |field: &Entry| scope.steady_field(field, "the control gives it its course in time");
    let region = region(entry)?;
    match (entry.get("boundary"), entry.get("velocity"), entry.get("force")) {
        (Some(boundary), Some(velocity), None) if region.is_none() => {
            Ok(Actuator::velocity(&boundary.name()?, profile(&velocity)?))
        }
        (None, None, Some(force)) if force.value.is_array() => Ok(Actuator::force(region.as_deref(), profile(&force)?)),
        (None, None, Some(force)) if force.value.as_str() == Some("field") => Ok(Actuator::force_field(region.as_deref())),
        _ => Err(entry.error(
            "give `boundary` and `velocity = [u, v]`; or `force = [fx, fy]` or `force = \"field\"`, and perhaps a `region`",
        )),
    }
}

/// It also counts the targets that take a simulation.
fn with_costs(
    mut control: FlowControl,
    objective: &Entry,
    scope: &Scope,
    channels: &[Channel],
) -> Result<(FlowControl, usize), Error> {
    let mut simulations = 0;
    for (key, add) in [
        ("tracking", FlowControl::tracking as fn(_, Option<&str>, _, _) -> _),
        ("terminal", FlowControl::terminal),
    ] {
        for term in objective.list(key) {
            term.allow(&["target", "region", "weight"])?;
            let (target, weight) = (
                scope.target(&term.require("target")?, channels)?,
                scope.number_or(&term, "weight", 1.0)?,
            );
            simulations += usize::from(matches!(target, FlowState::Controlled(_)));
            control = add(control, region(&term)?.as_deref(), target, weight);
        }
    }
    for term in objective.list("vorticity") {
        term.allow(&["region", "weight"])?;
        control =
            control.vorticity(region(&term)?.as_deref(), scope.number_or(&term, "weight", 1.0)?);
    }
    Ok((control, simulations))
}
