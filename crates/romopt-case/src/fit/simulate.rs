use std::time::Instant;

use indexmap::IndexMap;
use romopt::fem::{self, Part, Space};
use romopt::optim::Objective;
use romopt::problems::{HeatSummary, ThermalModel};
use romopt::rom::Parameters;
use serde_json::json;

use super::experiment::Keys;
use super::{FitCase, Prediction, Problem, Readings, prediction};
use crate::in_time::{Columns, Recording};
use crate::jobs::simulate::at_start;
use crate::outcome::{extremes, object};
use crate::output::Output;
use crate::{Case, Details, Error, Field, Simulation, events};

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
    /// Its temperature, or a flow's own field, if the case has a mesh.
    pub field: Option<Field>,
    /// The extremes and the heat balance, if the case is one of heat.
    pub heat: Option<HeatSummary>,
}

/// With several experiments, the outputs and the state are the first one's.
pub(super) fn simulate(model: &FitCase, case: &Case, output: &Output) -> Result<Simulation, Error> {
    let (parameters, unknowns) = (model.parameters.clone(), model.unknowns);
    events::stage(format!("solving for {unknowns} unknowns"));
    let Solved { objective, sensors, state, predictions, seconds } = solve(model, case, output)?;
    let shared = parameters.iter().filter(|own| !Keys::is_set(&case.document.root(), &own.name));
    let mut keys = json!({ "parameters": object(shared.map(|own| (&own.name, own.start))) });
    let (heat, first) = (prediction::heat_of_all(&predictions), predictions.first());
    let named = first.map(|own| own.outputs.values.clone()).unwrap_or_default();
    prediction::add_keys(&mut keys, &predictions);
    let field = model.drawn(&parameters.start(), &state)?;

    if let Some(own) = first.map(|own| &own.sensors.values).filter(|own| own.times.len() > 1) {
        let control = Columns {
            times: own.times.windows(2).map(|ends| 0.5 * (ends[0] + ends[1])).collect(),
            ..Columns::default()
        };
        let outputs = if named.names.is_empty() { own.clone() } else { named };
        let recording = Recording {
            objective,
            outputs,
            control,
            state,
            field,
            heat,
            seconds,
            ..Recording::default()
        };
        let (outputs, keys) =
            (recording.outputs.last(), Details::new((), keys).over(recording.keys()));
        let (sensors, details) =
            (own.last().into_values().collect(), Details::new(recording, keys));
        return Ok(Simulation {
            sensors,
            ..Simulation::new(objective, outputs, unknowns, seconds, details)
        });
    }
    let (name, values) = field.as_ref().map_or(("state", &state), |own| (own.name, &own.values));
    let mut outputs =
        IndexMap::from_iter(extremes(name, values).into_iter().filter(|_| !values.is_empty()));
    if let Some(heat) = model.experiments.first().and_then(|own| own.heat.as_ref()) {
        outputs.extend(means(heat, &state).map_err(|fault| case.error(fault))?);
    }
    outputs.extend(named.last());
    let details = Details::new(
        SteadyState { parameters, readings: model.readings.clone(), state, field, heat },
        keys,
    );
    Ok(Simulation { sensors, ..Simulation::new(objective, outputs, unknowns, seconds, details) })
}

struct Solved {
    objective: f64,
    sensors: Vec<f64>,
    state: Vec<f64>,
    predictions: Vec<Prediction>,
    seconds: f64,
}

fn solve(model: &FitCase, case: &Case, output: &Output) -> Result<Solved, Error> {
    let (clock, start) = (Instant::now(), model.parameters.start());
    let recorders = model.recorders(output)?;
    match &model.problem {
        Problem::Affine(problem) => {
            let solution = problem.solve(&start).map_err(|error| case.document.locate(error))?;
            let (seconds, state) = (clock.elapsed().as_secs_f64(), solution.state());
            let (predictions, _) =
                model.predict((case, output), (&start, Some(&state)), None, &recorders)?;
            if predictions.is_empty() {
                prediction::write_state(&state, "", output)?;
            }
            Ok(Solved {
                objective: solution.objective(),
                sensors: solution.readings().to_vec(),
                state,
                predictions,
                seconds,
            })
        }
        Problem::Function(problem) => {
            let (at, seconds) = at_start(case, problem, model.unknowns)?;
            let (objective, sensors) = (at.value(), at.readings());
            Ok(Solved { objective, sensors, state: Vec::new(), predictions: Vec::new(), seconds })
        }
        Problem::Chosen(problem) => {
            let objective = problem.evaluate(&start).map_err(|fault| case.explain(fault))?.value();
            let seconds = clock.elapsed().as_secs_f64();
            let (predictions, _) =
                model.predict((case, output), (&start, None), None, &recorders)?;
            let state = predictions[0].state.clone();
            Ok(Solved { objective, sensors: Vec::new(), state, predictions, seconds })
        }
        Problem::Simulated(problem) => {
            let (predictions, _) =
                model.predict((case, output), (&start, None), None, &recorders)?;
            let mut values = Vec::new();
            for (experiment, own) in model.experiments.iter().zip(&predictions) {
                values.push(
                    experiment
                        .probed()
                        .map_err(|fault| case.explain(fault))?
                        .interpolate(&own.sensors.values.rows),
                );
            }
            let (sensors, state) = (values.concat(), predictions[0].state.clone());
            let objective =
                problem.cost_with(&start, values).map_err(|fault| case.explain(fault))?;
            Ok(Solved {
                objective,
                sensors,
                state,
                predictions,
                seconds: clock.elapsed().as_secs_f64(),
            })
        }
    }
}

/// The mean temperature of the whole mesh and of each of its own groups that has a size.
fn means(heat: &ThermalModel, state: &[f64]) -> Result<Vec<(String, f64)>, fem::Error> {
    let mesh = heat.mesh();
    let space = Space::new(mesh, mesh.order())?;
    let mut parts: Vec<(String, Part)> = vec![("mean_temperature".to_owned(), mesh.whole())];
    for (place, named) in [("in", mesh.named_regions()), ("on", mesh.named_boundaries())] {
        let key = |(name, part)| (format!("mean_temperature_{place}_{name}"), part);
        parts.extend(named.into_iter().filter(|(name, _)| name != "*").map(key));
    }
    let mean = |(name, part): (String, Part)| {
        let shares = space.vector(&part, |v, at| heat.measure(at.position) * v.value)?;
        let weighted: f64 = shares.iter().zip(state).map(|(share, value)| share * value).sum();
        Ok((name, weighted / shares.iter().sum::<f64>()))
    };
    let means: Vec<(String, f64)> =
        parts.into_iter().map(mean).collect::<Result<_, fem::Error>>()?;
    Ok(means.into_iter().filter(|(_, mean)| mean.is_finite()).collect())
}
