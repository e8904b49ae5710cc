use romopt::io::{container, npy};
use romopt::optim::Grassmann;
use romopt::rom::{self, PetrovGalerkin, ProjectionProblem, Subspaces, Trajectories};
use serde_json::json;

use super::prepared::{self, Prepared};
use super::{Contest, MODELS, ProjectionCase};
use crate::jobs::PROJECTION;
use crate::jobs::run::Job;
use crate::outcome::object;
use crate::output::Output;
use crate::{Case, Details, Error, Run, RunOptions, events};

/// The details of a run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Training {
    /// The trained model.
    pub model: PetrovGalerkin,
    /// How it repeats the training trajectories, and then those of the test if there are any.
    pub contests: Vec<Contest>,
    /// Why no balanced model stands beside it, if none does.
    pub no_balanced: Option<String>,
}

pub(super) fn run(
    model: &ProjectionCase,
    case: &Case,
    options: &RunOptions,
    output: &Output,
) -> Result<Run, Error> {
    let methods = ("a projection", &["grassmann-lbfgs", "grassmann-cg"][..]);
    let mut job =
        Job::new((case, options, output), methods, model.system.dynamics().mass().nrows())?;
    let Prepared { problem, test, pod, balanced, simulation_seconds } =
        Prepared::new(case, model, &output.ranks)?;
    let balanced = balanced.map_or_else(|| prepared::balanced(model, problem.training()), Ok);
    let method = match job.method {
        "grassmann-cg" => Grassmann::conjugate_gradients(),
        _ => Grassmann::default(),
    };
    let method =
        options.tolerance.or(model.tolerance).into_iter().fold(method, Grassmann::tolerance);
    let method = model.batch.into_iter().fold(method, Grassmann::batch);
    let mut report = job.drive(method, &problem)?;
    report.solves.setup += test.as_ref().map_or(0, Trajectories::simulations);

    events::stage("comparing the models");
    let (training, failure) = (problem.training(), |fault| case.error(fault));
    let mut found = problem.subspaces(&report.solution).map_err(failure)?;
    if model.regularization.is_none() && is_worse(&problem, &found).map_err(failure)? {
        tracing::warn!(
            "training did not lower the error of the start, so the saved model is the start"
        );
        (found, report.objective) = (problem.start().clone(), report.initial_objective);
    }
    let [optimized, pod] = [&found, &pod].map(|subspaces| training.reduce(subspaces));
    let (optimized, pod) = (optimized.map_err(failure)?, pod.map_err(failure)?);
    save(&optimized, output)?;
    let balanced = balanced.and_then(|subspaces| training.reduce(&subspaces));
    let models = [Some(&optimized), Some(&pod), balanced.as_ref().ok()];
    let contests = prepared::sets(model, training, test.as_ref())
        .map(|(title, set, truth)| Contest::new(title, &set.names, truth, models));
    let contests: Vec<Contest> = contests.collect::<Result<_, _>>().map_err(failure)?;

    if let [_training, test] = &contests[..] {
        warn_of_overfitting(test);
    }

    let mut keys = json!({
        "test_error": null,
        "has_balanced": balanced.is_ok(),
        "order": model.order,
        "time_step": training.time_step(),
        "simulation_seconds": simulation_seconds,
    });
    for contest in &contests {
        let errors = MODELS.map(str::to_lowercase).into_iter().zip(contest.errors());
        keys[format!("{}_error", contest.title)] = object(errors);
    }
    let cause = |fault: String| fault.split(';').next().unwrap_or_default().to_owned();
    let no_balanced = balanced.err().map(|fault| cause(fault.to_string()));
    job.finish(report, Details::new(Training { model: optimized, contests, no_balanced }, keys))
}

/// Whether some subspaces repeat the training trajectories worse than the start does.
fn is_worse(problem: &ProjectionProblem, found: &Subspaces) -> Result<bool, rom::Error> {
    let training = problem.training();
    let error = |subspaces| training.error(&training.reduce(subspaces)?);
    let [start, end] = [error(problem.start())?, error(found)?];
    Ok(start.is_some_and(|start| end.is_none_or(|end| end > (1.0 + 1e-6) * start)))
}

fn warn_of_overfitting(test: &Contest) {
    let errors: Vec<f64> = test.errors().map(|error| error.unwrap_or(f64::INFINITY)).collect();
    if let Some(k) = (1..errors.len()).find(|&k| 2.0 * errors[k] < errors[0]) {
        tracing::warn!(
            "the {} model repeats the test trajectories better than the trained one; train on more that are like them",
            MODELS[k]
        );
    }
}

/// Writes the model, and its matrices for other programs.
fn save(model: &PetrovGalerkin, output: &Output) -> Result<(), Error> {
    let Some(path) = output.path("model.rom")? else { return Ok(()) };
    container::save(&path, PROJECTION, model)?;
    let [quadratic, cubic, bilinear] = [model.quadratic(), model.cubic(), model.bilinear()];
    for (name, matrix) in [
        ("trial.npy", Some(model.trial())),
        ("encoder.npy", Some(model.encoder())),
        ("linear.npy", Some(model.linear())),
        ("quadratic.npy", quadratic.as_ref().map(|matrix| matrix.as_ref())),
        ("cubic.npy", cubic.as_ref().map(|matrix| matrix.as_ref())),
        ("bilinear.npy", bilinear.as_ref().map(|matrix| matrix.as_ref())),
        ("input.npy", Some(model.input()).filter(|input| input.ncols() > 0)),
        ("output.npy", model.output()),
    ] {
        match matrix {
            Some(matrix) => npy::write(path.with_file_name(name), matrix)?,
            // One from an earlier run would pass for a part of this model.
            None => _ = output.outdate(name),
        }
    }
    Ok(())
}
