//! Cases with `problem = "wind-farm"`.

mod examples;
mod run;

use romopt::problems::{self, Turbine, WindFarm, WindFarmBuilder};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::reading::domain::{self, Grid};
use crate::reading::{Document, Entry, Files};
use run::FarmCase;
pub use run::{Comparison, Farm};

pub(super) const KIND: Kind = Kind {
    alias: undeclared_thrust,
    bytes_per_cell: 4000.0,
    ..Kind::new("wind-farm", KEYS, read, examples::EXAMPLES)
};

const KEYS: &[&str] = &[
    "problem",
    "method",
    "turbines",
    "diameter",
    "thickness",
    "viscosity",
    "grid",
    "refine",
    "solver",
    "wind",
    "thrust",
    "parameters",
];

/// The key that `--set CT7=…` stands for, if `[parameters]` does not list `CT7`.
fn undeclared_thrust(document: &Document, name: &str) -> Option<String> {
    let is_declared =
        document.root().get("parameters").is_some_and(|table| table.get(name).is_some());
    let is_thrust = name.strip_prefix("CT").is_some_and(|number| number.parse::<usize>().is_ok());
    (is_thrust && !is_declared).then(|| format!("parameters.{name}.start"))
}

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    root.require("grid")?.allow(&["cells", "low", "high"])?;
    let Grid { low, high, cells } = Grid::read(&root)?;
    let [nx, ny] = cells[..] else {
        return Err(root.error_below(&["grid", "cells"], "a wind farm is plane; give two numbers"));
    };
    let mut farm = WindFarm::builder(
        [low[0], low[1]],
        [high[0], high[1]],
        [nx, ny],
        root.require("viscosity")?.number()?,
    );
    farm = domain::solver(&root)?.into_iter().fold(farm, WindFarmBuilder::solver);
    if let Some(thickness) = root.get("thickness") {
        farm = farm.thickness(thickness.number()?);
    }
    if let Some(wind) = root.get("wind") {
        wind.allow(&["speed", "direction"])?;
        farm = farm.wind(wind.number_or("speed", 1.0)?, wind.number_or("direction", 270.0)?);
    }
    let (layout, common) =
        (root.require("turbines")?, root.get("diameter").map(|entry| entry.number()).transpose()?);
    let table = files
        .table(&layout, if common.is_some() { &["x", "y"] } else { &["x", "y", "diameter"] })?;
    let (xs, ys, count) = (table.numbers("x")?, table.numbers("y")?, table.row_count());
    let diameters = match common {
        Some(common) if table.has("diameter") => {
            table.optional_numbers("diameter")?.iter().map(|own| own.unwrap_or(common)).collect()
        }
        Some(common) => vec![common; count],
        None => table.numbers("diameter")?,
    };
    let labels = if table.has("name") { table.texts("name")? } else { vec![""; count] };
    let names = labels.iter().zip(1..).map(|(&label, k): (_, usize)| {
        if label.is_empty() { k.to_string() } else { label.replace(char::is_control, " ") }
    });
    let thrusts: Vec<String> = (1..=count).map(|k| format!("CT{k}")).collect();
    if let Some((_, entry)) = root
        .entries_of("parameters")?
        .iter()
        .find(|(name, _)| !thrusts.iter().any(|thrust| thrust == name))
    {
        return Err(entry.error(format!(
            "there is no such thrust coefficient; the layout has CT1 to CT{count}"
        )));
    }
    let usual = thrust(root.get("thrust"), [1.0, 0.0, 1.0])?;
    for (k, name) in thrusts.iter().enumerate() {
        let [start, min, max] =
            thrust(root.get("parameters").and_then(|table| table.get(name)), usual)?;
        farm = farm.turbine(Turbine::new([xs[k], ys[k]], diameters[k]), start, min..=max);
    }
    let farm = farm.build().map_err(|error| match error {
        problems::Error::Turbine { index, fault, .. } => {
            table.error(index, format!("the turbine {fault}")).into()
        }
        other => document.locate(other),
    })?;
    Ok(Box::new(FarmCase { farm, names: names.collect() }))
}

/// The start, the least and the greatest value. A plain number is all three.
fn thrust(entry: Option<Entry>, [start, min, max]: [f64; 3]) -> Result<[f64; 3], Error> {
    let Some(entry) = entry else { return Ok([start, min, max]) };
    if !entry.value.is_table() {
        return Ok([entry.weight()?; 3]);
    }
    entry.allow(&["start", "min", "max"])?;
    let value = |key, default| entry.get(key).map_or(Ok(default), |value| value.weight());
    let (min, max) = (value("min", min)?, value("max", max)?);
    match value("start", start.min(max).max(min))? {
        start if min <= start && start <= max => Ok([start, min, max]),
        start => Err(entry.error(format!("starts at {start}, outside its range from {min} to {max}; change `start`, `min` or `max`"))),
    }
}
