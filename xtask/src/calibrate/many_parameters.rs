//! Steady fits with many parameters: the conductivities of a checkerboard, from noisy readings.

use romopt::prelude::*;
use serde_json::json;

use crate::table::Table;
use crate::{Bench, Result};

/// The blocks along each axis, and the cells along each side of one.
const BOARDS: [(&[usize], usize); 8] = [
    (&[3, 2], 100),
    (&[6, 6], 30),
    (&[12, 12], 8),
    (&[20, 20], 8),
    (&[3, 2, 2], 16),
    (&[4, 3, 3], 11),
    (&[6, 6, 4], 6),
    (&[10, 8, 5], 4),
];

const SMALL: [(&[usize], usize); 1] = [(&[4, 4], 6)];

pub fn run(options: &Bench) -> Result<Table> {
    let mut table = Table::new("Checkerboards");
    for &(blocks, cells) in if options.quick { &SMALL[..] } else { &BOARDS } {
        // Each run gets a new problem, so that each pays for the ordering.
        let best = |minimize: &dyn Fn(
            &AffineProblem,
        )
            -> std::result::Result<Report, romopt::optim::Error>| {
            let runs = (0..if options.quick { 1 } else { 2 })
                .map(|_| Ok(minimize(&checkerboard(blocks, cells)?)?));
            let runs = runs.collect::<Result<Vec<Report>>>()?;
            let fastest = runs.into_iter().min_by(|a, b| a.seconds.total_cmp(&b.seconds));
            fastest.filter(|report| report.status == Status::Converged).ok_or_else(
                || -> Box<dyn std::error::Error + Send + Sync> {
                    format!("a fit of {blocks:?} blocks has not converged").into()
                },
            )
        };
        let ours = best(&|problem| RbTrustRegion::default().minimize(problem))?;
        let full = best(&|problem| GaussNewton::default().minimize(problem))?;
        if (ours.objective / full.objective - 1.0).abs() > 1e-6 {
            return Err(format!("the two methods disagree on {blocks:?} blocks").into());
        }
        let is_reduced = ours.history.iter().any(|row| row.basis_size.is_some());
        let row = json!({
            "dimensions": blocks.len(),
            "parameters": ours.solution.len(),
            "unknowns": ours.state.len(),
            "steps": if is_reduced { "reduced" } else { "full" },
            "seconds": ours.seconds,
            "of_gauss-newton": full.seconds,
            "ratio": ours.seconds / full.seconds,
        });
        eprintln!("{row}");
        table.push(row);
    }
    Ok(table)
}

/// Unit blocks under an even source, each with two sensors along each axis.
fn checkerboard(blocks: &[usize], cells: usize) -> Result<AffineProblem> {
    let counts = [0, 1, 2].map(|axis| blocks.get(axis).copied().unwrap_or(1));
    let [high, grid] = [1, cells].map(|each| counts.map(|count| count * each));
    let high = high.map(|count| count as f64);
    let mut mesh = match blocks.len() {
        2 => {
            Mesh::rectangle([0.0; 2], [high[0], high[1]], [grid[0], grid[1]], CellKind::Triangle3)?
        }
        _ => Mesh::cuboid([0.0; 3], high, grid, CellKind::Tetrahedron4)?,
    };
    let names: Vec<String> =
        (0..blocks.iter().product()).map(|block: usize| format!("k{block}")).collect();
    for (block, name) in names.iter().enumerate() {
        mesh = mesh.with_region(name, |[x, y, z]| {
            x as usize + counts[0] * (y as usize + counts[1] * z as usize) == block
        });
    }
    let mesh = mesh.with_boundary("rim", |_| true);
    let heat = names.iter().fold(SteadyHeat::new(&mesh).temperature("rim", 0.0), |heat, name| {
        heat.parameter(name, 1.0, 0.1..=10.0).conductivity(name, name.as_str()).source(name, 1.0)
    });
    let place = |mut index: usize| {
        let mut point = [0.0; 3];
        for (coordinate, count) in point.iter_mut().zip(blocks) {
            (*coordinate, index) = (0.25 + 0.5 * (index % (2 * count)) as f64, index / (2 * count));
        }
        point
    };
    let points: Vec<_> = (0..names.len() << blocks.len()).map(place).collect();
    let fit = |values| heat.clone().fit(&Sensors::new(points.clone(), Measurements::new(values)));
    let mut random = fastrand::Rng::with_seed(1);
    let truth: Vec<f64> = names.iter().map(|_| 0.3 * 10_f64.powf(random.f64())).collect();
    let exact = fit(vec![0.0; points.len()])?.solve(&truth)?;
    Ok(fit(exact
        .readings()
        .iter()
        .map(|reading| reading * (1.0 + 1e-3 * (random.f64() - 0.5)))
        .collect())?)
}
