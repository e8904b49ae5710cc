//! What a trajectory costs.

use romopt_linalg::faer::MatRef;

use crate::Error;

/// A point of the time grid.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Moment {
    /// The steps taken so far.
    pub step: usize,
    /// The time.
    pub time: f64,
    /// Its weight in an integral over time, by the trapezoid rule.
    pub weight: f64,
    /// Whether it is the end.
    pub is_last: bool,
}

impl Moment {
    /// That after `step` of so many `steps` of equal length, as for a test of a [`Cost`].
    pub fn new(step: usize, steps: usize, time_step: f64) -> Self {
        let share = if step == 0 || step == steps { 0.5 } else { 1.0 };
        Self {
            step,
            time: step as f64 * time_step,
            weight: share * time_step,
            is_last: step == steps,
        }
    }
}

/// A cost that is a sum over the time grid of functions of the state.
pub trait Cost: Send + Sync {
    /// The term of one moment.
    ///
    /// # Errors
    /// A length is wrong, or the term is not defined there.
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error>;

    /// Adds that term's gradient to `sum`.
    ///
    /// # Errors
    /// As for [`value`](Self::value).
    fn add_gradient(&self, moment: Moment, state: &[f64], sum: &mut [f64]) -> Result<(), Error>;

    /// Adds that term's Hessian times `change` to `sum`.
    ///
    /// # Errors
    /// As for [`value`](Self::value).
    fn add_hessian_product(
        &self,
        moment: Moment,
        state: &[f64],
        change: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error>;

    /// The same cost of the coordinates `z` of the state `basis · z`, for moments at these times.
    /// Without it, a reduced model forms that state at each moment.
    ///
    /// # Errors
    /// The basis does not fit.
    fn project(&self, _basis: MatRef<f64>, _times: &[f64]) -> Result<Option<Box<dyn Cost>>, Error> {
        Ok(None)
    }
}
