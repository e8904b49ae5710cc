use romopt_linalg::faer::Mat;
use romopt_linalg::{InnerProduct, LinearOperator, dense};

use crate::basis::Residuals;
use crate::combination::{Combination, combined_load};
use crate::stability::Stability;
use crate::{Error, ReducedBasis, Solution};

/// The bounds (27), (32), (34) and (36) of Qian, Grepl, Veroy and Willcox, *A Certified Reduced
/// Basis Approach to PDE-constrained Parameter Optimization with Quadratic Cost Functionals*.
///
/// Errors are measured in the energy norm of the operator at a reference point. Residuals are
/// formed in the full space and their dual norms cost one solve with factors that already exist.
/// For the few points that an optimizer asks about, that is cheaper than an offline
/// decomposition, and it does not stall at the square root of round-off. Each residual norm is
/// raised by an estimate of its own round-off.
///
/// The coercivity bound is min-theta where that holds, and the successive constraint method
/// otherwise.
pub struct ErrorEstimator {
    stability: Stability,
    cost_continuity: f64,
    round_off: Vec<f64>,
    /// How far the constants were inflated to carry them to new norms.
    inflation: f64,
}

romopt_linalg::brief_debug!(ErrorEstimator: cost_continuity, inflation);

/// Bounds on the errors of a reduced solution. None is below the true error.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ErrorBounds {
    /// For the state, in the estimator's norm.
    pub state: f64,
    /// For the adjoint, in the same norm.
    pub adjoint: f64,
    /// For the cost.
    pub cost: f64,
}

impl ErrorEstimator {
    /// Takes the norm from a full solution, whose factors it shares if it can.
    ///
    /// # Errors
    /// [`Error::NoBound`] if the operator is found not to be coercive somewhere in the box.
    pub fn new(reference: &Solution) -> Result<Self, Error> {
        let mut stability = Stability::new(reference)?;
        let (cost_continuity, round_off) =
            (stability.norm.cost_continuity()?, stability.norm.round_off()?);
        Ok(Self { stability, cost_continuity, round_off, inflation: 1.0 })
    }

    /// Moves the norm to a newer full solution where that is free, which sharpens the bounds
    /// near it and releases the old factors.
    ///
    /// # Errors
    /// The solution is of another problem, or the solver fails.
    pub fn recenter(&mut self, solution: &Solution) -> Result<(), Error> {
        if !solution.solver.problem.is(&self.stability.norm.problem) {
            return Err(Error::Invalid("this is the solution of another problem".into()));
        }
        let ratio = self.stability.recenter(solution)?;
        self.inflation /= ratio;
        if self.inflation > 30.0 {
            *self = Self::new(solution)?;
        } else {
            self.cost_continuity /= ratio;
            self.round_off.iter_mut().for_each(|error| *error /= ratio.sqrt());
        }
        Ok(())
    }

    /// The inner product in which errors are measured.
    pub fn inner_product(&self) -> &dyn InnerProduct {
        &self.stability.norm
    }

    /// The name of the coercivity bound in use.
    pub fn method(&self) -> &'static str {
        self.stability.coercivity.name()
    }

    /// The factorizations that the bounds have needed beyond those of full solves.
    pub fn factorizations(&self) -> usize {
        self.stability.norm.factorizations
    }

    /// Bounds the errors of `reduced`, a solution of `basis.model()`.
    ///
    /// # Errors
    /// [`Error::NoBound`] if the operator is not coercive at the solution's point.
    pub fn bounds(
        &mut self,
        basis: &ReducedBasis,
        reduced: &Solution,
    ) -> Result<ErrorBounds, Error> {
        self.bounds_from(&basis.residuals(reduced)?, reduced)
    }

    fn bounds_from(
        &mut self,
        residuals: &Residuals,
        reduced: &Solution,
    ) -> Result<ErrorBounds, Error> {
        let alpha = self.stability.sharpened(reduced.point())?;
        let Residuals { lifted, vectors, adjoint_energy } = residuals;
        let norms = self.stability.norm.dual_norms(vectors.as_ref())?;
        let noise = round_off_at(&self.round_off, &reduced.solver.weights);
        let [state_noise, adjoint_noise] = [0, 1].map(|j| noise * lifted.col(j).norm_max());
        let (primal, dual) = (norms[0] + state_noise, norms[1] + adjoint_noise);

        let state_bound = primal / alpha;
        // Zero for a Galerkin solution, but for round-off.
        let correction = dense::dot(vectors.col_as_slice(0), lifted.col_as_slice(1)).abs()
            + state_noise * (adjoint_energy.abs() / alpha).sqrt()
            + 4.0 * reduced.resolution();
        Ok(ErrorBounds {
            state: state_bound,
            adjoint: (dual + 2.0 * self.cost_continuity * state_bound) / alpha,
            cost: state_bound * (dual + self.cost_continuity * state_bound) + correction,
        })
    }

    /// Bounds the error in each entry of the gradient of `reduced`.
    ///
    /// The bound is `‖∂f − ∂A u‖' Δdu + ‖∂Aᵀ ψ‖' Δpr + γ Δpr Δdu`, with `γ` the continuity
    /// constant of `∂A`. It is never larger than (36), and covers loads that vary.
    ///
    /// # Errors
    /// As for [`bounds`](Self::bounds). An entry is infinite if its parameter varies a term that is
    /// not symmetric, for which no `γ` is proved.
    pub fn gradient_bounds(
        &mut self,
        basis: &ReducedBasis,
        reduced: &Solution,
    ) -> Result<Vec<f64>, Error> {
        let residuals = basis.residuals(reduced)?;
        let (bounds, lifted) = (self.bounds_from(&residuals, reduced)?, &residuals.lifted);
        let (norm, point) = (&self.stability.norm, reduced.point());
        let (system, coefficients) = (norm.problem.system(), norm.problem.coefficients());
        let slopes = |formulas: &[romopt_expr::Expr], i: usize| -> Result<Vec<f64>, Error> {
            formulas.iter().map(|formula| Ok(coefficients.gradient(formula, point)?[i])).collect()
        };
        let bound = |i: usize| {
            let derivative = Combination { system, weights: &slopes(&coefficients.operator, i)? };
            let mut images = Mat::zeros(system.size(), 2);
            let load = combined_load(system, &slopes(&coefficients.load, i)?);
            images.col_as_slice_mut(0).copy_from_slice(&load);
            derivative.apply(-1.0, lifted.subcols(0, 1), images.subcols_mut(0, 1))?;
            derivative.apply_adjoint(1.0, lifted.subcols(1, 1), images.subcols_mut(1, 1))?;
            let norms = norm.dual_norms(images.as_ref())?;
            let mut terms = derivative.weights.iter().enumerate();
            if terms.any(|(q, &slope)| slope != 0.0 && !system.is_symmetric(q)) {
                return Ok(f64::INFINITY);
            }
            let continuity = self.stability.coercivity.continuity(derivative.weights);
            let second_order = continuity * bounds.state * bounds.adjoint;
            Ok(norms[0] * bounds.adjoint + norms[1] * bounds.state + second_order)
        };
        (0..point.len()).map(bound).collect()
    }
}

/// The round-off of a residual, from that of each term.
pub(crate) fn round_off_at(round_off: &[f64], weights: &[f64]) -> f64 {
    round_off.iter().zip(weights).map(|(error, weight)| error * weight.abs()).sum()
}
