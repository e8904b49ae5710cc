//! The matrix in the solver's order, by diagonals. That takes a third of the memory of compressed
//! columns or less, and its products vectorize.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use romopt_linalg::{Error as LinalgError, Scalar, SparseRef, dense};

use super::layout::Layout;
use super::numbering::PADDING;
use super::scaling::Scalable;
use crate::tile::{magnitude, vectorized};

pub(super) struct Stencil<T> {
    pub(super) layout: Arc<Layout>,
    /// If so, the blocks above the diagonal are not stored.
    pub(super) is_symmetric: bool,
    /// For each line of columns, its blocks; for each block, its diagonals, indexed by column.
    values: Vec<T>,
}

/// One banded block.
#[derive(Clone, Copy)]
pub(super) struct Band<'a, T> {
    offsets: &'a [isize],
    values: &'a [T],
    length: usize,
    transposed: bool,
}

impl<'a, T: Scalar> Band<'a, T> {
    pub(super) fn zero() -> Self {
        Self { offsets: &[], values: &[], length: 0, transposed: false }
    }

    pub(super) fn t_if(self, transposed: bool) -> Self {
        Self { transposed: self.transposed != transposed, ..self }
    }

    /// The part of each diagonal in these rows and columns: its first row and column, and its values.
    #[inline(always)]
    pub(super) fn diagonals(
        self,
        rows: Range<usize>,
        columns: Range<usize>,
    ) -> impl Iterator<Item = (usize, usize, &'a [T])> {
        let (rows, columns) = if self.transposed { (columns, rows) } else { (rows, columns) };
        self.offsets.iter().enumerate().filter_map(move |(k, &offset)| {
            let first = columns.start.max(rows.start.saturating_add_signed(-offset));
            let end = columns.end.min(rows.end.saturating_add_signed(-offset));
            let values = (first < end).then(|| &self.values[k * self.length..][first..end])?;
            let row = first.wrapping_add_signed(offset);
            Some(if self.transposed { (first, row, values) } else { (row, first, values) })
        })
    }

    /// `y += sign · B x`.
    pub(super) fn add_image(self, sign: f64, x: &[T], y: &mut [T]) {
        vectorized(BandImage { band: self, sign, x, y });
    }
}

struct BandImage<'a, T> {
    band: Band<'a, T>,
    sign: f64,
    x: &'a [T],
    y: &'a mut [T],
}

impl<T: Scalar> pulp::WithSimd for BandImage<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { band, sign, x, y } = self;
        for (row, column, values) in band.diagonals(0..y.len(), 0..x.len()) {
            for ((sum, &value), &entry) in y[row..].iter_mut().zip(values).zip(&x[column..]) {
                *sum += (value * entry).scaled(sign);
            }
        }
    }
}

impl<T: Scalar> Stencil<T> {
    pub(super) fn new(layout: &Arc<Layout>, matrix: SparseRef<T>) -> Result<Self, LinalgError> {
        if matrix.shape() != (layout.numbering.places.len(), layout.numbering.places.len()) {
            return Err(LinalgError::PatternChanged);
        }
        let mirrors =
            |a: &[isize], b: &[isize]| a.iter().map(|offset| -offset).eq(b.iter().rev().copied());
        let [above, own, below] = &layout.offsets;
        if mirrors(above, below)
            && mirrors(own, own)
            && let Some(symmetric) = Self::read(layout, matrix, true)?
        {
            return Ok(symmetric);
        }
        Self::read(layout, matrix, false)?.ok_or(LinalgError::PatternChanged)
    }

    /// Gives up at the first entry that shows that the matrix is not symmetric, if it is taken to be.
    fn read(
        layout: &Arc<Layout>,
        matrix: SparseRef<T>,
        is_symmetric: bool,
    ) -> Result<Option<Self>, LinalgError> {
        let (length, width) = (layout.length, layout.bandwidth());
        let (mut slots, mut count) = ([(); 3].map(|()| vec![None; 2 * width + 1]), 0);
        for (slots, offsets) in slots.iter_mut().zip(&layout.offsets) {
            for &offset in offsets {
                (slots[width.wrapping_add_signed(offset)], count) =
                    (Some(count * length), count + 1);
            }
        }
        let mut stencil = Self { layout: layout.clone(), is_symmetric, values: Vec::new() };
        stencil.values = dense::with_capacity(stencil.line_size() * layout.lines);
        let (mut blocks, skipped) =
            (vec![T::ZERO; count * length], count * length - stencil.line_size());
        let own_diagonal = slots[1][width].unwrap_or_default();
        for line in 0..layout.lines {
            blocks.fill(T::ZERO);
            for (j, column) in layout.columns(line) {
                for (&row, &value) in
                    matrix.row_idx_of_col_raw(column).iter().zip(matrix.val_of_col(column))
                {
                    let (block, diagonal) = layout.locate(row, line, j);
                    let slot = slots[block]
                        .get(diagonal)
                        .copied()
                        .flatten()
                        .ok_or(LinalgError::PatternChanged)?;
                    blocks[slot + j] += value;
                    if !dense::is_finite(value) {
                        return Err(LinalgError::NotFinite { row, column });
                    }
                }
            }
            let unknowns = layout.numbering.unknowns[line * length..]
                .iter()
                .zip(&mut blocks[own_diagonal..][..length]);
            unknowns
                .filter(|(unknown, _)| **unknown == PADDING)
                .for_each(|(_, entry)| *entry = T::of_real(1.0));
            stencil.values.extend_from_slice(&blocks[skipped..]);
            let above =
                Band { offsets: &layout.offsets[0], values: &blocks, length, transposed: false };
            let own = stencil.block(line, line);
            if is_symmetric
                && !(are_mirrored(own, own)
                    && (line == 0 || are_mirrored(above, stencil.block(line, line - 1))))
            {
                return Ok(None);
            }
        }
        Ok(Some(stencil))
    }

    /// The stored blocks: 0 above the diagonal, 1 on it, and 2 below it.
    fn stored(&self) -> Range<usize> {
        usize::from(self.is_symmetric)..3
    }

    fn line_size(&self) -> usize {
        self.layout.offsets[self.stored()].iter().map(Vec::len).sum::<usize>() * self.layout.length
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }

    /// The block that joins two lines, which are the same or neighbors.
    pub(super) fn block(&self, row: usize, column: usize) -> Band<'_, T> {
        let Layout { offsets, length, .. } = &*self.layout;
        if self.is_symmetric && row < column {
            return self.block(column, row).t_if(true);
        }
        let which = row + 1 - column;
        let before: usize = offsets[self.stored().start..which].iter().map(Vec::len).sum();
        let values = &self.values[column * self.line_size() + before * length..];
        Band { offsets: &offsets[which], values, length: *length, transposed: false }
    }

    /// That block of the matrix, or of its transpose.
    pub(super) fn block_of(&self, transposed: bool, row: usize, column: usize) -> Band<'_, T> {
        if transposed { self.block(column, row).t_if(true) } else { self.block(row, column) }
    }

    pub(super) fn neighbors(&self, line: usize) -> Range<usize> {
        line.saturating_sub(1)..self.layout.lines.min(line + 2)
    }

    /// `y += sign · A x`, or the same with `Aᵀ`.
    pub(super) fn add_image(&self, transposed: bool, sign: f64, x: &[T], y: &mut [T]) {
        let length = self.layout.length;
        y.par_chunks_mut(length).with_min_len(1 + (1 << 14) / length).enumerate().for_each(
            |(line, y)| {
                for other in self.neighbors(line) {
                    self.block_of(transposed, line, other).add_image(
                        sign,
                        &x[other * length..][..length],
                        y,
                    );
                }
            },
        );
    }
}

impl<T: Scalar> Scalable for Stencil<T> {
    fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    fn find_peaks(&self, axis: usize, others: &[f64], peaks: &mut [f64]) {
        let length = self.layout.length;
        peaks.par_chunks_mut(length).enumerate().for_each(|(line, peaks)| {
            peaks.fill(0.0);
            for other in self.neighbors(line) {
                let scales = &others[other * length..];
                for (i, j, values) in
                    self.block_of(axis == 1, line, other).diagonals(0..length, 0..length)
                {
                    for ((peak, &value), scale) in
                        peaks[i..].iter_mut().zip(values).zip(&scales[j..])
                    {
                        let size = magnitude(value) * scale;
                        *peak = if size > *peak { size } else { *peak };
                    }
                }
            }
        });
    }

    fn scale(&mut self, rows: &[f64], columns: &[f64]) {
        let (layout, stored, size) = (&self.layout, self.stored(), self.line_size());
        let length = layout.length;
        self.values.par_chunks_mut(size).enumerate().for_each(|(line, values)| {
            let diagonals = stored
                .clone()
                .flat_map(|which| layout.offsets[which].iter().map(move |&offset| (which, offset)));
            for ((which, offset), values) in diagonals.zip(values.chunks_mut(length)) {
                let Some(other) =
                    (line + which).checked_sub(1).filter(|&other| other < layout.lines)
                else {
                    continue;
                };
                let (row, column) = (offset.max(0) as usize, (-offset).max(0) as usize);
                let scales = rows[other * length..][row..length]
                    .iter()
                    .zip(&columns[line * length + column..]);
                for (value, (row, column)) in values[column..].iter_mut().zip(scales) {
                    *value = value.scaled(row * column);
                }
            }
        });
    }
}

/// Whether one block is the transpose of the other, to round-off.
fn are_mirrored<T: Scalar>(a: Band<T>, b: Band<T>) -> bool {
    let others: Vec<&[T]> = b.diagonals(0..b.length, 0..b.length).map(|part| part.2).collect();
    let is_close = |(&x, &y): (&T, &T)| magnitude(x - y) <= 4.0 * f64::EPSILON * magnitude(x);
    let mut pairs = a.diagonals(0..a.length, 0..a.length).zip(others.into_iter().rev());
    pairs.all(|(part, other)| part.2.iter().zip(other).fold(true, |all, pair| all & is_close(pair)))
}
