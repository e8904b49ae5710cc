//! Cases with `problem = "affine"`: the matrices of another finite element code.

mod examples;

use std::sync::Arc;

use romopt::expr::Formula;
use romopt::linalg::{Direct, LinearSolver, SparseMatrix, sparse_from_triplets};
use romopt::rom::{AffineProblem, AffineSystem, Cost, Definiteness, Parameters, SparseSystem};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::fit::{self, FitCase, Problem, Readings};
use crate::lent::Code;
use crate::reading::{Document, Entry, Files, domain};

pub(super) const KIND: Kind = Kind::new("affine", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] =
    &["problem", "method", "solver", "parameters", "operator", "load", "objective"];

/// About how many right-hand sides a matrix gets in a fit.
const SOLVES: usize = 8;

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, parameters) = (document.root(), fit::parameters(document)?);
    let formula = |term: &Entry, key: &str| -> Result<Option<Formula>, Error> {
        let Some(entry) = term.get(key) else { return Ok(None) };
        let formula = entry.formula()?;
        parameters.parse(formula.clone()).map_err(|fault| entry.error(fault))?;
        Ok(Some(formula))
    };
    let coefficient =
        |term: &Entry| formula(term, "coefficient").map(|given| given.unwrap_or(1.0.into()));
    let mut builder = SparseSystem::builder(parameters.clone()).solver(solver(&root, files)?);
    let mut size = None;
    for term in root.list("operator") {
        term.allow(&["matrix", "coefficient", "semidefinite"])?;
        let matrix = files.square(&term.require("matrix")?, size)?;
        size = Some(matrix.nrows());
        builder = match is_promised_semidefinite(&term, &matrix)? {
            true => builder.semidefinite_operator(coefficient(&term)?, matrix),
            false => builder.operator(coefficient(&term)?, matrix),
        };
    }
    let size =
        size.ok_or_else(|| root.error("there is no `[[operator]]`; add one for each matrix"))?;
    if root.list("load").is_empty() {
        return Err(root.error("there is no `[[load]]`, so the solution is zero; add one"));
    }
    for term in root.list("load") {
        term.allow(&["vector", "coefficient"])?;
        builder = builder.load(coefficient(&term)?, files.vector(&term.require("vector")?, size)?);
    }
    let (mut cost, mut readings) = (Cost::default(), Readings::default());
    if let Some(objective) = root.get("objective") {
        objective.allow(&["observation", "data", "sigma", "mean", "field", "penalty"])?;
        if objective
            .get("observation")
            .or(objective.get("data"))
            .or(objective.get("sigma"))
            .is_some()
        {
            readings = Readings::of_data(&root, files)?;
            let shape = (readings.values.len(), size);
            cost = cost.sensors(
                observation(&objective.require("observation")?, files, shape)?,
                readings.measurements(),
            );
        }
        cost = with_targets(cost, &objective, files, size)?;
        cost = formula(&objective, "penalty")?.into_iter().fold(cost, Cost::penalty);
    }
    let problem = builder.build().and_then(|system| AffineProblem::new(system, cost));
    let problem = problem.map_err(|error| document.locate(error))?;
    Ok(Box::new(FitCase {
        readings,
        ..FitCase::new(Problem::Affine(problem), parameters, Vec::new(), size)
    }))
}

/// A proof would cost the factorization that the promise is to spare, so only a plain mistake is refused.
fn is_promised_semidefinite(term: &Entry, matrix: &SparseMatrix) -> Result<bool, Error> {
    let Some(entry) = term.get("semidefinite") else { return Ok(false) };
    let diagonal: Vec<f64> =
        (0..matrix.nrows()).map(|i| matrix.get(i, i).copied().unwrap_or(0.0)).collect();
    let round_off = 1e-12 * diagonal.iter().fold(0.0, |largest, own| own.abs().max(largest));
    match diagonal.iter().position(|&own| own < -round_off) {
        Some(row) if entry.flag()? => Err(entry.error(format!(
            "the matrix is not, since its diagonal is negative in row {}; leave this out",
            row + 1
        ))),
        _ => entry.flag(),
    }
}

fn solver(root: &Entry, files: &Files) -> Result<Arc<dyn LinearSolver>, Error> {
    match root.get("solver") {
        None => Ok(Arc::new(domain::automatic_solver(Direct::default(), SOLVES))),
        Some(entry) => files.code(&entry, |code| match code {
            Code::Solver(own) => Some(own.clone()),
            _ => None,
        }),
    }
}

fn observation(
    entry: &Entry,
    files: &mut Files,
    shape: (usize, usize),
) -> Result<SparseMatrix, Error> {
    let matrix = files.matrix(entry)?;
    let (rows, columns) = (matrix.nrows(), matrix.ncols());
    if shape.0 == 1 && (rows, columns) == (shape.1, 1) {
        // A one-dimensional array reads as a column.
        let entries =
            files.vector(entry, shape.1)?.into_iter().enumerate().map(|(j, value)| (0, j, value));
        return sparse_from_triplets(1, shape.1, entries).map_err(|fault| entry.error(fault));
    }
    if (rows, columns) != shape {
        return Err(entry.error(format!(
            "{} is {rows} by {columns}; it needs a row for each of the {} data and a column for each of the {} unknowns",
            entry.text()?, shape.0, shape.1
        )));
    }
    Ok(matrix.to_sparse()?)
}

fn with_targets(
    mut cost: Cost,
    objective: &Entry,
    files: &mut Files,
    size: usize,
) -> Result<Cost, Error> {
    let weight = |term: &Entry| term.get("weight").map_or(Ok(1.0), |entry| entry.weight());
    for mean in objective.list("mean") {
        mean.allow(&["vector", "target", "weight"])?;
        let functional = files.vector(&mean.require("vector")?, size)?;
        cost = cost.output(functional, mean.require("target")?.number()?, weight(&mean)?);
    }
    for field in objective.list("field") {
        field.allow(&["matrix", "target", "file", "weight"])?;
        let target = match (field.get("target"), field.get("file")) {
            (Some(target), None) => vec![target.number()?; size],
            (None, Some(file)) => files.vector(&file, size)?,
            _ => return Err(field.error("give either `target`, a number, or `file`")),
        };
        let weight = weight(&field)?;
        let matrix = match field.get("matrix") {
            Some(entry) => semidefinite_part(&entry, files.square(&entry, Some(size))?, weight)?,
            None => sparse_from_triplets(size, size, (0..size).map(|i| (i, i, weight)))
                .map_err(|e| field.error(e))?,
        };
        cost = cost.field(matrix, target);
    }
    Ok(cost)
}

/// `weight` times the symmetric part of a matrix, which is all that a quadratic form sees.
fn semidefinite_part(
    entry: &Entry,
    matrix: SparseMatrix,
    weight: f64,
) -> Result<SparseMatrix, Error> {
    let halves =
        matrix.triplet_iter().map(|entry| (entry.row, entry.col, 0.5 * weight * entry.val));
    let both = halves.flat_map(|(i, j, half)| [(i, j, half), (j, i, half)]);
    let part =
        sparse_from_triplets(matrix.nrows(), matrix.ncols(), both).map_err(|e| entry.error(e))?;
    let alone = SparseSystem::builder(Parameters::default()).operator(1.0, part.clone()).build();
    match alone.map_err(|fault| entry.error(fault))?.definiteness(0) {
        Definiteness::Unknown => {
            Err(entry.error("is not positive semidefinite; give a mass or stiffness matrix"))
        }
        _ => Ok(part),
    }
}
