//! Whether to take a step, and how far to trust the next model.

/// Below this ratio of actual to predicted decrease, a step was poor: Fahl's `η₁`.
pub(crate) const POOR: f64 = 0.25;

/// His `η₂`.
pub(crate) const GOOD: f64 = 0.75;

/// His update (6.38), in which a poor step sets the radius from its own length. Each method has
/// its own constants.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    /// The least ratio at which a step is taken.
    least_ratio: f64,
    /// The next radius over the step's length, after a good step.
    growth: f64,
    /// The same after one that was predicted to 1%.
    exact_growth: f64,
    /// The share of the radius that a step between poor and good keeps.
    fair_share: f64,
    /// Below this ratio, the radius falls to a quarter of the step, and not to half.
    failing_ratio: f64,
}

impl Rule {
    pub(crate) const PUBLISHED: Self = Self {
        least_ratio: POOR,
        growth: 2.0,
        exact_growth: 2.0,
        fair_share: 0.5,
        failing_ratio: -1.0,
    };

    /// It keeps any gain that a full solve has paid for.
    pub(crate) const THRIFTY: Self =
        Self { least_ratio: 1e-4, growth: 4.0, exact_growth: 4.0, ..Self::PUBLISHED };

    /// For quadratic models in a few scaled parameters.
    pub(crate) const NEWTON: Self =
        Self { exact_growth: 10.0, fair_share: 1.0, failing_ratio: 0.0, ..Self::PUBLISHED };

    /// For steps that a line search has already accepted.
    pub(crate) const SQP: Self = Self { growth: 3.0, exact_growth: 3.0, ..Self::NEWTON };

    /// The ratio is `None` where the full model failed.
    pub(crate) fn accepts(self, ratio: Option<f64>) -> bool {
        ratio.is_some_and(|ratio| ratio >= self.least_ratio)
    }

    pub(crate) fn next_radius(self, radius: f64, length: f64, ratio: Option<f64>) -> f64 {
        match ratio {
            Some(0.99..1.01) => radius.max(self.exact_growth * length),
            Some(GOOD..) => radius.max(self.growth * length),
            Some(POOR..) => (self.fair_share * radius).max(length),
            Some(ratio) if ratio > self.failing_ratio => 0.5 * length,
            _ => 0.25 * length,
        }
    }
}

/// Ten times the step that would bring a sum of squares to zero along its gradient.
pub(crate) fn first_radius(value: f64, gradient_norm: f64, point_norm: f64) -> f64 {
    let radius = (20.0 * value.abs() / gradient_norm).max(0.1 * point_norm);
    if radius.is_normal() { radius } else { 1.0 }
}
