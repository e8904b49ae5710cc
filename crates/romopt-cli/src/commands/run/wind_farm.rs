use romopt::optim::{Lbfgs, Objective, ProjectedNewton, Status};

use super::driver::{Job, to_json};
use crate::args::Method;
use crate::case::FarmCase;
use crate::commands::wind_farm::{describe, write_flow};
use crate::error::Error;
use crate::output::{Answer, Output, aligned, write_text};
use crate::progress;
use crate::report::wind_farm::{Comparison, HEADER};

pub(super) fn run(job: &Job, model: &FarmCase, output: &Output) -> Result<Answer, Error> {
    let (farm, tolerance) = ((&model.farm, model.farm.flow().size()), job.tolerance());
    let mut report = match job.method.unwrap_or(Method::ProjectedNewton) {
        Method::ProjectedNewton => {
            job.drive("projected-newton", ProjectedNewton::default().tolerance(tolerance), farm)
        }
        Method::Lbfgs => job.drive("lbfgs", Lbfgs::default().tolerance(tolerance), farm),
        _ => Err(Error::Usage("a wind farm takes --method projected-newton or lbfgs".to_owned())),
    }?;

    progress::stage("writing the results");
    write_flow((job.case, model), &report.state, output)?;
    let first =
        model.farm.evaluate(&model.farm.start()).map_err(|fault| job.case.explain(fault))?;
    report.solves.setup += 1;
    let mut json = to_json(&report);
    describe(model, &report.solution, &report.readings, &mut json);
    first
        .readings()
        .into_iter()
        .enumerate()
        .for_each(|(k, power)| json["turbines"][k]["initial_power"] = power.into());
    // The table of turbines says all that the estimates do.
    report.estimates.clear();
    let comparison = Comparison { model, first: &*first, report: &report };
    let table = aligned([HEADER.map(String::from)].into_iter().chain(comparison.rows()));
    let mut text = format!("{report}\n\n{table}\n\n{}", comparison.gain());
    if let Some(path) = output.path("report.html")? {
        write_text(&path, &comparison.page(job.case.path()))?;
        text += &format!("\n\nThe report is in {}.", path.display());
    }
    output.answer(json, text, report.status == Status::Converged)
}
