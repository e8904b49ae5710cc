use std::sync::Arc;

use romopt_expr::Expr;
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, check_size};

use crate::combination::Combination;
use crate::cost::{Map, Terms};
use crate::dense_system::{Dense, DenseSystem, Projected};
use crate::error::check_finite;
use crate::solver::Solver;
use crate::{AffineSystem, Coefficients, Cost, Error, Parameters, Solution};

/// An affine system and a cost of its solution: what an optimizer minimizes and a reduced model
/// approximates. Clones share their data.
#[derive(Clone)]
pub struct AffineProblem(Arc<Parts>);

struct Parts {
    system: Box<dyn AffineSystem>,
    terms: Terms<Map>,
    penalty: Expr,
}

impl AffineProblem {
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Joins a system and a cost.
    ///
    /// # Errors
    /// Sizes differ, a value is not finite, or a penalty does not parse.
    pub fn new(system: impl AffineSystem + 'static, mut cost: Cost) -> Result<Self, Error> {
        check_system(&system)?;
        let parameters = system.coefficients().parameters();
        let penalties = cost.penalties.drain(..).map(|formula| parameters.parse(formula));
        let penalties = penalties.collect::<Result<Vec<Expr>, _>>()?;
        let penalty = penalties.into_iter().reduce(|sum, next| &sum + &next);
        let penalty = penalty.unwrap_or_else(|| Expr::constant(0.0));
        let terms = cost.into_terms(system.size(), system.offset())?;
        Ok(Self(Arc::new(Parts { system: Box::new(system), terms, penalty })))
    }

    pub(crate) fn reduced(
        coefficients: Coefficients,
        system: Projected,
        cost: &Terms<Dense>,
        penalty: Expr,
    ) -> Result<Self, Error> {
        let system = DenseSystem::new(coefficients, system);
        check_system(&system)?;
        let terms = cost.map(|matrix| Arc::new(matrix.clone()) as Map);
        terms.check(system.size())?;
        Ok(Self(Arc::new(Parts { system: Box::new(system), terms, penalty })))
    }

    /// The parameters.
    pub fn parameters(&self) -> &Parameters {
        &self.coefficients().parameters
    }

    /// The number of unknowns.
    pub fn size(&self) -> usize {
        self.system().size()
    }

    /// Factors the operator at a point of the box, and solves for the state.
    ///
    /// # Errors
    /// The point is outside the box, a formula is not finite there, or the operator is singular.
    pub fn solve(&self, point: &[f64]) -> Result<Solution, Error> {
        Solution::new(Solver::new(self, point)?)
    }

    pub(crate) fn system(&self) -> &dyn AffineSystem {
        &*self.0.system
    }

    pub(crate) fn coefficients(&self) -> &Coefficients {
        self.system().coefficients()
    }

    pub(crate) fn terms(&self) -> &Terms<Map> {
        &self.0.terms
    }

    pub(crate) fn penalty(&self) -> &Expr {
        &self.0.penalty
    }

    /// The rows that are vastly larger than most at the start, as where a penalty fixes a value.
    pub(crate) fn stiff_rows(&self) -> Result<Vec<usize>, Error> {
        let weights = self.coefficients().operator_weights(&self.parameters().start())?;
        let mut random = fastrand::Rng::with_seed(1);
        let probe = Mat::from_fn(self.size(), 1, |_, _| {
            (1.0 + random.f64()) * if random.bool() { 1.0 } else { -1.0 }
        });
        let image =
            Combination { system: self.system(), weights: &weights }.times(probe.as_ref())?;
        let mut sizes: Vec<f64> = image.col(0).iter().map(|entry| entry.abs()).collect();
        if sizes.is_empty() {
            return Ok(Vec::new());
        }
        let typical = *sizes.select_nth_unstable_by(self.size() / 3, f64::total_cmp).1;
        Ok((0..self.size())
            .filter(|&i| typical > 0.0 && image[(i, 0)].abs() > 1e7 * typical)
            .collect())
    }

    pub(crate) fn is_symmetric(&self) -> bool {
        (0..self.coefficients().operator.len()).all(|q| self.system().is_symmetric(q))
    }
}

impl std::fmt::Debug for AffineProblem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("AffineProblem");
        fields.field("size", &self.size()).field("parameters", self.parameters()).finish()
    }
}

fn check_system(system: &dyn AffineSystem) -> Result<(), Error> {
    let (size, coefficients) = (system.size(), system.coefficients());
    if coefficients.operator.is_empty() {
        return Err(Error::Invalid("the system has no operator; add one".to_owned()));
    }
    for q in 0..coefficients.operator.len() {
        check_size("the row count of an operator", size, system.operator(q).nrows())?;
        check_size("the column count of an operator", size, system.operator(q).ncols())?;
    }
    for vector in (0..coefficients.load.len()).map(|q| system.load(q)).chain(system.offset()) {
        check_size("the length of a load or offset", size, vector.len())?;
        check_finite("a load or offset", vector)?;
    }
    Ok(())
}
