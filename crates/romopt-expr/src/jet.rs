//! Forward differentiation to second order, with hyper-dual numbers.

use std::f64::consts::LN_10;

use crate::Lookup;
use crate::program::{Binary, Unary, Value};

/// A value, its derivatives along two directions, and its mixed second derivative.
#[derive(Clone, Copy)]
pub(crate) struct Jet {
    pub(crate) value: f64,
    pub(crate) first: f64,
    second: f64,
    pub(crate) mixed: f64,
}

/// A product in which an exact zero wins, so that an infinite slope in one variable, as of
/// `sqrt(x)` at 0, does not spoil the derivatives in the others.
fn times(left: f64, right: f64) -> f64 {
    if left == 0.0 || right == 0.0 { 0.0 } else { left * right }
}

impl Jet {
    pub(crate) fn variable(value: f64, is_first: bool, is_second: bool) -> Self {
        Self { value, first: is_first.into(), second: is_second.into(), mixed: 0.0 }
    }

    /// From a value and its two derivatives in one direction.
    pub(crate) fn along_one([value, slope, curvature]: [f64; 3]) -> Self {
        Self { value, first: slope, second: slope, mixed: curvature }
    }

    fn is_constant(self) -> bool {
        self.first == 0.0 && self.second == 0.0 && self.mixed == 0.0
    }

    /// The chain rule, for a function with this value, slope and curvature.
    fn chain(self, value: f64, slope: f64, curvature: f64) -> Self {
        Self {
            value,
            first: times(slope, self.first),
            second: times(slope, self.second),
            mixed: times(slope, self.mixed) + times(curvature, times(self.first, self.second)),
        }
    }

    fn multiply(self, other: Self) -> Self {
        Self {
            value: self.value * other.value,
            first: times(self.first, other.value) + times(self.value, other.first),
            second: times(self.second, other.value) + times(self.value, other.second),
            mixed: times(self.mixed, other.value)
                + times(self.first, other.second)
                + times(self.second, other.first)
                + times(self.value, other.mixed),
        }
    }

    fn power(self, exponent: f64) -> Self {
        let x = self.value;
        let slope = times(exponent, x.powf(exponent - 1.0));
        let curvature = times(exponent * (exponent - 1.0), x.powf(exponent - 2.0));
        self.chain(x.powf(exponent), slope, curvature)
    }
}

impl Value for Jet {
    fn number(value: f64) -> Self {
        Self::variable(value, false, false)
    }

    fn unary(self, operation: Unary) -> Self {
        let (x, y) = (self.value, self.value.unary(operation));
        let (slope, curvature) = match operation {
            Unary::Negate => (-1.0, 0.0),
            Unary::Sqrt => (0.5 / y, -0.25 / (x * y)),
            Unary::Exp => (y, y),
            Unary::Ln => (1.0 / x, -1.0 / (x * x)),
            Unary::Log10 => (1.0 / (LN_10 * x), -1.0 / (LN_10 * x * x)),
            Unary::Sin => (x.cos(), -y),
            Unary::Cos => (-x.sin(), -y),
            Unary::Tan => (1.0 + y * y, 2.0 * y * (1.0 + y * y)),
            Unary::Asin => ((1.0 - x * x).powf(-0.5), x * (1.0 - x * x).powf(-1.5)),
            Unary::Acos => (-(1.0 - x * x).powf(-0.5), -x * (1.0 - x * x).powf(-1.5)),
            Unary::Atan => (1.0 / (1.0 + x * x), -2.0 * x / (1.0 + x * x).powi(2)),
            Unary::Sinh => (x.cosh(), y),
            Unary::Cosh => (x.sinh(), y),
            Unary::Tanh => (1.0 - y * y, -2.0 * y * (1.0 - y * y)),
            Unary::Abs => (x.signum(), 0.0),
        };
        self.chain(y, slope, curvature)
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        let derivatives = match operation {
            Binary::Add => Self {
                value: self.value + right.value,
                first: self.first + right.first,
                second: self.second + right.second,
                mixed: self.mixed + right.mixed,
            },
            Binary::Subtract => self.binary(Binary::Add, right.unary(Unary::Negate)),
            Binary::Multiply => self.multiply(right),
            Binary::Divide => self.multiply(right.power(-1.0)),
            Binary::Power if right.is_constant() => self.power(right.value),
            Binary::Power => self.unary(Unary::Ln).multiply(right).unary(Unary::Exp),
            Binary::Min if self.value <= right.value => self,
            Binary::Max if self.value >= right.value => self,
            Binary::Min | Binary::Max => right,
        };
        Self { value: self.value.binary(operation, right.value), ..derivatives }
    }

    fn call(self, table: &Lookup) -> Self {
        let [value, slope] = table.at(self.value);
        self.chain(value, slope, 0.0)
    }
}
