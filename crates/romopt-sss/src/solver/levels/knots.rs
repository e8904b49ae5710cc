//! Flat cells tie points of two levels so tightly that neither level can move alone. The points
//! around them are solved for together.

use romopt_linalg::{Direct, Factorization, LinearSolver, Scalar, sparse_from_triplets};

use super::compressed::{entries, weighted_sum};
use super::surfaces::{Stage, solve};
use crate::tile::magnitude;

/// The least scaled entry between two levels that makes a knot.
const TIGHT: f64 = 0.4;

pub(super) struct Knots<T: Scalar> {
    unknowns: Vec<usize>,
    pub(super) factors: Box<dyn Factorization<T>>,
}

impl<T: Scalar> Knots<T> {
    /// `None` if there are none, or so many that they are the problem's own anisotropy, which the
    /// halving of the levels takes care of.
    pub(super) fn find(Stage { matrix, bounds, fields, .. }: &Stage<T>) -> Option<Self> {
        let (columns, fields) = (matrix.columns(false), *fields);
        let mut tight = Vec::new();
        for level in bounds.all() {
            let is_tight = |&j: &usize| {
                entries(columns, j)
                    .any(|(i, value)| !level.contains(&i) && magnitude(value) > TIGHT)
            };
            tight.extend(level.clone().filter(is_tight));
        }
        let whole_points = |unknowns: &mut dyn Iterator<Item = usize>| {
            let mut is_in = vec![false; columns.ncols() / fields];
            unknowns.for_each(|i| is_in[i / fields] = true);
            Some((0..columns.ncols()).filter(|i| is_in[i / fields]).collect::<Vec<_>>())
                .filter(|chosen| (1..=columns.ncols() / 4).contains(&chosen.len()))
        };
        let mut around =
            tight.iter().flat_map(|&j| entries(columns, j).map(|entry| entry.0).chain([j]));
        let unknowns =
            whole_points(&mut around).or_else(|| whole_points(&mut tight.iter().copied()))?;
        let column = |(place, &j): (usize, &usize)| {
            let unknowns = &unknowns;
            entries(columns, j).filter_map(move |(i, value)| {
                Some((unknowns.binary_search(&i).ok()?, place, value))
            })
        };
        let block = sparse_from_triplets(
            unknowns.len(),
            unknowns.len(),
            unknowns.iter().enumerate().flat_map(column),
        )
        .ok()?;
        Some(Self { factors: Direct::default().factor(block.as_ref()).ok()?, unknowns })
    }

    pub(super) fn relax(&self, stage: &Stage<T>, transposed: bool, b: &[T], x: &mut [T]) {
        let residual =
            |&i: &usize| b[i] - weighted_sum(entries(stage.matrix.rows(transposed), i), x);
        let mut change: Vec<T> = self.unknowns.iter().map(residual).collect();
        solve(&*self.factors, transposed, &mut change);
        self.unknowns.iter().zip(change).for_each(|(&i, change)| x[i] += change);
    }
}
