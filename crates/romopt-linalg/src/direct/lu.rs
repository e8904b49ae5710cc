use std::sync::{Arc, OnceLock};

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::{LuError, solvers};
use faer::{Mat, MatMut};

use super::equilibration::Equilibrated;
use super::frontal::Frontal;
use super::structure::Structure;
use super::{Pattern, check_regular, check_right_hand_sides, ordering};
use crate::{
    Analysis, Error, Factorization, LinearOperator, LinearSolver, Scalar, SparseMatrix, SparseRef,
};

/// A solve with a backward error below this is as good as one with partial pivoting.
const STABLE: f64 = 1e-13;

/// One step of refinement squares a forward error below this away.
const REFINABLE: f64 = 1e-7;

/// Sparse LU factorization, for any square matrix.
///
/// It first takes its pivots from the diagonal, which suits the matrices of meshes, saddle points
/// included. If a trial solve shows that this lost accuracy, it factors with partial pivoting.
///
/// Rows and columns are equilibrated first, and each solve is refined once, so that fields of
/// very different size all come out accurately. Factoring fails with [`Error::Singular`] when the
/// equilibrated matrix is singular to working precision.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct Lu {
    refines_sparingly: bool,
}

impl Lu {
    /// Refines only with factors that are not stable. That halves the time of a solve, but its
    /// error is then small only beside the largest field.
    #[doc(hidden)]
    pub fn refine_sparingly(self) -> Self {
        Self { refines_sparingly: true }
    }
}

impl<T: Scalar> LinearSolver<T> for Lu {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, Error> {
        Ok(Box::new(Symbolic::new(*self, matrix)?))
    }
}

struct Symbolic {
    options: Lu,
    pattern: Pattern,
    structure: Arc<Structure>,
    pivoted: OnceLock<solvers::SymbolicLu<usize>>,
}

impl<T: Scalar> Analysis<T> for Symbolic {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        self.pattern.check(matrix)?;
        let Equilibrated { matrix, rows, columns } = Equilibrated::new(matrix)?;
        let (factors, is_stable) = match self.on_the_diagonal(&matrix)? {
            Some(found) => found,
            None => (self.with_pivoting(&matrix)?, true),
        };
        let matrix = (!(is_stable && self.options.refines_sparingly)).then_some(matrix);
        let structure = Arc::clone(&self.structure);
        Ok(Box::new(Factor { rows, columns, factors, matrix, structure }))
    }
}

impl Symbolic {
    fn new<T: Scalar>(options: Lu, matrix: SparseRef<T>) -> Result<Self, Error> {
        let pattern = Pattern::of(matrix)?;
        let adjust = |order| match Equilibrated::new(matrix) {
            Ok(scaled) => ordering::with_pivots(scaled.matrix.as_ref(), order),
            Err(_) => order,
        };
        let structure = Arc::new(Structure::new(pattern.0.as_ref(), &adjust)?);
        Ok(Self { options, pattern, structure, pivoted: OnceLock::new() })
    }

    /// The factors, if they are good enough, and whether they are stable.
    fn on_the_diagonal<T: Scalar>(
        &self,
        matrix: &SparseMatrix<T>,
    ) -> Result<Option<(Factors<T>, bool)>, Error> {
        // This is for one triangle, which is all that a symmetric matrix takes.
        crate::require_memory((size_of::<T>() * self.structure.supernodes.len_val()) as f64)?;
        let Some(frontal) = Frontal::new(&self.structure, matrix.as_ref()) else { return Ok(None) };
        let (factors, mut random) = (Factors::Diagonal(frontal), fastrand::Rng::with_seed(2));
        let exact =
            Mat::from_fn(self.structure.order.len(), 1, |_, _| T::of_real(random.f64() - 0.5));
        let mut error = matrix.times(exact.as_ref())?;
        factors.solve(error.as_mut(), false);
        error -= &exact;
        if !error.is_all_finite() {
            return Ok(None);
        }
        let is_stable = matrix.times(error.as_ref())?.norm_l2() <= STABLE * exact.norm_l2();
        let is_sound = error.norm_l2() <= REFINABLE * exact.norm_l2()
            || (is_stable && factors.check_regular(exact.nrows()).is_ok());
        Ok(is_sound.then_some((factors, is_stable)))
    }

    fn with_pivoting<T: Scalar>(&self, matrix: &SparseMatrix<T>) -> Result<Factors<T>, Error> {
        let symbolic = match self.pivoted.get() {
            Some(symbolic) => symbolic,
            None => {
                let symbolic = solvers::SymbolicLu::try_new(self.pattern.0.as_ref())?;
                self.pivoted.get_or_init(|| symbolic)
            }
        };
        let lu = solvers::Lu::try_new_with_symbolic(symbolic.clone(), matrix.as_ref());
        let factors = Factors::Pivoted(Box::new(lu.map_err(|error| match error {
            LuError::SymbolicSingular { .. } => Error::Singular,
            LuError::Generic(error) => error.into(),
        })?));
        // faer divides by zero pivots without a word.
        factors.check_regular(self.structure.order.len())?;
        Ok(factors)
    }
}

enum Factors<T> {
    Diagonal(Frontal<T>),
    Pivoted(Box<solvers::Lu<usize, T>>),
}

impl<T: Scalar> Factors<T> {
    fn solve(&self, block: MatMut<T>, adjoint: bool) {
        match self {
            Self::Diagonal(frontal) => frontal.solve(block, adjoint),
            Self::Pivoted(lu) if adjoint => lu.solve_adjoint_in_place(block),
            Self::Pivoted(lu) => lu.solve_in_place(block),
        }
    }

    fn check_regular(&self, size: usize) -> Result<(), Error> {
        check_regular(size, |block| self.solve(block, false), |block| self.solve(block, true))
    }
}

struct Factor<T> {
    rows: Vec<f64>,
    columns: Vec<f64>,
    factors: Factors<T>,
    /// The equilibrated matrix, if solves are refined.
    matrix: Option<SparseMatrix<T>>,
    structure: Arc<Structure>,
}

impl<T: Scalar> Factor<T> {
    fn solve_refined(&self, mut block: MatMut<T>, adjoint: bool) -> Result<(), Error> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        let Self { rows, columns, factors, matrix, .. } = self;
        let (before, after) = if adjoint { (columns, rows) } else { (rows, columns) };
        scale_rows(block.as_mut(), before);
        let refinement = matrix.as_ref().map(|matrix| (matrix, block.to_owned()));
        factors.solve(block.as_mut(), adjoint);
        if let Some((matrix, mut residual)) = refinement {
            if adjoint {
                matrix.apply_adjoint(T::of_real(-1.0), block.as_ref(), residual.as_mut())?;
            } else {
                matrix.apply(T::of_real(-1.0), block.as_ref(), residual.as_mut())?;
            }
            factors.solve(residual.as_mut(), adjoint);
            block += residual;
        }
        scale_rows(block, after);
        Ok(())
    }
}

fn scale_rows<T: Scalar>(block: MatMut<T>, scales: &[f64]) {
    for column in block.col_iter_mut() {
        column.iter_mut().zip(scales).for_each(|(entry, &scale)| *entry = entry.scaled(scale));
    }
}

impl<T: Scalar> Factorization<T> for Factor<T> {
    fn size(&self) -> usize {
        self.rows.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve_refined(block, false)
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve_refined(block, true)
    }

    fn bytes(&self) -> usize {
        let factors = match &self.factors {
            Factors::Diagonal(frontal) => frontal.bytes(),
            // faer does not tell. Row exchanges about triple the fill.
            Factors::Pivoted(_) => 6 * size_of::<T>() * self.structure.supernodes.len_val(),
        };
        let entries = self.matrix.as_ref().map_or(0, |matrix| matrix.val().len());
        factors + (8 + size_of::<T>()) * entries + 16 * self.size()
    }
}

#[cfg(test)]
mod tests {
    use faer::c64;

    use super::*;
    use crate::sparse_from_triplets;

    const SIDE: usize = 14;
    const POINTS: usize = SIDE * SIDE;

    /// The five-point stencil with these values at the center, toward lower indices and toward higher.
    fn stencil<T: Scalar>([center, before, after]: [T; 3]) -> Vec<(usize, usize, T)> {
        let along = (0..POINTS).filter(|k| k % SIDE > 0).map(|k| (k, k - 1));
        let edges = along.chain((SIDE..POINTS).map(|k| (k, k - SIDE)));
        let couplings = edges.flat_map(|(i, j)| [(i, j, before), (j, i, after)]);
        couplings.chain((0..POINTS).map(|k| (k, k, center))).collect()
    }

    /// Checks both solves against a known solution, and says whether the diagonal gave the pivots.
    fn keeps_the_diagonal<T: Scalar>(size: usize, entries: Vec<(usize, usize, T)>) -> bool {
        let matrix = sparse_from_triplets(size, size, entries).unwrap();
        let exact = Mat::from_fn(size, 3, |i, j| T::of_real(((i * (j + 1)) as f64).sin()));
        let dense = matrix.to_dense();
        for solver in [Lu::default(), Lu::default().refine_sparingly()] {
            let factors = solver.factor(matrix.as_ref()).unwrap();
            let (mut x, mut y) = (&dense * &exact, dense.adjoint() * &exact);
            factors.solve(x.as_mut()).unwrap();
            factors.solve_adjoint(y.as_mut()).unwrap();
            assert!((x - &exact).norm_max() < 1e-9 && (y - &exact).norm_max() < 1e-9);
        }
        let scaled = Equilibrated::new(matrix.as_ref()).unwrap().matrix;
        let symbolic = Symbolic::new(Lu::default(), matrix.as_ref()).unwrap();
        symbolic.on_the_diagonal(&scaled).unwrap().is_some()
    }

    #[test]
    fn mesh_matrices_keep_their_pivots_on_the_diagonal() {
        assert!(keeps_the_diagonal(POINTS, stencil([4.0, -6.0, 4.0])));
        let wave = c64::new(-0.8, 0.6);
        assert!(keeps_the_diagonal(POINTS, stencil([c64::new(3.3, 0.0), wave, wave.conj()])));
        assert!(keeps_the_diagonal(POINTS, stencil([c64::new(3.6, 0.1), wave, wave])));

        let mut saddle_point = stencil([4.0, -1.0, -1.0]);
        for (constraint, k) in (0..POINTS).step_by(2).enumerate() {
            for (k, value) in [(k, 1.0), (k + 1, -1.0)] {
                let row = POINTS + constraint;
                saddle_point.extend([(row, k, value), (k, row, value)]);
            }
        }
        assert!(keeps_the_diagonal(POINTS * 3 / 2, saddle_point));
    }

    #[test]
    fn a_matrix_without_a_diagonal_is_pivoted() {
        let shifted = |(i, j, value)| ((i + 3 * SIDE + 3) % POINTS, j, value);
        let entries = stencil([4.0, -1.0, -1.0]).into_iter().map(shifted).collect();
        assert!(!keeps_the_diagonal(POINTS, entries));
    }
}
