use std::sync::OnceLock;

use super::{Cholesky, Lu};
use crate::{Analysis, Error, Factorization, LinearSolver, Scalar, SparseRef, is_self_adjoint};

/// The direct solver that suits the matrix: [`Cholesky`] if it is symmetric positive definite,
/// and [`Lu`] if not.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Direct {}

impl<T: Scalar> LinearSolver<T> for Direct {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, Error> {
        if !is_self_adjoint(matrix) {
            return Lu::default().analyze(matrix);
        }
        let cholesky = Cholesky::default().analyze(matrix)?;
        Ok(Box::new(CholeskyFirst { cholesky, lu: OnceLock::new() }))
    }
}

struct CholeskyFirst<T: Scalar> {
    cholesky: Box<dyn Analysis<T>>,
    lu: OnceLock<Box<dyn Analysis<T>>>,
}

impl<T: Scalar> Analysis<T> for CholeskyFirst<T> {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        match self.cholesky.factor(matrix) {
            Err(Error::NotSymmetric | Error::NotPositiveDefinite { .. }) => match self.lu.get() {
                Some(lu) => lu.factor(matrix),
                None => {
                    let lu = Lu::default().analyze(matrix)?;
                    self.lu.get_or_init(|| lu).factor(matrix)
                }
            },
            result => result,
        }
    }
}
