//! Suite `growth`: whole commands, with their files and reports, at two sizes.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use romopt::io::{gmsh, npy};
use romopt::prelude::{CellKind, Mesh};
use serde_json::{Value, json};

use crate::pod::matrices::write_cosines;
use crate::processes::{build_romopt, measure};
use crate::table::Table;
use crate::{Bench, Result, root};

/// What grows, its usual count, and the arguments. `{n}` is the count, and `{side}` its square root.
const JOBS: [(&str, usize, &str); 15] = [
    ("info: cells", 100_000, "info mesh.msh"),
    ("simulate, heat: cells", 40_000, "simulate fit.toml --set grid.cells=[{side},{side}]"),
    ("run, heat: cells", 40_000, "run fit.toml --set grid.cells=[{side},{side}]"),
    (
        "run, heat: sensors",
        2_000,
        "run fit.toml --set grid.cells=[100,100] --set objective.sensors=many.csv",
    ),
    ("reduce: cells", 20_000, "reduce fit.toml --set grid.cells=[{side},{side}]"),
    ("eval: points", 50_000, "eval fit.rom --points points.csv"),
    ("simulate, flow: steps", 200, "simulate --example cavity-wall --set time.steps={n}"),
    ("run, trpod: steps", 2_000, "run control.toml --set time.steps={n}"),
    ("run, sqp: steps", 2_000, "run control.toml --method sqp --set time.steps={n}"),
    ("run, steady control: cells", 10_000, "run steady.toml --set grid.cells=[{side},{side}]"),
    (
        "simulate, wind farm: cells",
        16_384,
        "simulate --example wind-farm --set grid.cells=[{side},{side}]",
    ),
    ("run, projection: samples", 1_000, "run projection.toml --set training.samples={n}"),
    ("pod: entries", 50_000, "pod long.npy --modes 20"),
    ("pod: snapshots", 400, "pod many.npy --modes 20 --snapshots-in columns"),
    ("solve: unknowns", 90_000, "solve laplace.mtx ones.npy"),
];

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let (scratch, romopt) = (tempfile::tempdir()?, build_romopt(options, "")?);
    let (folder, cases) = (scratch.path(), root().join("fixtures/saved"));
    for entry in cases.read_dir()?.chain(cases.join("v1").read_dir()?).flatten() {
        if entry.path().is_file() {
            fs::copy(entry.path(), folder.join(entry.file_name()))?;
        }
    }
    let mut table = Table::new("Each command at its usual size, and at ten times that");
    for (name, usual, arguments) in
        JOBS.into_iter().filter(|job| !(options.quick && job.0.contains("farm")))
    {
        eprintln!("{name}");
        let usual = if options.quick { (usual / 100).max(200) } else { usual };
        let at = |count: usize| -> Result<Value> {
            write_inputs(folder, arguments, count)?;
            let arguments = arguments
                .replace("{n}", &count.to_string())
                .replace("{side}", &count.isqrt().to_string());
            let mut command = Command::new(&romopt);
            command.args(arguments.split(' ')).current_dir(folder);
            command.args(["--out", "out", "--json", "--threads", &options.threads.to_string()]);
            measure(&mut command, folder)
        };
        let [small, large] = [at(usual)?, at(10 * usual)?];
        let ratio = |key: &str| Some(large[key].as_f64()? / small[key].as_f64()?);
        table.push(json!({
            "command_and_what_grows": name,
            "usual": usual,
            "seconds": small["total_seconds"],
            "at_ten_times": large["total_seconds"],
            "ratio": ratio("total_seconds"),
            "gigabytes_then": large["peak_gigabytes"],
            "ratio_of_memory": ratio("peak_gigabytes"),
        }));
    }
    Ok(vec![table])
}

/// Makes the files that the arguments name.
fn write_inputs(folder: &Path, arguments: &str, count: usize) -> Result<()> {
    let (side, mut random) = (count.isqrt(), fastrand::Rng::with_seed(1));
    let values: Vec<f64> = (0..40).map(|j| 0.7_f64.powi(j)).collect();
    let mut table = |header: &str, row: fn(f64, f64) -> String| -> String {
        [header.to_owned()]
            .into_iter()
            .chain((0..count).map(|_| row(random.f64(), random.f64())))
            .collect()
    };
    for name in arguments.split([' ', '=']) {
        let path = folder.join(name);
        match name {
            "mesh.msh" => {
                gmsh::write(
                    path,
                    &Mesh::rectangle([0.0; 2], [1.0; 2], [side; 2], CellKind::Quadrilateral4)?,
                )?;
            }
            "many.csv" => fs::write(
                path,
                table("x,y,value\n", |x, y| format!("{x},{y},{}\n", 1.0 + 1.5 * x.sqrt())),
            )?,
            "points.csv" => {
                fs::write(path, table("k,h\n", |k, h| format!("{},{}\n", 1.0 + k, 1.0 + h)))?
            }
            "long.npy" => write_cosines(&path, (count, 200), &values)?,
            "many.npy" => write_cosines(&path, (20_000, count), &values)?,
            "ones.npy" => npy::write_vector(path, &vec![1.0; side * side])?,
            "laplace.mtx" => fs::write(path, laplacian(side)?)?,
            _ => {}
        }
    }
    Ok(())
}

fn laplacian(side: usize) -> Result<String> {
    let (size, banner) = (side * side, "%%MatrixMarket matrix coordinate real symmetric");
    let mut text = format!("{banner}\n{size} {size} {}\n", 3 * size - 2 * side);
    for i in 1..=size {
        writeln!(text, "{i} {i} 4")?;
        for j in [(i % side > 0).then_some(i + 1), (i + side <= size).then_some(i + side)]
            .into_iter()
            .flatten()
        {
            writeln!(text, "{j} {i} -1")?;
        }
    }
    Ok(text)
}
