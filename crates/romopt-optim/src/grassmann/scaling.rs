//! The first guess of L-BFGS at the inverse Hessian.
//!
//! The test subspace acts only through the residual, so the cost curves far less along it than along
//! the trial subspace, and least along the vectors whose multipliers are small.

use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::pair::{halves, halves_mut};
use crate::Error;

/// The share of the multipliers' mean square that is added to each.
const DAMPING: f64 = 0.1;

/// The share of the curvatures that a step keeps.
const KEPT: f64 = 0.8;

#[derive(Serialize, Deserialize)]
pub(super) struct Scaling {
    /// How sharply the cost has curved along each of the two bases.
    curvatures: [f64; 2],
    /// The factor on the first half of a gradient, and that on the right of the second.
    trial: f64,
    #[serde(with = "dense::saved")]
    test: Mat<f64>,
}

impl Default for Scaling {
    fn default() -> Self {
        Self { curvatures: [0.0; 2], trial: 0.0, test: Mat::new() }
    }
}

impl Scaling {
    /// Takes a step's change of the gradient, the same of the derivatives, and `sᵀy`.
    pub(super) fn learn(
        &mut self,
        spread: MatRef<f64>,
        changes: [&[f64]; 2],
        curvature: f64,
    ) -> Result<(), Error> {
        let (dense::SymmetricEigen { values, vectors }, order) =
            (dense::symmetric_eigen(spread)?, spread.nrows());
        let mean = (values.iter().sum::<f64>() / order as f64).max(f64::MIN_POSITIVE);
        let entry = |i, j| vectors[(i, j)] / (values[j].max(0.0) / mean + DAMPING);
        let shape = dense::product(Mat::from_fn(order, order, entry).as_ref(), vectors.transpose());

        let middle = changes[0].len() / 2;
        let [left, right] = changes.map(|change| halves(change, middle / order)[1]);
        let gram = dense::product(left.transpose(), right);
        let squares = [
            dense::dot(&changes[0][..middle], &changes[1][..middle]),
            (0..order).map(|j| dense::dot(gram.col_as_slice(j), shape.col_as_slice(j))).sum(),
        ];
        for (sum, square) in self.curvatures.iter_mut().zip(squares) {
            *sum = KEPT * *sum + square / curvature;
        }
        let floor = 1e-8 * (self.curvatures[0] + self.curvatures[1]);
        let shares = self.curvatures.map(|sum| (sum + floor).recip());
        let common = curvature / dense::dot(&shares, &squares);
        (self.trial, self.test) = (common * shares[0], shape * (common * shares[1]));
        Ok(())
    }

    pub(super) fn fits(&self, order: usize) -> bool {
        self.test.shape() == (order, order)
    }

    pub(super) fn apply(&self, gradient: &mut [f64]) {
        let rows = gradient.len() / (2 * self.test.nrows());
        let [mut first, mut second] = halves_mut(gradient, rows);
        first *= self.trial;
        second.copy_from(dense::product(second.as_ref(), self.test.as_ref()));
    }
}
