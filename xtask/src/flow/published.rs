//! The cylinder of Schäfer and Turek, the cavity of Botella and Peyret, and the heated cavity.

use std::f64::consts::PI;
use std::fs;
use std::process::Command;
use std::time::Instant;

use romopt::io::gmsh;
use romopt::prelude::*;
use romopt::problems::meshes;
use romopt_case::{Runner, Source};
use serde_json::{Value, json};

use crate::processes::{build_romopt, measure, seconds};
use crate::table::Table;
use crate::{Bench, Result};

/// The shedding has settled by half of this time, and the statistics begin there.
const END: f64 = 12.0;

pub fn table(options: &Bench) -> Result<Table> {
    let (scratch, romopt) = (tempfile::tempdir()?, build_romopt(options, "")?);
    let mesh = scratch.path().join("mesh.msh");
    let simulate = |cells: usize, settings: &[String]| {
        gmsh::write(&mesh, &meshes::cylinder_channel(cells)?)?;
        let mut command = Command::new(&romopt);
        command.args(["simulate", "--json", "--example", "cylinder"]);
        command.args(["--threads", &options.threads.to_string()]);
        command.arg("--set").arg(format!("mesh={}", fs::canonicalize(&mesh)?.display()));
        measure(
            command.args(settings.iter().flat_map(|setting| ["--set", setting])),
            scratch.path(),
        )
    };
    let mut table = Table::new("Published flows");
    let mut add = |flow: &str, run: &Value, rows: [(&str, f64, Option<f64>); 3]| {
        for (quantity, published, found) in rows {
            let found = found.unwrap_or(f64::NAN);
            table.push(json!({
                "flow": flow,
                "unknowns": run["unknowns"],
                "seconds": seconds(run),
                "quantity": quantity,
                "published": published.to_string(),
                "ours": format!("{found:.7}"),
                "percent_off": 100.0 * (found / published - 1.0).abs(),
            }));
        }
    };
    for cells in if options.quick { [4, 8] } else { [16, 32] } {
        let run = simulate(cells, &[])?;
        let rows = [("drag", 5.579535), ("lift", 0.010619), ("pressure_difference", 0.117520)];
        add(
            "cylinder, Re 20",
            &run,
            rows.map(|(name, value)| (name, value, run["outputs"][name].as_f64())),
        );
    }

    let (cells, steps) = if options.quick { (6, 4000) } else { (16, 12_000) };
    eprintln!("the cylinder at Re 100, in {steps} steps");
    let time = format!("time={{ end = {END}, steps = {steps}, initial = 'stokes' }}");
    let run = simulate(cells, &["U=1".to_owned(), time])?;
    let of = |output: &str, key: &str| run["statistics"][output][key].as_f64();
    let rows = [
        ("Strouhal number", 0.3018, of("lift", "frequency").map(|frequency| 0.1 * frequency)),
        ("greatest drag", 3.2274, of("drag", "max")),
        ("greatest lift", 0.9866, of("lift", "max")),
    ];
    add("cylinder, Re 100", &run, rows);

    let (run, [u, high, low]) = cavity(if options.quick { 16 } else { 48 })?;
    let rows =
        [("least u", -0.3885698, u), ("greatest v", 0.3769447, high), ("least v", -0.5270771, low)];
    add("cavity, Re 1000", &run, rows.map(|(name, value, found)| (name, value, Some(found))));
    Ok(table)
}

/// The extrema of the velocity across the center lines. The cells shrink toward the walls.
fn cavity(cells: usize) -> Result<(Value, [f64; 3])> {
    let graded = |x: f64| x - 0.9 * (2.0 * PI * x).sin() / (2.0 * PI);
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4)?;
    let mesh = mesh.map_points(|[x, y, z]| [graded(x), graded(y), z])?;
    let flow = Flow::builder(&mesh, 1e-3).velocity("top", [1.0, 0.0]).wall("*").build()?;
    let clock = Instant::now();
    let found = Steady::newton().solve(&flow, &[])?;
    if !found.converged {
        return Err("the cavity's flow was not found".into());
    }
    let run = json!({ "unknowns": flow.size(), "seconds": clock.elapsed().as_secs_f64() });
    let across = |axis: usize| -> Result<Vec<f64>> {
        let place =
            |k: u16| [0, 1].map(|other| if other == axis { 0.5 } else { f64::from(k) / 2e3 });
        let points: Vec<_> = (0..=2000).map(place).map(|[x, y]| [x, y, 0.0]).collect();
        let probes = romopt::fem::Space::new(flow.mesh(), 2)?.probes(&points)?;
        let mut values = vec![0.0; points.len()];
        probes
            .triplet_iter()
            .for_each(|e| values[e.row] += e.val * found.snapshot.velocity()[e.col][axis]);
        values.sort_by(f64::total_cmp);
        Ok(values)
    };
    let (u, v) = (across(0)?, across(1)?);
    Ok((run, [u[0], v[v.len() - 1], v[0]]))
}

/// The values are those of Hortmann, Perić and Scheuerer.
pub fn heated_cavity(options: &Bench) -> Result<Table> {
    let mut table = Table::new("The heated cavity");
    let all = [(1e4, 2.245), (1e5, 4.522), (1e6, 8.825)];
    for (rayleigh, published) in all.into_iter().take(if options.quick { 1 } else { 3 }) {
        let runner = Runner::default();
        let case = runner.load(&Source::example("heated-cavity").set("Ra", rayleigh))?;
        let found = runner.simulate(&case)?.result;
        let nusselt = found.outputs["nusselt"];
        table.push(json!({
            "Ra": format!("{rayleigh:e}"),
            "unknowns": found.unknowns,
            "seconds": found.seconds,
            "published": published.to_string(),
            "ours": format!("{nusselt:.4}"),
            "percent_off": 100.0 * (nusselt / published - 1.0).abs(),
        }));
    }
    Ok(table)
}
