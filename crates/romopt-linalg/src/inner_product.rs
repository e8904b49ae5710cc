use faer::{Mat, MatRef};

use crate::error::check_size;
use crate::{Error, LinearOperator, dense};

/// An inner product `(x, y) = xᵀ W y`, known only by its action.
///
/// Algorithms never see `W`, so an implementation may sum over several machines.
pub trait InnerProduct: Send + Sync {
    /// The products of each column of `left` with each column of `right`: `leftᵀ W right`.
    /// Callers put the narrower block on the right.
    ///
    /// # Errors
    /// [`Error::Size`] if the vectors have the wrong length.
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, Error>;

    /// The squared norm of each column.
    ///
    /// # Errors
    /// As for [`gram`](Self::gram).
    fn squared_norms(&self, block: MatRef<f64>) -> Result<Vec<f64>, Error> {
        let mut squares = Vec::with_capacity(block.ncols());
        for first in (0..block.ncols()).step_by(4) {
            let columns = block.subcols(first, 4.min(block.ncols() - first));
            squares.extend(self.gram(columns, columns)?.diagonal().column_vector().iter());
        }
        Ok(squares)
    }

    /// The norm of one vector. Round-off that makes its square negative gives zero.
    ///
    /// # Errors
    /// As for [`gram`](Self::gram).
    fn norm(&self, vector: &[f64]) -> Result<f64, Error> {
        let square = self.gram(dense::column(vector), dense::column(vector))?[(0, 0)];
        Ok(if square < 0.0 { 0.0 } else { square.sqrt() })
    }

    /// The entries of `W`, if that is diagonal. Algorithms can then take rows apart.
    fn diagonal(&self) -> Option<&[f64]> {
        None
    }
}

/// The plain dot product, for vectors of any length.
#[derive(Clone, Copy, Debug, Default)]
pub struct Euclidean;

impl InnerProduct for Euclidean {
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, Error> {
        check_size("the length of the vectors", left.nrows(), right.nrows())?;
        Ok(dense::product(left.transpose(), right))
    }

    fn squared_norms(&self, block: MatRef<f64>) -> Result<Vec<f64>, Error> {
        Ok(block.col_iter().map(|column| column.squared_norm_l2()).collect())
    }

    fn norm(&self, vector: &[f64]) -> Result<f64, Error> {
        Ok(dense::norm(vector))
    }
}

/// A dot product with a weight for each entry, such as cell volumes.
#[derive(Clone, Debug)]
pub struct Diagonal(Vec<f64>);

impl Diagonal {
    /// Takes the weights.
    ///
    /// # Errors
    /// A weight is not positive and finite.
    pub fn new(weights: Vec<f64>) -> Result<Self, Error> {
        dense::check_finite(dense::column(&weights))?;
        match weights.iter().position(|&weight| weight <= 0.0) {
            Some(row) => Err(Error::NotPositiveDefinite { row }),
            None => Ok(Self(weights)),
        }
    }
}

impl InnerProduct for Diagonal {
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, Error> {
        check_size("the length of the vectors", self.0.len(), right.nrows())?;
        let weighted = Mat::from_fn(right.nrows(), right.ncols(), |i, j| self.0[i] * right[(i, j)]);
        Euclidean.gram(left, weighted.as_ref())
    }

    fn diagonal(&self) -> Option<&[f64]> {
        Some(&self.0)
    }
}

/// The inner product of a symmetric positive definite operator, such as a mass matrix.
#[derive(Clone, Copy)]
pub struct Weighted<'a>(&'a dyn LinearOperator);

crate::brief_debug!(Weighted<'_>);

impl<'a> Weighted<'a> {
    /// Takes the operator. That it is symmetric and positive definite is the caller's promise.
    ///
    /// # Errors
    /// The operator is not square.
    pub fn new(weight: &'a dyn LinearOperator) -> Result<Self, Error> {
        check_size("the number of the weight's columns", weight.nrows(), weight.ncols())?;
        Ok(Self(weight))
    }
}

impl InnerProduct for Weighted<'_> {
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, Error> {
        Euclidean.gram(left, self.0.times(right)?.as_ref())
    }
}
