//! Cases with `problem = "projection"`.

mod experiments;
mod system;

use std::path::Path;

use romopt::rom::{Experiment, PetrovGalerkin, Sampling};

pub(crate) use system::System;

use super::Files;
use super::document::{Document, Entry};
use super::time::SCHEMES;
use crate::error::Error;
use experiments::{LISTS, PARTS, Sizes};

pub(super) const KEYS: &[&str] = &["problem", "method", "system", "model", "training", "test"];

const MOST_SAMPLES: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    Pod,
    Balanced,
    BalancedPod,
}

pub(crate) struct ProjectionCase {
    pub(crate) system: System,
    pub(crate) order: usize,
    pub(crate) regularization: f64,
    pub(crate) start: Start,
    pub(crate) tolerance: Option<f64>,
    pub(crate) training: Set,
    pub(crate) test: Option<Set>,
}

/// Trajectories that are yet to be simulated.
pub(crate) struct Set {
    pub(crate) sampling: Sampling,
    pub(crate) names: Vec<String>,
    pub(crate) experiments: Vec<Experiment>,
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

pub(super) fn read(document: &Document, files: &mut Files) -> Result<ProjectionCase, Error> {
    let root = document.root();
    let (model, training) = (root.require("model")?, root.require("training")?);
    model.allow(&["order", "regularization", "start", "tolerance", "time_step"])?;
    training.allow(&[&LISTS[..], &["horizon", "samples", "time_step", "scheme"]].concat())?;
    training.require("horizon").and(training.require("samples"))?;
    let order = model.require("order")?;
    if order.count()? == 0 {
        return Err(order.error("must be at least 1"));
    }
    let starts =
        [("pod", Start::Pod), ("balanced", Start::Balanced), ("balanced-pod", Start::BalancedPod)];
    let start = model.get("start").map_or(Ok(Start::Pod), |entry| entry.choice(&starts))?;
    let regularization = model.get("regularization").map_or(Ok(1e-3), |entry| entry.weight())?;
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
    Ok(ProjectionCase {
        system,
        order: order.count()?,
        regularization,
        start,
        tolerance,
        training,
        test,
    })
}

/// The experiment, the horizon and the samples that `--set` asks of the model saved at `path`.
pub(crate) fn request(
    (model, path): (&PetrovGalerkin, &Path),
    settings: &[(String, String)],
) -> Result<(Experiment, f64, usize), Error> {
    let (mut document, keys) =
        (Document::parse("", path)?, [&PARTS[..], &["horizon", "samples"]].concat());
    settings.iter().try_for_each(|(name, value)| document.set(name, value, &keys))?;
    let root = document.root();
    if PARTS.iter().all(|part| root.get(part).is_none()) {
        let fault = "say what to simulate, with --set impulse=A, --set initial_state=FILE or --set input=FORMULA";
        return Err(Error::Usage(fault.to_owned()));
    }
    let (horizon, samples) = span(&root, (model.horizon(), model.samples()))?;
    let sizes = Sizes { states: model.trial().nrows(), inputs: model.input().ncols(), horizon };
    Ok((sizes.one(&root, &mut Files::new(Path::new(""), None))?, horizon, samples))
}
