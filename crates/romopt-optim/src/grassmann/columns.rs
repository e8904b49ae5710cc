//! How the ranks share out a tangent vector: by the columns of its two bases.

use std::ops::Range;

use romopt_linalg::Ranks;
use romopt_linalg::faer::MatMut;
use romopt_rom::ProjectionProblem;

use crate::Error;

pub(super) struct Columns<'a>(pub(super) &'a ProjectionProblem);

impl Columns<'_> {
    pub(super) fn ranks(&self) -> &Ranks {
        self.0.training().ranks()
    }

    /// This rank's entries.
    pub(super) fn own(&self) -> Range<usize> {
        let (rows, order) = self.0.start().trial().shape();
        let columns = self.ranks().share(2 * order);
        columns.start * rows..columns.end * rows
    }

    /// Those of a whole vector.
    pub(super) fn keep(&self, whole: Vec<f64>) -> Vec<f64> {
        if self.own().len() == whole.len() { whole } else { whole[self.own()].to_vec() }
    }

    /// The whole gradient, from this rank's entries of the derivatives.
    pub(super) fn unweigh(&self, mut own: Vec<f64>) -> Result<Vec<f64>, Error> {
        let (rows, order) = self.0.start().trial().shape();
        self.ranks().together(|| {
            for block in own.chunks_mut(rows * order) {
                let columns = block.len() / rows;
                self.0.unweigh(MatMut::from_column_major_slice_mut(block, rows, columns))?;
            }
            Ok(self.ranks().concatenate(own)?)
        })
    }
}
