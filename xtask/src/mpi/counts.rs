//! The cost model of the exact POD in `docs/clusters.md`, against counts from runs.

use serde_json::json;

use super::Cluster;
use crate::Result;
use crate::pod::matrices::write_cosines;
use crate::processes::{is_installed, measure};
use crate::table::Table;

/// The collective calls of the whole command.
const ROUNDS: u64 = 19;

const MODES: usize = 10;

/// Valgrind's Lackey counts operations by type. It takes a vector's fused multiply-add apart, and
/// counts each lane as one on `F64`.
const LACKEY: [&str; 5] = [
    "valgrind",
    "--tool=lackey",
    "--basic-counts=no",
    "--detailed-counts=yes",
    "--log-file=counts.txt",
];

pub fn run(cluster: &Cluster, quick: bool) -> Result<Table> {
    let mut table =
        Table::new(format!("The exact POD with {MODES} modes: the model, and what was counted"));
    let arguments = format!("pod y.npy --method exact --modes {MODES}");
    let shapes = [(2, 4_000, 100), (4, 40_000, 100), (7, 70_000, 200), (16, 160_000, 400)];
    for &(ranks, rows, columns) in &shapes[..if quick { 1 } else { 4 }] {
        let values: Vec<f64> = (1..=columns).map(|j| 1.0 / j as f64).collect();
        write_cosines(&cluster.scratch.join("y.npy"), (rows, columns), &values)?;
        let result = measure(&mut cluster.command(ranks, &arguments), cluster.scratch)?;
        let counted = is_installed("valgrind").then(|| multiply_adds(cluster, ranks, &arguments));

        let levels = u64::from(ranks.next_power_of_two().trailing_zeros());
        let [m, n, k] = [rows / ranks, columns, MODES].map(|size| size as f64);
        let words = n * (n + 1.0) / 2.0 + n * (k + 1.0) + 4.0 * k * k + 5.0 * ranks as f64;
        table.push(json!({
            "ranks": ranks,
            "snapshots": format!("{rows} by {columns}"),
            "messages": 2 * levels * ROUNDS,
            "messages_counted": result["messages"],
            "kilobytes": 8e-3 * levels as f64 * words,
            "kilobytes_counted": result["message_bytes"].as_f64().map(|bytes| 1e-3 * bytes),
            "megaflops": 2e-6 * m * (n * (n + k + 25.0) + 2.0 * k * k),
            "megaflops_counted": counted.transpose()?.map(|count| 2e-6 * count),
        }));
    }
    Ok(table)
}

/// Those of the last rank, which merges no factors.
fn multiply_adds(cluster: &Cluster, ranks: usize, arguments: &str) -> Result<f64> {
    let mut command = cluster.mpirun();
    command.args(["--mca", "mpi_yield_when_idle", "1"]);
    cluster.add_ranks(&mut command, (ranks - 1, &[]), arguments);
    cluster.add_ranks(command.arg(":"), (1, &LACKEY), arguments);
    measure(&mut command, cluster.scratch)?;
    let log = std::fs::read_to_string(cluster.scratch.join("counts.txt"))?;
    let line = log.lines().find(|line| line.contains(" F64 "));
    let count =
        line.and_then(|line| line.split_whitespace().last()).ok_or("Lackey has no count")?;
    Ok(count.replace(',', "").parse()?)
}
