//! The bounds on a circuit board's readings in time, against the true errors.

use std::sync::Arc;

use romopt::linalg::faer::Mat;
use romopt::linalg::{LinearOperator, dense};
use romopt::problems::{Thermal, ThermalModel, meshes};
use romopt::rom::{KrylovModel, Parameter};
use serde_json::json;

use crate::table::Table;
use crate::{Bench, Result};

const SENSORS: [[f64; 3]; 3] = [[0.016, 0.02, 0.006], [0.032, 0.02, 0.003], [0.056, 0.004, 0.003]];

const STEPS: usize = 40;

/// The share of the rise by which the last block may still move the curves.
const TOLERANCE: f64 = 1e-4;

/// As in a fit, a model from the start predicts the readings at a point. It is then deepened there,
/// which bounds the error of that prediction and its own.
pub fn run(options: &Bench) -> Result<Table> {
    let (heat, count) = (board()?, if options.quick { 3 } else { 1000 });
    let (history, probes, start) =
        (heat.history(), heat.probes(&SENSORS)?, heat.parameters().start());
    let terms = Arc::new(history.system().terms()?.ok_or("the board has no fixed terms")?);
    let is_settled =
        |old: &Mat<f64>, new: &Mat<f64>| (new - old).norm_l2() <= TOLERANCE * new.norm_l2();
    let (mut random, mut ratios) = (fastrand::Rng::with_seed(1), [Vec::new(), Vec::new()]);
    for _ in 0..count {
        let draw = |own: &Parameter| own.min * (own.max / own.min).powf(random.f64());
        let point: Vec<f64> = heat.parameters().iter().map(draw).collect();
        let mut exact = Mat::zeros(SENSORS.len(), STEPS + 1);
        history.simulate(&point, &[], |at| {
            Ok(probes.apply(1.0, dense::column(at.state), exact.subcols_mut(at.step, 1))?)
        })?;
        let mut model = KrylovModel::new(&history, &terms, &probes, &start)?
            .ok_or("the board is not reduced")?;
        model.deepen(&start, is_settled)?;
        let predicted = model.curves(&point, &[])?.remove(0);
        let refinement =
            model.deepen(&point, is_settled)?.ok_or("the board's basis does not settle")?;
        let bounds = model.bounds(refinement)?.ok_or("the board has no bounds")?;
        let deepened = model.curves(&point, &[])?.remove(0);
        for (ratios, curves) in ratios.iter_mut().zip([&predicted, &deepened]) {
            let places =
                (0..SENSORS.len()).flat_map(|sensor| (1..=STEPS).map(move |step| (sensor, step)));
            ratios.extend(places.map(|at| {
                (bounds[at] + (curves[at] - deepened[at]).abs()) / (curves[at] - exact[at]).abs()
            }));
        }
    }
    let mut table =
        Table::new(format!("Bounds in time over the true errors, at {count} random points"));
    for (name, mut ratios) in ["the prediction", "the deepened model"].into_iter().zip(ratios) {
        if !ratios.iter().all(|&ratio| ratio >= 1.0) {
            return Err(format!("a true error of {name} exceeds its bound").into());
        }
        ratios.sort_by(f64::total_cmp);
        let at = |share: usize| ratios[ratios.len() * share / 100];
        table.push(json!({ "bound_of": name, "least": at(0), "median": at(50), "95th_percentile": at(95) }));
    }
    Ok(table)
}

/// That of the example, in the rise over the ambient.
fn board() -> Result<ThermalModel> {
    let mesh = meshes::board()?;
    let heat = Thermal::new(&mesh)
        .horizon(300.0, STEPS)
        .parameter("k_plane", 5.0, 1.0..=100.0)
        .parameter("k_through", 1.0, 0.05..=5.0)
        .parameter("c_board", 1e6, 5e5..=5e6)
        .parameter("h_solder", 5000.0, 100.0..=5e4)
        .parameter("h_air", 10.0, 2.0..=200.0)
        .anisotropic_conductivity("board", ["k_plane", "k_plane", "k_through"])
        .capacity("board", "c_board")
        .transfer("*", "h_air", 0.0)
        .source("cpu", "4e6 * exp(-t / 150)");
    let parts = [("cpu", 130.0, 1.63e6), ("regulator", 20.0, 2.1e6)];
    let heat = parts.into_iter().fold(heat.initial(0.0), |heat, (name, conductivity, capacity)| {
        heat.conductivity(name, conductivity).capacity(name, capacity).joint(
            name,
            [name, "board"],
            Some("h_solder".into()),
        )
    });
    Ok(heat.build()?)
}
