use std::sync::Arc;

use romopt_case::lent::Code;
use romopt_case::romopt::linalg::faer::{MatMut, MatRef};
use romopt_case::romopt::linalg::{Analysis, Error, Factorization, LinearSolver, SparseRef};

use crate::arrays::Vector;
use crate::caller::Remote;

pub(crate) fn code(adapter: Remote) -> Code {
    Code::Solver(Arc::new(Solver(adapter)))
}

struct Solver(Remote);

impl LinearSolver for Solver {
    fn analyze(&self, _: SparseRef) -> Result<Box<dyn Analysis>, Error> {
        Ok(Box::new(Self(self.0.clone())))
    }
}

impl Analysis for Solver {
    fn factor(&self, matrix: SparseRef) -> Result<Box<dyn Factorization>, Error> {
        let [rows, starts] = [matrix.row_idx(), matrix.col_ptr()].map(|own| Vector(own.to_vec()));
        let factors = self.0.call("factor", (Vector(matrix.val().to_vec()), rows, starts))?;
        Ok(Box::new(Factors { adapter: self.0.sibling(factors), size: matrix.nrows() }))
    }
}

struct Factors {
    adapter: Remote,
    size: usize,
}

impl Factors {
    fn overwrite(&self, mut block: MatMut<f64>, is_transposed: bool) -> Result<(), Error> {
        let loads = block.as_ref().col_iter().flat_map(|column| column.iter().copied()).collect();
        let Vector(found) = self.adapter.call("solve", (Vector(loads), is_transposed))?;
        block.copy_from(MatRef::from_column_major_slice(&found, block.nrows(), block.ncols()));
        Ok(())
    }
}

impl Factorization for Factors {
    fn size(&self) -> usize {
        self.size
    }

    fn solve(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.overwrite(block, false)
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.overwrite(block, true)
    }
}
