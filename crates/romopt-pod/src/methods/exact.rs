//! The exact method: a QR decomposition, and the SVD of its small factor.

use romopt_linalg::faer::Mat;
use romopt_linalg::{OrthonormalBasis, dense};

use super::{Found, keep_of_all};
use crate::data::Data;
use crate::small::svd;
use crate::truncation::{Truncation, sum_of_squares};
use crate::{Error, Method};

pub(super) fn run(data: &Data, request: &Truncation) -> Result<Found, Error> {
    data.energy()?;
    let factor = match data.weight {
        None => {
            let mut factor = Mat::zeros(data.matrix.ncols(), data.matrix.ncols());
            crate::tall_qr::absorb(&mut factor, data.matrix);
            factor
        }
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
