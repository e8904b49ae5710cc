//! Derivatives in one variable at several points at once, which spreads the cost of interpreting.

use std::array::from_fn;

use crate::Lookup;
use crate::jet::Jet;
use crate::program::{Binary, Unary, Value};

pub(crate) const LANES: usize = 16;

/// Values, slopes and curvatures.
#[derive(Clone, Copy)]
pub(crate) struct Lanes(pub(crate) [[f64; LANES]; 3]);

impl Lanes {
    fn jet(&self, lane: usize) -> Jet {
        Jet::along_one(self.0.each_ref().map(|order| order[lane]))
    }

    fn of_jets(jet: impl Fn(usize) -> Jet) -> Self {
        let jets: [Jet; LANES] = from_fn(jet);
        Self([jets.map(|jet| jet.value), jets.map(|jet| jet.first), jets.map(|jet| jet.mixed)])
    }
}

impl Value for Lanes {
    fn number(value: f64) -> Self {
        Self([[value; LANES], [0.0; LANES], [0.0; LANES]])
    }

    fn unary(self, operation: Unary) -> Self {
        Self::of_jets(|lane| self.jet(lane).unary(operation))
    }

    #[inline(always)]
    fn binary(self, operation: Binary, right: Self) -> Self {
        let (Self([a, da, dda]), Self([b, db, ddb])) = (&self, &right);
        Self(match operation {
            Binary::Add => from_fn(|order| from_fn(|i| self.0[order][i] + right.0[order][i])),
            Binary::Subtract => from_fn(|order| from_fn(|i| self.0[order][i] - right.0[order][i])),
            Binary::Multiply => [
                from_fn(|i| a[i] * b[i]),
                from_fn(|i| da[i] * b[i] + a[i] * db[i]),
                from_fn(|i| dda[i] * b[i] + 2.0 * da[i] * db[i] + a[i] * ddb[i]),
            ],
            Binary::Divide => {
                let value: [f64; LANES] = from_fn(|i| a[i] / b[i]);
                let slope: [f64; LANES] = from_fn(|i| (da[i] - value[i] * db[i]) / b[i]);
                [
                    value,
                    slope,
                    from_fn(|i| (dda[i] - 2.0 * slope[i] * db[i] - value[i] * ddb[i]) / b[i]),
                ]
            }
            Binary::Power if right.0 == Self::number(2.0).0 => [
                from_fn(|i| a[i] * a[i]),
                from_fn(|i| 2.0 * a[i] * da[i]),
                from_fn(|i| 2.0 * (da[i] * da[i] + a[i] * dda[i])),
            ],
            _ => return Self::of_jets(|lane| self.jet(lane).binary(operation, right.jet(lane))),
        })
    }

    fn call(self, table: &Lookup) -> Self {
        let Self([argument, slope, curvature]) = &self;
        let found = argument.map(|argument| table.at(argument));
        Self([
            from_fn(|i| found[i][0]),
            from_fn(|i| found[i][1] * slope[i]),
            from_fn(|i| found[i][1] * curvature[i]),
        ])
    }
}
