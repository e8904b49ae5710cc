//! How many modes to keep.

use crate::Error;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Truncation {
    pub(crate) count: Option<usize>,
    pub(crate) energy: Option<f64>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) gap: Option<f64>,
}

/// The singular value, relative to the largest, below which all may be round-off.
pub(crate) const ROUND_OFF: f64 = 2e-14;

/// The number of `values`, in falling order, above this fraction of the first.
pub(crate) fn count_above(values: &[f64], fraction: f64) -> usize {
    values.partition_point(|&value| value > fraction * values[0])
}

pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    values.iter().rev().fold(0.0, |sum, value| sum + value * value)
}

impl Truncation {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let fault = match *self {
            Self { energy: Some(energy), .. } if !(energy > 0.0 && energy <= 1.0) => {
                "the energy must be a fraction above 0 and at most 1, such as 0.9999"
            }
            Self { tolerance: Some(error), .. } if !(0.0..1.0).contains(&error) => {
                "the tolerance must be a relative error below 1, such as 1e-6"
            }
            Self { gap: Some(gap), .. } if !(gap >= 1.0 && gap.is_finite()) => {
                "the gap must be a ratio of at least 1, such as 2"
            }
            Self { gap: Some(_), energy: None, tolerance: None, .. } => {
                "a gap needs an energy or a tolerance to start from"
            }
            _ => return Ok(()),
        };
        Err(Error::Invalid(fault.to_owned()))
    }

    /// The fraction of the energy that may be discarded, if that is what limits the modes.
    pub(crate) fn allowance(&self) -> Option<f64> {
        let limits =
            [self.energy.map(|energy| 1.0 - energy), self.tolerance.map(|error| error * error)];
        limits.into_iter().flatten().reduce(f64::min)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.count.is_none() && self.allowance().is_none_or(|allowance| allowance == 0.0)
    }

    /// How many of the leading `values` meet the request, given that the energy beyond them is at
    /// most `rest`. `None` if more values are needed to tell.
    pub(crate) fn choose(&self, values: &[f64], rest: f64, total: f64) -> Option<usize> {
        let by_energy =
            self.allowance().filter(|allowance| rest <= allowance * total).and_then(|allowance| {
                let (mut kept, mut discarded) = (values.len(), rest);
                while kept > 1 && discarded + values[kept - 1].powi(2) <= allowance * total {
                    (kept, discarded) = (kept - 1, discarded + values[kept - 1].powi(2));
                }
                let Some(gap) = self.gap else { return Some(kept) };
                let next = |k: usize| values.get(k).map_or(rest.sqrt(), |&value| value);
                (kept.max(1)..=values.len()).find(|&k| values[k - 1] >= gap * next(k))
            });
        [by_energy, self.count.filter(|&count| count <= values.len())].into_iter().flatten().min()
    }

    /// How many values must be accurate for `kept` to be the right choice.
    pub(crate) fn decisive(&self, kept: usize) -> usize {
        kept + usize::from(self.gap.is_some())
    }
}
