//! The snapshots `Y` as the methods see them: through products that each take one pass.

use std::sync::OnceLock;

use rayon::prelude::*;
use romopt_linalg::faer::linalg::matmul::triangular::{self, BlockStructure};
use romopt_linalg::faer::{Accum, Mat, MatRef, Par};
use romopt_linalg::{Euclidean, InnerProduct, dense};

use crate::Error;

/// The entries of a panel of rows, which stays in cache while it is used twice.
const PANEL_ENTRIES: usize = 1 << 17;

pub(crate) struct Data<'a> {
    pub(crate) matrix: MatRef<'a, f64>,
    /// `None` for the Euclidean product, for which rows can be taken apart.
    pub(crate) weight: Option<&'a dyn InnerProduct>,
    energy: OnceLock<f64>,
}

impl<'a> Data<'a> {
    pub(crate) fn new(matrix: MatRef<'a, f64>, weight: Option<&'a dyn InnerProduct>) -> Self {
        Self { matrix, weight, energy: OnceLock::new() }
    }

    pub(crate) fn product(&self) -> &'a dyn InnerProduct {
        self.weight.unwrap_or(&Euclidean)
    }

    /// The sum of the snapshots' squared norms. It fails unless that is a sound number.
    pub(crate) fn energy(&self) -> Result<f64, Error> {
        let energy = match (self.energy.get(), self.weight) {
            (Some(&energy), _) => energy,
            (None, None) => self.matrix.squared_norm_l2(),
            (None, Some(product)) => total_energy(&product.squared_norms(self.matrix)?)?,
        };
        match *self.energy.get_or_init(|| energy) {
            1e-200..1e200 => Ok(energy),
            _ => Err(Error::Invalid(
                "the snapshots' norms are zero or overflow; check the weight".to_owned(),
            )),
        }
    }

    fn panel_rows(&self) -> usize {
        (PANEL_ENTRIES / self.matrix.ncols()).max(192).next_multiple_of(48)
    }

    /// `Y · block`. The first call also finds the energy, and so fails on bad entries.
    pub(crate) fn times(&self, block: MatRef<f64>) -> Result<Mat<f64>, Error> {
        let mut image = Mat::zeros(self.matrix.nrows(), block.ncols());
        let wants_energy = self.weight.is_none() && self.energy.get().is_none();
        let panels = self
            .matrix
            .par_row_chunks(self.panel_rows())
            .zip(image.par_row_chunks_mut(self.panel_rows()));
        let energies = panels.map(|(panel, rows)| {
            romopt_linalg::faer::linalg::matmul::matmul(
                rows,
                Accum::Replace,
                panel,
                block,
                1.0,
                Par::Seq,
            );
            if wants_energy { panel.squared_norm_l2() } else { 0.0 }
        });
        let energies: Vec<f64> = energies.collect();
        if wants_energy {
            self.energy.get_or_init(|| energies.iter().sum());
        }
        self.energy().map(|_| image)
    }

    /// `Yᵀ W block`.
    pub(crate) fn coordinates(&self, block: MatRef<f64>) -> Result<Mat<f64>, Error> {
        Ok(self.product().gram(self.matrix, block)?)
    }

    /// The lower triangle of `Yᵀ W Y`.
    pub(crate) fn gram(&self) -> Result<Mat<f64>, Error> {
        let count = self.matrix.ncols();
        let mut gram = Mat::zeros(count, count);
        if let Some(product) = self.weight {
            for first in (0..count).step_by(64) {
                let block = self.matrix.subcols(first, 64.min(count - first));
                let lower = product.gram(self.matrix.get(.., first..), block)?;
                gram.get_mut(first.., first..first + block.ncols()).copy_from(lower);
            }
        } else {
            let (full, lower) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
            let (left, right, par) = (self.matrix.transpose(), self.matrix, dense::parallelism());
            triangular::matmul(
                gram.as_mut(),
                lower,
                Accum::Replace,
                left,
                full,
                right,
                full,
                1.0,
                par,
            );
        }
        let energy = total_energy(&(0..count).map(|j| gram[(j, j)]).collect::<Vec<_>>())?;
        self.energy.get_or_init(|| energy);
        self.energy().map(|_| gram)
    }
}

pub(crate) fn total_energy(squared_norms: &[f64]) -> Result<f64, Error> {
    match squared_norms.iter().any(|&square| square < 0.0) {
        true => Err(Error::IndefiniteWeight),
        false => Ok(squared_norms.iter().sum()),
    }
}
