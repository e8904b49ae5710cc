//! A cheaper problem of the same control, and the way of a control between the two.

use std::sync::Arc;

use romopt_linalg::faer::Mat;

use super::{ControlBuilder, ControlProblem};
use crate::{Error, Series};

pub(super) type Coarse = Arc<dyn Fn(&[f64]) -> Result<ControlBuilder, Error> + Send + Sync>;

#[doc(hidden)]
impl ControlProblem {
    /// The [coarse](ControlBuilder::coarse) problem, if there is one, from this one's start.
    pub fn coarsened(&self) -> Result<Option<Self>, Error> {
        let Some(make) = &self.coarse else { return Ok(None) };
        let start = self.course(&self.start)?;
        let builder = make(&self.initial)?;
        let horizon = |(steps, step): (usize, f64)| steps as f64 * step;
        let share = horizon(builder.steps()) / horizon((self.steps, self.stepper.time_step()));
        if (share - 1.0).abs() > 1e-9 {
            return Err(Error::invalid("the coarse problem needs the same horizon"));
        }
        let builder = builder
            .basis(self.signal.basis)
            .control_weight(self.control_weight)
            .bounds(self.bounds.clone())
            .rate_limits(self.rates.clone())
            .max_bytes(self.memory)
            .start(move |time| start.at(time));
        self.signal
            .norm()
            .cloned()
            .into_iter()
            .fold(builder, ControlBuilder::control_norm)
            .build()
            .map(Some)
    }

    /// The same problem, started from a control of another one with the same basis and bounds.
    pub fn started_from(&self, other: &Self, variables: &[f64]) -> Result<Self, Error> {
        let mut start = variables.to_vec();
        if start.len() != self.start.len() {
            let (course, step) = (other.course(variables)?, self.stepper.time_step());
            let controls = (0..self.steps).map(|n| course.at((n as f64 + 0.5) * step));
            start = self.signal.fit(step, &controls.collect::<Vec<_>>())?;
        }
        for (value, range) in start.iter_mut().zip(self.bounds.iter().cycle()) {
            *value = value.clamp(*range.start(), *range.end());
        }
        Ok(Self { start, ..self.clone() })
    }

    /// The control, through its values in the middles of the steps.
    fn course(&self, variables: &[f64]) -> Result<Series, Error> {
        let controls = self.controls(variables)?;
        let times = (0..self.steps).map(|n| (n as f64 + 0.5) * self.stepper.time_step());
        let values = Mat::from_fn(self.bounds.len(), self.steps, |j, n| controls[n][j]);
        Series::new(times.collect(), values)
    }
}
