use std::fmt::Write;

use romopt::linalg::{Direct, LinearSolver, dense, sparse_from_triplets};

use crate::examples::matrices::{Entries, assemble, market, stiffness};
use crate::examples::{Example, Made, normal, texts};

pub(super) const EXAMPLES: &[Example] = &[Example::new(
    "pipe",
    "two conductivities and the speed of a stream, on another code's matrices",
    include_str!("pipe.toml"),
    pipe,
)];

fn pipe() -> Made {
    let (cells, size, sigma) = (200, 199, 2e-4);
    let width = 1.0 / cells as f64;
    let terms = [
        ("upstream.mtx", 0.4, assemble(size, 0..cells / 2, stiffness(1.0 / width))),
        ("downstream.mtx", 1.5, assemble(size, cells / 2..cells, stiffness(1.0 / width))),
        ("convection.mtx", 3.0, assemble(size, 0..cells, [[-0.5, 0.5], [-0.5, 0.5]])),
    ];
    let weighted = terms.iter().flat_map(|(_, weight, entries)| {
        entries.iter().map(move |&(i, j, value)| (i, j, weight * value))
    });
    let mut state = vec![width; size];
    sparse_from_triplets(size, size, weighted)
        .and_then(|operator| Direct::default().factor(operator.as_ref()))
        .and_then(|factors| factors.solve(dense::column_mut(&mut state)))
        .map_err(romopt::rom::Error::from)?;

    let sensors: Entries = (0..9).map(|k| (k, 20 * k + 19, 1.0)).collect();
    let (mut data, mut random) = ("value,sigma\n".to_owned(), fastrand::Rng::with_seed(1));
    for &(_, node, _) in &sensors {
        let _ = writeln!(data, "{:.5},{sigma}", state[node] + sigma * normal(&mut random));
    }
    let mut files = terms.map(|(name, _, entries)| (name, market([size; 2], &entries))).to_vec();
    files.extend([
        ("f.mtx", market([size, 1], &(0..size).map(|i| (i, 0, width)).collect())),
        ("C.mtx", market([sensors.len(), size], &sensors)),
        ("data.csv", data),
    ]);
    Ok(texts(files))
}
