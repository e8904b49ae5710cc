//! What `run` and `simulate` give of a steady control.

use std::sync::Arc;

use indexmap::IndexMap;
use romopt::fem::Mesh;
use romopt::io::{npy, vtu};
use romopt::optim::{ActiveSet, LinearQuadratic, Objective};
use serde_json::json;

use crate::case::Model;
use crate::jobs::run::Job;
use crate::jobs::simulate::at_start;
use crate::outcome::extremes;
use crate::output::Output;
use crate::{Case, Details, Error, Field, Run, RunOptions, Simulation};

/// The details of a run or a simulation.
#[derive(Debug)]
#[non_exhaustive]
pub struct Distributed {
    /// The state, the control and the target.
    pub fields: [Field; 3],
    /// The ranges of the first two, and the number of nodes where the control is on a bound.
    pub outputs: IndexMap<String, f64>,
}

pub(super) struct SteadyControlCase {
    pub(super) problem: LinearQuadratic,
    /// The mesh whose nodes carry the state and the control.
    pub(super) mesh: Arc<Mesh>,
}

impl Model for SteadyControlCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let methods = ("a steady control", &["active-set"][..]);
        let mut job = Job::new((case, options, output), methods, self.problem.size())?;
        let report = job.drive(ActiveSet::default().tolerance(job.tolerance()), &self.problem)?;
        let (_, details) = self.record(&report.state, &report.solution, output)?;
        job.finish(report, details)
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        let (at, seconds) = at_start(case, &self.problem, self.problem.size())?;
        let (outputs, details) = self.record(&at.state(), &self.problem.start(), output)?;
        Ok(Simulation::new(at.value(), outputs, self.problem.size(), seconds, details))
    }
}

impl SteadyControlCase {
    /// Writes the fields, and returns the outputs and the details.
    fn record(
        &self,
        state: &[f64],
        control: &[f64],
        output: &Output,
    ) -> Result<(IndexMap<String, f64>, Details), Error> {
        let fields = [("state", state), ("control", control), ("target", self.problem.target())];
        if let Some(path) = output.path("solution.vtu")? {
            vtu::write(&path, &self.mesh, &fields)?;
            npy::write_vector(path.with_extension("npy"), state)?;
            npy::write_vector(path.with_file_name("control.npy"), control)?;
        }
        let noise = 1e-9 * control.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let is_on_bound = |&i: &usize| {
            let (min, max) = self.problem.bounds(i).into_inner();
            min < max && (control[i] - min <= noise || max - control[i] <= noise)
        };
        let on_bound = (0..control.len()).filter(is_on_bound).count();
        let mut outputs = IndexMap::from(extremes("state", state));
        outputs.extend(extremes("control", control));
        let mut keys = json!({ "outputs": outputs });
        keys["outputs"]["nodes_on_bound"] = on_bound.into();
        outputs.insert("nodes_on_bound".to_owned(), on_bound as f64);
        let fields = fields.map(|(name, values)| Field {
            name,
            mesh: self.mesh.clone(),
            values: values.to_vec(),
        });
        Ok((outputs.clone(), Details::new(Distributed { fields, outputs }, keys)))
    }
}
