//! Writes NumPy arrays. [`Matrix`](crate::Matrix) reads them.

use std::path::Path;

use npyz::WriterBuilder;
use romopt_linalg::faer::MatRef;

use crate::{Error, write_atomically};

/// Writes a matrix of `float64`, in Fortran order.
///
/// # Errors
/// The file cannot be written.
pub fn write(path: impl AsRef<Path>, matrix: MatRef<f64>) -> Result<(), Error> {
    let entries = matrix.col_iter().flat_map(|column| column.iter().copied());
    write_shaped(path.as_ref(), &[matrix.nrows() as u64, matrix.ncols() as u64], entries)
}

/// Writes a one-dimensional array of `float64`.
///
/// # Errors
/// The file cannot be written.
pub fn write_vector(path: impl AsRef<Path>, values: &[f64]) -> Result<(), Error> {
    write_shaped(path.as_ref(), &[values.len() as u64], values.iter().copied())
}

fn write_shaped(
    path: &Path,
    shape: &[u64],
    entries: impl Iterator<Item = f64>,
) -> Result<(), Error> {
    write_atomically(path, |file| {
        let options = npyz::WriteOptions::new().default_dtype().order(npyz::Order::Fortran);
        let mut writer = options.shape(shape).writer(file).begin_nd()?;
        writer.extend(entries)?;
        writer.finish()
    })
}
