use std::ops::RangeInclusive;

use crate::{Error, Evaluation, Objective};

/// An [`Objective`] made of a function that returns the cost and its gradient. A cost that is not
/// finite marks a point where the model failed.
#[derive(Clone, Debug)]
#[must_use]
pub struct FnObjective<F> {
    start: Vec<f64>,
    bounds: Vec<RangeInclusive<f64>>,
    function: F,
}

impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> FnObjective<F> {
    /// An unbounded objective.
    pub fn new(start: Vec<f64>, function: F) -> Self {
        Self { start, bounds: Vec::new(), function }
    }

    /// Gives ranges to the first variables, or to all.
    pub fn within(self, bounds: impl IntoIterator<Item = RangeInclusive<f64>>) -> Self {
        Self { bounds: bounds.into_iter().collect(), ..self }
    }
}

impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> Objective for FnObjective<F> {
    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        let (value, gradient) = (self.function)(point);
        Ok(Box::new(Computed { value, gradient }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.bounds.get(index).cloned().unwrap_or(f64::NEG_INFINITY..=f64::INFINITY)
    }
}

struct Computed {
    value: f64,
    gradient: Vec<f64>,
}

impl Evaluation for Computed {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(self.gradient.clone())
    }
}
