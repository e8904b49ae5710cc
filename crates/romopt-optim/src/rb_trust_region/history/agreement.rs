//! How well a reduced model agrees with a better one, on the scale of an experiment's residuals.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::Measurements;

use crate::ProbedHistory;
use crate::scaling::longest;
use crate::uncertainty::SINGULAR;

/// A Krylov space is deep enough when one more block moves the predictions, all together, by less
/// than this share of one typical residual.
const SETTLED: f64 = 0.05;

/// The full model bears out a Krylov model if the predictions are off by less than this share, and
/// the gradient by less than a Jacobian with that relative error would make it under noise.
const FAITHFUL: f64 = 0.5;
const FAITHFUL_SLOPES: f64 = 0.03;

pub(super) struct Readings<'a>(pub(super) &'a Measurements);

impl Readings<'_> {
    pub(super) fn is_settled(
        &self,
        probed: &ProbedHistory,
        old: &Mat<f64>,
        new: &Mat<f64>,
    ) -> bool {
        let both = probed.read(&[old.clone(), new.clone()]);
        let (old, new) = (both.col_as_slice(0), both.col_as_slice(1));
        self.distance(old, new)
            < (SETTLED * self.scatter(new)).max(1e-9 * self.magnitude()).max(f64::MIN_POSITIVE)
    }

    /// The norm of a number for each reading, in sigmas.
    fn norm(&self, entry: impl Fn(usize, f64) -> f64) -> f64 {
        self.0
            .given()
            .map(|(row, value, sigma)| (entry(row, value) / sigma).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    fn distance(&self, first: &[f64], second: &[f64]) -> f64 {
        self.norm(|row, _| first[row] - second[row])
    }

    fn magnitude(&self) -> f64 {
        self.norm(|_, value| value)
    }

    /// The size of one typical residual.
    fn scatter(&self, predictions: &[f64]) -> f64 {
        self.norm(|row, value| predictions[row] - value)
            / (self.0.given().count().max(1) as f64).sqrt()
    }

    /// The reduced predictions and Jacobian, made to agree with the full model's values, and with its
    /// gradient for these weights. The weights are the reduced model's, so that gradient is the cost's
    /// only if little has to change. It is `None` otherwise.
    pub(super) fn match_full(
        &self,
        mut reduced: Mat<f64>,
        weights: &[f64],
        values: &[f64],
        mut missed: Vec<f64>,
    ) -> Option<Mat<f64>> {
        dense::add_scaled(
            &mut missed,
            -1.0,
            &dense::times(reduced.get(.., 1..).transpose(), weights),
        );
        let scatter = self.scatter(values);
        let round_off = 1e-7 * self.magnitude();
        let allowed = |share: f64| (share * scatter).max(round_off);
        let scales: Vec<f64> = (1..reduced.ncols())
            .map(|j| self.norm(|row, _| reduced[(row, j)]).max(f64::MIN_POSITIVE))
            .collect();
        let slope_holds =
            |(missed, scale): (&f64, &f64)| missed.abs() <= allowed(FAITHFUL_SLOPES) * scale;
        if !(self.distance(reduced.col_as_slice(0), values) <= allowed(FAITHFUL)
            && missed.iter().zip(&scales).all(slope_holds))
        {
            return None;
        }
        self.keep_determined(&reduced, &scales, &mut missed)?;
        let mut misfits = weights.to_vec();
        self.0.given().for_each(|(row, _, sigma)| misfits[row] *= sigma * sigma);
        let share = Some(dense::dot(&misfits, weights).recip())
            .filter(|share| share.is_finite())
            .unwrap_or(0.0);
        dense::add_product(
            reduced.get_mut(.., 1..),
            share,
            dense::column(&misfits),
            dense::column(&missed).transpose(),
        );
        reduced.col_as_slice_mut(0).copy_from_slice(values);
        Some(reduced)
    }

    /// Takes from a gradient its part along the changes that no reading notices. That part is
    /// round-off, and would drive the parameters along them to a bound.
    fn keep_determined(
        &self,
        reduced: &Mat<f64>,
        scales: &[f64],
        gradient: &mut [f64],
    ) -> Option<()> {
        let given: Vec<_> = self.0.given().collect();
        let balanced = Mat::from_fn(given.len(), scales.len(), |i, j| {
            reduced[(given[i].0, 1 + j)] / given[i].2 / scales[j]
        });
        let normal = dense::product(balanced.transpose(), balanced.as_ref());
        let dense::SymmetricEigen { values, vectors } =
            dense::symmetric_eigen(normal.as_ref()).ok()?;
        let blind = vectors
            .get(.., ..values.partition_point(|&value| value <= SINGULAR * longest(&values)));
        let slopes: Vec<f64> =
            gradient.iter().zip(scales).map(|(slope, scale)| slope / scale).collect();
        let part = dense::times(blind, &dense::times(blind.transpose(), &slopes));
        gradient
            .iter_mut()
            .zip(scales)
            .zip(part)
            .for_each(|((slope, scale), part)| *slope -= scale * part);
        Some(())
    }

    /// A bound on the error of its cost. No loss is steeper than the square.
    pub(super) fn cost_bound(&self, observed: &Mat<f64>) -> f64 {
        let share = |(row, value, sigma): (usize, f64, f64)| {
            let bound = observed[(row, 0)] / sigma;
            bound * ((observed[(row, 1)] - value).abs() / sigma + 0.5 * bound)
        };
        self.0.given().map(share).sum()
    }
}
