//! Preconditioned conjugate gradients, on several columns side by side.

use faer::{Mat, MatRef};

use super::driver::{Cycle, System};
use crate::{Error, Scalar, dense};

/// What the stopping test in the energy norm needs.
#[derive(Clone, Copy)]
pub(super) struct Energy<'a, T> {
    pub(super) b: MatRef<'a, T>,
    pub(super) x: MatRef<'a, T>,
    pub(super) tolerance: f64,
}

pub(super) fn cycle<T: Scalar>(
    system: &System<T>,
    energy: Option<Energy<T>>,
    residuals: &mut Mat<T>,
    correction: &mut Mat<T>,
) -> Result<Cycle, Error> {
    let (size, width) = residuals.shape();
    let [mut directions, mut work] = [(); 2].map(|()| dense::block::<T>(size, width));
    // The columns still open, each with its last `rᴴM⁻¹r`. They fill the blocks from the left.
    let mut open: Vec<(usize, f64)> = (0..width).map(|j| (j, f64::INFINITY)).collect();
    let close = |open: &mut Vec<_>, k: usize, blocks: [&mut Mat<T>; 2]| {
        open.swap_remove(k);
        for block in blocks.into_iter().filter(|_| k < open.len()) {
            faer::perm::swap_cols_idx(block.as_mut(), k, open.len());
        }
    };
    let mut steps = 0;
    loop {
        for k in (0..open.len()).rev().filter(|_| energy.is_none()) {
            if residuals.col(k).norm_l2() <= system.targets[open[k].0] {
                close(&mut open, k, [residuals, &mut directions]);
            }
        }
        if open.is_empty() || steps >= system.budget {
            return Ok(Cycle { iterations: steps, broke_down: false });
        }
        system.precondition(residuals.subcols(0, open.len()), work.subcols_mut(0, open.len()))?;
        for k in (0..open.len()).rev() {
            let (column, previous) = open[k];
            let square = dense::dot(residuals.col_as_slice(k), work.col_as_slice(k)).real_part();
            let is_small = |Energy { b, x, tolerance }: Energy<T>| {
                let with_b = |x: MatRef<T>| x.col(column).adjoint() * b.col(column);
                square.abs()
                    <= tolerance.powi(2) * (with_b(x) + with_b(correction.as_ref())).modulus()
            };
            if energy.is_some_and(is_small) {
                close(&mut open, k, [residuals, &mut directions]);
            } else {
                let pairs = directions.col_as_slice_mut(k).iter_mut().zip(work.col_as_slice(k));
                let keep = square / previous;
                pairs.for_each(|(direction, &fresh)| *direction = fresh + direction.scaled(keep));
                open[k].1 = square;
            }
        }
        if open.is_empty() {
            return Ok(Cycle { iterations: steps, broke_down: false });
        }
        steps += 1;
        system.apply(directions.subcols(0, open.len()), work.subcols_mut(0, open.len()))?;
        for (k, &(column, square)) in open.iter().enumerate() {
            let (direction, image) = (directions.col_as_slice(k), work.col_as_slice(k));
            let curvature = dense::dot(direction, image).real_part();
            if !(curvature > 0.0 && square > 0.0) {
                return Ok(Cycle { iterations: steps, broke_down: true });
            }
            let length = square / curvature;
            dense::add_scaled(correction.col_as_slice_mut(column), T::of_real(length), direction);
            dense::add_scaled(residuals.col_as_slice_mut(k), T::of_real(-length), image);
        }
    }
}
