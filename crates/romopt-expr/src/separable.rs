//! Whether a formula is a product of two factors that share no variable.

use crate::Lookup;
use crate::program::{Binary, Unary, Value};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Factors {
    Constant,
    First,
    Second,
    Product,
    Mixed,
}

impl Factors {
    /// Those of any function of both values.
    fn entangled(self, other: Self) -> Self {
        match (self, other) {
            (Self::Product, _) | (_, Self::Product) => Self::Mixed,
            (own, Self::Constant) | (Self::Constant, own) => own,
            _ if self == other => self,
            _ => Self::Mixed,
        }
    }
}

impl Value for Factors {
    fn number(_: f64) -> Self {
        Self::Constant
    }

    fn unary(self, operation: Unary) -> Self {
        if operation == Unary::Negate { self } else { self.entangled(Self::Constant) }
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        let is_product = matches!(operation, Binary::Multiply | Binary::Divide);
        match self.entangled(right) {
            Self::Mixed if is_product && self != Self::Mixed && right != Self::Mixed => {
                Self::Product
            }
            factors => factors,
        }
    }

    fn call(self, _: &Lookup) -> Self {
        self.entangled(Self::Constant)
    }
}
