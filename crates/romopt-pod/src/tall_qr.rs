//! The `R` of a tall matrix, from panels of rows that each meet only the `R` of those before.
//! `Q` is never formed.
//!
//! faer's QR takes a column as dependent once all but `16 m ε` of it is explained, which would cut
//! the spectrum off near 1e-11. So these are plain Householder reflections, blocked recursively.

use rayon::prelude::*;
use romopt_linalg::faer::linalg::matmul::matmul;
use romopt_linalg::faer::{Accum, Mat, MatMut, MatRef, Par};
use romopt_linalg::{Ranks, dense};

use crate::Error;

const PANEL_ROWS: usize = 768;

/// The columns whose reflections are applied together.
const BLOCK: usize = 48;

/// Makes the square upper triangular `factor` the `R` of itself above `rows`, which are scaled by
/// the roots of their weights.
pub(crate) fn absorb(factor: &mut Mat<f64>, rows: MatRef<f64>, weights: Option<&[f64]>) {
    let count = rows.ncols();
    let share = rows.nrows().div_ceil(rayon::current_num_threads()).max(4 * count).max(1);
    if share >= rows.nrows() {
        return absorb_in_turn(factor, rows, weights);
    }
    let of_share = |(k, rows)| {
        let mut own = Mat::zeros(count, count);
        absorb_in_turn(&mut own, rows, weights.map(|all| &all[k * share..]));
        own
    };
    let shares: Vec<Mat<f64>> = rows.par_row_chunks(share).enumerate().map(of_share).collect();
    shares.iter().for_each(|share| absorb_in_turn(factor, share.as_ref(), None));
}

/// Merges the ranks' factors in pairs, up a tree. Rank 0 is left with the `R` of all rows, and the
/// others with nothing.
pub(crate) fn merge(factor: Mat<f64>, ranks: &Ranks) -> Result<Mat<f64>, Error> {
    if ranks.size() == 1 {
        return Ok(factor);
    }
    let count = factor.ncols();
    let pack = |factor: Mat<f64>| -> Vec<f64> {
        (0..count).flat_map(|j| &factor.col_as_slice(j)[..=j]).copied().collect()
    };
    let unpack = |packed: &[f64]| {
        Mat::from_fn(count, count, |i, j| if i <= j { packed[j * (j + 1) / 2 + i] } else { 0.0 })
    };
    let merged = ranks.reduce(pack(factor), |own, theirs| {
        let mut factor = unpack(own);
        absorb_in_turn(&mut factor, unpack(theirs).as_ref(), None);
        own.copy_from_slice(&pack(factor));
    })?;
    Ok(merged.map_or_else(Mat::new, |packed| unpack(&packed)))
}

fn absorb_in_turn(factor: &mut Mat<f64>, rows: MatRef<f64>, weights: Option<&[f64]>) {
    let count = rows.ncols();
    let (mut panel, mut mixing) =
        (Mat::zeros(PANEL_ROWS.min(rows.nrows()), count), Mat::zeros(BLOCK, BLOCK));
    let mut scratch = Mat::zeros(2 * BLOCK, count);
    for top in (0..rows.nrows()).step_by(PANEL_ROWS) {
        let height = PANEL_ROWS.min(rows.nrows() - top);
        panel.truncate(height, count);
        dense::copy(panel.as_mut(), rows.subrows(top, height));
        if let Some(weights) = weights {
            scale_rows(&mut panel, &weights[top..]);
        }
        for first in (0..count).step_by(BLOCK) {
            let width = BLOCK.min(count - first);
            let (diagonal, beside) =
                factor.get_mut(first..first + width, first..).split_at_col_mut(width);
            let (mut vectors, rest) = panel.get_mut(.., first..).split_at_col_mut(width);
            let mut mixing = mixing.get_mut(..width, ..width);
            eliminate(diagonal, vectors.as_mut(), mixing.as_mut(), scratch.as_mut());
            reflect(vectors.as_ref(), mixing.as_ref(), (beside, rest), scratch.as_mut());
        }
    }
}

/// Multiplies each row by the root of its weight.
pub(crate) fn scale_rows(rows: &mut Mat<f64>, weights: &[f64]) {
    let roots: Vec<f64> = weights[..rows.nrows()].iter().map(|weight| weight.sqrt()).collect();
    for column in dense::columns_mut(rows) {
        column.iter_mut().zip(&roots).for_each(|(entry, root)| *entry *= root);
    }
}

/// Reflects `below` into the triangle `top`. The reflections together are `I − W T Wᵀ`, where `W`
/// is the identity above what is left in `below`, and `T` is `mixing`.
fn eliminate(
    mut top: MatMut<f64>,
    mut below: MatMut<f64>,
    mut mixing: MatMut<f64>,
    mut scratch: MatMut<f64>,
) {
    let half = top.ncols() / 2;
    if half == 0 {
        let (head, tail) = (top[(0, 0)], below.as_ref().norm_l2());
        mixing[(0, 0)] = 0.0;
        if tail >= f64::MIN_POSITIVE {
            top[(0, 0)] = -head.hypot(tail).copysign(head);
            mixing[(0, 0)] = 1.0 - head / top[(0, 0)];
            below *= romopt_linalg::faer::Scale((head - top[(0, 0)]).recip());
        }
        return;
    }
    let (first, beside, _, second) = top.split_at_mut(half, half);
    let (mut left, mut right) = below.split_at_col_mut(half);
    let (mut left_mixing, mut coupling, _, mut right_mixing) = mixing.split_at_mut(half, half);
    eliminate(first, left.as_mut(), left_mixing.as_mut(), scratch.as_mut());
    reflect(left.as_ref(), left_mixing.as_ref(), (beside, right.as_mut()), scratch.as_mut());
    eliminate(second, right.as_mut(), right_mixing.as_mut(), scratch.as_mut());
    let mut partial = scratch.get_mut(..half, ..right.ncols());
    matmul(
        coupling.as_mut(),
        Accum::Replace,
        left.as_ref().transpose(),
        right.as_ref(),
        1.0,
        Par::Seq,
    );
    matmul(
        partial.as_mut(),
        Accum::Replace,
        left_mixing.as_ref(),
        coupling.as_ref(),
        -1.0,
        Par::Seq,
    );
    matmul(coupling, Accum::Replace, partial.as_ref(), right_mixing.as_ref(), 1.0, Par::Seq);
}

/// Applies the transposed reflections to further columns of the triangle and the panel.
fn reflect(
    vectors: MatRef<f64>,
    mixing: MatRef<f64>,
    (mut top, below): (MatMut<f64>, MatMut<f64>),
    scratch: MatMut<f64>,
) {
    let (mut along, mut mixed) =
        scratch.get_mut(..2 * top.nrows(), ..top.ncols()).split_at_row_mut(top.nrows());
    along.copy_from(top.as_ref());
    matmul(along.as_mut(), Accum::Add, vectors.transpose(), below.as_ref(), 1.0, Par::Seq);
    matmul(mixed.as_mut(), Accum::Replace, mixing.transpose(), along.as_ref(), 1.0, Par::Seq);
    top -= mixed.as_ref();
    matmul(below, Accum::Add, vectors, mixed.as_ref(), -1.0, Par::Seq);
}
