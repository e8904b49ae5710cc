//! Conversions from and to the sparse matrices of other crates, behind features of their names.

use faer::sparse::SymbolicSparseColMat;

use crate::sparse::column_entries;
use crate::{Error, Scalar, SparseMatrix, SparseRef, sparse_from_triplets};

/// Copies a sprs matrix that is stored by rows or by columns.
///
/// # Errors
/// An entry is not finite.
#[cfg(feature = "sprs")]
pub fn from_sprs<T: Scalar, I: sprs::SpIndex, P: sprs::SpIndex>(
    matrix: sprs::CsMatViewI<T, I, P>,
) -> Result<SparseMatrix<T>, Error> {
    let entries = matrix.iter().map(|(&value, (i, j))| (i.index(), j.index(), value));
    sparse_from_triplets(matrix.rows(), matrix.cols(), entries)
}

/// Copies into a sprs matrix that is stored by columns.
///
/// # Errors
/// An entry is not finite.
#[cfg(feature = "sprs")]
pub fn to_sprs<T: Scalar>(matrix: SparseRef<T>) -> Result<sprs::CsMat<T>, Error> {
    let (pattern, values) = sorted(matrix)?;
    let (rows, columns, starts, _, indices) = pattern.into_parts();
    sprs::CsMat::try_new_csc((rows, columns), starts, indices, values)
        .map_err(|(.., error)| Error::External(error.into()))
}

/// Copies a nalgebra-sparse matrix that is stored by columns.
///
/// # Errors
/// An entry is not finite.
#[cfg(feature = "nalgebra-sparse")]
pub fn from_nalgebra_csc<T: Scalar>(
    matrix: &nalgebra_sparse::CscMatrix<T>,
) -> Result<SparseMatrix<T>, Error> {
    let entries = matrix.triplet_iter().map(|(i, j, &value)| (i, j, value));
    sparse_from_triplets(matrix.nrows(), matrix.ncols(), entries)
}

/// Copies a nalgebra-sparse matrix that is stored by rows.
///
/// # Errors
/// An entry is not finite.
#[cfg(feature = "nalgebra-sparse")]
pub fn from_nalgebra_csr<T: Scalar>(
    matrix: &nalgebra_sparse::CsrMatrix<T>,
) -> Result<SparseMatrix<T>, Error> {
    let entries = matrix.triplet_iter().map(|(i, j, &value)| (i, j, value));
    sparse_from_triplets(matrix.nrows(), matrix.ncols(), entries)
}

/// Copies into a nalgebra-sparse matrix that is stored by columns.
///
/// # Errors
/// An entry is not finite.
#[cfg(feature = "nalgebra-sparse")]
pub fn to_nalgebra<T: Scalar>(
    matrix: SparseRef<T>,
) -> Result<nalgebra_sparse::CscMatrix<T>, Error> {
    let (pattern, values) = sorted(matrix)?;
    let (rows, columns, starts, _, indices) = pattern.into_parts();
    nalgebra_sparse::CscMatrix::try_from_csc_data(rows, columns, starts, indices, values)
        .map_err(|error| Error::External(error.to_string().into()))
}

/// faer allows unsorted and repeated rows in a column, which the other crates refuse.
fn sorted<T: Scalar>(matrix: SparseRef<T>) -> Result<(SymbolicSparseColMat<usize>, Vec<T>), Error> {
    let entries = (0..matrix.ncols())
        .flat_map(|j| column_entries(matrix, j).map(move |(i, value)| (i, j, value)));
    Ok(sparse_from_triplets(matrix.nrows(), matrix.ncols(), entries)?.into_parts())
}
