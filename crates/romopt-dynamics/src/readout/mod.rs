//! Outputs that are more than a row times the state, such as the force on a wall.

mod stepper;

use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{LinearOperator, dense};

pub use stepper::Instrumented;

use crate::dynamics::add_image;
use crate::{Error, Series};

type Source = Arc<dyn Fn(f64) -> Result<f64, Error> + Send + Sync>;

/// The output `½ xᵀ H x + lᵀ x + aᵀ u + bᵀ u' + g(t)`, perhaps times one control.
#[derive(Clone, Default)]
#[must_use]
pub struct Readout {
    /// The symmetric summands of `H`, each with a factor.
    pub squares: Vec<(f64, Arc<dyn LinearOperator>)>,
    /// The entries of `l`.
    pub state: Vec<(usize, f64)>,
    /// Those of `a`.
    pub control: Vec<(usize, f64)>,
    /// Those of `b`.
    pub rate: Vec<(usize, f64)>,
    /// The summands of `g`, each with a factor.
    pub sources: Vec<(f64, Source)>,
    /// The control that multiplies it all.
    pub multiplier: Option<usize>,
}

romopt_linalg::brief_debug!(Readout: multiplier);

/// The part of a readout that is free of the control, at one state.
pub(crate) struct Jet {
    pub(crate) value: f64,
    /// `H x`. It is empty if there is no `H`.
    image: Vec<f64>,
}

fn weighted(entries: &[(usize, f64)], values: &[f64]) -> f64 {
    entries.iter().map(|&(index, weight)| weight * values[index]).sum()
}

fn add_entries(sum: &mut [f64], factor: f64, entries: &[(usize, f64)]) {
    entries.iter().for_each(|&(index, weight)| sum[index] += factor * weight);
}

impl Readout {
    /// Adds a multiple of another, and takes that one's multiplier.
    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        let scaled = |&(index, weight): &(usize, f64)| (index, factor * weight);
        self.state.extend(other.state.iter().map(scaled));
        self.control.extend(other.control.iter().map(scaled));
        self.rate.extend(other.rate.iter().map(scaled));
        self.squares.extend(other.squares.iter().map(|own| (factor * own.0, Arc::clone(&own.1))));
        self.sources.extend(other.sources.iter().map(|own| (factor * own.0, Arc::clone(&own.1))));
        Self { multiplier: other.multiplier, ..self }
    }

    /// Its value under a control that does not change.
    ///
    /// # Errors
    /// A source has no value at this time.
    pub fn value(&self, time: f64, state: &[f64], control: &[f64]) -> Result<f64, Error> {
        let sum = self.jet(time, state)?.value + weighted(&self.control, control);
        Ok(self.factor(control) * sum)
    }

    fn factor(&self, control: &[f64]) -> f64 {
        self.multiplier.map_or(1.0, |index| control[index])
    }

    fn source(&self, time: f64) -> Result<f64, Error> {
        self.sources.iter().map(|(factor, source)| Ok(factor * source(time)?)).sum()
    }

    fn add_curvature(&self, factor: f64, change: &[f64], sum: &mut [f64]) -> Result<(), Error> {
        self.squares.iter().try_for_each(|own| add_image(&*own.1, factor * own.0, change, sum))
    }

    pub(crate) fn jet(&self, time: f64, state: &[f64]) -> Result<Jet, Error> {
        let mut image = vec![0.0; if self.squares.is_empty() { 0 } else { state.len() }];
        self.add_curvature(1.0, state, &mut image)?;
        let square = 0.5 * dense::dot(&image, &state[..image.len()]);
        Ok(Jet { value: square + weighted(&self.state, state) + self.source(time)?, image })
    }

    pub(crate) fn slope(&self, Jet { image, .. }: &Jet, change: &[f64]) -> f64 {
        dense::dot(image, &change[..image.len()]) + weighted(&self.state, change)
    }

    pub(crate) fn add_gradient(&self, Jet { image, .. }: &Jet, factor: f64, sum: &mut [f64]) {
        dense::add_scaled(&mut sum[..image.len()], factor, image);
        add_entries(sum, factor, &self.state);
    }

    /// The same output of the coordinates `z` of the state `basis · z`, at these times.
    ///
    /// # Errors
    /// The basis does not fit, or a source has no value.
    pub fn project(&self, basis: MatRef<f64>, times: &[f64]) -> Result<Self, Error> {
        let mut row = vec![0.0; basis.nrows()];
        add_entries(&mut row, 1.0, &self.state);
        let state = dense::times(basis.transpose(), &row).into_iter().enumerate().collect();
        let mut reduced = Self { state, squares: Vec::new(), sources: Vec::new(), ..self.clone() };
        for (factor, square) in &self.squares {
            reduced.squares.push((*factor, Arc::new(square.project(basis, basis)?)));
        }
        if !self.sources.is_empty() {
            let values = times.iter().map(|&time| self.source(time));
            let values = values.collect::<Result<Vec<f64>, Error>>()?;
            let table =
                Series::new(times.to_vec(), Mat::from_fn(1, times.len(), |_, n| values[n]))?;
            reduced.sources.push((1.0, Arc::new(move |time| Ok(table.at(time)[0]))));
        }
        Ok(reduced)
    }
}
