//! A system about one of its steady states.

use std::sync::Arc;

use romopt_linalg::faer::{MatMut, MatRef};
use romopt_linalg::{Error as LinalgError, Factorization, LinearOperator, check_size, dense};

use crate::error::check_vector;
use crate::{Arguments, At, Dynamics, Error, Nonlinear};

/// The system that `x − steady` obeys. Its linear term is the Jacobian there, and it has no source.
pub struct Perturbation {
    full: Arc<dyn Dynamics>,
    steady: Vec<f64>,
    /// `N` at the steady state.
    level: Vec<f64>,
}

romopt_linalg::brief_debug!(Perturbation);

impl Perturbation {
    /// That the state is steady without control is the caller's promise.
    ///
    /// # Errors
    /// The state does not fit, or the nonlinear term uses the control or the rate, or has no
    /// derivatives.
    pub fn new(full: Arc<dyn Dynamics>, steady: Vec<f64>) -> Result<Self, Error> {
        check_vector("the steady state", &steady, full.mass().nrows())?;
        let (mut level, at) = (vec![0.0; steady.len()], At::new(0.0, &steady, &[]));
        if let Some(term) = full.nonlinear() {
            if term.uses_control() || term.uses_rate() || full.storage().is_some() {
                return Err(Error::invalid("the nonlinear term must depend on the state alone"));
            }
            let mut unused = level.clone();
            term.add_tangent(at, Arguments::new(&steady, &[], &[]), &mut unused)?;
            term.add_adjoint(at, &steady, Arguments::new(&mut unused, &mut [], &mut []))?;
            term.add_value(at, &mut level)?;
        }
        Ok(Self { full, steady, level })
    }

    fn whole(&self, change: &[f64]) -> Result<Vec<f64>, Error> {
        check_size("the length of a state", self.steady.len(), change.len())?;
        Ok(self.steady.iter().zip(change).map(|(steady, change)| steady + change).collect())
    }

    /// Adds `factor` times the Jacobian of `N` at a state, or its transpose, times a vector.
    fn add_slope(
        &self,
        (state, is_adjoint): (&[f64], bool),
        factor: f64,
        vector: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error> {
        let Some(term) = self.full.nonlinear() else { return Ok(()) };
        let scaled: Vec<f64> = vector.iter().map(|entry| factor * entry).collect();
        let at = At::new(0.0, state, &[]);
        match is_adjoint {
            true => term.add_adjoint(at, &scaled, Arguments::new(sum, &mut [], &mut [])),
            false => term.add_tangent(at, Arguments::new(&scaled, &[], &[]), sum),
        }
    }

    fn add_slopes(
        &self,
        is_adjoint: bool,
        factor: f64,
        x: MatRef<f64>,
        mut y: MatMut<f64>,
    ) -> Result<(), LinalgError> {
        for (j, column) in x.col_iter().enumerate() {
            let (vector, mut sum): (Vec<f64>, _) =
                (column.iter().copied().collect(), vec![0.0; x.nrows()]);
            self.add_slope((&self.steady, is_adjoint), factor, &vector, &mut sum).map_err(
                |fault| match fault {
                    Error::Aborted(cause) => LinalgError::Aborted(cause),
                    Error::Linalg(cause) => cause,
                    Error::External(cause) => LinalgError::External(cause),
                    other => LinalgError::External(other.into()),
                },
            )?;
            y.as_mut().col_mut(j).iter_mut().zip(sum).for_each(|(y, sum)| *y += sum);
        }
        Ok(())
    }
}

impl LinearOperator for Perturbation {
    fn nrows(&self) -> usize {
        self.steady.len()
    }

    fn ncols(&self) -> usize {
        self.steady.len()
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, mut y: MatMut<f64>) -> Result<(), LinalgError> {
        self.full.linear().apply(factor, x, y.as_mut())?;
        self.add_slopes(false, factor, x, y)
    }

    fn apply_adjoint(
        &self,
        factor: f64,
        x: MatRef<f64>,
        mut y: MatMut<f64>,
    ) -> Result<(), LinalgError> {
        self.full.linear().apply_adjoint(factor, x, y.as_mut())?;
        self.add_slopes(true, factor, x, y)
    }
}

impl Dynamics for Perturbation {
    fn mass(&self) -> &dyn LinearOperator {
        self.full.mass()
    }

    fn linear(&self) -> &dyn LinearOperator {
        self
    }

    fn input(&self) -> &dyn LinearOperator {
        self.full.input()
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        let state = at.map_or_else(|| Ok(self.steady.clone()), |at| self.whole(at.state))?;
        self.full.factor(weight, Some(At::new(0.0, &state, &[])))
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        // A quadratic term is its own remainder.
        self.full.nonlinear().map(|term| if crate::is_quadratic(term) { term } else { self })
    }

    fn output(&self) -> Option<&dyn LinearOperator> {
        self.full.output()
    }
}

/// What is left of `N` beyond first order.
impl Nonlinear for Perturbation {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        let whole = self.whole(at.state)?;
        let term = self.full.nonlinear();
        term.map_or(Ok(()), |term| term.add_value(At::new(0.0, &whole, &[]), target))?;
        dense::add_scaled(target, -1.0, &self.level);
        self.add_slope((&self.steady, false), -1.0, at.state, target)
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), Error> {
        self.add_slope((&self.whole(at.state)?, false), 1.0, change.state, target)?;
        self.add_slope((&self.steady, false), -1.0, change.state, target)
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        self.add_slope((&self.whole(at.state)?, true), 1.0, weights, sums.state)?;
        self.add_slope((&self.steady, true), -1.0, weights, sums.state)
    }

    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        let Some(term) = self.full.nonlinear() else { return Ok(()) };
        let (change, sums) =
            (Arguments::new(change.state, &[], &[]), Arguments::new(sums.state, &mut [], &mut []));
        term.add_curvature(At::new(0.0, &self.whole(at.state)?, &[]), weights, change, sums)
    }
}
