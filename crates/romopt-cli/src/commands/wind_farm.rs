//! What `run` and `simulate` say and write of a wind farm.

use romopt::optim::Objective;
use serde_json::{Value, json};

use crate::case::{Case, FarmCase};
use crate::error::Error;
use crate::output::{Output, object};
use crate::recording::fields;

pub(super) fn write_flow(
    (case, model): (&Case, &FarmCase),
    state: &[f64],
    output: &Output,
) -> Result<(), Error> {
    let Some(path) = output.path("solution.vtu")? else { return Ok(()) };
    let snapshot = model
        .farm
        .flow()
        .steady_snapshot(state)
        .map_err(|fault| Error::about(case.path(), fault))?;
    fields::write_steady(&path, model.farm.flow(), &snapshot)
}

/// Adds the thrust coefficients and the powers to `json`.
pub(super) fn describe(
    FarmCase { farm, names }: &FarmCase,
    thrusts: &[f64],
    powers: &[f64],
    json: &mut Value,
) {
    let turbine = |k: usize| {
        let [x, y] = farm.turbines()[k].center;
        json!({ "name": names[k], "x": x, "y": y, "thrust_coefficient": thrusts[k], "power": powers[k] })
    };
    json["parameters"] =
        object(thrusts.iter().enumerate().map(|(k, &value)| (farm.name(k), value)));
    json["outputs"] = json!({ "power": powers.iter().sum::<f64>() });
    json["turbines"] = (0..names.len()).map(turbine).collect();
    json["unknowns"] = farm.flow().size().into();
}
