//! The augmented Lagrangian of Powell, Hestenes and Rockafellar, for limits on a problem's totals.

use romopt_dynamics::Constraint;
use romopt_linalg::dense;
use serde::{Deserialize, Serialize};

use super::center::Center;
use crate::function_space::FunctionSpace;
use crate::{Conflict, Error, Metric};

/// The first penalty, as a multiple of the cost.
const FIRST_PENALTY: f64 = 10.0;

/// The most that it grows, unless the cost does too.
const MOST_GROWTH: f64 = 1e8;

/// One end of a constraint's range.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Limit {
    /// The index of its total. The cost has 0.
    total: usize,
    bound: f64,
    /// 1 for a maximum, and −1 for a minimum.
    sign: f64,
    /// A typical size. Without one, the total is measured by its logarithm: a sum of exponentials
    /// would otherwise lose its slope far below its bound.
    size: Option<f64>,
    multiplier: f64,
}

impl Limit {
    /// How far its total is beyond the bound, with the first and second derivative of that.
    fn excess(&self, totals: &[f64]) -> [f64; 3] {
        let total = totals[self.total];
        match (self.size, total / self.bound) {
            (Some(size), _) => [(total - self.bound) / size, 1.0 / size, 0.0],
            (None, ratio) => [ratio.max(0.0).ln(), 1.0 / total, -1.0 / (total * total)],
        }
        .map(|value| self.sign * value)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Lagrangian {
    limits: Vec<Limit>,
    /// It aims this far inside each limit, so that a point within as much of its aim is feasible.
    pub(super) margin: f64,
    penalty: f64,
    most_penalty: f64,
}

impl Lagrangian {
    /// A first cost of at most `negligible` says nothing of the cost's size.
    pub(super) fn new(
        constraints: &[Constraint],
        space: &FunctionSpace,
        (Center { totals, gradients, .. }, negligible): (&Center, f64),
        margin: f64,
    ) -> Result<Self, Error> {
        let size = |sizes: [f64; 2]| {
            sizes.into_iter().map(f64::abs).find(|size| size.is_normal()).unwrap_or(1.0)
        };
        let mut limits = Vec::new();
        for (total, Constraint { range, .. }) in (1..).zip(constraints) {
            for (bound, sign) in [(*range.start(), -1.0), (*range.end(), 1.0)] {
                let width = range.end() - range.start();
                let is_logarithmic =
                    sign < 0.0 && bound > 0.0 && totals[total] > 0.0 && width > bound;
                let size = (!is_logarithmic).then(|| size([bound, totals[total]]).min(width));
                limits.extend(bound.is_finite().then_some(Limit {
                    total,
                    bound,
                    sign,
                    size,
                    multiplier: 0.0,
                }));
            }
        }
        let mut cost = if totals[0].abs() <= negligible { 0.0 } else { totals[0].abs() };
        // The effort of reaching a limit can dwarf the first cost.
        for limit in &limits {
            let [excess, slope, _] = limit.excess(totals);
            if let Some(gradient) = gradients.get(limit.total).filter(|_| excess > 0.0) {
                let length = excess / (slope * space.dual_norm(gradient)?);
                let effort = 0.5 * space.least_curvature() * length * length;
                cost = if effort.is_finite() { cost.max(effort) } else { cost };
            }
        }
        let penalty = FIRST_PENALTY * size([cost, 1.0]);
        Ok(Self { limits, margin, penalty, most_penalty: MOST_GROWTH * penalty })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.limits.is_empty()
    }

    /// How far a limit's total is beyond its aim.
    fn excess(&self, limit: &Limit, totals: &[f64]) -> f64 {
        limit.excess(totals)[0] + self.margin
    }

    /// That, but no less than where the limit stops to count.
    fn active_excess(&self, limit: &Limit, totals: &[f64]) -> f64 {
        self.excess(limit, totals).max(-limit.multiplier / self.penalty)
    }

    pub(super) fn value(&self, totals: &[f64]) -> f64 {
        let term = |limit: &Limit| {
            let excess = self.active_excess(limit, totals);
            excess * (limit.multiplier + 0.5 * self.penalty * excess)
        };
        totals[0] + self.limits.iter().map(term).sum::<f64>()
    }

    /// Its first and second derivative in each total.
    pub(super) fn derivatives(&self, totals: &[f64]) -> [Vec<f64>; 2] {
        let [mut slopes, mut curvatures] = [(); 2].map(|()| vec![0.0; totals.len()]);
        slopes[0] = 1.0;
        for limit in &self.limits {
            let force = limit.multiplier + self.penalty * self.excess(limit, totals);
            if force > 0.0 {
                let [_, slope, curvature] = limit.excess(totals);
                slopes[limit.total] += force * slope;
                curvatures[limit.total] += self.penalty * slope * slope + force * curvature;
            }
        }
        [slopes, curvatures]
    }

    /// Its gradient from those of the totals. It is empty if there are none.
    pub(super) fn gradient(&self, totals: &[f64], gradients: &[Vec<f64>]) -> Vec<f64> {
        let [slopes, _] = self.derivatives(totals);
        let mut sum = vec![0.0; gradients.first().map_or(0, Vec::len)];
        dense::add_combination(&mut sum, slopes.into_iter().zip(gradients.iter().map(|g| &g[..])));
        sum
    }

    /// How far the totals are from being feasible, and from meeting the limits that have multipliers.
    pub(super) fn gap(&self, totals: &[f64]) -> f64 {
        self.limits.iter().map(|limit| self.active_excess(limit, totals).abs()).fold(0.0, f64::max)
    }

    /// What the multipliers pay for limits at which the totals are not.
    pub(super) fn complementarity(&self, totals: &[f64]) -> f64 {
        let term = |limit: &Limit| {
            let force = limit.multiplier + self.penalty * self.excess(limit, totals);
            force.max(0.0) * self.excess(limit, totals).abs()
        };
        self.limits.iter().map(term).sum()
    }

    /// The most by which a limit is broken, relative to its size.
    pub(super) fn violation(&self, totals: &[f64]) -> Option<f64> {
        let broken = |limit: &Limit| {
            limit.sign * (totals[limit.total] - limit.bound) / limit.size.unwrap_or(limit.bound)
        };
        self.limits.iter().map(|limit| broken(limit).max(0.0)).reduce(f64::max)
    }

    /// The constraints that the totals break.
    pub(super) fn broken(&self, totals: &[f64]) -> Vec<Conflict> {
        let broken = self.limits.iter().filter(|limit| limit.excess(totals)[0] > 0.0);
        broken.map(|limit| Conflict::Constraint(limit.total - 1)).collect()
    }

    /// Updates the multipliers after a minimization that ended at these totals.
    pub(super) fn update(&mut self, totals: &[f64], is_slow: bool) {
        for index in 0..self.limits.len() {
            let change = self.penalty * self.excess(&self.limits[index], totals);
            self.limits[index].multiplier = (self.limits[index].multiplier + change).max(0.0);
        }
        if is_slow {
            self.most_penalty = self.most_penalty.max(MOST_GROWTH * totals[0].abs());
            self.penalty = (10.0 * self.penalty).min(self.most_penalty);
        }
    }
}
