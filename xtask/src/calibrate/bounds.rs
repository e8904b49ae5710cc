//! The bounds on a circuit board's readings in time, against the true errors.

use std::sync::Arc;

use romopt::linalg::faer::Mat;
use romopt::linalg::{LinearOperator, dense};
use romopt::problems::{Thermal, ThermalModel, meshes};
use romopt::rom::KrylovModel;
use serde_json::json;

use crate::table::Table;
use crate::{Bench, Result};

const SENSORS: [[f64; 3]; 3] = [[0.016, 0.02, 0.006], [0.032, 0.02, 0.003], [0.056, 0.004, 0.003]];

const STEPS: usize = 40;

/// The share of the rise by which the last block may still move the curves.
const TOLERANCE: f64 = 1e-3;

pub fn run(options: &Bench) -> Result<Table> {
    let (heat, count) = (board()?, if options.quick { 3 } else { 1000 });
    let (history, probes) = (heat.history(), heat.probes(&SENSORS)?);
    let terms = Arc::new(history.system().terms()?.ok_or("the board has no fixed terms")?);
    let (mut random, mut ratios, mut shares) =
        (fastrand::Rng::with_seed(1), Vec::new(), Vec::new());
    for _ in 0..count {
        let point: Vec<f64> = heat
            .parameters()
            .iter()
            .map(|own| own.min * (own.max / own.min).powf(random.f64()))
            .collect();
        let mut exact = Mat::zeros(SENSORS.len(), STEPS + 1);
        history.simulate(&point, &[], |at| {
            Ok(probes.apply(1.0, dense::column(at.state), exact.subcols_mut(at.step, 1))?)
        })?;
        let mut model = KrylovModel::new(&history, &terms, &probes, &point)?
            .ok_or("the board is not reduced")?;
        let refinement =
            model.deepen(&point, |old, new| (new - old).norm_l2() <= TOLERANCE * new.norm_l2())?;
        let bounds = model
            .bounds(refinement.ok_or("the board's basis does not settle")?)?
            .ok_or("the board has no bounds")?;
        let errors = &model.curves(&point, &[])?[0] - &exact;
        for (sensor, step) in
            (0..SENSORS.len()).flat_map(|sensor| (1..=STEPS).map(move |step| (sensor, step)))
        {
            ratios.push(bounds[(sensor, step)] / errors[(sensor, step)].abs());
        }
        shares.push(bounds.norm_max() / exact.norm_max());
    }
    if !ratios.iter().all(|&ratio| ratio >= 1.0) {
        return Err("a true error in time exceeds its bound".into());
    }
    let mut table = Table::new(format!("Bounds in time, at {count} random points"));
    for (name, mut values) in
        [("bound over error", ratios), ("largest bound over largest rise", shares)]
    {
        values.sort_by(f64::total_cmp);
        let at = |share: usize| values[values.len() * share / 100];
        table.push(
            json!({ "ratio": name, "least": at(0), "median": at(50), "95th_percentile": at(95) }),
        );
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
