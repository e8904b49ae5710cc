//! The named outputs of a case: linear in the state, or the extremes of such values.

use romopt::dynamics::Reading;
use romopt::linalg::{self, LinearOperator, SparseMatrix, dense, sparse_from_triplets};

/// A row for each of some values, with the columns and weights of its entries.
pub(crate) type Rows = Vec<Vec<(usize, f64)>>;

/// Readings of `matrix · state`.
#[derive(Clone)]
pub(crate) struct Outputs {
    pub(crate) matrix: SparseMatrix,
    pub(crate) names: Vec<String>,
    pub(crate) readings: Vec<Reading>,
}

/// Gathers rows, and readings of them.
#[derive(Default)]
pub(crate) struct Stack {
    rows: Rows,
    pub(crate) readings: Vec<Reading>,
}

impl Stack {
    /// `reading` is told where the rows have gone.
    pub(crate) fn push(
        &mut self,
        rows: Rows,
        reading: impl FnOnce(std::ops::Range<usize>) -> Reading,
    ) {
        self.readings.push(reading(self.rows.len()..self.rows.len() + rows.len()));
        self.rows.extend(rows);
    }

    pub(crate) fn matrix(&self, columns: usize) -> Result<SparseMatrix, linalg::Error> {
        let rows = self.rows.iter().enumerate();
        let entries = rows.flat_map(|(i, row)| row.iter().map(move |&(j, weight)| (i, j, weight)));
        sparse_from_triplets(self.rows.len(), columns, entries)
    }
}

impl Outputs {
    pub(crate) fn values(&self, state: &[f64]) -> Result<Vec<f64>, linalg::Error> {
        let all = self.matrix.times(dense::column(state))?;
        let all = all.col_as_slice(0);
        Ok(self.readings.iter().map(|reading| all[reading.pick(all)]).collect())
    }

    pub(crate) fn rows(&self) -> Rows {
        let mut rows = vec![Vec::new(); self.matrix.nrows()];
        self.matrix.triplet_iter().for_each(|entry| rows[entry.row].push((entry.col, *entry.val)));
        rows
    }

    /// Some of them alone, since a system may have thousands.
    pub(crate) fn select(&self, chosen: &[usize]) -> Stack {
        let (rows, mut stack) = (self.rows(), Stack::default());
        for reading in chosen.iter().map(|&index| &self.readings[index]) {
            stack.push(rows[reading.outputs()].to_vec(), |range| match reading {
                Reading::Greatest(_) => Reading::Greatest(range),
                Reading::Least(_) => Reading::Least(range),
                _ => Reading::One(range.start),
            });
        }
        stack
    }
}
