//! Cases with `problem = "projection"`.

mod contest;
pub(crate) mod eval;
mod examples;
mod experiments;
mod prepared;
mod response;
mod run;
mod simulate;
mod system;

use romopt::rom::{Experiment, Sampling};

pub use contest::{Attempt, Contest, MODELS};
pub use eval::Forecast;
pub use response::Response;
pub use run::Training;
pub use simulate::{Trajectory, Untrained};
use system::System;

use experiments::{LISTS, Sizes};

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::in_time::horizon::SCHEMES;
use crate::output::Output;
use crate::reading::{Document, Entry, Files};
use crate::{Case, Run, RunOptions, Simulation};

pub(super) const KIND: Kind = Kind::new("projection", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] = &["problem", "method", "system", "model", "training", "test"];

const MOST_SAMPLES: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Start {
    Pod,
    Balanced,
    BalancedPod,
}

struct ProjectionCase {
    system: System,
    order: usize,
    regularization: Option<f64>,
    start: Start,
    tolerance: Option<f64>,
    batch: Option<usize>,
    training: Set,
    test: Option<Set>,
}

/// Trajectories that are yet to be simulated.
struct Set {
    sampling: Sampling,
    names: Vec<String>,
    experiments: Vec<Experiment>,
}

fn positive(table: &Entry, key: &str) -> Result<Option<f64>, Error> {
    let read = |entry: Entry| match entry.number()? {
        value if value > 0.0 => Ok(value),
        _ => Err(entry.error("must be positive")),
    };
    table.get(key).map(read).transpose()
}

/// A table's `horizon` and `samples`, or else these.
fn span(table: &Entry, (horizon, samples): (f64, usize)) -> Result<(f64, usize), Error> {
    let read = |entry: Entry| match entry.count()? {
        count @ 2..=MOST_SAMPLES => Ok(count),
        _ => Err(entry.error(format!("must be from 2 to {MOST_SAMPLES}"))),
    };
    Ok((
        positive(table, "horizon")?.unwrap_or(horizon),
        table.get("samples").map_or(Ok(samples), read)?,
    ))
}

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let root = document.root();
    let (model, training) = (root.require("model")?, root.require("training")?);
    model.allow(&["order", "regularization", "start", "tolerance", "time_step", "batch"])?;
    training.allow(&[&LISTS[..], &["horizon", "samples", "time_step", "scheme"]].concat())?;
    training.require("horizon").and(training.require("samples"))?;
    let (order, batch) = (model.require("order")?, model.get("batch"));
    for entry in [&order].into_iter().chain(&batch) {
        if entry.count()? == 0 {
            return Err(entry.error("must be at least 1"));
        }
    }
    let starts =
        [("pod", Start::Pod), ("balanced", Start::Balanced), ("balanced-pod", Start::BalancedPod)];
    let start = model.get("start").map_or(Ok(Start::Pod), |entry| entry.choice(&starts))?;
    let regularization = model.get("regularization").map(|entry| entry.weight()).transpose()?;
    let (step, model_step) = (positive(&training, "time_step")?, positive(&model, "time_step")?);
    let scheme = training.get("scheme").map(|entry| entry.choice(&SCHEMES)).transpose()?;
    let (tolerance, first_span) = (positive(&model, "tolerance")?, span(&training, (0.0, 0))?);

    let system = System::read(&root.require("system")?, files)?;
    let dynamics = system.dynamics();
    let (states, inputs) = (dynamics.mass().nrows(), dynamics.input().ncols());
    let mut set = |table: &Entry| {
        let (horizon, samples) = span(table, first_span)?;
        let mut sampling = Sampling::new(system.dynamics(), horizon, samples);
        sampling = step.into_iter().fold(sampling, Sampling::time_step);
        sampling = model_step.into_iter().fold(sampling, Sampling::model_step);
        sampling = scheme.into_iter().fold(sampling, Sampling::scheme);
        if matches!(system, System::Flow(_)) {
            sampling = sampling.energy_norm();
        }
        let (names, experiments) =
            Sizes { states, inputs, horizon }.all(table, files)?.into_iter().unzip();
        Ok::<_, Error>(Set { sampling, names, experiments })
    };
    let test = root.get("test");
    test.iter().try_for_each(|test| test.allow(&[&LISTS[..], &["horizon", "samples"]].concat()))?;
    let (training, test) = (set(&training)?, test.as_ref().map(set).transpose()?);
    Ok(Box::new(ProjectionCase {
        system,
        order: order.count()?,
        regularization,
        start,
        tolerance,
        batch: batch.map(|entry| entry.count()).transpose()?,
        training,
        test,
    }))
}

impl Model for ProjectionCase {
    fn run(&self, case: &Case, options: &RunOptions, output: &Output) -> Result<Run, Error> {
        run::run(self, case, options, output)
    }

    fn simulate(&self, case: &Case, output: &Output) -> Result<Simulation, Error> {
        simulate::simulate(self, case, output)
    }

    fn spreads_over_ranks(&self) -> bool {
        true
    }
}
