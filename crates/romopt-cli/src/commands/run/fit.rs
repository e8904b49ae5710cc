use romopt::optim::{
    Certification, GaussNewton, Lbfgs, ProjectedNewton, RbTrustRegion, Report, Standing, Status,
};
use serde_json::Value;

use super::driver::{Job, to_json};
use crate::args::Method;
use crate::case::FitCase;
use crate::error::Error;
use crate::output::{Answer, Output, object, write_text};
use crate::{progress, report};

pub(super) fn run(job: &Job, model: &FitCase, output: &Output) -> Result<Answer, Error> {
    let (problem, tolerance) = ((&model.problem, model.problem.size()), job.tolerance());
    let report = match job.method.unwrap_or(Method::RbTrustRegion) {
        Method::RbTrustRegion => {
            job.drive("rb-trust-region", RbTrustRegion::default().tolerance(tolerance), problem)
        }
        Method::GaussNewton => {
            job.drive("gauss-newton", GaussNewton::default().tolerance(tolerance), problem)
        }
        Method::ProjectedNewton => job.drive("projected-newton", ProjectedNewton::default().tolerance(tolerance), problem),
        Method::Lbfgs => job.drive("lbfgs", Lbfgs::default().tolerance(tolerance), problem),
        _ => Err(Error::Usage(
            "a case with parameters takes --method rb-trust-region, gauss-newton, projected-newton or lbfgs"
                .to_owned(),
        )),
    }?;

    progress::stage("writing the results");
    crate::commands::write_state(model, &report.state, output)?;
    let mut text = format!("{report}");
    if let Some(note) = report::fit::misfit_note(&model.readings, &report) {
        text += &format!("\n\n{note}");
    }
    if let Some(path) = output.path("report.html")? {
        write_text(&path, &report::fit::page(job.case.path(), model, &report))?;
        text += &format!("\n\nThe report is in {}.", path.display());
    }
    output.answer(with_estimates(model, &report), text, report.status == Status::Converged)
}

fn with_estimates(model: &FitCase, report: &Report) -> Value {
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
    let mut json = to_json(report);
    json["parameters"] = object(estimates().map(|estimate| (&estimate.name, estimate.value)));
    json["standard_errors"] =
        object(estimates().map(|estimate| (&estimate.name, estimate.standard_error)));
    json["on_bound"] = marked(&[Standing::AtMin, Standing::AtMax]);
    json["undetermined"] = marked(&[Standing::Undetermined]);
    json["sensors"] = report.readings.clone().into();
    json["certified"] = certified.into();
    json["certification"] = note.into();
    json["unknowns"] = model.problem.size().into();
    json
}
