//! What to tell a user whose simulation blows up.

use romopt::dynamics;

use crate::args::Source;
use crate::case::{self, Case, Model};
use crate::error::Error;
use crate::output::rounded;
use crate::progress;

/// Runs a command. If that blows up, it tries shorter steps, and names one that gets past the place.
pub(crate) fn with_advice<T>(
    source: &Source,
    command: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let result = command();
    let (Err(Error::BlowUp { path, time, cause, suggested_step }), Some(steps)) =
        (&result, case::time_steps(source))
    else {
        return result;
    };
    progress::say("the simulation has blown up; looking for a time step that works");
    let quiet = tracing::subscriber::NoSubscriber::default();
    let mut counts = (1..=5).map(|doublings| steps << doublings);
    let found = tracing::subscriber::with_default(quiet, || {
        counts.find_map(|count| Some((count, passing_step(source, count, *time)?)))
    });
    let cure = match found {
        Some((count, step)) => format!(
            "a time step of {} gets past that, so set `time.steps` to {count} or more",
            rounded(step, 3)
        ),
        None if cause.contains("stiff") => format!(
            "it needs a time step of {}, so choose an implicit scheme",
            rounded(*suggested_step, 2)
        ),
        None => format!(
            "a time step 32 times shorter fails too, so set `time.steps` far above {}, use an implicit scheme, refine the mesh, or check that the system has a solution; heat has none once a conductivity or capacity falls to zero",
            steps << 5
        ),
    };
    let phase = if *time < 0.0 { ", in its spin-up" } else { "" };
    Err(Error::about(
        path,
        format!("the simulation blows up at t = {}{phase}: {cause}; {cure}", rounded(*time, 4)),
    ))
}

/// The time step of so many steps, if with it the simulation goes on for long after `time`.
fn passing_step(source: &Source, steps: usize, time: f64) -> Option<f64> {
    let mut source = source.clone();
    source.set.push(("time.steps".to_owned(), steps.to_string()));
    let Model::Control(model) = Case::load(&source).ok()?.model else { return None };
    let (problem, mut has_passed) = (&model.problem, false);
    let step = problem.stepper().time_step();
    let ended = problem.simulate(&problem.start(), |moment, _| {
        has_passed = moment.time > 4.0 * time + 2000.0 * step;
        if has_passed { Err(dynamics::Error::Invalid(String::new())) } else { Ok(()) }
    });
    (ended.is_ok() || has_passed).then_some(step)
}
