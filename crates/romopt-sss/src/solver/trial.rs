//! A trial of the preconditioner on a known solution.
//!
//! The convergence theory asks that the truncation be smaller than the least singular value of the
//! matrix, which is not known. So we solve `A e = 0` from a random start. If the error vanishes, the
//! matrix is regular and the preconditioner works on every direction. If only the residual does, the
//! matrix is singular.

use romopt_linalg::{Error as LinalgError, Factorization, Krylov, Scalar, dense};

use super::preconditioner::System;

/// The start has a component of about 1 along any direction. One below this occurs once in 1,000.
const VANISHED: f64 = 1e-3;

/// A step of plain iteration must leave at most this share of the error.
const CONTRACTION: f64 = 0.25;

/// More steps of GMRES than this cost more than a tighter factorization.
pub(super) const PATIENCE: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quality {
    /// The preconditioner is close to the inverse, so it estimates errors well.
    Close,
    /// GMRES converges with it.
    Workable {
        steps: usize,
        /// How many times too small it makes the error that it sees least.
        shortfall: f64,
    },
    Poor,
}

pub(super) fn try_out<T: Scalar>(system: &System<T>, steps: usize) -> Result<Quality, LinalgError> {
    let mut random = fastrand::Rng::with_seed(1);
    let [mut error, mut work] = [(); 2].map(|()| dense::block::<T>(system.size(), 1));
    error.col_as_slice_mut(0).fill_with(|| T::of_real(12_f64.sqrt() * (random.f64() - 0.5)));
    let mut size = error.norm_l2();
    loop {
        work.fill(T::ZERO);
        system.add_image(-1.0, error.col_as_slice(0), work.col_as_slice_mut(0));
        system.precondition(work.col_as_slice_mut(0));
        work += &error;
        let after = work.norm_l2();
        tracing::trace!("a plain step takes the trial error from {size:.1e} to {after:.1e}");
        if after < VANISHED {
            return Ok(Quality::Close);
        } else if after.is_nan() || after > CONTRACTION * size {
            break;
        }
        (error, work, size) = (work, error, after);
    }
    let (mut left, mut change) = (steps, dense::block::<T>(system.size(), 1));
    let mut shortfall = 1.0_f64;
    while size >= VANISHED {
        work.fill(T::ZERO);
        system.add_image(-1.0, error.col_as_slice(0), work.col_as_slice_mut(0));
        if work.norm_l2() <= 8.0 * f64::EPSILON * size {
            return Err(LinalgError::Singular);
        } else if left == 0 {
            return Ok(Quality::Poor);
        }
        change.fill(T::ZERO);
        let method = Krylov::gmres(PATIENCE)
            .tolerance((0.1 * VANISHED / size).min(1e-3))
            .max_iterations(left);
        let run = method.solve(system, Some(system), work.as_ref(), change.as_mut())?;
        (left, shortfall) = (left - run.iterations, shortfall.max(run.least_gain.recip()));
        error += &change;
        size = error.norm_l2();
    }
    Ok(Quality::Workable { steps: steps - left, shortfall })
}
