//! Van Gijzen and Sonneveld, "Algorithm 913: An Elegant IDR(s) Variant that Efficiently Exploits
//! Biorthogonality Properties", with small matrices for its scalars so that it takes blocks.
//!
//! The block of residuals is kept orthonormal, which drops dependent right-hand sides and keeps the
//! small systems well conditioned.

use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatMut, MatRef};

use super::driver::{Cycle, System};
use crate::dense::{self, add_scaled, dot};
use crate::{Error, Scalar};

/// The least cosine between a residual and its image at which the minimizing step is taken.
const LEAST_COSINE: f64 = 0.7;

pub(super) fn cycle<T: Scalar>(
    system: &System<T>,
    shadows: usize,
    residuals: &mut Mat<T>,
    correction: &mut Mat<T>,
) -> Result<Cycle, Error> {
    let mut progress = Progress::new(system, residuals, correction);
    let (size, k) = progress.basis.shape();
    let s = shadows.min(size / k.max(1));
    let mut random = fastrand::Rng::with_seed(system.budget as u64);
    let imaginary = if T::IS_REAL { 0.0 } else { 1.0 };
    let mut draw = || random.f64() - 0.5;
    let mut shadow = Mat::from_fn(size, s * k, |_, _| T::of_parts(draw(), imaginary * draw()));
    orthonormalize(&mut shadow, 0.0);
    let [mut images, mut directions] = [(); 2].map(|()| dense::block::<T>(size, s * k));
    let [mut v, mut u] = [(); 2].map(|()| dense::block::<T>(size, k));
    let (mut moments, mut omega) = (Mat::<T>::identity(s * k, s * k), T::of_real(1.0));
    loop {
        let mut parts = shadow.adjoint() * &progress.basis;
        for at in (0..s * k).step_by(k.max(1)) {
            let rest = s * k - at;
            let Some(c) = solve(moments.submatrix(at, at, rest, rest), parts.subrows(at, rest))
            else {
                return Ok(progress.end(true));
            };
            v.copy_from(&progress.basis);
            add_product(v.as_mut(), -1.0, images.subcols(at, rest), c.as_ref());
            system.precondition(v.as_ref(), u.as_mut())?;
            u *= faer::Scale(omega);
            add_product(u.as_mut(), 1.0, directions.subcols(at, rest), c.as_ref());
            system.apply(u.as_ref(), v.as_mut())?;
            for earlier in (0..at).step_by(k) {
                let part = shadow.subcols(earlier, k).adjoint() * &v;
                let Some(alpha) = solve(moments.submatrix(earlier, earlier, k, k), part.as_ref())
                else {
                    return Ok(progress.end(true));
                };
                add_product(v.as_mut(), -1.0, images.subcols(earlier, k), alpha.as_ref());
                add_product(u.as_mut(), -1.0, directions.subcols(earlier, k), alpha.as_ref());
            }
            images.subcols_mut(at, k).copy_from(&v);
            directions.subcols_mut(at, k).copy_from(&u);
            moments
                .submatrix_mut(at, at, rest, k)
                .copy_from(shadow.subcols(at, rest).adjoint() * &v);
            let beta = solve(moments.submatrix(at, at, k, k), parts.subrows(at, k));
            if let Some(end) = progress.step(&u, &v, beta.as_ref()) {
                return Ok(end);
            }
            let beta = beta.unwrap_or_else(Mat::new);
            add_product(
                parts.subrows_mut(at, rest),
                -1.0,
                moments.submatrix(at, at, rest, k),
                beta.as_ref(),
            );
        }
        system.precondition(progress.basis.as_ref(), u.as_mut())?;
        system.apply(u.as_ref(), v.as_mut())?;
        omega = relaxation(&v, &progress.basis);
        let weights = Mat::from_fn(k, k, |i, j| if i == j { omega } else { T::ZERO });
        if let Some(end) = progress.step(&u, &v, Some(&weights)) {
            return Ok(end);
        }
        let mixing = orthonormalize(&mut progress.basis, DEPENDENT);
        if progress.basis.ncols() < k {
            return Ok(progress.end(false));
        }
        progress.mixing = mixing * &progress.mixing;
    }
}

/// A vector of which orthogonalization leaves less than this share depends on the others.
const DEPENDENT: f64 = 1e-12;

/// The residuals, as `basis · mixing`, and the correction so far.
struct Progress<'a, T: Scalar> {
    system: &'a System<'a, T>,
    basis: Mat<T>,
    mixing: Mat<T>,
    correction: &'a mut Mat<T>,
    targets: Vec<f64>,
    steps: usize,
}

impl<'a, T: Scalar> Progress<'a, T> {
    fn new(system: &'a System<'a, T>, residuals: &Mat<T>, correction: &'a mut Mat<T>) -> Self {
        let (mut basis, mut targets) = (residuals.clone(), system.targets.clone());
        for (mut column, target) in basis.col_iter_mut().zip(&mut targets) {
            let norm = column.norm_l2();
            if norm <= *target {
                column.fill(T::ZERO);
            }
            *target = target.max(f64::EPSILON * norm);
        }
        let mixing = orthonormalize(&mut basis, DEPENDENT);
        Self { system, basis, mixing, correction, targets, steps: 0 }
    }

    fn end(&self, broke_down: bool) -> Cycle {
        Cycle { iterations: self.steps, broke_down }
    }

    /// Moves along `directions · weights`, and says if the cycle is over.
    fn step(
        &mut self,
        directions: &Mat<T>,
        images: &Mat<T>,
        weights: Option<&Mat<T>>,
    ) -> Option<Cycle> {
        self.steps += 1;
        let is_sound =
            |weights: &&Mat<T>| weights.norm_l2() * images.norm_l2() < 1.0 / f64::EPSILON;
        let Some(weights) = weights.filter(is_sound) else { return Some(self.end(true)) };
        add_product(self.basis.as_mut(), -1.0, images.as_ref(), weights.as_ref());
        add_product(
            self.correction.as_mut(),
            1.0,
            directions.as_ref(),
            (weights * &self.mixing).as_ref(),
        );
        let is_small =
            |(j, &target): (usize, &f64)| (&self.basis * self.mixing.col(j)).norm_l2() <= target;
        let is_over =
            self.steps >= self.system.budget || self.targets.iter().enumerate().all(is_small);
        is_over.then(|| self.end(false))
    }
}

/// The step along `images` that leaves the least residual, lengthened where it would be so short
/// that the next ones lose their accuracy (Sleijpen and van der Vorst).
fn relaxation<T: Scalar>(images: &Mat<T>, residuals: &Mat<T>) -> T {
    let mut product = T::ZERO;
    (0..images.ncols())
        .for_each(|j| product += dot(images.col_as_slice(j), residuals.col_as_slice(j)));
    let (image, residual) = (images.norm_l2(), residuals.norm_l2());
    let cosine = product.modulus() / image / residual;
    let phase =
        if cosine > 0.0 { product.scaled(product.modulus().recip()) } else { T::of_real(1.0) };
    phase.scaled(cosine.max(LEAST_COSINE) * residual / image)
}

/// Replaces a block by an orthonormal basis of its span, and returns its coordinates in that.
fn orthonormalize<T: Scalar>(block: &mut Mat<T>, dependent: f64) -> Mat<T> {
    let (mut coordinates, mut kept) = (Mat::<T>::zeros(block.ncols(), block.ncols()), 0);
    for j in 0..block.ncols() {
        let (mut vector, before) = (block.col_as_slice(j).to_vec(), block.col(j).norm_l2());
        for i in (0..kept).chain(0..kept) {
            let part = dot(block.col_as_slice(i), &vector);
            add_scaled(&mut vector, part.scaled(-1.0), block.col_as_slice(i));
            coordinates[(i, j)] += part;
        }
        let after = dense::column(&vector).norm_l2();
        if after > dependent * before {
            let entries = block.col_as_slice_mut(kept).iter_mut().zip(vector);
            entries.for_each(|(entry, value)| *entry = value.scaled(after.recip()));
            coordinates[(kept, j)] = T::of_real(after);
            kept += 1;
        }
    }
    block.truncate(block.nrows(), kept);
    coordinates.subrows(0, kept).to_owned()
}

fn add_product<T: Scalar>(target: MatMut<T>, sign: f64, left: MatRef<T>, right: MatRef<T>) {
    let factor = T::of_real(sign);
    faer::linalg::matmul::matmul(target, Accum::Add, left, right, factor, dense::parallelism());
}

fn solve<T: Scalar>(matrix: MatRef<T>, right: MatRef<T>) -> Option<Mat<T>> {
    let solution = matrix.partial_piv_lu().solve(right);
    dense::check_finite(solution.as_ref()).ok().map(|()| solution)
}
