//! Suite `wind-farm`: chapter 5 of Qiu's thesis.

use romopt::flow::{Steady, StepSystem};
use romopt::linalg::{LinearSolver, dense};
use romopt::optim::taylor_test;
use romopt::prelude::*;
use serde_json::json;

use crate::kkt::rows::Rows;
use crate::kkt::{global_steps, pcd_steps, race};
use crate::table::Table;
use crate::{Bench, Part, Result};

const DIAMETER: f64 = 1.0 / 32.0;

/// Thicknesses of one cell of the thesis's grid, and of four, as in the example.
const THIN: f64 = 0.25;
const RESOLVED: f64 = 1.0;

/// The grid, and the iterations of Tables 5.1 and 5.2.
const TABLES: [(usize, usize, &str); 4] =
    [(64, 2, "fails"), (128, 3, "fails"), (256, 5, "266"), (512, 3, "203")];

fn three_turbines(cells: usize, thickness: f64, start: f64) -> Result<WindFarm> {
    let places = [0.0, 5.0, 10.0].map(|x| Turbine::new([x * DIAMETER, 0.0], DIAMETER));
    let farm = WindFarm::builder([-1.0; 2], [1.0; 2], [cells; 2], 1e-3).thickness(thickness);
    Ok(places
        .into_iter()
        .fold(farm, |farm, turbine| farm.turbine(turbine, start, 0.0..=1.0))
        .build()?)
}

/// The second Newton step from the free stream. As in the thesis, each node's force follows its own
/// speed here, so that the turbines are in the sparse matrix.
fn second_step(cells: usize) -> Result<StepSystem> {
    let farm = three_turbines(cells, THIN, 1.0)?;
    let with_turbines = |state: &[f64]| -> Result<StepSystem> {
        let mut system = Steady::newton().system(farm.flow(), state, &[])?;
        for entry in farm.disks().triplet_iter() {
            let (row, grip) = (system.rows[entry.row], DIAMETER * entry.val * state[entry.row]);
            system.matrix[(row, row)] += 2.0 * grip;
            system.right_hand_side[row] -= grip * state[entry.row];
        }
        Ok(system)
    };
    let mut state = farm.flow().interpolate(&[1.0, 0.0].into(), 0.0)?;
    let StepSystem { matrix, right_hand_side: mut change, rows, .. } = with_turbines(&state)?;
    MsssSolver::default().factor(matrix.as_ref())?.solve(dense::column_mut(&mut change))?;
    state.iter_mut().zip(rows).for_each(|(entry, row)| *entry += change[row]);
    with_turbines(&state)
}

fn optima(options: &Bench) -> Result<[Table; 2]> {
    let mut table =
        Table::new("Three turbines; published on 256 x 256: 0.729, 0.862, 1, and 5.5% more power");
    let grids = if options.quick { &[64][..] } else { &[64, 128, 256, 512] };
    let mut runs: Vec<_> = [RESOLVED, THIN]
        .into_iter()
        .flat_map(|thickness| grids.iter().map(move |&cells| (cells, thickness, 1.0)))
        .collect();
    if !options.quick {
        runs.insert(3, (256, RESOLVED, 0.0));
    }
    let mut greedy = f64::NAN;
    for (cells, thickness, start) in runs {
        let farm = three_turbines(cells, thickness, start)?;
        let report = ProjectedNewton::default().minimize(&farm)?;
        greedy = if start == 1.0 { report.initial_objective } else { greedy };
        let speeds = farm.disks().transpose() * dense::column(&report.state);
        let row = json!({
            "grid": cells,
            "thickness": thickness,
            "start": start,
            "status": report.status.to_string(),
            "thrust_coefficients": format!("{:.6?}", report.solution),
            "disk_speeds": format!("{:.3?}", speeds.col_as_slice(0)),
            "power": format!("{:.7}", -report.objective),
            "percent_over_all_ones": 100.0 * (report.objective / greedy - 1.0),
            "full_solves": report.solves.full,
            "seconds": report.seconds,
        });
        eprintln!("{row}");
        table.push(row);
    }
    let cells = if options.quick { 64 } else { 256 };
    let farm = three_turbines(cells, RESOLVED, 1.0)?;
    let test = taylor_test(&farm, &[0.6, 0.7, 0.8], &[0.2, -0.15, 0.1])?;
    let [ones, theirs] =
        [[1.0; 3], [0.729, 0.862, 1.0]].map(|point| farm.evaluate(&point).map(|at| at.value()));
    table.push(json!({ "grid": cells, "status": "at the published optimum", "percent_over_all_ones": 100.0 * (theirs? / ones? - 1.0) }));
    let mut orders =
        Table::new("Orders of the Taylor remainders, which are 2 and 3 for exact derivatives");
    orders.push(
        json!({ "grid": cells, "gradient": test.gradient_order, "hessian": test.hessian_order }),
    );
    Ok([table, orders])
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    if options.wants(Part::Published) {
        let mut rows = Rows::default();
        for (cells, global, pcd) in TABLES.into_iter().take(if options.quick { 1 } else { 4 }) {
            let (system, column) = (second_step(cells)?, format!("{cells} x {cells}"));
            rows.add("5.1: global", &column, global, global_steps(&system, 1e-4)?);
            rows.add("5.2: PCD", &column, pcd, pcd_steps(&system)?);
        }
        tables.push(rows.table("The second Newton step with turbines"));
    }
    if options.wants(Part::Application) {
        tables.extend(optima(options)?);
    }
    if options.wants(Part::Race) {
        tables.extend(race("Newton with turbines", options, second_step)?);
    }
    Ok(tables)
}
