use romopt::optim::{ActiveSet, Status};

use super::driver::{Job, to_json};
use crate::args::Method;
use crate::case::SteadyControlCase;
use crate::commands::steady_control::{describe, write_fields};
use crate::error::Error;
use crate::output::{Answer, Output, write_text};
use crate::{progress, report};

pub(super) fn run(job: &Job, model: &SteadyControlCase, output: &Output) -> Result<Answer, Error> {
    if !matches!(job.method, None | Some(Method::ActiveSet)) {
        return Err(Error::Usage("a steady control takes --method active-set".to_owned()));
    }
    let method = ActiveSet::default().tolerance(job.tolerance());
    let report = job.drive("active-set", method, (&model.problem, model.problem.size()))?;
    progress::stage("writing the results");
    write_fields(model, &report.state, &report.solution, output)?;
    let mut json = to_json(&report);
    let mut text =
        format!("{report}\n\n{}", describe(model, &report.state, &report.solution, &mut json));
    if let Some(path) = output.path("report.html")? {
        write_text(&path, &report::steady_control::page(job.case.path(), model, &report))?;
        text += &format!(
            "\n\nThe report is in {}, beside control.npy and solution.vtu.",
            path.display()
        );
    } else {
        text += "\n\nAdd --out DIR to save the control.";
    }
    output.answer(json, text, report.status == Status::Converged)
}
