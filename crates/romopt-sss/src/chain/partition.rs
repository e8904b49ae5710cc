//! The same matrix in other blocks.

use romopt_linalg::Scalar;

use super::{Block, Chain, Link};
use crate::tile::{Tile, Update, View};

/// One block of a chain, with its link on each side.
struct Piece<T> {
    diagonal: Tile<T>,
    links: Vec<Link<Tile<T>>>,
}

fn product<T: Scalar>(left: View<T>, right: View<T>) -> Tile<T> {
    let mut tile = Tile::default();
    tile.multiply(Update::Set, left, right);
    tile
}

fn owned<T: Scalar>(view: View<T>) -> Tile<T> {
    let mut tile = Tile::default();
    tile.copy(view);
    tile
}

impl<T: Scalar> Piece<T> {
    fn size(&self) -> usize {
        self.diagonal.rows()
    }

    fn joined(&self, next: &Self) -> Self {
        let link = |(a, b): (&Link<Tile<T>>, &Link<Tile<T>>)| Link {
            output: Tile::assemble(&[&[&a.output, &product(a.transition.t(), b.output.view())]]),
            transition: product(b.transition.view(), a.transition.view()),
            input: Tile::assemble(&[&[&product(b.transition.view(), a.input.view()), &b.input]]),
        };
        let upper = self.links.len() - 1;
        let below = product(next.links[0].output.t(), self.links[0].input.view());
        let above = product(self.links[upper].input.t(), next.links[upper].output.view());
        Self {
            diagonal: Tile::assemble(&[&[&self.diagonal, &above], &[&below, &next.diagonal]]),
            links: self.links.iter().zip(&next.links).map(link).collect(),
        }
    }

    /// The state between the halves is the one before them, and all of the first half's `x`.
    fn halves(&self) -> [Self; 2] {
        let (a, b) = (0..self.size() / 2, self.size() / 2..self.size());
        let mut halves = [&a, &b].map(|half| Self {
            diagonal: owned(self.diagonal.view().part(half.clone(), half.clone())),
            links: Vec::new(),
        });
        for (side, Link { output, transition, input }) in self.links.iter().enumerate() {
            let [output, input] = [output, input]
                .map(|tile| [&a, &b].map(|half| owned(tile.view().in_columns(half.clone()))));
            let (order, across) = (transition.columns(), self.diagonal.view().t_if(side == 0));
            let unit = Tile::identity(&(order + a.len()));
            halves[1].links.push(Link {
                output: Tile::assemble(&[
                    &[&output[1]],
                    &[&owned(across.part(a.clone(), b.clone()))],
                ]),
                transition: Tile::assemble(&[&[transition, &input[0]]]),
                input: input[1].clone(),
            });
            halves[0].links.push(Link {
                output: output[0].clone(),
                transition: owned(unit.view().in_columns(0..order)),
                input: owned(unit.view().in_columns(order..order + a.len())),
            });
        }
        halves
    }
}

impl<T: Scalar> Chain<Tile<T>> {
    /// Joins each two neighboring blocks.
    pub(crate) fn join_pairs(&mut self) {
        let mut pieces = self.take_pieces().into_iter();
        while let Some(first) = pieces.next() {
            let joined = pieces.next().map(|second| first.joined(&second));
            self.push(joined.unwrap_or(first));
        }
    }

    /// Splits and joins square blocks until they have about this size, and none is empty.
    pub(crate) fn even_out(&mut self, size: usize) {
        let mut waiting = self.take_pieces();
        waiting.reverse();
        while let Some(piece) = waiting.pop() {
            let fits = |next: &mut Piece<T>| {
                2 * (piece.size() + next.size()) <= 3 * size || piece.size().min(next.size()) == 0
            };
            if let Some(next) = waiting.pop_if(fits) {
                waiting.push(piece.joined(&next));
            } else if piece.size() > 2 * size {
                waiting.extend(piece.halves().into_iter().rev());
            } else {
                self.push(piece);
            }
        }
    }

    fn take_pieces(&mut self) -> Vec<Piece<T>> {
        let mut sides: Vec<_> = self.sides.iter_mut().map(|links| links.drain(..)).collect();
        let piece = |diagonal| Piece {
            diagonal,
            links: sides.iter_mut().filter_map(Iterator::next).collect(),
        };
        self.diagonal.drain(..).map(piece).collect()
    }

    fn push(&mut self, Piece { diagonal, links }: Piece<T>) {
        self.diagonal.push(diagonal);
        self.sides.iter_mut().zip(links).for_each(|(side, link)| side.push(link));
    }
}
