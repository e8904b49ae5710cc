//! The flow that a case states: its boundaries, its heat and its actuators.

use romopt::dynamics::Scheme;
use romopt::fem::Mesh;
use romopt::flow::{self, Actuator, Elements, Flow, FlowBuilder, Heat};
use romopt::problems;
use romopt::rom::{Parameter, Parameters};

use crate::in_time::{Horizon, horizon};
use crate::reading::{Entry, Scope, domain};
use crate::{Error, heat};

const HEAT_KEYS: &[&str] = &[
    "conductivity",
    "capacity",
    "source",
    "buoyancy",
    "reference",
    "initial",
    "temperature_unit",
    "boundaries",
];

/// Those of an actuator that acts on the flow itself.
const ACTION_KEYS: [&str; 5] = ["boundary", "velocity", "region", "force", "rotation"];

/// The flow of a case, or of its table `[flow]`. A `twin` differs from it in values alone.
pub(crate) fn assemble(
    root: &Entry,
    mesh: &Mesh,
    scope: &Scope,
    horizon: Option<&Horizon>,
    twin: Option<&Flow>,
) -> Result<Flow, Error> {
    let is_in_time = horizon.is_some();
    let given = root.require("viscosity")?;
    let viscosity = scope.number(&given)?;
    if viscosity <= 0.0 {
        return Err(given.error("must be positive"));
    }
    let field = |entry: &Entry| match is_in_time {
        true => scope.field(entry),
        false => scope.steady_field(entry, "add `[time]` for a flow in time"),
    };
    let mut builder = Flow::builder(mesh, viscosity);
    builder = domain::solver(root)?.into_iter().fold(builder, FlowBuilder::solver);
    builder = twin.into_iter().fold(builder, FlowBuilder::like);
    if let Some(table) = root.get("heat") {
        builder = builder.heat(read_heat(root, &table, mesh, (scope, horizon))?);
    }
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
        builder = builder.actuator(actuator(root, entry, scope)?);
    }
    builder.build().map_err(|error| match error {
        flow::Error::Boundary { name, fault, .. } => {
            root.error_below(&["boundaries", &name], fault)
        }
        flow::Error::Actuator { index, fault, .. } => actuators[index].1.error(fault),
        other => root.error(other),
    })
}

pub(super) fn region(table: &Entry) -> Result<Option<String>, Error> {
    Ok(table.get("region").map(|entry| entry.name()).transpose()?.filter(|name| name != "*"))
}

fn actuator(root: &Entry, entry: &Entry, scope: &Scope) -> Result<Actuator, Error> {
    entry.allow(&[&ACTION_KEYS, horizon::SIGNAL_KEYS].concat())?;
    if is_of_heat(root, entry) {
        return Ok(Actuator::heat());
    } else if let Some(center) = entry.get("rotation") {
        entry.allow(&[&["rotation"], horizon::SIGNAL_KEYS].concat())?;
        return Ok(Actuator::rotation(scope.point(&center)?));
    }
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
            "give `boundary` and `velocity = [u, v]`; or `force = [fx, fy]` or `force = \"field\"`, and perhaps a `region`; or `rotation = [x, y]`",
        )),
    }
}

/// Whether an actuator is a name in the formulas of `[heat]`.
pub(super) fn is_of_heat(root: &Entry, actuator: &Entry) -> bool {
    root.get("heat").is_some() && ACTION_KEYS.iter().all(|key| actuator.get(key).is_none())
}

fn read_heat(
    root: &Entry,
    table: &Entry,
    mesh: &Mesh,
    (scope, horizon): (&Scope, Option<&Horizon>),
) -> Result<Heat, Error> {
    table.allow(HEAT_KEYS)?;
    let constants =
        scope.constants().map(|(name, value)| Parameter::new(name, value, value..=value));
    let constants = Parameters::new(constants).map_err(|fault| root.error(fault))?;
    let reference = scope.number_or(table, "reference", 0.0)?;
    let mut thermal = heat::thermal(table, mesh, (scope, &constants), &[])?
        .anisotropic_conductivity("*", heat::conductivity(&table.require("conductivity")?)?)
        .capacity("*", table.require("capacity")?.formula()?);
    if let Some(source) = table.get("source") {
        thermal = thermal.source("*", source.formula()?);
    }
    if let Some(horizon) = horizon {
        let initial = match table.get("initial") {
            None if horizon::starts_steady(root) => reference.into(),
            _ => table.require("initial")?.formula()?,
        };
        let scheme = horizon.scheme.unwrap_or(Scheme::SemiImplicit);
        thermal = thermal.horizon(horizon.end, horizon.steps).scheme(scheme).initial(initial);
    }
    for (name, _) in root.entries_of("actuators")?.iter().filter(|own| is_of_heat(root, &own.1)) {
        thermal = thermal.control(name);
    }
    let buoyancy = table.get("buoyancy").map_or(Ok([0.0; 2]), |entry| scope.point(&entry))?;
    let carried = thermal.carried().map_err(|error| match error {
        problems::Error::Setting { key, fault, .. } => {
            match &key.iter().map(String::as_str).collect::<Vec<_>>()[..] {
                ["regions", _, rest @ ..] | ["time", rest @ ..] => table.error_below(rest, fault),
                own @ ["boundaries" | "temperature_unit", ..] => table.error_below(own, fault),
                own => root.error_below(own, fault),
            }
        }
        other => table.error(other),
    })?;
    Ok(carried.buoyancy(buoyancy, reference))
}
