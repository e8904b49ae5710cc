//! A flow in time with its costs and limits, on the case's mesh and on the coarser ones below it.

use std::sync::Arc;

use romopt::dynamics::{self, ControlBuilder, Reading};
use romopt::fem::Space;
use romopt::flow::{Flow, Quantity};
use romopt::problems::{FlowControl, FlowState};

use super::assembly::{is_of_heat, region};
use super::outputs::Sum;
use super::plant::Fluid;
use super::{Outputs, assemble, course};
use crate::in_time::goals::{self, Goals};
use crate::in_time::outputs::{self, Rows};
use crate::in_time::{Channel, ControlCase, Horizon, horizon};
use crate::reading::domain::Ladder;
use crate::reading::{Document, Entry, Files, Scope};
use crate::{Error, events};

const GOAL_KEYS: [&str; 6] =
    ["tracking", "terminal", "vorticity", "integral", "final", "control_weight"];

struct Levels {
    document: Document,
    scope: Scope,
    ladder: Ladder,
    horizon: Horizon,
}

/// The case on one mesh.
struct Level {
    problem: ControlBuilder,
    plant: Fluid,
    channels: Vec<Channel>,
    setup_solves: usize,
}

pub(super) fn read(
    document: &Document,
    files: &mut Files,
    (ladder, horizon): (Ladder, Horizon),
    scope: Scope,
) -> Result<ControlCase, Error> {
    let root = document.root();
    let levels = Arc::new(Levels { document: document.clone(), scope, ladder, horizon });
    let Level { problem, plant, channels, setup_solves } = levels.level(0, None)?;
    let own: Vec<_> = root.entries_of("actuators")?.into_iter().map(|own| own.1).collect();
    let problem = levels.horizon.complete(problem, (&root, files), &channels, &own)?.build();
    let problem = problem.map_err(|fault| Error::in_time(&document.path, fault))?;
    let has_objective =
        plant.has_objective || root.get("constraints").and(root.get("objective")).is_some();
    Ok(ControlCase {
        problem,
        channels,
        has_objective,
        plant: Box::new(plant),
        setup_solves,
        has_adjoint: true,
    })
}

impl Levels {
    /// With so many refinements fewer, and steps that are so often twice as long. A coarse level
    /// starts in the first state of the one above it.
    fn level(
        self: &Arc<Self>,
        lacking: usize,
        above: Option<(&Flow, &[f64])>,
    ) -> Result<Level, Error> {
        let Self { document, scope, ladder, .. } = &**self;
        let (root, mut horizon) = (document.root(), self.horizon.clone());
        horizon.steps = horizon.steps.div_ceil(1 << lacking);
        let mesh = ladder.mesh(&root, lacking)?;
        let flow = Arc::new(assemble(&root, &mesh, scope, Some(&horizon), None)?);
        let outputs = Outputs::read(&root, scope, &flow)?;
        let names = root.entries_of("actuators")?.into_iter().map(|own| own.0.to_owned());
        let channels: Vec<_> = names
            .zip(flow.actuator_controls())
            .map(|(name, controls)| Channel { name, controls })
            .collect();
        let before = control_before(&root, &channels)?;
        let control = course(&root, scope, Arc::clone(&flow), &horizon)?;
        let mut control = control.control_before(before.clone());
        let (mut has_objective, mut setup_solves) = (false, 0);
        if let Some(objective) = root.get("objective") {
            objective.allow(&[&GOAL_KEYS[..], &["sensors", "readings"]].concat())?;
            has_objective = objective.entries()?.iter().any(|(key, _)| *key != "control_weight");
            (control, setup_solves) = with_costs(control, &objective, scope, &channels)?;
        }
        let (names, sums): (Vec<_>, Vec<_>) =
            in_formulas(&root, scope, &outputs, &channels)?.into_iter().unzip();
        control = sums.into_iter().fold(control, FlowControl::output);
        let carried = outputs::Outputs {
            matrix: control.outputs().map_err(|fault| document.locate(fault))?,
            readings: (0..names.len()).map(Reading::One).collect(),
            names,
        };
        let problem = match above {
            Some((fine, state)) => control.prepare_like(fine, state),
            None => {
                events::stage("finding the initial flow");
                control.prepare()
            }
        };
        let problem = problem.map_err(|fault| document.locate(fault))?;
        let places = &|entry: &Entry| temperatures(&flow, entry);
        let first = carried.names.iter().filter(|name| outputs.names().contains(name)).count();
        let signals = Some(goals::Signals { first, time_step: horizon.end / horizon.steps as f64 });
        let goals = Goals { outputs: &carried, scope, local_name: "T", places, signals };
        let mut problem = goals.add(problem, &root)?;
        let has_force_field = channels.iter().any(Channel::is_field);
        if lacking < ladder.refinements && !has_force_field {
            let (levels, fine) = (Arc::clone(self), Arc::clone(&flow));
            problem = problem.coarse(move |state| {
                let level = levels.level(lacking + 1, Some((&fine, state)));
                level
                    .map(|own| own.problem)
                    .map_err(|fault| dynamics::Error::External(fault.into()))
            });
        }
        let frames = horizon::frames(&root.require("time")?)?;
        let looks_back = !carried.names.is_empty();
        let plant =
            Fluid { flow, outputs, frames, has_objective, has_force_field, before, looks_back };
        Ok(Level { problem, plant, channels, setup_solves })
    }
}

/// The `initial` of a rotation and of the heat's actuators. Walls and forces are idle before t = 0.
fn control_before(root: &Entry, channels: &[Channel]) -> Result<Vec<f64>, Error> {
    let mut before = vec![0.0; channels.last().map_or(0, |last| last.controls.end)];
    let shared = root.get("control").and_then(|own| own.get("initial"));
    let has_past =
        horizon::starts_steady(root) || root.require("time")?.number_or("spin_up", 0.0)? > 0.0;
    for (index, (_, own)) in root.entries_of("actuators")?.iter().enumerate() {
        let is_of_heat = is_of_heat(root, own);
        before[channels[index].controls.start] = match own.get("initial").or(shared.clone()) {
            _ if !is_of_heat && own.get("rotation").is_none() => 0.0,
            Some(list) if list.value.is_array() => {
                list.items(channels.len(), "one for each control")?[index].number()?
            }
            Some(entry) => entry.number()?,
            None if is_of_heat && has_past => {
                return Err(
                    own.error("the flow before t = 0 needs its value there; give it an `initial`")
                );
            }
            None => 0.0,
        };
    }
    Ok(before)
}

/// The outputs and the signals that the costs and the constraints name.
fn in_formulas(
    root: &Entry,
    scope: &Scope,
    outputs: &Outputs,
    channels: &[Channel],
) -> Result<Vec<(String, Sum)>, Error> {
    let signals = channels.iter().enumerate().filter(|own| !own.1.is_field());
    let signals =
        signals.map(|(index, own)| (own.name.clone(), vec![(1.0, Quantity::Signal(index))]));
    let all: Vec<_> = outputs.sums().chain(signals).collect();
    let names: Vec<String> = all.iter().map(|own| own.0.clone()).collect();
    let tables = root.entries_of("constraints")?.into_iter().map(|own| own.1);
    let mut is_used = vec![false; all.len()];
    let formulas = tables.chain(root.get("objective")).flat_map(|table| {
        let local = table.get("everywhere").map(|_| "T");
        goals::formulas(&table).into_iter().map(move |own| (own.1, local))
    });
    for (entry, local) in formulas {
        let last_names = local.into_iter().chain(["t"]).map(str::to_owned);
        let variables: Vec<String> = names.iter().cloned().chain(last_names).collect();
        let formula = scope.formula_in(&variables, &entry)?;
        for &index in formula.variables().iter().filter(|&&index| index < names.len()) {
            let everyone =
                names.iter().map(String::as_str).chain(scope.constants().map(|own| own.0));
            if everyone.filter(|&name| name == names[index]).count() > 1 {
                let fault =
                    "stands for more than one of the outputs, actuators and parameters; rename one";
                return Err(entry.error(format!("`{}` {fault}", names[index])));
            }
            is_used[index] = true;
        }
    }
    Ok(all.into_iter().zip(is_used).filter(|own| own.1).map(|own| own.0).collect())
}

/// Those at the nodes of the region, or else of the boundary, that `everywhere` names.
fn temperatures(flow: &Flow, entry: &Entry) -> Result<Rows, Error> {
    let fault = "this is for the temperature, and the flow has no `[heat]`; limit an output";
    let first = flow.temperatures().ok_or_else(|| entry.error(fault))?.start;
    let (mesh, name) = (flow.mesh(), entry.text()?);
    let part = if name == "*" { Ok(mesh.whole()) } else { mesh.region(name) };
    let part = part.or_else(|fault| mesh.boundary(name).map_err(|_| fault));
    let nodes = part.and_then(|part| Space::new(mesh, mesh.order())?.nodes_on(&part));
    let nodes = nodes.map_err(|fault| entry.error(fault))?;
    Ok(nodes.into_iter().map(|node| vec![(first + node, 1.0)]).collect())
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
