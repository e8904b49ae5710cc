//! The histories of a case's actuators, from its readings.

use romopt::optim::{Deconvolution, InputFit};

use super::Diagnosis;
use super::experiment::{Experiment, measurements};
use crate::case::Model;
use crate::in_time::ControlCase;
use crate::jobs::run::Job;
use crate::output::Output;
use crate::reading::{Document, Entry};
use crate::{Case, Error, Run, RunOptions, Simulation};

pub(crate) struct InputCase {
    control: ControlCase,
    experiment: Experiment,
    problem: InputFit,
}

impl InputCase {
    /// `parameters` are the values of the experiment's system.
    pub(crate) fn new(
        document: &Document,
        control: ControlCase,
        experiment: Experiment,
        parameters: Vec<f64>,
    ) -> Result<Self, Error> {
        let root = document.root();
        let tables =
            root.entries_of("actuators")?.into_iter().map(|own| own.1).chain(root.get("control"));
        let limits = tables
            .flat_map(|table| ["max_rate", "basis"].map(|key| table.get(key)))
            .chain([root.get("constraints")]);
        let objective = root.get("objective");
        let others = objective.iter().flat_map(|own| ["loss", "penalty"].map(|key| own.get(key)));
        if let Some(entry) = limits.chain(others).flatten().next() {
            return Err(entry.error("a history that is found from readings takes only `min`, `max` and `smoothing`; remove this"));
        }
        let own = &control.problem;
        let start = own.controls(&own.start()).map_err(|fault| document.locate(fault))?;
        let problem = experiment
            .probed()
            .and_then(|probed| InputFit::new(probed, parameters, experiment.data(), start));
        let problem = problem.map_err(|fault| root.error_below(&["time", "steps"], fault))?;
        let problem =
            problem.bounds((0..control.channels.len()).map(|entry| own.bounds(entry)).collect());
        let smoothing = objective
            .and_then(|own| own.get("smoothing"))
            .map(|entry| smoothing(&entry))
            .transpose()?;
        Ok(Self {
            problem: smoothing.flatten().into_iter().fold(problem, InputFit::smoothing),
            control,
            experiment,
        })
    }
}

fn smoothing(entry: &Entry) -> Result<Option<f64>, Error> {
    if entry.value.is_str() { entry.choice(&[("auto", None)]) } else { entry.weight().map(Some) }
}

impl Model for InputCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let unknowns = self.control.problem.stepper().size();
        let mut job = Job::new(
            (case, options, output),
            ("a history from readings", &["gauss-newton"]),
            unknowns,
        )?;
        let report =
            job.drive(Deconvolution::default().tolerance(job.tolerance()), &self.problem)?;
        let diagnosis = Diagnosis::new(
            measurements(std::slice::from_ref(&self.experiment), &report.readings),
            &report,
        );
        diagnosis.warn(&report, false);
        diagnosis.write(output)?;
        self.control.conclude((case, output), job, report, Some(diagnosis))
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        let objective = self.problem.first_cost().map_err(|fault| case.explain(fault))?;
        Ok(Simulation { objective, ..self.control.simulate(case, output)? })
    }

    fn heat(&self) -> Option<&romopt::problems::ThermalModel> {
        self.experiment.heat.as_ref()
    }
}
