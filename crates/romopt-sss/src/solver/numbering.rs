//! Where each unknown goes in the solver's vectors. The fields of a point are neighbors there.

use super::grid::Grid;

/// What stands in a place that holds no unknown.
pub(super) const PADDING: u32 = u32::MAX;

pub(super) struct Numbering {
    /// For a matrix without a grid, all its points in one row.
    pub(super) grid: Grid,
    /// For each unknown its place, and for each place its unknown.
    pub(super) places: Vec<u32>,
    pub(super) unknowns: Vec<u32>,
}

impl Numbering {
    /// Takes each point once, in the order given.
    pub(super) fn of_points(grid: Grid, points: impl Iterator<Item = usize>) -> Self {
        let of_point = |point| (0..grid.fields).map(move |field| grid.unknown(point, field) as u32);
        let unknowns: Vec<u32> = points.flat_map(of_point).collect();
        let mut places = vec![0; unknowns.len()];
        unknowns.iter().zip(0..).for_each(|(&unknown, place)| places[unknown as usize] = place);
        Self { grid, places, unknowns }
    }
}
