//! `romopt run`, with a file for each family of cases.

mod control;
mod driver;
mod fit;
mod projection;
mod steady_control;
mod wind_farm;

use crate::args::Run;
use crate::case::{Case, Model};
use crate::error::Error;
use crate::launch::require_one_rank;
use crate::output::{Answer, Output};
use crate::recording::with_advice;
use driver::Job;

pub(crate) fn run(options: &Run, output: &Output) -> Result<Answer, Error> {
    with_advice(&options.source, || {
        let case = Case::load(&options.source)?;
        output.ranks.check_same(&[case.fingerprint.into()])?;
        if !matches!(case.model, Model::Projection(_)) {
            require_one_rank(&output.ranks, "this kind of case")?;
        }
        let fault = match &case.model {
            Model::Fit(model) if model.has_objective(&case.document) => {
                return fit::run(&Job::new(&case, options, output)?, model, output);
            }
            Model::Fit(_) => {
                "there is nothing to minimize; add readings or a target under `[objective]`"
            }
            Model::Control(model) if model.channels.is_empty() => {
                "there is no control; add `[actuators]` to a mesh's case or `input` to a system, or use `romopt simulate`"
            }
            Model::Control(model) if model.has_objective => {
                return control::run(&Job::new(&case, options, output)?, model, output);
            }
            Model::Control(_) => "there is nothing to minimize; add a target under `[objective]`",
            Model::Projection(model) => {
                return projection::run(&Job::new(&case, options, output)?, model, output);
            }
            Model::SteadyControl(model) => {
                return steady_control::run(&Job::new(&case, options, output)?, model, output);
            }
            Model::WindFarm(model) => {
                return wind_farm::run(&Job::new(&case, options, output)?, model, output);
            }
            Model::SteadyFlow(_) => "a steady flow has nothing to optimize; use `romopt simulate`",
        };
        Err(Error::about(case.path(), fault))
    })
}
