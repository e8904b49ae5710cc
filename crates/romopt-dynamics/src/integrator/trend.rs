//! Predicts the next of a smooth sequence of vectors, as a first guess for an iteration.

use romopt_linalg::dense;

use crate::error::largest;

const MOST_DIFFERENCES: usize = 4;

/// The last vector and its backward differences.
#[derive(Clone, Default)]
pub(super) struct Trend(Vec<Vec<f64>>);

impl Trend {
    /// A vector may be longer than those before it, which then count as padded with zeros.
    pub(super) fn push(&mut self, mut newest: Vec<f64>) {
        for kept in &mut self.0 {
            kept.resize(newest.len(), 0.0);
            kept.iter_mut().zip(&newest).for_each(|(old, new)| *old = new - *old);
            std::mem::swap(kept, &mut newest);
        }
        if self.0.len() < MOST_DIFFERENCES {
            self.0.push(newest);
        }
    }

    /// Adds Newton's extrapolation, to the order at which the differences stop shrinking.
    pub(super) fn add_next(&self, target: &mut [f64]) {
        let mut ceiling = f64::INFINITY;
        for difference in &self.0 {
            let size = largest(difference);
            if size > ceiling {
                break;
            }
            dense::add_scaled(&mut target[..difference.len()], 1.0, difference);
            ceiling = 0.5 * size;
        }
    }
}
