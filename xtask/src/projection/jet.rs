//! The jet of §7.

use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use romopt::flow::Jet;
use romopt::prelude::*;
use serde_json::json;

use super::impulses;
use crate::processes::{build_romopt, measure};
use crate::table::Table;
use crate::{Bench, Result};

/// The cost and its gradient at the POD basis, with the settings of the example `jet-full`.
pub fn gradients(quick: bool) -> Result<Table> {
    let (cells, order, step) = if quick { ([32, 24], 6, 0.13) } else { ([230, 150], 50, 0.026) };
    let jet = Arc::new(Jet::new(cells, if quick { 200.0 } else { 1000.0 })?);
    let sampling = Sampling::new(jet, 15.0, 60).time_step(step).model_step(2.0 * step);
    let experiments = impulses([0.1, 0.2, 0.4, 0.6, 0.8, 1.0]);
    let training = sampling.record(&experiments)?;
    let start = training.pod(order)?;
    let (mut problem, mut results) = (ProjectionProblem::new(training, &start)?, Vec::new());
    for precomputes in [true, false] {
        problem = problem.precompute(precomputes);
        let clock = Instant::now();
        let [by_trial, _] = problem.fit(problem.start().clone(), 60)?.slopes(60)?.derivatives;
        results.push((clock.elapsed().as_secs_f64(), by_trial));
    }
    let mut table = Table::new(format!("One gradient of the jet, with {order} modes"));
    for (name, (seconds, gradient)) in ["precomputed", "general"].into_iter().zip(&results) {
        table.push(json!({
            "path": name,
            "seconds": seconds,
            "times_the_first": seconds / results[0].0,
            "gap": (gradient - &results[0].1).norm_l2() / gradient.norm_l2(),
        }));
    }
    Ok(table)
}

pub fn training(options: &Bench) -> Result<Table> {
    let (scratch, romopt, mut table) =
        (tempfile::tempdir()?, build_romopt(options, "")?, Table::new("The jet"));
    let small =
        "jet --set system.jet.cells=[32,24] --set system.jet.reynolds=200 --set model.order=6";
    for example in if options.quick { vec![small] } else { vec!["jet", "jet-full"] } {
        eprintln!("{example}");
        let mut command = Command::new(&romopt);
        command.args(["run", "--json", "--threads", &options.threads.to_string(), "--example"]);
        command.args(example.split(' '));
        let run = measure(&mut command, scratch.path())?;
        let error = |model: &str| run["test_error"][model].as_f64();
        let minutes = |key: &str| run[key].as_f64().map(|seconds| seconds / 60.0);
        table.push(json!({
            "unknowns": run["unknowns"],
            "modes": run["order"],
            "iterations": run["iterations"],
            "test_error": error("optimized"),
            "POD": error("pod"),
            "balanced_POD": error("balanced"),
            "POD_over_ours": error("pod").zip(error("optimized")).map(|(pod, ours)| pod / ours),
            "minutes_to_train": minutes("seconds"),
            "minutes_in_all": minutes("total_seconds"),
            "peak_gigabytes": run["peak_gigabytes"],
        }));
    }
    Ok(table)
}
