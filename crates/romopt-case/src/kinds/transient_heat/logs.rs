//! The files of the examples that are fits. Their logs are simulated, with seeded noise.

use std::fmt::Write;

use romopt::dynamics;
use romopt::expr::Lookup;
use romopt::fem::Point;
use romopt::linalg::{LinearOperator, dense};
use romopt::problems::{self, TemperatureUnit, Thermal, meshes};

use crate::examples::{Made, normal, on_mesh, texts};

const LOAD: [[f64; 2]; 7] =
    [[0.0, 0.0], [4.0, 1.0], [100.0, 1.0], [104.0, 0.2], [200.0, 0.2], [204.0, 0.8], [300.0, 0.8]];

pub(super) fn board() -> Made {
    let sensors = [
        ("cpu", [0.016, 0.02, 0.006]),
        ("regulator", [0.044, 0.024, 0.006]),
        ("under_cpu", [0.016, 0.02, 0.0]),
        ("between", [0.032, 0.02, 0.003]),
        ("corner", [0.056, 0.004, 0.003]),
    ];
    let (mesh, mut random) = (meshes::board()?, fastrand::Rng::with_seed(1));
    let heat = Thermal::new(&mesh)
        .horizon(300.0, 150)
        .initial(22.0)
        .table(table("load", &LOAD)?)
        .anisotropic_conductivity("board", [20.0, 20.0, 0.4])
        .capacity("board", 2e6)
        .transfer("*", 25.0, 22.0);
    let mut run = |[cpu, regulator]: [f64; 2]| {
        let parts = [
            ("cpu", 130.0, 1.63e6, cpu / 0.016_f64.powi(2)),
            ("regulator", 20.0, 2.1e6, regulator / 0.008_f64.powi(2)),
        ];
        let heat =
            parts.into_iter().fold(heat.clone(), |heat, (name, conductivity, capacity, flux)| {
                let heat = heat.conductivity(name, conductivity).capacity(name, capacity);
                heat.source(name, format!("{} * load(t)", flux / 0.003)).joint(
                    name,
                    [name, "board"],
                    Some(1200.0.into()),
                )
            });
        log(&heat, &sensors, (0.1, &mut random), |time| time.to_string())
    };
    let load = LOAD
        .iter()
        .fold("t,share\n".to_owned(), |text, [time, share]| text + &format!("{time},{share}\n"));
    let files = vec![
        ("load.csv", load),
        ("sensors.csv", places(&sensors, 0.1)),
        ("run-1.csv", run([3.0, 0.0])?),
        ("run-2.csv", run([1.0, 1.5])?),
    ];
    Ok([on_mesh(mesh.clone()), texts(files)].concat())
}

pub(super) fn quench() -> Made {
    let sensors = [
        ("core", [0.0, 0.0, 0.0]),
        ("skin", [0.022, 0.005, 0.0]),
        ("tip", [0.002, 0.045, 0.0]),
        ("rim", [0.021, 0.045, 0.0]),
    ];
    let mesh = meshes::bar([20, 40])?;
    let heat = Thermal::new(&mesh)
        .axisymmetric(true)
        .temperature_unit(TemperatureUnit::Celsius)
        .horizon(600.0, 200)
        .initial(900.0)
        .table(table("k", &[[0.0, 14.0], [400.0, 20.0], [1000.0, 28.0]])?)
        .table(table("cp", &[[0.0, 470.0], [200.0, 530.0], [600.0, 590.0], [1000.0, 640.0]])?)
        .conductivity("steel", "1.1 * k(T)")
        .capacity("steel", "7900 * cp(T)")
        .transfer("side", 30.0, 25.0)
        .transfer("end", "500 * exp(-(x / 0.03)^2)", 25.0);
    let heat = ["side", "end"].into_iter().fold(heat, |heat, name| heat.radiation(name, 0.7, 25.0));
    let clock = |time: f64| format!("14:{:02}:{:02}", 20 + time as usize / 60, time as usize % 60);
    let files = vec![
        ("sensors.csv", places(&sensors, 0.5)),
        ("log.csv", log(&heat, &sensors, (0.5, &mut fastrand::Rng::with_seed(1)), clock)?),
    ];
    Ok([on_mesh(mesh.clone()), texts(files)].concat())
}

fn table(name: &str, rows: &[[f64; 2]]) -> Result<Lookup, dynamics::Error> {
    Lookup::new(name, rows.iter().copied()).map_err(|fault| dynamics::Error::External(fault.into()))
}

fn places(sensors: &[(&str, Point)], sigma: f64) -> String {
    sensors.iter().fold("name,x,y,z,sigma\n".to_owned(), |text, (name, [x, y, z])| {
        text + &format!("{name},{x},{y},{z},{sigma}\n")
    })
}

/// What the sensors read at every second step, with normal noise of size `sigma`.
fn log(
    heat: &Thermal,
    sensors: &[(&str, Point)],
    (sigma, random): (f64, &mut fastrand::Rng),
    stamp: impl Fn(f64) -> String,
) -> Result<String, problems::Error> {
    let (model, (names, points)): (_, (Vec<&str>, Vec<Point>)) =
        (heat.build()?, sensors.iter().copied().unzip());
    let (probes, history, mut text) =
        (model.probes(&points)?, model.history(), format!("time,{}\n", names.join(",")));
    history.simulate(&[], &[], |at| {
        if at.step % 2 == 0 {
            text += &stamp(at.step as f64 * history.time_step());
            let readings = probes.times(dense::column(at.state))?;
            let _ = readings
                .col_as_slice(0)
                .iter()
                .try_for_each(|value| write!(text, ",{:.3}", value + sigma * normal(random)));
            text.push('\n');
        }
        Ok(())
    })?;
    Ok(text)
}
