use romopt::optim::{Lbfgs, PlainSqp, Sqp, Status, Trpod};
use serde_json::Value;

use super::driver::{Job, to_json};
use crate::args::Method;
use crate::case::ControlCase;
use crate::error::Error;
use crate::output::{Answer, Output, aligned, number, write_text};
use crate::recording::Recording;
use crate::report;

pub(super) fn run(job: &Job, model: &ControlCase, output: &Output) -> Result<Answer, Error> {
    let (problem, tolerance) = (&model.problem, job.tolerance());
    let size = problem.stepper().size();
    let trpod =
        |name, variant: Trpod| job.drive(name, variant.tolerance(tolerance), (problem, size));
    let mut report = match job.method.unwrap_or(Method::Trpod) {
        Method::Trpod => trpod("trpod", Trpod::default()),
        Method::TrpodBasic => trpod("trpod-basic", Trpod::basic()),
        Method::TrpodScaled => trpod("trpod-scaled", Trpod::scaled()),
        Method::TrpodHybrid => trpod("trpod-hybrid", Trpod::hybrid()),
        Method::Sqp => job.drive("sqp", Sqp::default().tolerance(tolerance), (problem, size)),
        Method::SqpPlain => {
            job.drive("sqp-plain", PlainSqp::default().tolerance(tolerance), (problem, size))
        }
        Method::Lbfgs => job.drive("lbfgs", Lbfgs::default().tolerance(tolerance), (problem, size)),
        _ => Err(Error::Usage(
            "a case in time takes --method trpod or a variant of it, sqp, sqp-plain or lbfgs"
                .to_owned(),
        )),
    }?;

    let best = Recording::new((job.case, model), &report.solution, Some(output))?;
    report.solves.setup += 1 + model.setup_solves;
    let range = |column: usize| {
        let values = || best.control.rows.iter().map(|row| row[column]);
        [values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max)]
            .map(number)
    };
    let rows = best.control.names.iter().enumerate().map(|(column, name)| {
        let [least, greatest] = range(column);
        [name.clone(), least, greatest]
    });
    let header = ["control", "least", "greatest"].map(String::from);
    let mut text = format!("{report}\n\n{}", aligned([header].into_iter().chain(rows)));
    text += &best.constraints_text(model);
    if let Some(path) = output.path("report.html")? {
        let first = Recording::new((job.case, model), &problem.start(), None).ok();
        report.solves.setup += 1;
        write_text(
            &path,
            &report::control::page((job.case, model), &report, first.as_ref(), &best),
        )?;
        text += &format!("\n\nThe report is in {}, beside control.csv.", path.display());
    } else {
        text += "\n\nAdd --out DIR to save the control.";
    }
    let mut json = to_json(&report);
    let signals = || model.channels.iter().enumerate().filter(|(_, channel)| !channel.is_field());
    let row = |row: &Vec<f64>| signals().map(|(column, _)| row[column]).collect::<Value>();
    json["control"] =
        signals().next().map(|_| best.control.rows.iter().map(row).collect::<Value>()).into();
    json["control_names"] = signals().map(|(_, channel)| &*channel.name).collect();
    best.describe(model, &mut json);
    output.answer(json, text, report.status == Status::Converged)
}
