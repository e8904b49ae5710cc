//! The full system's trajectories, and how well the untrained model repeats them.

use std::time::Instant;

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::json;

use super::prepared::{Prepared, sets};
use super::{ProjectionCase, Response};
use crate::output::Output;
use crate::{Case, Details, Error, Simulation};

/// The details of a simulation. Its outputs are the untrained model's errors.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Untrained {
    /// The full system's trajectories.
    pub trajectories: Vec<Trajectory>,
    /// Their time step.
    pub time_step: f64,
}

/// One trajectory of the full system.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Trajectory {
    /// Its start or input, in words.
    pub name: String,
    /// `training` or `test`.
    pub set: &'static str,
    /// Its number in that set, from 1, by which its files are named.
    #[serde(skip)]
    pub number: usize,
    /// Its outputs.
    #[serde(flatten)]
    pub response: Response,
}

pub(super) fn simulate(
    model: &ProjectionCase,
    case: &Case,
    output: &Output,
) -> Result<Simulation, Error> {
    let (clock, failure) = (Instant::now(), |fault| case.error(fault));
    let Prepared { problem, test, .. } = Prepared::new(case, model, &output.ranks)?;
    let (training, start) = (problem.training(), problem.start());
    let objective = problem.cost(start).map_err(failure)?;
    let reduced = training.reduce(start).map_err(failure)?;
    let mut errors = IndexMap::new();
    for (title, _, truth) in sets(model, training, test.as_ref()) {
        let error = truth.error(&reduced).map_err(failure)?;
        errors.insert(format!("{title}_error"), error.unwrap_or(f64::INFINITY));
    }
    let seconds = clock.elapsed().as_secs_f64();

    let mut trajectories = Vec::new();
    for (title, set, truth) in sets(model, training, test.as_ref()) {
        for ((name, outputs), number) in set.names.iter().zip(truth.outputs()).zip(1..) {
            let response =
                Response::record(truth.times(), outputs, &format!("{title}_{number}"), output)?;
            trajectories.push(Trajectory { name: name.clone(), set: title, number, response });
        }
    }
    // Trajectories beyond these belong to an earlier, larger case.
    for (title, set) in [("training", Some(&model.training)), ("test", model.test.as_ref())] {
        let mut later = set.map_or(0, |set| set.names.len()) + 1;
        while output.outdate(&format!("{title}_{later}.npy")) {
            output.outdate(&format!("{title}_{later}.csv"));
            later += 1;
        }
    }
    let untrained = Untrained { trajectories, time_step: training.time_step() };
    let keys = json!(untrained);
    Ok(Simulation::new(
        objective,
        errors,
        start.trial().nrows(),
        seconds,
        Details::new(untrained, keys),
    ))
}
