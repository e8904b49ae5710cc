//! Levels that are surfaces, as in 3D. Their Schur complements have high orders, so none is formed.
//!
//! Every second level is eliminated at once, as in cyclic reduction, and the Schur complement on the
//! others is replaced by its Galerkin projection, which is sparse. That recurs until one level is
//! left. Each level's own block is a 2D problem, and gets the MSSS factorization; on a mesh, the
//! projections spread some blocks so far that a sparse direct one is cheaper. This is the
//! semicoarsening of Schaffer, "A Semicoarsening Multigrid Method for Elliptic Partial Differential
//! Equations with Highly Discontinuous and Anisotropic Coefficients".

use std::ops::Range;

use rayon::prelude::*;
use romopt_linalg::faer::sparse::SymbolicSparseColMat;
use romopt_linalg::{Direct, Factorization, LinearSolver, Scalar, SparseMatrix, dense};

use super::coarsening::Transfer;
use super::compressed::{add_transposed_image, entries, entries_in, weighted_sum};
use super::knots::Knots;
use super::{Bounds, Compressed, Levels};
use crate::Error;
use crate::solver::grid::Grid;
use crate::solver::plan::Order;
use crate::solver::preconditioner::Approximation;
use crate::solver::scaling::{Scalable, Scales};

pub(in crate::solver) struct Surfaces<T: Scalar> {
    stage: Stage<T>,
    knots: Option<Knots<T>>,
    coarser: Option<(Transfer<T>, Box<Self>)>,
}

/// A matrix, with the factors of each level's own block.
pub(super) struct Stage<T: Scalar> {
    pub(super) matrix: Compressed<T>,
    pub(super) bounds: Bounds,
    pub(super) fields: usize,
    pub(super) plane: Option<Grid>,
    /// Each with its SSS order.
    factors: Vec<(Box<dyn Factorization<T>>, usize)>,
}

impl<T: Scalar> Surfaces<T> {
    pub(in crate::solver) fn new(
        matrix: Compressed<T>,
        levels: &Levels,
        scales: &Scales,
        truncation: f64,
    ) -> Result<Self, Error> {
        let constants =
            [1, 0].map(|axis| scales.of(axis).iter().map(|scale| scale.recip()).collect());
        let shape = (levels.numbering.grid.fields, levels.plane);
        let stage = Stage::new(matrix, levels.bounds.clone(), shape, truncation)?;
        let knots = levels.plane.is_none().then(|| Knots::find(&stage)).flatten();
        Ok(Self { knots, ..Self::from_stage(stage, constants, truncation)? })
    }

    /// `constants` are what scaling has made of a vector of ones, for the matrix and its transpose.
    fn from_stage(
        stage: Stage<T>,
        constants: [Vec<f64>; 2],
        truncation: f64,
    ) -> Result<Self, Error> {
        if stage.bounds.count() == 1 {
            return Ok(Self { stage, knots: None, coarser: None });
        }
        let kept = || stage.bounds.all().skip(1).step_by(2);
        let transfer = Transfer::new(&stage, &constants).map_err(|_| Error::Breakdown)?;
        let bounds = stage.bounds.halved();
        let next = Stage::new(
            transfer.project(&stage.matrix)?,
            bounds,
            (stage.fields, stage.plane),
            truncation,
        )?;
        let constants = constants.map(|all| kept().flatten().map(|i| all[i]).collect());
        let coarser = Box::new(Self::from_stage(next, constants, truncation)?);
        Ok(Self { stage, knots: None, coarser: Some((transfer, coarser)) })
    }

    fn cycle(&self, transposed: bool, b: &[T]) -> Vec<T> {
        let (stage, mut x) = (&self.stage, vec![T::ZERO; b.len()]);
        let Some((transfer, coarser)) = &self.coarser else {
            stage.relax(transposed, 0, b, &mut x);
            return x;
        };
        self.knots.iter().for_each(|knots| knots.relax(stage, transposed, b, &mut x));
        [1, 0].into_iter().for_each(|parity| stage.relax(transposed, parity, b, &mut x));
        let mut residual = b.to_vec();
        self.add_image(transposed, -1.0, &x, &mut residual);
        let correction = coarser.cycle(transposed, &transfer.restrict(transposed, &residual));
        transfer.add_interpolated(transposed, &correction, &mut x);
        [0, 1].into_iter().for_each(|parity| stage.relax(transposed, parity, b, &mut x));
        self.knots.iter().for_each(|knots| knots.relax(stage, transposed, b, &mut x));
        x
    }
}

impl<T: Scalar> Stage<T> {
    fn new(
        matrix: Compressed<T>,
        bounds: Bounds,
        (fields, plane): (usize, Option<Grid>),
        truncation: f64,
    ) -> Result<Self, Error> {
        let factor = |k: usize| -> Result<(Box<dyn Factorization<T>>, usize), Error> {
            let block = own_block(&matrix, bounds.level(k));
            let Some(order) = Order::of_surface(block.as_ref(), fields, plane) else {
                return Ok((Direct::default().factor(block.as_ref())?, 0));
            };
            let factors = order.approximate(block.as_ref(), truncation)?;
            let order = factors.order();
            Ok((Box::new(factors), order))
        };
        // A singular block says nothing about the whole.
        let factors = (0..bounds.count()).into_par_iter().map(factor).collect::<Result<_, _>>();
        Ok(Self { factors: factors.map_err(|_| Error::Breakdown)?, matrix, bounds, fields, plane })
    }

    /// Overwrites `x` with the solution for one level's own block.
    pub(super) fn solve_level(&self, k: usize, transposed: bool, x: &mut [T]) {
        solve(&*self.factors[k].0, transposed, x);
    }

    /// Solves the equations of the even (0) or the odd (1) levels for their own unknowns.
    fn relax(&self, transposed: bool, parity: usize, b: &[T], x: &mut [T]) {
        let rows = self.matrix.rows(transposed);
        let change = |k: usize| {
            let residual = |i: usize| b[i] - weighted_sum(entries(rows, i), x);
            let mut change: Vec<T> = self.bounds.level(k).map(residual).collect();
            self.solve_level(k, transposed, &mut change);
            (self.bounds.level(k), change)
        };
        let changes: Vec<_> =
            (parity..self.bounds.count()).into_par_iter().step_by(2).map(change).collect();
        for (level, change) in changes {
            x[level].iter_mut().zip(change).for_each(|(entry, change)| *entry += change);
        }
    }
}

pub(super) fn solve<T: Scalar>(factors: &dyn Factorization<T>, transposed: bool, x: &mut [T]) {
    let conjugate = |x: &mut [T]| x.iter_mut().for_each(|entry| *entry = entry.conjugated());
    // A solve fails only on entries that are not finite. They stay, and so are seen by the caller.
    if transposed {
        conjugate(x);
        let _ = factors.solve_adjoint(dense::column_mut(x));
        conjugate(x);
    } else {
        let _ = factors.solve(dense::column_mut(x));
    }
}

fn own_block<T: Scalar>(matrix: &Compressed<T>, level: Range<usize>) -> SparseMatrix<T> {
    let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
    for j in level.clone() {
        for (i, value) in entries_in(matrix.columns(false), &level, j) {
            rows.push(i - level.start);
            values.push(value);
        }
        starts.push(rows.len());
    }
    SparseMatrix::new(
        SymbolicSparseColMat::new_checked(level.len(), level.len(), starts, None, rows),
        values,
    )
}

impl<T: Scalar> Approximation<T> for Surfaces<T> {
    fn is_symmetric(&self) -> bool {
        self.stage.matrix.is_symmetric()
    }

    fn add_image(&self, transposed: bool, sign: f64, x: &[T], y: &mut [T]) {
        add_transposed_image(self.stage.matrix.rows(transposed), sign, x, y);
    }

    fn solve(&self, transposed: bool, x: &mut [T]) {
        x.copy_from_slice(&self.cycle(transposed, x));
    }

    fn order(&self) -> usize {
        let coarser = self.coarser.as_ref().map_or(0, |(_, coarser)| coarser.order());
        self.stage.factors.iter().map(|factors| factors.1).fold(coarser, usize::max)
    }

    fn bytes(&self) -> usize {
        let coarser = self
            .coarser
            .as_ref()
            .map_or(0, |(transfer, coarser)| transfer.bytes() + coarser.bytes());
        coarser
            + self.knots.as_ref().map_or(0, |knots| knots.factors.bytes())
            + self.stage.matrix.bytes()
            + self.stage.factors.iter().map(|factors| factors.0.bytes()).sum::<usize>()
    }
}
