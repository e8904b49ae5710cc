use std::ops::RangeInclusive;

use romopt_linalg::dense;
use romopt_rom::LeastSquares;

use crate::Error;

/// A cost to minimize over a box. Optimizers never evaluate it outside that box.
pub trait Objective {
    /// The first guess. Its length is the number of variables.
    fn start(&self) -> Vec<f64>;

    /// Solves the model at a point. Each call counts as one full solve.
    ///
    /// # Errors
    /// The model cannot be solved there. At a trial point, optimizers then shorten the step,
    /// unless the error [is fatal](Error::is_fatal).
    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error>;

    /// The same for a caller who will most likely ask for [`least_squares`](Evaluation::least_squares).
    /// A simulation that stores no states takes its sensitivities along at once.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    fn evaluate_with_jacobian(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        self.evaluate(point)
    }

    /// The range of one variable. The default is unbounded.
    fn bounds(&self, _index: usize) -> RangeInclusive<f64> {
        f64::NEG_INFINITY..=f64::INFINITY
    }

    /// The name of one variable, for reports.
    fn name(&self, index: usize) -> String {
        format!("x{}", index + 1)
    }

    /// The inner product, if the variables are the coefficients of a function. [`Sqp`](crate::Sqp)
    /// and [`Lbfgs`](crate::Lbfgs) then take about the same steps on any mesh, and their tolerance
    /// is on the cost. By default, each variable is a parameter with a scale of its own.
    fn metric(&self) -> Option<&dyn Metric> {
        None
    }

    /// Itself, if it is a control problem, whose limits a method may then take into account.
    #[doc(hidden)]
    fn as_control(&self) -> Option<&romopt_dynamics::ControlProblem> {
        None
    }
}

/// The inner product `xᵀ W y` of an [`Objective`]'s variables.
pub trait Metric {
    /// `W step`.
    ///
    /// # Errors
    /// The implementation's own, which it wraps in [`Error::External`].
    fn weigh(&self, step: &[f64]) -> Result<Vec<f64>, Error>;

    /// `W⁻¹ gradient`: the Riesz map.
    ///
    /// # Errors
    /// The implementation's own, which it wraps in [`Error::External`].
    fn unweigh(&self, gradient: &[f64]) -> Result<Vec<f64>, Error>;

    /// The `α` of a term `½ α xᵀ W x` in the cost. It lets a run end on its gradient alone. The
    /// default is 0.
    fn least_curvature(&self) -> f64 {
        0.0
    }

    /// The number of signals whose coefficients take turns. Each may have a unit of its own.
    #[doc(hidden)]
    fn signals(&self) -> usize {
        1
    }
}

/// An [`Objective`] at one point. Derivatives are asked for only where they are needed.
pub trait Evaluation {
    /// The cost.
    fn value(&self) -> f64;

    /// Its gradient. Each call counts as one adjoint solve.
    ///
    /// # Errors
    /// The adjoint cannot be solved.
    fn gradient(&mut self) -> Result<Vec<f64>, Error>;

    /// The true gradient, if [`gradient`](Self::gradient) is inexact and this one is known. It only
    /// serves to report the error.
    ///
    /// # Errors
    /// As for [`gradient`](Self::gradient).
    #[doc(hidden)]
    fn exact_gradient(&mut self) -> Result<Option<Vec<f64>>, Error> {
        Ok(None)
    }

    /// Residuals and their Jacobian, if the cost has that form. Each call counts as one tangent
    /// solve for each variable.
    ///
    /// # Errors
    /// A tangent cannot be solved.
    fn least_squares(&mut self) -> Result<Option<LeastSquares>, Error> {
        Ok(None)
    }

    /// The Hessian times a direction, if it is known.
    ///
    /// # Errors
    /// A tangent or an adjoint cannot be solved.
    fn hessian_product(&mut self, _direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        Ok(None)
    }

    /// The smallest change of the cost that is not round-off.
    fn resolution(&self) -> f64 {
        f64::EPSILON * self.value().abs()
    }

    /// The model's state, to be passed on in the report. The default is empty.
    fn state(&self) -> Vec<f64> {
        Vec::new()
    }

    /// The model's predictions of the measurements, for the report. The default is empty.
    fn readings(&self) -> Vec<f64> {
        Vec::new()
    }
}

/// The start, once it is known to lie in the box.
pub(crate) fn checked_start(objective: &(impl Objective + ?Sized)) -> Result<Vec<f64>, Error> {
    crate::scaling::Scaling::of(objective, &[]).map(|_| objective.start())
}

/// Evaluates, and refuses a cost that is not finite.
pub(crate) fn evaluate<'a>(
    objective: &'a (impl Objective + ?Sized),
    point: &[f64],
) -> Result<Box<dyn Evaluation + 'a>, Error> {
    finite(objective.evaluate(point)?)
}

pub(crate) fn evaluate_with_jacobian<'a>(
    objective: &'a (impl Objective + ?Sized),
    point: &[f64],
) -> Result<Box<dyn Evaluation + 'a>, Error> {
    finite(objective.evaluate_with_jacobian(point)?)
}

fn finite<'a>(evaluation: Box<dyn Evaluation + 'a>) -> Result<Box<dyn Evaluation + 'a>, Error> {
    check_vector("the cost", &[evaluation.value()], 1).map(|()| evaluation)
}

pub(crate) fn checked_gradient(at: &mut dyn Evaluation, count: usize) -> Result<Vec<f64>, Error> {
    let gradient = at.gradient()?;
    check_vector("the gradient", &gradient, count).map(|()| gradient)
}

pub(crate) fn checked_least_squares(
    at: &mut dyn Evaluation,
    count: usize,
) -> Result<Option<LeastSquares>, Error> {
    let Some(fit) = at.least_squares()? else { return Ok(None) };
    check_vector("the residuals", &fit.residuals, fit.jacobian.nrows())?;
    check_vector("the gradient", &fit.other_gradient, count)?;
    if fit.jacobian.ncols() != count || fit.other_hessian.shape() != (count, count) {
        return Err(Error::Invalid(format!("the Jacobian and Hessian must have {count} columns")));
    }
    dense::check_finite(fit.jacobian.as_ref())?;
    dense::check_finite(fit.other_hessian.as_ref())?;
    Ok(Some(fit))
}

pub(crate) fn check_vector(what: &str, values: &[f64], length: usize) -> Result<(), Error> {
    if values.len() != length {
        return Err(Error::Invalid(format!("{what} has {} entries, not {length}", values.len())));
    }
    match values.iter().all(|value| value.is_finite()) {
        true => Ok(()),
        false => Err(Error::Invalid(format!("{what} is not finite; choose another start"))),
    }
}
