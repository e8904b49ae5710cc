//! Derivatives by differences, for a simulator that has none.
//!
//! A variable's value says little of the distance over which the model bends: a time of 2020.2 may
//! matter to a thousandth, and a start of 1e-12 not at all. So each difference is judged by the
//! second difference that comes with it, and taken again at another length if that is large.

mod control;

use std::ops::{Range, RangeInclusive};

use romopt_linalg::dense;

pub use control::Differenced;

use crate::Error;
use crate::error::at_trial;
use crate::objective::check_vector;

/// The share of a variable by which it is moved first. That suits a simulator that is right to
/// about twelve digits.
const FIRST_SHARE: f64 = 1e-4;

/// The greatest such share.
const LONGEST_SHARE: f64 = 1e-2;

/// A difference serves if the second is at most this share of it. Curvature then spoils only the
/// square of that.
const GOOD: f64 = 1e-3;

/// Beyond this share, a difference tells nothing.
const USELESS: f64 = 0.1;

/// Round-off counts so many times as much, since it spoils its own share and not the square.
const ROUND_OFF: f64 = 1e3 * f64::EPSILON;

const MOST_TRIES: usize = 5;

type Function<'a> = &'a dyn Fn(&[f64]) -> Result<Vec<f64>, Error>;

/// A function near a point.
pub(crate) struct Differences<'a> {
    pub(crate) function: Function<'a>,
    pub(crate) point: &'a [f64],
    pub(crate) values: &'a [f64],
    /// The values by which a length is judged.
    pub(crate) judged: Range<usize>,
}

struct Difference {
    slopes: Vec<f64>,
    /// The second difference and the round-off, over the first difference.
    doubt: f64,
    is_round_off: bool,
}

impl Differences<'_> {
    /// The derivatives in one variable, to second order and from inside its range. `typical` is
    /// that variable's usual size, or zero if none is known.
    pub(crate) fn slopes(
        &self,
        index: usize,
        range: &RangeInclusive<f64>,
        typical: f64,
    ) -> Result<Vec<f64>, Error> {
        let (size, width) = (self.point[index].abs(), range.end() - range.start());
        let typical = if typical > 0.0 { typical } else { width.min(1.0) };
        let first = FIRST_SHARE * size.max(1e-2 * typical).min(width);
        let longest =
            LONGEST_SHARE * if width.is_finite() { width } else { size.max(typical).max(1.0) };
        let mut best = self.at_length(index, range, first);
        let doubt_of =
            |own: &Result<Difference, Error>| own.as_ref().map_or(f64::INFINITY, |own| own.doubt);
        let first_doubt = doubt_of(&best);
        if best.as_ref().is_err_and(Error::is_fatal) {
            return best.map(|own| own.slopes);
        }
        // Curvature calls for a shorter one, and noise, which looks the same, for a longer.
        let ways =
            if best.as_ref().is_ok_and(|own| own.is_round_off) { &[1][..] } else { &[-1, 1] };
        for &way in ways {
            let (mut length, mut doubt) = (first, first_doubt);
            for _ in 0..MOST_TRIES {
                let least = doubt_of(&best);
                if least <= GOOD || (way > 0 && length >= longest) {
                    break;
                }
                length = longest.min(length * (10.0 * doubt / GOOD).clamp(10.0, 1e3).powi(way));
                let Some(found) = at_trial(self.at_length(index, range, length))? else { continue };
                doubt = found.doubt;
                let is_at_round_off = way < 0 && found.is_round_off;
                if doubt < least.min(USELESS) || best.is_err() {
                    best = Ok(found);
                } else if least < USELESS || is_at_round_off {
                    break;
                }
            }
        }
        best.map(|own| own.slopes)
    }

    /// Central if there is room and the function has values there, and else to one side.
    fn at_length(
        &self,
        index: usize,
        range: &RangeInclusive<f64>,
        length: f64,
    ) -> Result<Difference, Error> {
        let here = self.point[index];
        // This one is exact in floating point.
        let length = (here + length) - here;
        let change = |offset: f64| {
            let mut moved = self.point.to_vec();
            moved[index] += offset * length;
            if !range.contains(&moved[index]) {
                return Err(Error::Invalid("a difference leaves the bounds".to_owned()));
            }
            let mut values = (self.function)(&moved)?;
            check_vector("the list of predictions", &values, self.values.len())?;
            dense::add_scaled(&mut values, -1.0, self.values);
            Ok(values)
        };
        let (changes, [first, second]) = match at_trial(change(1.0))? {
            Some(ahead) => match at_trial(change(-1.0))? {
                Some(behind) => ([ahead, behind], [[0.5, -0.5], [0.5, 0.5]]),
                None => ([ahead, change(2.0)?], [[2.0, -0.5], [-1.0, 0.5]]),
            },
            None => ([change(-1.0)?, change(-2.0)?], [[-2.0, 0.5], [-1.0, 0.5]]),
        };
        let [first, second] = [first, second].map(|[a, b]: [f64; 2]| {
            changes[0]
                .iter()
                .zip(&changes[1])
                .map(|(near, far)| a * near + b * far)
                .collect::<Vec<_>>()
        });
        let norm = |values: &[f64]| dense::norm(&values[self.judged.clone()]);
        let (bend, round_off) = (norm(&second), ROUND_OFF * norm(self.values));
        Ok(Difference {
            doubt: if norm(&first) > 0.0 {
                (bend + round_off) / norm(&first)
            } else {
                f64::INFINITY
            },
            is_round_off: bend <= round_off,
            slopes: first.iter().map(|own| if *own == 0.0 { 0.0 } else { own / length }).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_right_whatever_the_scale_of_the_variable() {
        type Curve = fn(f64) -> f64;
        let cases: [(Curve, f64, f64, f64); 6] = [
            (|x| (6.0 * (x - 2020.0) + 1.0).sin(), 2020.0, 6.0 * 1_f64.cos(), 1e-5),
            (|x| ((x - 1.7e9) / 600.0).exp(), 1.7e9, 1.0 / 600.0, 1e-5),
            (|x| 5.0 + x, 1e-12, 1.0, 1e-5),
            (|x| (-1e7 * x).exp(), 0.0, -1e7, 1e-5),
            (|x| f64::from((x.exp() + 0.1) as f32), 1.0, std::f64::consts::E, 2e-3),
            (|x| if x > 1.0 { f64::NAN } else { x * x }, 1.0, 2.0, 1e-5),
        ];
        for (curve, x, exact, tolerance) in cases {
            let function = &|point: &[f64]| Ok(vec![curve(point[0])]);
            let near = Differences { function, point: &[x], values: &[curve(x)], judged: 0..1 };
            let found = near.slopes(0, &(f64::NEG_INFINITY..=f64::INFINITY), x).unwrap()[0];
            assert!((found / exact - 1.0).abs() < tolerance, "at {x}: {found} for {exact}");
        }
    }
}
