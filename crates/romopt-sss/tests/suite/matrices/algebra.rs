//! Sums, products and factors, on one level and on several.

use proptest::prelude::*;
use romopt_sss::linalg::faer::prelude::Solve;
use romopt_sss::linalg::faer::{Mat, Scale, Side, c64, mat};
use romopt_sss::linalg::{Error as LinalgError, LinearOperator, Scalar};
use romopt_sss::{Blocks, Error, Msss, Reduction, Sss};

use super::random::*;

fn check_algebra<T: Scalar, G: Drawn<T>>(seed: u64, blocks: &[usize]) {
    let random = &mut Random::new(seed);
    let [rows, inner, columns] = [(); 3].map(|()| Sss::<T, G>::shape(random, blocks, 0));
    let shapes =
        [[&rows, &inner], [&rows, &inner], [&inner, &columns], [&rows, &columns], [&inner, &inner]];
    let [(a, da), (b, db), (c, dc), (d, dd), (e, de)] =
        shapes.map(|shapes| Sss::<T, G>::draw(random, blocks, shapes, 0.0));
    let factor = T::of_parts(-1.5, 0.25);
    assert_close(&a.to_dense(), da.as_ref());
    assert_close(&a.transpose().to_dense(), da.transpose());
    assert_close(&a.adjoint().to_dense(), da.adjoint().to_owned().as_ref());
    assert_close(
        &a.scaled(factor).sum(&b).unwrap().to_dense(),
        (&da * Scale(factor) + db).as_ref(),
    );
    assert_close(&a.product(&c).unwrap().to_dense(), (&da * &dc).as_ref());

    let width = random.0.usize(..10);
    let (x, y) = (random.dense::<T>(da.ncols(), width), random.dense::<T>(da.nrows(), width));
    let (mut image, mut back) = (y.clone(), x.clone());
    a.apply(factor, x.as_ref(), image.as_mut()).unwrap();
    a.apply_adjoint(factor, y.as_ref(), back.as_mut()).unwrap();
    assert_close(&image, (&da * &x * Scale(factor) + &y).as_ref());
    assert_close(&back, (da.adjoint() * &y * Scale(factor) + &x).as_ref());

    let stacked = assemble(2, 2, |i, j| [[&da, &dd], [&de, &dc]][i][j].clone());
    let row_of = Sss::interleaving(&[&a, &e]).unwrap();
    let column_of = Sss::interleaving(&[&a.transpose(), &d.transpose()]).unwrap();
    let permuted =
        Mat::from_fn(stacked.nrows(), stacked.ncols(), |i, j| stacked[(row_of[i], column_of[j])]);
    assert_close(&Sss::interleave(&[&[&a, &d], &[&e, &c]]).unwrap().to_dense(), permuted.as_ref());
}

fn check_factors<T: Scalar, G: Drawn<T>>(a: &Sss<T, G>, dense: &Mat<T>) {
    let (lu, size) = (a.lu().unwrap(), dense.nrows());
    assert_solves(&lu, dense);
    let (lower, upper) = (lu.lower().unwrap(), lu.upper().unwrap());
    assert_eq!((lower.orders().lower, upper.orders().upper), (a.orders().lower, a.orders().upper));
    let (lower, upper) = (lower.to_dense(), upper.to_dense());
    assert_close(&(&lower * &upper), dense.as_ref());
    // The shift of the diagonal leaves no rows to exchange.
    assert!(
        (0..size).all(|i| (0..i).all(|j| upper[(i, j)] == T::ZERO && lower[(j, i)] == T::ZERO))
    );
    let inverse = a.inverse().unwrap();
    assert_eq!((inverse.orders(), inverse.is_symmetric()), (a.orders(), a.is_symmetric()));
    assert_close(
        &inverse.to_dense(),
        dense.partial_piv_lu().solve(Mat::<T>::identity(size, size)).as_ref(),
    );
}

fn check_level<T: Scalar, G: Drawn<T>>(seed: u64, blocks: &[usize]) {
    check_algebra::<T, G>(seed, blocks);
    let random = &mut Random::new(seed);
    let shape = Sss::<T, G>::shape(random, blocks, 1);
    let (a, dense) = Sss::<T, G>::draw(random, blocks, [&shape; 2], 30.0);
    check_factors(&a, &dense);
}

fn check_symmetric<T: Scalar>(seed: u64, blocks: &[usize]) {
    let random = &mut Random::new(seed);
    let sizes = Sss::<T>::shape(random, blocks, 1);
    let (a, dense) = Sss::<T>::draw(random, blocks, [&sizes; 2], 10.0);
    let sum = &dense + dense.transpose();
    let symmetric =
        Sss::from_dense(sum.as_ref(), &Blocks::square(sizes), &Reduction::default()).unwrap();
    assert!(symmetric.is_symmetric() && symmetric.sum(&symmetric).unwrap().is_symmetric());
    assert_close(&symmetric.sum(&a).unwrap().to_dense(), (&sum + &dense).as_ref());
    assert_close(&a.product(&symmetric).unwrap().to_dense(), (&dense * &sum).as_ref());
    check_factors(&symmetric, &sum);

    let (definite, exact) = (a.product(&a.adjoint()).unwrap(), &dense * dense.adjoint());
    let cholesky = definite.cholesky().unwrap();
    assert_close(&cholesky.lower().to_dense(), exact.llt(Side::Lower).unwrap().L());
    assert_solves(&cholesky, &exact);
    let negative = definite.scaled(T::of_real(-1.0)).cholesky();
    assert!(matches!(negative, Err(Error::Linalg(LinalgError::NotPositiveDefinite { row: 0 }))));
}

/// The diagonal blocks are rectangular or zero, so elimination would fail.
fn check_qr<T: Scalar>(seed: u64, blocks: &[usize]) {
    let random = &mut Random::new(seed);
    let rows = Sss::<T>::shape(random, blocks, 1);
    let mut columns = rows.clone();
    random.0.shuffle(&mut columns);
    let (size, band) = (rows.iter().sum(), 2 * blocks[1]);
    let mut dense = random.dense::<T>(size, size);
    for (i, j) in (0..size).flat_map(|i| (0..size).map(move |j| (i, j))) {
        if i.abs_diff(j) > band || (i == j && size > 1) {
            dense[(i, j)] = T::ZERO;
        }
    }
    let a =
        Sss::from_dense(dense.as_ref(), &Blocks::rectangular(rows, columns), &Reduction::default())
            .unwrap();
    assert_solves(&a.qr().unwrap(), &dense);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn one_level(seed: u64, count in 1..9_usize, size in 1..15_usize) {
        check_level::<f64, Mat<f64>>(seed, &[count, size]);
        check_level::<c64, Mat<c64>>(seed, &[count, size]);
    }

    #[test]
    fn two_levels(seed: u64, outer in 1..5_usize, inner in 1..5_usize) {
        check_level::<f64, Sss<f64>>(seed, &[outer, inner, 3]);
        check_level::<c64, Sss<c64>>(seed, &[outer, inner, 3]);
    }

    #[test]
    fn symmetric_factors(seed: u64, count in 1..9_usize, size in 1..10_usize) {
        check_symmetric::<f64>(seed, &[count, size]);
        check_symmetric::<c64>(seed, &[count, size]);
    }

    #[test]
    fn rotations_are_backward_stable(seed: u64, count in 1..20_usize, size in 1..6_usize) {
        check_qr::<f64>(seed, &[count, size]);
        check_qr::<c64>(seed, &[count, size]);
    }
}

#[test]
fn three_levels() {
    (0..3).for_each(|seed| check_level::<f64, Msss>(seed, &[3, 2, 2, 2]));
}

#[test]
fn elimination_refuses_what_only_rotations_can_solve() {
    let of = |dense: &Mat<f64>| {
        Sss::from_dense(dense.as_ref(), &Blocks::uniform(2, 1), &Reduction::default()).unwrap()
    };
    for corner in [0.0, 1e-15] {
        let dense = mat![[corner, 1.0], [0.7, 1.3]];
        assert!(matches!(of(&dense).lu(), Err(Error::NotStronglyRegular)));
        assert!(matches!(of(&dense).inverse(), Err(Error::NotStronglyRegular)));
        assert!(matches!(of(&dense).cholesky(), Err(Error::Linalg(LinalgError::NotSymmetric))));
        assert_solves(&of(&dense).qr().unwrap(), &dense);
    }
    let singular = of(&mat![[0.1, 0.3], [0.2, 0.6]]);
    assert!(
        singular.lu().is_err()
            && matches!(singular.qr(), Err(Error::Linalg(LinalgError::Singular)))
    );
}

#[test]
fn blocks_that_do_not_fit_are_refused() {
    let of = |sizes: &[usize]| {
        Sss::block_diagonal(&sizes.iter().map(|&n| Mat::<f64>::ones(n, n)).collect::<Vec<_>>())
    };
    let (a, b, one) = (of(&[1, 2]).unwrap(), of(&[2, 1]).unwrap(), [Mat::<f64>::ones(1, 1)]);
    let faults = [
        a.sum(&b),
        a.product(&b),
        Sss::interleave(&[&[&a, &b]]),
        Sss::interleave(&[]),
        of(&[]),
        a.clone().with_lower(&one, &[], &one),
        a.with_upper(&[], &[], &[]),
    ];
    assert!(faults.iter().all(|fault| matches!(fault, Err(Error::Blocks(_)))));
}
