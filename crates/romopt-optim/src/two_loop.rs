//! The recursion of L-BFGS, for any space.

use romopt_linalg::dense;

use crate::Error;

/// The quasi-Newton direction from `pairs` of `sᵀy`, step `s` and change `y`, the newest last.
/// `first_guess` applies the inverse Hessian that the pairs update.
pub(crate) fn two_loop(
    pairs: &[(f64, &[f64], &[f64])],
    slopes: &[f64],
    dot: impl Fn(&[f64], &[f64]) -> Result<f64, Error>,
    first_guess: impl FnOnce(Vec<f64>) -> Result<Vec<f64>, Error>,
) -> Result<Vec<f64>, Error> {
    let mut direction: Vec<f64> = slopes.iter().map(|slope| -slope).collect();
    let mut shares = Vec::new();
    for (curvature, step, change) in pairs.iter().rev() {
        let share = dot(step, &direction)? / curvature;
        dense::add_scaled(&mut direction, -share, change);
        shares.push(share);
    }
    direction = first_guess(direction)?;
    for ((curvature, step, change), share) in pairs.iter().zip(shares.iter().rev()) {
        let along = share - dot(change, &direction)? / curvature;
        dense::add_scaled(&mut direction, along, step);
    }
    Ok(direction)
}
