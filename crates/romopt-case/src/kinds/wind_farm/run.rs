//! What `run` and `simulate` give of a wind farm.

use std::sync::Arc;

use romopt::optim::{Lbfgs, Objective, ProjectedNewton};
use romopt::problems::{Turbine, WindFarm};
use serde_json::{Value, json};

use crate::case::Model;
use crate::jobs::run::Job;
use crate::jobs::simulate::at_start;
use crate::kinds::flow::fields;
use crate::outcome::object;
use crate::output::Output;
use crate::{Case, Details, Error, Field, Run, RunOptions, Simulation};

/// The farm at some thrusts. It is the details of a simulation.
#[derive(Debug)]
#[non_exhaustive]
pub struct Farm {
    /// What the layout calls each turbine, or else its number.
    pub names: Vec<String>,
    /// Their places and sizes.
    pub turbines: Vec<Turbine>,
    /// Their thrust coefficients.
    pub thrusts: Vec<f64>,
    /// Their powers.
    pub powers: Vec<f64>,
    /// The wind speed.
    pub speed: Field,
}

/// The details of a run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The farm at the start.
    pub before: Farm,
    /// The farm at the best thrusts.
    pub after: Farm,
}

pub(super) struct FarmCase {
    pub(super) farm: WindFarm,
    pub(super) names: Vec<String>,
}

impl Model for FarmCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let (farm, methods) = (&self.farm, ("a wind farm", &["projected-newton", "lbfgs"][..]));
        let mut job = Job::new((case, options, output), methods, farm.flow().size())?;
        let mut report = match job.method {
            "lbfgs" => job.drive(Lbfgs::default().tolerance(job.tolerance()), farm),
            _ => job.drive(ProjectedNewton::default().tolerance(job.tolerance()), farm),
        }?;
        self.write_flow(case, &report.state, output)?;
        let first = farm.evaluate(&farm.start()).map_err(|fault| case.explain(fault))?;
        report.solves.setup += 1;
        // The table of turbines says all that the estimates do.
        report.estimates.clear();
        let before = self.at(farm.start(), first.readings(), &first.state());
        let after = self.at(report.solution.clone(), report.readings.clone(), &report.state);
        let mut keys = self.keys(&after);
        for (k, &power) in before.powers.iter().enumerate() {
            keys["turbines"][k]["initial_power"] = power.into();
        }
        job.finish(report, Details::new(Comparison { before, after }, keys))
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        let unknowns = self.farm.flow().size();
        let (at, seconds) = at_start(case, &self.farm, unknowns)?;
        self.write_flow(case, &at.state(), output)?;
        let farm = self.at(self.farm.start(), at.readings(), &at.state());
        let (outputs, keys) = ([("power".to_owned(), farm.powers.iter().sum())], self.keys(&farm));
        Ok(Simulation::new(at.value(), outputs.into(), unknowns, seconds, Details::new(farm, keys)))
    }
}

impl FarmCase {
    fn at(&self, thrusts: Vec<f64>, powers: Vec<f64>, state: &[f64]) -> Farm {
        let mesh = Arc::new(self.farm.flow().mesh().clone());
        let velocities = state.chunks(2).take(mesh.points().len());
        let values = velocities.map(|velocity| velocity[0].hypot(velocity[1])).collect();
        let (names, turbines) = (self.names.clone(), self.farm.turbines().to_vec());
        Farm { names, turbines, thrusts, powers, speed: Field { name: "wind speed", mesh, values } }
    }

    fn write_flow(&self, case: &Case, state: &[f64], output: &Output) -> Result<(), Error> {
        let Some(path) = output.path("solution.vtu")? else { return Ok(()) };
        let snapshot =
            self.farm.flow().steady_snapshot(state).map_err(|fault| case.error(fault))?;
        fields::write_steady(&path, self.farm.flow(), &snapshot)
    }

    fn keys(&self, Farm { names, turbines, thrusts, powers, .. }: &Farm) -> Value {
        let turbine = |k: usize| {
            let [x, y] = turbines[k].center;
            json!({ "name": names[k], "x": x, "y": y, "thrust_coefficient": thrusts[k], "power": powers[k] })
        };
        json!({
            "parameters": object(thrusts.iter().enumerate().map(|(k, &value)| (self.farm.name(k), value))),
            "outputs": { "power": powers.iter().sum::<f64>() },
            "turbines": (0..names.len()).map(turbine).collect::<Value>(),
        })
    }
}
