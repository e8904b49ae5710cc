//! The results of the cases in time: `control`, `transient-heat` and a `flow` with `[time]`.

mod advice;
mod columns;
mod frames;
pub(crate) mod goals;
pub(crate) mod horizon;
mod limits;
pub(crate) mod outputs;
mod plant;
mod recording;
pub(crate) mod signal;

use romopt::dynamics::{ControlProblem, Series};
use romopt::linalg::faer::Mat;
use romopt::optim::{Condensed, Differenced, Lbfgs, PlainSqp, Report, Sqp, Status, Trpod};
use romopt::problems::ThermalModel;
use romopt::rom::AffineDynamicsBuilder;
use serde_json::Value;

pub(crate) use advice::with_advice;
pub(crate) use columns::csv_field;
pub use columns::{Columns, Statistics};
pub(crate) use frames::Frames;
pub(crate) use horizon::{Channel, Horizon};
pub use limits::{ConstraintValue, SignalLimits};
pub(crate) use plant::{Observation, Plant, Sample};
pub use recording::Recording;

use crate::case::Model;
use crate::fit::Diagnosis;
use crate::jobs::run::Job;
use crate::output::Output;
use crate::reading::Entry;
use crate::{Case, Details, Error, Run, RunOptions, Simulation};

const METHODS: [&str; 8] = [
    "trpod",
    "condensed",
    "trpod-basic",
    "trpod-scaled",
    "trpod-hybrid",
    "sqp",
    "sqp-plain",
    "lbfgs",
];

/// The details of a run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Control {
    /// The simulation under the best control.
    pub best: Recording,
    /// That under the first guess. It is made only for a `report.html`.
    pub first: Option<Recording>,
    /// What the outputs were to follow, if the case gives that.
    pub target: Option<Columns>,
    /// Those of each column of the control that is not a field.
    pub limits: Vec<Option<SignalLimits>>,
    /// After an infeasible run, the names of the limits that cannot all be met.
    pub conflicts: Vec<String>,
    /// How well the readings are met, if the control was found from some.
    pub diagnosis: Option<Diagnosis>,
}

pub(crate) struct ControlCase {
    pub(crate) problem: ControlProblem,
    pub(crate) channels: Vec<Channel>,
    pub(crate) has_objective: bool,
    pub(crate) plant: Box<dyn Plant>,
    /// The simulations that made its targets.
    pub(crate) setup_solves: usize,
    /// Only a caller's own stepper may lack one.
    pub(crate) has_adjoint: bool,
}

impl Model for ControlCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        let parameters = case.document.root().entries_of("parameters")?;
        let is_free = |entry: &Entry| {
            entry.value.is_table()
                && entry.value.get("min").is_none_or(|min| Some(min) != entry.value.get("max"))
        };
        if let Some((_, entry)) = parameters.iter().find(|(_, entry)| is_free(entry)) {
            return Err(entry.error("is free, but there is nothing to fit it to; give `[objective]` some `readings`, or make it a plain number"));
        } else if self.channels.is_empty() {
            return Err(case.error("there is no control; add `[actuators]` to a mesh's case or `input` to a system, or use `romopt simulate`"));
        } else if !self.has_objective {
            return Err(
                case.error("there is nothing to minimize; add a target under `[objective]`")
            );
        }
        let (problem, unknowns) = (&self.problem, self.unknowns());
        let (kind, methods) = self.methods();
        let mut job = Job::new((case, options, output), (kind, &methods), unknowns)?;
        let tolerance = job.tolerance();
        let report = match job.method {
            "condensed" => job.drive(Condensed::default().tolerance(tolerance), problem),
            "trpod-basic" => job.drive(Trpod::basic().tolerance(tolerance), problem),
            "trpod-scaled" => job.drive(Trpod::scaled().tolerance(tolerance), problem),
            "trpod-hybrid" => job.drive(Trpod::hybrid().tolerance(tolerance), problem),
            "sqp" => job.drive(Sqp::default().tolerance(tolerance), problem),
            "sqp-plain" => job.drive(PlainSqp::default().tolerance(tolerance), problem),
            "lbfgs" if !self.has_adjoint => {
                job.drive(Lbfgs::default().tolerance(tolerance), &Differenced(problem))
            }
            "lbfgs" => job.drive(Lbfgs::default().tolerance(tolerance), problem),
            _ => job.drive(Trpod::default().tolerance(tolerance), problem),
        }?;
        self.conclude((case, output), job, report, None)
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        let recording = Recording::new(self, case, &self.problem.start(), Some(output))?;
        let (outputs, keys) = (recording.outputs.last(), recording.keys());
        let sensors =
            outputs.values().copied().filter(|_| self.plant.outputs_are_sensors()).collect();
        let Recording { objective, seconds, .. } = recording;
        let (unknowns, details) = (self.unknowns(), Details::new(recording, keys));
        Ok(Simulation {
            sensors,
            ..Simulation::new(objective, outputs, unknowns, seconds, details)
        })
    }

    fn linear_system(&self, case: &Case) -> Result<AffineDynamicsBuilder, Error> {
        let (system, problem) = (self.plant.linear_system(case)?, &self.problem);
        let start = problem.controls(&problem.start()).and_then(|all| {
            if all.iter().all(|own| *own == all[0]) {
                return Series::constant(&all[0]);
            }
            let values = Mat::from_fn(all[0].len(), all.len(), |j, step| all[step][j]);
            Series::staircase(problem.stepper().time_step(), values.as_ref())
        });
        Ok(system.start(start.map_err(|fault| Error::in_time(case.path(), fault))?))
    }

    fn control_problem(&self) -> Option<&ControlProblem> {
        Some(&self.problem)
    }

    fn heat(&self) -> Option<&ThermalModel> {
        self.plant.heat().map(|own| own.0)
    }
}

impl ControlCase {
    /// What it is, and the optimizers that take it. The first is the default.
    fn methods(&self) -> (&'static str, Vec<&'static str>) {
        let problem = &self.problem;
        let has_equations = problem.stepper().equations().is_some();
        match (self.has_adjoint, has_equations) {
            (false, true) => {
                return ("a `step` without `adjoint`", vec!["trpod", "trpod-basic", "lbfgs"]);
            }
            (false, false) => return ("a `step` without `adjoint` or `rate`", vec!["lbfgs"]),
            _ => {}
        }
        // A force of any shape needs more modes than a reduced model keeps.
        let resists_reduction = !has_equations || self.channels.iter().any(Channel::is_field);
        let default = match Condensed::suits(problem) {
            true => "condensed",
            false if resists_reduction && !problem.has_limits() => "lbfgs",
            false => "trpod",
        };
        let mut methods = METHODS;
        methods.swap(0, METHODS.iter().position(|&own| own == default).unwrap_or(0));
        ("a case in time", methods.to_vec())
    }

    /// Without the outputs that the state carries.
    fn unknowns(&self) -> usize {
        let stepper = self.problem.stepper();
        stepper.equations().map_or(stepper.size(), |own| own.dynamics().mass().nrows())
    }

    /// Simulates under the control that a run has found, and gives its result.
    pub(crate) fn conclude(
        &self,
        (case, output): (&Case, &Output),
        job: Job,
        mut report: Report,
        diagnosis: Option<Diagnosis>,
    ) -> Result<Run, Error> {
        let problem = &self.problem;
        let mut best = Recording::new(self, case, &report.solution, Some(output))?;
        if report.status == Status::Converged {
            for (constraint, &price) in best.constraints.iter_mut().zip(&report.prices) {
                // An equality is met to the run's tolerance, and so is a limit that leaves no room.
                (constraint.met, constraint.price) = (true, Some(price));
            }
        }
        let conflicts = limits::conflict_names(&report.conflicts, problem, &self.channels);
        if !conflicts.is_empty() {
            tracing::warn!(
                "these limits cannot all be met: `{}`; ease one of them",
                conflicts.join("`, `")
            );
        }
        let first = output.has_page.then(|| Recording::new(self, case, &problem.start(), None));
        report.solves.setup += 1 + self.setup_solves + usize::from(first.is_some());
        let target = self.plant.target().map(|target| {
            let Columns { names, times, .. } = &best.outputs;
            let rows = times.iter().map(|&time| target.at(time)).collect();
            Columns { names: names.clone(), times: times.clone(), rows }
        });
        let signals =
            || self.channels.iter().enumerate().filter(|(_, channel)| !channel.is_field());
        let row = |row: &Vec<f64>| signals().map(|(column, _)| row[column]).collect::<Value>();
        let mut keys = best.keys();
        keys["control"] =
            signals().next().map(|_| best.control.rows.iter().map(row).collect::<Value>()).into();
        keys["control_names"] = signals().map(|(_, channel)| &*channel.name).collect();
        keys["conflicts"] = conflicts.clone().into();
        if let Some(diagnosis) = &diagnosis {
            diagnosis.add_residual_keys(&mut keys);
            keys["smoothing"] = report.smoothing.into();
        }
        let limits =
            self.channels.iter().map(|channel| SignalLimits::of(problem, channel)).collect();
        let control = Control {
            best,
            first: first.and_then(Result::ok),
            target,
            limits,
            conflicts,
            diagnosis,
        };
        job.finish(report, Details::new(control, keys))
    }
}
