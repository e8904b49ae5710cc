//! The product of two Grassmann manifolds.

use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{LinearOperator, check_size, dense};

use crate::Error;

/// A pair of subspaces of equal dimension, in the inner product of a positive definite weight.
///
/// It holds an orthonormal basis of each. A tangent vector is a change of the two bases that is
/// orthogonal to them. Bases and tangents lie in one slice each: the columns for the first subspace,
/// and then those for the second.
pub struct GrassmannPair<'a> {
    weight: &'a dyn LinearOperator,
    bases: Vec<f64>,
    /// The weight times each basis.
    weighted: [Mat<f64>; 2],
    /// What each of the given bases was multiplied by.
    rebasing: [Mat<f64>; 2],
}

romopt_linalg::brief_debug!(GrassmannPair<'_>);

pub(super) fn halves(entries: &[f64], rows: usize) -> [MatRef<'_, f64>; 2] {
    let (first, second) = entries.split_at(entries.len() / 2);
    [first, second].map(|half| MatRef::from_column_major_slice(half, rows, half.len() / rows))
}

pub(super) fn halves_mut(entries: &mut [f64], rows: usize) -> [MatMut<'_, f64>; 2] {
    let (columns, middle) = (entries.len() / (2 * rows), entries.len() / 2);
    let (first, second) = entries.split_at_mut(middle);
    [first, second].map(|half| MatMut::from_column_major_slice_mut(half, rows, columns))
}

/// `gram^(−½)`. Of all ways to make a basis orthonormal, it changes the basis least.
fn inverse_root(gram: MatRef<f64>) -> Result<Mat<f64>, Error> {
    let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(gram)?;
    if values[0] <= 1e-10 * values[values.len() - 1] {
        return Err(Error::Invalid(
            "a basis has nearly dependent vectors; orthogonalize it".into(),
        ));
    }
    let scaled =
        Mat::from_fn(gram.nrows(), gram.nrows(), |i, j| vectors[(i, j)] / values[j].sqrt());
    Ok(dense::product(scaled.as_ref(), vectors.transpose()))
}

impl<'a> GrassmannPair<'a> {
    /// The subspaces that two bases span.
    ///
    /// # Errors
    /// The bases do not fit the weight, or are not finite, or have nearly dependent vectors.
    pub fn new(weight: &'a dyn LinearOperator, bases: &[f64]) -> Result<Self, Error> {
        let rows = weight.nrows();
        if bases.is_empty() || !bases.len().is_multiple_of(2 * rows) {
            return Err(Error::Invalid(format!(
                "this is not two bases of vectors of length {rows}"
            )));
        }
        let [weighted, rebasing] = [(); 2].map(|()| [Mat::new(), Mat::new()]);
        let mut pair = Self { weight, bases: dense::filled(bases.len(), 0.0), weighted, rebasing };
        let both = halves(bases, rows).into_iter().zip(halves_mut(&mut pair.bases, rows));
        for (side, (given, mut basis)) in both.enumerate() {
            let gram = dense::product(given.transpose(), weight.times(given)?.as_ref());
            pair.rebasing[side] = inverse_root(gram.as_ref())?;
            dense::set_product(basis.as_mut(), given, pair.rebasing[side].as_ref());
            pair.weighted[side] = weight.times(basis.as_ref())?;
        }
        Ok(pair)
    }

    /// The two orthonormal bases.
    pub fn bases(&self) -> &[f64] {
        &self.bases
    }

    fn check(&self, vector: &[f64]) -> Result<usize, Error> {
        check_size("the length of a tangent vector", self.bases.len(), vector.len())?;
        Ok(self.weight.nrows())
    }

    /// The weight times each column.
    pub(super) fn weigh(&self, vector: &[f64]) -> Result<Vec<f64>, Error> {
        let (rows, mut image) = (self.check(vector)?, dense::filled(vector.len(), 0.0));
        for (half, target) in halves(vector, rows).into_iter().zip(halves_mut(&mut image, rows)) {
            self.weight.apply(1.0, half, target)?;
        }
        Ok(image)
    }

    /// The metric. A short tangent's norm is that of the angles by which it turns the subspaces.
    ///
    /// # Errors
    /// A length is not that of the bases.
    pub fn inner(&self, left: &[f64], right: &[f64]) -> Result<f64, Error> {
        self.check(left)?;
        Ok(dense::dot(left, &self.weigh(right)?))
    }

    /// Makes a tangent vector of any change of the bases.
    ///
    /// # Errors
    /// As for [`inner`](Self::inner).
    pub fn project(&self, vector: &mut [f64]) -> Result<(), Error> {
        let rows = self.check(vector)?;
        for (side, mut half) in halves_mut(vector, rows).into_iter().enumerate() {
            let shares = dense::product(self.weighted[side].transpose(), half.as_ref());
            dense::add_product(
                half.as_mut(),
                -1.0,
                halves(&self.bases, rows)[side],
                shares.as_ref(),
            );
        }
        Ok(())
    }

    /// The retraction: the subspaces that the bases plus `length` times a tangent span.
    ///
    /// # Errors
    /// As for [`inner`](Self::inner) and [`new`](Self::new).
    pub fn retract(&self, tangent: &[f64], length: f64) -> Result<Self, Error> {
        self.check(tangent)?;
        let mut moved = self.bases.clone();
        dense::add_scaled(&mut moved, length, tangent);
        Self::new(self.weight, &moved)
    }

    /// Brings a tangent here from the pair that this one was retracted from. It is the derivative of
    /// that retraction.
    ///
    /// # Errors
    /// As for [`inner`](Self::inner).
    pub fn transport(&self, tangent: &[f64]) -> Result<Vec<f64>, Error> {
        let (rows, mut moved) = (self.check(tangent)?, dense::filled(tangent.len(), 0.0));
        for (side, target) in halves_mut(&mut moved, rows).into_iter().enumerate() {
            dense::set_product(target, halves(tangent, rows)[side], self.rebasing[side].as_ref());
        }
        self.project(&mut moved).map(|()| moved)
    }
}
