//! Cases with `problem = "function"`: a caller's own simulator, fitted to data.

use romopt::optim::{self, HistoryFit, Loss};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::fit::{self, FitCase, Problem, Readings};
use crate::lent::Code;
use crate::reading::{Document, Files};

pub(super) const KIND: Kind = Kind::new("function", KEYS, read, &[]);

const KEYS: &[&str] = &["problem", "method", "parameters", "model", "residuals", "objective"];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, parameters) = (document.root(), fit::parameters(document)?);
    let (entry, has_data) = match (root.get("model"), root.get("residuals")) {
        (Some(entry), None) => (entry, true),
        (None, Some(entry)) => (entry, false),
        _ => {
            return Err(
                root.error("give either `model`, which predicts `objective.data`, or `residuals`")
            );
        }
    };
    let keys = ["sigma", "loss", "penalty", "data"];
    let objective = root.get("objective");
    objective.iter().try_for_each(|own| own.allow(&keys[..if has_data { 4 } else { 3 }]))?;
    let simulator = files.code(&entry, |code| match code {
        Code::Simulator(make) => Some(make(&parameters)),
        _ => None,
    })?;

    let first =
        simulator.predict(&parameters.start()).map_err(|fault: optim::Error| entry.error(fault))?;
    if first.is_empty() {
        return Err(entry.error("returns no value; return one for each reading"));
    } else if let Some(index) = first.iter().position(|value| !value.is_finite()) {
        return Err(entry.error(format!(
            "entry {index} of its result is not finite at the start values; change those"
        )));
    }
    // No checkpoint can hold the code, but other code mostly gives other values.
    files.fingerprint.add(first.iter().copied());
    let readings = match objective.as_ref().and_then(|own| own.get("data")) {
        Some(_) => Readings::of_data(&root, files)?,
        None if has_data => {
            return Err(root.error(
                "`model` needs `objective.data`; add that, or call the function `residuals`",
            ));
        }
        None => Readings::zeros(&root, first.len())?,
    };
    if readings.values.len() != first.len() {
        let (found, expected) = (first.len(), readings.values.len());
        return Err(entry.error(format!(
            "returns {found} values; return one for each of the {expected} in `objective.data`"
        )));
    } else if readings.sigmas.is_none() && fit::loss(&root)? != Loss::Squares {
        return Err(root.error_below(
            &["objective", "loss"],
            "a robust loss needs to know the noise; give a `sigma`",
        ));
    }
    let misfit =
        HistoryFit::new(parameters.clone()).boxed_experiment(simulator, readings.measurements());
    let problem = Problem::Function(fit::with_loss_and_penalty(misfit, &root, &parameters)?);
    Ok(Box::new(FitCase { readings, ..FitCase::new(problem, parameters, Vec::new(), 0) }))
}
