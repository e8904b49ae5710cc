//! Solves on the flows without divergence, which takes the place of the pressure.

use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatMut};
use romopt_linalg::{
    Error, Factorization, LinearOperator, LinearSolver, SparseMatrix, Tally, sparse_from_triplets,
};

use super::grid::Grid;
use crate::forms::Triplet;

/// Stands for `A⁻¹` as `C (Cᵀ A C)⁻¹ Cᵀ`, where `C` is the curl of a stream function.
#[derive(Clone)]
pub(super) struct Restricted {
    curl: Arc<SparseMatrix>,
    factors: Arc<dyn Factorization>,
}

impl Restricted {
    pub(super) fn new(
        grid: Grid,
        matrix: impl IntoIterator<Item = Triplet>,
        solver: &dyn LinearSolver,
    ) -> Result<Self, Error> {
        let ((corners, entries), size) = (grid.curl(), grid.size());
        let transpose =
            sparse_from_triplets(corners, size, entries.iter().map(|&(i, j, v)| (j, i, v)))?;
        let curl = sparse_from_triplets(size, corners, entries)?;
        let restricted = &transpose * (&sparse_from_triplets(size, size, matrix)? * &curl);
        let factors = Tally::factors(solver.factor(restricted.as_ref()))?;
        Ok(Self { curl: Arc::new(curl), factors: factors.into() })
    }

    fn through(
        &self,
        mut block: MatMut<f64>,
        solve: impl FnOnce(MatMut<f64>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut stream = Mat::zeros(self.factors.size(), block.ncols());
        self.curl.apply_adjoint(1.0, block.as_ref(), stream.as_mut())?;
        solve(stream.as_mut())?;
        block.fill(0.0);
        self.curl.apply(1.0, stream.as_ref(), block)
    }
}

impl Factorization for Restricted {
    fn size(&self) -> usize {
        LinearOperator::nrows(&*self.curl)
    }

    fn solve(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.through(block, |stream| self.factors.solve(stream))
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.through(block, |stream| self.factors.solve_adjoint(stream))
    }

    fn bytes(&self) -> usize {
        self.factors.bytes()
    }
}
