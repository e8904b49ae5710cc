//! The cases that are a plain objective, at their start.

use std::time::Instant;

use romopt::optim::{Evaluation, Objective};
use serde_json::{Value, json};

use crate::case::{Case, FarmCase, SteadyControlCase};
use crate::commands::{steady_control, wind_farm};
use crate::error::Error;
use crate::output::{Answer, Output, aligned, number};
use crate::progress;

/// The evaluation, and the start of the JSON and of the text.
fn at_start<'a>(
    case: &Case,
    objective: &'a dyn Objective,
    unknowns: usize,
) -> Result<(Box<dyn Evaluation + 'a>, Value, String), Error> {
    progress::stage(format!("solving for {unknowns} unknowns"));
    let clock = Instant::now();
    let at = objective.evaluate(&objective.start()).map_err(|fault| case.explain(fault))?;
    if !at.value().is_finite() {
        return Err(Error::about(case.path(), "the objective overflows; choose other units"));
    }
    let json =
        json!({ "objective": at.value(), "sensors": [], "seconds": clock.elapsed().as_secs_f64() });
    let text =
        format!("Solved for {unknowns} unknowns. The objective is {}.\n\n", number(at.value()));
    Ok((at, json, text))
}

pub(super) fn steady_control(
    case: &Case,
    model: &SteadyControlCase,
    output: &Output,
) -> Result<Answer, Error> {
    let (at, mut json, mut text) = at_start(case, &model.problem, model.problem.size())?;
    let (state, control) = (at.state(), model.problem.start());
    steady_control::write_fields(model, &state, &control, output)?;
    text += &steady_control::describe(model, &state, &control, &mut json);
    output.answer(json, text, true)
}

pub(super) fn wind_farm(case: &Case, model: &FarmCase, output: &Output) -> Result<Answer, Error> {
    let (at, mut json, mut text) = at_start(case, &model.farm, model.farm.flow().size())?;
    let (thrusts, powers) = (model.farm.start(), at.readings());
    wind_farm::write_flow((case, model), &at.state(), output)?;
    wind_farm::describe(model, &thrusts, &powers, &mut json);
    let rows = model
        .names
        .iter()
        .enumerate()
        .map(|(k, name)| [name.clone(), number(thrusts[k]), number(powers[k])]);
    text += &aligned([["turbine", "CT", "power"].map(String::from)].into_iter().chain(rows));
    output.answer(json, text, true)
}
