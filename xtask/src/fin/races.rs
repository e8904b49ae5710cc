//! Races on large meshes. Each contestant is a process of its own, and times its method without
//! file I/O and assembly.

use std::path::{Path, PathBuf};
use std::process::Command;

use romopt::io::gmsh;
use romopt::problems::meshes::thermal_fin;
use serde_json::{Value, json};

use crate::processes::{build_romopt, fastest, measure, peer, seconds};
use crate::table::Table;
use crate::{Bench, Result, relative_error};

const PEERS: [&str; 3] = ["scipy-gauss-newton", "scipy-l-bfgs-b", "pymor-trust-region"];

struct Track<'a> {
    options: &'a Bench,
    romopt: PathBuf,
    scratch: &'a Path,
}

pub fn run(options: &Bench) -> Result<[Table; 2]> {
    let scratch = tempfile::tempdir()?;
    let track = Track { options, romopt: build_romopt(options, "")?, scratch: scratch.path() };
    let fin = options.fin.clone().map_or_else(|| track.large_fin(), Ok)?;
    let sink = options.heat_sink.clone().map_or_else(|| track.example("heat-sink"), Ok)?;
    let refine = if options.quick { "refine=0" } else { "refine=2" };
    Ok([
        track.race(
            "The noisy fin",
            &fin,
            "refine=0",
            if options.no_peers { &[] } else { &PEERS },
        )?,
        track.race("The heat sink", &sink, refine, &[])?,
    ])
}

impl Track<'_> {
    fn example(&self, name: &str) -> Result<PathBuf> {
        let folder = self.scratch.join(name);
        measure(
            Command::new(&self.romopt).args(["new", "--json", name]).arg(&folder),
            self.scratch,
        )?;
        Ok(folder.join("case.toml"))
    }

    fn large_fin(&self) -> Result<PathBuf> {
        let case = self.example("fin")?;
        if !self.options.quick {
            gmsh::write(case.with_file_name("mesh.msh"), &thermal_fin([74, 37])?)?;
        }
        Ok(case)
    }

    fn race(&self, title: &str, case: &Path, setting: &str, peers: &[&str]) -> Result<Table> {
        let ours = |method: &str| {
            let mut command = Command::new(&self.romopt);
            command.arg("run").arg(case).args(["--json", "--set", setting, "--method", method]);
            command.args(["--threads", &self.options.threads.to_string()]);
            command
        };
        let reference = measure(ours("gauss-newton").args(["--tolerance", "1e-9"]), self.scratch)?;
        let mut entries =
            Vec::from(["rb-trust-region", "gauss-newton"].map(|name| (name, ours(name))));
        for &name in peers {
            let mut command = peer("fin.py", self.options.threads)?;
            command.arg(case).arg(name);
            entries.push((name, command));
        }
        let mut table = Table::new(format!("{title}, {} unknowns", reference["unknowns"]));
        let mut first = None;
        for (name, mut command) in entries {
            eprintln!("{title}: {name}");
            let result =
                fastest(&mut command, self.scratch, if self.options.quick { 0.0 } else { 30.0 })?;
            let seconds = seconds(&result);
            table.push(json!({
                "method": name,
                "seconds": seconds,
                "times_ours": seconds / *first.get_or_insert(seconds),
                "full_solves": result["full_solves"],
                "factorizations": result["factorizations"],
                "right_hand_sides": result["right_hand_sides"],
                "parameter_error": relative_error(&parameters(&result), &parameters(&reference)),
                "peak_gigabytes": result["peak_gigabytes"],
            }));
        }
        Ok(table)
    }
}

fn parameters(result: &Value) -> Vec<f64> {
    let values = result["parameters"].as_object().into_iter().flat_map(|named| named.values());
    values.filter_map(Value::as_f64).collect()
}
