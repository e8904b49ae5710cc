use std::time::Instant;

use indexmap::IndexMap;
use romopt::fem::{self, Mesh, Part, Space};
use romopt::rom::Parameters;
use serde_json::json;

use super::{FitCase, Readings};
use crate::outcome::{extremes, object};
use crate::output::Output;
use crate::{Case, Details, Error, Simulation, events};

/// The details of a simulation.
#[derive(Debug)]
#[non_exhaustive]
pub struct SteadyState {
    /// The parameters, at whose start values the model was solved.
    pub parameters: Parameters,
    /// What was measured.
    pub readings: Readings,
    /// The solution.
    pub state: Vec<f64>,
}

pub(super) fn simulate(model: &FitCase, case: &Case, output: &Output) -> Result<Simulation, Error> {
    let (parameters, unknowns) = (model.problem.parameters().clone(), model.problem.size());
    events::stage(format!("solving for {unknowns} unknowns"));
    let clock = Instant::now();
    let solution =
        model.problem.solve(&parameters.start()).map_err(|error| case.document.locate(error))?;
    let (seconds, state) = (clock.elapsed().as_secs_f64(), solution.state());
    model.write_state(&state, output)?;

    let mut outputs = IndexMap::from(extremes(
        if model.mesh.is_some() { "temperature" } else { "state" },
        &state,
    ));
    if let Some(mesh) = &model.mesh {
        outputs.extend(means(mesh, &state).map_err(|fault| case.error(fault))?);
    }
    let keys =
        json!({ "parameters": object(parameters.names().into_iter().zip(parameters.start())) });
    let details =
        Details::new(SteadyState { parameters, readings: model.readings.clone(), state }, keys);
    let simulation = Simulation::new(solution.objective(), outputs, unknowns, seconds, details);
    Ok(Simulation { sensors: solution.readings().to_vec(), ..simulation })
}

/// The mean temperature of the whole mesh and of each group that is not empty.
fn means(mesh: &Mesh, state: &[f64]) -> Result<Vec<(String, f64)>, fem::Error> {
    let space = Space::new(mesh, mesh.order())?;
    let mut parts: Vec<(String, Part)> = vec![("mean_temperature".to_owned(), mesh.whole())];
    for (place, named) in [("in", mesh.named_regions()), ("on", mesh.named_boundaries())] {
        let key = |(name, part)| (format!("mean_temperature_{place}_{name}"), part);
        parts.extend(named.into_iter().map(key));
    }
    let mean = |(name, part): (String, Part)| {
        let shares = space.load(&part)?;
        let weighted: f64 = shares.iter().zip(state).map(|(share, value)| share * value).sum();
        Ok((name, weighted / shares.iter().sum::<f64>()))
    };
    parts.into_iter().filter(|(_, part)| !part.members().is_empty()).map(mean).collect()
}
