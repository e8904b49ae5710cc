//! The two subspaces of an oblique projection.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{LinearOperator, OrthonormalBasis, Weighted, check_size, dense};

use crate::Error;

/// The least cosine of an angle between the subspaces at which a projection keeps enough digits.
const LEAST_COSINE: f64 = 1e-7;

/// The trial subspace, in which a model's state lies, and the test subspace, to which its residual
/// is orthogonal. Each is given by any basis, with a vector in each column.
#[derive(Clone, Debug)]
pub struct Subspaces {
    trial: Mat<f64>,
    test: Mat<f64>,
}

impl Subspaces {
    /// The bases must meet the system's constraints, if it has any.
    ///
    /// # Errors
    /// The bases are empty, differ in shape, or are not finite.
    pub fn new(trial: Mat<f64>, test: Mat<f64>) -> Result<Self, Error> {
        check_size("the length of the test vectors", trial.nrows(), test.nrows())?;
        check_size("the number of test vectors", trial.ncols(), test.ncols())?;
        dense::check_finite(trial.as_ref())?;
        dense::check_finite(test.as_ref())?;
        match trial.ncols() {
            0 => Err(Error::Invalid("the order of a model must be at least 1".into())),
            _ => Ok(Self { trial, test }),
        }
    }

    /// `Φ`.
    pub fn trial(&self) -> MatRef<'_, f64> {
        self.trial.as_ref()
    }

    /// `Ψ`.
    pub fn test(&self) -> MatRef<'_, f64> {
        self.test.as_ref()
    }

    /// The number of vectors in each basis.
    pub fn order(&self) -> usize {
        self.trial.ncols()
    }

    pub(super) fn into_bases(self) -> [Mat<f64>; 2] {
        [self.trial, self.test]
    }

    /// The same subspaces, with bases that are orthonormal in the mass.
    pub(super) fn orthonormal(&self, mass: &dyn LinearOperator) -> Result<Self, Error> {
        check_size("the length of the basis vectors", mass.nrows(), self.trial.nrows())?;
        let basis = |vectors: MatRef<f64>| {
            let mut basis = OrthonormalBasis::new(vectors.nrows());
            basis.extend(vectors, &Weighted::new(mass)?, 1e-12)?;
            match basis.len() == vectors.ncols() {
                true => Ok(basis.into_vectors()),
                false => Err(Error::Invalid("a basis has dependent vectors; drop them".into())),
            }
        };
        Ok(Self { trial: basis(self.trial())?, test: basis(self.test())? })
    }
}

/// How two orthonormal bases meet.
pub(super) struct Coupling {
    /// `(Ψᵀ M Φ)⁻¹`.
    pub(super) inverse: Mat<f64>,
    /// The regularizer `ρ`: minus the sum of the logarithms of the angles' squared cosines.
    pub(super) obliqueness: f64,
}

impl Coupling {
    pub(super) fn new(bases: &Subspaces, mass: &dyn LinearOperator) -> Result<Self, Error> {
        let gram = dense::product(bases.test().transpose(), mass.times(bases.trial())?.as_ref());
        let cosines = dense::svd(gram.as_ref())?.values;
        let least = cosines.iter().copied().fold(1.0, f64::min);
        if least < LEAST_COSINE {
            return Err(Error::Invalid(format!(
                "the trial and test subspaces are nearly perpendicular, with a cosine of {least:.1e}; change the order, or start from POD"
            )));
        }
        let mut inverse = Mat::identity(gram.nrows(), gram.nrows());
        dense::SmallLu::new(gram.as_ref()).solve(inverse.as_mut())?;
        let obliqueness = cosines.iter().map(|cosine| -2.0 * cosine.min(1.0).ln()).sum();
        Ok(Self { inverse, obliqueness })
    }
}
