//! Paige and Saunders, "Solution of Sparse Indefinite Systems of Linear Equations", with a
//! preconditioner. It also updates the plain residual, since the method's own norm is the
//! preconditioner's.

use faer::Mat;

use super::driver::{Cycle, System};
use crate::dense::{add_scaled, column, column_mut, dot};
use crate::{Error, Scalar};

pub(super) fn cycle<T: Scalar>(
    system: &System<T>,
    residual: &mut Mat<T>,
    correction: &mut Mat<T>,
) -> Result<Cycle, Error> {
    let (residual, correction) = (residual.col_as_slice_mut(0), correction.col_as_slice_mut(0));
    let zeros = vec![T::ZERO; residual.len()];
    // The last two Lanczos vectors, search directions, and images of those directions.
    let [mut lanczos, mut directions, mut images] =
        [(); 3].map(|()| [zeros.clone(), zeros.clone()]);
    let (mut z, mut image) = (zeros.clone(), zeros);
    lanczos[1].copy_from_slice(residual);
    let size = column(residual).norm_l2();
    scale(&mut lanczos[1], size.recip());
    system.precondition(column(&lanczos[1]), column_mut(&mut z))?;
    let mut beta = dot(&lanczos[1], &z).real_part().sqrt();
    let (mut remainder, mut rotations) = (size * beta, [(1.0, 0.0); 2]);
    let (floor, mut largest) = (f64::EPSILON * remainder, 0.0_f64);
    for step in 1..=system.budget {
        if beta.is_nan() || beta == 0.0 {
            return Ok(Cycle { iterations: step - 1, broke_down: beta.is_nan() || step == 1 });
        }
        scale(&mut lanczos[1], beta.recip());
        scale(&mut z, beta.recip());
        system.apply(column(&z), column_mut(&mut image))?;
        let alpha = dot(&z, &image).real_part();
        let [(older_cos, older_sin), (cos, sin)] = rotations;
        let above = if step == 1 { 0.0 } else { beta };
        let (far, near) = (older_sin * above, cos * older_cos * above + sin * alpha);
        let diagonal = cos * alpha - sin * older_cos * above;
        advance(&mut directions, &z, near, far);
        advance(&mut images, &image, near, far);
        advance(&mut lanczos, &image, alpha, above);
        system.precondition(column(&lanczos[1]), column_mut(&mut z))?;
        beta = dot(&lanczos[1], &z).real_part().sqrt();

        let pivot = diagonal.hypot(beta);
        largest = largest.max(alpha.hypot(beta));
        if pivot.is_nan() || pivot <= 10.0 * f64::EPSILON * largest {
            return Ok(Cycle { iterations: step, broke_down: true });
        }
        rotations = [(cos, sin), (diagonal / pivot, beta / pivot)];
        scale(&mut directions[1], pivot.recip());
        scale(&mut images[1], pivot.recip());
        let length = rotations[1].0 * remainder;
        remainder *= -rotations[1].1;
        add_scaled(correction, T::of_real(length), &directions[1]);
        add_scaled(residual, T::of_real(-length), &images[1]);
        // Once the method's own residual is at round-off, only a restart can gain more.
        if column(residual).norm_l2() <= system.targets[0] || remainder.abs() <= floor {
            return Ok(Cycle { iterations: step, broke_down: false });
        }
    }
    Ok(Cycle { iterations: system.budget, broke_down: false })
}

fn scale<T: Scalar>(vector: &mut [T], factor: f64) {
    vector.iter_mut().for_each(|entry| *entry = entry.scaled(factor));
}

/// One step of a three-term recurrence: the next vector is `fresh − near · last − far · older`.
fn advance<T: Scalar>(pair: &mut [Vec<T>; 2], fresh: &[T], near: f64, far: f64) {
    let [older, last] = pair;
    for ((older, last), &fresh) in older.iter_mut().zip(&*last).zip(fresh) {
        *older = fresh - last.scaled(near) - older.scaled(far);
    }
    pair.swap(0, 1);
}
