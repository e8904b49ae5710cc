use faer::{Mat, MatMut, MatRef};

use crate::error::check_size;
use crate::{Error, Factorization, LinearOperator, dense};

/// Preconditioned conjugate gradients for a symmetric positive definite operator.
///
/// The columns of a block iterate side by side, so that they share each pass over the operator
/// and the preconditioner `M`. A column is done when `√(rᵀM⁻¹r) ≤ tolerance · √(xᵀb)`. Where `M`
/// is close to the operator, that is the relative error in the energy norm.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ConjugateGradients {
    tolerance: f64,
    max_steps: usize,
}

/// How an iterative solve ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Convergence {
    /// Whether every column met the tolerance.
    pub converged: bool,
    /// The steps that the slowest column took.
    pub steps: usize,
}

impl Default for ConjugateGradients {
    fn default() -> Self {
        Self { tolerance: 1e-10, max_steps: 1000 }
    }
}

impl ConjugateGradients {
    /// The relative error to reach. The default is 1e-10.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most steps to take. The default is 1000.
    pub fn max_steps(self, max_steps: usize) -> Self {
        Self { max_steps, ..self }
    }

    /// Solves `A x = b`, starting from the `x` given. It stops unconverged if the operator or the
    /// preconditioner proves not to be positive definite.
    ///
    /// # Errors
    /// The sizes differ, an entry is not finite, or the operator or preconditioner fails.
    pub fn solve(
        &self,
        operator: &dyn LinearOperator,
        preconditioner: &dyn Factorization,
        b: MatRef<f64>,
        mut x: MatMut<f64>,
    ) -> Result<Convergence, Error> {
        check_size("the length of the right-hand sides", x.nrows(), b.nrows())?;
        let mut residuals = b.to_owned();
        operator.apply(-1.0, x.as_ref(), residuals.as_mut())?;
        let mut directions = Mat::<f64>::zeros(b.nrows(), b.ncols());
        let mut work = directions.clone();
        // The columns still open, each with its last `rᵀM⁻¹r`. They fill the blocks from the left.
        let mut open: Vec<(usize, f64)> = (0..b.ncols()).map(|j| (j, f64::INFINITY)).collect();
        let mut steps = 0;
        loop {
            work.subcols_mut(0, open.len()).copy_from(residuals.subcols(0, open.len()));
            preconditioner.solve(work.subcols_mut(0, open.len()))?;
            for k in (0..open.len()).rev() {
                let (column, previous) = open[k];
                let square = dense::dot(residuals.col_as_slice(k), work.col_as_slice(k));
                let energy: f64 = x.as_ref().col(column).transpose() * b.col(column);
                if square.abs() <= self.tolerance.powi(2) * energy.abs() {
                    open.swap_remove(k);
                    if k < open.len() {
                        faer::perm::swap_cols_idx(residuals.as_mut(), k, open.len());
                        faer::perm::swap_cols_idx(directions.as_mut(), k, open.len());
                    }
                } else {
                    let pairs = directions.col_as_slice_mut(k).iter_mut().zip(work.col_as_slice(k));
                    let keep = square / previous;
                    pairs.for_each(|(direction, fresh)| *direction = fresh + keep * *direction);
                    open[k].1 = square;
                }
            }
            if open.is_empty() || steps >= self.max_steps {
                return Ok(Convergence { converged: open.is_empty(), steps });
            }
            steps += 1;
            work.fill(0.0);
            operator.apply(
                1.0,
                directions.subcols(0, open.len()),
                work.subcols_mut(0, open.len()),
            )?;
            for (k, &(column, square)) in open.iter().enumerate() {
                let (direction, image) = (directions.col_as_slice(k), work.col_as_slice(k));
                let curvature = dense::dot(direction, image);
                if !(curvature > 0.0 && square > 0.0) {
                    return Ok(Convergence { converged: false, steps });
                }
                let length = square / curvature;
                let entries = x.as_mut().col_mut(column).iter_mut().zip(direction);
                entries.for_each(|(entry, step)| *entry += length * step);
                dense::add_scaled(residuals.col_as_slice_mut(k), -length, image);
            }
        }
    }
}
