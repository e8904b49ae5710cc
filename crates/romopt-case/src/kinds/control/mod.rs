//! Cases with `problem = "control"`: a user's matrices, in time.

mod examples;

use std::sync::Arc;

use romopt::dynamics::{
    ControlProblem, Dynamics, Integrator, MatrixSystem, Reading, Series, Tracking,
};
use romopt::io;
use romopt::linalg::{SparseMatrix, sparse_from_triplets};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::in_time::goals::{self, Goals};
use crate::in_time::outputs::Outputs;
use crate::in_time::{Channel, ControlCase, Horizon, Observation, Plant, Sample};
use crate::reading::{Document, Entry, Files, Scope};

pub(super) const KIND: Kind = Kind::new("control", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] =
    &["problem", "method", "system", "time", "control", "objective", "constraints"];

pub(super) const MATRICES: [&str; 5] = ["mass", "linear", "quadratic", "input", "output"];

/// The system of a `[system]` table, and its `output` if it has one.
pub(super) fn matrices(
    system: &Entry,
    files: &mut Files,
) -> Result<(MatrixSystem, Option<SparseMatrix>), Error> {
    let linear = files.square(&system.require("linear")?, None)?;
    let (size, mut builder) = (linear.nrows(), MatrixSystem::builder(linear));
    if let Some(entry) = system.get("mass") {
        builder = builder.mass(files.square(&entry, Some(size))?);
    }
    if let Some(entry) = system.get("quadratic") {
        let input = files.open(&entry)?;
        builder = builder.quadratic(io::parse_tensor(&input.read_bytes()?, &input.path, size)?);
    }
    if let Some(entry) = system.get("input") {
        builder = builder.input(with_side(&entry, files, size, "row")?);
    }
    let output =
        system.get("output").map(|entry| with_side(&entry, files, size, "column")).transpose()?;
    builder = output.iter().fold(builder, |builder, output| builder.output(output.clone()));
    Ok((builder.build().map_err(|fault| system.error(fault))?, output))
}

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    let (system, horizon) = (root.require("system")?, Horizon::read(&root.require("time")?, &[])?);
    system.allow(&[&MATRICES[..], &["initial"]].concat())?;
    let (dynamics, output) = matrices(&system, files)?;
    let (size, inputs) = (dynamics.mass().nrows(), dynamics.input().ncols());
    let channel = |j| Channel { name: format!("u{}", j + 1), controls: j..j + 1 };
    let channels: Vec<_> = (0..inputs).map(channel).collect();
    let identity = || sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)));
    let output = output.map_or_else(identity, Ok).map_err(|fault| system.error(fault))?;
    let initial =
        system.get("initial").map_or(Ok(vec![0.0; size]), |entry| files.vector(&entry, size))?;
    let names: Vec<String> = (1..=output.nrows()).map(|i| format!("y{i}")).collect();

    let (mut cost, mut target) = (None, None);
    if let Some(objective) = root.get("objective") {
        objective.allow(&[
            "target",
            "weight",
            "terminal_weight",
            "control_weight",
            "integral",
            "final",
        ])?;
    }
    // Formulas replace the tracking of the default target, zero.
    let is_tracking = |objective: &Entry| {
        goals::formulas(objective).is_empty()
            || ["target", "weight", "terminal_weight"]
                .iter()
                .any(|key| objective.get(key).is_some())
    };
    if let Some(objective) = root.get("objective").filter(is_tracking) {
        let series = read_target(&objective, files, &horizon, &names)?;
        let weight = |key, default| objective.get(key).map_or(Ok(default), |entry| entry.weight());
        let tracking = Tracking::default()
            .weight(weight("weight", 1.0)?)
            .terminal_weight(weight("terminal_weight", 0.0)?);
        target = Some(series.clone());
        cost = Some(tracking.output(output.clone()).target(move |time| series.at(time)));
    }
    let failure = |fault| Error::in_time(&document.path, fault);
    let stepper =
        Integrator::new(Arc::new(dynamics), horizon.scheme.unwrap_or_default(), horizon.step());
    let problem =
        ControlProblem::builder(Arc::new(stepper.map_err(failure)?), initial, horizon.steps);
    let has_objective = root.get("objective").is_some();
    let problem = cost.into_iter().fold(problem, |problem, cost| problem.cost(cost));
    let outputs =
        Outputs { readings: (0..names.len()).map(Reading::One).collect(), matrix: output, names };
    let places = &|entry: &Entry| match entry.text()? {
        "*" => Ok(outputs.rows()),
        _ => Err(entry.error("a system has no regions; give \"*\", with `y` for each output")),
    };
    let goals = Goals { outputs: &outputs, scope: &Scope::read(&root)?, local_name: "y", places };
    let problem = goals.add(problem, &root)?;
    let problem =
        horizon.complete(problem, (&root, files), &channels, &[])?.build().map_err(failure)?;
    let plant = Box::new(System { outputs, target });
    Ok(Box::new(ControlCase { problem, channels, has_objective, plant, setup_solves: 0 }))
}

struct System {
    outputs: Outputs,
    target: Option<Series>,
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

    fn target(&self) -> Option<&Series> {
        self.target.as_ref()
    }
}

/// A matrix with a row, or a column, for each unknown. A single vector may lie either way.
fn with_side(
    entry: &Entry,
    files: &mut Files,
    size: usize,
    side: &str,
) -> Result<SparseMatrix, Error> {
    let matrix = files.matrix(entry)?;
    let (rows, columns) = (matrix.nrows(), matrix.ncols());
    match if side == "row" { (rows, columns) } else { (columns, rows) } {
        (own, 1..) if own == size => Ok(matrix.to_sparse()?),
        (1, other) if other == size => matrix.to_sparse()?.transpose().to_col_major().map_err(|e| entry.error(e)),
        _ => Err(entry.error(format!(
            "{} is {rows} by {columns}; it needs a {side} for each of the {size} unknowns of `linear`",
            entry.text()?
        ))),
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
