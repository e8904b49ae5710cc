//! Their readings are simulated at known parameters, with seeded noise.

use std::fmt::Write;

use romopt::fem::Point;
use romopt::problems::{self, Sensors, SteadyHeat, meshes};
use romopt::rom::Measurements;

use crate::examples::{Example, Made, normal, on_mesh, texts};

pub(super) const EXAMPLES: &[Example] = &[
    Example::new(
        "fin",
        "four conductivities and the cooling of a thermal fin, from 20 readings",
        include_str!("fin.toml"),
        fin,
    ),
    Example::new(
        "heat-sink",
        "the power, pad and cooling of a chip in 3D, from 12 readings",
        include_str!("heat-sink.toml"),
        heat_sink,
    ),
];

fn fin() -> Made {
    let mesh = meshes::thermal_fin([12, 5])?;
    let regions = [("post", 1.0), ("fin1", 1.5), ("fin2", 4.0), ("fin3", 0.6), ("fin4", 2.5)];
    let heat = regions
        .into_iter()
        .fold(SteadyHeat::new(&mesh), |heat, (name, k)| heat.conductivity(name, k));
    let heat = heat.flux("root", 1.0).transfer("exterior", 0.12, 0.0);
    let storey = |floor: u8| {
        let spots = [(0.125, 0.25), (-0.25, 0.625), (1.0, 0.875), (-1.75, 0.875), (2.75, 0.875)];
        spots.map(|(x, y)| [x, f64::from(floor) + y, 0.0])
    };
    let sensors = measure(heat, (0..4).flat_map(storey).collect(), 2, 0.002)?;
    Ok([on_mesh(mesh), texts(vec![("sensors.csv", sensors)])].concat())
}

fn heat_sink() -> Made {
    let mesh = meshes::heat_sink()?;
    let heat = SteadyHeat::new(&mesh).conductivity("chip", 130.0).conductivity("pad", 6.0);
    let heat = heat.conductivity("sink", 167.0).source("chip", 25.0 / (0.016 * 0.016 * 0.002));
    let millimeters: [[i8; 3]; 12] = [
        [0, 0, -4],
        [5, -5, -3],
        [0, 0, 2],
        [7, 7, 1],
        [-14, -18, 3],
        [18, 14, 3],
        [0, -18, 12],
        [0, 0, 24],
        [8, -9, 24],
        [-8, 9, 15],
        [18, -12, 18],
        [-16, 16, 24],
    ];
    let points = millimeters.map(|point| point.map(|x| f64::from(x) / 1000.0)).to_vec();
    let sensors = measure(heat.transfer("air", 90.0, 293.15), points, 3, 0.05)?;
    Ok([on_mesh(mesh), texts(vec![("sensors.csv", sensors)])].concat())
}

/// The table of what sensors at `points` read, with normal noise of size `sigma`.
fn measure(
    heat: SteadyHeat,
    points: Vec<Point>,
    dimension: usize,
    sigma: f64,
) -> Result<String, problems::Error> {
    let blank = Measurements::with_gaps(vec![None; points.len()]);
    let truth = heat.fit(&Sensors::new(points.clone(), blank))?.solve(&[])?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut table = format!("{},value,sigma\n", ["x", "y", "z"][..dimension].join(","));
    for (point, reading) in points.iter().zip(truth.readings()) {
        let place: String = point[..dimension].iter().map(|x| format!("{x},")).collect();
        let _ = writeln!(table, "{place}{:.5},{sigma}", reading + sigma * normal(&mut random));
    }
    Ok(table)
}
