use std::sync::Arc;

use indexmap::IndexMap;
use romopt::optim::{
    Certification, GaussNewton, HistoryFit, Lbfgs, Loss, ProjectedNewton, RbTrustRegion, Report,
    Standing,
};
use romopt::rom::Parameters;
use serde_json::{Value, json};

use super::experiment::{Keys, measurements};
use super::{Diagnosis, FitCase, Prediction, Problem, Readings, check, prediction};
use crate::jobs::run::Job;
use crate::outcome::object;
use crate::output::Output;
use crate::{Case, Details, Error, Field, Run, RunOptions};

const METHODS: [&str; 4] = ["rb-trust-region", "gauss-newton", "projected-newton", "lbfgs"];

/// The details of a run. The fitted values, their errors and the state are in its report.
#[derive(Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The parameters as the case declares them.
    pub parameters: Parameters,
    /// The rows of a steady case's tables.
    pub readings: Readings,
    /// The solution, if the case has a mesh. In time, it is the first experiment's at the end. Of a
    /// flow, it is the field that [`Field::name`] names.
    pub temperature: Option<Field>,
    /// The residuals and the correlations.
    pub diagnosis: Diagnosis,
    /// What the fitted model gives for each experiment. An `affine` case has none.
    pub predictions: Vec<Prediction>,
    /// For `half_step` and `refined_mesh`, if the run was to [check](crate::RunOptions::check) them:
    /// an estimate of how far each parameter would move.
    pub checks: IndexMap<String, IndexMap<String, f64>>,
}

pub(super) fn run(
    model: &FitCase,
    case: &Case,
    options: &RunOptions,
    output: &Output,
) -> Result<Run, Error> {
    let kind: (_, &[_]) = match model.problem {
        Problem::Affine(_) => ("a case with parameters", &METHODS),
        Problem::Simulated(_) => (
            "a fit that is not one steady, affine experiment",
            &["rb-trust-region", "gauss-newton", "lbfgs"],
        ),
        Problem::Function(_) => ("a fit of a function", &["gauss-newton", "lbfgs"]),
        Problem::Chosen(_) => ("a cost of parameters", &["lbfgs"]),
    };
    let mut job = Job::new((case, options, output), kind, model.unknowns)?;
    if model.parameters.iter().all(|own| own.min == own.max) {
        tracing::warn!(
            "no parameter is free, so this only compares the model with its targets; write one as in `k = {{ start = 1 }}`"
        );
    }
    let tolerance = job.tolerance();
    let (gauss_newton, lbfgs) =
        (GaussNewton::default().tolerance(tolerance), Lbfgs::default().tolerance(tolerance));
    let mut reduced = RbTrustRegion::default().tolerance(tolerance);
    if options.tolerance.is_some() {
        reduced = reduced.statistical_tolerance(0.0);
    }
    let recorders = model.recorders(output)?;
    let spread = |problem: &HistoryFit| problem.clone().ranks(&output.ranks);
    let recorded =
        |problem| spread(problem).witnessed(recorders.iter().map(|own| Arc::clone(own) as _));
    let mut report = match (&model.problem, job.method) {
        (Problem::Chosen(problem), _) => job.drive(lbfgs, problem),
        (Problem::Function(problem), "lbfgs") => job.drive(lbfgs, problem),
        (Problem::Function(problem), _) => job.drive(gauss_newton, problem),
        (Problem::Simulated(problem), "lbfgs") => job.drive(lbfgs, &spread(problem)),
        (Problem::Simulated(problem), "gauss-newton") => {
            job.drive(gauss_newton, &recorded(problem))
        }
        (Problem::Simulated(problem), _) => job.drive(reduced, &recorded(problem)),
        (Problem::Affine(problem), "gauss-newton") => job.drive(gauss_newton, problem),
        (Problem::Affine(problem), "projected-newton") => {
            job.drive(ProjectedNewton::default().tolerance(tolerance), problem)
        }
        (Problem::Affine(problem), "lbfgs") => job.drive(lbfgs, problem),
        (Problem::Affine(problem), _) => job.drive(reduced, problem),
    }?;
    let state = matches!(model.problem, Problem::Affine(_)).then_some(&report.state[..]);
    let (predictions, has_simulated) = model.predict(
        (case, output),
        (&report.solution, state),
        report.uncertainty.as_ref(),
        &recorders,
    )?;
    report.solves.setup += usize::from(has_simulated && state.is_none());
    let measurements = match predictions.first() {
        Some(first) => {
            report.state.clone_from(&first.state);
            measurements(&model.experiments, &report.readings)
        }
        None => {
            prediction::write_state(&report.state, "", output)?;
            model.readings.beside(&report.readings)
        }
    };
    let (diagnosis, root) = (Diagnosis::new(measurements, &report), case.document.root());
    diagnosis.warn(&report, super::loss(&root)? != Loss::Squares);
    diagnosis.write(output)?;
    if let Certification::Uncertified(reason) = &report.certification {
        // A checkpoint of version 1 has kept no warning.
        tracing::warn!("going on without error bounds: {reason}");
    }
    let checks =
        if options.check { check::shifts(case, &report, &diagnosis)? } else { IndexMap::new() };
    let mut is_shared = report.estimates.iter().map(|own| !Keys::is_set(&root, &own.name));
    report.distances.retain(|_| is_shared.next().unwrap_or(false));
    report.estimates.retain(|own| !Keys::is_set(&root, &own.name));

    let mut keys = keys(&report);
    diagnosis.add_keys(&mut keys);
    prediction::add_keys(&mut keys, &predictions);
    keys["checks"] = json!(checks);
    let temperature = model.drawn(&report.solution, &report.state)?;
    let (parameters, readings) = (model.parameters.clone(), model.readings.clone());
    job.finish(
        report,
        Details::new(
            Fit { parameters, readings, temperature, diagnosis, predictions, checks },
            keys,
        ),
    )
}

fn keys(report: &Report) -> Value {
    let estimates = || report.estimates.iter();
    let marked = |wanted: &[Standing]| -> Value {
        estimates()
            .filter(|estimate| wanted.contains(&estimate.standing))
            .map(|e| &*e.name)
            .collect()
    };
    let (certified, note) = match &report.certification {
        Certification::Certified(bound) => (true, Some(format!("coercivity by {bound}"))),
        Certification::Uncertified(reason) => (false, Some(reason.clone())),
        _ => (false, None),
    };
    json!({
        "parameters": object(estimates().map(|estimate| (&estimate.name, estimate.value))),
        "standard_errors": object(estimates().map(|estimate| (&estimate.name, estimate.standard_error))),
        "estimated_distances": object(estimates().map(|estimate| &estimate.name).zip(report.distances.iter().copied())),
        "initial_objective_is_estimate": report.starts_from_estimate(),
        "on_bound": marked(&[Standing::AtMin, Standing::AtMax]),
        "undetermined": marked(&[Standing::Undetermined]),
        "sensors": report.readings,
        "certified": certified,
        "certification": note,
    })
}
