//! A case that is read and assembled.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use romopt::dynamics::{self, ControlProblem};
use romopt::linalg::Tally;
use romopt::optim::{self, Objective};
use romopt::problems::ThermalModel;
use romopt::rom::{AffineDynamicsBuilder, AffineProblem};

use crate::kinds::Kind;
use crate::output::Output;
use crate::reading::Document;
use crate::{Error, METHODS, Run, RunOptions, Simulation, Source, events};

/// A case that is read and assembled, for any number of jobs. [`Runner::load`](crate::Runner::load)
/// makes one.
pub struct Case {
    pub(crate) model: Box<dyn Model>,
    /// The optimizer that it asks for.
    pub(crate) method: Option<&'static str>,
    /// Changes when a setting or the content of a file does.
    pub(crate) fingerprint: u32,
    pub(crate) document: Document,
    /// The files on disk that it has read.
    files: Vec<PathBuf>,
    pub(crate) source: Source,
    /// It counts the solves with factors that the model keeps, in whichever job they come.
    pub(crate) tally: Tally,
    pub(crate) loading: Loading,
}

romopt::linalg::brief_debug!(Case: source);

/// What loading adds to each result of a case.
#[derive(Clone, Default)]
pub(crate) struct Loading {
    pub(crate) warnings: Vec<String>,
    pub(crate) time: Duration,
    pub(crate) counts: [usize; 2],
}

/// What a kind of case reads its keys into.
pub(crate) trait Model: Send {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error>;

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error>;

    /// The system in time that `reduce` takes, if there is no affine problem.
    fn linear_system(&self, case: &Case) -> Result<AffineDynamicsBuilder, Error> {
        Err(case.not_reducible())
    }

    /// The steady problem that it takes.
    fn affine_problem(&self) -> Option<&AffineProblem> {
        None
    }

    /// The problem in which to try shorter steps after a blow-up.
    fn control_problem(&self) -> Option<&ControlProblem> {
        None
    }

    /// The cost of a fit, which `--check` evaluates on finer models.
    fn objective(&self) -> Option<&dyn Objective> {
        None
    }

    /// The heat model, which may know why a solver has failed.
    fn heat(&self) -> Option<&ThermalModel> {
        None
    }

    /// Whether several ranks share the work of its `run`.
    fn spreads_over_ranks(&self) -> bool {
        false
    }
}

impl Case {
    pub(crate) fn read(source: &Source) -> Result<Self, Error> {
        events::stage("reading and assembling");
        let (clock, tally) = (Instant::now(), Tally::nested());
        let (mut document, mut files) = source.open()?;
        let kind = Kind::of(&document.root())?;
        for (name, value) in source.fitted_values(&document)?.iter().chain(&source.settings) {
            let parameter = document.root().get("parameters").and_then(|all| all.get(name));
            if name == "problem" && parameter.is_none() {
                let fault =
                    "--set problem: the kind decides all other keys, so change it in the case";
                return Err(Error::Usage(fault.to_owned()));
            }
            let key = (kind.alias)(&document, name);
            document.set(key.as_ref().unwrap_or(name), value, kind.keys)?;
        }
        document.root().allow(kind.keys)?;
        let methods: Vec<_> = METHODS.iter().map(|&(name, _)| (name, name)).collect();
        let method =
            document.root().get("method").map(|entry| entry.choice(&methods)).transpose()?;
        let model = tally.count(|| (kind.read)(&document, &mut files))?;
        let files_read = [&files.paths[..], std::slice::from_ref(&document.path)].concat();
        let fingerprint = files.fingerprint.finish(document.root().value);
        let loading =
            Loading { warnings: events::warnings(), time: clock.elapsed(), counts: tally.counts() };
        Ok(Self {
            model,
            method,
            fingerprint,
            document,
            files: files_read,
            source: source.clone(),
            tally,
            loading,
        })
    }

    /// An optimizer's error, at its place in the case.
    pub(crate) fn explain(&self, error: optim::Error) -> Error {
        match error {
            optim::Error::Model(error) => self.document.locate(error),
            optim::Error::Dynamics(error) => {
                let has_failed = matches!(
                    error,
                    dynamics::Error::BlowUp { .. } | dynamics::Error::NoSteadyState { .. }
                );
                match self.model.heat().and_then(ThermalModel::take_fault).filter(|_| has_failed) {
                    Some(fault) => self.document.locate(fault),
                    None => self.document.locate(error),
                }
            }
            optim::Error::External(cause) => Error::unboxed(self.path(), cause),
            other => self.error(other),
        }
    }

    /// Refuses to write over one of its own files.
    pub(crate) fn protect(&self, target: &Path, cure: &str) -> Result<(), Error> {
        match target.canonicalize() {
            Ok(own)
                if self
                    .files
                    .iter()
                    .any(|file| file.canonicalize().is_ok_and(|file| file == own)) =>
            {
                Err(Error::about(
                    target,
                    format!("the case reads this file, and the result would replace it; {cure}"),
                ))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn not_reducible(&self) -> Error {
        let kind = self.document.root().get("problem").and_then(|own| own.value.as_str());
        self.error(match kind {
            Some("transient-heat" | "control") => "a case with readings is a fit; for a model, take out the readings, make the loads inputs, and give the fit's result.json as --start",
            Some("steady-heat") => "a `steady-heat` case has a certified model only if its values depend on the parameters alone, with no radiation, bond, full tensor, robust loss or `[[experiment]]`; use `romopt run` or `romopt simulate`",
            _ => "`reduce` takes an `affine` or `steady-heat` case without a robust loss or `[[experiment]]`, or a linear `control` or `transient-heat` case; the model of a nonlinear system comes from `romopt run` on a `projection` case",
        })
    }

    /// A fault of the case as a whole.
    pub(crate) fn error(&self, fault: impl std::fmt::Display) -> Error {
        Error::about(self.path(), fault)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.document.path
    }
}
