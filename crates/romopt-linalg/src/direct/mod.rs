//! Sparse direct solvers, and the checks that they share.

mod automatic;
mod cholesky;
mod equilibration;
mod frontal;
mod lu;
mod ordering;
mod structure;
mod substitution;

pub use automatic::Direct;
pub use cholesky::Cholesky;
pub use lu::Lu;

use faer::sparse::SymbolicSparseColMat;
use faer::{Mat, MatMut, MatRef};

use crate::error::check_size;
use crate::sparse::column_entries;
use crate::{Error, Scalar, SparseRef, dense};

/// A copy of an analyzed pattern, against which later matrices are checked.
struct Pattern(SymbolicSparseColMat<usize>);

impl Pattern {
    fn of<T>(matrix: SparseRef<T>) -> Result<Self, Error> {
        check_size("the number of the matrix's columns", matrix.nrows(), matrix.ncols())?;
        Ok(Self(matrix.symbolic().to_owned()?))
    }

    fn check<T: Scalar>(&self, matrix: SparseRef<T>) -> Result<(), Error> {
        if matrix.shape() != self.0.shape() {
            return Err(Error::PatternChanged);
        }
        for column in 0..matrix.ncols() {
            if matrix.row_idx_of_col_raw(column) != self.0.row_idx_of_col_raw(column) {
                return Err(Error::PatternChanged);
            }
            let mut entries = column_entries(matrix, column);
            if let Some((row, _)) = entries.find(|(_, value)| !value.modulus().is_finite()) {
                return Err(Error::NotFinite { row, column });
            }
        }
        Ok(())
    }
}

/// Fails unless a block has `size` rows and finite entries.
#[doc(hidden)]
pub fn check_right_hand_sides<T: Scalar>(size: usize, block: MatRef<T>) -> Result<(), Error> {
    check_size("the length of the right-hand sides", size, block.nrows())?;
    dense::check_finite(block)
}

/// Fails if a matrix whose largest entries are near 1 has a singular value that round-off cannot
/// tell from zero. Two steps of inverse iteration find such a value, since it stands far apart.
#[doc(hidden)]
pub fn check_regular<T: Scalar>(
    size: usize,
    solve: impl Fn(MatMut<T>),
    solve_adjoint: impl Fn(MatMut<T>),
) -> Result<(), Error> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut probe = Mat::from_fn(size, 1, |_, _| T::of_real(random.f64() - 0.5));
    solve_adjoint(probe.as_mut());
    let before = probe.norm_l2();
    solve(probe.as_mut());
    let smallest_singular_value = before / probe.norm_l2();
    if size == 0 || smallest_singular_value > 4.0 * f64::EPSILON {
        Ok(())
    } else {
        Err(Error::Singular)
    }
}
