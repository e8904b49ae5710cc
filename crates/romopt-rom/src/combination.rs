use romopt_linalg::faer::{MatMut, MatRef};
use romopt_linalg::{Error, LinearOperator, dense};

use crate::AffineSystem;

/// The operator `Σ weights[q] Aq`, applied term by term.
pub(crate) struct Combination<'a> {
    pub(crate) system: &'a dyn AffineSystem,
    pub(crate) weights: &'a [f64],
}

impl Combination<'_> {
    fn terms(&self) -> impl Iterator<Item = (usize, f64)> {
        self.weights.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0)
    }

    /// Adds `factor · ½(A + Aᵀ) x` to `y`.
    pub(crate) fn apply_symmetric_part(
        &self,
        factor: f64,
        x: MatRef<f64>,
        mut y: MatMut<f64>,
    ) -> Result<(), Error> {
        for (q, weight) in self.terms() {
            let operator = self.system.operator(q);
            if self.system.is_symmetric(q) {
                operator.apply_adjoint(factor * weight, x, y.as_mut())?;
            } else {
                operator.apply(0.5 * factor * weight, x, y.as_mut())?;
                operator.apply_adjoint(0.5 * factor * weight, x, y.as_mut())?;
            }
        }
        Ok(())
    }
}

impl LinearOperator for Combination<'_> {
    fn nrows(&self) -> usize {
        self.system.size()
    }

    fn ncols(&self) -> usize {
        self.system.size()
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, mut y: MatMut<f64>) -> Result<(), Error> {
        self.terms().try_for_each(|(q, weight)| {
            // For a matrix stored by columns, the transposed product is the faster one.
            match self.system.is_symmetric(q) {
                true => self.system.operator(q).apply_adjoint(factor * weight, x, y.as_mut()),
                false => self.system.operator(q).apply(factor * weight, x, y.as_mut()),
            }
        })
    }

    fn apply_adjoint(&self, factor: f64, x: MatRef<f64>, mut y: MatMut<f64>) -> Result<(), Error> {
        self.terms().try_for_each(|(q, weight)| {
            self.system.operator(q).apply_adjoint(factor * weight, x, y.as_mut())
        })
    }
}

/// The vector `Σ weights[q] fq`.
pub(crate) fn combined_load(system: &dyn AffineSystem, weights: &[f64]) -> Vec<f64> {
    let mut load = vec![0.0; system.size()];
    for (q, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        dense::add_scaled(&mut load, weight, system.load(q));
    }
    load
}
