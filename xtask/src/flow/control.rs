//! What turning a cylinder, and turning a pouch of liquid, gain.

use romopt_case::{Run, RunOptions, Runner, Source};
use serde_json::json;

use crate::table::Table;
use crate::{Bench, Result};

fn optimize(runner: &Runner, source: &Source, quick: bool) -> Result<Run> {
    let mut options = RunOptions::default();
    options.max_iterations = if quick { 1 } else { options.max_iterations };
    Ok(runner.run(&runner.load(source)?, &options)?.result)
}

/// The example's best rotation, and the same rotation on a finer mesh.
pub fn drag(options: &Bench) -> Result<Table> {
    let scratch = tempfile::tempdir()?;
    let mut source = Source::example("cylinder-drag");
    if options.quick {
        source = source.set("time.spin_up", 0).set("time.end", 0.1).set("time.steps", 50);
    }
    let Run { report, unknowns, .. } =
        optimize(&Runner::default().out(scratch.path()), &source, options.quick)?;
    let mut table = Table::new("The mean drag of the cylinder, with the work of turning it");
    let mut push =
        |control: &str, unknowns: usize, [before, after]: [f64; 2], seconds: Option<f64>| {
            table.push(json!({
                "control": control,
                "unknowns": unknowns,
                "at_rest": format!("{before:.4}"),
                "turning": format!("{after:.4}"),
                "percent_gained": format!("{:.1}", 100.0 * (1.0 - after / before)),
                "seconds": seconds,
            }));
        };
    let costs = [report.initial_objective, report.objective];
    push(&report.status.to_string(), unknowns, costs, Some(report.seconds));
    if !options.quick {
        let (runner, finer) = (Runner::default(), source.set("refine", 1).set("time.steps", 1700));
        let replayed =
            finer.clone().set("control.start", scratch.path().join("control.csv").display());
        let before = runner.simulate(&runner.load(&finer)?)?.result;
        let after = runner.simulate(&runner.load(&replayed)?)?.result;
        push("the same", after.unknowns, [before.objective, after.objective], None);
    }
    Ok(table)
}

/// The liquid under its best schedule of speeds, and at constant ones. The autoclave is optimized in each.
pub fn rotation(options: &Bench) -> Result<Table> {
    let mut table = Table::new("The liquid sterilizer that turns");
    let speeds = [None, Some(0.0), Some(0.02), Some(0.04), Some(-0.04)];
    for speed in speeds.into_iter().take(if options.quick { 1 } else { 5 }) {
        let mut source = Source::example("sterilizer-rotating");
        for (key, speed) in ["start", "min", "max"].into_iter().zip(speed.iter().cycle()) {
            source = source.set(&format!("actuators.speed.{key}"), speed);
        }
        if options.quick {
            source =
                source.set("time.end", 100).set("time.steps", 20).set("control.basis.spline", 1);
        }
        let Run { report, .. } = optimize(&Runner::default(), &source, options.quick)?;
        let row = json!({
            "speed": speed.map_or("optimized".to_owned(), |own| own.to_string()),
            "status": report.status.to_string(),
            "cook_value": format!("{:.1}", report.objective),
            "least_F_value": format!("{:.4}", report.constraints[0]),
            "last_mean_temperature": format!("{:.3}", report.constraints[1]),
            "full_solves": report.solves.full,
            "seconds": report.seconds,
        });
        eprintln!("{row}");
        table.push(row);
    }
    Ok(table)
}
