use romopt::optim::{
    Certification, GaussNewton, Lbfgs, ProjectedNewton, RbTrustRegion, Report, Standing, Status,
};
use romopt::rom::Parameters;
use serde_json::{Value, json};

use super::{FitCase, Readings};
use crate::jobs::run::Job;
use crate::numbers::rounded;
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
    /// What was measured.
    pub readings: Readings,
    /// The solution, if the case has a mesh.
    pub temperature: Option<Field>,
}

pub(super) fn run(
    model: &FitCase,
    case: &Case,
    options: &RunOptions,
    output: &Output,
) -> Result<Run, Error> {
    let FitCase { problem, mesh, readings } = model;
    let mut job =
        Job::new((case, options, output), ("a case with parameters", &METHODS), problem.size())?;
    let tolerance = job.tolerance();
    let report = match job.method {
        "gauss-newton" => job.drive(GaussNewton::default().tolerance(tolerance), problem),
        "projected-newton" => job.drive(ProjectedNewton::default().tolerance(tolerance), problem),
        "lbfgs" => job.drive(Lbfgs::default().tolerance(tolerance), problem),
        _ => job.drive(RbTrustRegion::default().tolerance(tolerance), problem),
    }?;
    model.write_state(&report.state, output)?;
    warn_of_misfit(readings, &report);
    if let Certification::Uncertified(reason) = &report.certification {
        // A checkpoint of version 1 has kept no warning.
        tracing::warn!("going on without error bounds: {reason}");
    }
    let temperature =
        mesh.clone().map(|mesh| Field { name: "temperature", mesh, values: report.state.clone() });
    let fit =
        Fit { parameters: problem.parameters().clone(), readings: readings.clone(), temperature };
    let details = Details::new(fit, keys(&report));
    job.finish(report, details)
}

/// Warns if the readings scatter about the fit far more than their sigmas say.
fn warn_of_misfit(readings: &Readings, report: &Report) {
    let Some(sigmas) = &readings.sigmas else { return };
    let rows = readings.values.iter().zip(&report.readings).zip(sigmas);
    let squares: Vec<f64> = rows
        .filter_map(|((value, fitted), sigma)| Some(((fitted - (*value)?) / sigma).powi(2)))
        .collect();
    let fitted =
        report.estimates.iter().filter(|estimate| estimate.standing == Standing::Free).count();
    let spare = squares.len().saturating_sub(fitted).max(1) as f64;
    let ratio = squares.iter().sum::<f64>() / spare;
    // Five standard deviations of a chi-squared variable.
    if report.status == Status::Converged && ratio > 1.0 + 5.0 * (2.0 / spare).sqrt() {
        tracing::warn!(
            "the readings miss the fit by {} times their sigmas, so the standard errors are too small; check the model and the sigmas",
            rounded(ratio.sqrt(), 2)
        );
    }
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
        "on_bound": marked(&[Standing::AtMin, Standing::AtMax]),
        "undetermined": marked(&[Standing::Undetermined]),
        "sensors": report.readings,
        "certified": certified,
        "certification": note,
    })
}
