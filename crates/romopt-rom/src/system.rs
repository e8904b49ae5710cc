use romopt_expr::{Expr, Formula};
use romopt_linalg::{Factorization, LinearOperator, SparseMatrix};

use crate::{Error, Parameters};

/// A linear system whose terms are fixed and whose coefficients depend on parameters:
/// `Σ θq(μ) Aq u = Σ φq(μ) fq`.
///
/// [`SparseSystem`](crate::SparseSystem) implements it for matrices. Implement it yourself to use
/// your own operators and solver. Error bounds need either symmetric terms that you declare
/// semidefinite, with positive coefficients, or
/// [`factor_symmetric_part`](Self::factor_symmetric_part).
pub trait AffineSystem: Send + Sync {
    /// The parameters, and a coefficient for each term.
    fn coefficients(&self) -> &Coefficients;

    /// The number of unknowns.
    fn size(&self) -> usize;

    /// The operator `Aq`, for `term` below the number of [`Coefficients::operators`]. Like any
    /// index, one beyond them may panic.
    fn operator(&self, term: usize) -> &dyn LinearOperator;

    /// The vector `fq`, for `term` below the number of [`Coefficients::loads`].
    fn load(&self, term: usize) -> &[f64];

    /// Makes `Σ weights[q] Aq` ready to be solved with.
    ///
    /// # Errors
    /// The sum is singular, or the solver fails.
    fn factor(&self, weights: &[f64]) -> Result<Box<dyn Factorization>, romopt_linalg::Error>;

    /// Whether `Aq` is known to equal its transpose.
    fn is_symmetric(&self, _term: usize) -> bool {
        false
    }

    /// What is known of the sign of `vᵀ Aq v`. Error bounds rest on the answer.
    fn definiteness(&self, _term: usize) -> Definiteness {
        Definiteness::Unknown
    }

    /// Factors the symmetric part of `Σ weights[q] Aq`, or returns `None` if this system cannot.
    /// It must fail unless that part is positive definite, as Cholesky's method does: success is
    /// taken as proof.
    fn factor_symmetric_part(
        &self,
        _weights: &[f64],
    ) -> Option<Result<Box<dyn Factorization>, romopt_linalg::Error>> {
        None
    }

    /// As that, but for the symmetric part less a matrix, and only to see whether it succeeds.
    #[doc(hidden)]
    fn check_excess(
        &self,
        _weights: &[f64],
        _less: &SparseMatrix,
    ) -> Option<Result<(), romopt_linalg::Error>> {
        None
    }

    /// A vector that is added to the unknowns to give the state, such as a reference temperature.
    /// Relative errors are measured without it.
    fn offset(&self) -> Option<&[f64]> {
        None
    }
}

/// The sign of `vᵀ A v` over all vectors `v`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Definiteness {
    /// Never negative, as for diffusion, mass and heat transfer.
    Semidefinite,
    /// Always zero, as for convection in a closed flow.
    Skew,
    /// Of either sign, or not known.
    Unknown,
}

/// The part of an [`AffineSystem`] that depends on the parameters.
#[derive(Clone, Debug)]
pub struct Coefficients {
    pub(crate) parameters: Parameters,
    pub(crate) operator: Vec<Expr>,
    pub(crate) load: Vec<Expr>,
}

impl Coefficients {
    /// Parses a number or formula for each operator term and each load term.
    ///
    /// # Errors
    /// A formula is malformed, or uses an unknown name.
    pub fn new(
        parameters: Parameters,
        operator: impl IntoIterator<Item = impl Into<Formula>>,
        load: impl IntoIterator<Item = impl Into<Formula>>,
    ) -> Result<Self, Error> {
        let operator = operator.into_iter().map(|term| parameters.parse(term));
        let operator = operator.collect::<Result<_, _>>()?;
        let load = load.into_iter().map(|term| parameters.parse(term)).collect::<Result<_, _>>()?;
        Ok(Self { parameters, operator, load })
    }

    /// The parameters.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The coefficient of each operator term.
    pub fn operators(&self) -> &[Expr] {
        &self.operator
    }

    /// The coefficient of each load term.
    pub fn loads(&self) -> &[Expr] {
        &self.load
    }

    pub(crate) fn operator_weights(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        self.operator.iter().map(|formula| self.value(formula, point)).collect()
    }

    pub(crate) fn load_weights(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        self.load.iter().map(|formula| self.value(formula, point)).collect()
    }

    pub(crate) fn value(&self, formula: &Expr, point: &[f64]) -> Result<f64, Error> {
        let value = formula.value(point);
        self.check(&[value], "value", formula, point).map(|()| value)
    }

    pub(crate) fn gradient(&self, formula: &Expr, point: &[f64]) -> Result<Vec<f64>, Error> {
        let gradient = formula.gradient(point);
        self.check(&gradient, "derivative", formula, point).map(|()| gradient)
    }

    fn check(&self, values: &[f64], what: &str, formula: &Expr, at: &[f64]) -> Result<(), Error> {
        if values.iter().all(|value| value.is_finite()) {
            return Ok(());
        }
        let point = self.parameters.describe(at);
        Err(Error::Invalid(format!(
            "`{formula}` has no finite {what} at {point}; change it, or narrow the bounds"
        )))
    }
}
