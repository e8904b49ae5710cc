//! The generators of a sequentially semiseparable matrix, and its algebra. All of it is written for
//! any [`Block`], so it serves one level or several.
//!
//! Below the diagonal, block `(i, j)` is `outputᵢᵀ · transitionᵢ₋₁ ⋯ transitionⱼ₊₁ · inputⱼ`: a state
//! runs down the blocks, takes in `x` and gives out `A x`. The part above the diagonal is stored as
//! the lower part of the transpose.

mod algebra;
mod block;
mod elimination;
mod partition;

use romopt_linalg::Scalar;

pub(crate) use block::{Block, Context, Linear, Operand};
pub(crate) use elimination::Elimination;

use crate::tile::{Columns, Tile, View};

/// What one block does to the state.
#[derive(Clone, Debug, Default)]
pub(crate) struct Link<G> {
    /// The state before the block, by the block's rows.
    pub(crate) output: G,
    /// The state after the block, by the state before it.
    pub(crate) transition: G,
    /// The state after the block, by the block's columns.
    pub(crate) input: G,
}

/// An SSS matrix. The states before the first block and after the last are empty.
#[derive(Clone, Debug, Default)]
pub struct Chain<G> {
    pub(crate) diagonal: Vec<G>,
    /// The lower part, and the upper part unless the matrix equals its transpose.
    pub(crate) sides: Vec<Vec<Link<G>>>,
}

impl<G: Block> Chain<G> {
    /// The lower (0) or upper (1) part.
    #[inline]
    pub(crate) fn side(&self, side: usize) -> &[Link<G>] {
        &self.sides[side.min(self.sides.len() - 1)]
    }

    pub(crate) fn len(&self) -> usize {
        self.diagonal.len()
    }

    pub(crate) fn is_symmetric(&self) -> bool {
        self.sides.len() == 1
    }

    /// Makes room for this many blocks and sides, and keeps the storage that is there.
    pub(crate) fn resize(&mut self, blocks: usize, sides: usize) {
        self.diagonal.resize_with(blocks, G::default);
        self.sides.resize_with(sides, Vec::new);
        self.sides.iter_mut().for_each(|links| links.resize_with(blocks, Link::default));
    }

    pub(crate) fn block_diagonal(diagonal: Vec<G>) -> Self {
        let links = |side: usize| {
            let link = |block: &G| {
                let (rows, columns) = (block.shape(side), block.shape(1 - side));
                let none = G::nothing(&rows);
                let zeros = |columns| G::zeros(&none, columns);
                Link { output: zeros(&rows), transition: zeros(&none), input: zeros(&columns) }
            };
            diagonal.iter().map(link).collect()
        };
        Self { sides: vec![links(0), links(1)], diagonal }
    }

    pub(crate) fn transposed(&self) -> Self {
        let diagonal = self.diagonal.iter().map(G::transposed).collect();
        Self { diagonal, sides: self.sides.iter().rev().cloned().collect() }
    }

    /// Every generator.
    fn generators_mut(&mut self) -> impl Iterator<Item = &mut G> {
        let links = self.sides.iter_mut().flatten();
        let parts =
            links.flat_map(|link| [&mut link.output, &mut link.transition, &mut link.input]);
        self.diagonal.iter_mut().chain(parts)
    }

    /// The generators to scale in order to scale the matrix.
    fn weights_mut(&mut self) -> impl Iterator<Item = &mut G> {
        let outputs = self.sides.iter_mut().flatten().map(|link| &mut link.output);
        self.diagonal.iter_mut().chain(outputs)
    }
}

impl<T: Scalar, G: Linear<T>> Linear<T> for Chain<G> {
    fn scale(&mut self, factor: T) {
        self.weights_mut().for_each(|block| block.scale(factor));
    }

    fn add_image(&self, transposed: bool, x: View<T>, mut y: Columns<T>) {
        let (down, up) = (usize::from(transposed), usize::from(!transposed));
        let (mut state, mut next) = (Tile::zeros(x.rows(), 0), Tile::default());
        let (mut row, mut column) = (0, 0);
        for (block, link) in self.diagonal.iter().zip(self.side(down)) {
            let (rows, columns) = (row..row + block.size(down), column..column + block.size(up));
            (row, column) = (rows.end, columns.end);
            let x = x.in_columns(columns);
            block.add_image(transposed, x, y.part(rows.clone()));
            link.output.add_image(true, state.view(), y.part(rows));
            next.clear(x.rows(), link.input.size(0));
            link.transition.add_image(false, state.view(), next.columns_mut());
            link.input.add_image(false, x, next.columns_mut());
            std::mem::swap(&mut state, &mut next);
        }
        for (block, link) in self.diagonal.iter().zip(self.side(up)).rev() {
            let (rows, columns) = (row - block.size(down)..row, column - block.size(up)..column);
            (row, column) = (rows.start, columns.start);
            link.input.add_image(true, state.view(), y.part(rows));
            next.clear(x.rows(), link.output.size(0));
            link.transition.add_image(true, state.view(), next.columns_mut());
            link.output.add_image(false, x.in_columns(columns), next.columns_mut());
            std::mem::swap(&mut state, &mut next);
        }
    }
}

impl<T: Scalar> Chain<Tile<T>> {
    /// The largest state.
    pub(crate) fn order(&self) -> usize {
        self.sides.iter().flatten().map(|link| link.input.rows()).max().unwrap_or(0)
    }
}
