//! Matrices of one pattern that are filled and factored again and again.

use std::sync::{Arc, OnceLock};

use romopt_linalg::faer::sparse::SymbolicSparseColMat;
use romopt_linalg::{
    Analysis, Error, Factorization, LinearSolver, SparseMatrix, SparseRef, Tally,
    sparse_from_triplets,
};

/// A pattern, and its analysis from the first matrix that is factored.
pub struct Refactoring {
    pattern: SymbolicSparseColMat<usize>,
    solver: Arc<dyn LinearSolver>,
    analysis: OnceLock<Box<dyn Analysis>>,
}

romopt_linalg::brief_debug!(Refactoring);

/// The values of a matrix that is being summed up.
pub struct Entries<'a> {
    pattern: &'a SymbolicSparseColMat<usize>,
    values: Vec<f64>,
}

romopt_linalg::brief_debug!(Entries<'_>);

impl Refactoring {
    /// Takes the rows and columns that may hold entries.
    ///
    /// # Errors
    /// An entry lies outside the matrix, or the solver refuses the pattern.
    pub fn new(
        size: usize,
        places: impl Iterator<Item = (usize, usize)>,
        solver: Arc<dyn LinearSolver>,
    ) -> Result<Self, Error> {
        let ones: SparseMatrix =
            sparse_from_triplets(size, size, places.map(|(i, j)| (i, j, 1.0)))?;
        Ok(Self { pattern: ones.into_parts().0, solver, analysis: OnceLock::new() })
    }

    /// Factors the matrix that `fill` sums up.
    ///
    /// # Errors
    /// The matrix is singular, or the solver fails.
    pub fn factor(&self, fill: impl FnOnce(&mut Entries)) -> Result<Box<dyn Factorization>, Error> {
        let mut entries = Entries { pattern: &self.pattern, values: self.zeros() };
        fill(&mut entries);
        self.factor_values(&entries.values)
    }

    /// The place of an entry of the pattern among a matrix's values.
    pub(crate) fn slot(&self, row: usize, column: usize) -> usize {
        slot(&self.pattern, row, column)
    }

    pub(crate) fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.pattern.row_idx().len()]
    }

    pub(crate) fn matrix(&self, values: Vec<f64>) -> SparseMatrix {
        SparseMatrix::new(self.pattern.clone(), values)
    }

    pub(crate) fn factor_values(&self, values: &[f64]) -> Result<Box<dyn Factorization>, Error> {
        let matrix = SparseRef::new(self.pattern.as_ref(), values);
        if let Some(analysis) = self.analysis.get() {
            return Tally::factors(analysis.factor(matrix));
        }
        let analysis = self.solver.analyze(matrix)?;
        Tally::factors(self.analysis.get_or_init(|| analysis).factor(matrix))
    }
}

impl Entries<'_> {
    /// Adds to an entry, which must be in the pattern.
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        self.values[slot(self.pattern, row, column)] += value;
    }
}

#[inline]
fn slot(pattern: &SymbolicSparseColMat<usize>, row: usize, column: usize) -> usize {
    let rows = pattern.row_idx_of_col_raw(column);
    let offset = rows.partition_point(|&other| other < row);
    debug_assert_eq!(rows.get(offset), Some(&row));
    pattern.col_ptr()[column] + offset
}
