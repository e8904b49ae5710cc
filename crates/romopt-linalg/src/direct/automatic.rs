use std::sync::OnceLock;

use super::{Cholesky, Lu};
use crate::sparse::column_entries;
use crate::{Analysis, Error, Factorization, LinearSolver, Scalar, SparseRef};

/// The direct solver that suits the matrix: [`Cholesky`] if it is symmetric positive definite,
/// and [`Lu`] if not.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Direct {
    lu: Lu,
}

impl Direct {
    /// As [`Lu::refine_sparingly`].
    #[doc(hidden)]
    pub fn refine_sparingly(self) -> Self {
        Self { lu: self.lu.refine_sparingly() }
    }
}

impl<T: Scalar> LinearSolver<T> for Direct {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, Error> {
        let is_positive = |j| column_entries(matrix, j).any(|(i, a)| i == j && a.real_part() > 0.0);
        if !(0..matrix.ncols()).all(is_positive) || !seems_self_adjoint(matrix) {
            return self.lu.analyze(matrix);
        }
        let cholesky = Cholesky::default().analyze(matrix)?;
        Ok(Box::new(CholeskyFirst { cholesky, fallback: self.lu, lu: OnceLock::new() }))
    }
}

/// Whether `xᵀA y` mirrors `yᵀA x`, for random vectors. That is far cheaper
/// than a transpose, and Cholesky's own check has the last word.
fn seems_self_adjoint<T: Scalar>(matrix: SparseRef<T>) -> bool {
    let mut random = fastrand::Rng::with_seed(1);
    let size = matrix.nrows().max(matrix.ncols());
    let probes: Vec<[f64; 2]> = (0..size).map(|_| [random.f64(), random.f64()]).collect();
    let (mut gap, mut scale) = (T::ZERO, 0.0);
    for j in 0..matrix.ncols() {
        for (i, value) in column_entries(matrix, j) {
            gap += value.scaled(probes[i][0] * probes[j][1]);
            gap -= value.conjugated().scaled(probes[j][0] * probes[i][1]);
            scale += value.modulus();
        }
    }
    gap.modulus() <= 1e-14 * scale
}

struct CholeskyFirst<T: Scalar> {
    cholesky: Box<dyn Analysis<T>>,
    fallback: Lu,
    lu: OnceLock<Box<dyn Analysis<T>>>,
}

impl<T: Scalar> Analysis<T> for CholeskyFirst<T> {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        match self.cholesky.factor(matrix) {
            Err(Error::NotSymmetric | Error::NotPositiveDefinite { .. }) => match self.lu.get() {
                Some(lu) => lu.factor(matrix),
                None => {
                    let lu = self.fallback.analyze(matrix)?;
                    self.lu.get_or_init(|| lu).factor(matrix)
                }
            },
            result => result,
        }
    }
}
