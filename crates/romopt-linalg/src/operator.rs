use std::sync::Arc;

use faer::{Accum, Mat, MatMut, MatRef};

use crate::dense::parallelism_for;
use crate::error::check_size;
use crate::{Error, Scalar};

/// A linear map that is known by its action on blocks of vectors, a vector in each column.
///
/// Sparse and dense matrices implement it. Implement it yourself for a matrix-free operator.
/// Every method fails with [`Error::Size`] when a block does not fit.
pub trait LinearOperator<T: Scalar = f64>: Send + Sync {
    /// The length of the vectors that it returns.
    fn nrows(&self) -> usize;

    /// The length of the vectors that it takes.
    fn ncols(&self) -> usize;

    /// Adds `factor · A x` to `y`.
    ///
    /// # Errors
    /// [`Error::Size`] if a block does not fit.
    fn apply(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error>;

    /// Adds `factor · Aᴴ x` to `y`. For a real operator, `Aᴴ` is the transpose.
    ///
    /// # Errors
    /// [`Error::Size`] if a block does not fit.
    fn apply_adjoint(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error>;

    /// Returns `A x`.
    ///
    /// # Errors
    /// [`Error::Size`] if a block does not fit.
    fn times(&self, x: MatRef<T>) -> Result<Mat<T>, Error> {
        let mut y = Mat::zeros(self.nrows(), x.ncols());
        self.apply(T::of_real(1.0), x, y.as_mut())?;
        Ok(y)
    }

    /// Returns `leftᴴ A right`. It costs one product with each column of `left`.
    ///
    /// # Errors
    /// [`Error::Size`] if a block does not fit.
    fn project(&self, left: MatRef<T>, right: MatRef<T>) -> Result<Mat<T>, Error> {
        check_size("the length of the right vectors", self.ncols(), right.nrows())?;
        let mut image = Mat::zeros(self.ncols(), left.ncols());
        self.apply_adjoint(T::of_real(1.0), left, image.as_mut())?;
        Ok(image.adjoint() * right)
    }

    /// Itself, if it is a sparse matrix.
    #[doc(hidden)]
    fn as_sparse(&self) -> Option<&crate::SparseMatrix<T>> {
        None
    }
}

macro_rules! forward_through {
    ($($pointer:ident),+) => {$(
        impl<T: Scalar, A: LinearOperator<T> + ?Sized> LinearOperator<T> for $pointer<A> {
            fn as_sparse(&self) -> Option<&crate::SparseMatrix<T>> {
                (**self).as_sparse()
            }

            fn nrows(&self) -> usize {
                (**self).nrows()
            }

            fn ncols(&self) -> usize {
                (**self).ncols()
            }

            fn apply(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error> {
                (**self).apply(factor, x, y)
            }

            fn apply_adjoint(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error> {
                (**self).apply_adjoint(factor, x, y)
            }

            fn times(&self, x: MatRef<T>) -> Result<Mat<T>, Error> {
                (**self).times(x)
            }

            fn project(&self, left: MatRef<T>, right: MatRef<T>) -> Result<Mat<T>, Error> {
                (**self).project(left, right)
            }
        }
    )+};
}

forward_through!(Box, Arc);

/// Checks that an operator of `rows` by `columns` maps `x` into `y`.
pub(crate) fn check_blocks<T>(
    (rows, columns): (usize, usize),
    x: MatRef<T>,
    y: MatRef<T>,
) -> Result<(), Error> {
    check_size("the length of the input vectors", columns, x.nrows())?;
    check_size("the length of the output vectors", rows, y.nrows())?;
    check_size("the number of output vectors", x.ncols(), y.ncols())
}

impl<T: Scalar> LinearOperator<T> for Mat<T> {
    fn nrows(&self) -> usize {
        self.as_ref().nrows()
    }

    fn ncols(&self) -> usize {
        self.as_ref().ncols()
    }

    fn apply(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error> {
        check_blocks(self.shape(), x, y.as_ref())?;
        faer::linalg::matmul::matmul(
            y,
            Accum::Add,
            self.as_ref(),
            x,
            factor,
            parallelism_for(self.as_ref(), x.ncols()),
        );
        Ok(())
    }

    fn apply_adjoint(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), Error> {
        check_blocks(self.transpose().shape(), x, y.as_ref())?;
        faer::linalg::matmul::matmul(
            y,
            Accum::Add,
            self.adjoint(),
            x,
            factor,
            parallelism_for(self.as_ref(), x.ncols()),
        );
        Ok(())
    }
}
