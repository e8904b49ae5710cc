//! The seam between a model and the integrators.

use romopt_linalg::faer::Mat;
use romopt_linalg::{Factorization, LinearOperator, SparseMatrix, dense};

use crate::{Error, Summand};

/// The system `M x' = A x + B u + f(t) + N(x', x, u, t)`, with the output `y = C x`.
///
/// `M` may be singular: a zero row is a constraint, and needs an implicit or semi-implicit scheme.
/// Where the control's rate enters, as on a moving wall, give the system a state that a constraint
/// ties to the control. A mass that depends on the state goes into `N`, through `x'`.
pub trait Dynamics: Send + Sync {
    /// `M`, which is square.
    fn mass(&self) -> &dyn LinearOperator;

    /// `A`.
    fn linear(&self) -> &dyn LinearOperator;

    /// `B`, with a column for each control.
    fn input(&self) -> &dyn LinearOperator;

    /// Factors `M − weight · A`. With a point, it factors `M − ∂N/∂x' − weight · (A + ∂N/∂x)`.
    ///
    /// The default fails. That is enough for a reduced model of a system without constraints.
    ///
    /// # Errors
    /// The matrix is singular, or the system cannot factor it.
    fn factor(&self, _weight: f64, _at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        Err(Error::invalid("this needs solves with the system; implement `Dynamics::factor`"))
    }

    /// Adds `factor · f(time)` to `target`. By default, `f` is zero.
    ///
    /// # Errors
    /// The implementation's own, which it wraps in [`Error::External`].
    fn add_source(&self, _time: f64, _factor: f64, _target: &mut [f64]) -> Result<(), Error> {
        Ok(())
    }

    /// `N`, if there is one.
    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        None
    }

    /// `S(x)`, if the left side is `(M x + S(x))'`, as for an enthalpy. Implicit schemes conserve that
    /// sum. Such a system also has an `N`, if only an empty one, and factors `∂S/∂x` with its mass.
    #[doc(hidden)]
    fn storage(&self) -> Option<&dyn Nonlinear> {
        None
    }

    /// The matrix that [`factor`](Self::factor) factors at this point, if it is at hand.
    #[doc(hidden)]
    fn step_matrix(&self, _weight: f64, _at: At) -> Result<Option<SparseMatrix>, Error> {
        Ok(None)
    }

    /// Pulls back a trial of Newton's method that leaps too far from `state`, and tells if it has.
    #[doc(hidden)]
    fn restrain(&self, _state: &[f64], _trial: &mut [f64]) -> bool {
        false
    }

    /// Where in the state each quantity after the first begins, if they have units of their own.
    /// A reduced model then has modes for each.
    #[doc(hidden)]
    fn field_starts(&self) -> Vec<usize> {
        Vec::new()
    }

    /// `C`, if the output is not the whole state.
    fn output(&self) -> Option<&dyn LinearOperator> {
        None
    }
}

/// A vector for each argument of a [`Nonlinear`] term: a change of it, or a sum to add to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arguments<V> {
    /// For `x`.
    pub state: V,
    /// For `u`. It is empty unless the term [uses the control](Nonlinear::uses_control).
    pub control: V,
    /// For `x'`. It is empty unless the term [uses the rate](Nonlinear::uses_rate).
    pub rate: V,
}

impl<V> Arguments<V> {
    /// Takes them in the order of the fields.
    pub fn new(state: V, control: V, rate: V) -> Self {
        Self { state, control, rate }
    }
}

impl Arguments<&mut [f64]> {
    pub(crate) fn reborrow(&mut self) -> Arguments<&mut [f64]> {
        Arguments::new(self.state, self.control, self.rate)
    }
}

/// Where a [`Nonlinear`] term is evaluated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct At<'a> {
    /// `t`.
    pub time: f64,
    /// `x`.
    pub state: &'a [f64],
    /// `u`.
    pub control: &'a [f64],
    /// `x'`. It is empty unless the term [uses the rate](Nonlinear::uses_rate).
    pub rate: &'a [f64],
}

impl<'a> At<'a> {
    /// A point without a rate.
    pub fn new(time: f64, state: &'a [f64], control: &'a [f64]) -> Self {
        Self { time, state, control, rate: &[] }
    }
}

/// The term `N` of a [`Dynamics`]. Each method adds to what it is given.
pub trait Nonlinear: Send + Sync {
    /// Adds `N`.
    ///
    /// # Errors
    /// A length is wrong, or the term is not defined there.
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error>;

    /// Adds the derivative of `N` along a change of its arguments.
    ///
    /// # Errors
    /// As for [`add_value`](Self::add_value), or [`Error::NoDerivatives`].
    fn add_tangent(
        &self,
        _at: At,
        _change: Arguments<&[f64]>,
        _target: &mut [f64],
    ) -> Result<(), Error> {
        Err(Error::NoDerivatives)
    }

    /// Adds the gradient of `weightsᵀ N`.
    ///
    /// # Errors
    /// As for [`add_tangent`](Self::add_tangent).
    fn add_adjoint(
        &self,
        _at: At,
        _weights: &[f64],
        _sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        Err(Error::NoDerivatives)
    }

    /// Adds the Hessian of `weightsᵀ N` times a change. The default adds nothing, which turns
    /// Newton's method into that of Gauss and Newton.
    ///
    /// # Errors
    /// As for [`add_value`](Self::add_value).
    fn add_curvature(
        &self,
        _at: At,
        _weights: &[f64],
        _change: Arguments<&[f64]>,
        _sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Whether it depends on `u`. The default is no.
    fn uses_control(&self) -> bool {
        false
    }

    /// Whether it depends on `x'`, which only implicit schemes allow. The default is no.
    fn uses_rate(&self) -> bool {
        false
    }

    /// The terms whose sum it is, if all are of a known form. A reduced model then needs no
    /// derivatives of it, and never evaluates it at full size.
    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        None
    }

    /// Itself, if it is small and of the form `H(x, x)`.
    #[doc(hidden)]
    fn as_dense(&self) -> Option<&dyn DenseQuadratic> {
        None
    }
}

/// A small term `H(x, x)`. A step keeps its two matrices, with which each later Hessian product
/// takes the square of the size in place of its cube.
pub trait DenseQuadratic {
    /// Its derivative at a state.
    fn slopes(&self, state: &[f64]) -> Mat<f64>;

    /// The Hessian of `weightsᵀ H(x, x)`.
    fn curvatures(&self, weights: &[f64]) -> Mat<f64>;
}

/// `target += factor · operator · x`.
pub(crate) fn add_image(
    operator: &dyn LinearOperator,
    factor: f64,
    x: &[f64],
    target: &mut [f64],
) -> Result<(), Error> {
    Ok(operator.apply(factor, dense::column(x), dense::column_mut(target))?)
}

/// `target += operatorᵀ · x`.
pub(crate) fn add_adjoint_image(
    operator: &dyn LinearOperator,
    x: &[f64],
    target: &mut [f64],
) -> Result<(), Error> {
    Ok(operator.apply_adjoint(1.0, dense::column(x), dense::column_mut(target))?)
}

/// `target += factor · (M x + S(x))`.
pub(crate) fn add_stored(
    dynamics: &dyn Dynamics,
    factor: f64,
    x: &[f64],
    target: &mut [f64],
) -> Result<(), Error> {
    add_image(dynamics.mass(), factor, x, target)?;
    add_term(dynamics.storage(), factor, At::new(0.0, x, &[]), target)
}

/// `target += factor · (A x + B u + f + N)`.
pub(crate) fn add_right_side(
    dynamics: &dyn Dynamics,
    at: At,
    factor: f64,
    target: &mut [f64],
) -> Result<(), Error> {
    add_linear_side(dynamics, at, factor, target)?;
    add_term(dynamics.nonlinear(), factor, at, target)
}

/// The same without `N`.
pub(crate) fn add_linear_side(
    dynamics: &dyn Dynamics,
    at: At,
    factor: f64,
    target: &mut [f64],
) -> Result<(), Error> {
    add_image(dynamics.linear(), factor, at.state, target)?;
    add_image(dynamics.input(), factor, at.control, target)?;
    dynamics.add_source(at.time, factor, target)
}

pub(crate) fn add_term(
    term: Option<&dyn Nonlinear>,
    factor: f64,
    at: At,
    target: &mut [f64],
) -> Result<(), Error> {
    if let Some(term) = term {
        let mut value = vec![0.0; target.len()];
        term.add_value(at, &mut value)?;
        dense::add_scaled(target, factor, &value);
    }
    Ok(())
}
