//! Many parameters: the conductivities of a checkerboard of 36 blocks, from 144 readings.

use romopt::prelude::*;
use serde_json::json;

use crate::table::Table;
use crate::{Bench, Result, relative_error};

pub fn run(options: &Bench) -> Result<Table> {
    let side = if options.quick { 36 } else { 180 };
    let mut mesh = Mesh::rectangle([0.0; 2], [6.0; 2], [side; 2], CellKind::Triangle3)?;
    for block in 0..36 {
        mesh = mesh
            .with_region(&format!("k{block}"), |[x, y, _]| x as usize + 6 * y as usize == block);
    }
    let mesh = mesh.with_boundary("rim", |_| true);
    let mut heat = SteadyHeat::new(&mesh).temperature("rim", 0.0);
    for name in (0..36).map(|block| format!("k{block}")) {
        heat = heat
            .parameter(&name, 1.0, 0.1..=10.0)
            .conductivity(&name, name.as_str())
            .source(&name, 1.0);
    }
    let mut random = fastrand::Rng::with_seed(1);
    let truth: Vec<f64> = (0..36).map(|_| 0.3 * 10_f64.powf(random.f64())).collect();
    let points: Vec<_> = (0..144)
        .map(|i| [0.25 + 0.5 * f64::from(i % 12), 0.25 + 0.5 * f64::from(i / 12), 0.0])
        .collect();
    let fit = |values| heat.clone().fit(&Sensors::new(points.clone(), Measurements::new(values)));
    let problem = fit(fit(vec![0.0; 144])?.solve(&truth)?.readings().to_vec())?;

    let mut table =
        Table::new(format!("A checkerboard of 36 blocks, {} unknowns, exact data", problem.size()));
    for (method, report) in [
        ("rb-trust-region", RbTrustRegion::default().minimize(&problem)?),
        (
            "with 12 sensitivities a step",
            RbTrustRegion::default().max_sensitivities(12).minimize(&problem)?,
        ),
        ("gauss-newton", GaussNewton::default().minimize(&problem)?),
    ] {
        let error = relative_error(&report.solution, &truth);
        if report.status != Status::Converged || error > 1e-4 {
            return Err(format!(
                "{method} missed the checkerboard by {error:e} ({})",
                report.status
            )
            .into());
        }
        table.push(json!({ "method": method, "full_solves": report.solves.full, "seconds": report.seconds, "parameter_error": error }));
    }
    Ok(table)
}
