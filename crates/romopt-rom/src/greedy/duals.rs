//! The dual basis of a certified model: the POD of the dual solutions at the search's first points.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{OrthonormalBasis, dense};

use crate::basis::grow;
use crate::certified::duals::{DualParts, pair_count, pairs};
use crate::solver::Unknown;
use crate::stability::EnergyNorm;
use crate::{AffineProblem, Error, Solution};

/// With more rows in the misfits, only the cost gets a dual.
const MOST_ROWS: usize = 100;

/// Duals are solved at so many points at least, and until there are so many of them.
const LEAST_POINTS: usize = 6;
const SNAPSHOTS: usize = 360;

/// A dual is new if more than this share of it lies outside the others.
const NOVELTY: f64 = 1e-5;

/// The Gram matrices may take so many entries, or as many as the state's residual does.
const SMALL_GRAM: usize = 1 << 20;

pub(super) struct DualSnapshots {
    /// Those of the misfits, as columns.
    rows: Mat<f64>,
    span: OrthonormalBasis,
    /// For each point, the coordinates of its duals.
    coordinates: Vec<Mat<f64>>,
}

impl DualSnapshots {
    pub(super) fn new(problem: &AffineProblem) -> Result<Self, Error> {
        let count =
            Some(problem.terms().row_count()).filter(|&count| count <= MOST_ROWS).unwrap_or(0);
        let rows = problem.terms().rows(0..count, problem.size())?;
        Ok(Self { rows, span: OrthonormalBasis::new(problem.size()), coordinates: Vec::new() })
    }

    /// Takes the duals of a solution, while more are wanted.
    pub(super) fn add(&mut self, at: &Solution, norm: &EnergyNorm) -> Result<(), Error> {
        if self.coordinates.len() >= LEAST_POINTS.max(SNAPSHOTS / (self.rows.ncols() + 1)) {
            return Ok(());
        }
        let of_rows = at.solver.solve(Unknown::Adjoint, self.rows.as_ref())?;
        let duals =
            dense::side_by_side([of_rows.as_ref(), dense::column(at.adjoint()?)].into_iter());
        let mut along = self.span.extend(duals.as_ref(), norm, NOVELTY)?;
        for column in dense::columns_mut(&mut along) {
            let size = dense::norm(column).max(f64::MIN_POSITIVE);
            column.iter_mut().for_each(|entry| *entry /= size);
        }
        self.coordinates.push(along);
        Ok(())
    }

    /// The leading modes, orthonormal in the norm.
    fn modes(&self, most: usize) -> Result<Mat<f64>, Error> {
        let mut correlation = Mat::zeros(self.span.len(), self.span.len());
        for along in &self.coordinates {
            let part = correlation.get_mut(..along.nrows(), ..along.nrows());
            dense::add_product(part, 1.0, along.as_ref(), along.transpose());
        }
        let ascending = dense::symmetric_eigen(correlation.as_ref())?.vectors;
        let leading = ascending.reverse_cols().subcols(0, most.min(self.span.len())).to_owned();
        Ok(dense::product(self.span.vectors(), leading.as_ref()))
    }

    /// The parts of the largest dual basis that is affordable beside this primal one, if any is.
    pub(super) fn into_parts(
        self,
        norm: &EnergyNorm,
        primal: MatRef<f64>,
    ) -> Result<Option<DualParts>, Error> {
        let (problem, system) = (&norm.problem, norm.problem.system());
        let (terms, rows) = (problem.coefficients().operator.len(), self.rows.ncols());
        let affordable = ((4 * SMALL_GRAM).isqrt() / terms).max(primal.ncols());
        let modes = self.modes(affordable.min(2 * (primal.ncols() + 2 * rows)))?;
        if modes.ncols() == 0 {
            return Ok(None);
        }
        let (modes, cost) = (modes.as_ref(), problem.terms());
        let at_zero = cost.slope(&cost.value(&vec![0.0; problem.size()])?, problem.size(), true)?;
        let functionals = dense::side_by_side(
            [self.rows.as_ref(), cost.curvature_times(primal)?.as_ref(), dense::column(&at_zero)]
                .into_iter(),
        );
        drop(self);
        let representers = norm.represent(functionals.clone())?;
        let (mut operators, mut mixed_grams, mut of_state) = (Vec::new(), Vec::new(), Vec::new());
        for q in 0..terms {
            let mut projected = Mat::new();
            grow(&mut projected, system.operator(q), system.is_symmetric(q), modes)?;
            operators.push(projected);
            mixed_grams.push(system.operator(q).project(modes, representers.as_ref())?);
            of_state.push(system.operator(q).project(modes, primal)?);
        }
        let loads = 0..problem.coefficients().load.len();
        let of_loads: Vec<_> =
            loads.map(|q| dense::times(modes.transpose(), system.load(q))).collect();
        let residual_term = |i: usize, k: usize| match k.checked_sub(of_loads.len()) {
            None => of_loads[k][i],
            Some(k) => of_state[k % terms][(i, k / terms)],
        };
        Ok(Some(DualParts {
            rows,
            operators,
            functionals: dense::product(modes.transpose(), functionals.as_ref()),
            residual_terms: Mat::from_fn(
                modes.ncols(),
                of_loads.len() + terms * primal.ncols(),
                residual_term,
            ),
            functional_gram: dense::product(functionals.transpose(), representers.as_ref()),
            mixed_grams,
            operator_gram: operator_gram(norm, modes)?,
        }))
    }
}

fn operator_gram(norm: &EnergyNorm, modes: MatRef<f64>) -> Result<Mat<f64>, Error> {
    let (system, terms, size) = (norm.problem.system(), norm.factors.weights.len(), modes.ncols());
    let (mut gram, mut representers) =
        (Mat::zeros(pair_count(size), pair_count(terms)), Mat::new());
    for ((q, p), column) in pairs(terms).zip(dense::columns_mut(&mut gram)) {
        if p == 0 {
            let mut images = Mat::zeros(modes.nrows(), size);
            system.operator(q).apply_adjoint(1.0, modes, images.as_mut())?;
            representers = norm.represent(images)?;
        }
        let block = system.operator(p).project(modes, representers.as_ref())?;
        let orders = |a: usize, b: usize| if a == b { 1.0 } else { 2.0 };
        for ((i, j), entry) in pairs(size).zip(column) {
            *entry = 0.5 * (block[(i, j)] + block[(j, i)]) * orders(i, j) * orders(p, q);
        }
    }
    Ok(gram)
}
