//! The results of the cases with parameters: steady ones, and fits in time.

mod check;
mod diagnosis;
mod doubts;
pub(crate) mod experiment;
pub(crate) mod fields;
mod inputs;
mod prediction;
mod readings;
mod record;
mod run;
mod simulate;
mod slopes;

use romopt::optim::{HistoryFit, Loss, Objective};
use romopt::problems::{HistoryCost, ThermalModel};
use romopt::rom::{AffineProblem, Parameter, Parameters};

pub use diagnosis::{Diagnosis, Measurement, Residuals};
pub(crate) use inputs::InputCase;
pub use prediction::{Curves, Prediction};
pub use readings::Readings;
pub use run::Fit;
pub use simulate::SteadyState;

use crate::case::Model;
use crate::in_time::outputs::Outputs;
use crate::output::Output;
use crate::reading::{Document, Entry};
use crate::{Case, Error, Field, Run, RunOptions, Simulation};
use experiment::Experiment;
use fields::{Fields, Instant};

const LOSSES: [(&str, Loss); 3] =
    [("squares", Loss::Squares), ("huber", Loss::Huber), ("cauchy", Loss::Cauchy)];

pub(crate) enum Problem {
    Affine(AffineProblem),
    Simulated(HistoryFit),
    /// A caller's own code, of which only the predictions are known.
    Function(HistoryFit),
    /// Parameters that are chosen for a cost.
    Chosen(HistoryCost),
}

pub(crate) struct FitCase {
    pub(crate) problem: Problem,
    pub(crate) parameters: Parameters,
    /// An `affine` or a `function` case has none.
    pub(crate) experiments: Vec<Experiment>,
    /// The rows of a steady case's tables.
    pub(crate) readings: Readings,
    pub(crate) outputs: Option<Outputs>,
    pub(crate) fields: Option<Box<dyn Fields>>,
    /// The intervals of the series for ParaView, for a mesh in time.
    pub(crate) frames: Option<usize>,
    pub(crate) unknowns: usize,
}

impl Model for FitCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let objective = case.document.root().get("objective");
        let has = |name| objective.as_ref().is_some_and(|terms| terms.get(name).is_some());
        if !["mean", "field", "penalty"].into_iter().any(has)
            && !matches!(self.problem, Problem::Chosen(_))
            && self.readings.values.iter().all(Option::is_none)
            && !self.experiments.iter().any(Experiment::has_readings)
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
        if let Problem::Affine(problem) = &self.problem { Some(problem) } else { None }
    }

    fn objective(&self) -> Option<&dyn Objective> {
        Some(match &self.problem {
            Problem::Affine(problem) => problem,
            Problem::Simulated(problem) | Problem::Function(problem) => problem,
            Problem::Chosen(problem) => problem,
        })
    }

    fn spreads_over_ranks(&self) -> bool {
        self.experiments.len() > 1
    }

    fn heat(&self) -> Option<&ThermalModel> {
        self.experiments.first()?.heat.as_ref()
    }
}

impl FitCase {
    /// One with neither a mesh nor outputs.
    pub(crate) fn new(
        problem: Problem,
        parameters: Parameters,
        experiments: Vec<Experiment>,
        unknowns: usize,
    ) -> Self {
        Self {
            problem,
            parameters,
            experiments,
            readings: Readings::default(),
            outputs: None,
            fields: None,
            frames: None,
            unknowns,
        }
    }

    /// The last state of an experiment.
    fn at_end<'a>(
        &self,
        experiment: usize,
        parameters: &'a [f64],
        state: &'a [f64],
    ) -> Instant<'a> {
        let history = self.experiments.get(experiment).map(|own| &own.history);
        let time = history.map_or(0.0, |own| own.steps() as f64 * own.time_step());
        Instant { experiment, parameters, time, state }
    }

    /// The field to draw of the first experiment's last state.
    fn drawn(&self, parameters: &[f64], state: &[f64]) -> Result<Option<Field>, Error> {
        self.fields.as_ref().map(|own| own.drawn(self.at_end(0, parameters, state))).transpose()
    }
}

/// The loss that `[objective]` names.
pub(crate) fn loss(root: &Entry) -> Result<Loss, Error> {
    root.get("objective")
        .and_then(|objective| objective.get("loss"))
        .map_or(Ok(Loss::Squares), |entry| entry.choice(&LOSSES))
}

/// The misfit of the experiments, with the `loss` and the `penalty` of `[objective]`.
pub(crate) fn misfit(
    root: &Entry,
    parameters: &Parameters,
    experiments: &[Experiment],
) -> Result<HistoryFit, Error> {
    let (mut fit, loss) = (HistoryFit::new(parameters.clone()), loss(root)?);
    let lacks_sigmas = |own: &Experiment| own.has_readings() && own.sensors.sigmas.is_none();
    match experiments.iter().position(lacks_sigmas) {
        Some(_) if loss != Loss::Squares => {
            return Err(root.error_below(
                &["objective", "loss"],
                "a robust loss needs to know the noise; give the sensors a `sigma`",
            ));
        }
        Some(index) if experiments.iter().any(|own| own.sensors.sigmas.is_some()) => {
            let fault = "its sensors have no `sigma`, while those of another experiment have; give them one";
            return Err(root.error_below(&["experiment", &(index + 1).to_string()], fault));
        }
        _ => {}
    }
    for experiment in experiments {
        fit = fit
            .experiment(experiment.probed().map_err(|fault| root.error(fault))?, experiment.data());
    }
    with_loss_and_penalty(fit, root, parameters)
}

pub(crate) fn with_loss_and_penalty(
    mut fit: HistoryFit,
    root: &Entry,
    parameters: &Parameters,
) -> Result<HistoryFit, Error> {
    if let Some(entry) = root.get("objective").and_then(|objective| objective.get("penalty")) {
        let formula = parameters.parse(entry.formula()?).map_err(|fault| entry.error(fault))?;
        fit = fit.penalty(&formula.to_string()).map_err(|fault| entry.error(fault))?;
    }
    Ok(fit.loss(loss(root)?))
}

/// A parameter that is a table of its start and its bounds.
pub(crate) fn free_parameter(name: &str, entry: &Entry) -> Result<Parameter, Error> {
    entry.allow(&["start", "min", "max"])?;
    let bound = |key, default| entry.get(key).map_or(Ok(default), |bound| bound.bound());
    let range = bound("min", f64::NEG_INFINITY)?..=bound("max", f64::INFINITY)?;
    Ok(Parameter::new(name, entry.require("start")?.number()?, range))
}

pub(crate) fn parameters(document: &Document) -> Result<Parameters, Error> {
    let parameter = |(name, entry): (&str, Entry)| match entry.value.is_table() {
        true => free_parameter(name, &entry),
        false => entry.number().map(|value| Parameter::new(name, value, value..=value)),
    };
    let list = document.root().entries_of("parameters")?.into_iter().map(parameter);
    Parameters::new(list.collect::<Result<Vec<_>, Error>>()?)
        .map_err(|error| document.locate(error))
}
