//! A sparse matrix in the solver's order, with short indices, that can be read by rows and by columns.

use std::ops::Range;

use rayon::prelude::*;
use romopt_linalg::faer::sparse::{SparseColMat, SymbolicSparseColMat};
use romopt_linalg::{Error, Scalar, SparseRef, dense};

use crate::solver::numbering::Numbering;
use crate::solver::scaling::Scalable;
use crate::tile::magnitude;

pub(super) type Columns<T> = SparseColMat<u32, T>;

/// Collects a matrix column by column.
pub(super) struct Collector<T> {
    starts: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<T>,
}

impl<T: Scalar> Collector<T> {
    pub(super) fn with_capacity(entries: usize) -> Self {
        Self {
            starts: vec![0],
            rows: dense::with_capacity(entries),
            values: dense::with_capacity(entries),
        }
    }

    /// Adds a column, and leaves its list empty. Entries in one row are added up.
    pub(super) fn push(&mut self, entries: &mut Vec<(u32, T)>) {
        entries.sort_by_key(|entry| entry.0);
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            self.rows.push(same[0].0);
            self.values.push(same[1..].iter().fold(same[0].1, |sum, entry| sum + entry.1));
        }
        self.starts.push(self.rows.len() as u32);
        entries.clear();
    }

    pub(super) fn finish(self, height: usize) -> Columns<T> {
        let Self { starts, rows, values } = self;
        Columns::new(
            SymbolicSparseColMat::new_checked(height, starts.len() - 1, starts, None, rows),
            values,
        )
    }
}

/// The rows and values of a column.
#[inline(always)]
pub(super) fn entries<T: Copy>(
    matrix: &Columns<T>,
    column: usize,
) -> impl Iterator<Item = (usize, T)> {
    let pairs = matrix.row_idx_of_col_raw(column).iter().zip(matrix.val_of_col(column));
    pairs.map(|(&row, &value)| (row as usize, value))
}

/// Those in some rows.
#[inline(always)]
pub(super) fn entries_in<'a, T: Copy>(
    matrix: &'a Columns<T>,
    rows: &Range<usize>,
    column: usize,
) -> impl Iterator<Item = (usize, T)> + use<'a, T> {
    let Range { start, end } = *rows;
    entries(matrix, column)
        .skip_while(move |entry| entry.0 < start)
        .take_while(move |entry| entry.0 < end)
}

/// A column times a vector, without conjugation.
#[inline(always)]
pub(super) fn weighted_sum<T: Scalar>(entries: impl Iterator<Item = (usize, T)>, x: &[T]) -> T {
    entries.fold(T::ZERO, |sum, (i, value)| sum + value * x[i])
}

/// `y += sign · Aᵀ x`.
pub(super) fn add_transposed_image<T: Scalar>(
    matrix: &Columns<T>,
    sign: f64,
    x: &[T],
    y: &mut [T],
) {
    let sums = y.par_iter_mut().enumerate().with_min_len(1 << 12);
    sums.for_each(|(j, sum)| *sum += weighted_sum(entries(matrix, j), x).scaled(sign));
}

pub(super) fn transposed<T: Scalar>(matrix: &Columns<T>) -> Result<Columns<T>, Error> {
    Ok(matrix.transpose().to_col_major()?)
}

pub(super) fn bytes<T>(matrix: &Columns<T>) -> usize {
    size_of_val(matrix.val()) + size_of_val(matrix.row_idx()) + size_of_val(matrix.col_ptr())
}

/// The matrix by columns, and by rows unless it is symmetric.
pub(in crate::solver) struct Compressed<T>(Vec<Columns<T>>);

impl<T: Scalar> Compressed<T> {
    pub(in crate::solver) fn new(
        numbering: &Numbering,
        matrix: SparseRef<T>,
    ) -> Result<Self, Error> {
        let size = numbering.places.len();
        if matrix.shape() != (size, size) {
            return Err(Error::PatternChanged);
        }
        i32::try_from(matrix.compute_nnz()).map_err(|_| Error::OutOfMemory)?;
        let (mut collector, mut list) =
            (Collector::with_capacity(matrix.compute_nnz()), Vec::new());
        for column in numbering.unknowns.iter().map(|&unknown| unknown as usize) {
            for (row, &value) in matrix.row_idx_of_col(column).zip(matrix.val_of_col(column)) {
                if !dense::is_finite(value) {
                    return Err(Error::NotFinite { row, column });
                }
                list.push((numbering.places[row], value));
            }
            collector.push(&mut list);
        }
        Self::of_columns(collector.finish(size), 4.0 * f64::EPSILON)
    }

    /// A matrix that is symmetric to within `slack`, relative to the entries around, is made exactly so.
    pub(super) fn of_columns(mut columns: Columns<T>, slack: f64) -> Result<Self, Error> {
        if symmetrize(&mut columns, slack) {
            return Ok(Self(vec![columns]));
        }
        let rows = transposed(&columns)?;
        Ok(Self(vec![columns, rows]))
    }

    /// The columns of the matrix, or of its transpose.
    pub(super) fn columns(&self, transposed: bool) -> &Columns<T> {
        &self.0[usize::from(transposed).min(self.0.len() - 1)]
    }

    /// The rows of the matrix, or of its transpose, as columns.
    pub(super) fn rows(&self, transposed: bool) -> &Columns<T> {
        self.columns(!transposed)
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.iter().map(bytes).sum()
    }

    /// Fails if an entry joins levels that are not neighbors.
    pub(in crate::solver) fn check(&self, bounds: &super::Bounds) -> Result<(), Error> {
        let fits = |k: usize| {
            let near = bounds.level(k.saturating_sub(1)).start
                ..bounds.level((k + 1).min(bounds.count() - 1)).end;
            bounds.level(k).all(|j| entries(&self.0[0], j).all(|entry| near.contains(&entry.0)))
        };
        (0..bounds.count()).all(fits).then_some(()).ok_or(Error::PatternChanged)
    }
}

/// Copies the lower triangle into the upper one while the two agree, and says whether they all did.
fn symmetrize<T: Scalar>(matrix: &mut Columns<T>, slack: f64) -> bool {
    let largest =
        |j| entries(matrix, j).fold(0.0, |largest: f64, entry| largest.max(magnitude(entry.1)));
    let peaks: Vec<f64> = (0..matrix.ncols()).map(largest).collect();
    let (pattern, values) = matrix.parts_mut();
    let (rows, mut cursors) = (pattern.row_idx(), pattern.col_ptr().to_vec());
    for j in 0..pattern.ncols() {
        // Earlier columns have moved the cursor past all entries above the diagonal that they mirror.
        for slot in cursors[j] as usize..pattern.col_range(j).end {
            let (i, value) = (rows[slot] as usize, values[slot]);
            let mirror = cursors[i] as usize;
            if i < j || mirror == pattern.col_range(i).end || rows[mirror] as usize != j {
                return false;
            }
            if magnitude(value - values[mirror]) > slack * peaks[i].min(peaks[j]) {
                return false;
            }
            (values[mirror], cursors[i]) = (value, cursors[i] + 1);
        }
    }
    true
}

impl<T: Scalar> Scalable for Compressed<T> {
    fn is_symmetric(&self) -> bool {
        self.0.len() == 1
    }

    fn find_peaks(&self, axis: usize, others: &[f64], peaks: &mut [f64]) {
        let matrix = self.rows(axis == 1);
        peaks.par_iter_mut().enumerate().with_min_len(1 << 12).for_each(|(j, peak)| {
            *peak = entries(matrix, j)
                .map(|(i, value)| magnitude(value) * others[i])
                .fold(0.0, f64::max);
        });
    }

    fn scale(&mut self, rows: &[f64], columns: &[f64]) {
        for (matrix, [down, across]) in self.0.iter_mut().zip([[rows, columns], [columns, rows]]) {
            let (pattern, values) = matrix.parts_mut();
            for (j, scale) in across.iter().enumerate() {
                for slot in pattern.col_range(j) {
                    values[slot] =
                        values[slot].scaled(down[pattern.row_idx()[slot] as usize] * scale);
                }
            }
        }
    }
}
