//! The dual basis of a certified model: the POD of the dual solutions at some points inside the box.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{OrthonormalBasis, dense};

use crate::basis::grow;
use crate::certified::duals::{DualParts, pair_count, pairs};
use crate::solver::Unknown;
use crate::stability::EnergyNorm;
use crate::{AffineProblem, CertifiedModel, Error, ReducedBasis, Solution};

/// With more rows in the misfits, only the cost gets a dual.
const MOST_ROWS: usize = 100;

/// About so many duals are solved, at a number of points between these that is not above the basis size.
const LEAST_POINTS: usize = 6;
const MOST_POINTS: usize = 30;
const SNAPSHOTS: usize = 750;

/// What the cost's dual counts for, beside those of all rows together. Its bound is the last to grow sharp.
const COST_WEIGHT: f64 = 3.0;

/// A dual is new if more than this share of it lies outside the others.
const NOVELTY: f64 = 1e-5;

/// The Gram matrix of the dual residual may have so many entries, or as many as that of the state's would.
const SMALL_GRAM: usize = 1 << 22;

/// A dual basis is large enough when the median bound is at most so many times the estimated error,
/// on so many points.
const SHARP: f64 = 7.0;
const TRIAL_POINTS: usize = 256;

/// The model with the fewest duals that make it sharp, since each slows its evaluation. It also
/// returns the number of points at which it has solved the full problem.
pub(super) fn sharpen(
    model: CertifiedModel,
    basis: &ReducedBasis,
    norm: &EnergyNorm,
    points: &[Vec<f64>],
) -> Result<(CertifiedModel, usize), Error> {
    let terms = norm.problem.terms();
    if terms.misfits.is_empty() && terms.fields.is_empty() && terms.linear.is_empty() {
        return Ok((model, 0));
    }
    let mut snapshots = DualSnapshots::new(&norm.problem)?;
    let count = snapshots.wanted_points(model.size()).min(points.len());
    for point in points.iter().rev().take(count) {
        snapshots.add(&norm.problem.solve(point)?, norm)?;
    }
    let Some(parts) = snapshots.into_parts(norm, basis.space().vectors())? else {
        return Ok((model, count));
    };
    let (mut size, trial_points) = (parts.rows + 4, &points[..TRIAL_POINTS.min(points.len())]);
    loop {
        let trial = model.clone().with_duals(parts.leading(size.min(parts.size())))?;
        if size >= parts.size() || trial.median_overestimate(trial_points)? <= SHARP {
            return Ok((trial, count));
        }
        size = (size + size / 20 + 1).next_multiple_of(4);
    }
}

struct DualSnapshots {
    /// Those of the misfits, as columns.
    rows: Mat<f64>,
    span: OrthonormalBasis,
    /// For each point, the coordinates of its duals.
    coordinates: Vec<Mat<f64>>,
}

impl DualSnapshots {
    fn new(problem: &AffineProblem) -> Result<Self, Error> {
        let count =
            Some(problem.terms().row_count()).filter(|&count| count <= MOST_ROWS).unwrap_or(0);
        let rows = problem.terms().rows(0..count, problem.size())?;
        Ok(Self { rows, span: OrthonormalBasis::new(problem.size()), coordinates: Vec::new() })
    }

    fn wanted_points(&self, basis_size: usize) -> usize {
        (SNAPSHOTS / (self.rows.ncols() + 1)).min(basis_size).clamp(LEAST_POINTS, MOST_POINTS)
    }

    fn add(&mut self, at: &Solution, norm: &EnergyNorm) -> Result<(), Error> {
        let of_rows = at.solver.solve(Unknown::Adjoint, self.rows.as_ref())?;
        let duals =
            dense::side_by_side([of_rows.as_ref(), dense::column(at.adjoint()?)].into_iter());
        let mut along = self.span.extend(duals.as_ref(), norm, NOVELTY)?;
        let rows = self.rows.ncols();
        for (k, column) in dense::columns_mut(&mut along).enumerate() {
            let weight = if k == rows { COST_WEIGHT * (rows.max(1) as f64).sqrt() } else { 1.0 };
            let size = dense::norm(column).max(f64::MIN_POSITIVE);
            column.iter_mut().for_each(|entry| *entry = weight * (*entry / size));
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
    fn into_parts(
        self,
        norm: &EnergyNorm,
        primal: MatRef<f64>,
    ) -> Result<Option<DualParts>, Error> {
        let (problem, system) = (&norm.problem, norm.problem.system());
        let (terms, rows) = (problem.coefficients().operator.len(), self.rows.ncols());
        if self.span.is_empty() {
            return Ok(None);
        }
        let affordable = (SMALL_GRAM.isqrt() / terms).max(primal.ncols());
        let modes = self.modes(affordable.min(2 * (primal.ncols() + 2 * rows)))?;
        let (modes, cost) = (modes.as_ref(), problem.terms());
        let at_zero = cost.slope(&cost.value(&vec![0.0; problem.size()])?, problem.size(), true)?;
        let functionals = dense::side_by_side(
            [self.rows.as_ref(), cost.curvature_times(primal)?.as_ref(), dense::column(&at_zero)]
                .into_iter(),
        );
        drop(self);
        let representers = norm.represent(functionals.clone())?;
        let mut operators = Vec::new();
        let mut mixed_grams = Vec::new();
        let mut of_state = Vec::new();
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
