//! The rows of `G x ≤ h`.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

/// The sparse rows come first, and then the dense ones.
pub(crate) struct Inequalities {
    pub(crate) sparse: Vec<Vec<(usize, f64)>>,
    /// It has a column for each.
    pub(crate) dense: Mat<f64>,
    pub(crate) limits: Vec<f64>,
}

impl Inequalities {
    /// `G x`.
    pub(super) fn times(&self, point: &[f64]) -> Vec<f64> {
        let of_row = |row: &Vec<(usize, f64)>| row.iter().map(|&(j, value)| value * point[j]).sum();
        self.sparse.iter().map(of_row).chain(dense::times(self.dense.transpose(), point)).collect()
    }

    /// `Gᵀ z`.
    pub(crate) fn combine(&self, weights: &[f64]) -> Vec<f64> {
        let mut sum = dense::times(self.dense.as_ref(), &weights[self.sparse.len()..]);
        for (row, weight) in self.sparse.iter().zip(weights) {
            row.iter().for_each(|&(j, value)| sum[j] += weight * value);
        }
        sum
    }

    /// Shows `visit` the column and the value of each entry of a row.
    pub(crate) fn for_each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match self.sparse.get(row) {
            Some(entries) => entries.iter().for_each(|&(j, value)| visit(j, value)),
            None => {
                let entries = self.dense.col_as_slice(row - self.sparse.len());
                entries.iter().enumerate().for_each(|(j, &value)| visit(j, value));
            }
        }
    }
}
