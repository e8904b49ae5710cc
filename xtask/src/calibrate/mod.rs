//! Suite `calibrate`: fits of thermal tests, and the speed of their simulations.

mod bounds;
mod many_parameters;
mod races;

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::processes::{build_romopt, fastest, measure, peer, seconds};
use crate::table::Table;
use crate::{Bench, Part, Result};

/// Runs the command with these arguments.
type Romopt<'a> = &'a dyn Fn(&[&str]) -> Result<Value>;

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let (scratch, program) = (tempfile::tempdir()?, build_romopt(options, "")?);
    let romopt = |arguments: &[&str]| {
        let mut command = Command::new(&program);
        command.args(arguments).args(["--json", "--threads", &options.threads.to_string()]);
        measure(command.current_dir(&scratch), scratch.path())
    };
    let mut tables = Vec::new();
    if options.wants(Part::Race) {
        tables.push(races::run(options, &romopt, scratch.path())?);
    }
    if options.wants(Part::Checks) {
        tables.extend([many_parameters::run(options)?, bounds::run(options)?]);
    }
    if options.wants(Part::Application) {
        tables.push(fits(options, &romopt, scratch.path())?);
        tables.push(simulations(options, &romopt, scratch.path())?);
    }
    Ok(tables)
}

/// Each example from its own start, and from random ones in its box.
fn fits(options: &Bench, romopt: Romopt, scratch: &Path) -> Result<Table> {
    let romopt = |line: &str| romopt(&line.split(' ').collect::<Vec<_>>());
    let (mut table, mut random) = (Table::new("The examples"), fastrand::Rng::with_seed(1));
    let (examples, starts) =
        if options.quick { (&["quench"][..], 1) } else { (&["board", "quench"][..], 20) };
    for example in examples {
        romopt(&format!("new {example}"))?;
        let (fit, mut found) = (romopt(&format!("run {example}"))?, 0);
        let case: toml::Table =
            std::fs::read_to_string(scratch.join(example).join("case.toml"))?.parse()?;
        let parameters = serde_json::to_value(&case["parameters"])?;
        for _ in 0..starts {
            let mut arguments = format!("run {example}");
            for (name, own) in parameters.as_object().into_iter().flatten() {
                if let Some((min, max)) = own["min"].as_f64().zip(own["max"].as_f64()) {
                    arguments += &format!(" --set {name}={}", min + (max - min) * random.f64());
                }
            }
            let cost = |result: &Value| result["objective"].as_f64().unwrap_or(f64::NAN);
            found += usize::from(
                romopt(&arguments)
                    .is_ok_and(|other| (cost(&other) / cost(&fit) - 1.0).abs() < 1e-4),
            );
        }
        table.push(json!({
            "example": example,
            "unknowns": fit["unknowns"],
            "full_solves": fit["full_solves"],
            "factorizations": fit["factorizations"],
            "right_hand_sides": fit["right_hand_sides"],
            "seconds": fit["seconds"],
            "random_starts_that_find_it": format!("{found} of {starts}"),
        }));
    }
    Ok(table)
}

fn simulations(options: &Bench, romopt: Romopt, scratch: &Path) -> Result<Table> {
    let romopt = |line: &str| romopt(&line.split(' ').collect::<Vec<_>>());
    let mut table = Table::new("Simulations");
    let mut add = |case: &str, code: &str, result: &Value, ours: &Value| {
        table.push(json!({
            "case": case,
            "unknowns": ours["unknowns"],
            "code": code,
            "coldest": result["extremes"]["min"].as_f64().or(result["coldest"].as_f64()).map(|value| format!("{value:.5}")),
            "seconds": result["seconds"],
            "times_ours": seconds(result) / seconds(ours),
            "peak_gigabytes": result["peak_gigabytes"],
        }));
    };
    let [sterilizer, quench] = if options.quick { [0, 0] } else { [2, 3] };
    let ours = romopt(&format!("simulate --example sterilizer --set refine={sterilizer}"))?;
    add("sterilizer", "romopt", &ours, &ours);
    let simulate = format!("simulate quench --set refine={quench} --set time.frames=0");
    let ours = romopt(&format!("{simulate} --out out"))?;
    add("quench", "romopt", &ours, &ours);
    if !options.no_peers {
        let mut command = peer("quench.py", options.threads)?;
        add(
            "quench",
            "scikit-fem",
            &fastest(command.arg(scratch.join("out/solution.vtu")).arg("200"), scratch, 10.0)?,
            &ours,
        );
    }
    let longer = romopt(&format!("{simulate} --set time.steps=800"))?;
    add("quench, four times the steps", "romopt", &longer, &longer);
    Ok(table)
}
