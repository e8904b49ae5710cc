//! Matrices that are block tridiagonal in levels of any size: those of meshes, and of 3D grids.

mod coarsening;
mod compressed;
mod knots;
mod ordering;
mod partners;
mod ragged;
mod surfaces;

use std::ops::Range;
use std::sync::Arc;

pub(super) use compressed::Compressed;
pub(super) use ragged::Ragged;
pub(super) use surfaces::Surfaces;

use super::grid::{Fit, Grid};
use super::numbering::Numbering;

/// An order of the unknowns in which only neighboring levels are coupled.
pub(super) struct Levels {
    pub(super) numbering: Arc<Numbering>,
    pub(super) bounds: Bounds,
    /// About how many points tie the two sides of a cut through the widest level.
    pub(super) margin: usize,
    /// The grid of each level, if the levels are the planes of a grid.
    pub(super) plane: Option<Grid>,
}

/// The first place of each level, and the end of the last.
#[derive(Clone)]
pub(super) struct Bounds(Vec<usize>);

impl Bounds {
    fn of_sizes(sizes: impl Iterator<Item = usize>) -> Self {
        let mut starts = vec![0];
        sizes.for_each(|size| starts.push(starts[starts.len() - 1] + size));
        Self(starts)
    }

    pub(super) fn count(&self) -> usize {
        self.0.len() - 1
    }

    pub(super) fn widest(&self) -> usize {
        self.all().map(|level| level.len()).max().unwrap_or(0)
    }

    /// Those of the odd levels alone.
    fn halved(&self) -> Self {
        Self::of_sizes(self.all().skip(1).step_by(2).map(|level| level.len()))
    }

    fn level(&self, k: usize) -> Range<usize> {
        self.0[k]..self.0[k + 1]
    }

    fn all(&self) -> impl DoubleEndedIterator<Item = Range<usize>> + ExactSizeIterator {
        self.0.windows(2).map(|pair| pair[0]..pair[1])
    }
}

impl Levels {
    /// The planes of a 3D grid, if there is a direction in which only neighboring planes are coupled.
    pub(super) fn of_planes(Fit { grid, reach, folded }: Fit) -> Option<Self> {
        let sides = grid.sides;
        let is_plain = |&axis: &usize| reach[axis] <= 1 && !folded[axis];
        let across = (0..3).filter(is_plain).max_by_key(|&axis| sides[axis])?;
        let [a, b] = [[1, 2], [0, 2], [0, 1]][across];
        let (strides, area) = ([1, sides[0], sides[0] * sides[1]], sides[a] * sides[b]);
        let point = |k: usize| {
            k % sides[a] * strides[a]
                + k % area / sides[a] * strides[b]
                + k / area * strides[across]
        };
        Some(Self {
            numbering: Arc::new(Numbering::of_points(grid, (0..grid.points()).map(point))),
            bounds: Bounds::of_sizes((0..sides[across]).map(|_| area * grid.fields)),
            margin: sides[a].min(sides[b]),
            plane: Some(Grid { sides: [sides[a], sides[b], 1], interleaved: true, ..grid }),
        })
    }

    /// Whether cuts through the levels are longer than those of a plane mesh.
    pub(super) fn is_wide(&self) -> bool {
        self.margin >= 10
    }

    /// Whether the levels are surfaces rather than curves.
    pub(super) fn are_surfaces(&self) -> bool {
        let width = self.bounds.widest() / self.numbering.grid.fields;
        self.bounds.count() > 2 && self.is_wide() && 16 * self.margin.pow(2) >= width
    }
}
