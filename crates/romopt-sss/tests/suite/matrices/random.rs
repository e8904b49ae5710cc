//! Random structured matrices, each with its entries worked out from the definition.

use std::cmp::Ordering;

use proptest::test_runner::{Config, RngSeed};
use romopt_sss::linalg::faer::{Mat, MatRef};
use romopt_sss::linalg::{Factorization, Scalar};
use romopt_sss::{Generator, Sss};

pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

pub(crate) struct Random(pub(crate) fastrand::Rng);

/// A generator that can be drawn at random. `blocks` has the number of blocks on each level, and
/// last the largest size of a dense one.
pub(crate) trait Drawn<T: Scalar>: Generator<T> + Sized {
    /// How its rows or columns are divided.
    type Shape: Clone;

    fn shape(random: &mut Random, blocks: &[usize], least: usize) -> Self::Shape;

    /// With `shift` added to the diagonal.
    fn draw(
        random: &mut Random,
        blocks: &[usize],
        shapes: [&Self::Shape; 2],
        shift: f64,
    ) -> (Self, Mat<T>);
}

impl<T: Scalar> Drawn<T> for Mat<T> {
    type Shape = usize;

    fn shape(random: &mut Random, blocks: &[usize], least: usize) -> usize {
        random.0.usize(least..=blocks[0])
    }

    fn draw(
        random: &mut Random,
        _: &[usize],
        [&rows, &columns]: [&usize; 2],
        shift: f64,
    ) -> (Self, Self) {
        let mut matrix = random.dense(rows, columns);
        (0..rows.min(columns)).for_each(|i| matrix[(i, i)] += T::of_real(shift));
        (matrix.clone(), matrix)
    }
}

impl<T: Scalar, G: Drawn<T>> Drawn<T> for Sss<T, G> {
    type Shape = Vec<G::Shape>;

    fn shape(random: &mut Random, blocks: &[usize], least: usize) -> Self::Shape {
        (0..blocks[0]).map(|_| G::shape(random, &blocks[1..], least)).collect()
    }

    fn draw(
        random: &mut Random,
        blocks: &[usize],
        [rows, columns]: [&Self::Shape; 2],
        shift: f64,
    ) -> (Self, Mat<T>) {
        let (n, states) = (blocks[0], [(); 2].map(|()| Self::shape(random, blocks, 0)));
        let mut list = |rows: &[G::Shape], columns: &[G::Shape], shift| -> (Vec<G>, Vec<Mat<T>>) {
            rows.iter()
                .zip(columns)
                .map(|(r, c)| G::draw(random, &blocks[1..], [r, c], shift))
                .unzip()
        };
        let [below, above] = states.each_ref().map(|states| &states[..n - 1]);
        let (d, next) = (list(rows, columns, shift), 1.min(n - 1));
        let [p, r, q] = [(&rows[1..], below), (&below[next..], below), (columns, below)]
            .map(|(r, c)| list(r, c, 0.0));
        let [u, w, v] = [(&rows[..], above), (above, &above[next..]), (&columns[1..], above)]
            .map(|(r, c)| list(r, c, 0.0));
        let block = |i: usize, j: usize| match i.cmp(&j) {
            Ordering::Equal => d.1[i].clone(),
            Ordering::Greater => {
                r.1[j..i - 1].iter().rev().fold(p.1[i - 1].clone(), |a, b| a * b)
                    * q.1[j].transpose()
            }
            Ordering::Less => {
                w.1[i..j - 1].iter().fold(u.1[i].clone(), |a, b| a * b) * v.1[j - 1].transpose()
            }
        };
        let matrix = Sss::block_diagonal(&d.0).unwrap().with_lower(&p.0, &r.0, &q.0).unwrap();
        (matrix.with_upper(&u.0, &w.0, &v.0).unwrap(), assemble(n, n, block))
    }
}

pub(crate) fn assemble<T: Scalar>(
    rows: usize,
    columns: usize,
    block: impl Fn(usize, usize) -> Mat<T>,
) -> Mat<T> {
    let blocks: Vec<Vec<Mat<T>>> =
        (0..rows).map(|i| (0..columns).map(|j| block(i, j)).collect()).collect();
    let mut whole = Mat::zeros(
        blocks.iter().map(|row| row[0].nrows()).sum(),
        blocks[0].iter().map(Mat::ncols).sum(),
    );
    let mut top = 0;
    for row in &blocks {
        let mut left = 0;
        for block in row {
            whole.submatrix_mut(top, left, block.nrows(), block.ncols()).copy_from(block);
            left += block.ncols();
        }
        top += row[0].nrows();
    }
    whole
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub(crate) fn dense<T: Scalar>(&mut self, rows: usize, columns: usize) -> Mat<T> {
        Mat::from_fn(rows, columns, |_, _| T::of_parts(self.0.f64() - 0.5, self.0.f64() - 0.5))
    }
}

#[track_caller]
pub(crate) fn assert_close<T: Scalar>(found: &Mat<T>, exact: MatRef<T>) {
    assert_eq!(found.shape(), exact.shape());
    let error = (found - exact).norm_l2();
    assert!(error <= 1e-11 * exact.norm_l2().max(1.0), "the error is {error:e}");
}

/// Checks the backward error of solves with a matrix and with its adjoint.
#[track_caller]
pub(crate) fn assert_solves<T: Scalar>(factors: &dyn Factorization<T>, matrix: &Mat<T>) {
    let b = Random::new(0).dense::<T>(matrix.nrows(), 3);
    let (mut x, mut y) = (b.clone(), b.clone());
    factors.solve(x.as_mut()).unwrap();
    factors.solve_adjoint(y.as_mut()).unwrap();
    for (residual, solution) in [(matrix * &x - &b, &x), (matrix.adjoint() * &y - &b, &y)] {
        let error = residual.norm_l2() / (matrix.norm_l2() * solution.norm_l2());
        assert!(error < 1e-14, "the backward error is {error:e}");
    }
}
