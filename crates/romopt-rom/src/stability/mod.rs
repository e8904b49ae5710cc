//! The norm in which errors are measured, and the constants that turn residuals into bounds.

mod continuity;
mod norm;
pub(crate) mod scm;

pub(crate) use norm::EnergyNorm;

use romopt_expr::Sign;

use crate::solver::Factors;
use crate::{AffineProblem, Definiteness, Error, Solution};
use scm::Constraints;

/// Covers the round-off in the norm's factors, and in the test for semidefinite terms.
const MARGIN: f64 = 0.999;

/// A lower bound on the coercivity constant `α(μ) = min vᵀA(μ)v / ‖v‖²`.
#[derive(Clone, Debug)]
pub(crate) enum Coercivity {
    /// `min θq(μ) / θq(reference)` over the terms that are not skew. It needs semidefinite terms
    /// with positive coefficients.
    MinTheta(Vec<Option<f64>>),
    SuccessiveConstraints(Constraints),
}

impl Coercivity {
    /// The bound for the operator with these weights. If it is not positive, it proves nothing.
    pub(crate) fn lower_bound(&self, weights: &[f64]) -> f64 {
        MARGIN
            * match self {
                Self::MinTheta(reference) => {
                    let ratios = weights.iter().zip(reference).filter_map(|(w, r)| Some(w / (*r)?));
                    ratios.reduce(f64::min).unwrap_or(0.0)
                }
                Self::SuccessiveConstraints(constraints) => constraints.lower_bound(weights),
            }
    }

    /// For each term that is not skew, a bound on `|vᵀ Aq v| / ‖v‖²`.
    fn term_sizes(&self) -> Vec<f64> {
        match self {
            Self::MinTheta(reference) => {
                reference.iter().map(|own| own.map_or(0.0, f64::recip)).collect()
            }
            Self::SuccessiveConstraints(own) => {
                own.ranges.iter().map(|(low, high)| low.abs().max(high.abs())).collect()
            }
        }
    }

    /// A bound on the continuity constant of the symmetric operator with these weights.
    pub(crate) fn continuity(&self, weights: &[f64]) -> f64 {
        let shares =
            weights.iter().zip(self.term_sizes()).map(|(weight, size)| weight.abs() * size);
        match self {
            Self::MinTheta(_) => shares.fold(0.0, f64::max) / MARGIN,
            Self::SuccessiveConstraints(_) => shares.sum::<f64>() / MARGIN,
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::MinTheta(_) => "min-theta",
            Self::SuccessiveConstraints(_) => "successive constraints",
        }
    }

    /// Whether a saved bound is for this many terms.
    pub(crate) fn fits(&self, terms: usize) -> bool {
        match self {
            Self::MinTheta(reference) => reference.len() == terms,
            Self::SuccessiveConstraints(constraints) => constraints.fits(terms),
        }
    }
}

/// A norm, and the coercivity bound that is valid in it.
pub(crate) struct Stability {
    pub(crate) norm: EnergyNorm,
    pub(crate) coercivity: Coercivity,
}

impl Stability {
    /// Takes the energy at `reference` as the norm, and picks the bound that holds.
    pub(crate) fn new(reference: &Solution) -> Result<Self, Error> {
        let problem = &reference.solver.problem;
        let (coefficients, ranges) = (problem.coefficients(), problem.parameters().ranges());
        let (mut min_theta, mut doubtful) = (true, Vec::new());
        for (q, formula) in coefficients.operator.iter().enumerate() {
            let definiteness = problem.system().definiteness(q);
            if definiteness != Definiteness::Skew {
                let sign = formula.sign(&ranges);
                min_theta &= definiteness == Definiteness::Semidefinite && sign == Sign::Positive;
                if let Sign::Zero { at } | Sign::Negative { at } = sign {
                    // Only the parameters in the formula matter. The others may be unbounded.
                    let mut point = reference.point().to_vec();
                    formula.variables().iter().for_each(|&i| point[i] = at[i]);
                    doubtful.push(point);
                }
            }
        }
        if min_theta && problem.is_symmetric() {
            return Ok(Self::min_theta(EnergyNorm::new(
                problem,
                reference.solver.factors()?.clone(),
            )));
        }
        let weights = reference.solver.weights.clone();
        let of_sum = match problem.system().factor_symmetric_part(&weights) {
            Some(Ok(factors)) => factors.into(),
            Some(Err(cause)) if !is_indefinite(&cause) => return Err(cause.into()),
            Some(Err(_)) => return Err(not_coercive(problem, reference.point())),
            None => return Err(Error::NoBound(NO_SYMMETRIC_PART.to_owned())),
        };
        let mut norm = EnergyNorm::new(problem, Factors { weights, of_sum });
        norm.factorizations = 1;
        if min_theta {
            return Ok(Self::min_theta(norm));
        }
        let coercivity = Coercivity::SuccessiveConstraints(Constraints::new(&mut norm)?);
        let mut stability = Self { norm, coercivity };
        doubtful.iter().try_for_each(|point| stability.sharpened(point).map(drop))?;
        Ok(stability)
    }

    fn min_theta(norm: EnergyNorm) -> Self {
        let counts = |q| norm.problem.system().definiteness(q) != Definiteness::Skew;
        let weights = norm.factors.weights.iter().enumerate();
        let reference = weights.map(|(q, &weight)| counts(q).then_some(weight)).collect();
        Self { coercivity: Coercivity::MinTheta(reference), norm }
    }

    /// Moves the norm to the factors of a solution, where those can serve as one. Returns the
    /// least ratio of the new squared norm to the old.
    pub(crate) fn recenter(&mut self, solution: &Solution) -> Result<f64, Error> {
        let problem = &self.norm.problem;
        if !(matches!(self.coercivity, Coercivity::MinTheta(_)) && problem.is_symmetric()) {
            return Ok(1.0);
        }
        let factors = solution.solver.factors()?;
        let ratio = self.coercivity.lower_bound(&factors.weights);
        *self = Self::min_theta(EnergyNorm::new(problem, factors.clone()));
        Ok(ratio)
    }

    /// A positive lower bound at a point. It adds a constraint there if the bound is poor.
    pub(crate) fn sharpened(&mut self, point: &[f64]) -> Result<f64, Error> {
        let weights = self.norm.problem.coefficients().operator_weights(point)?;
        if let Coercivity::SuccessiveConstraints(constraints) = &mut self.coercivity {
            constraints.sharpen(&mut self.norm, &weights)?;
        }
        match self.coercivity.lower_bound(&weights) {
            alpha if alpha > 0.0 => Ok(alpha),
            _ => Err(not_coercive(&self.norm.problem, point)),
        }
    }
}

const NO_SYMMETRIC_PART: &str = "the terms are not all symmetric and semidefinite with positive \
    coefficients, and the system does not implement `factor_symmetric_part`";

fn is_indefinite(error: &romopt_linalg::Error) -> bool {
    use romopt_linalg::Error::{NotPositiveDefinite, Singular};
    matches!(error, NotPositiveDefinite { .. } | Singular)
}

fn not_coercive(problem: &AffineProblem, point: &[f64]) -> Error {
    Error::NoBound(format!(
        "the operator is not coercive at {}, since its symmetric part is not positive definite \
         there; narrow the bounds to where it is, and keep fixed values in both rows and columns",
        problem.parameters().describe(point)
    ))
}
