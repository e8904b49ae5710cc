//! The results of the steady cases with parameters: `steady-heat` and `affine`.

mod readings;
mod run;
mod simulate;

use std::sync::Arc;

use romopt::fem::Mesh;
use romopt::io::{npy, vtu};
use romopt::rom::{AffineProblem, Parameter, Parameters};

pub use readings::Readings;
pub use run::Fit;
pub use simulate::SteadyState;

use crate::case::Model;
use crate::output::Output;
use crate::reading::{Document, Entry};
use crate::{Case, Error, Run, RunOptions, Simulation};

pub(crate) struct FitCase {
    pub(crate) problem: AffineProblem,
    /// The mesh whose nodes are the unknowns.
    pub(crate) mesh: Option<Arc<Mesh>>,
    pub(crate) readings: Readings,
}

impl Model for FitCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let objective = case.document.root().get("objective");
        let has = |name| objective.as_ref().is_some_and(|terms| terms.get(name).is_some());
        if !["mean", "field", "penalty"].into_iter().any(has)
            && self.readings.values.iter().all(Option::is_none)
        {
            return Err(case.error(
                "there is nothing to minimize; add readings or a target under `[objective]`",
            ));
        }
        run::run(self, case, options, output)
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        simulate::simulate(self, case, output)
    }

    fn affine_problem(&self) -> Option<&AffineProblem> {
        Some(&self.problem)
    }
}

impl FitCase {
    /// Writes the full model's state: on the mesh if there is one, and as an array.
    fn write_state(&self, state: &[f64], output: &Output) -> Result<(), Error> {
        if let (Some(mesh), Some(path)) = (&self.mesh, output.path("solution.vtu")?) {
            vtu::write(path, mesh, &[("temperature", state)])?;
        }
        Ok(output.path("solution.npy")?.map_or(Ok(()), |path| npy::write_vector(path, state))?)
    }
}

pub(crate) fn parameters(document: &Document) -> Result<Parameters, Error> {
    let parameter = |(name, entry): (&str, Entry)| {
        if !entry.value.is_table() {
            let value = entry.number()?;
            return Ok(Parameter::new(name, value, value..=value));
        }
        entry.allow(&["start", "min", "max"])?;
        let bound = |key, default| entry.get(key).map_or(Ok(default), |bound| bound.bound());
        let range = bound("min", f64::NEG_INFINITY)?..=bound("max", f64::INFINITY)?;
        Ok(Parameter::new(name, entry.require("start")?.number()?, range))
    };
    let list = document.root().entries_of("parameters")?.into_iter().map(parameter);
    Parameters::new(list.collect::<Result<Vec<_>, Error>>()?)
        .map_err(|error| document.locate(error))
}
