//! Snapshot files whose singular values are known, because they were put in.

use std::f64::consts::PI;
use std::path::Path;

use romopt::fem::Space;
use romopt::io::{self, npy};
use romopt::linalg::faer::Mat;
use romopt::linalg::{Euclidean, InnerProduct, OrthonormalBasis, Weighted, dense};
use romopt::prelude::{CellKind, Mesh};

use crate::Result;

fn orthonormal(rows: usize, count: usize, product: &dyn InnerProduct) -> Result<Mat<f64>> {
    let (mut random, mut basis) =
        (fastrand::Rng::with_seed(rows as u64), OrthonormalBasis::new(rows));
    basis.extend(Mat::from_fn(rows, count, |_, _| random.f64() - 0.5).as_ref(), product, 0.0)?;
    Ok(basis.into_vectors())
}

/// `Σ Vᵀ` for a random `V`.
fn coefficients(columns: usize, values: &[f64]) -> Result<Mat<f64>> {
    let right = orthonormal(columns, values.len(), &Euclidean)?;
    Ok(Mat::from_fn(values.len(), columns, |k, j| values[k] * right[(j, k)]))
}

/// Snapshots with random modes. With `weight`, they are orthonormal in the mass matrix of a
/// triangulated rectangle, which is written there.
pub fn write_random(
    path: &Path,
    (rows, columns): (usize, usize),
    values: &[f64],
    weight: Option<&Path>,
) -> Result<()> {
    let modes = match weight {
        None => orthonormal(rows, values.len(), &Euclidean)?,
        Some(weight) => {
            let mesh =
                Mesh::rectangle([0.0; 2], [1.0; 2], [499, rows / 500 - 1], CellKind::Triangle3)?;
            let mass = Space::new(&mesh, 1)?.mass(&mesh.whole())?;
            io::write_atomically(weight, |file| {
                writeln!(file, "%%MatrixMarket matrix coordinate real general")?;
                writeln!(file, "{rows} {rows} {}", mass.compute_nnz())?;
                mass.triplet_iter()
                    .try_for_each(|e| writeln!(file, "{} {} {:e}", e.row + 1, e.col + 1, e.val))
            })?;
            orthonormal(rows, values.len(), &Weighted::new(&mass)?)?
        }
    };
    write(path, (rows, columns), values, |first, height| modes.subrows(first, height).to_owned())
}

/// Snapshots whose modes are cosines, which need not be held in memory.
pub fn write_cosines(path: &Path, shape: (usize, usize), values: &[f64]) -> Result<()> {
    let length = shape.0 as f64;
    let mode = |i: usize, k: usize| {
        (2.0 / length).sqrt() * (PI * (i as f64 + 0.5) * (k + 1) as f64 / length).cos()
    };
    write(path, shape, values, |first, height| {
        Mat::from_fn(height, values.len(), |i, k| mode(first + i, k))
    })
}

fn write(
    path: &Path,
    (rows, columns): (usize, usize),
    values: &[f64],
    modes: impl Fn(usize, usize) -> Mat<f64>,
) -> Result<()> {
    let coefficients = coefficients(columns, values)?;
    Ok(npy::write_by_rows(path, (rows, columns), |append| {
        (0..rows).step_by(500).try_for_each(|first| {
            let panel = modes(first, 500.min(rows - first));
            append(dense::product(coefficients.transpose(), panel.transpose()).transpose())
        })
    })?)
}
