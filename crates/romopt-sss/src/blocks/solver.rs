//! The block preconditioners of a control problem, each with its Krylov method.

use romopt_linalg::faer::MatMut;
use romopt_linalg::{
    Analysis, Ending, Error, Factorization, Krylov, LinearSolver, SparseMatrix, SparseRef,
};

use super::BlockPreconditioner;

/// A [`LinearSolver`] for the optimality systems that [`BlockPreconditioner::control_diagonal`]
/// takes. It iterates to a relative residual of 1e-10, for at most 1,000 steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ControlBlocks {
    /// MINRES with the block-diagonal preconditioner.
    Diagonal,
    /// GMRES with the block-triangular one.
    Triangular,
}

struct Iteration {
    matrix: SparseMatrix,
    preconditioner: BlockPreconditioner,
    method: Krylov,
}

impl LinearSolver for ControlBlocks {
    fn analyze(&self, _: SparseRef) -> Result<Box<dyn Analysis>, Error> {
        Ok(Box::new(Chosen(*self)))
    }
}

struct Chosen(ControlBlocks);

impl Analysis for Chosen {
    fn factor(&self, matrix: SparseRef) -> Result<Box<dyn Factorization>, Error> {
        if !romopt_linalg::is_self_adjoint(matrix) {
            return Err(Error::NotSymmetric);
        }
        let (preconditioner, method) = match self.0 {
            ControlBlocks::Diagonal => {
                (BlockPreconditioner::control_diagonal(matrix)?, Krylov::minres())
            }
            ControlBlocks::Triangular => {
                (BlockPreconditioner::control_triangular(matrix)?, Krylov::gmres(100))
            }
        };
        let matrix = SparseMatrix::new(matrix.symbolic().to_owned()?, matrix.val().to_vec());
        Ok(Box::new(Iteration { matrix, preconditioner, method }))
    }
}

impl Factorization for Iteration {
    fn size(&self) -> usize {
        self.preconditioner.size()
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        let b = block.to_owned();
        block.fill(0.0);
        let run = self.method.solve(&self.matrix, Some(&self.preconditioner), b.as_ref(), block)?;
        tracing::debug!("the block preconditioner takes {} steps", run.iterations);
        (run.ending == Ending::Converged)
            .then_some(())
            .ok_or(Error::NotConverged("the iteration with a block preconditioner"))
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.solve(block)
    }
}
