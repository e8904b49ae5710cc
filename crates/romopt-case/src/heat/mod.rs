//! The keys and results that the two kinds of heat case share.

pub(crate) mod outputs;

use romopt::expr::Formula;
use romopt::fem::Mesh;
use romopt::problems::{HeatSummary, Over, TemperatureUnit, Thermal};
use romopt::rom::Parameters;
use serde_json::{Value, json};

use crate::Error;
use crate::outcome::object;
use crate::reading::{Entry, Scope, domain};

const UNITS: [(&str, TemperatureUnit); 2] =
    [("celsius", TemperatureUnit::Celsius), ("kelvin", TemperatureUnit::Kelvin)];

/// All of a heat problem but its time. `region_keys` are those that a region may have.
pub(crate) fn thermal<'m>(
    root: &Entry,
    mesh: &'m Mesh,
    (scope, parameters): (&Scope, &Parameters),
    region_keys: &[&str],
) -> Result<Thermal<'m>, Error> {
    let mut heat = Thermal::new(mesh)
        .order(root.get("order").map_or(Ok(mesh.order()), |order| order.count())?)
        .axisymmetric(root.get("axisymmetric").map_or(Ok(false), |entry| entry.flag())?);
    heat = domain::heat_solver(root)?.into_iter().fold(heat, Thermal::solver);
    heat = parameters
        .iter()
        .fold(heat, |heat, own| heat.parameter(&own.name, own.start, own.min..=own.max));
    heat = scope.tables().cloned().fold(heat, Thermal::table);
    if let Some(entry) = root.get("temperature_unit") {
        heat = heat.temperature_unit(entry.choice(&UNITS)?);
    }
    for (name, region) in root.entries_of("regions")? {
        region.allow(region_keys)?;
        for (key, entry) in region.entries()? {
            heat = match key {
                "conductivity" => heat.anisotropic_conductivity(name, conductivity(&entry)?),
                "capacity" => heat.capacity(name, entry.formula()?),
                _ => heat.source(name, entry.formula()?),
            };
        }
    }
    for (name, boundary) in root.entries_of("boundaries")? {
        boundary.allow(&[&CONDITION_KEYS[..], &["emissivity"]].concat())?;
        heat = conditions(&boundary)?.into_iter().fold(heat, |heat, condition| match condition {
            Condition::Temperature(value) => heat.temperature(name, value),
            Condition::Transfer(transfer, ambient) => heat.transfer(name, transfer, ambient),
            Condition::Flux(flux) => heat.flux(name, flux),
        });
        if let Some(emissivity) = boundary.get("emissivity") {
            heat = heat.radiation(
                name,
                emissivity.formula()?,
                boundary.require("ambient")?.formula()?,
            );
        }
    }
    root.entries_of("contacts")?
        .into_iter()
        .try_fold(heat, |heat, (name, contact)| with_contact(heat, name, &contact))
}

/// One value, one for each axis, or a tensor's rows one after the other.
pub(crate) fn conductivity(entry: &Entry) -> Result<Vec<Formula>, Error> {
    let Some(list) = entry.value.as_array() else { return Ok(vec![entry.formula()?]) };
    let count = list.len();
    let mut items =
        entry.items(count.clamp(1, 3), "one for each axis, or a tensor's rows as lists")?;
    if list.iter().any(toml::Value::is_array) {
        let rows = items.iter().map(|row| row.items(count, "since a tensor is square"));
        items = rows.collect::<Result<Vec<_>, _>>()?.concat();
    }
    items.iter().map(Entry::formula).collect()
}

fn with_contact<'m>(heat: Thermal<'m>, name: &str, contact: &Entry) -> Result<Thermal<'m>, Error> {
    contact.allow(&["conductance", "between"])?;
    let Some(between) = contact.get("between") else {
        return Ok(heat.contact(name, contact.require("conductance")?.formula()?));
    };
    let regions = between.items(2, "as in `[\"heater\", \"sink\"]`")?;
    let conductance = contact.get("conductance").map(|entry| entry.formula()).transpose()?;
    Ok(heat.joint(name, [&regions[0].name()?, &regions[1].name()?], conductance))
}

pub(crate) const CONDITION_KEYS: [&str; 4] = ["flux", "transfer", "ambient", "temperature"];

pub(crate) enum Condition {
    Temperature(Formula),
    Transfer(Formula, Formula),
    Flux(Formula),
}

/// Those of a boundary, but for radiation.
pub(crate) fn conditions(boundary: &Entry) -> Result<Vec<Condition>, Error> {
    let mut conditions = Vec::new();
    if let Some(temperature) = boundary.get("temperature") {
        if boundary.entries()?.len() > 1 {
            return Err(boundary
                .error("a fixed `temperature` leaves no room for other keys; keep one kind"));
        }
        return Ok(vec![Condition::Temperature(temperature.formula()?)]);
    }
    let radiates = boundary.get("emissivity").is_some();
    if boundary.get("transfer").or(boundary.get("ambient").filter(|_| !radiates)).is_some() {
        let (transfer, ambient) = (boundary.require("transfer")?, boundary.get("ambient"));
        if ambient.is_none() && !radiates {
            tracing::warn!("{}", boundary.error("there is no `ambient`, so it is taken as 0"));
        }
        let ambient = ambient.map_or(Ok(0.0.into()), |ambient| ambient.formula())?;
        conditions.push(Condition::Transfer(transfer.formula()?, ambient));
    }
    if boundary.entries()?.is_empty() {
        // Listed and insulated, which keeps it out of "*".
        conditions.push(Condition::Flux(0.0.into()));
    }
    if let Some(flux) = boundary.get("flux") {
        conditions.push(Condition::Flux(flux.formula()?));
    }
    Ok(conditions)
}

pub(crate) fn over(target: &Entry) -> Result<Over, Error> {
    match (target.get("region"), target.get("boundary")) {
        (None, None) => Ok(Over::Whole),
        (Some(region), None) if region.name()? == "*" => Ok(Over::Whole),
        (Some(region), None) => Ok(Over::Region(region.name()?)),
        (None, Some(boundary)) => Ok(Over::Boundary(boundary.name()?)),
        _ => Err(target.error("give either `region` or `boundary`, not both")),
    }
}

/// Adds `extremes` and `heat_balance`, if the case is one of heat.
pub(crate) fn add_keys(keys: &mut Value, summary: Option<&HeatSummary>) {
    let Some(HeatSummary { min, max, balance, .. }) = summary else { return };
    keys["extremes"] = json!({ "min": min, "max": max });
    keys["heat_balance"] = json!({
        "stored": balance.stored,
        "sources": balance.sources,
        "boundaries": object(balance.boundaries.iter().cloned()),
        "imbalance": balance.imbalance,
    });
}
