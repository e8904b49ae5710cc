//! What a step minimizes: the augmented Lagrangian of a reduced model's corrected totals.

use std::ops::RangeInclusive;

use romopt_dynamics::{ControlProblem, Trajectory};
use romopt_linalg::dense;

use super::lagrangian::Lagrangian;
use crate::function_space::difference;
use crate::{Error, Evaluation, Metric, Objective};

/// Turns a model's total `m` into `(factor + tiltᵀs) m + shift + slopeᵀs`, where `s` is the step.
/// An empty vector stands for zero.
#[derive(Clone)]
pub(super) struct Correction {
    factor: f64,
    tilt: Vec<f64>,
    shift: f64,
    slope: Vec<f64>,
}

/// A total at the center, with its gradient.
pub(super) type Jet<'a> = (f64, &'a [f64]);

fn dot_or_zero(vector: &[f64], step: &[f64]) -> f64 {
    if vector.is_empty() { 0.0 } else { dense::dot(vector, step) }
}

impl Correction {
    pub(super) fn shift(shift: f64) -> Self {
        Self { factor: 1.0, tilt: Vec::new(), shift, slope: Vec::new() }
    }

    /// Makes the model agree with the truth to first order, by a sum.
    pub(super) fn additive(truth: Jet, model: Jet) -> Self {
        Self { slope: difference(truth.1, model.1), ..Self::shift(truth.0 - model.0) }
    }

    /// The same by a factor, as in Fahl's Lemma 6.10. That needs positive values.
    pub(super) fn scaled(truth: Jet, model: Jet) -> Self {
        if truth.0 <= 0.0 || model.0 <= 0.0 {
            return Self::additive(truth, model);
        }
        let factor = truth.0 / model.0;
        let tilt = truth.1.iter().zip(model.1).map(|(exact, own)| (exact - factor * own) / model.0);
        Self { factor, tilt: tilt.collect(), ..Self::shift(0.0) }
    }

    fn factor(&self, step: &[f64]) -> f64 {
        self.factor + dot_or_zero(&self.tilt, step)
    }

    fn apply(&self, total: f64, step: &[f64]) -> f64 {
        self.factor(step) * total + self.shift + dot_or_zero(&self.slope, step)
    }

    /// The part of the corrected gradient that has no derivative of the model in it.
    fn own_terms(&self, weight: f64, total: f64) -> [(f64, &[f64]); 2] {
        [(weight * total, &self.tilt), (weight, &self.slope)]
    }
}

/// A problem, reduced or not, and a correction for each of its totals.
#[derive(Clone, Copy)]
pub(super) struct Corrected<'a> {
    pub(super) problem: &'a ControlProblem,
    pub(super) center: &'a [f64],
    pub(super) corrections: &'a [Correction],
}

impl Corrected<'_> {
    fn correct(&self, totals: &[f64], step: &[f64]) -> Vec<f64> {
        self.corrections
            .iter()
            .zip(totals)
            .map(|(correction, &total)| correction.apply(total, step))
            .collect()
    }

    pub(super) fn totals(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let totals = self.problem.totals(point, &mut |_, _| Ok(()))?;
        Ok(self.correct(&totals, &difference(point, self.center)))
    }
}

pub(super) struct Merit<'a> {
    pub(super) model: Corrected<'a>,
    pub(super) lagrangian: &'a Lagrangian,
    pub(super) start: &'a [f64],
}

struct OnMerit<'a> {
    corrections: &'a [Correction],
    trajectory: Trajectory<'a>,
    step: Vec<f64>,
    value: f64,
    /// The Lagrangian's first and second derivatives in each total.
    derivatives: [Vec<f64>; 2],
    /// The model's own gradient of each total that adds a product of gradients to the Hessian.
    gradients: Vec<(usize, Vec<f64>)>,
}

impl Objective for Merit<'_> {
    fn start(&self) -> Vec<f64> {
        self.start.to_vec()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        let (trajectory, step) =
            (self.model.problem.solve(point)?, difference(point, self.model.center));
        let totals = self.model.correct(trajectory.totals(), &step);
        let (value, derivatives) =
            (self.lagrangian.value(&totals), self.lagrangian.derivatives(&totals));
        let corrections = self.model.corrections;
        Ok(Box::new(OnMerit {
            corrections,
            trajectory,
            step,
            value,
            derivatives,
            gradients: Vec::new(),
        }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.model.problem.bounds(index)
    }

    fn metric(&self) -> Option<&dyn Metric> {
        Some(self.model.problem)
    }
}

/// The weights that pick one total.
pub(super) fn only(total: usize) -> Vec<f64> {
    (0..=total).map(|index| f64::from(index == total)).collect()
}

impl Evaluation for OnMerit<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let (slopes, curvatures) = (&self.derivatives[0], &self.derivatives[1]);
        self.gradients.clear();
        for (total, correction) in self.corrections.iter().enumerate() {
            if curvatures[total] != 0.0 || !correction.tilt.is_empty() {
                self.gradients.push((
                    total,
                    self.trajectory.weighted_gradient(&only(total), &mut |_, _| Ok(()))?,
                ));
            }
        }
        // The sum comes last, because Hessian products use the multipliers of the last sweep.
        let pairs = self.corrections.iter().zip(slopes);
        let weights: Vec<f64> = pairs
            .clone()
            .map(|(correction, slope)| slope * correction.factor(&self.step))
            .collect();
        let mut gradient = self.trajectory.weighted_gradient(&weights, &mut |_, _| Ok(()))?;
        let terms = pairs
            .zip(self.trajectory.totals())
            .flat_map(|((correction, &slope), &total)| correction.own_terms(slope, total));
        dense::add_combination(&mut gradient, terms);
        Ok(gradient)
    }

    fn hessian_product(&mut self, direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        let mut image = self.trajectory.hessian_product(direction)?;
        for (total, own) in &self.gradients {
            let (correction, [slope, curvature]) =
                (&self.corrections[*total], self.derivatives.each_ref().map(|list| list[*total]));
            let [tilt, rest] = correction.own_terms(1.0, self.trajectory.totals()[*total]);
            let whole = [(correction.factor(&self.step), &own[..]), tilt, rest];
            let along: f64 =
                whole.iter().map(|(factor, v)| factor * dot_or_zero(v, direction)).sum();
            let mixed = [
                (slope * dense::dot(own, direction), &correction.tilt[..]),
                (slope * dot_or_zero(&correction.tilt, direction), own),
            ];
            let terms = whole.into_iter().map(|(factor, v)| (curvature * along * factor, v));
            dense::add_combination(&mut image, terms.chain(mixed));
        }
        Ok(Some(image))
    }

    fn resolution(&self) -> f64 {
        self.trajectory.round_off() + 1e-15 * self.value.abs()
    }
}
