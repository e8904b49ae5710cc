//! A flow whose parameters are fitted to readings, or chosen for a cost.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use romopt::dynamics::{self, Reading};
use romopt::fem::Mesh;
use romopt::flow::{self, Flow, Quantity, Snapshot};
use romopt::problems::{self, FlowControl, FlowState, FormulaCost, HistoryCost, ParametricFlow};
use romopt::rom::Parameters;

use super::sensors::Reader;
use super::{Outputs, assemble, control_entry, course, fields, outputs, steady};
use crate::fit::experiment::{Experiment, Keys, LOG_KEYS};
use crate::fit::fields::{Fields, Instant};
use crate::fit::{self, FitCase, Problem, Readings};
use crate::in_time::{self, Horizon, horizon};
use crate::reading::{Document, Entry, Files, Scope};
use crate::{Error, Field};

/// Whether a case is of this sort, and not a control or a plain simulation.
pub(super) fn are_sought(root: &Entry, scope: &Scope) -> bool {
    let has_no_control = root.get("time").is_none()
        || scope.has_free_parameters() && root.get("actuators").is_none();
    has_readings(root) || root.get("objective").is_some() && has_no_control
}

fn has_readings(root: &Entry) -> bool {
    root.get("experiment").is_some()
        || root
            .get("objective")
            .is_some_and(|own| LOG_KEYS.iter().any(|key| own.get(key).is_some()))
}

fn mentions(value: &toml::Value, name: &str) -> bool {
    match value {
        toml::Value::String(text) => {
            text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
        }
        toml::Value::Array(items) => items.iter().any(|own| mentions(own, name)),
        toml::Value::Table(table) => table.values().any(|own| mentions(own, name)),
        _ => false,
    }
}

/// All that makes the flow again at other values.
struct Recipe {
    document: Document,
    scope: Scope,
    mesh: Mesh,
    horizon: Option<Horizon>,
    first: Arc<Flow>,
    pressures: Vec<Quantity>,
}

impl Recipe {
    fn at(&self, values: &[f64]) -> Result<FlowControl, Error> {
        let (root, scope) = (self.document.root(), self.scope.at(values));
        let flow = assemble(&root, &self.mesh, &scope, self.horizon.as_ref(), Some(&self.first))?;
        let control = match (&self.horizon, steady::method(&root)?.0) {
            (Some(horizon), _) => course(&root, &scope, flow.into(), horizon)?,
            (None, "stokes") => FlowControl::steady(flow.into()).initial(FlowState::Stokes),
            (None, _) => FlowControl::steady(flow.into()),
        };
        let declared = outputs::declared(&root, &scope)?.into_iter().map(|own| own.sum);
        let pressures = self.pressures.iter().map(|own| vec![(1.0, own.clone())]);
        Ok(declared.chain(pressures).fold(control, FlowControl::output))
    }

    fn flow_of(self: &Arc<Self>, keys: &Keys) -> Result<ParametricFlow, Error> {
        let parameters = Scope::with_parameters(&self.document, &keys.settings()?)?.1;
        let recipe = Arc::clone(self);
        let make = move |values: &[f64]| {
            let passed_on = |fault: Error| dynamics::Error::External(fault.into());
            recipe.at(values).map_err(|fault| problems::Error::from(passed_on(fault)))
        };
        ParametricFlow::new(parameters, make).map_err(|fault| self.document.locate(fault))
    }
}

pub(super) fn read(
    document: &Document,
    files: &mut Files,
    (mesh, horizon): (Mesh, Option<Horizon>),
    (scope, parameters): (&Scope, Parameters),
) -> Result<FitCase, Error> {
    let root = document.root();
    if let Some(entry) = control_entry(&root) {
        return Err(entry.error("this is for a control, and readings or free parameters leave none to seek; write a known signal as a formula in t, and a limit as a parameter's `min` and `max` or a term of the cost"));
    }
    let is_named = |name: &str| {
        let tables = root.value.as_table().into_iter().flatten();
        tables.filter(|own| own.0 != "parameters").any(|own| mentions(own.1, name))
    };
    // Its differences would be round-off, which a fit would take for information.
    if let Some(idle) = parameters.iter().find(|own| own.min < own.max && !is_named(&own.name)) {
        return Err(root.error_below(
            &["parameters", &idle.name],
            "no formula uses it; remove it, or give it one value",
        ));
    }
    let mut formulas =
        ["cost", "integral", "final"].iter().filter_map(|key| root.get("objective")?.get(key));
    if let Some(entry) = formulas.next().filter(|_| has_readings(&root)) {
        return Err(entry.error(
            "a case has a cost or readings; keep one. A fit takes a `penalty` on its parameters",
        ));
    }
    let is_steady = horizon.is_none();
    let shared: &[&str] = if is_steady { &["sensors", "readings", "sigma"] } else { &LOG_KEYS };
    let own: &[&str] = match (has_readings(&root), is_steady) {
        (true, _) => &["loss", "penalty"],
        (false, true) => &["cost"],
        (false, false) => &["integral", "final"],
    };
    root.get("objective").iter().try_for_each(|table| table.allow(&[own, shared].concat()))?;
    let at_start = scope.at(&parameters.start());
    let first = Arc::new(assemble(&root, &mesh, &at_start, horizon.as_ref(), None)?);
    // This finds an output's faults at its key.
    let mut names = Outputs::read(&root, &at_start, &first)?.names();
    names.truncate(root.entries_of("outputs")?.len());

    let all_keys = Keys::all(&root, shared)?;
    let mut reader = Reader { flow: &first, outputs: &names, pressures: Vec::new() };
    let sensors = all_keys.iter().map(|keys| reader.read(keys, files, is_steady));
    let sensors: Vec<_> = sensors.collect::<Result<_, _>>()?;
    let recipe = Arc::new(Recipe {
        document: document.clone(),
        scope: scope.clone(),
        mesh,
        horizon,
        first: Arc::clone(&first),
        pressures: reader.pressures.clone(),
    });
    let mut flows = Vec::new();
    let mut experiments = Vec::new();
    let mut readings = Readings::default();
    for (keys, (mut sensors, rows)) in all_keys.iter().zip(sensors) {
        let flow = recipe.flow_of(keys)?;
        sensors.probes = reader.widened(&sensors.probes)?;
        experiments.push(match is_steady {
            true => Experiment::at_rest(flow.history(), sensors, rows.values.clone()),
            false => Experiment::logged(keys, files, flow.history(), sensors)?,
        });
        readings.extend(rows);
        flows.push(flow);
    }
    let outputs = in_time::outputs::Outputs {
        matrix: reader.picking(&(0..names.len()).collect::<Vec<_>>())?,
        readings: (0..names.len()).map(Reading::One).collect(),
        names,
    };
    let problem = match has_readings(&root) {
        true => Problem::Simulated(fit::misfit(&root, &parameters, &experiments)?),
        false => Problem::Chosen(cost(&root, (scope, &parameters), &flows[0], &outputs)?),
    };
    Ok(FitCase {
        readings,
        outputs: Some(outputs),
        fields: Some(Box::new(Flows { flows, is_steady, path: document.path.clone() })),
        frames: root.get("time").map(|time| horizon::frames(&time)).transpose()?,
        ..FitCase::new(problem, parameters, experiments, first.size())
    })
}

fn cost(
    root: &Entry,
    (scope, parameters): (&Scope, &Parameters),
    flow: &ParametricFlow,
    outputs: &in_time::outputs::Outputs,
) -> Result<HistoryCost, Error> {
    if let Some(name) =
        outputs.names.iter().find(|name| parameters.names().contains(&name.as_str()))
    {
        return Err(
            root.error_below(&["outputs", name], "a parameter has this name too; rename one")
        );
    }
    let objective = root.require("objective")?;
    let formulas = objective.entries()?;
    if formulas.is_empty() {
        return Err(objective.error("there is nothing to minimize; give a formula, or readings"));
    }
    let mut problem = HistoryCost::new(flow.history(), parameters.clone(), outputs.matrix.clone());
    for (key, entry) in formulas {
        let formula = scope.formula_with_parameters(&outputs.names, &entry)?;
        problem = problem.cost(match key {
            "integral" => FormulaCost::integral(formula),
            _ => FormulaCost::at_end(formula),
        });
    }
    Ok(problem)
}

/// That of each experiment.
struct Flows {
    flows: Vec<ParametricFlow>,
    is_steady: bool,
    path: PathBuf,
}

impl Flows {
    fn show<T>(
        &self,
        at: Instant,
        take: impl FnOnce(&Flow, &Snapshot) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let flow = self.flows[at.experiment].flow(at.parameters);
        let flow = flow.map_err(|fault| Error::about(&self.path, fault))?;
        let state = &at.state[..flow.size()];
        let snapshot = match self.is_steady {
            true => flow.steady_snapshot(state),
            false => flow.snapshot(at.time, state, &[], &[]),
        };
        take(&flow, &snapshot.map_err(|fault| self.error(fault))?)
    }

    fn error(&self, fault: flow::Error) -> Error {
        Error::about(&self.path, fault)
    }
}

impl Fields for Flows {
    fn series(&self) -> &'static str {
        "flow"
    }

    fn write(&self, path: &Path, at: Instant) -> Result<(), Error> {
        self.show(at, |flow, snapshot| fields::write(path, flow, snapshot, None))
    }

    fn drawn(&self, at: Instant) -> Result<Field, Error> {
        self.show(at, |flow, own| fields::drawn(flow, own).map_err(|fault| self.error(fault)))
    }
}
