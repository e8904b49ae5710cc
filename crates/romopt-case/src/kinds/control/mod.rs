//! Cases with `problem = "control"`: a user's matrices, in time.

mod examples;
mod fit;
mod linear;
mod stepped;
mod terms;

use std::sync::Arc;

use romopt::dynamics::{
    ControlProblem, Integrator, MatrixSystem, Reading, Series, Stepper, Tracking,
};
use romopt::linalg::{SparseMatrix, sparse_from_triplets};
use romopt::rom::{AffineDynamicsBuilder, Parameters};

use super::Kind;
use crate::case::Model;
use crate::fit::experiment::Keys;
use crate::fit::{FitCase, InputCase, Problem};
use crate::in_time::goals::{self, Goals};
use crate::in_time::outputs::Outputs;
use crate::in_time::{Channel, ControlCase, Horizon, Observation, Plant, Sample};
use crate::reading::{Document, Entry, Files, Scope};
use crate::{Case, Error};
use linear::Linear;
use terms::Terms;

pub(super) const KIND: Kind = Kind::new("control", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] = &[
    "problem",
    "method",
    "parameters",
    "tables",
    "system",
    "time",
    "control",
    "objective",
    "constraints",
    "experiment",
];

/// Those of the `[objective]` of a control.
const GOAL_KEYS: [&str; 6] =
    ["target", "weight", "terminal_weight", "control_weight", "integral", "final"];

pub(super) const MATRICES: [&str; 5] = ["mass", "linear", "quadratic", "input", "output"];

/// The system of a `[system]` table that has no parameters, and may have cubic and bilinear terms.
pub(super) fn matrices(system: &Entry, files: &mut Files) -> Result<MatrixSystem, Error> {
    let terms = Terms::read(system, files, &Parameters::default())?;
    let mut builder = terms.with_output(&[]).map_err(|fault| system.error(fault))?;
    if let Some(entry) = system.get("cubic") {
        builder = builder.cubic(files.tensor(&entry, [terms.size; 4])?);
    }
    if let Some(entry) = system.get("bilinear") {
        system.require("input")?;
        builder = builder.bilinear(files.tensor(&entry, [terms.size, terms.size, terms.inputs()])?);
    }
    builder.build().map_err(|fault| system.error(fault))
}

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, (scope, parameters)) = (document.root(), Scope::with_parameters(document, &[])?);
    let system = root.require("system")?;
    let horizon = root.get("time").map(|time| Horizon::read(&time, &[])).transpose()?;
    if system.get("step").is_some() {
        let scope = scope.with_tables(&root, files)?;
        return Ok(Box::new(stepped::read(document, files, &scope)?));
    }
    system.allow(&[&MATRICES[..], &["initial"]].concat())?;
    let (terms, scope) =
        (Arc::new(Terms::read(&system, files, &parameters)?), scope.with_tables(&root, files)?);
    let Some(horizon) = horizon else {
        return Ok(Box::new(Linear { terms, parameters, time: None }));
    };
    let objective = root.get("objective");
    if root.get("experiment").is_none()
        && objective.as_ref().is_none_or(|own| own.get("readings").is_none())
    {
        objective
            .iter()
            .try_for_each(|own| own.allow(&[&GOAL_KEYS[..], &["readings"]].concat()))?;
        let is_tracking = objective.as_ref().is_some_and(is_tracking);
        let steps = Steps::of_terms(document, &horizon, &terms, &parameters)?;
        return Ok(Box::new(control(document, files, (&scope, &horizon), steps, is_tracking)?));
    }
    let all_keys = Keys::all(&root, &fit::KEYS)?;
    let finds_inputs = !scope.has_free_parameters()
        && terms.inputs() > 0
        && all_keys.len() == 1
        && all_keys[0].get("input").is_none();
    let more: &[&str] = if finds_inputs { &["smoothing"] } else { &["loss", "penalty"] };
    objective.iter().try_for_each(|own| own.allow(&[&fit::KEYS[..], more].concat()))?;
    let experiment = |keys: &Keys| fit::experiment(document, keys, files, &terms, &horizon);
    let mut experiments: Vec<_> = all_keys.iter().map(experiment).collect::<Result<_, _>>()?;
    if finds_inputs {
        let parameters = Scope::with_parameters(document, &all_keys[0].settings()?)?.1;
        let steps = Steps::of_terms(document, &horizon, &terms, &parameters)?;
        let control = control(document, files, (&scope, &horizon), steps, false)?;
        return Ok(Box::new(InputCase::new(
            document,
            control,
            experiments.remove(0),
            parameters.start(),
        )?));
    } else if let Some(entry) = root.get("constraints") {
        return Err(
            entry.error("this is for a control, and a fit of parameters seeks none; remove it")
        );
    }
    root.get("control").iter().try_for_each(|own| own.allow(&["start"]))?;
    let problem = Problem::Simulated(crate::fit::misfit(&root, &parameters, &experiments)?);
    Ok(Box::new(FitCase::new(problem, parameters, experiments, terms.size)))
}

/// Formulas replace the tracking of the default target, zero.
fn is_tracking(objective: &Entry) -> bool {
    goals::formulas(objective).is_empty()
        || ["target", "weight", "terminal_weight"].iter().any(|key| objective.get(key).is_some())
}

/// What a control drives.
struct Steps {
    stepper: Arc<dyn Stepper>,
    initial: Vec<f64>,
    output: Option<SparseMatrix>,
    /// Its matrices, if it has them.
    linear: Option<Linear>,
}

impl Steps {
    fn of_terms(
        document: &Document,
        horizon: &Horizon,
        terms: &Arc<Terms>,
        parameters: &Parameters,
    ) -> Result<Self, Error> {
        let (system, values) = (document.root().require("system")?, parameters.start());
        let dynamics = terms.system(&values).map_err(|fault| system.error(fault))?;
        let scheme = horizon.scheme.unwrap_or_default();
        let stepper = Integrator::new(Arc::new(dynamics), scheme, horizon.step());
        let time = Some((horizon.end, horizon.steps, scheme));
        Ok(Self {
            stepper: Arc::new(stepper.map_err(|fault| Error::in_time(&document.path, fault))?),
            initial: terms.initial(&values),
            output: terms.output(&values).map_err(|fault| system.error(fault))?,
            linear: Some(Linear { terms: Arc::clone(terms), parameters: parameters.clone(), time }),
        })
    }
}

fn control(
    document: &Document,
    files: &mut Files,
    (scope, horizon): (&Scope, &Horizon),
    Steps { stepper, initial, output, linear }: Steps,
    is_tracking: bool,
) -> Result<ControlCase, Error> {
    let (root, size, inputs) = (document.root(), stepper.size(), stepper.controls());
    let system = root.require("system")?;
    let channel = |j| Channel { name: format!("u{}", j + 1), controls: j..j + 1 };
    let channels: Vec<_> = (0..inputs).map(channel).collect();
    let identity = || sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)));
    let output = output.map_or_else(identity, Ok).map_err(|fault| system.error(fault))?;
    let names: Vec<String> = (1..=output.nrows()).map(|i| format!("y{i}")).collect();

    let (mut cost, mut target) = (None, None);
    if let Some(objective) = root.get("objective").filter(|_| is_tracking) {
        let series = read_target(&objective, files, horizon, &names)?;
        let weight = |key, default| objective.get(key).map_or(Ok(default), |entry| entry.weight());
        let tracking = Tracking::default()
            .weight(weight("weight", 1.0)?)
            .terminal_weight(weight("terminal_weight", 0.0)?);
        target = Some(series.clone());
        cost = Some(tracking.output(output.clone()).target(move |time| series.at(time)));
    }
    let failure = |fault| Error::in_time(&document.path, fault);
    let problem = ControlProblem::builder(stepper, initial, horizon.steps);
    let has_objective = root.get("objective").is_some();
    let problem = cost.into_iter().fold(problem, |problem, cost| problem.cost(cost));
    let outputs =
        Outputs { readings: (0..names.len()).map(Reading::One).collect(), matrix: output, names };
    let places = &|entry: &Entry| match entry.text()? {
        "*" => Ok(outputs.rows()),
        _ => Err(entry.error("a system has no regions; give \"*\", with `y` for each output")),
    };
    let goals = Goals { outputs: &outputs, scope, local_name: "y", places, signals: None };
    let problem = goals.add(problem, &root)?;
    let problem =
        horizon.complete(problem, (&root, files), &channels, &[])?.build().map_err(failure)?;
    let plant = Box::new(System { outputs, target, linear });
    Ok(ControlCase { problem, channels, has_objective, plant, setup_solves: 0, has_adjoint: true })
}

struct System {
    outputs: Outputs,
    target: Option<Series>,
    linear: Option<Linear>,
}

impl Plant for System {
    fn output_names(&self) -> Vec<String> {
        self.outputs.names.clone()
    }

    fn observe(
        &self,
        at: &Sample,
    ) -> Result<Observation, Box<dyn std::error::Error + Send + Sync>> {
        Ok(at.read(&self.outputs, || None)?)
    }

    fn linear_system(&self, case: &Case) -> Result<AffineDynamicsBuilder, Error> {
        self.linear
            .as_ref()
            .ok_or_else(|| {
                case.error(
                    "a `step` has no matrices to reduce; give `linear`, `input` and `output`",
                )
            })?
            .system(case)
    }

    fn target(&self) -> Option<&Series> {
        self.target.as_ref()
    }
}

fn read_target(
    objective: &Entry,
    files: &mut Files,
    horizon: &Horizon,
    names: &[String],
) -> Result<Series, Error> {
    let values = match objective.get("target") {
        Some(entry) if entry.value.is_str() => {
            return horizon.target(
                &entry,
                files,
                &names.iter().map(String::as_str).collect::<Vec<_>>(),
            );
        }
        Some(entry) if entry.value.is_array() => entry
            .items(names.len(), "one for each output")?
            .iter()
            .map(Entry::number)
            .collect::<Result<_, _>>()?,
        _ => vec![objective.number_or("target", 0.0)?; names.len()],
    };
    Series::constant(&values).map_err(|fault| objective.error(fault))
}
