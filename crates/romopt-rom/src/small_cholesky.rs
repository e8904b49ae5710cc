//! Cholesky's method for the symmetric matrices of reduced models. At their size, the overheads
//! of a blocked LU factorization cost several times its arithmetic.

use romopt_linalg::faer::{Mat, MatMut};
use romopt_linalg::{Error, Factorization, dense};

/// Past this size, blocked kernels win.
const MAX_SIZE: usize = 150;

/// The lower triangular factor.
pub(crate) struct SmallCholesky(Mat<f64>);

impl SmallCholesky {
    /// `None` unless the matrix is small, symmetric to round-off, and positive definite.
    pub(crate) fn new(matrix: &Mat<f64>) -> Option<Self> {
        let size = Some(matrix.nrows()).filter(|&size| size <= MAX_SIZE)?;
        let roots: Vec<f64> = (0..size).map(|i| matrix[(i, i)].sqrt()).collect();
        let (mut factor, mut column) = (Mat::<f64>::zeros(size, size), Vec::with_capacity(size));
        for j in 0..size {
            column.clear();
            column.extend_from_slice(&matrix.col_as_slice(j)[j..]);
            let mirrored = column.iter().zip(matrix.row(j).get(j..).iter()).zip(&roots[j..]);
            let is_symmetric =
                mirrored.into_iter().all(|((a, b), root)| (a - b).abs() <= 1e-12 * root * roots[j]);
            let earlier = (0..j).map(|k| &factor.col_as_slice(k)[j..]);
            dense::add_combination(&mut column, earlier.map(|below| (-below[0], below)));
            if !(is_symmetric && column[0] > 0.0) {
                return None;
            }
            let scale = column[0].sqrt().recip();
            let entries = factor.col_as_slice_mut(j)[j..].iter_mut().zip(&column);
            entries.for_each(|(entry, value)| *entry = scale * value);
        }
        Some(Self(factor))
    }
}

impl Factorization for SmallCholesky {
    fn size(&self) -> usize {
        self.0.nrows()
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        for mut column in block.as_mut().col_iter_mut() {
            let mut x: Vec<f64> = column.as_ref().iter().copied().collect();
            for j in 0..x.len() {
                let (known, below) = (x[j] / self.0[(j, j)], &self.0.col_as_slice(j)[j + 1..]);
                x[j] = known;
                dense::add_scaled(&mut x[j + 1..], -known, below);
            }
            for j in (0..x.len()).rev() {
                let below = &self.0.col_as_slice(j)[j + 1..];
                x[j] = (x[j] - dense::dot(below, &x[j + 1..])) / self.0[(j, j)];
            }
            column.copy_from(dense::column(&x).col(0));
        }
        dense::check_finite(block.as_ref()).map_err(|_| Error::Singular)
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.solve(block)
    }
}
