//! The trust region: a limit on the step, and one on the bound of the cost's error.

use serde::{Deserialize, Serialize};

use super::surrogate::Candidate;
use crate::trust_region::radius::{GOOD, Rule};

/// The first limit on a step in scaled variables: a factor of 20, or a whole linear range.
const FIRST_RADIUS: f64 = 3.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Region {
    pub(super) error_tolerance: f64,
    pub(super) radius: f64,
}

/// The size against which the error of a predicted cost is judged.
pub(super) fn stake(from: f64, predicted: f64) -> f64 {
    predicted.abs().max(from - predicted)
}

impl Region {
    pub(super) fn new(error_tolerance: f64) -> Self {
        Self { error_tolerance, radius: FIRST_RADIUS }
    }

    /// Resizes after a step whose full cost is `actual`, if that is known.
    pub(super) fn resize(&mut self, candidate: &Candidate, actual: Option<f64>, accepted: bool) {
        let Candidate { from, predicted, length, .. } = *candidate;
        let ratio = actual.map_or(0.0, |actual| (from - actual) / (from - predicted));
        let used = candidate.bound.map_or(f64::INFINITY, |bound| bound / stake(from, predicted));
        if !accepted {
            // The enriched model is better, so a rejection need not cost a tight region.
            self.radius = Rule::PUBLISHED.next_radius(self.radius, length, actual.map(|_| 0.0));
            self.error_tolerance = 0.5 * self.error_tolerance.min(used);
        } else if ratio > GOOD {
            self.radius = Rule::NEWTON.next_radius(self.radius, length, Some(ratio));
            self.error_tolerance *= if candidate.interior { 1.0 } else { 10.0 };
        }
    }
}
