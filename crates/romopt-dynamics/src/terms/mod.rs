//! Nonlinear terms of a known form, which a reduced model can precompute.

mod chain;
mod pointwise;
mod products;
mod quadratic;
mod rows;

use std::sync::Arc;

pub use chain::{Bilinear, Chain, Factors};
pub use pointwise::{Law, Pointwise};
pub use products::Products;
pub(crate) use quadratic::Quadratic;

use crate::{Arguments, At, DenseQuadratic, Error, Nonlinear};

/// A summand of a [`Nonlinear`] term.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Summand<'a> {
    /// One of the form `H(x, x)`. Only its values are asked for.
    Quadratic(&'a dyn Nonlinear),
    /// One that applies a function to single entries of the state.
    Pointwise(&'a Pointwise),
    /// One of cubic and bilinear entries.
    #[doc(hidden)]
    Products(&'a Products),
}

romopt_linalg::brief_debug!(Summand<'_>);

/// Whether a term is known to be of the form `H(x, x)`.
pub fn is_quadratic(term: &dyn Nonlinear) -> bool {
    let is_one = |summand: &Summand| matches!(summand, Summand::Quadratic(_));
    term.summands().is_some_and(|summands| summands.iter().all(is_one))
}

/// The sum of some terms.
pub struct Sum(pub Vec<Arc<dyn Nonlinear>>);

romopt_linalg::brief_debug!(Sum);

impl Nonlinear for Sum {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        self.0.iter().try_for_each(|term| term.add_value(at, target))
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), Error> {
        self.0.iter().try_for_each(|term| term.add_tangent(at, change, target))
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        mut sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        self.0.iter().try_for_each(|term| term.add_adjoint(at, weights, sums.reborrow()))
    }

    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        mut sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        self.0.iter().try_for_each(|term| term.add_curvature(at, weights, change, sums.reborrow()))
    }

    fn uses_control(&self) -> bool {
        self.0.iter().any(|term| term.uses_control())
    }

    fn uses_rate(&self) -> bool {
        self.0.iter().any(|term| term.uses_rate())
    }

    fn as_dense(&self) -> Option<&dyn DenseQuadratic> {
        if let [only] = &self.0[..] { only.as_dense() } else { None }
    }

    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        let all: Option<Vec<_>> = self.0.iter().map(|term| term.summands()).collect();
        all.map(|lists| lists.concat())
    }
}
