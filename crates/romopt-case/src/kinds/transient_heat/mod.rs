//! Cases with `problem = "transient-heat"`.

mod examples;
mod outputs;

use std::sync::Arc;

use romopt::dynamics::ControlBuilder;
use romopt::fem::Mesh;
use romopt::io::vtu;
use romopt::problems::{self, FlowControl, HeatModel, ReducedFlow, TransientHeat};

use super::Kind;
use super::flow;
use super::steady_heat::{self as heat, Condition};
use crate::Error;
use crate::case::Model;
use crate::in_time::goals::Goals;
use crate::in_time::outputs::Outputs;
use crate::in_time::{Channel, ControlCase, Horizon, Observation, Plant, Sample, horizon};
use crate::reading::{Document, Entry, Files, Scope, domain};
use crate::{Field, events};

pub(super) const KIND: Kind = Kind::new("transient-heat", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] = &[
    "problem",
    "method",
    "mesh",
    "grid",
    "solver",
    "order",
    "refine",
    "axisymmetric",
    "parameters",
    "regions",
    "boundaries",
    "flow",
    "time",
    "actuators",
    "control",
    "outputs",
    "objective",
    "constraints",
];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    let (scope, time) = (Scope::read(&root)?, root.require("time")?);
    let horizon = Horizon::read(&time, &["initial", "frames"])?;
    let mesh = domain::mesh(&root, files)?;
    let (names, own): (Vec<_>, Vec<_>) = root.entries_of("actuators")?.into_iter().unzip();
    let mut heat = TransientHeat::new(&mesh, horizon.end, horizon.steps)
        .order(root.get("order").map_or(Ok(mesh.order()), |order| order.count())?)
        .axisymmetric(root.get("axisymmetric").map_or(Ok(false), |entry| entry.flag())?)
        .scheme(horizon.scheme.unwrap_or_default())
        .initial(time.require("initial")?.formula()?);
    heat = scope.constants().fold(heat, |heat, (name, value)| heat.constant(name, value));
    for (name, entry) in names.iter().zip(&own) {
        entry.check_column_name(name)?;
        entry.allow(horizon::SIGNAL_KEYS)?;
        heat = heat.control(name);
    }
    heat = domain::solver(&root)?.into_iter().fold(heat, TransientHeat::solver);
    heat = with_physics(heat, &root)?;
    if let Some(table) = root.get("flow") {
        heat = heat.flow(reduced_flow(document, &table, &mesh, &scope, &horizon)?);
    }
    let model = heat.build().map_err(|fault| document.locate(fault))?;

    let outputs = outputs::read(&root, &scope, &model)?;
    let (mut problem, mut has_objective) = (model.problem(), false);
    if let Some(objective) = root.get("objective") {
        objective.allow(&["integral", "final", "tracking", "terminal", "control_weight"])?;
        has_objective = !objective.entries()?.is_empty();
        problem = with_targets(problem, &objective, &scope, &model)?;
    }
    let places = &|entry: &Entry| outputs::places(&model, entry);
    let problem =
        Goals { outputs: &outputs, scope: &scope, local_name: "T", places }.add(problem, &root)?;
    let channels: Vec<_> = names
        .iter()
        .zip(0..)
        .map(|(&name, j)| Channel { name: name.to_owned(), controls: j..j + 1 })
        .collect();
    let problem = horizon.complete(problem, (&root, files), &channels, &own)?.build();
    let problem = problem.map_err(|fault| Error::in_time(&document.path, fault))?;
    let (mesh, frames) = (Arc::new(model.mesh().clone()), horizon::frames(&time)?);
    let plant = Box::new(Body { mesh, outputs, frames });
    Ok(Box::new(ControlCase { problem, channels, has_objective, plant, setup_solves: 0 }))
}

struct Body {
    mesh: Arc<Mesh>,
    outputs: Outputs,
    frames: usize,
}

impl Plant for Body {
    fn output_names(&self) -> Vec<String> {
        self.outputs.names.clone()
    }

    fn observe(
        &self,
        at: &Sample,
    ) -> Result<Observation, Box<dyn std::error::Error + Send + Sync>> {
        let name = "temperature";
        at.frames.iter().try_for_each(|path| vtu::write(path, &self.mesh, &[(name, at.state)]))?;
        let field =
            || Some(Field { name, mesh: Arc::clone(&self.mesh), values: at.state.to_vec() });
        Ok(at.read(&self.outputs, field)?)
    }

    fn series(&self) -> Option<(&'static str, usize)> {
        Some(("heat", self.frames))
    }
}

fn with_physics<'m>(mut heat: TransientHeat<'m>, root: &Entry) -> Result<TransientHeat<'m>, Error> {
    for (name, region) in root.entries_of("regions")? {
        region.allow(&["conductivity", "capacity", "source"])?;
        for (key, entry) in region.entries()? {
            heat = match key {
                "conductivity" => heat.conductivity(name, entry.formula()?),
                "capacity" => heat.capacity(name, entry.formula()?),
                _ => heat.source(name, entry.formula()?),
            };
        }
    }
    for (name, boundary) in root.entries_of("boundaries")? {
        heat = heat::conditions(&boundary)?.into_iter().fold(
            heat,
            |heat, condition| match condition {
                Condition::Temperature(value) => heat.temperature(name, value),
                Condition::Transfer(transfer, ambient) => heat.transfer(name, transfer, ambient),
                Condition::Flux(flux) => heat.flux(name, flux),
            },
        );
    }
    Ok(heat)
}

fn reduced_flow(
    document: &Document,
    table: &Entry,
    mesh: &Mesh,
    scope: &Scope,
    horizon: &Horizon,
) -> Result<ReducedFlow, Error> {
    table.allow(&[
        "viscosity",
        "force",
        "boundaries",
        "initial",
        "steps",
        "training",
        "tolerance",
    ])?;
    let flow = Arc::new(flow::assemble(table, mesh, scope, true)?);
    let steps = table.get("steps").map_or(Ok(horizon.steps), |entry| entry.count())?;
    let mut control = FlowControl::new(Arc::clone(&flow), horizon.end, steps);
    if let Some(entry) = table.get("initial") {
        control = control.initial(scope.state(&entry)?);
    }
    let (training, tolerance) = (
        scope.number_or(table, "training", horizon.end)?,
        scope.number_or(table, "tolerance", 1e-2)?,
    );
    events::stage("training the flow's model");
    let problem = control.prepare().and_then(|problem| Ok(problem.build()?));
    problem.and_then(|problem| ReducedFlow::new(flow, &problem, training, tolerance)).map_err(
        |error| match error {
            problems::Error::Setting { key, fault, .. } if key[0] == "flow" => {
                document.error(&key, fault)
            }
            problems::Error::Dynamics(fault) => {
                table.error(format!("{fault}; `steps` here sets the flow's own"))
            }
            other => table.error(other),
        },
    )
}

fn with_targets(
    mut problem: ControlBuilder,
    objective: &Entry,
    scope: &Scope,
    model: &HeatModel,
) -> Result<ControlBuilder, Error> {
    for (key, term) in ["tracking", "terminal"]
        .into_iter()
        .flat_map(|key| objective.list(key).into_iter().map(move |term| (key, term)))
    {
        term.allow(&["target", "region", "boundary", "weight"])?;
        let (target, weight) = (term.require("target")?, scope.number_or(&term, "weight", 1.0)?);
        if weight < 0.0 {
            return Err(term.require("weight")?.error("must not be negative"));
        }
        let cost =
            model.tracking(&heat::over(&term)?, target.formula()?).map_err(
                |error| match error {
                    problems::Error::Setting { fault, .. } => target.error(fault),
                    other => term.error(other),
                },
            )?;
        problem = problem.cost(if key == "tracking" {
            cost.weight(weight)
        } else {
            cost.weight(0.0).terminal_weight(weight)
        });
    }
    Ok(problem)
}
