//! Follows the pages of the manual, as a reader would.

#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use romopt::fem::{CellKind, Mesh};
use romopt::io::{gmsh, npy, vtu};

use crate::common::{Folder, root};

/// These take minutes.
const SLOW: [&str; 5] = ["jet", "wind-farm", "cavity-lid", "cavity-sqp", "cylinder-drag"];

/// The info string and the text of each fenced block.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = std::fs::read_to_string(root().join(page)).unwrap();
    let fenced = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    fenced.map(|(kind, body)| (kind.to_owned(), body.to_owned())).collect()
}

/// What a line prints in a shell that has romopt on its path.
fn type_in(folder: &Folder, line: &str) -> String {
    let mut shell = Command::new("sh");
    let programs = Path::new(env!("CARGO_BIN_EXE_romopt")).parent().unwrap();
    shell.args(["-c", &format!("PATH=\"$PROGRAMS:$PATH\"; {line}")]).env("PROGRAMS", programs);
    let outcome = folder.run_with(shell, "sh");
    assert_eq!(outcome.code, 0, "{line}: {}", outcome.stderr);
    outcome.stderr + &outcome.stdout
}

/// Writes each block that is marked `file=NAME`, and runs the lines of `sh` blocks that call romopt.
/// The lines of a `text` block after those must be in what they printed. It returns their count.
fn follow(page: &str, folder: &Folder) -> usize {
    let (mut printed, mut count) = (None, 0);
    let is_slow =
        |line: &str| SLOW.iter().any(|name| line.contains(&format!("run --example {name}")));
    for (kind, body) in blocks(page) {
        let before = printed.take();
        if let Some((_, name)) = kind.split_once("file=") {
            folder.write(name, body);
        } else if kind == "sh" {
            let body = body.replace("cargo run --release --", "romopt");
            let lines = body.lines().filter(|line| line.starts_with("romopt ") && !is_slow(line));
            let outputs = lines.inspect(|_| count += 1).map(|line| type_in(folder, line));
            printed = Some(outputs.collect::<String>());
        } else if kind == "text" {
            let before = before.unwrap_or_else(|| panic!("{page}: no command prints\n{body}"));
            for line in body.lines().filter(|line| *line != "...") {
                assert!(
                    before.contains(line.trim_end()),
                    "{page} has `{line}`, but the output is\n{before}"
                );
            }
        }
    }
    count
}

/// All of a page's TOML blocks.
fn cases<const COUNT: usize>(page: &str) -> [String; COUNT] {
    let cases = blocks(page).into_iter().filter(|block| block.0 == "toml").map(|block| block.1);
    cases.collect::<Vec<_>>().try_into().unwrap()
}

/// Simulates a case that is made of blocks, and of what their page leaves to the reader.
fn simulate(folder: &Folder, parts: &[&str]) {
    folder.write("page.toml", parts.join("\n"));
    folder.json("simulate page.toml");
}

fn write_mesh(folder: &Folder, name: &str, mesh: &Mesh) {
    gmsh::write(folder.0.path().join(name), mesh).unwrap();
}

fn strip(length: f64) -> Mesh {
    Mesh::rectangle([0.0; 2], [length, 1.0], [8, 4], CellKind::Quadrilateral4).unwrap()
}

#[test]
fn the_tutorial_works() {
    assert!(follow("docs/tutorial.md", &Folder::with_fixtures(&["tutorial"])) >= 5);
}

#[test]
fn the_readme_works() {
    assert!(follow("README.md", &Folder::new()) >= 3);
}

#[test]
fn the_pages_on_snapshots_and_linear_systems_work() {
    let (folder, mesh) = (crate::common::snapshots::folder(), strip(1.0));
    let path = |name: &str| folder.0.path().join(name);
    for step in 0..3 {
        let speeds = mesh.points().iter().flat_map(|[x, y, _]| [x.powi(step), *y]);
        let fields = [("velocity", &speeds.collect::<Vec<_>>()[..])];
        vtu::write(path(&format!("run/step_{step}.vtu")), &mesh, &fields).unwrap();
    }
    folder.write("snapshots.npy", folder.bytes("y.npy"));
    assert!(follow("docs/pod.md", &folder) >= 2);

    folder.write("A.mtx", folder.bytes("K.mtx"));
    npy::write_vector(path("b.npy"), &[1.0, 2.0]).unwrap();
    assert!(follow("docs/solve.md", &folder) >= 1);
}

#[test]
fn the_page_on_case_files_works() {
    let (folder, [parameters, mesh, grid, heat, affine]) = (Folder::new(), cases("docs/cases.md"));
    let physics = r#"[regions]
        chip = { conductivity = "k", source = "1 / area" }
        "*" = { conductivity = 1 }
        [boundaries]
        left = { transfer = 1, ambient = "ambient" }
        [objective]
        mean = { target = 300 }"#;
    simulate(&folder, &["problem = 'steady-heat'", &grid, &parameters, physics]);

    let cuboid = Mesh::cuboid([0.0; 3], [100.0, 10.0, 20.0], [10, 1, 1], CellKind::Hexahedron8);
    vtu::write(folder.0.path().join("part.vtu"), &cuboid.unwrap(), &[]).unwrap();
    let mesh: Vec<&str> = mesh.lines().filter(|line| !line.starts_with("boundary_")).collect();
    let mesh = mesh.join("\n").replace("material", "region");
    let renamed = physics.replace("chip", "core").replace("left", "side");
    simulate(&folder, &["problem = 'steady-heat'", &mesh, &parameters, &renamed]);

    let part = strip(1.0).with_region("chip", |[x, ..]| x < 0.5);
    let part = part.with_boundary("air", |[_, y, _]| y == 1.0);
    write_mesh(&folder, "part.msh", &part.with_boundary("base", |[_, y, _]| y == 0.0));
    folder.write("sensors.csv", "x,y,value\n0.5,0.5,310\n");
    simulate(&folder, &[&heat, &parameters, "power = 1\nh = 10"]);

    for (name, like) in [("diffusion", "K"), ("convection", "I"), ("C", "I")] {
        folder.write(&format!("{name}.mtx"), folder.bytes(&format!("{like}.mtx")));
    }
    npy::write_vector(folder.0.path().join("f.npy"), &[1.0, 2.0]).unwrap();
    simulate(&folder, &[&affine, &parameters, "speed = 1\nangle = 0.5"]);
}

#[test]
fn the_pages_on_heat_and_calibration_work() {
    let (folder, page) = (Folder::with_system(), "docs/calibration.md");
    assert!(follow(page, &folder) >= 4);
    let part =
        strip(1.0).with_region("heater", |[x, ..]| x < 0.5).with_region("plate", |[x, ..]| x > 0.5);
    let part =
        part.with_boundary("air", |[_, y, _]| y == 1.0).with_boundary("face", |[x, ..]| x == 1.0);
    write_mesh(&folder, "part.msh", &part.with_boundary("base", |[_, y, _]| y == 0.0));
    let ([heat], [readings, flux, system]) = (cases("docs/heat.md"), cases(page));
    simulate(&folder, &[&heat]);

    folder.write("sensors.csv", "name,x,y\ny1,0.2,0.5\n");
    folder.write("input.csv", "t,u1\n0,1\n");
    ["log.csv", "run-1.csv"]
        .into_iter()
        .for_each(|name| folder.write(name, "t,y1\n14:20:00,22\n14:20:01,23\n"));
    simulate(&folder, &[&heat, "[parameters]\nh = { start = 1 }\npower = 0", &readings]);
    let (before, after) = heat.split_once("[boundaries]").unwrap();
    simulate(&folder, &[before, &after[after.find("[contacts]").unwrap()..], &flux]);
    folder.write("D.mtx", folder.bytes("I.mtx"));
    folder.write("x0.mtx", folder.bytes("f.mtx"));
    simulate(&folder, &[&system]);
}

#[test]
fn the_page_on_flows_works() {
    let (folder, page) = (Folder::new(), "docs/flows.md");
    assert!(follow(page, &folder) >= 4);
    let [flow, actuators, formulas] = cases(page);
    let channel = strip(4.0)
        .with_boundary("inlet", |[x, ..]| x == 0.0)
        .with_boundary("outlet", |[x, ..]| x == 4.0)
        .with_boundary("body", |[x, y, _]| y == 0.0 && (1.0..2.0).contains(&x))
        .with_region("box", |[x, ..]| x < 1.0)
        .with_region("wake", |[x, ..]| x > 2.0);
    write_mesh(&folder, "channel.msh", &channel);
    let (time, without_objective) =
        ("[time]\nend = 0.1\nsteps = 10", actuators.split("[objective]").next().unwrap());
    simulate(&folder, &[&flow, time, &actuators]);
    simulate(&folder, &[&flow, time, without_objective, &formulas]);
}

#[test]
fn the_page_on_control_works() {
    let (folder, page) = (Folder::with_system(), "docs/control.md");
    assert!(follow(page, &folder) >= 3);
    let [heat, system, formulas] = cases(page);
    let can = strip(1.0).with_region("food", |_| true).with_boundary("can", |[x, ..]| x == 1.0);
    write_mesh(&folder, "can.msh", &can);
    simulate(&folder, &[&heat]);
    let without_objective = heat.split("[objective]").next().unwrap();
    simulate(&folder, &[without_objective, "surface = { boundary = 'can' }", &formulas]);

    folder.write("M.mtx", folder.bytes("I.mtx"));
    folder.write("x0.mtx", folder.bytes("f.mtx"));
    simulate(&folder, &[&system]);
}

#[test]
fn the_page_on_models_works() {
    assert!(follow("docs/models.md", &Folder::with_fixtures(&["saved"])) >= 8);
}

#[test]
fn the_page_on_projections_works() {
    let (folder, page) = (Folder::new(), "docs/projection.md");
    assert!(follow(page, &folder) >= 3);
    folder.json("new toy system");
    folder.write("system/page.toml", &cases::<1>(page)[0]);
    folder.json("run system/page.toml");
}

#[test]
fn the_pages_on_steady_control_and_wind_farms_work() {
    let (folder, page) = (Folder::new(), "docs/steady-control.md");
    assert!(follow(page, &folder) >= 1);
    let duct = strip(2.0).with_region("fluid", |[x, ..]| x < 1.5);
    let duct = duct.with_region("heater", |[x, ..]| x < 0.5);
    write_mesh(&folder, "duct.msh", &duct.with_boundary("inlet", |[x, ..]| x == 0.0));
    simulate(&folder, &[&cases::<1>(page)[0]]);

    let page = "docs/wind-farm.md";
    assert!(follow(page, &folder) >= 1);
    let rows: String = (0..7).map(|k| format!("{},0\n", 400 * k)).collect();
    folder.write("layout.csv", format!("x,y\n{rows}"));
    folder.write("page.toml", &cases::<1>(page)[0]);
    folder.json("simulate page.toml --set grid.cells=[48,39]");
}
