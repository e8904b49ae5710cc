//! The control problems of §6.4.

use romopt::optim::Condensed;
use romopt::prelude::*;
use serde_json::json;

use super::problems::{cavity_lid, cavity_wall, heat_control, pod_model, snapshots};
use crate::Result;
use crate::table::Table;

/// The published reduction of each cavity's cost, and the full solves that it took.
const LID: (f64, usize) = (1280.0, 5);
const WALL: (f64, usize) = (1740.0, 6);

/// A variant without the finer and the recycled bases, which the thesis proposes but does not run.
fn plain(variant: Trpod) -> Trpod {
    variant.augment(false).enrich(false)
}

pub fn cavities(quick: bool) -> Result<Table> {
    let mut table = Table::new("The cavities of section 6.4.1");
    let [lid_cells, wall_cells] = if quick { [9, 6] } else { [25, 16] };
    for (name, (flow, problem), (aim, allowed)) in [
        ("cavity-lid", cavity_lid(lid_cells)?, LID),
        ("cavity-wall", cavity_wall(wall_cells)?, WALL),
    ] {
        eprintln!("{name}");
        let mut push = |method: &str, solves: usize, reduction: f64, needed: Option<usize>| {
            table.push(json!({
                "example": name,
                "method": method,
                "full_solves": solves,
                "reduction": if reduction < 1e4 { json!(reduction) } else { json!(format!("{reduction:.1e}")) },
                "solves_to_the_published_reduction": needed,
            }));
        };
        push("published", allowed, aim, Some(allowed));
        for (method, variant) in [
            ("trpod", Trpod::default()),
            ("trpod-basic", Trpod::basic()),
            ("basic, plain", plain(Trpod::basic()).basis_tolerance(0.001_f64.sqrt())),
        ] {
            let report = Driver::default().max_iterations(allowed - 1).run(&variant, &problem)?;
            let first = report.initial_objective;
            let needed = report.history.iter().find(|row| aim * row.objective <= first);
            push(
                method,
                report.solves.full,
                first / report.objective,
                needed.map(|row| row.full_solves),
            );
        }
        let states = snapshots(&problem, problem.steps())?;
        let model = pod_model((&flow, &problem), states, Pod::default().energy(0.999))?;
        let control = Sqp::default().minimize(model.problem())?.solution;
        // A control that blows the flow up has no reduction.
        let cost = |control| problem.simulate(control, |_, _| Ok(())).unwrap_or(f64::INFINITY);
        push("one fixed model", 2, cost(&problem.start()) / cost(&control), None);
    }
    Ok(table)
}

/// The thesis states a conductivity of 0.3, but its optimum is nearer to that of 1.
pub fn heat(conductivity: f64) -> Result<Table> {
    let problem = heat_control(conductivity)?;
    let best = Condensed::default().minimize(&problem)?;
    let mut table = Table::new(format!(
        "The heated rod of section 6.4.2 with a conductivity of {conductivity}: from {:.8} to {:.8}; published from 0.173936 to 0.002926",
        best.initial_objective, best.objective
    ));
    // The thesis's radii, 10 at first and 0.2 for the switch, are in the Euclidean norm of 101 values.
    let published = |variant| plain(variant).radius(1.0).monitor_gradient(true);
    for (method, variant, printed) in [
        ("trpod", Trpod::default(), None),
        ("trpod-basic", Trpod::basic(), None),
        ("trpod-scaled", Trpod::scaled(), None),
        ("trpod-hybrid", Trpod::hybrid(), None),
        ("basic, plain", published(Trpod::basic()), Some((9, 0.003016))),
        ("scaled, plain", published(Trpod::scaled()), Some((6, 0.002945))),
        ("hybrid, plain", published(Trpod::hybrid().switch_radius(0.02)), Some((8, 0.002938))),
    ] {
        let most = printed.map_or(100, |(iterations, _)| iterations);
        let report = Driver::default().max_iterations(most).run(&variant, &problem)?;
        table.push(json!({
            "method": method,
            "status": report.status.to_string(),
            "full_solves": report.solves.full,
            "modes": report.history.iter().filter_map(|row| row.basis_size).max(),
            "cost": format!("{:.8}", report.objective),
            "percent_above_the_optimum": 100.0 * (report.objective / best.objective - 1.0).max(0.0),
            "published_percent": printed.map(|(_, cost): (usize, f64)| 100.0 * (cost / 0.002926 - 1.0)),
            "last_gradient_error": report.history.last().and_then(|row| row.gradient_error),
        }));
    }
    Ok(table)
}
