//! Suite `sqp`: Hinze's cavity at full size.

use std::hint::black_box;
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use romopt::prelude::*;
use romopt::problems::meshes;
use serde_json::json;

use crate::processes::{build_romopt, measure, seconds};
use crate::table::Table;
use crate::{Bench, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let (end, steps) = if options.quick { (0.1, 16) } else { (1.0, 160) };
    Ok(vec![methods(options, end, steps)?, sweeps(end, steps)?])
}

fn methods(options: &Bench, end: f64, steps: usize) -> Result<Table> {
    let (scratch, romopt) = (tempfile::tempdir()?, build_romopt(options, "")?);
    let mut table = Table::new("Hinze's cavity");
    table.push(json!({
        "method": "published",
        "first_cost": "1.188772e-2",
        "last_cost": "1.479219e-3",
        "iterations": 10,
        "CG_steps": 157,
        "simulations": null,
        "gradient_left": 1.7e-4,
        "seconds": null,
        "peak_gigabytes": null,
    }));
    for (name, arguments) in [
        ("sqp", "--method sqp"),
        ("sqp-plain", "--method sqp-plain"),
        ("lbfgs", "--method lbfgs"),
        ("sqp in 2 MB", "--method sqp --set time.memory=2M"),
        ("sqp, backward Euler", "--method sqp --set time.scheme=backward-euler"),
    ] {
        eprintln!("Hinze's cavity: {name}");
        let mut command = Command::new(&romopt);
        command.args(["run", "--json", "--example", "cavity-sqp"]).args(arguments.split(' '));
        command.args([
            "--set",
            &format!("time.end={end}"),
            "--set",
            &format!("time.steps={steps}"),
        ]);
        let run =
            measure(command.args(["--threads", &options.threads.to_string()]), scratch.path())?;
        let cost = |key: &str| run[key].as_f64().map(|cost| format!("{cost:.6e}"));
        let gradients =
            run["gradient_norm"].as_f64().zip(run["history"][0]["gradient_norm"].as_f64());
        table.push(json!({
            "method": name,
            "first_cost": cost("initial_objective"),
            "last_cost": cost("objective"),
            "iterations": run["iterations"],
            "CG_steps": run["hessian_products"],
            "simulations": run["full_solves"],
            "gradient_left": gradients.map(|(last, first)| last / first),
            "seconds": seconds(&run),
            "peak_gigabytes": run["peak_gigabytes"],
        }));
    }
    Ok(table)
}

/// The times take turns, so that a change in the machine's speed reaches all of them.
fn sweeps(end: f64, steps: usize) -> Result<Table> {
    let mesh = meshes::cavity(16)?;
    let flow = Flow::builder(&mesh, 1.0 / 400.0).velocity("lid", [1.0, 0.0]).wall("walls");
    let flow = Arc::new(flow.actuator(Actuator::force_field(None)).build()?);
    let control = FlowControl::new(flow, end, steps).initial(FlowState::Steady);
    let control = control.tracking(None, FlowState::Stokes, 1.0).prepare()?;
    let problem = control.control_weight(1e-2).build()?;
    let mut trajectory = problem.solve(&problem.start())?;
    let (direction, mut best) = (trajectory.gradient()?, [f64::INFINITY; 3]);
    for sweep in (0..3).cycle().take(21) {
        let clock = Instant::now();
        black_box(match sweep {
            0 => vec![problem.simulate(&problem.start(), |_, _| Ok(()))?],
            1 => trajectory.gradient()?,
            _ => trajectory.hessian_product(&direction)?,
        });
        best[sweep] = best[sweep].min(clock.elapsed().as_secs_f64());
    }
    let mut table = Table::new("The cost of derivatives");
    for (name, seconds) in ["simulation", "gradient", "Hessian product"].into_iter().zip(best) {
        table.push(json!({ "sweep": name, "seconds": seconds, "simulations": seconds / best[0] }));
    }
    Ok(table)
}
