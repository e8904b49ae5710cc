//! Suite `sqp`: Hinze's cavity at full size.

use std::hint::black_box;
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use romopt::optim::PlainSqp;
use romopt::prelude::*;
use romopt::problems::meshes;
use serde_json::json;

use crate::processes::{build_romopt, measure, seconds};
use crate::table::Table;
use crate::{Bench, Part, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let (end, steps) = if options.quick { (0.1, 16) } else { (1.0, 160) };
    let mut tables = Vec::new();
    if options.wants(Part::Published) {
        tables.push(table_1(end, steps)?);
    }
    if options.wants(Part::Race) {
        tables.extend([methods(options, end, steps)?, sweeps(end, steps)?]);
    }
    Ok(tables)
}

/// The steps of conjugate gradients, the share of the gradient that is left, and the cost.
const TABLE_1: [(usize, f64, f64); 11] = [
    (0, f64::NAN, 1.188772e-2),
    (11, 1.0, 3.216904e-3),
    (3, 2.342777e-1, 1.661840e-3),
    (16, 5.846246e-1, 2.041436e-3),
    (5, 1.574504e-1, 1.548152e-3),
    (14, 2.718657e-2, 1.683024e-3),
    (23, 6.744024e-2, 1.485434e-3),
    (18, 8.005254e-2, 1.521882e-3),
    (18, 1.852064e-2, 1.480751e-3),
    (23, 1.343532e-3, 1.479234e-3),
    (26, 1.698641e-4, 1.479219e-3),
];

fn table_1(end: f64, steps: usize) -> Result<Table> {
    let method = PlainSqp::default().published_start();
    let driver = Driver::default().max_iterations(TABLE_1.len() - 1);
    let report = driver.run(&method, &cavity(end, steps)?)?;
    let mut table =
        Table::new(format!("Hinze's Table 1, from his start; ours is {}", report.status));
    let rows = &report.history;
    for (k, (products, gradient, cost)) in TABLE_1.into_iter().enumerate() {
        let own = rows.get(k);
        let left = own.filter(|row| row.accepted && k > 0);
        table.push(json!({
            "iteration": k,
            "published_CG_steps": products,
            "ours": own.map(|row| row.hessian_products - rows[k.saturating_sub(1)].hessian_products),
            "published_gradient": gradient,
            "our_gradient": left.map(|row| row.gradient_norm / rows[1].gradient_norm),
            "published_cost": format!("{cost:.6e}"),
            "our_cost": own.map(|row| format!("{:.6e}", row.trial.unwrap_or(row.objective))),
        }));
    }
    Ok(table)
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

fn cavity(end: f64, steps: usize) -> Result<ControlProblem> {
    let mesh = meshes::cavity(16)?;
    let flow = Flow::builder(&mesh, 1.0 / 400.0).velocity("lid", [1.0, 0.0]).wall("walls");
    let flow = Arc::new(flow.actuator(Actuator::force_field(None)).build()?);
    let control = FlowControl::new(flow, end, steps).initial(FlowState::Steady);
    let control = control.tracking(None, FlowState::Stokes, 1.0).prepare()?;
    Ok(control.control_weight(1e-2).build()?)
}

/// The times take turns, so that a change in the machine's speed reaches all of them.
fn sweeps(end: f64, steps: usize) -> Result<Table> {
    let problem = cavity(end, steps)?;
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
