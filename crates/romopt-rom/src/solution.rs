use std::sync::OnceLock;

use romopt_expr::Expr;
use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};

use crate::Error;
use crate::cost::Value;
use crate::solver::{Solver, Unknown};

/// The state of an [`AffineProblem`](crate::AffineProblem) at one point, and its cost there.
///
/// It keeps its factorization, so derivatives cost only further right-hand sides: one adjoint for
/// the gradient, and one sensitivity per parameter for Jacobian and Hessian. Each is solved once.
/// Methods fail if the solver does, or if a formula has no finite derivative at the point.
pub struct Solution {
    pub(crate) solver: Solver,
    unknowns: Mat<f64>,
    pub(crate) value: Value,
    objective: f64,
    adjoint: OnceLock<Mat<f64>>,
    sensitivities: OnceLock<Mat<f64>>,
}

/// A cost near one point, as `½ |residuals + jacobian · step|²` plus a quadratic for the rest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LeastSquares {
    /// The misfit of each measurement, divided by its sigma.
    pub residuals: Vec<f64>,
    /// Their derivatives: a row for each residual and a column for each parameter.
    pub jacobian: Mat<f64>,
    /// Whether the sigmas are true standard deviations, and not just 1.
    pub sigmas_known: bool,
    /// The gradient of the terms that are not measurements.
    pub other_gradient: Vec<f64>,
    /// Their Hessian, without the second derivatives of the state.
    pub other_hessian: Mat<f64>,
}

impl LeastSquares {
    /// A plain sum of squares, with unknown sigmas.
    pub fn new(residuals: Vec<f64>, jacobian: Mat<f64>) -> Self {
        let count = jacobian.ncols();
        let (other_gradient, other_hessian) = (vec![0.0; count], Mat::zeros(count, count));
        Self { residuals, jacobian, sigmas_known: false, other_gradient, other_hessian }
    }
}

impl Solution {
    pub(crate) fn new(solver: Solver) -> Result<Self, Error> {
        let problem = &solver.problem;
        let unknowns = solver.solve(Unknown::State, dense::column(&solver.load()?))?;
        let value = problem.terms().value(unknowns.col_as_slice(0))?;
        let objective =
            value.total + problem.coefficients().value(problem.penalty(), &solver.point)?;
        if !objective.is_finite() {
            let point = problem.parameters().describe(&solver.point);
            return Err(Error::Invalid(format!("the cost overflows at {point}; check the units")));
        }
        let (adjoint, sensitivities) = (OnceLock::new(), OnceLock::new());
        Ok(Self { solver, unknowns, value, objective, adjoint, sensitivities })
    }

    /// The parameter values.
    pub fn point(&self) -> &[f64] {
        &self.solver.point
    }

    /// The cost.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The smallest change of the cost that floating-point arithmetic can show.
    pub fn resolution(&self) -> f64 {
        f64::EPSILON * (self.value.magnitude + self.value.total.abs() + self.objective.abs())
    }

    /// About how many single solves cost as much as a factorization, if the solver tells.
    #[doc(hidden)]
    pub fn factoring_cost(&self) -> Option<f64> {
        Some(self.solver.factors().ok()?.of_sum.cost_in_solves()).filter(|&cost| cost > 0.0)
    }

    /// What each sensor reads.
    pub fn readings(&self) -> &[f64] {
        &self.value.readings
    }

    /// The solution of the linear system: the state without the system's offset.
    pub fn unknowns(&self) -> &[f64] {
        self.unknowns.col_as_slice(0)
    }

    /// The state.
    pub fn state(&self) -> Vec<f64> {
        let mut state = self.unknowns().to_vec();
        if let Some(offset) = self.solver.problem.system().offset() {
            dense::add_scaled(&mut state, 1.0, offset);
        }
        state
    }

    /// The solution `ψ` of `Aᵀ ψ = ∂J/∂u`.
    ///
    /// # Errors
    /// The solver fails.
    pub fn adjoint(&self) -> Result<&[f64], Error> {
        if let Some(adjoint) = self.adjoint.get() {
            return Ok(adjoint.col_as_slice(0));
        }
        let slope = self.solver.problem.terms().slope(&self.value, self.unknowns.nrows(), true)?;
        let adjoint = self.solver.solve(Unknown::Adjoint, dense::column(&slope))?;
        Ok(self.adjoint.get_or_init(|| adjoint).col_as_slice(0))
    }

    /// Calls `visit` with each varying coefficient and the vector that it multiplies in `f − A u`.
    fn visit_residual_terms(
        &self,
        mut visit: impl FnMut(&Expr, &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (system, coefficients) = (self.solver.problem.system(), self.coefficients());
        let varies = |(_, formula): &(usize, &Expr)| !formula.variables().is_empty();
        for (q, formula) in coefficients.load.iter().enumerate().filter(varies) {
            visit(formula, system.load(q))?;
        }
        let mut image = vec![0.0; system.size()];
        for (q, formula) in coefficients.operator.iter().enumerate().filter(varies) {
            image.fill(0.0);
            system.operator(q).apply(
                -1.0,
                self.unknowns.as_ref(),
                dense::column_mut(&mut image),
            )?;
            visit(formula, &image)?;
        }
        Ok(())
    }

    fn coefficients(&self) -> &crate::Coefficients {
        self.solver.problem.coefficients()
    }

    fn slopes(&self, formula: &Expr) -> Result<Vec<f64>, Error> {
        self.coefficients().gradient(formula, self.point())
    }

    /// A formula's Hessian. An infinite entry, as of `x^1.5` at zero, counts as zero.
    fn curvatures(&self, formula: &Expr) -> Mat<f64> {
        let (count, entries) = (self.point().len(), formula.hessian(self.point()));
        let finite = |entry: f64| if entry.is_finite() { entry } else { 0.0 };
        Mat::from_fn(count, count, |i, j| finite(entries[i * count + j]))
    }

    /// The gradient of the cost, `∂h/∂μ + ψᵀ (∂f/∂μ − ∂A/∂μ u)`.
    ///
    /// # Errors
    /// The solver fails, or a formula has no finite derivative here.
    pub fn gradient(&self) -> Result<Vec<f64>, Error> {
        let (adjoint, mut gradient) =
            (self.adjoint()?, self.slopes(self.solver.problem.penalty())?);
        self.visit_residual_terms(|formula, vector| {
            dense::add_scaled(&mut gradient, dense::dot(adjoint, vector), &self.slopes(formula)?);
            Ok(())
        })?;
        Ok(gradient)
    }

    /// The derivatives of the state with respect to the listed parameters, one in each column.
    ///
    /// # Errors
    /// There is no such parameter, or as for [`gradient`](Self::gradient).
    pub fn sensitivities(&self, parameters: &[usize]) -> Result<Mat<f64>, Error> {
        if let Some(index) = parameters.iter().find(|&&index| index >= self.point().len()) {
            return Err(Error::Invalid(format!("there is no parameter number {index}")));
        }
        let mut loads = Mat::zeros(self.unknowns.nrows(), parameters.len());
        self.visit_residual_terms(|formula, vector| {
            let slopes = self.slopes(formula)?;
            for (j, &i) in parameters.iter().enumerate().filter(|&(_, &i)| slopes[i] != 0.0) {
                dense::add_scaled(loads.col_as_slice_mut(j), slopes[i], vector);
            }
            Ok(())
        })?;
        self.solver.solve(Unknown::Sensitivities(parameters), loads.as_ref())
    }

    pub(crate) fn all_sensitivities(&self) -> Result<MatRef<'_, f64>, Error> {
        if let Some(all) = self.sensitivities.get() {
            return Ok(all.as_ref());
        }
        let all = self.sensitivities(&(0..self.point().len()).collect::<Vec<_>>())?;
        Ok(self.sensitivities.get_or_init(|| all).as_ref())
    }

    /// The Gauss-Newton model of the cost. It needs every sensitivity, and no adjoint.
    ///
    /// # Errors
    /// As for [`gradient`](Self::gradient).
    pub fn least_squares(&self) -> Result<LeastSquares, Error> {
        let (problem, sensitivities) = (&self.solver.problem, self.all_sensitivities()?);
        let terms = problem.terms();
        let mut residuals = Vec::new();
        let mut jacobian = Mat::zeros(0, self.point().len());
        for (misfit, gaps) in terms.sensors().zip(&self.value.residuals) {
            let rows = misfit.scaled(sensitivities)?;
            for i in (0..gaps.len()).filter(|&i| misfit.scales[i] > 0.0) {
                jacobian.push_row(rows.row(i));
                residuals.push(gaps[i]);
            }
        }
        let slope = terms.slope(&self.value, problem.size(), false)?;
        let mut other_gradient = dense::times(sensitivities.transpose(), &slope);
        dense::add_scaled(&mut other_gradient, 1.0, &self.slopes(problem.penalty())?);
        let other_hessian =
            terms.curvature(sensitivities, false)? + self.curvatures(problem.penalty());
        let sigmas_known = terms.sigmas_known;
        Ok(LeastSquares { residuals, jacobian, sigmas_known, other_gradient, other_hessian })
    }

    /// The exact Hessian of the cost. It needs the adjoint and every sensitivity.
    ///
    /// # Errors
    /// As for [`gradient`](Self::gradient).
    pub fn hessian(&self) -> Result<Mat<f64>, Error> {
        let (problem, sensitivities) = (&self.solver.problem, self.all_sensitivities()?);
        let adjoint = self.adjoint()?;
        let mut hessian = problem.terms().curvature(sensitivities, true)?;
        hessian += self.curvatures(problem.penalty());
        self.visit_residual_terms(|formula, vector| {
            hessian += self.curvatures(formula) * dense::dot(adjoint, vector);
            Ok(())
        })?;
        for (q, formula) in self.coefficients().operator.iter().enumerate() {
            if !formula.variables().is_empty() {
                let row =
                    problem.system().operator(q).project(dense::column(adjoint), sensitivities)?;
                let mixed = dense::product(dense::column(&self.slopes(formula)?), row.as_ref());
                hessian -= &mixed + mixed.transpose();
            }
        }
        Ok(hessian)
    }
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Solution");
        fields.field("point", &self.point()).field("objective", &self.objective).finish()
    }
}
