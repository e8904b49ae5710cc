//! The product of small matrices.

use std::cell::Cell;
use std::marker::PhantomData;

use pulp::Simd;
use romopt_linalg::Scalar;

use super::{Columns, LANES, Tile, View, planes, vectorized};

/// What becomes of a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    Set,
    SetNegative,
    Add,
    Subtract,
}

impl Update {
    pub(crate) fn sign(self) -> f64 {
        if matches!(self, Self::Set | Self::Add) { 1.0 } else { -1.0 }
    }

    pub(crate) fn keeps(self) -> bool {
        matches!(self, Self::Add | Self::Subtract)
    }
}

thread_local! {
    /// Room for a left factor that must first be copied into whole columns.
    static LEFT: Cell<(Vec<f64>, usize)> = const { Cell::new((Vec::new(), 0)) };
}

/// Column `j` of a right factor is zero outside the rows from `j − above` to `j + below`.
#[derive(Clone, Copy)]
struct Band {
    above: usize,
    below: usize,
}

const FULL: Band = Band { above: usize::MAX / 2, below: usize::MAX / 2 };

impl<T: Scalar> Tile<T> {
    /// Updates this tile with `left · right`.
    #[inline]
    pub(crate) fn multiply(&mut self, update: Update, left: View<T>, right: View<T>) {
        if !update.keeps() {
            self.reshape(left.rows, right.columns);
        }
        multiply(self.columns_mut(), update, &left, &right, FULL);
    }

    /// The same, where column `j` of `right` is zero outside the rows `j − above ..= j + below`.
    pub(crate) fn multiply_banded(
        &mut self,
        update: Update,
        left: View<T>,
        right: View<T>,
        [above, below]: [usize; 2],
    ) {
        if !update.keeps() {
            self.reshape(left.rows, right.columns);
        }
        multiply(self.columns_mut(), update, &left, &right, Band { above, below });
    }
}

impl<T: Scalar> Columns<'_, T> {
    pub(crate) fn multiply(self, update: Update, left: View<T>, right: View<T>) {
        multiply(self, update, &left, &right, FULL);
    }
}

fn multiply<T: Scalar>(
    target: Columns<T>,
    update: Update,
    left: &View<T>,
    right: &View<T>,
    band: Band,
) {
    debug_assert_eq!(
        (target.rows, target.columns, left.columns),
        (left.rows, right.columns, right.rows)
    );
    if target.data.is_empty() || left.columns == 0 {
        if !update.keeps() {
            target.data.fill(0.0);
        }
        return;
    }
    let plane = target.rows.next_multiple_of(LANES);
    let end = (left.columns - 1) * left.column_step + (planes::<T>() - 1) * left.plane + plane;
    if left.row_step != 1 || left.data.len() < end {
        let (data, start) = LEFT.take();
        let mut copy = Tile { data, start, rows: 0, columns: 0, scalar: PhantomData };
        copy.copy(*left);
        multiply(target, update, &copy.view(), right, band);
        return LEFT.set((copy.data, copy.start));
    }
    // Each term: the planes of the target, the left and the right factor, and its sign.
    let (a, b) = (left.imaginary_sign, right.imaginary_sign);
    let terms = [(0, 0, 0, 1.0), (1, 0, 1, b), (0, 1, 1, -a * b), (1, 1, 0, a)];
    for (k, &(to, from_left, from_right, sign)) in terms[..planes::<T>().pow(2)].iter().enumerate()
    {
        let product = Product {
            left: &left.data[from_left * left.plane..],
            left_step: left.column_step,
            right: &right.data[from_right * right.plane..],
            right_steps: [right.row_step, right.column_step],
            target_step: plane * planes::<T>(),
            shape: [target.rows, left.columns, target.columns],
            sign: sign * update.sign(),
            keeps: update.keeps() || k >= 2,
            band,
        };
        product.run(&mut target.data[to * plane..]);
    }
}

/// A product of real matrices. One of the right factor's steps is 1.
struct Product<'a> {
    left: &'a [f64],
    left_step: usize,
    right: &'a [f64],
    right_steps: [usize; 2],
    target_step: usize,
    /// Rows, the inner dimension, and columns.
    shape: [usize; 3],
    sign: f64,
    keeps: bool,
    band: Band,
}

/// A product and its target. The flag says if the right factor is stored by columns.
struct Kernel<'a, const BY_COLUMNS: bool>(&'a Product<'a>, &'a mut [f64]);

impl<const BY_COLUMNS: bool> pulp::WithSimd for Kernel<'_, BY_COLUMNS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(product, target) = self;
        let columns = product.shape[2];
        let whole = columns - columns % 4;
        for j in (0..whole).step_by(4) {
            product.panel::<S, 4, BY_COLUMNS>(simd, target, j);
        }
        match columns - whole {
            1 => product.panel::<S, 1, BY_COLUMNS>(simd, target, whole),
            2 => product.panel::<S, 2, BY_COLUMNS>(simd, target, whole),
            3 => product.panel::<S, 3, BY_COLUMNS>(simd, target, whole),
            _ => {}
        }
    }
}

impl Product<'_> {
    #[inline(never)]
    fn run(&self, target: &mut [f64]) {
        if self.right_steps[0] == 1 {
            vectorized(Kernel::<true>(self, target));
        } else {
            vectorized(Kernel::<false>(self, target));
        }
    }

    #[inline(always)]
    fn panel<S: Simd, const WIDTH: usize, const BY_COLUMNS: bool>(
        &self,
        simd: S,
        target: &mut [f64],
        j: usize,
    ) {
        let (mut i, mut left) = (0, self.shape[0].div_ceil(S::F64_LANES));
        while left > 0 {
            // Two and two keep the processor busier than three and one.
            let height = if left == 4 { 2 } else { left.min(3) };
            match height {
                1 => self.patch::<S, 1, WIDTH, BY_COLUMNS>(simd, target, i, j),
                2 => self.patch::<S, 2, WIDTH, BY_COLUMNS>(simd, target, i, j),
                _ => self.patch::<S, 3, WIDTH, BY_COLUMNS>(simd, target, i, j),
            }
            (i, left) = (i + height * S::F64_LANES, left - height);
        }
    }

    /// `HEIGHT` vectors by `WIDTH` columns of the target, summed in registers.
    #[inline(always)]
    fn patch<S: Simd, const HEIGHT: usize, const WIDTH: usize, const BY_COLUMNS: bool>(
        &self,
        simd: S,
        target: &mut [f64],
        i: usize,
        j: usize,
    ) {
        let end = self.shape[1].min(j + WIDTH + self.band.below);
        let first = j.saturating_sub(self.band.above).min(end - 1);
        let (count, rows) = (end - first, HEIGHT * S::F64_LANES);
        let [row_step, column_step] = self.right_steps;
        let left = &self.left[i + first * self.left_step..];
        let right = &self.right[first * row_step + j * column_step..];
        let mut columns = [right; WIDTH];
        if BY_COLUMNS {
            for (k, column) in columns.iter_mut().enumerate() {
                *column = &right[k * column_step..][..count];
            }
        }
        // With the last valid starts known, each step of the loop needs one check per factor.
        let (left_starts, right_starts) =
            (left.len() - rows, if BY_COLUMNS { 0 } else { right.len() - WIDTH });
        assert!(left_starts <= left.len() && right_starts <= right.len());
        let mut sums = [[simd.splat_f64s(0.0); HEIGHT]; WIDTH];
        let (mut at_left, mut at_right) = (0, 0);
        #[expect(clippy::needless_range_loop, reason = "`l` indexes each column, not the list")]
        for l in 0..count {
            assert!(at_left <= left_starts && (BY_COLUMNS || at_right <= right_starts));
            let vectors = S::as_simd_f64s(&left[at_left..][..rows]).0;
            let row = if BY_COLUMNS { right } else { &right[at_right..][..WIDTH] };
            for k in 0..WIDTH {
                let factor = simd.splat_f64s(if BY_COLUMNS { columns[k][l] } else { row[k] });
                for h in 0..HEIGHT {
                    sums[k][h] = simd.mul_add_e_f64s(vectors[h], factor, sums[k][h]);
                }
            }
            (at_left, at_right) = (at_left + self.left_step, at_right + row_step);
        }
        let sign = simd.splat_f64s(self.sign);
        for (k, sums) in sums.into_iter().enumerate() {
            let column = &mut target[i + (j + k) * self.target_step..][..rows];
            for (entry, sum) in S::as_mut_simd_f64s(column).0.iter_mut().zip(sums) {
                *entry = if self.keeps {
                    simd.mul_add_e_f64s(sum, sign, *entry)
                } else {
                    simd.mul_f64s(sum, sign)
                };
            }
        }
    }
}
