//! Cases with `problem = "steady-heat"`.

mod examples;

use romopt::expr::{Expr, Formula};
use romopt::fem::{Mesh, Space};
use romopt::io::Table;
use romopt::problems::{self, Over, Sensors, SteadyHeat};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::fit::{self, FitCase, Readings};
use crate::reading::{Document, Entry, Files, domain};

pub(super) const KIND: Kind = Kind::new("steady-heat", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] = &[
    "problem",
    "method",
    "mesh",
    "grid",
    "solver",
    "order",
    "refine",
    "parameters",
    "regions",
    "boundaries",
    "objective",
];

const AXES: [&str; 3] = ["x", "y", "z"];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, parameters) = (document.root(), fit::parameters(document)?);
    let mesh = domain::mesh(&root, files)?;
    let order = root.get("order").map_or(Ok(mesh.order()), |order| order.count())?;
    let space =
        Space::new(&mesh, order).map_err(|fault| document.error(&["order".to_owned()], fault))?;
    let layout = space.layout().clone();

    let mut heat = SteadyHeat::new(&mesh).order(order);
    heat = domain::solver(&root)?.into_iter().fold(heat, SteadyHeat::solver);
    for parameter in parameters.iter() {
        heat = heat.parameter(&parameter.name, parameter.start, parameter.min..=parameter.max);
    }
    for (name, region) in root.entries_of("regions")? {
        region.allow(&["conductivity", "source"])?;
        if let Some(conductivity) = region.get("conductivity") {
            heat = heat.conductivity(name, conductivity.formula()?);
        }
        if let Some(source) = region.get("source") {
            heat = heat.source(name, source.formula()?);
        }
    }
    for (name, boundary) in root.entries_of("boundaries")? {
        heat = conditions(&boundary)?.into_iter().fold(heat, |heat, condition| match condition {
            Condition::Temperature(value) => heat.temperature(name, value),
            Condition::Transfer(transfer, ambient) => heat.transfer(name, transfer, ambient),
            Condition::Flux(flux) => heat.flux(name, flux),
        });
    }
    let (mut readings, mut table) = (Readings::default(), None);
    if let Some(objective) = root.get("objective") {
        objective.allow(&["sensors", "mean", "field", "penalty"])?;
        if let Some(entry) = objective.get("sensors") {
            let (rows, read) = sensors(&entry, files, &mesh)?;
            heat = heat.sensors(&Sensors::new(read.points.clone(), read.measurements()));
            (readings, table) = (read, Some(rows));
        }
        heat = with_targets(heat, &objective, files, &layout)?;
    }
    let problem = heat.build().map_err(|error| match (error, table) {
        (problems::Error::Sensor { index, fault, .. }, Some(table)) => {
            table.error(index, format!("the sensor {fault}")).into()
        }
        (other, _) => document.locate(other),
    })?;
    Ok(Box::new(FitCase { problem, mesh: Some(layout.into()), readings }))
}

pub(super) enum Condition {
    Temperature(Formula),
    Transfer(Formula, Formula),
    Flux(Formula),
}

pub(super) fn conditions(boundary: &Entry) -> Result<Vec<Condition>, Error> {
    let mut conditions = Vec::new();
    boundary.allow(&["flux", "transfer", "ambient", "temperature"])?;
    if let Some(temperature) = boundary.get("temperature") {
        if boundary.entries()?.len() > 1 {
            return Err(boundary
                .error("a fixed `temperature` leaves no room for other keys; keep one kind"));
        }
        return Ok(vec![Condition::Temperature(temperature.formula()?)]);
    }
    if boundary.get("transfer").or(boundary.get("ambient")).is_some() {
        let (transfer, ambient) = (boundary.require("transfer")?, boundary.get("ambient"));
        if ambient.is_none() {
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

/// A coordinate may be left out where the mesh is flat.
fn sensors(entry: &Entry, files: &mut Files, mesh: &Mesh) -> Result<(Table, Readings), Error> {
    let [low, high] = mesh.bounding_box();
    let widest = (0..3).map(|axis| high[axis] - low[axis]).fold(0.0, f64::max);
    let spanned = (0..3).filter(|&axis| high[axis] - low[axis] > 1e-9 * widest);
    let columns: Vec<&str> = spanned.map(|axis| AXES[axis]).chain(["value"]).collect();
    let table = files.table(entry, &columns)?;
    let mut readings = Readings::read(&table)?;
    readings.points = vec![low; table.row_count()];
    for (axis, name) in AXES.into_iter().enumerate().filter(|(_, name)| table.has(name)) {
        readings.points.iter_mut().zip(table.numbers(name)?).for_each(|(point, x)| point[axis] = x);
    }
    Ok((table, readings))
}

fn with_targets<'m>(
    mut heat: SteadyHeat<'m>,
    objective: &Entry,
    files: &mut Files,
    layout: &Mesh,
) -> Result<SteadyHeat<'m>, Error> {
    for mean in objective.list("mean") {
        mean.allow(&["region", "boundary", "target", "weight"])?;
        let target = mean.require("target")?.number()?;
        heat = heat.target_mean(&over(&mean)?, target, mean.number_or("weight", 1.0)?);
    }
    for field in objective.list("field") {
        field.allow(&["region", "boundary", "target", "file", "weight"])?;
        let target = match (field.get("target"), field.get("file")) {
            (Some(target), None) => at_nodes(&target, layout)?,
            (None, Some(file)) => files.vector(&file, layout.points().len())?,
            _ => {
                return Err(field.error("give either `target`, a formula in x, y and z, or `file`"));
            }
        };
        heat = heat.target_field(&over(&field)?, target, field.number_or("weight", 1.0)?);
    }
    objective
        .get("penalty")
        .into_iter()
        .try_fold(heat, |heat, penalty| Ok(heat.penalty(penalty.formula()?)))
}

pub(super) fn over(target: &Entry) -> Result<Over, Error> {
    match (target.get("region"), target.get("boundary")) {
        (None, None) => Ok(Over::Whole),
        (Some(region), None) if region.name()? == "*" => Ok(Over::Whole),
        (Some(region), None) => Ok(Over::Region(region.name()?)),
        (None, Some(boundary)) => Ok(Over::Boundary(boundary.name()?)),
        _ => Err(target.error("give either `region` or `boundary`, not both")),
    }
}

fn at_nodes(entry: &Entry, layout: &Mesh) -> Result<Vec<f64>, Error> {
    let formula: Expr = entry.formula()?.parse(&AXES).map_err(|fault| {
        entry.error(format!("{fault} (for values from a file, use the key `file`)"))
    })?;
    let value = |point: &[f64; 3]| match formula.value(point) {
        value if value.is_finite() => Ok(value),
        _ => {
            Err(entry.error(format!("has no value at {point:?}; make it finite on the whole mesh")))
        }
    };
    layout.points().iter().map(value).collect()
}
