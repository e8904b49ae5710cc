//! Whether a formula is affine in some variables, by its structure.

use crate::Lookup;
use crate::program::{Binary, Unary, Value};

/// What a part of a formula depends on. A sum has the greater of its summands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dependence {
    /// Only on what a factor may depend on.
    Factor,
    /// On other variables, but not on the chosen ones.
    Other,
    Affine,
    Nonlinear,
}

impl Value for Dependence {
    fn number(_: f64) -> Self {
        Self::Factor
    }

    fn unary(self, operation: Unary) -> Self {
        match (self, operation) {
            (Self::Factor | Self::Other, _) | (_, Unary::Negate) => self,
            _ => Self::Nonlinear,
        }
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        match (self, operation, right) {
            (_, Binary::Add | Binary::Subtract, _)
            | (_, Binary::Multiply | Binary::Divide, Self::Factor)
            | (Self::Factor, Binary::Multiply, _)
            | (Self::Factor | Self::Other, _, Self::Factor | Self::Other) => self.max(right),
            _ => Self::Nonlinear,
        }
    }

    fn call(self, _: &Lookup) -> Self {
        self.unary(Unary::Abs)
    }
}
