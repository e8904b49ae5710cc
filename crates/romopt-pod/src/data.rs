//! The snapshots `Y` as the methods see them: through products that each take one pass.

use std::sync::OnceLock;

use rayon::prelude::*;
use romopt_linalg::faer::linalg::matmul::matmul;
use romopt_linalg::faer::{Accum, Mat, MatRef, Par};
use romopt_linalg::{InnerProduct, dense};

use crate::Error;
use crate::space::Space;

/// The rows that one task takes.
const PANEL_ROWS: usize = 1536;

pub(crate) struct Data<'a> {
    /// This rank's rows.
    pub(crate) matrix: MatRef<'a, f64>,
    pub(crate) space: Space<'a>,
    energy: OnceLock<f64>,
}

impl<'a> Data<'a> {
    pub(crate) fn new(matrix: MatRef<'a, f64>, space: Space<'a>) -> Self {
        Self { matrix, space, energy: OnceLock::new() }
    }

    /// The length of a whole snapshot, and their number.
    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.space.length, self.matrix.ncols())
    }

    /// With the snapshots as rows, and no weight. All rows must be on this rank.
    pub(crate) fn transposed(&self) -> Self {
        Self::new(self.matrix.transpose(), Space::plain(self.matrix.ncols()))
    }

    /// The sum of the snapshots' squared norms. It fails unless that is a sound number.
    pub(crate) fn energy(&self) -> Result<f64, Error> {
        let energy = match (self.energy.get(), self.space.weight) {
            (Some(&energy), _) => energy,
            (None, None) => self.space.ranks.total(self.matrix.squared_norm_l2())?,
            (None, Some(_)) => total_energy(&self.space.squared_norms(self.matrix)?)?,
        };
        check_energy(*self.energy.get_or_init(|| energy))
    }

    /// `(Y · block)ᵀ`. In this shape the product packs only the small factor, and streams the data.
    pub(crate) fn times_transposed(&self, block: MatRef<f64>) -> Mat<f64> {
        let (mut image, small) =
            (dense::zeros(block.ncols(), self.matrix.nrows()), block.transpose().to_owned());
        let panels =
            self.matrix.par_row_chunks(PANEL_ROWS).zip(image.par_col_chunks_mut(PANEL_ROWS));
        panels.for_each(|(panel, mut columns)| {
            if panel.col_stride() == 1 {
                matmul(columns, Accum::Replace, &small, panel.transpose(), 1.0, Par::Seq);
            } else {
                let mut rows = Mat::zeros(panel.nrows(), block.ncols());
                matmul(&mut rows, Accum::Replace, panel, block, 1.0, Par::Seq);
                dense::copy(columns.as_mut(), rows.transpose());
            }
        });
        image
    }

    /// `Yᵀ W block`.
    pub(crate) fn coordinates(&self, block: MatRef<f64>) -> Result<Mat<f64>, Error> {
        Ok(self.space.gram(self.matrix, block)?)
    }

    /// The lower triangle of `Yᵀ W Y`.
    pub(crate) fn gram(&self) -> Result<Mat<f64>, Error> {
        let count = self.matrix.ncols();
        let mut gram = Mat::zeros(count, count);
        if self.space.weight.is_some() {
            for first in (0..count).step_by(64) {
                let block = self.matrix.subcols(first, 64.min(count - first));
                let lower = self.space.gram(self.matrix.get(.., first..), block)?;
                gram.get_mut(first.., first..first + block.ncols()).copy_from(lower);
            }
        } else {
            let share = self.matrix.nrows().div_ceil(rayon::current_num_threads()).max(1);
            let sums: Vec<Mat<f64>> = self.matrix.par_row_chunks(share).map(lower_gram).collect();
            sums.iter().for_each(|sum| gram += sum);
            self.space.ranks.sum_matrix(gram.as_mut())?;
        }
        let energy = total_energy(&(0..count).map(|j| gram[(j, j)]).collect::<Vec<_>>())?;
        self.energy.get_or_init(|| energy);
        self.energy().map(|_| gram)
    }
}

/// The lower triangle of `rowsᵀ rows`, in strips that fit faer's matrix kernels. That is faster than
/// its triangular product.
fn lower_gram(rows: MatRef<f64>) -> Mat<f64> {
    const STRIP: usize = 24;
    const DEPTH: usize = 128;
    let count = rows.ncols();
    let (mut sum, mut buffer) = (Mat::zeros(count, count), Mat::zeros(count, DEPTH));
    for top in (0..rows.nrows()).step_by(DEPTH) {
        let depth = DEPTH.min(rows.nrows() - top);
        dense::copy(buffer.subcols_mut(0, depth), rows.subrows(top, depth).transpose());
        let panel = buffer.subcols(0, depth);
        for end in (1..=count).rev().step_by(STRIP) {
            let strip = end.saturating_sub(STRIP)..end;
            let (left, right) = (panel.get(strip.clone(), ..), panel.get(..end, ..));
            matmul(sum.get_mut(strip, ..end), Accum::Add, left, right.transpose(), 1.0, Par::Seq);
        }
    }
    sum
}

pub(crate) fn check_energy(energy: f64) -> Result<f64, Error> {
    match energy {
        1e-200..1e200 => Ok(energy),
        _ => Err(Error::Invalid(
            "the snapshots' norms are zero or overflow; check the weight".to_owned(),
        )),
    }
}

pub(crate) fn total_energy(squared_norms: &[f64]) -> Result<f64, Error> {
    match squared_norms.iter().any(|&square| square < 0.0) {
        true => Err(Error::IndefiniteWeight),
        false => Ok(squared_norms.iter().sum()),
    }
}
