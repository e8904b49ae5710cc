//! What to tell a user whose simulation blows up.

use romopt::dynamics;

use crate::numbers::rounded;
use crate::{Case, Error, Source, events};

/// Runs a job. If that blows up, it tries shorter steps, and names one that gets past the place.
pub(crate) fn with_advice<T>(
    source: &Source,
    job: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let mut result = job();
    let Err(Error::BlowUp { time, cause, cure, .. }) = &mut result else { return result };
    let Some(steps) = time_steps(source) else { return result };
    events::note("the simulation has blown up; looking for a time step that works");
    let quiet = tracing::subscriber::NoSubscriber::default();
    let can_try = || Case::read(source).map_or(true, |case| case.model.control_problem().is_some());
    if !tracing::subscriber::with_default(quiet, can_try) {
        return result;
    }
    let mut counts = (1..=5).map(|doublings| steps << doublings);
    let found = tracing::subscriber::with_default(quiet, || {
        counts.find_map(|count| Some((count, passing_step(source, count, *time)?)))
    });
    *cure = match found {
        Some((count, step)) => format!(
            "a time step of {} gets past that, so set `time.steps` to {count} or more",
            rounded(step, 3)
        ),
        None if cause.contains("stiff") => return result,
        None => format!(
            "a time step 32 times shorter fails too, so set `time.steps` far above {}, use an implicit scheme, refine the mesh, or check that the system has a solution; heat has none once a conductivity or capacity falls to zero",
            steps << 5
        ),
    };
    result
}

/// The `time.steps` of a case, after its settings.
fn time_steps(source: &Source) -> Option<usize> {
    let (mut document, _) = source.open().ok()?;
    for (name, value) in source.settings.iter().filter(|(name, _)| name.starts_with("time")) {
        document.set(name, value, &["time"]).ok()?;
    }
    document.root().get("time")?.get("steps")?.count().ok()
}

/// The time step of so many steps, if with it the simulation goes on for long after `time`.
fn passing_step(source: &Source, steps: usize, time: f64) -> Option<f64> {
    let case = Case::read(&source.clone().set("time.steps", steps)).ok()?;
    let (problem, mut has_passed) = (case.model.control_problem()?, false);
    let step = problem.stepper().time_step();
    let ended = problem.simulate(&problem.start(), |moment, _| {
        has_passed = moment.time > 4.0 * time + 2000.0 * step;
        if has_passed { Err(dynamics::Error::Invalid(String::new())) } else { Ok(()) }
    });
    (ended.is_ok() || has_passed).then_some(step)
}
