//! Interval arithmetic that encloses the values which a formula takes in floating point.
//!
//! Rounding is monotone, so the ends need no outward rounding, and `k - 1` on `[1, 2]` has the
//! exact lower end 0.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::Lookup;
use crate::program::{Binary, Unary, Value};

/// Both ends are NaN where the formula may be undefined somewhere in the range.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub(crate) low: f64,
    pub(crate) high: f64,
}

const UNDEFINED: Interval = Interval { low: f64::NAN, high: f64::NAN };

impl Interval {
    fn hull(values: &[f64]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return UNDEFINED;
        }
        let low = values.iter().copied().fold(f64::INFINITY, f64::min);
        Self { low, high: values.iter().copied().fold(low, f64::max) }
    }

    fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// Whether it holds `phase` plus a whole multiple of `period`.
    fn meets(self, phase: f64, period: f64) -> bool {
        ((self.low - phase) / period).ceil() <= ((self.high - phase) / period).floor()
    }

    /// The range of a function that is monotone on each side of zero.
    fn folded(self, function: impl Fn(f64) -> f64) -> Self {
        let nearest_zero = 0_f64.max(self.low).min(self.high);
        Self::hull(&[self.low, self.high, nearest_zero].map(function))
    }

    /// The range of a sine wave that has a crest at `crest`.
    fn wave(self, crest: f64, function: fn(f64) -> f64) -> Self {
        let ends = Self::hull(&[self.low, self.high].map(function));
        Self {
            low: if self.meets(crest + PI, TAU) { -1.0 } else { ends.low },
            high: if self.meets(crest, TAU) { 1.0 } else { ends.high },
        }
    }

    /// The range of a function that is monotone in each argument.
    fn corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let (a, b) = (self, other);
        let pairs = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
        Self::hull(&pairs.map(|(left, right)| function(left, right)))
    }

    fn power(self, exponent: Self) -> Self {
        let whole = exponent.low == exponent.high && exponent.low.fract() == 0.0;
        if exponent.low < 0.0 && self.contains(0.0) || !whole && self.low < 0.0 {
            UNDEFINED
        } else if whole {
            self.folded(|base| base.powf(exponent.low))
        } else {
            self.corners(exponent, f64::powf)
        }
    }
}

impl Value for Interval {
    fn number(value: f64) -> Self {
        Self { low: value, high: value }
    }

    fn unary(self, operation: Unary) -> Self {
        match operation {
            Unary::Sin => self.wave(FRAC_PI_2, f64::sin),
            Unary::Cos => self.wave(0.0, f64::cos),
            Unary::Tan if self.meets(FRAC_PI_2, PI) => UNDEFINED,
            Unary::Ln | Unary::Log10 if self.low <= 0.0 => UNDEFINED,
            _ => self.folded(|x| x.unary(operation)),
        }
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        // An infinite end is a limit and never a value, so zero times it is zero.
        let multiply = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        match operation {
            _ if self.low.is_nan() || right.low.is_nan() => UNDEFINED,
            Binary::Add => Self::hull(&[self.low + right.low, self.high + right.high]),
            Binary::Subtract => Self::hull(&[self.low - right.high, self.high - right.low]),
            Binary::Multiply => self.corners(right, multiply),
            Binary::Divide if right.contains(0.0) => UNDEFINED,
            Binary::Divide => self.corners(right, |a, b| if b.is_infinite() { 0.0 } else { a / b }),
            Binary::Power => self.power(right),
            Binary::Min | Binary::Max => self.corners(right, |a, b| a.binary(operation, b)),
        }
    }

    fn call(self, table: &Lookup) -> Self {
        let inside = table.rows_between(self.low, self.high).iter().map(|row| row[1]);
        let ends = [self.low, self.high].map(|end| end.call(table));
        Self::hull(&inside.chain(ends).collect::<Vec<_>>())
    }
}
