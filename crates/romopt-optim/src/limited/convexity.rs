//! Makes the Hessian of a Lagrangian positive definite, with the least change to Newton's step.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use crate::Error;
use crate::quadratic::is_positive_definite;

/// An active bound or row: its excess and the entries of its gradient.
pub(super) type Active = (f64, Vec<(usize, f64)>);

/// At a minimum, the Hessian need be positive only along the active limits. Across them, the square
/// of their excess adds curvature and leaves the solution as it is. If that is not enough, negative
/// eigenvalues change their sign.
pub(super) fn make_convex(
    hessian: &mut Mat<f64>,
    gradient: &mut [f64],
    active: &[Active],
) -> Result<(), Error> {
    if is_positive_definite(hessian.as_ref()) {
        return Ok(());
    }
    let size = hessian.norm_l2();
    let mut normals = Mat::zeros(gradient.len(), active.len());
    let mut distances = vec![0.0; active.len()];
    for (j, (excess, entries)) in active.iter().enumerate() {
        let normal = normals.col_as_slice_mut(j);
        entries.iter().for_each(|&(i, slope)| normal[i] += slope);
        let length = dense::norm(normal).max(f64::MIN_POSITIVE);
        normal.iter_mut().for_each(|entry| *entry /= length);
        distances[j] = excess / length;
    }
    let squares = dense::product(normals.as_ref(), normals.transpose());
    let is_enough = |weight: &f64| is_positive_definite((&*hessian + &squares * *weight).as_ref());
    let enough = [size, 30.0 * size].into_iter().find(is_enough);
    let weight = enough.unwrap_or(size);
    *hessian += squares * weight;
    dense::add_scaled(gradient, weight, &dense::times(normals.as_ref(), &distances));
    if enough.is_none() {
        let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(hessian.as_ref())?;
        let scaled = Mat::from_fn(values.len(), values.len(), |i, j| {
            vectors[(i, j)] * values[j].abs().max(1e-12 * size)
        });
        *hessian = dense::product(scaled.as_ref(), vectors.transpose());
    }
    Ok(())
}
