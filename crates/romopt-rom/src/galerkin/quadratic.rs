//! A reduced quadratic term.

use rayon::prelude::*;
use romopt_dynamics::{Arguments, At, DenseQuadratic, Error as DynamicsError, Nonlinear};
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, Ranks, dense};

use super::system::{Projection, Term};
use crate::Error;

/// The pairs whose values are projected at once.
const BATCH: usize = 32;

/// The sum over `k ≤ j` of `zⱼ zₖ` times a column.
pub(crate) struct Packed(pub(crate) Mat<f64>);

pub(crate) fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|j| (0..=j).map(move |k| (j, k)))
}

fn pair_index(j: usize, k: usize) -> usize {
    j.max(k) * (j.max(k) + 1) / 2 + j.min(k)
}

impl Packed {
    /// It needs only values, since `H(a + b, a + b) − H(a, a) − H(b, b)` is the mixed part.
    /// The ranks share out the pairs.
    pub(crate) fn new(
        term: &dyn Nonlinear,
        projection: &Projection,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let (trial, size) = (&*projection.trial, projection.size());
        let scales: Vec<f64> =
            trial.col_iter().map(|column| 1.0 / column.norm_max().max(1e-100)).collect();
        // The pair (j, j) gives H at twice the column.
        let value = |(j, k): (usize, usize), share: f64, target: &mut [f64]| {
            let mut state = vec![0.0; trial.nrows()];
            dense::add_combination(
                &mut state,
                [j, k].into_iter().map(|i| (share * scales[i], trial.col_as_slice(i))),
            );
            term.add_value(At::new(0.0, &state, &[]), target)
        };
        let (all, length) = (pairs(size).collect::<Vec<_>>(), trial.nrows());
        let (mut sums, mut values) = (Mat::zeros(size, all.len()), vec![0.0; length * BATCH]);
        let mut tested = |batch: &[(usize, usize)]| -> Result<Mat<f64>, Error> {
            values.fill(0.0);
            values
                .par_chunks_mut(length)
                .zip(batch)
                .try_for_each(|(target, &pair)| value(pair, 1.0, target))?;
            let values = romopt_linalg::faer::MatRef::from_column_major_slice(
                &values[..length * batch.len()],
                length,
                batch.len(),
            );
            Ok(projection.tested(values))
        };
        let own = ranks.share(all.len());
        for (batch, first) in all[own.clone()].chunks(BATCH).zip(own.step_by(BATCH)) {
            sums.subcols_mut(first, batch.len()).copy_from(tested(batch)?);
        }
        ranks.complete_columns(sums.as_mut())?;
        dense::check_finite(sums.as_ref())?;
        if size > 0 {
            // Before the projection, whose round-off is all that is left of a term that vanishes.
            let [mut plain, mut scaled] = [vec![0.0; length], vec![0.0; length]];
            value((0, 0), 1.0, &mut plain)?;
            value((0, 0), -2.0, &mut scaled)?;
            dense::add_scaled(&mut scaled, -4.0, &plain);
            if dense::norm(&scaled) > 1e-8 * dense::norm(&plain) {
                return Err(Error::Invalid(
                    "a summand that is called quadratic is not; move its linear and constant parts to the system's own".into(),
                ));
            }
        }
        let square = |i: usize, j: usize| 0.25 * sums[(i, pair_index(j, j))];
        Ok(Self(Mat::from_fn(size, all.len(), |i, pair| match all[pair] {
            (j, k) if j == k => square(i, j) / (scales[j] * scales[j]),
            (j, k) => (sums[(i, pair)] - square(i, j) - square(i, k)) / (scales[j] * scales[k]),
        })))
    }

    pub(crate) fn has_order(&self, order: usize) -> bool {
        self.0.shape() == (order, order * (order + 1) / 2)
    }

    /// The symmetric matrix that multiplies `z ⊗ z`.
    pub(crate) fn unpacked(&self) -> Mat<f64> {
        let order = self.0.nrows();
        Mat::from_fn(order, order * order, |i, column| {
            let (j, k) = (column / order, column % order);
            self.0[(i, pair_index(j, k))] * if j == k { 1.0 } else { 0.5 }
        })
    }

    /// Adds the columns times `aⱼ bₖ + bⱼ aₖ`, times `factor`.
    fn add_mixed(
        &self,
        factor: f64,
        a: &[f64],
        b: &[f64],
        target: &mut [f64],
    ) -> Result<(), DynamicsError> {
        let mut products = Vec::with_capacity(self.0.ncols());
        for j in 0..a.len() {
            products.extend(a[..=j].iter().zip(b).map(|(ak, bk)| a[j] * bk + b[j] * ak));
        }
        let columns = (0..self.0.ncols()).map(|pair| self.0.col_as_slice(pair));
        dense::add_combination(target, products.iter().map(|own| factor * own).zip(columns));
        Ok(())
    }

    fn add_slopes(&self, z: &[f64], factor: f64, matrix: &mut Mat<f64>) {
        for j in 0..z.len() {
            let term = |k: usize| {
                (
                    factor * z[k] * if j == k { 2.0 } else { 1.0 },
                    self.0.col_as_slice(pair_index(j, k)),
                )
            };
            dense::add_combination(matrix.col_as_slice_mut(j), (0..z.len()).map(term));
        }
    }

    /// Adds the gradient of `weightsᵀ H(z, z)`, which is linear in `z`.
    fn add_gradient(
        &self,
        z: &[f64],
        weights: &[f64],
        sum: &mut [f64],
    ) -> Result<(), DynamicsError> {
        let mut packed = vec![0.0; self.0.ncols()];
        self.0.apply_adjoint(1.0, dense::column(weights), dense::column_mut(&mut packed))?;
        for j in 0..z.len() {
            let row = &packed[j * (j + 1) / 2..][..=j];
            sum[j] += dense::dot(row, &z[..=j]);
            dense::add_scaled(&mut sum[..=j], z[j], row);
        }
        Ok(())
    }
}

impl Nonlinear for Packed {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.add_mixed(0.5, at.state, at.state, target)
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), DynamicsError> {
        self.add_mixed(1.0, at.state, change.state, target)
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.add_gradient(at.state, weights, sums.state)
    }

    fn add_curvature(
        &self,
        _: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.add_gradient(change.state, weights, sums.state)
    }

    fn as_dense(&self) -> Option<&dyn DenseQuadratic> {
        Some(self)
    }
}

impl DenseQuadratic for Packed {
    fn slopes(&self, state: &[f64]) -> Mat<f64> {
        let mut matrix = Mat::zeros(state.len(), state.len());
        self.add_slopes(state, 1.0, &mut matrix);
        matrix
    }

    fn curvatures(&self, weights: &[f64]) -> Mat<f64> {
        let packed = dense::times(self.0.transpose(), weights);
        Mat::from_fn(weights.len(), weights.len(), |j, k| {
            packed[pair_index(j, k)] * if j == k { 2.0 } else { 1.0 }
        })
    }
}

impl Term for Packed {
    fn subtract_jacobian(
        &self,
        at: At,
        weight: f64,
        matrix: &mut Mat<f64>,
    ) -> Result<(), DynamicsError> {
        self.add_slopes(at.state, -weight, matrix);
        Ok(())
    }
}
