//! The successive constraint method of Huynh, Rozza, Sen and Patera, *A successive constraint
//! linear optimization method for lower bounds of parametric coercivity and inf-sup stability
//! constants*.
//!
//! With `yq = vᵀAq v / ‖v‖²`, the coercivity constant is the least `θ · y` over all `v`. Each `yq`
//! has a range, and each point `θᵏ` with a known constant gives `θᵏ · y ≥ αᵏ`. The least `θ · y`
//! under these constraints is a lower bound.
//!
//! Two things go past the paper. A Cholesky factorization proves each eigenvalue that Lanczos
//! finds. And the bound is computed from the multipliers of the linear program, so it holds
//! however inexactly that is solved.

use microlp::{ComparisonOp, OptimizationDirection, Problem};
use romopt_linalg::{Lanczos, dense};

use super::{EnergyNorm, is_indefinite};
use crate::{Definiteness, Error};

/// A lower bound is good enough at this fraction of the upper bound.
const SHARP: f64 = 0.25;

#[derive(Clone, Debug)]
pub(crate) struct Constraints {
    /// The least and the greatest `yq`.
    pub(crate) ranges: Vec<(f64, f64)>,
    /// Weights, and a lower bound on the coercivity constant there.
    pub(crate) known: Vec<(Vec<f64>, f64)>,
    /// The `y` of some eigenvectors. They give upper bounds.
    pub(crate) attained: Vec<Vec<f64>>,
}

impl Constraints {
    pub(super) fn new(norm: &mut EnergyNorm) -> Result<Self, Error> {
        let reference = norm.factors.weights.clone();
        let count = reference.len();
        let mut all = Self { ranges: vec![], known: vec![(reference, 1.0)], attained: vec![] };
        for q in 0..count {
            let only = |sign: f64| (0..count).map(|k| f64::from(k == q) * sign).collect::<Vec<_>>();
            let range = match norm.problem.system().definiteness(q) {
                Definiteness::Skew => (0.0, 0.0),
                Definiteness::Semidefinite => (0.0, -all.least(norm, &only(-1.0))?),
                _ => (all.least(norm, &only(1.0))?, -all.least(norm, &only(-1.0))?),
            };
            all.ranges.push(range);
        }
        Ok(all)
    }

    /// A proved lower bound on the least `weights · y`.
    fn least(&mut self, norm: &mut EnergyNorm, weights: &[f64]) -> Result<f64, Error> {
        let pairs = {
            let pencil = norm.pencil(|block| norm.symmetric_times(weights, block));
            Lanczos::default().tolerance(1e-4).max_iterations(100).smallest(&pencil, norm, 1)?
        };
        let (system, vector) = (norm.problem.system(), pairs.vectors.as_ref());
        let Some(&value) = pairs.values.first() else { return Ok(1.0) };
        let quotient = |q| Ok(system.operator(q).project(vector, vector)?[(0, 0)]);
        self.attained.push((0..weights.len()).map(quotient).collect::<Result<_, Error>>()?);
        let size = dense::norm(weights) / dense::norm(&norm.factors.weights);
        let mut margin = 1e-3 * value.abs() + pairs.residuals[0] + 1e-12 * size;
        for _ in 0..20 {
            let mut shifted = weights.to_vec();
            dense::add_scaled(&mut shifted, margin - value, &norm.factors.weights);
            norm.factorizations += 1;
            match system.factor_symmetric_part(&shifted) {
                Some(Ok(_)) => return Ok(value - margin),
                Some(Err(cause)) if !is_indefinite(&cause) => return Err(cause.into()),
                _ => margin *= 8.0,
            }
        }
        Err(Error::NoBound("an eigenvalue of the operator could not be proved".to_owned()))
    }

    /// Adds the constraint at `weights`, unless the bound there is already sharp.
    pub(super) fn sharpen(&mut self, norm: &mut EnergyNorm, weights: &[f64]) -> Result<(), Error> {
        let upper = self.attained.iter().map(|y| dense::dot(weights, y)).reduce(f64::min);
        let upper = upper.unwrap_or(f64::INFINITY);
        let is_new = self.known.iter().all(|(known, _)| known != weights);
        if is_new && upper > 0.0 && self.lower_bound(weights) < SHARP * upper {
            let alpha = self.least(norm, weights)?;
            self.known.push((weights.to_vec(), alpha));
        }
        Ok(())
    }

    pub(super) fn lower_bound(&self, weights: &[f64]) -> f64 {
        let multipliers = self.multipliers(weights).unwrap_or_default();
        let (mut bound, mut rest) = (0.0, weights.to_vec());
        for ((known, alpha), multiplier) in self.known.iter().zip(multipliers) {
            bound += multiplier.max(0.0) * alpha;
            dense::add_scaled(&mut rest, -multiplier.max(0.0), known);
        }
        let shares = rest.iter().zip(&self.ranges).map(|(w, (low, high))| (w * low).min(w * high));
        bound + shares.sum::<f64>()
    }

    /// Solves the dual program, with each `yq` scaled to unit size.
    fn multipliers(&self, weights: &[f64]) -> Option<Vec<f64>> {
        let mut program = Problem::new(OptimizationDirection::Maximize);
        let positive = (0.0, f64::INFINITY);
        let multipliers: Vec<_> =
            self.known.iter().map(|(_, alpha)| program.add_var(*alpha, positive)).collect();
        for (q, &(low, high)) in self.ranges.iter().enumerate() {
            let size = low.abs().max(high.abs());
            if size > 0.0 {
                let shares = self.known.iter().map(|(known, _)| size * known[q]);
                let mut row: Vec<_> = multipliers.iter().copied().zip(shares).collect();
                row.push((program.add_var(low / size, positive), 1.0));
                row.push((program.add_var(-high / size, positive), -1.0));
                program.add_constraint(&row, ComparisonOp::Eq, size * weights[q]);
            }
        }
        let solution = program.solve().ok()?.into_solution().ok()?;
        Some(multipliers.iter().map(|&multiplier| solution.var_value(multiplier)).collect())
    }

    pub(super) fn fits(&self, terms: usize) -> bool {
        let vectors = || self.known.iter().map(|(weights, _)| weights).chain(&self.attained);
        self.ranges.len() == terms && vectors().all(|vector| vector.len() == terms)
    }
}
