use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::{LuError, solvers};

use super::{Pattern, check_regular, check_right_hand_sides};
use crate::sparse::column_entries;
use crate::{
    Analysis, Error, Factorization, LinearOperator, LinearSolver, Scalar, SparseMatrix, SparseRef,
};

/// Sparse LU factorization with partial pivoting, for any square matrix.
///
/// Rows and columns are equilibrated first, and each solve is refined once, so that fields of
/// very different size all come out accurately. Factoring fails with [`Error::Singular`] when the
/// equilibrated matrix is singular to working precision.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Lu {}

impl<T: Scalar> LinearSolver<T> for Lu {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, Error> {
        let pattern = Pattern::of(matrix)?;
        let symbolic = solvers::SymbolicLu::try_new(pattern.0.as_ref())?;
        Ok(Box::new(Symbolic { pattern, symbolic }))
    }
}

struct Symbolic {
    pattern: Pattern,
    symbolic: solvers::SymbolicLu<usize>,
}

impl<T: Scalar> Analysis<T> for Symbolic {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        self.pattern.check(matrix)?;
        let scaled = Equilibrated::new(matrix)?;
        let lu = solvers::Lu::try_new_with_symbolic(self.symbolic.clone(), scaled.matrix.as_ref())
            .map_err(|error| match error {
                LuError::SymbolicSingular { .. } => Error::Singular,
                LuError::Generic(error) => error.into(),
            })?;
        // faer divides by zero pivots without a word.
        check_regular(
            matrix.nrows(),
            |block| lu.solve_in_place(block),
            |block| lu.solve_adjoint_in_place(block),
        )?;
        Ok(Box::new(Factor { scaled, lu }))
    }
}

/// `matrix = diag(rows) A diag(columns)`, with largest entries near 1 in each row and column.
struct Equilibrated<T> {
    matrix: SparseMatrix<T>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

impl<T: Scalar> Equilibrated<T> {
    /// Ruiz's iteration, in powers of two so that scaling adds no round-off.
    fn new(original: SparseRef<T>) -> Result<Self, Error> {
        let n = original.nrows();
        let (mut rows, mut columns) = (vec![1.0; n], vec![1.0; n]);
        for _ in 0..20 {
            let (mut row_sizes, mut column_sizes) = (vec![0.0_f64; n], vec![0.0_f64; n]);
            for j in 0..n {
                for (i, value) in column_entries(original, j) {
                    let size = value.modulus() * rows[i] * columns[j];
                    row_sizes[i] = row_sizes[i].max(size);
                    column_sizes[j] = column_sizes[j].max(size);
                }
            }
            let mut settled = true;
            let scales = rows.iter_mut().chain(&mut columns);
            for (scale, &size) in scales.zip(row_sizes.iter().chain(&column_sizes)) {
                if size == 0.0 {
                    return Err(Error::Singular);
                }
                let exponent = (-0.5 * size.log2()).trunc();
                *scale *= exponent.exp2();
                settled &= exponent == 0.0;
            }
            if settled {
                break;
            }
        }
        let mut matrix =
            SparseMatrix::new(original.symbolic().to_owned()?, original.val().to_vec());
        let (pattern, values) = matrix.parts_mut();
        for (j, column) in columns.iter().enumerate() {
            for slot in pattern.col_range(j) {
                values[slot] = values[slot].scaled(rows[pattern.row_idx()[slot]]).scaled(*column);
            }
        }
        Ok(Self { matrix, rows, columns })
    }
}

struct Factor<T> {
    scaled: Equilibrated<T>,
    lu: solvers::Lu<usize, T>,
}

impl<T: Scalar> Factor<T> {
    fn solve_refined(&self, mut block: MatMut<T>, adjoint: bool) -> Result<(), Error> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        let Equilibrated { matrix, rows, columns } = &self.scaled;
        let (before, after) = if adjoint { (columns, rows) } else { (rows, columns) };
        let solve = |block: MatMut<T>| {
            if adjoint {
                self.lu.solve_adjoint_in_place(block)
            } else {
                self.lu.solve_in_place(block)
            }
        };
        scale_rows(block.as_mut(), before);
        let mut residual = block.to_owned();
        solve(block.as_mut());
        if adjoint {
            matrix.apply_adjoint(T::of_real(-1.0), block.as_ref(), residual.as_mut())?;
        } else {
            matrix.apply(T::of_real(-1.0), block.as_ref(), residual.as_mut())?;
        }
        solve(residual.as_mut());
        block += residual;
        scale_rows(block, after);
        Ok(())
    }
}

fn scale_rows<T: Scalar>(block: MatMut<T>, scales: &[f64]) {
    for column in block.col_iter_mut() {
        column.iter_mut().zip(scales).for_each(|(entry, &scale)| *entry = entry.scaled(scale));
    }
}

impl<T: Scalar> Factorization<T> for Factor<T> {
    fn size(&self) -> usize {
        self.scaled.rows.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve_refined(block, false)
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve_refined(block, true)
    }
}
