//! What a trajectory costs.

use std::sync::Arc;

use romopt_linalg::dense;
use romopt_linalg::faer::MatRef;

use crate::error::{check_vector, largest};
use crate::{Error, Observed};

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

    /// Adds that term's Hessian times `change` to `sum`. The default takes a central difference of
    /// the gradient, over 6e-6 of the state's largest entry.
    ///
    /// # Errors
    /// As for [`value`](Self::value).
    fn add_hessian_product(
        &self,
        moment: Moment,
        state: &[f64],
        change: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error> {
        check_vector("the change", change, state.len())?;
        check_vector("the sum", sum, state.len())?;
        if largest(change) == 0.0 {
            return Ok(());
        }
        let size = Some(largest(state)).filter(|size| size.is_normal()).unwrap_or(1.0);
        let length = f64::EPSILON.cbrt() * size / largest(change);
        let mut slopes = [vec![0.0; state.len()], vec![0.0; state.len()]];
        for (length, slope) in [length, -length].into_iter().zip(&mut slopes) {
            let mut moved = state.to_vec();
            dense::add_scaled(&mut moved, length, change);
            self.add_gradient(moment, &moved, slope)?;
        }
        let [mut rise, behind] = slopes;
        dense::add_scaled(&mut rise, -1.0, &behind);
        dense::add_scaled(sum, 0.5 / length, &rise);
        Ok(())
    }

    /// The same cost of the coordinates `z` of the state `basis · z`, for moments at these times.
    /// Without it, a reduced model forms that state at each moment.
    ///
    /// # Errors
    /// The basis does not fit.
    fn project(&self, _basis: MatRef<f64>, _times: &[f64]) -> Result<Option<Box<dyn Cost>>, Error> {
        Ok(None)
    }

    /// The same cost as one of linear outputs, if it does not need the whole state.
    #[doc(hidden)]
    fn observed(&self) -> Option<Observed> {
        None
    }
}

macro_rules! forward_through {
    ($($pointer:ident),+) => {$(
        impl<C: Cost + ?Sized> Cost for $pointer<C> {
            fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
                (**self).value(moment, state)
            }

            fn add_gradient(&self, at: Moment, state: &[f64], sum: &mut [f64]) -> Result<(), Error> {
                (**self).add_gradient(at, state, sum)
            }

            fn add_hessian_product(
                &self,
                moment: Moment,
                state: &[f64],
                change: &[f64],
                sum: &mut [f64],
            ) -> Result<(), Error> {
                (**self).add_hessian_product(moment, state, change, sum)
            }

            fn project(
                &self,
                basis: MatRef<f64>,
                times: &[f64],
            ) -> Result<Option<Box<dyn Cost>>, Error> {
                (**self).project(basis, times)
            }

            fn observed(&self) -> Option<Observed> {
                (**self).observed()
            }
        }
    )+};
}

forward_through!(Box, Arc);

#[cfg(test)]
mod tests {
    use super::*;

    /// `x₀³ x₁`.
    struct Quartic;

    impl Cost for Quartic {
        fn value(&self, _: Moment, x: &[f64]) -> Result<f64, Error> {
            Ok(x[0].powi(3) * x[1])
        }

        fn add_gradient(&self, _: Moment, x: &[f64], sum: &mut [f64]) -> Result<(), Error> {
            dense::add_scaled(sum, x[0] * x[0], &[3.0 * x[1], x[0]]);
            Ok(())
        }
    }

    #[test]
    fn the_default_hessian_is_right_in_any_units() {
        let cost: Box<dyn Cost> = Box::new(Quartic);
        for unit in [1e-9, 1.0, 1e9] {
            let (state, mut sum) = ([2.0 * unit, 3.0 * unit], [unit * unit, 0.0]);
            cost.add_hessian_product(Moment::new(0, 1, 1.0), &state, &[1.0, -2.0], &mut sum)
                .unwrap();
            for (found, exact) in sum.into_iter().zip([1.0 + 36.0 - 24.0, 12.0]) {
                assert!((found / (exact * unit * unit) - 1.0).abs() < 1e-9, "{found}");
            }
        }
    }
}
