//! The order in which the solver takes the unknowns: in lines, such that only neighboring lines
//! are coupled, and by banded matrices. This is the interleaving of Qiu's Lemma 2.4.

use std::sync::Arc;

use romopt_linalg::{SparseRef, dense};

use super::grid::Fit;
use super::numbering::{Numbering, PADDING};

/// Shorter lines cost more in overheads than in arithmetic.
const SHORT_LINE: usize = 32;

pub(super) struct Layout {
    pub(super) numbering: Arc<Numbering>,
    pub(super) lines: usize,
    /// The unknowns in a line.
    pub(super) length: usize,
    /// The unknowns at one place along a line. Several rows of the grid make one line if the stencil
    /// reaches over several, and the whole third dimension goes into it.
    pub(super) unit: usize,
    /// The unknowns on either side of a cut through a line that the stencil ties across it.
    pub(super) margin: usize,
    /// The diagonals, as row minus column, of the blocks above, on and below the diagonal.
    pub(super) offsets: [Vec<isize>; 3],
}

impl Layout {
    pub(super) fn new<T>(Fit { grid, reach, folded }: Fit, matrix: SparseRef<T>) -> Self {
        let sides = grid.sides;
        let inner = [2, 1, 0].into_iter().min_by_key(|&axis| sides[axis]).unwrap_or(2);
        let [mut along, mut across] = [[1, 2], [0, 2], [0, 1]][inner];
        if sides[along] < SHORT_LINE.min(sides[across]) {
            (along, across) = (across, along);
        }
        let rows = reach[across].max(1);
        let unit = grid.fields * sides[inner] * rows;
        let (lines, length) = (sides[across].div_ceil(rows), sides[along] * unit);
        let mut places = dense::filled(matrix.ncols(), 0);
        let mut unknowns = dense::filled(lines * length, PADDING);
        let fold = |point: [usize; 3], axis: usize| match point[axis] {
            k if folded[axis] => (2 * k).min(2 * (sides[axis] - k) - 1),
            k => k,
        };
        let row_starts: Vec<usize> =
            (0..sides[across]).map(|j| j / rows * length + j % rows * (unit / rows)).collect();
        for (number, point) in grid.all_points().enumerate() {
            let first = row_starts[fold(point, across)]
                + fold(point, along) * unit
                + point[inner] * grid.fields;
            for field in 0..grid.fields {
                let unknown = grid.unknown(number, field);
                (places[unknown], unknowns[first + field]) =
                    ((first + field) as u32, unknown as u32);
            }
        }
        let margin = reach[along].max(1).min(sides[along]) * unit;
        let mut layout = Self {
            numbering: Arc::new(Numbering { grid, places, unknowns }),
            lines,
            length,
            unit,
            margin,
            offsets: Default::default(),
        };
        layout.offsets = layout.find_offsets(matrix);
        layout
    }

    /// No entry lies farther than this from the diagonal of its block.
    pub(super) fn bandwidth(&self) -> usize {
        self.margin + self.unit - 1
    }

    /// The columns of a line, each with its place in the line.
    pub(super) fn columns(&self, line: usize) -> impl Iterator<Item = (usize, usize)> {
        let unknowns =
            self.numbering.unknowns[line * self.length..][..self.length].iter().enumerate();
        unknowns
            .filter(|(_, unknown)| **unknown != PADDING)
            .map(|(j, &unknown)| (j, unknown as usize))
    }

    /// For an entry in place `j` of a line, its block and its diagonal plus the bandwidth.
    #[inline(always)]
    pub(super) fn locate(&self, row: usize, line: usize, j: usize) -> (usize, usize) {
        let from_previous =
            (self.numbering.places[row] as usize + self.length).wrapping_sub(line * self.length);
        let block = usize::from(from_previous >= self.length)
            + usize::from(from_previous >= 2 * self.length);
        (
            block,
            (from_previous - block * self.length).wrapping_add(self.bandwidth()).wrapping_sub(j),
        )
    }

    fn find_offsets<T>(&self, matrix: SparseRef<T>) -> [Vec<isize>; 3] {
        let width = self.bandwidth();
        let mut seen = [(); 3].map(|()| vec![false; 2 * width + 1]);
        seen[1][width] = true;
        for line in 0..self.lines {
            for (j, column) in self.columns(line) {
                for &row in matrix.row_idx_of_col_raw(column) {
                    let (block, diagonal) = self.locate(row, line, j);
                    seen[block][diagonal] = true;
                }
            }
        }
        seen.map(|seen| {
            (0..seen.len()).filter(|&k| seen[k]).map(|k| k as isize - width as isize).collect()
        })
    }
}
