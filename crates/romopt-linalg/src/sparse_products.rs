//! A sparse matrix as an operator.

use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::error::check_size;
use crate::operator::check_blocks;
use crate::{Error, LinearOperator, Scalar, SparseMatrix, SparseRef, column_entries};

/// Calls `$kernel::<_, WIDTH>($matrix, $factor, x, y)` on panels of columns, so that one pass
/// over the matrix serves several vectors.
macro_rules! by_panels {
    ($kernel:ident, $matrix:expr, $factor:expr, $x:expr, $y:expr) => {{
        let mut done = 0;
        while done < $x.ncols() {
            let width = ($x.ncols() - done).min(4);
            let (x, y) = ($x.subcols(done, width), $y.as_mut().subcols_mut(done, width));
            match width {
                1 => $kernel::<_, 1>($matrix, $factor, x, y),
                2 => $kernel::<_, 2>($matrix, $factor, x, y),
                3 => $kernel::<_, 3>($matrix, $factor, x, y),
                _ => $kernel::<_, 4>($matrix, $factor, x, y),
            }
            done += width;
        }
    }};
}

fn scatter<T: Scalar, const WIDTH: usize>(
    matrix: SparseRef<T>,
    factor: T,
    x: MatRef<T>,
    mut y: MatMut<T>,
) {
    for j in (0..matrix.ncols()).filter(|&j| !matrix.symbolic().col_range(j).is_empty()) {
        let scaled: [T; WIDTH] = std::array::from_fn(|k| factor * x[(j, k)]);
        for (i, value) in column_entries(matrix, j) {
            for k in 0..WIDTH {
                y[(i, k)] += value * scaled[k];
            }
        }
    }
}

/// The products of column `j`, conjugated, with each vector of `x`.
#[inline(always)]
fn column_dots<T: Scalar, const WIDTH: usize>(
    matrix: SparseRef<T>,
    j: usize,
    x: MatRef<T>,
) -> [T; WIDTH] {
    let mut sums = [T::ZERO; WIDTH];
    for (i, value) in column_entries(matrix, j) {
        for k in 0..WIDTH {
            sums[k] += value.conjugated() * x[(i, k)];
        }
    }
    sums
}

fn gather<T: Scalar, const WIDTH: usize>(
    matrix: SparseRef<T>,
    factor: T,
    x: MatRef<T>,
    mut y: MatMut<T>,
) {
    for j in (0..matrix.ncols()).filter(|&j| !matrix.symbolic().col_range(j).is_empty()) {
        for (k, sum) in column_dots::<T, WIDTH>(matrix, j, x).into_iter().enumerate() {
            y[(j, k)] += factor * sum;
        }
    }
}

fn gather_listed<T: Scalar, const WIDTH: usize>(
    matrix: SparseRef<T>,
    columns: &[usize],
    x: MatRef<T>,
    mut y: MatMut<T>,
) {
    for (row, &j) in columns.iter().enumerate() {
        for (k, sum) in column_dots::<T, WIDTH>(matrix, j, x).into_iter().enumerate() {
            y[(row, k)] = sum;
        }
    }
}

impl<T: Scalar> LinearOperator<T> for SparseMatrix<T> {
    fn as_sparse(&self) -> Option<&Self> {
        Some(self)
    }

    fn nrows(&self) -> usize {
        self.symbolic().nrows()
    }

    fn ncols(&self) -> usize {
        self.symbolic().ncols()
    }

    fn apply(&self, factor: T, x: MatRef<T>, mut y: MatMut<T>) -> Result<(), Error> {
        check_blocks(self.symbolic().shape(), x, y.as_ref())?;
        by_panels!(scatter, self.as_ref(), factor, x, y);
        Ok(())
    }

    fn apply_adjoint(&self, factor: T, x: MatRef<T>, mut y: MatMut<T>) -> Result<(), Error> {
        check_blocks((self.ncols(), self.nrows()), x, y.as_ref())?;
        by_panels!(gather, self.as_ref(), factor, x, y);
        Ok(())
    }

    /// Visits only the columns that have entries, so a term that lives on a small part of a mesh
    /// costs as little as that part.
    fn project(&self, left: MatRef<T>, right: MatRef<T>) -> Result<Mat<T>, Error> {
        const CHUNK: usize = 512;
        check_size("the length of the left vectors", self.nrows(), left.nrows())?;
        check_size("the length of the right vectors", self.ncols(), right.nrows())?;
        let used: Vec<usize> =
            (0..self.ncols()).filter(|&j| !self.symbolic().col_range(j).is_empty()).collect();
        let mut result = Mat::zeros(left.ncols(), right.ncols());
        let mut images = Mat::<T>::zeros(CHUNK, left.ncols());
        let mut rows = Mat::<T>::zeros(CHUNK, right.ncols());
        for columns in used.chunks(CHUNK) {
            by_panels!(gather_listed, self.as_ref(), columns, left, images);
            for k in 0..right.ncols() {
                let target = rows.col_as_slice_mut(k).iter_mut();
                target.zip(columns).for_each(|(entry, &j)| *entry = right[(j, k)]);
            }
            faer::linalg::matmul::matmul(
                result.as_mut(),
                Accum::Add,
                images.subrows(0, columns.len()).adjoint(),
                rows.subrows(0, columns.len()),
                T::of_real(1.0),
                Par::Seq,
            );
        }
        Ok(result)
    }
}
