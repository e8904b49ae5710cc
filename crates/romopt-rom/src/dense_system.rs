use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Error, Factorization, LinearOperator, dense};

use crate::small_cholesky::{SmallCholesky, Triangle};
use crate::{AffineSystem, Coefficients};

/// A small matrix that can be saved.
#[derive(Clone, Debug)]
pub(crate) struct Dense(pub(crate) Mat<f64>);

impl LinearOperator for Dense {
    fn nrows(&self) -> usize {
        self.0.nrows()
    }

    fn ncols(&self) -> usize {
        self.0.ncols()
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, y: MatMut<f64>) -> Result<(), Error> {
        dense::add_product(y, factor, self.0.as_ref(), x);
        Ok(())
    }

    fn apply_adjoint(&self, factor: f64, x: MatRef<f64>, y: MatMut<f64>) -> Result<(), Error> {
        dense::add_product(y, factor, self.0.transpose(), x);
        Ok(())
    }
}

/// The terms of a system, projected on a basis.
#[derive(Clone, Debug)]
pub(crate) struct Projected {
    pub(crate) operators: Vec<Dense>,
    pub(crate) loads: Vec<Vec<f64>>,
}

/// The system of a reduced model.
pub(crate) struct DenseSystem {
    coefficients: Coefficients,
    terms: Projected,
    /// The operators again, if all are symmetric.
    triangles: Option<Vec<Triangle>>,
}

impl DenseSystem {
    pub(crate) fn new(coefficients: Coefficients, terms: Projected) -> Self {
        let shape = terms.operators.first().map(|term| (term.nrows(), term.nrows()));
        let triangle =
            |term: &Dense| Triangle::of(Some(&term.0).filter(|m| Some(m.shape()) == shape)?);
        let triangles = terms.operators.iter().map(triangle).collect();
        Self { coefficients, terms, triangles }
    }
}

impl AffineSystem for DenseSystem {
    fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    fn size(&self) -> usize {
        self.terms.operators.first().map_or(0, Dense::nrows)
    }

    fn operator(&self, term: usize) -> &dyn LinearOperator {
        &self.terms.operators[term]
    }

    fn load(&self, term: usize) -> &[f64] {
        &self.terms.loads[term]
    }

    fn factor(&self, weights: &[f64]) -> Result<Box<dyn Factorization>, Error> {
        let triangles = self.triangles.as_deref();
        if let Some(factors) = triangles.and_then(|terms| SmallCholesky::of_sum(weights, terms)) {
            return Ok(Box::new(factors));
        }
        let size = self.size();
        let mut sum = Mat::zeros(size, size);
        for j in 0..size {
            let columns = self.terms.operators.iter().map(|term| term.0.col_as_slice(j));
            dense::add_combination(sum.col_as_slice_mut(j), weights.iter().copied().zip(columns));
        }
        // Pivoting goes astray among rows of very different sizes, as a penalty makes them.
        let least = (0..size)
            .map(|i| sum[(i, i)].abs())
            .filter(|&entry| entry > 0.0)
            .fold(f64::INFINITY, f64::min);
        let excess = (0..size).map(|i| (i, sum[(i, i)].abs() / least));
        let scales: Vec<(usize, f64)> = excess
            .filter(|row| row.1 > 1e6)
            .map(|(i, excess)| (i, excess.sqrt().recip()))
            .collect();
        scale_rows(sum.as_mut(), &scales);
        scale_rows(sum.as_mut().transpose_mut(), &scales);
        Ok(Box::new(DenseFactors { size, scales, lu: dense::SmallLu::new(sum.as_ref()) }))
    }
}

fn scale_rows(mut block: MatMut<f64>, scales: &[(usize, f64)]) {
    for &(i, scale) in scales {
        block.as_mut().row_mut(i).iter_mut().for_each(|entry| *entry *= scale);
    }
}

struct DenseFactors {
    size: usize,
    /// The rows and columns that were scaled before factoring.
    scales: Vec<(usize, f64)>,
    lu: dense::SmallLu,
}

impl Factorization for DenseFactors {
    fn size(&self) -> usize {
        self.size
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        scale_rows(block.as_mut(), &self.scales);
        self.lu.solve(block.as_mut()).map(|()| scale_rows(block, &self.scales))
    }

    fn solve_adjoint(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        scale_rows(block.as_mut(), &self.scales);
        self.lu.solve_transposed(block.as_mut()).map(|()| scale_rows(block, &self.scales))
    }
}
