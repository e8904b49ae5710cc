//! Convex quadratic programs with a dense Hessian, by Mehrotra's interior-point method.

mod inequalities;
mod newton;

use romopt_linalg::dense;
use romopt_linalg::faer::MatRef;

pub(crate) use inequalities::Inequalities;
pub(crate) use newton::is_positive_definite;

use newton::System;

const MOST_ITERATIONS: usize = 150;

/// The duality gap at the end, relative to the cost.
const GAP: f64 = 1e-12;

/// The share of the first residuals that may be left then.
const INFEASIBILITY: f64 = 1e-13;

/// A step goes this share of the way to the boundary.
const TO_BOUNDARY: f64 = 0.995;

/// After a shorter step than this, the next one only centers.
const SHORT_STEP: f64 = 0.1;

/// To minimize `constant + gᵀx + ½ xᵀH x` with `G x ≤ h`. The cost's changes should be near 1.
pub(crate) struct Quadratic<'a> {
    pub(crate) hessian: MatRef<'a, f64>,
    pub(crate) gradient: &'a [f64],
    pub(crate) constant: f64,
    pub(crate) inequalities: &'a Inequalities,
}

/// The variables, and each inequality's slack and multiplier. It also serves as a step.
pub(crate) struct Solution {
    pub(crate) point: Vec<f64>,
    pub(crate) slacks: Vec<f64>,
    pub(crate) multipliers: Vec<f64>,
}

impl Solution {
    /// How far a step can go with all slacks and multipliers positive.
    fn reach(&self, step: &Self) -> f64 {
        let values = self.slacks.iter().chain(&self.multipliers);
        let changes = step.slacks.iter().chain(&step.multipliers);
        1.0 / values.zip(changes).map(|(value, change)| -change / value).fold(0.0, f64::max)
    }

    fn gap_after(&self, length: f64, step: &Self) -> f64 {
        let product = |i: usize| {
            (self.slacks[i] + length * step.slacks[i])
                * (self.multipliers[i] + length * step.multipliers[i])
        };
        (0..self.slacks.len()).map(product).sum()
    }
}

impl Quadratic<'_> {
    /// Starts from zero with these slacks, which must be positive and need not be the true ones, and
    /// with this duality gap, which should be above the least cost's size.
    /// Where round-off ends the iteration early, the result is the last iterate: the caller checks it.
    pub(crate) fn solve(&self, slacks: Vec<f64>, first_gap: f64) -> Solution {
        let count = slacks.len() as f64;
        let multipliers = slacks.iter().map(|slack| first_gap / (count * slack)).collect();
        let mut at = Solution { point: vec![0.0; self.gradient.len()], slacks, multipliers };
        let (mut infeasibility, mut length, mut is_careful) = (1.0, 1.0, false);
        for _ in 0..MOST_ITERATIONS {
            let gap = dense::dot(&at.slacks, &at.multipliers);
            let aim = GAP * self.cost(&at.point).abs().max(1e-3);
            if gap <= aim && (infeasibility <= INFEASIBILITY || gap <= 1e-6 * aim) {
                break;
            }
            let Some(system) = System::new(self, &at, is_careful) else { break };
            let (affine, error) = system.step(&vec![0.0; at.slacks.len()]);
            if !is_careful && !(0.0..=1e-8 * gap).contains(&error) {
                is_careful = true;
                continue;
            }
            let centering = (at.gap_after(at.reach(&affine).min(1.0), &affine) / gap).powi(3);
            let target = |(slack, multiplier): (&f64, &f64)| match length < SHORT_STEP {
                true => centering.clamp(0.5, 1.0) * gap / count,
                false => centering.min(1.0) * gap / count - slack * multiplier,
            };
            let targets: Vec<f64> =
                affine.slacks.iter().zip(&affine.multipliers).map(target).collect();
            let (step, _) = system.step(&targets);
            length = (TO_BOUNDARY * at.reach(&step)).min(1.0);
            if !(at.gap_after(length, &step) + dense::norm(&step.point)).is_finite() {
                break;
            }
            dense::add_scaled(&mut at.point, length, &step.point);
            dense::add_scaled(&mut at.slacks, length, &step.slacks);
            dense::add_scaled(&mut at.multipliers, length, &step.multipliers);
            infeasibility *= 1.0 - length;
        }
        at
    }

    fn cost(&self, point: &[f64]) -> f64 {
        let curvature = dense::dot(&dense::times(self.hessian, point), point);
        self.constant + dense::dot(self.gradient, point) + 0.5 * curvature
    }
}
