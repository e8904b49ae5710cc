//! A `[system]` that is a caller's own time step.

use super::terms::with_side;
use super::{GOAL_KEYS, Steps, control, is_tracking};
use crate::Error;
use crate::in_time::{ControlCase, Horizon};
use crate::lent::{Code, Stepping};
use crate::reading::{Document, Files, Scope};

const MOST_CONTROLS: usize = 10_000;

pub(super) fn read(
    document: &Document,
    files: &mut Files,
    scope: &Scope,
) -> Result<ControlCase, Error> {
    let root = document.root();
    let (system, objective) = (root.require("system")?, root.get("objective"));
    system.allow(&["step", "controls", "initial", "output"])?;
    let readings = objective.as_ref().and_then(|own| own.get("readings"));
    if let Some(entry) = readings.or(root.get("experiment")) {
        return Err(entry.error("a `step` takes no parameters; to fit your own simulator, make it the `model` of a `function` case"));
    }
    objective.iter().try_for_each(|own| own.allow(&GOAL_KEYS))?;
    let horizon = Horizon::read(&root.require("time")?, &[])?;

    let (initial, controls) = (system.require("initial")?, system.require("controls")?);
    let size = files.matrix(&initial).map(|own| own.nrows().max(own.ncols()))?;
    if size == 0 {
        return Err(initial.error("is empty; give the first state"));
    } else if controls.count()? > MOST_CONTROLS {
        return Err(controls.error(format!("must be at most {MOST_CONTROLS}")));
    }
    let stepping = Stepping { size, controls: controls.count()?, time_step: horizon.step() };
    let (stepper, has_adjoint) = files.code(&system.require("step")?, |code| match code {
        Code::Stepper { make, has_adjoint } => Some((make(stepping), *has_adjoint)),
        _ => None,
    })?;
    let output =
        system.get("output").map(|entry| with_side(&entry, files, (size, "initial"), "column"));
    let steps = Steps {
        stepper,
        output: output.transpose()?,
        initial: files.vector(&initial, size)?,
        linear: None,
    };
    let is_tracking = objective.as_ref().is_some_and(is_tracking);
    let case = control(document, files, (scope, &horizon), steps, is_tracking)?;

    // No checkpoint can hold the code, but other code mostly takes another first step.
    let (problem, failure) = (&case.problem, |fault| Error::in_time(&document.path, fault));
    let mut state = problem.initial_state().to_vec();
    let controls = problem.controls(&problem.start()).map_err(failure)?;
    problem.stepper().advance(0.0, &mut state, &controls[0]).map_err(failure)?;
    files.fingerprint.add(state.into_iter());
    Ok(ControlCase { has_adjoint, ..case })
}
