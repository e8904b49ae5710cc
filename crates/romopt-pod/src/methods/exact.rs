//! The exact method: a QR decomposition, and the SVD of its small factor.

use romopt_linalg::faer::Mat;
use romopt_linalg::{InnerProduct, OrthonormalBasis, dense};

use super::{Found, kept_of_factor};
use crate::data::Data;
use crate::truncation::{Truncation, sum_of_squares};
use crate::{Error, Method, tall_qr};

pub(super) fn run(data: &Data, request: &Truncation) -> Result<Found, Error> {
    data.energy()?;
    let Data { matrix, space, .. } = data;
    let (length, count) = data.shape();
    let factor = if space.has_separate_rows && count <= length {
        let mut factor = Mat::zeros(count, count);
        tall_qr::absorb(&mut factor, *matrix, space.weight.and_then(InnerProduct::diagonal));
        tall_qr::merge(factor, &space.ranks)?
    } else {
        weighted_factor(data)?
    };
    let (values, right) = kept_of_factor(factor.as_ref(), request, space)?;
    let discarded = sum_of_squares(&values[right.ncols()..]);
    Found::from_right(data, right.as_ref(), discarded, Method::Exact)
}

/// The coordinates of the snapshots in a basis that is orthonormal in the inner product. It
/// goes by blocks of columns, for a weight that couples the rows, or fewer rows than columns.
fn weighted_factor(data: &Data) -> Result<Mat<f64>, Error> {
    let (length, count) = data.shape();
    let (mut basis, mut blocks) = (OrthonormalBasis::new(data.matrix.nrows()), Vec::new());
    for first in (0..count).step_by(32) {
        let block = data.matrix.subcols(first, 32.min(count - first));
        blocks.push(match basis.len() < length {
            true => basis.extend(block, &data.space, 0.0)?,
            false => data.space.gram(basis.vectors(), block)?,
        });
    }
    let entry = |i: usize, j: usize| {
        if i < blocks[j / 32].nrows() { blocks[j / 32][(i, j % 32)] } else { 0.0 }
    };
    let factor = Mat::from_fn(basis.len(), count, entry);
    dense::check_finite(factor.as_ref())?;
    Ok(factor)
}
