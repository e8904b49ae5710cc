//! Suite `control`: linear systems under limits, against a script that condenses them.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::processes::{build_romopt, fastest, peer, seconds};
use crate::table::Table;
use crate::{Bench, Result};

/// A public model, and the tracking problem that we pose on it.
struct Model {
    file: &'static str,
    has_mass: bool,
    end: f64,
    steps: usize,
    bound: f64,
    target: &'static [f64],
    control_weight: f64,
}

const MODELS: [Model; 3] = [
    Model {
        file: "beam.mat",
        has_mass: false,
        end: 100.0,
        steps: 200,
        bound: 1.0,
        target: &[50.0],
        control_weight: 0.1,
    },
    Model {
        file: "CDPlayer.mat",
        has_mass: false,
        end: 0.5,
        steps: 400,
        bound: 0.5,
        target: &[1000.0, 100.0],
        control_weight: 1.0,
    },
    Model {
        file: "rail_79841.mat",
        has_mass: true,
        end: 4500.0,
        steps: 100,
        bound: 1.0,
        target: &[0.02, 0.01, 0.005, -0.005, 0.01, 0.02],
        control_weight: 1e-5,
    },
];

impl Model {
    fn case(&self, file: &Path) -> Result<String> {
        let array = |name: &str| format!("{}:{name}", file.display());
        let mut case = json!({
            "problem": "control",
            "system": { "linear": array("A"), "input": array("B"), "output": array("C") },
            "time": { "end": self.end, "steps": self.steps },
            "control": { "min": -self.bound, "max": self.bound },
            "objective": { "target": self.target, "control_weight": self.control_weight },
        });
        if self.has_mass {
            case["system"]["mass"] = array("E").into();
        }
        Ok(toml::to_string(&case)?)
    }
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let (scratch, romopt) = (tempfile::tempdir()?, build_romopt(options, "")?);
    let optimize = |arguments: &str| {
        let mut command = Command::new(&romopt);
        command.arg("run").args(arguments.split(' ')).current_dir(&scratch);
        command.args(["--json", "--threads", &options.threads.to_string()]);
        fastest(&mut command, scratch.path(), if options.quick { 0.0 } else { 20.0 })
    };
    let mut tables = vec![mold(options, optimize)?];
    match &options.models {
        Some(folder) => tables.push(race(options, folder, scratch.path(), optimize)?),
        None => eprintln!("leaving out the public models: give their folder as --models"),
    }
    Ok(tables)
}

fn cost(result: &Value) -> String {
    format!("{:.7e}", result["objective"].as_f64().unwrap_or(f64::NAN))
}

fn mold(options: &Bench, optimize: impl Fn(&str) -> Result<Value>) -> Result<Table> {
    let mut table = Table::new("The mold");
    let runs = [
        ("condensed", 0, 90),
        ("trpod", 0, 90),
        ("condensed", 2, 90),
        ("trpod", 2, 90),
        ("condensed", 2, 900),
    ];
    for (method, refine, steps) in runs.into_iter().take(if options.quick { 1 } else { runs.len() })
    {
        let result = optimize(&format!(
            "--example mold --method {method} --set refine={refine} --set time.steps={steps}"
        ))?;
        table.push(json!({
            "method": method,
            "refine": refine,
            "steps": steps,
            "cost": cost(&result),
            "full_solves": result["full_solves"],
            "right_hand_sides": result["right_hand_sides"],
            "seconds": result["seconds"],
            "peak_gigabytes": result["peak_gigabytes"],
        }));
    }
    Ok(table)
}

fn race(
    options: &Bench,
    folder: &Path,
    scratch: &Path,
    optimize: impl Fn(&str) -> Result<Value>,
) -> Result<Table> {
    let mut table = Table::new("Public linear models");
    for model in MODELS.iter().take(if options.quick { 2 } else { MODELS.len() }) {
        let (file, case) =
            (std::path::absolute(folder.join(model.file))?, scratch.join("case.toml"));
        fs::write(&case, model.case(&file)?)?;
        let ours = optimize("case.toml")?;
        let mut results = vec![("romopt", ours.clone())];
        for name in ["numpy", "clarabel"].into_iter().filter(|_| !options.no_peers) {
            let mut command = peer("control.py", options.threads)?;
            results.push((name, fastest(command.arg(name).args([&file, &case]), scratch, 20.0)?));
        }
        for (code, result) in results {
            table.push(json!({
                "model": model.file,
                "code": code,
                "cost": cost(&result),
                "seconds": result["seconds"],
                "times_ours": seconds(&result) / seconds(&ours),
                "peak_gigabytes": result["peak_gigabytes"],
            }));
        }
    }
    Ok(table)
}
