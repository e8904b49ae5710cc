//! The exact method: a QR decomposition, and the SVD of its small factor.

use rayon::prelude::*;
use romopt_linalg::OrthonormalBasis;
use romopt_linalg::dense;
use romopt_linalg::faer::dyn_stack::{MemBuffer, MemStack};
use romopt_linalg::faer::linalg::qr::no_pivoting::factor as qr;
use romopt_linalg::faer::{Mat, MatRef, Par};

use super::{Found, keep_of_all};
use crate::data::Data;
use crate::small::svd;
use crate::truncation::{Truncation, sum_of_squares};
use crate::{Error, Method};

pub(super) fn run(data: &Data, request: &Truncation) -> Result<Found, Error> {
    data.energy()?;
    let factor = match data.weight {
        None => triangular_factor(data.matrix),
        Some(_) => weighted_factor(data)?,
    };
    let all = svd(factor.as_ref())?;
    let kept = keep_of_all(request, &all.values);
    Found::from_right(
        data,
        all.right.subcols(0, kept),
        sum_of_squares(&all.values[kept..]),
        Method::Exact,
    )
}

/// The `R` of a tall matrix, from panels of rows that each meet only the `R` of those before.
/// `Q` is never formed.
pub(crate) fn triangular_factor(matrix: MatRef<f64>) -> Mat<f64> {
    let panel = (6 * matrix.ncols()).max(1024);
    let share = matrix.nrows().div_ceil(rayon::current_num_threads()).max(panel);
    let of_share = |rows: MatRef<f64>| {
        let panels =
            (0..rows.nrows()).step_by(panel).map(|i| rows.subrows(i, panel.min(rows.nrows() - i)));
        panels.fold(Mat::zeros(0, matrix.ncols()), |factor, panel| merged(factor.as_ref(), panel))
    };
    let factors: Vec<Mat<f64>> = matrix.par_row_chunks(share).map(of_share).collect();
    factors
        .into_iter()
        .reduce(|a, b| merged(a.as_ref(), b.as_ref()))
        .unwrap_or_else(|| Mat::zeros(0, matrix.ncols()))
}

/// The `R` of two blocks, one above the other.
pub(crate) fn merged(top: MatRef<f64>, bottom: MatRef<f64>) -> Mat<f64> {
    let (rows, columns) = (top.nrows() + bottom.nrows(), top.ncols());
    let mut both = Mat::zeros(rows, columns);
    both.get_mut(..top.nrows(), ..).copy_from(top);
    both.get_mut(top.nrows().., ..).copy_from(bottom);
    let block = qr::recommended_block_size::<f64>(rows, columns);
    let mut reflectors = Mat::zeros(block, rows.min(columns));
    let mut memory = MemBuffer::new(qr::qr_in_place_scratch::<f64>(
        rows,
        columns,
        block,
        Par::Seq,
        Default::default(),
    ));
    qr::qr_in_place(
        both.as_mut(),
        reflectors.as_mut(),
        Par::Seq,
        MemStack::new(&mut memory),
        Default::default(),
    );
    Mat::from_fn(rows.min(columns), columns, |i, j| if i <= j { both[(i, j)] } else { 0.0 })
}

/// The coordinates of the snapshots in a basis that is orthonormal in the inner product. Rows
/// cannot be taken apart there, so it goes by blocks of columns.
fn weighted_factor(data: &Data) -> Result<Mat<f64>, Error> {
    let (length, count) = data.matrix.shape();
    let (mut basis, mut blocks) = (OrthonormalBasis::new(length), Vec::new());
    for first in (0..count).step_by(32) {
        let block = data.matrix.subcols(first, 32.min(count - first));
        blocks.push(match basis.len() < length {
            true => basis.extend(block, data.product(), 0.0)?,
            false => data.product().gram(basis.vectors(), block)?,
        });
    }
    let entry = |i: usize, j: usize| {
        if i < blocks[j / 32].nrows() { blocks[j / 32][(i, j % 32)] } else { 0.0 }
    };
    let factor = Mat::from_fn(basis.len(), count, entry);
    dense::check_finite(factor.as_ref())?;
    Ok(factor)
}
