//! The Newton system of one interior-point iteration.

use romopt_linalg::dense;
use romopt_linalg::faer::linalg::matmul::triangular::{BlockStructure, matmul};
use romopt_linalg::faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use romopt_linalg::faer::{Accum, Mat, MatRef, Par, Side, get_global_parallelism};

use super::{Inequalities, Quadratic, Solution};

/// A row that adds more than this to the matrix would drown the soft directions of the Hessian.
const HEAVY: f64 = 1e2;

const REFINEMENTS: usize = 2;

/// `H + Gᵀ (Z / S) G`, factored, and the residuals of an iterate.
pub(super) struct System<'a> {
    program: &'a Quadratic<'a>,
    at: &'a Solution,
    weights: Vec<f64>,
    lower_factor: Mat<f64>,
    dual_residual: Vec<f64>,
    primal_residual: Vec<f64>,
}

pub(crate) fn is_positive_definite(matrix: MatRef<f64>) -> bool {
    matrix.llt(Side::Lower).is_ok()
}

impl<'a> System<'a> {
    /// The weights of active rows grow without bound. If `is_careful`, those rows join the factor by
    /// a QR decomposition, which loses only half as many digits as a sum does.
    pub(super) fn new(program: &'a Quadratic, at: &'a Solution, is_careful: bool) -> Option<Self> {
        let rows = program.inequalities;
        let weights: Vec<f64> = at.multipliers.iter().zip(&at.slacks).map(|(z, s)| z / s).collect();
        let is_heavy = |&row: &usize| {
            let mut square = 0.0;
            rows.for_each_entry(row, |_, value| square += value * value);
            let is_bound = rows.sparse.get(row).is_some_and(|entries| entries.len() == 1);
            !is_bound && weights[row] * square > HEAVY
        };
        let (heavy, light): (Vec<usize>, _) =
            (0..weights.len()).partition(|row| is_careful && is_heavy(row));
        let mut lower_factor = cholesky(weighted_sum(program, &weights, &light))?;
        if !heavy.is_empty() {
            let roots = weighted_rows(rows, &weights, &heavy);
            let stacked = dense::side_by_side([roots.as_ref(), lower_factor.as_ref()].into_iter());
            lower_factor = stacked.transpose().qr().thin_R().transpose().to_owned();
        }
        let mut dual_residual = rows.combine(&at.multipliers);
        dense::add_scaled(&mut dual_residual, 1.0, program.gradient);
        dense::add_scaled(&mut dual_residual, 1.0, &dense::times(program.hessian, &at.point));
        let mut primal_residual = rows.times(&at.point);
        dense::add_scaled(&mut primal_residual, -1.0, &rows.limits);
        dense::add_scaled(&mut primal_residual, 1.0, &at.slacks);
        Some(Self { program, at, weights, lower_factor, dual_residual, primal_residual })
    }

    /// The step toward these products of slack and multiplier, and the energy of its last correction.
    pub(super) fn step(&self, targets: &[f64]) -> (Solution, f64) {
        let Self { program, at, weights, .. } = self;
        let slacks: Vec<f64> = self.primal_residual.iter().map(|residual| -residual).collect();
        let multiplier =
            |i: usize| targets[i] / at.slacks[i] - at.multipliers[i] - weights[i] * slacks[i];
        let multipliers = (0..slacks.len()).map(multiplier).collect();
        let (mut step, mut energy) =
            (Solution { point: vec![0.0; at.point.len()], slacks, multipliers }, 0.0);
        for _ in 0..=REFINEMENTS {
            let mut change = program.inequalities.combine(&step.multipliers);
            dense::add_scaled(&mut change, 1.0, &self.dual_residual);
            dense::add_scaled(&mut change, 1.0, &dense::times(program.hessian, &step.point));
            let factor = self.lower_factor.as_ref();
            solve_lower_triangular_in_place(factor, dense::column_mut(&mut change), Par::Seq);
            energy = dense::dot(&change, &change);
            solve_upper_triangular_in_place(
                factor.transpose(),
                dense::column_mut(&mut change),
                Par::Seq,
            );
            dense::add_scaled(&mut step.point, -1.0, &change);
            for (i, image) in program.inequalities.times(&change).into_iter().enumerate() {
                step.slacks[i] += image;
                step.multipliers[i] -= weights[i] * image;
            }
        }
        (step, energy)
    }
}

/// Some rows as columns, each times the root of its weight.
fn weighted_rows(rows: &Inequalities, weights: &[f64], chosen: &[usize]) -> Mat<f64> {
    let mut roots = Mat::zeros(rows.dense.nrows(), chosen.len());
    for (column, &row) in dense::columns_mut(&mut roots).zip(chosen) {
        let root = weights[row].sqrt();
        rows.for_each_entry(row, |j, value| column[j] += root * value);
    }
    roots
}

/// The lower triangle of the matrix, with these rows alone.
fn weighted_sum(program: &Quadratic, weights: &[f64], chosen: &[usize]) -> Mat<f64> {
    let (rows, mut sum) = (program.inequalities, program.hessian.to_owned());
    let (sparse, full) = chosen.split_at(chosen.partition_point(|&row| row < rows.sparse.len()));
    for &row in sparse {
        for &(i, a) in &rows.sparse[row] {
            rows.sparse[row].iter().for_each(|&(j, b)| sum[(i, j)] += weights[row] * a * b);
        }
    }
    let (roots, whole) = (weighted_rows(rows, weights, full), BlockStructure::Rectangular);
    let (lower, threads) = (BlockStructure::TriangularLower, get_global_parallelism());
    matmul(&mut sum, lower, Accum::Add, &roots, whole, roots.transpose(), whole, 1.0, threads);
    sum
}

/// Where round-off has made the matrix indefinite, the factor is that of one with a larger diagonal.
fn cholesky(mut matrix: Mat<f64>) -> Option<Mat<f64>> {
    for share in [0.0, 1e-14, 1e-12, 1e-9, 1e-6] {
        matrix
            .diagonal_mut()
            .column_vector_mut()
            .iter_mut()
            .for_each(|entry| *entry *= 1.0 + share);
        if let Ok(factors) = matrix.llt(Side::Lower) {
            return Some(factors.L().to_owned());
        }
    }
    None
}
