//! What random vectors show of an operator that is known only by its action.

use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, dense};

use crate::Error;

pub(crate) fn random_block(rows: usize, columns: usize, seed: u64) -> Mat<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Mat::from_fn(rows, columns, |_, _| (1.0 + 0.2 * random.f64()).copysign(random.f64() - 0.5))
}

/// About the norm of each row. It is zero just where the row is.
pub(crate) fn row_sizes(operator: &dyn LinearOperator) -> Result<Vec<f64>, Error> {
    let image = operator.times(random_block(operator.ncols(), 9, 1).as_ref())?;
    dense::check_finite(image.as_ref())?;
    Ok(image.row_iter().map(|row| row.norm_l2() / 3.0).collect())
}
