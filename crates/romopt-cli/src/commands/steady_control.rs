//! What `run` and `simulate` say and write of a steady control.

use romopt::io::{npy, vtu};
use romopt::optim::Objective;
use serde_json::Value;

use crate::case::SteadyControlCase;
use crate::error::Error;
use crate::output::{Output, aligned, number, object};

pub(super) fn write_fields(
    model: &SteadyControlCase,
    state: &[f64],
    control: &[f64],
    output: &Output,
) -> Result<(), Error> {
    let Some(path) = output.path("solution.vtu")? else { return Ok(()) };
    vtu::write(
        &path,
        &model.mesh,
        &[("state", state), ("control", control), ("target", model.problem.target())],
    )?;
    npy::write_vector(path.with_extension("npy"), state)?;
    Ok(npy::write_vector(path.with_file_name("control.npy"), control)?)
}

/// Adds the ranges of both fields to `json`, and returns them as text.
pub(super) fn describe(
    model: &SteadyControlCase,
    state: &[f64],
    control: &[f64],
    json: &mut Value,
) -> String {
    let mut outputs = Vec::new();
    for (name, values) in [("state", state), ("control", control)] {
        outputs.push((format!("min_{name}"), values.iter().copied().fold(f64::INFINITY, f64::min)));
        outputs.push((
            format!("max_{name}"),
            values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        ));
    }
    let noise = 1e-9 * control.iter().fold(0.0, |largest, value| value.abs().max(largest));
    let is_on_bound = |&i: &usize| {
        let (min, max) = model.problem.bounds(i).into_inner();
        min < max && (control[i] - min <= noise || max - control[i] <= noise)
    };
    let on_bound = (0..control.len()).filter(is_on_bound).count();
    (json["outputs"], json["unknowns"]) = (object(outputs.clone()), state.len().into());
    json["outputs"]["nodes_on_bound"] = on_bound.into();
    outputs.push(("nodes_on_bound".to_owned(), on_bound as f64));
    aligned(outputs.into_iter().map(|(name, value)| [name, number(value)]))
}
