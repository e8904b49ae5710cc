//! The Galerkin projection of a system's fixed terms on a growing basis.

use romopt_dynamics::{Terms, Weights};
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Euclidean, OrthonormalBasis, SparseMatrix, dense};

use crate::Error;
use crate::basis::grow;

/// A unit vector of the basis with less than this on the held unknowns leaves them alone.
const UNHELD: f64 = 1e-8;

pub(super) struct Projection {
    basis: OrthonormalBasis,
    /// `Vᵀ M V` for each term, and likewise for `A`.
    mass: Vec<Mat<f64>>,
    linear: Vec<Mat<f64>>,
}

/// The terms in the coordinates of a basis.
///
/// Where unknowns are held, the system's own equations are tested with the part of the basis that
/// is zero there. The remaining rows make the held unknowns meet their loads.
pub(super) struct SmallTerms {
    mass: Vec<Mat<f64>>,
    linear: Vec<Mat<f64>>,
    /// The part of `A` in those remaining rows.
    holding: Mat<f64>,
    pub(super) loads: Mat<f64>,
    pub(super) initial: Mat<f64>,
    /// The coordinates of each equation's test function, one in each row.
    pub(super) tests: Mat<f64>,
}

impl Projection {
    pub(super) fn new(terms: &Terms) -> Self {
        Self {
            basis: OrthonormalBasis::new(terms.loads.nrows()),
            mass: vec![Mat::new(); terms.mass.len()],
            linear: vec![Mat::new(); terms.linear.len()],
        }
    }

    pub(super) fn vectors(&self) -> MatRef<'_, f64> {
        self.basis.vectors()
    }

    /// Adds each column of which more than the share `novelty` is new.
    pub(super) fn extend(&mut self, block: MatRef<f64>, novelty: f64) -> Result<(), Error> {
        self.basis.extend(block, &Euclidean, novelty)?;
        Ok(())
    }

    pub(super) fn small_terms(&mut self, terms: &Terms) -> Result<SmallTerms, Error> {
        let (vectors, size) = (self.basis.vectors(), self.basis.len());
        let is_symmetric = terms.is_symmetric && terms.spread.is_none();
        let full = terms.mass.iter().chain(&terms.linear);
        for (small, full) in self.mass.iter_mut().chain(&mut self.linear).zip(full) {
            if small.nrows() < size {
                grow(small, &**full, is_symmetric, vectors)?;
            }
        }
        let mut small = SmallTerms {
            mass: self.mass.clone(),
            linear: self.linear.clone(),
            holding: Mat::zeros(size, size),
            loads: dense::product(vectors.transpose(), terms.loads.as_ref()),
            initial: dense::product(vectors.transpose(), terms.initial.as_ref()),
            tests: Mat::identity(size, size),
        };
        if !terms.held.is_empty() && size > 0 {
            small.hold(terms, vectors)?;
        }
        Ok(small)
    }

    /// `probes · V`.
    pub(super) fn readout(&self, probes: &SparseMatrix) -> Result<Mat<f64>, Error> {
        Ok(romopt_linalg::LinearOperator::times(probes, self.vectors())?)
    }
}

impl SmallTerms {
    fn hold(&mut self, terms: &Terms, vectors: MatRef<f64>) -> Result<(), Error> {
        let size = vectors.ncols();
        let on_held = |block: MatRef<f64>| {
            let entry = |i: usize, j| terms.held.get(i).map_or(0.0, |&row| block[(row, j)]);
            Mat::from_fn(terms.held.len().max(size), block.ncols(), entry)
        };
        let dense::Svd { left, values, right } = dense::svd(on_held(vectors).as_ref())?;
        let rank = values.partition_point(|&value| value > UNHELD);
        self.tests = Mat::from_fn(size, size, |i, j| if i < rank { 0.0 } else { right[(j, i)] });
        self.holding = Mat::from_fn(size, size, |i, j| if i < rank { -right[(j, i)] } else { 0.0 });
        for matrix in self.mass.iter_mut().chain(&mut self.linear).chain([&mut self.loads]) {
            *matrix = dense::product(self.tests.as_ref(), matrix.as_ref());
        }
        let levels = dense::product(left.transpose(), on_held(terms.loads.as_ref()).as_ref());
        for (i, value) in values.iter().enumerate().take(rank) {
            self.loads.row_mut(i).copy_from(levels.row(i) / *value);
        }
        Ok(())
    }

    pub(super) fn size(&self) -> usize {
        self.tests.nrows()
    }

    /// `M` and `A` under these weights, or their derivatives.
    pub(super) fn pencil(&self, weights: &Weights, is_derivative: bool) -> [Mat<f64>; 2] {
        let zero = || Mat::zeros(self.size(), self.size());
        let sum = |mut sum: Mat<f64>, terms: &[Mat<f64>], weights: &[f64]| {
            for (j, column) in dense::columns_mut(&mut sum).enumerate() {
                let parts = weights.iter().zip(terms).filter(|part| *part.0 != 0.0);
                dense::add_combination(
                    column,
                    parts.map(|(&own, term)| (own, term.col_as_slice(j))),
                );
            }
            sum
        };
        let holding = if is_derivative { zero() } else { self.holding.clone() };
        [sum(zero(), &self.mass, &weights.mass), sum(holding, &self.linear, &weights.linear)]
    }
}
