//! What a generator must be able to do. Dense tiles can, and so can chains of generators.

use std::fmt::Debug;

use romopt_linalg::Scalar;

use super::{Chain, Elimination};
use crate::tile::{Columns, Pivoted, Tile, Update, View};
use crate::{Error, Reduction};

/// A generator, and whether to transpose it.
pub(crate) type Operand<'a, G> = (&'a G, bool);

/// What a sequence of operations shares.
#[derive(Default)]
pub struct Context {
    /// How generators that are chains are kept small.
    pub(crate) reduction: Reduction,
    /// Smaller pivots are raised to this.
    pub(crate) least_pivot: f64,
    pub(crate) room: Pivoted,
}

romopt_linalg::brief_debug!(Context: least_pivot);

pub trait Block: Clone + Debug + Default + Send + Sync {
    /// How the rows or the columns are divided, down to the lowest level.
    type Shape: Clone + Debug + PartialEq;

    /// The shape of the rows (0) or columns (1).
    fn shape(&self, axis: usize) -> Self::Shape;

    /// The number of rows (0) or columns (1).
    fn size(&self, axis: usize) -> usize;

    /// The shape with the same divisions and no entries.
    fn nothing(like: &Self::Shape) -> Self::Shape;

    fn zeros(rows: &Self::Shape, columns: &Self::Shape) -> Self;

    fn identity(shape: &Self::Shape) -> Self;

    /// One matrix from rows of blocks. Chains are interleaved.
    fn assemble(rows: &[&[&Self]]) -> Self;

    /// Where [`assemble`](Self::assemble) puts the rows of parts with these shapes: for each row of
    /// the result, its part and its row in that.
    fn interleaving(shapes: &[&Self::Shape]) -> Vec<(usize, usize)>;

    fn assign(&mut self, source: Operand<Self>);

    fn is_zero(&self) -> bool;

    fn negate(&mut self);

    fn conjugate(&mut self);

    fn add(&mut self, other: &Self);

    fn update(&mut self, update: Update, left: Operand<Self>, right: Operand<Self>);

    /// Removes the asymmetry that round-off and truncation leave.
    fn symmetrize(&mut self);

    /// Lowers the orders at the lowest level.
    fn compress(&mut self, reduction: &Reduction) -> Result<(), Error>;

    /// Does that for a chain of such generators.
    fn compress_chain(chain: &mut Chain<Self>, reduction: &Reduction) -> Result<(), Error>;

    fn invert(&mut self, context: &mut Context) -> Result<(), Error>;

    /// `[L, U]`. At the lowest level, the rows of `L` are exchanged.
    fn triangular_factors(&self, context: &mut Context) -> Result<[Self; 2], Error>;

    fn transposed(&self) -> Self {
        let mut result = Self::default();
        result.assign((self, true));
        result
    }

    fn product(left: Operand<Self>, right: Operand<Self>) -> Self {
        let mut result = Self::default();
        result.update(Update::Set, left, right);
        result
    }
}

/// What a generator does with scalars.
pub trait Linear<T: Scalar>: Block {
    fn scale(&mut self, factor: T);

    /// Adds `A x`, or `Aᵀ x`, to `y`. The vectors are rows, so that several fill a register.
    fn add_image(&self, transposed: bool, x: View<T>, y: Columns<T>);
}

impl<T: Scalar> Linear<T> for Tile<T> {
    fn scale(&mut self, factor: T) {
        self.map(|entry, _, _| factor * entry);
    }

    #[inline]
    fn add_image(&self, transposed: bool, x: View<T>, y: Columns<T>) {
        y.multiply(Update::Add, x, self.view().t_if(!transposed));
    }
}

impl<T: Scalar> Block for Tile<T> {
    type Shape = usize;

    fn shape(&self, axis: usize) -> usize {
        self.size(axis)
    }

    #[inline]
    fn size(&self, axis: usize) -> usize {
        if axis == 0 { self.rows() } else { self.columns() }
    }

    fn nothing(_: &usize) -> usize {
        0
    }

    fn zeros(&rows: &usize, &columns: &usize) -> Self {
        Tile::zeros(rows, columns)
    }

    fn identity(&size: &usize) -> Self {
        let mut tile = Tile::zeros(size, size);
        (0..size).for_each(|i| tile.set(i, i, T::of_real(1.0)));
        tile
    }

    fn assemble(rows: &[&[&Self]]) -> Self {
        let height = rows.iter().map(|row| row[0].rows()).sum();
        let mut whole = Tile::zeros(height, rows[0].iter().map(|part| part.columns()).sum());
        let mut top = 0;
        for row in rows {
            let mut left = 0;
            for part in *row {
                whole.place(top, left, part.view());
                left += part.columns();
            }
            top += row[0].rows();
        }
        whole
    }

    fn interleaving(shapes: &[&usize]) -> Vec<(usize, usize)> {
        let rows = |(part, &&size): (usize, &&usize)| (0..size).map(move |row| (part, row));
        shapes.iter().enumerate().flat_map(rows).collect()
    }

    #[inline]
    fn assign(&mut self, (source, transposed): Operand<Self>) {
        self.copy(source.view().t_if(transposed));
    }

    fn is_zero(&self) -> bool {
        Tile::is_zero(self)
    }

    fn negate(&mut self) {
        self.scale(T::of_real(-1.0));
    }

    fn conjugate(&mut self) {
        self.map(|entry, _, _| entry.conjugated());
    }

    fn add(&mut self, other: &Self) {
        self.map(|entry, i, j| entry + other.get(i, j));
    }

    #[inline]
    fn update(&mut self, update: Update, left: Operand<Self>, right: Operand<Self>) {
        self.multiply(update, left.0.view().t_if(left.1), right.0.view().t_if(right.1));
    }

    fn symmetrize(&mut self) {
        Tile::symmetrize(self);
    }

    #[inline]
    fn compress(&mut self, _: &Reduction) -> Result<(), Error> {
        Ok(())
    }

    fn compress_chain(chain: &mut Chain<Self>, reduction: &Reduction) -> Result<(), Error> {
        *chain = reduction.of_chain(chain)?.0;
        Ok(())
    }

    fn invert(&mut self, context: &mut Context) -> Result<(), Error> {
        context
            .room
            .invert(self, context.least_pivot)
            .then_some(())
            .ok_or(Error::NotStronglyRegular)
    }

    fn triangular_factors(&self, _: &mut Context) -> Result<[Self; 2], Error> {
        let lu = self.to_mat().partial_piv_lu();
        Ok([Tile::from_mat((lu.P().inverse() * lu.L()).as_ref()), Tile::from_mat(lu.U())])
    }
}

impl<G: Block> Block for Chain<G> {
    type Shape = Vec<G::Shape>;

    fn shape(&self, axis: usize) -> Self::Shape {
        self.diagonal.iter().map(|block| block.shape(axis)).collect()
    }

    fn size(&self, axis: usize) -> usize {
        self.diagonal.iter().map(|block| block.size(axis)).sum()
    }

    fn nothing(like: &Self::Shape) -> Self::Shape {
        like.iter().map(G::nothing).collect()
    }

    fn zeros(rows: &Self::Shape, columns: &Self::Shape) -> Self {
        Self::block_diagonal(rows.iter().zip(columns).map(|(r, c)| G::zeros(r, c)).collect())
    }

    fn identity(shape: &Self::Shape) -> Self {
        Self::block_diagonal(shape.iter().map(G::identity).collect())
    }

    fn assemble(rows: &[&[&Self]]) -> Self {
        Self::interleaved(rows)
    }

    fn interleaving(shapes: &[&Self::Shape]) -> Vec<(usize, usize)> {
        let (mut order, mut counts) = (Vec::new(), vec![0; shapes.len()]);
        for k in 0..shapes[0].len() {
            let inner: Vec<&G::Shape> = shapes.iter().map(|shape| &shape[k]).collect();
            for (part, _) in G::interleaving(&inner) {
                order.push((part, counts[part]));
                counts[part] += 1;
            }
        }
        order
    }

    fn assign(&mut self, (source, transposed): Operand<Self>) {
        *self = if transposed { Chain::transposed(source) } else { source.clone() };
    }

    fn is_zero(&self) -> bool {
        let is_silent =
            |links: &Vec<super::Link<G>>| links.iter().all(|link| link.output.is_zero());
        self.diagonal.iter().all(G::is_zero) && self.sides.iter().all(is_silent)
    }

    fn negate(&mut self) {
        self.weights_mut().for_each(G::negate);
    }

    fn conjugate(&mut self) {
        self.generators_mut().for_each(G::conjugate);
    }

    fn add(&mut self, other: &Self) {
        *self = self.sum(other);
    }

    fn update(&mut self, update: Update, left: Operand<Self>, right: Operand<Self>) {
        let mut product = if left.0.is_zero() || right.0.is_zero() {
            let (rows, columns) = (usize::from(left.1), usize::from(!right.1));
            Self::zeros(&left.0.shape(rows), &right.0.shape(columns))
        } else {
            Self::times(left, right)
        };
        if update.sign() < 0.0 {
            product.negate();
        }
        *self = if update.keeps() { self.sum(&product) } else { product };
    }

    fn symmetrize(&mut self) {
        self.sides.truncate(1);
        self.diagonal.iter_mut().for_each(G::symmetrize);
    }

    fn compress(&mut self, reduction: &Reduction) -> Result<(), Error> {
        G::compress_chain(self, reduction)
    }

    fn compress_chain(chain: &mut Chain<Self>, reduction: &Reduction) -> Result<(), Error> {
        chain.generators_mut().try_for_each(|generator| generator.compress(reduction))
    }

    fn invert(&mut self, context: &mut Context) -> Result<(), Error> {
        let mut inverse = Self::default();
        Elimination::default().invert(self, &mut inverse, context)?;
        *self = inverse;
        Ok(())
    }

    fn triangular_factors(&self, context: &mut Context) -> Result<[Self; 2], Error> {
        let (mut gains, mut pivots) = (Self::default(), Vec::new());
        Elimination::default().eliminate(self, &mut gains, Some(&mut pivots), context)?;
        self.factors_from(&gains, &pivots, context)
    }
}
