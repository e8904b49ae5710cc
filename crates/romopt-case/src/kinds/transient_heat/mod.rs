//! Cases with `problem = "transient-heat"`.

mod examples;
mod logs;

use std::sync::Arc;

use romopt::dynamics::{ControlBuilder, Integrator, Reading};
use romopt::fem::Mesh;
use romopt::io::vtu;
use romopt::problems::{self, FlowControl, HeatModel, ReducedFlow, ThermalModel};
use romopt::rom::AffineDynamicsBuilder;

use super::Kind;
use super::flow;
use crate::Error;
use crate::case::Model;
use crate::fit::experiment::{Experiment, Keys, LOG_KEYS};
use crate::fit::fields::Temperature;
use crate::fit::{self, FitCase, InputCase, Problem};
use crate::heat::{self, outputs};
use crate::in_time::goals::Goals;
use crate::in_time::outputs::Outputs;
use crate::in_time::{Channel, ControlCase, Horizon, Observation, Plant, Sample, horizon};
use crate::reading::{Document, Entry, Files, Scope, domain};
use crate::{Case, Field, events};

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
    "temperature_unit",
    "parameters",
    "tables",
    "regions",
    "boundaries",
    "contacts",
    "flow",
    "time",
    "actuators",
    "control",
    "outputs",
    "objective",
    "constraints",
    "experiment",
];

/// Those of the `[objective]` of a control.
const GOAL_KEYS: [&str; 5] = ["integral", "final", "tracking", "terminal", "control_weight"];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, (scope, parameters)) = (document.root(), Scope::with_parameters(document, &[])?);
    let (scope, time) = (scope.with_tables(&root, files)?, root.require("time")?);
    let (horizon, mesh) =
        (Horizon::read(&time, &["initial", "frames"])?, domain::mesh(&root, files)?);
    let mut thermal = heat::thermal(
        &root,
        &mesh,
        (&scope, &parameters),
        &["conductivity", "capacity", "source"],
    )?
    .horizon(horizon.end, horizon.steps)
    .scheme(horizon.scheme.unwrap_or_default())
    .initial(time.require("initial")?.formula()?);
    let actuators = root.entries_of("actuators")?;
    for (name, entry) in &actuators {
        entry.check_column_name(name)?;
        entry.allow(horizon::SIGNAL_KEYS)?;
        thermal = thermal.control(name);
    }
    if horizon::starts_steady(&root) {
        thermal = thermal.initially_steady(controls_before(&root)?);
    }
    if let Some(table) = root.get("flow") {
        thermal = thermal.flow(reduced_flow(document, &table, &mesh, &scope, &horizon)?);
    }
    let model = thermal.build().map_err(|fault| document.locate(fault))?;

    let objective = root.get("objective");
    if root.get("experiment").is_none()
        && !objective.as_ref().is_some_and(|own| LOG_KEYS.iter().any(|key| own.get(key).is_some()))
    {
        objective
            .iter()
            .try_for_each(|own| own.allow(&[&GOAL_KEYS[..], &["sensors", "readings"]].concat()))?;
        return Ok(Box::new(control(document, files, (&scope, &horizon), model)?));
    }
    horizon.implicit_scheme(&root)?;
    let more: &[&str] = if actuators.is_empty() { &["loss", "penalty"] } else { &["smoothing"] };
    objective.iter().try_for_each(|own| own.allow(&[&LOG_KEYS[..], more].concat()))?;
    let all_keys = Keys::all(&root, &LOG_KEYS)?;
    let experiment =
        |keys: &Keys| Experiment::of_heat_in_time(keys, files, keys.heat(document, &model)?);
    let mut experiments: Vec<Experiment> =
        all_keys.iter().map(experiment).collect::<Result<_, _>>()?;
    if let Some(entry) = root.get("actuators").filter(|_| !actuators.is_empty()) {
        if scope.has_free_parameters() || experiments.len() > 1 {
            return Err(entry.error("readings fix either free parameters, or the actuators of one experiment; give a load that is known as a formula or under `[tables]`, or make the parameters plain numbers"));
        }
        all_keys[0].require("readings")?;
        let control =
            control(document, files, (&scope, &horizon), all_keys[0].heat(document, &model)?)?;
        return Ok(Box::new(InputCase::new(
            document,
            control,
            experiments.remove(0),
            parameters.start(),
        )?));
    } else if let Some(entry) = ["constraints", "control"].iter().find_map(|key| root.get(key)) {
        return Err(
            entry.error("this is for actuators, and a fit of parameters has none; remove it")
        );
    }
    let problem = Problem::Simulated(fit::misfit(&root, &parameters, &experiments)?);
    Ok(Box::new(FitCase {
        outputs: Some(outputs::read(&root, &scope, &model)?),
        fields: Some(Box::new(Temperature(model.mesh().clone().into()))),
        frames: Some(horizon::frames(&time)?),
        ..FitCase::new(problem, parameters, experiments, model.mesh().points().len())
    }))
}

/// Each actuator's `initial`, under which a steady first state is found.
fn controls_before(root: &Entry) -> Result<Vec<f64>, Error> {
    let (actuators, shared) =
        (root.entries_of("actuators")?, root.get("control").and_then(|own| own.get("initial")));
    let before =
        |(index, (_, own)): (usize, &(&str, Entry))| match own.get("initial").or(shared.clone()) {
            Some(list) if list.value.is_array() => {
                list.items(actuators.len(), "one for each control")?[index].number()
            }
            Some(entry) => entry.number(),
            None => Err(own
                .error("a steady first state needs its value before t = 0; give it an `initial`")),
        };
    actuators.iter().enumerate().map(before).collect()
}

fn control(
    document: &Document,
    files: &mut Files,
    (scope, horizon): (&Scope, &Horizon),
    model: ThermalModel,
) -> Result<ControlCase, Error> {
    let root = document.root();
    let steps = HeatModel::new(model.clone())
        .map_err(|fault| document.locate(model.take_fault().unwrap_or(fault)))?;
    let outputs = outputs::read(&root, scope, &model)?;
    let (mut problem, mut has_objective) = (steps.problem(), false);
    if let Some(objective) = root.get("objective") {
        has_objective = !objective.entries()?.is_empty();
        problem = with_targets(problem, &objective, scope, &model)?;
    }
    let places = &|entry: &Entry| outputs::places(&model, entry);
    let problem = Goals { outputs: &outputs, scope, local_name: "T", places, signals: None }
        .add(problem, &root)?;
    let (names, own): (Vec<_>, Vec<_>) = root.entries_of("actuators")?.into_iter().unzip();
    let channels: Vec<_> = names
        .iter()
        .zip(0..)
        .map(|(&name, j)| Channel { name: name.to_owned(), controls: j..j + 1 })
        .collect();
    let problem = horizon.complete(problem, (&root, files), &channels, &own)?.build();
    let problem = problem.map_err(|fault| Error::in_time(&document.path, fault))?;
    let (mesh, frames) = (Arc::new(model.mesh().clone()), horizon::frames(&root.require("time")?)?);
    let plant = Box::new(Body { mesh, outputs, frames, model, integrator: steps.integrator() });
    Ok(ControlCase { problem, channels, has_objective, plant, setup_solves: 0, has_adjoint: true })
}

struct Body {
    mesh: Arc<Mesh>,
    outputs: Outputs,
    frames: usize,
    model: ThermalModel,
    integrator: Arc<Integrator>,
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

    fn linear_system(&self, case: &Case) -> Result<AffineDynamicsBuilder, Error> {
        let Outputs { matrix, names, readings } = &self.outputs;
        if let Some(index) = readings.iter().position(|own| !matches!(own, Reading::One(_))) {
            let fault = "the hottest or coldest node is not linear, as `reduce` needs; give the `point` where it lies, or take the mean";
            return Err(case.document.root().error_below(&["outputs", &names[index]], fault));
        }
        self.model.affine_dynamics(matrix, names).map_err(|fault| case.document.locate(fault))
    }

    fn series(&self) -> Option<(&'static str, usize)> {
        Some(("heat", self.frames))
    }

    fn heat(&self) -> Option<(&ThermalModel, &Arc<Integrator>)> {
        Some((&self.model, &self.integrator))
    }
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
    let flow = Arc::new(flow::assemble(table, mesh, scope, Some(horizon), None)?);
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
    model: &ThermalModel,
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
