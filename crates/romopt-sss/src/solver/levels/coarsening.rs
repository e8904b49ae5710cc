//! From the odd levels to all levels, and back.
//!
//! Exact elimination would give an even level the values `−A⁻¹ C x` from each of its two neighbors.
//! Here each point takes its values from one partner in that neighbor, with weights that are exact
//! where each field is constant across the neighbor. So they follow the coefficients.

use std::ops::Range;

use rayon::prelude::*;
use romopt_linalg::faer::Par;
use romopt_linalg::faer::sparse::linalg::matmul::sparse_sparse_matmul;
use romopt_linalg::{Error, Scalar, dense};

use super::Compressed;
use super::compressed::{Collector, Columns, add_transposed_image, bytes, entries_in, transposed};
use super::partners::nearest_partners;
use super::surfaces::Stage;
use crate::solver::scaling::Scalable;

/// The interpolation for the matrix, and for its transpose unless that is the same. Each is kept by
/// rows and by columns.
pub(super) struct Transfer<T>(Vec<[Columns<T>; 2]>);

impl<T: Scalar> Transfer<T> {
    pub(super) fn new(stage: &Stage<T>, constants: &[Vec<f64>; 2]) -> Result<Self, Error> {
        let side = |side: usize| {
            let by_rows =
                Interpolation { stage, transposed: side == 1, constant: &constants[side] }.rows();
            dense::check_finite(dense::column(by_rows.val()))?;
            transposed(&by_rows).map(|by_columns| [by_rows, by_columns])
        };
        (0..if stage.matrix.is_symmetric() { 1 } else { 2 })
            .map(side)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    fn of(&self, transposed: bool) -> &[Columns<T>; 2] {
        &self.0[usize::from(transposed).min(self.0.len() - 1)]
    }

    /// The matrix on the odd levels.
    pub(super) fn project(&self, matrix: &Compressed<T>) -> Result<Compressed<T>, Error> {
        let times = |a: &Columns<T>, b: &Columns<T>| {
            sparse_sparse_matmul(a.as_ref(), b.as_ref(), T::of_real(1.0), Par::Seq)
        };
        let projected =
            times(&self.of(true)[0], &times(matrix.columns(false), &self.of(false)[1])?)?;
        Compressed::of_columns(projected, if matrix.is_symmetric() { f64::MAX } else { 0.0 })
    }

    pub(super) fn restrict(&self, transposed: bool, residual: &[T]) -> Vec<T> {
        let by_columns = &self.of(!transposed)[1];
        let mut restricted = vec![T::ZERO; by_columns.ncols()];
        add_transposed_image(by_columns, 1.0, residual, &mut restricted);
        restricted
    }

    pub(super) fn add_interpolated(&self, transposed: bool, coarse: &[T], x: &mut [T]) {
        add_transposed_image(&self.of(transposed)[0], 1.0, coarse, x);
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.iter().flatten().map(bytes).sum()
    }
}

struct Interpolation<'a, T: Scalar> {
    stage: &'a Stage<T>,
    transposed: bool,
    constant: &'a [f64],
}

/// What an even level takes from one of its neighbors.
struct Share<T> {
    /// For each field of the neighbor, the level's response when that is constant.
    responses: Vec<Vec<T>>,
    /// For each point, its partner's first place, and its first place among the odd levels.
    partners: Vec<Option<[usize; 2]>>,
}

impl<T: Scalar> Interpolation<'_, T> {
    fn rows(&self) -> Columns<T> {
        let Stage { bounds, fields, .. } = self.stage;
        let coarse = bounds.halved();
        let shares = |k: usize| -> Vec<Share<T>> {
            let neighbors = [k.wrapping_sub(1), k + 1].into_iter().filter(|&n| n < bounds.count());
            neighbors.map(|n| self.share(k, bounds.level(n), coarse.level(n / 2).start)).collect()
        };
        let shares: Vec<_> = (0..bounds.count()).into_par_iter().step_by(2).map(shares).collect();
        let (mut collector, mut row) =
            (Collector::with_capacity(self.constant.len() * (fields + 1)), Vec::new());
        for (k, level) in bounds.all().enumerate() {
            for i in 0..level.len() {
                if k % 2 == 1 {
                    row.push(((coarse.level(k / 2).start + i) as u32, T::of_real(1.0)));
                } else {
                    self.fill_row(&shares[k / 2], i, &mut row);
                }
                collector.push(&mut row);
            }
        }
        collector.finish(coarse.level(coarse.count() - 1).end)
    }

    /// A point that has no partner on one side gives that side's weight to the other.
    fn fill_row(&self, shares: &[Share<T>], i: usize, row: &mut Vec<(u32, T)>) {
        let partner = |share: &Share<T>| share.partners[i / self.stage.fields];
        for share in shares {
            let Some([fine, coarse]) = partner(share).or_else(|| shares.iter().find_map(partner))
            else {
                return;
            };
            for (field, response) in share.responses.iter().enumerate() {
                row.push((
                    (coarse + field) as u32,
                    response[i].scaled(self.constant[fine + field].recip()),
                ));
            }
        }
    }

    fn share(&self, k: usize, neighbor: Range<usize>, coarse_start: usize) -> Share<T> {
        let (level, fields) = (self.stage.bounds.level(k), self.stage.fields);
        let mut responses = vec![vec![T::ZERO; level.len()]; fields];
        for (place, i) in level.clone().enumerate() {
            for (j, value) in entries_in(self.stage.matrix.rows(self.transposed), &neighbor, i) {
                responses[j % fields][place] -= value.scaled(self.constant[j]);
            }
        }
        responses
            .iter_mut()
            .for_each(|response| self.stage.solve_level(k, self.transposed, response));
        let partners = match self.stage.plane {
            Some(_) => neighbor.clone().step_by(fields).map(Some).collect(),
            None => nearest_partners(self.stage, self.constant, [&level, &neighbor]),
        };
        let both = |place: usize| [place, place - neighbor.start + coarse_start];
        Share {
            responses,
            partners: partners.into_iter().map(|partner| partner.map(both)).collect(),
        }
    }
}
