//! SSS matrices from dense, banded and sparse ones.

use std::collections::BTreeMap;

use romopt_linalg::faer::{Mat, MatRef, concat};
use romopt_linalg::{Error as LinalgError, Scalar, SparseRef, check_size, dense};

use super::{Msss, Sss};
use crate::chain::{Block, Chain, Link};
use crate::reduction::{Cut, Stage, link_of, svd};
use crate::tile::Tile;
use crate::{Error, Reduction};

/// How the rows and the columns of a matrix are divided into blocks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Blocks([Vec<usize>; 2]);

impl Blocks {
    /// Square blocks of one size that cover `total` rows. The last may be smaller.
    pub fn uniform(total: usize, size: usize) -> Self {
        let size = size.max(1);
        Self::square((0..total).step_by(size).map(|start| size.min(total - start)).collect())
    }

    /// Square blocks of these sizes.
    pub fn square(sizes: Vec<usize>) -> Self {
        Self([sizes.clone(), sizes])
    }

    /// Blocks with these numbers of rows and of columns.
    pub fn rectangular(rows: Vec<usize>, columns: Vec<usize>) -> Self {
        Self([rows, columns])
    }

    /// Where each block of rows and of columns starts, and where the last ends.
    fn starts(&self, (rows, columns): (usize, usize)) -> Result<[Vec<usize>; 2], Error> {
        if self.0[0].is_empty() || self.0[0].len() != self.0[1].len() {
            return Err(Error::Blocks(
                "give as many blocks of rows as of columns, and at least one".to_owned(),
            ));
        }
        let starts = self.0.each_ref().map(|sizes| {
            let ends = sizes.iter().scan(0_usize, |sum, &size| {
                *sum = sum.saturating_add(size);
                Some(*sum)
            });
            [0].into_iter().chain(ends).collect::<Vec<_>>()
        });
        check_size("the sum of the blocks' rows", rows, starts[0][self.0[0].len()])?;
        check_size("the sum of the blocks' columns", columns, starts[1][self.0[0].len()])?;
        Ok(starts)
    }
}

type Entry<T> = (usize, usize, T);

impl<T: Scalar> Sss<T> {
    /// Approximates a dense matrix, in time proportional to its entries times the order. It cuts the
    /// singular values as the reduction says, so the bounds of [`Reduced`](crate::Reduced) hold.
    ///
    /// # Errors
    /// The blocks do not cover the matrix, an entry is not finite, or a tolerance is negative.
    pub fn from_dense(
        matrix: MatRef<T>,
        blocks: &Blocks,
        reduction: &Reduction,
    ) -> Result<Self, Error> {
        let [rows, columns] = blocks.starts(matrix.shape())?;
        dense::check_finite(matrix)?;
        let cut = reduction.cut(matrix.norm_l2(), rows.len() - 1)?;
        let block =
            |(r, c): (&[usize], &[usize])| Tile::from_mat(matrix.get(r[0]..r[1], c[0]..c[1]));
        let diagonal = rows.windows(2).zip(columns.windows(2)).map(block).collect();
        let mut sides = vec![dense_side(matrix, &rows, &columns, cut)?];
        if rows != columns || matrix != matrix.transpose() {
            sides.push(dense_side(matrix.transpose(), &columns, &rows, cut)?);
        }
        Ok(Self(Chain { diagonal, sides }))
    }

    /// The square matrix with these diagonals, each with its offset: 0 is the main one, and 1 the
    /// one above it, which is one entry shorter.
    ///
    /// # Errors
    /// A diagonal has the wrong length, or an entry is not finite.
    pub fn from_banded(diagonals: &[(isize, &[T])], blocks: &Blocks) -> Result<Self, Error> {
        let size = blocks.0[0].iter().fold(0_usize, |sum, &size| sum.saturating_add(size));
        let mut entries = Vec::new();
        for &(offset, values) in diagonals {
            let shift = offset.unsigned_abs();
            check_size("the length of a diagonal", size.saturating_sub(shift), values.len())?;
            let (down, right) = if offset < 0 { (shift, 0) } else { (0, shift) };
            entries
                .extend(values.iter().enumerate().map(|(k, &value)| (k + down, k + right, value)));
        }
        Self::from_entries((size, size), entries, blocks)
    }

    /// The exact form of a sparse matrix. The order at a cut is at most the bandwidth. A few full
    /// rows or columns add one each.
    ///
    /// # Errors
    /// The blocks do not cover the matrix, or an entry is not finite.
    pub fn from_sparse(matrix: SparseRef<T>, blocks: &Blocks) -> Result<Self, Error> {
        let entries = matrix.triplet_iter().map(|entry| (entry.row, entry.col, *entry.val));
        Self::from_entries(matrix.shape(), entries.collect(), blocks)
    }

    pub(crate) fn from_entries(
        shape: (usize, usize),
        entries: Vec<Entry<T>>,
        blocks: &Blocks,
    ) -> Result<Self, Error> {
        let starts = blocks.starts(shape)?;
        let mut chain = Chain::<Tile<T>>::zeros(&blocks.0[0], &blocks.0[1]);
        let mut sides = [Vec::new(), Vec::new()];
        let mut is_symmetric = starts[0] == starts[1];
        for (row, column, value) in entries.into_iter().filter(|entry| entry.2 != T::ZERO) {
            if !value.modulus().is_finite() {
                return Err(LinalgError::NotFinite { row, column }.into());
            }
            let ((i, r), (j, c)) = (locate(&starts[0], row), locate(&starts[1], column));
            match i.cmp(&j) {
                std::cmp::Ordering::Equal => {
                    let sum = chain.diagonal[i].get(r, c) + value;
                    chain.diagonal[i].set(r, c, sum);
                }
                std::cmp::Ordering::Greater => sides[0].push((row, column, value)),
                std::cmp::Ordering::Less => sides[1].push((column, row, value)),
            }
        }
        sides.iter_mut().for_each(|side| side.sort_by_key(|&(row, column, _)| (column, row)));
        is_symmetric &= sides[0] == sides[1];
        is_symmetric &=
            chain.diagonal.iter().map(Tile::to_mat).all(|block| block == block.transpose());
        let side = |side: usize| sparse_side(&sides[side], &starts[side], &starts[1 - side]);
        chain.sides = (0..if is_symmetric { 1 } else { 2 }).map(side).collect();
        Ok(Self(chain))
    }
}

impl<T: Scalar> Msss<T> {
    /// The exact two-level form of a block tridiagonal sparse matrix, such as that of a compact
    /// stencil on a grid. `line` divides each of its square blocks.
    ///
    /// # Errors
    /// The matrix is not made of whole lines, an entry joins lines that are not neighbors, or an
    /// entry is not finite.
    pub fn from_lines(matrix: SparseRef<T>, line: &Blocks) -> Result<Self, Error> {
        let length = line.0[0].iter().fold(0_usize, |sum, &size| sum.saturating_add(size));
        let size = matrix.nrows();
        check_size("the number of the matrix's columns", size, matrix.ncols())?;
        if size == 0 || !size.is_multiple_of(length) || line.0[0] != line.0[1] {
            return Err(Error::Blocks(format!(
                "lines of {length} unknowns in square blocks do not make up {size}"
            )));
        }
        let lines = size / length;
        // For each line of columns, the blocks above, on and below the diagonal.
        let mut parts: Vec<[Vec<Entry<T>>; 3]> = vec![Default::default(); lines];
        for entry in matrix.triplet_iter().filter(|entry| *entry.val != T::ZERO) {
            let (row, column, i, j) =
                (entry.row, entry.col, entry.row / length, entry.col / length);
            if !entry.val.modulus().is_finite() {
                return Err(LinalgError::NotFinite { row, column }.into());
            } else if i.abs_diff(j) > 1 {
                return Err(Error::Blocks(format!(
                    "entry ({row}, {column}) joins lines {i} and {j}; take longer lines"
                )));
            }
            parts[j][i + 1 - j].push((row % length, column % length, *entry.val));
        }
        let matrices = |part: usize, lines: std::ops::Range<usize>| -> Result<Vec<Sss<T>>, Error> {
            lines
                .map(|j| Sss::from_entries((length, length), parts[j][part].clone(), line))
                .collect()
        };
        let identities = vec![Sss(Chain::identity(&line.0[0])); lines - 1];
        let zeros = vec![Sss(Chain::zeros(&line.0[0], &line.0[0])); lines.saturating_sub(2)];
        let above: Vec<Sss<T>> = matrices(0, 1..lines)?.iter().map(Sss::transpose).collect();
        Self::block_diagonal(&matrices(1, 0..lines)?)?
            .with_lower(&matrices(2, 0..lines - 1)?, &zeros, &identities)?
            .with_upper(&identities, &zeros, &above)
    }
}

/// The block of an index, and its place in that block.
fn locate(starts: &[usize], index: usize) -> (usize, usize) {
    let block = starts.partition_point(|&start| start <= index) - 1;
    (block, index - starts[block])
}

fn dense_side<T: Scalar>(
    matrix: MatRef<T>,
    rows: &[usize],
    columns: &[usize],
    cut: Cut,
) -> Result<Vec<Link<Tile<T>>>, Error> {
    // The map from the state to the rows still to come.
    let mut outputs = Mat::<T>::zeros(matrix.nrows(), 0);
    let link = |(rows, columns): (&[usize], &[usize])| {
        let (here, later) = outputs.split_at_row(rows[1] - rows[0]);
        let svd = svd(concat![[later, matrix.get(rows[1].., columns[0]..columns[1])]].as_ref())?;
        let rank = cut.rank(&svd.values);
        let (r, q) = svd.right.subcols(0, rank).adjoint().split_at_col(later.ncols());
        let link = link_of(&Stage { p: here.to_owned(), r: r.to_owned(), q: q.to_owned() });
        outputs = svd.weighted(&svd.left, rank, 1.0);
        Ok(link)
    };
    rows.windows(2).zip(columns.windows(2)).map(link).collect()
}

/// Each entry of the state holds either one `xⱼ` until its last row, or the sum for one row.
fn sparse_side<T: Scalar>(
    entries: &[Entry<T>],
    rows: &[usize],
    columns: &[usize],
) -> Vec<Link<Tile<T>>> {
    let blocks = rows.len() - 1;
    let (mut in_row, mut in_column) = (vec![0_usize; rows[blocks]], vec![0_usize; columns[blocks]]);
    for &(row, column, _) in entries {
        (in_row[row], in_column[column]) = (in_row[row] + 1, in_column[column] + 1);
    }
    let typical =
        entries.iter().map(|entry| in_column[entry.1]).sum::<usize>() / entries.len().max(1);
    let carrier = |&(row, column, _): &Entry<T>| {
        let by_row = in_row[row] > 2 * in_column[column].max(typical.min(blocks / 4)).max(2);
        (by_row, if by_row { row } else { column })
    };
    // For each carrier, the blocks after which it is in the state.
    let mut spans = BTreeMap::new();
    for entry in entries {
        let (from, to) = (locate(columns, entry.1).0, locate(rows, entry.0).0);
        let span = spans.entry(carrier(entry)).or_insert(from..to);
        *span = span.start.min(from)..span.end.max(to);
    }
    // The state before each block, and after the last, in rising order.
    let mut states = vec![Vec::new(); blocks + 1];
    spans.iter().for_each(|(&key, span)| span.clone().for_each(|k| states[k + 1].push(key)));
    let one = T::of_real(1.0);
    let link = |k: usize| {
        let (before, after) = (&states[k], &states[k + 1]);
        let mut transition = Tile::zeros(after.len(), before.len());
        for (j, key) in before.iter().enumerate() {
            after.binary_search(key).into_iter().for_each(|i| transition.set(i, j, one));
        }
        let output = Tile::zeros(before.len(), rows[k + 1] - rows[k]);
        Link { output, transition, input: Tile::zeros(after.len(), columns[k + 1] - columns[k]) }
    };
    let mut links: Vec<_> = (0..blocks).map(link).collect();
    for entry @ &(row, column, value) in entries {
        let (key, (i, r), (j, c)) = (carrier(entry), locate(rows, row), locate(columns, column));
        let (given, taken) =
            (states[i].partition_point(|&k| k < key), states[j + 1].partition_point(|&k| k < key));
        let (output, input) = (links[i].output.get(given, r), links[j].input.get(taken, c));
        links[i].output.set(given, r, if key.0 { one } else { output + value });
        links[j].input.set(taken, c, if key.0 { input + value } else { one });
    }
    links
}
