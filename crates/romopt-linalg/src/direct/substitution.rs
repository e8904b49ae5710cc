//! Forward and back substitution with supernodal factors.
//!
//! faer calls a dense kernel for every supernode, which on meshes mostly have a few columns. Here
//! up to eight right-hand sides lie side by side in memory instead, so that each entry of the
//! factor is read once and meets all of them in one vector instruction.

use faer::MatMut;
use rayon::prelude::*;

use super::structure::Structure;
use crate::{Scalar, dense};

/// With so many unknowns, even a few right-hand sides are shared among the threads.
const LEAST_SHARED: usize = 5000;

/// How many columns of a supernode share one pass over its rows.
const GROUP: usize = 4;

/// The rest of `P A Pᵀ = L Δ Rᴴ`. A Cholesky factorization has `R = L` and no `Δ`.
#[derive(Clone, Copy)]
pub(super) struct Rest<'a, T> {
    /// The diagonal of `Δ⁻¹`.
    pub(super) phases: &'a [T],
    pub(super) right: Triangle<'a, T>,
}

/// A lower triangular factor with a positive diagonal. `P` moves unknown `i` to `position[i]`.
#[derive(Clone, Copy)]
pub(super) struct Triangle<'a, T> {
    pub(super) structure: &'a Structure,
    pub(super) values: &'a [T],
}

/// Columns of `L` with one pattern, as a dense trapezoid stored by columns.
struct Supernode<'a, T> {
    columns: std::ops::Range<usize>,
    below: &'a [usize],
    values: &'a [T],
}

impl<T> Supernode<'_, T> {
    #[inline(always)]
    fn height(&self) -> usize {
        self.columns.len() + self.below.len()
    }

    /// Column `j` from row `from` down.
    #[inline(always)]
    fn column(&self, j: usize, from: usize) -> &[T] {
        &self.values[j * self.height() + from..(j + 1) * self.height()]
    }
}

impl<'a, T: Scalar> Triangle<'a, T> {
    #[inline(always)]
    fn supernode(&self, s: usize) -> Supernode<'a, T> {
        let offsets = self.structure.supernodes.col_ptr_for_val();
        Supernode {
            columns: self.structure.supernodes.supernode_begin()[s]
                ..self.structure.supernodes.supernode_end()[s],
            below: self.structure.supernodes.supernode(s).pattern(),
            values: &self.values[offsets[s]..offsets[s + 1]],
        }
    }

    /// The diagonal of `L`.
    pub(super) fn diagonal(self) -> impl Iterator<Item = f64> {
        (0..self.structure.supernodes.n_supernodes()).flat_map(move |s| {
            let node = self.supernode(s);
            (0..node.columns.len()).map(move |j| node.column(j, j)[0].real_part())
        })
    }

    /// Solves with `L Lᴴ`.
    pub(super) fn solve(self, block: MatMut<T>) {
        self.substitute(block, Some(Rest { phases: &[], right: self }));
    }

    /// Overwrites `block` with `A⁻¹ block`, or without the rest with `Pᵀ L⁻¹ P block`.
    pub(super) fn substitute(self, block: MatMut<T>, rest: Option<Rest<T>>) {
        let solve = |panel: MatMut<T>| match panel.ncols() {
            0 => {}
            1 => self.substitute_panel::<1>(panel, rest),
            2 => self.substitute_panel::<2>(panel, rest),
            3 | 4 => self.substitute_panel::<4>(panel, rest),
            _ => self.substitute_panel::<8>(panel, rest),
        };
        let is_large = block.nrows() >= LEAST_SHARED;
        let width = block.ncols().div_ceil(if is_large { rayon::current_num_threads() } else { 1 });
        let width = width.next_power_of_two().clamp(2, 8);
        if block.ncols() <= width {
            solve(block)
        } else {
            block.par_col_chunks_mut(width).for_each(solve)
        }
    }

    fn substitute_panel<const LANES: usize>(self, mut panel: MatMut<T>, rest: Option<Rest<T>>) {
        let mut x = Vec::with_capacity(self.structure.position.len());
        crate::pages::prefer_huge(x.as_ptr(), x.capacity());
        x.resize(self.structure.position.len(), [T::ZERO; LANES]);
        for (i, &k) in self.structure.position.iter().enumerate() {
            (0..panel.ncols()).for_each(|lane| x[k][lane] = panel[(i, lane)]);
        }
        pulp::Arch::new().dispatch(Substitution { triangle: self, x: &mut x, rest });
        for (i, &k) in self.structure.position.iter().enumerate() {
            (0..panel.ncols()).for_each(|lane| panel[(i, lane)] = x[k][lane]);
        }
    }
}

/// The sweeps, as a job that pulp compiles once for each instruction set.
struct Substitution<'a, T, const LANES: usize> {
    triangle: Triangle<'a, T>,
    x: &'a mut [[T; LANES]],
    rest: Option<Rest<'a, T>>,
}

impl<T: Scalar, const LANES: usize> pulp::WithSimd for Substitution<'_, T, LANES> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { triangle, x, rest } = self;
        let mut work = Vec::new();
        for s in 0..triangle.structure.supernodes.n_supernodes() {
            let node = triangle.supernode(s);
            // Sparse right-hand sides, such as point sensors, reach few supernodes.
            if x[node.columns.clone()].as_flattened().iter().all(|&entry| entry == T::ZERO) {
                continue;
            }
            match node.columns.len() {
                1 => forward_in_place::<T, LANES, 1>(&node, x),
                2 => forward_in_place::<T, LANES, 2>(&node, x),
                3 => forward_in_place::<T, LANES, 3>(&node, x),
                4 => forward_in_place::<T, LANES, 4>(&node, x),
                _ => {
                    load(&node, x, &mut work);
                    forward(&node, &mut work);
                    let (top, bottom) = work.split_at(node.columns.len());
                    x[node.columns.clone()].copy_from_slice(top);
                    for (&row, value) in node.below.iter().zip(bottom) {
                        x[row] = *value;
                    }
                }
            }
        }
        if let Some(Rest { phases, right: triangle }) = rest {
            for (row, &phase) in x.iter_mut().zip(phases) {
                *row = row.map(|entry| phase * entry);
            }
            for s in (0..triangle.structure.supernodes.n_supernodes()).rev() {
                let node = triangle.supernode(s);
                match node.columns.len() {
                    1 => backward_in_place::<T, LANES, 1>(&node, x),
                    2 => backward_in_place::<T, LANES, 2>(&node, x),
                    3 => backward_in_place::<T, LANES, 3>(&node, x),
                    4 => backward_in_place::<T, LANES, 4>(&node, x),
                    _ => {
                        load(&node, x, &mut work);
                        backward(&node, &mut work);
                        x[node.columns.clone()].copy_from_slice(&work[..node.columns.len()]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn load<T, Row: Copy>(node: &Supernode<T>, x: &[Row], work: &mut Vec<Row>) {
    work.clear();
    work.extend_from_slice(&x[node.columns.clone()]);
    work.extend(node.below.iter().map(|&row| x[row]));
}

#[inline(always)]
fn forward<T: Scalar, const LANES: usize>(node: &Supernode<T>, work: &mut [[T; LANES]]) {
    let mut j = 0;
    while j + GROUP <= node.columns.len() {
        forward_group::<T, LANES, GROUP>(node, j, work);
        j += GROUP;
    }
    match node.columns.len() - j {
        1 => forward_group::<T, LANES, 1>(node, j, work),
        2 => forward_group::<T, LANES, 2>(node, j, work),
        3 => forward_group::<T, LANES, 3>(node, j, work),
        _ => {}
    }
}

/// Solves with the diagonal block of some columns, and returns those columns below it.
#[inline(always)]
fn forward_diagonal<'a, T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &'a Supernode<T>,
    first: usize,
    top: &mut [[T; LANES]],
) -> ([[T; LANES]; WIDTH], [&'a [T]; WIDTH]) {
    let mut solved = [[T::ZERO; LANES]; WIDTH];
    let mut columns: [&[T]; WIDTH] = [&[]; WIDTH];
    solved.copy_from_slice(top);
    for j in 0..WIDTH {
        let column = node.column(first + j, first);
        let inverse = column[j].real_part().recip();
        for entry in &mut solved[j] {
            *entry = entry.scaled(inverse);
        }
        let known = solved[j];
        for i in j + 1..WIDTH {
            for lane in 0..LANES {
                solved[i][lane] -= column[i] * known[lane];
            }
        }
        columns[j] = &column[WIDTH..];
    }
    top.copy_from_slice(&solved);
    (solved, columns)
}

/// Takes row `i` of `columns` times `solved` out of `row`.
#[inline(always)]
fn eliminate<T: Scalar, const LANES: usize, const WIDTH: usize>(
    row: &mut [T; LANES],
    (columns, i): (&[&[T]; WIDTH], usize),
    solved: &[[T; LANES]; WIDTH],
) {
    let mut sum = *row;
    for j in 0..WIDTH {
        let entry = columns[j][i];
        for lane in 0..LANES {
            sum[lane] -= entry * solved[j][lane];
        }
    }
    *row = sum;
}

#[inline(always)]
fn forward_group<T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &Supernode<T>,
    first: usize,
    work: &mut [[T; LANES]],
) {
    let (top, rest) = work[first..].split_at_mut(WIDTH);
    let (solved, mut columns) = forward_diagonal::<T, LANES, WIDTH>(node, first, top);
    for column in &mut columns {
        *column = &column[..rest.len()];
    }
    for (i, row) in rest.iter_mut().enumerate() {
        eliminate(row, (&columns, i), &solved);
    }
}

/// A supernode of one group visits each of its rows once, so gathering them would not pay.
#[inline(always)]
fn forward_in_place<T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &Supernode<T>,
    x: &mut [[T; LANES]],
) {
    let top = &mut x[node.columns.start..][..WIDTH];
    let (solved, mut columns) = forward_diagonal::<T, LANES, WIDTH>(node, 0, top);
    for column in &mut columns {
        *column = &column[..node.below.len()];
    }
    for (i, &row) in node.below.iter().enumerate() {
        eliminate(&mut x[row], (&columns, i), &solved);
    }
}

#[inline(always)]
fn backward<T: Scalar, const LANES: usize>(node: &Supernode<T>, work: &mut [[T; LANES]]) {
    let mut j = node.columns.len();
    while j >= GROUP {
        j -= GROUP;
        backward_group::<T, LANES, GROUP>(node, j, work);
    }
    match j {
        1 => backward_group::<T, LANES, 1>(node, 0, work),
        2 => backward_group::<T, LANES, 2>(node, 0, work),
        3 => backward_group::<T, LANES, 3>(node, 0, work),
        _ => {}
    }
}

#[inline(always)]
fn backward_group<T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &Supernode<T>,
    first: usize,
    work: &mut [[T; LANES]],
) {
    let (top, rest) = work[first..].split_at_mut(WIDTH);
    // With one right-hand side, only sums along the columns can fill a vector.
    let by_columns = LANES == 1 && rest.len() >= 16;
    for (j, sum) in top.iter_mut().enumerate().filter(|_| by_columns) {
        sum[0] -= dense::dot(node.column(first + j, first + WIDTH), rest.as_flattened());
    }
    let rest = if by_columns { &rest[..0] } else { &*rest };
    let solved = backward_columns::<T, LANES, WIDTH>(node, first, top, rest.iter());
    top.copy_from_slice(&solved);
}

#[inline(always)]
fn backward_in_place<T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &Supernode<T>,
    x: &mut [[T; LANES]],
) {
    let (top, rest) = (&x[node.columns.start..][..WIDTH], node.below.iter().map(|&row| &x[row]));
    let solved = backward_columns::<T, LANES, WIDTH>(node, 0, top, rest);
    x[node.columns.start..][..WIDTH].copy_from_slice(&solved);
}

/// The unknowns of some columns, from their right-hand sides and the unknowns below them.
#[inline(always)]
fn backward_columns<'x, T: Scalar, const LANES: usize, const WIDTH: usize>(
    node: &Supernode<T>,
    first: usize,
    top: &[[T; LANES]],
    rest: impl ExactSizeIterator<Item = &'x [T; LANES]>,
) -> [[T; LANES]; WIDTH] {
    let mut sums = [[T::ZERO; LANES]; WIDTH];
    let mut columns: [&[T]; WIDTH] = [&[]; WIDTH];
    sums.copy_from_slice(top);
    for (j, column) in columns.iter_mut().enumerate() {
        *column = &node.column(first + j, first + WIDTH)[..rest.len()];
    }
    for (i, row) in rest.enumerate() {
        for j in 0..WIDTH {
            let entry = columns[j][i].conjugated();
            for lane in 0..LANES {
                sums[j][lane] -= entry * row[lane];
            }
        }
    }
    for j in (0..WIDTH).rev() {
        let column = node.column(first + j, first);
        let mut sum = sums[j];
        for i in j + 1..WIDTH {
            for lane in 0..LANES {
                sum[lane] -= column[i].conjugated() * sums[i][lane];
            }
        }
        let inverse = column[j].real_part().recip();
        for lane in 0..LANES {
            sums[j][lane] = sum[lane].scaled(inverse);
        }
    }
    sums
}
