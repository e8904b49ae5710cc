//! Snapshots whose spectrum is known.

use romopt_pod::faer::{Mat, MatMut};
use romopt_pod::*;

pub(crate) const METHODS: [Method; 6] = [
    Method::Automatic,
    Method::Exact,
    Method::Snapshots,
    Method::Lanczos,
    Method::Randomized,
    Method::Streaming,
];

/// A matrix with these singular values and random singular vectors.
pub(crate) fn with_spectrum(rows: usize, columns: usize, values: &[f64], seed: u64) -> Mat<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut orthonormal =
        |n| Mat::from_fn(n, values.len(), |_, _| random.f64() - 0.5).qr().compute_thin_Q();
    let (left, right) = (orthonormal(rows), orthonormal(columns));
    left * Mat::from_fn(values.len(), columns, |k, j| values[k] * right[(j, k)])
}

pub(crate) fn falling(count: usize, decades_each: f64) -> Vec<f64> {
    (0..count).map(|j| 10_f64.powf(-decades_each * j as f64)).collect()
}

/// The mass matrix of a graded rod.
pub(crate) fn mass(n: usize) -> SparseMatrix {
    let cells = (0..=n).flat_map(|i| {
        let (h, j) = (1.0 + (i % 7) as f64, i.wrapping_sub(1));
        [(i, i, 2.0 * h), (j, j, 2.0 * h), (i, j, h), (j, i, h)]
    });
    sparse_from_triplets(n, n, cells.filter(|e| e.0 < n && e.1 < n)).unwrap()
}

pub(crate) fn assert_orthonormal(gram: Mat<f64>) {
    let error = (&gram - Mat::<f64>::identity(gram.nrows(), gram.nrows())).norm_max();
    assert!(error <= 1e-13, "{error:e}");
}

pub(crate) struct InMemory(pub(crate) Mat<f64>);

impl RowSource for InMemory {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn read(&mut self, first: usize, mut rows: MatMut<f64>) -> Result<(), Error> {
        rows.copy_from(self.0.subrows(first, rows.nrows()));
        Ok(())
    }
}
