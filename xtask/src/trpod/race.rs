//! The default method against `lbfgs` and `sqp`: the seconds until each is within 1% of the least cost.

use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use romopt::io::gmsh;
use romopt::optim::Report;
use romopt::problems::meshes;
use romopt_case::{Case, RunOptions, Runner, Source};
use serde_json::{Value, json};

use crate::table::Table;
use crate::{Bench, Result};

const NEAR: f64 = 1.01;

/// The seconds that a method took, or else those that it had.
type Arrival = std::result::Result<f64, f64>;

/// Runs until the cost is at most `goal`, or until an iteration ends after `patience` seconds.
fn run(case: &Case, method: &str, iterations: usize, [goal, patience]: [f64; 2]) -> Result<Report> {
    let runner = Runner::default().observer(move |report: &Report| {
        eprintln!("  {}: {:.6e} after {:.1} s", report.method, report.objective, report.seconds);
        match report.objective <= goal || report.seconds > patience {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    let mut options = RunOptions::default();
    (options.method, options.max_iterations) = (Some(method.to_owned()), iterations);
    Ok(runner.run(case, &options)?.result.report)
}

/// The least cost is what the default reaches in so many iterations. `sqp` starts no iteration
/// late in the time that `lbfgs` took, and the ratio then counts only the time that it had.
fn race(name: &str, source: &Source, iterations: usize) -> Result<Value> {
    eprintln!("{name}");
    let case = Runner::default().load(source)?;
    let ours = run(&case, "trpod", iterations, [f64::NEG_INFINITY, f64::INFINITY])?;
    let goal = NEAR * ours.objective;
    let arrival = |report: &Report| {
        // The first row of a run that begins on a coarser mesh has no time of its own.
        let rows = report.history.iter().filter(|row| row.seconds > 0.0);
        rows.into_iter()
            .find(|row| row.objective <= goal)
            .map(|row| row.seconds)
            .ok_or(report.seconds)
    };
    let lbfgs = run(&case, "lbfgs", 500, [goal, 10.0 * ours.seconds])?;
    // One iteration of `sqp` can outlast the whole race, and is then left behind.
    let (wait, patience) = (lbfgs.seconds.max(60.0), 0.7 * lbfgs.seconds);
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let report = run(&case, "sqp", 500, [goal, patience]);
        sender.send(report.map_err(|fault| fault.to_string())).is_ok()
    });
    let sqp = match receiver.recv_timeout(Duration::from_secs_f64(wait)) {
        Err(mpsc::RecvTimeoutError::Timeout) => Err(wait),
        ended => arrival(&ended??),
    };
    let shown =
        |time: Arrival| time.map_or_else(|had| json!(format!("over {had:.1}")), Value::from);
    let best_peer = [arrival(&lbfgs), sqp].map(|time| time.unwrap_or_else(|had| had));
    Ok(json!({
        "example": name,
        "unknowns": ours.state.len(),
        "first_cost": format!("{:.5e}", ours.initial_objective),
        "least_cost": format!("{:.5e}", ours.objective),
        "trpod": shown(arrival(&ours)),
        "lbfgs": shown(arrival(&lbfgs)),
        "sqp": shown(sqp),
        "ratio": arrival(&ours).ok().map(|own| best_peer[0].min(best_peer[1]) / own),
    }))
}

fn weighted(example: &str, weight: f64) -> Source {
    Source::example(example).set("objective.control_weight", weight)
}

pub fn examples(options: &Bench) -> Result<Table> {
    let mut table =
        Table::new("Seconds to within 1% of the least cost, on the examples' own meshes");
    let sources = [
        ("burgers", Source::example("burgers")),
        ("cavity-lid", weighted("cavity-lid", 1e-5)),
        ("cavity-wall", weighted("cavity-wall", 1e-3)),
        ("cylinder-wake", Source::example("cylinder-wake")),
        ("cylinder-drag", Source::example("cylinder-drag")),
    ];
    for (name, source) in sources.into_iter().take(if options.quick { 1 } else { 5 }) {
        table.push(race(name, &source, 20)?);
    }
    Ok(table)
}

pub fn fine_cavity(options: &Bench) -> Result<Table> {
    let mut table = Table::new("The same on a fine mesh");
    let source = weighted("cavity-wall", 1e-3);
    let source = match options.quick {
        true => source.set("time.end", 0.3).set("time.steps", 20),
        false => source.set("refine", 2).set("time.steps", 4 * 334),
    };
    table.push(race("cavity-wall", &source, 2)?);
    Ok(table)
}

/// Its mesh has 6 cells across the channel before it is refined, and the example's has 8.
pub fn fine_cylinder(options: &Bench) -> Result<Table> {
    let mut table = Table::new("Seconds to within 1% of the least cost, on a fine mesh");
    let scratch = tempfile::tempdir()?;
    let mesh = scratch.path().join("mesh.msh");
    gmsh::write(&mesh, &meshes::cylinder_channel(if options.quick { 3 } else { 6 })?)?;
    let source = Source::example("cylinder-drag").set("mesh", mesh.display());
    let source = match options.quick {
        true => source
            .set("refine", 1)
            .set("time.end", 0.2)
            .set("time.steps", 100)
            .set("time.spin_up", 0),
        false => source.set("refine", 2).set("time.steps", 2400),
    };
    table.push(race("cylinder-drag", &source, 2)?);
    Ok(table)
}
