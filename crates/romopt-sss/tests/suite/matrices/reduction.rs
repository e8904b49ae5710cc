//! Order reductions, against the singular values of the dense Hankel blocks.

use proptest::prelude::*;
use romopt_sss::linalg::Scalar;
use romopt_sss::linalg::faer::{Mat, MatRef, c64};
use romopt_sss::{Blocks, Reduction, Sss};

use super::random::*;

fn methods() -> [Reduction; 3] {
    [Reduction::hankel(), Reduction::balanced(), Reduction::pivoted()]
}

fn singular_values<T: Scalar>(matrix: MatRef<T>) -> Vec<f64> {
    if matrix.norm_max() == 0.0 { Vec::new() } else { matrix.singular_values().unwrap() }
}

fn distance<T: Scalar>(found: &Sss<T>, exact: &Mat<T>) -> f64 {
    singular_values((found.to_dense() - exact).as_ref()).first().copied().unwrap_or(0.0)
}

fn check_bounds<T: Scalar>(seed: u64, blocks: &[usize], tolerance: f64, order: usize) {
    let random = &mut Random::new(seed);
    let [rows, columns] = [(); 2].map(|()| Sss::<T>::shape(random, blocks, 0));
    let (a, dense) = Sss::<T>::draw(random, blocks, [&rows, &columns], 0.0);
    for method in methods() {
        for reduction in [method.absolute_tolerance(tolerance), method.max_order(order)] {
            let reduced = a.reduce(&reduction).unwrap();
            let error = distance(&reduced.matrix, &dense);
            assert!(
                error <= reduced.sharp_error_bound() && error <= reduced.error_bound(),
                "{reduction:?}"
            );
        }
        assert!(a.reduce(&method.max_order(order)).unwrap().matrix.orders().max() <= order);
        let within = a.reduce(&method.absolute_tolerance(tolerance)).unwrap().matrix;
        assert!(distance(&within, &dense) <= 2.0 * blocks[0] as f64 * tolerance, "{method:?}");
        // A sum doubles the orders, and the reduction must find that it need not.
        let doubled = a.sum(&a).unwrap().reduce(&method.absolute_tolerance(1e-5)).unwrap().matrix;
        assert!(doubled.orders().max() <= a.orders().max(), "{method:?}");
    }
    let direct = Sss::from_dense(
        dense.as_ref(),
        &Blocks::rectangular(rows, columns),
        &Reduction::hankel().absolute_tolerance(tolerance),
    );
    assert!(distance(&direct.unwrap(), &dense) <= 2.0 * blocks[0] as f64 * tolerance);
}

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn no_error_exceeds_its_bound(seed: u64, count in 1..12_usize, size in 1..8_usize, digits in 0.0..5.0_f64, order in 0..5_usize) {
        check_bounds::<f64>(seed, &[count, size], 0.1_f64.powf(digits), order);
        check_bounds::<c64>(seed, &[count, size], 0.1_f64.powf(digits), order);
    }
}

#[test]
fn a_kernel_matrix_gets_the_ranks_of_its_hankel_blocks_and_stays_symmetric() {
    let dense = Mat::from_fn(96, 96, |i, j| 1.0 / (1 + i.abs_diff(j)) as f64);
    let a =
        Sss::from_dense(dense.as_ref(), &Blocks::uniform(96, 8), &Reduction::default()).unwrap();
    let middle = singular_values(dense.get(48.., ..48));
    for (method, slack) in methods().into_iter().zip([0, 0, 1]) {
        for tolerance in [1e-2, 1e-4, 1e-6] {
            let reduced = a.reduce(&method.absolute_tolerance(tolerance)).unwrap().matrix;
            let rank = middle.iter().filter(|&&value| value > tolerance).count();
            assert!(
                (rank..=rank + slack).contains(&reduced.orders().lower[5]),
                "{method:?} at {tolerance}"
            );
            assert!(reduced.is_symmetric());
        }
    }
    // No matrix of order 4 is closer than the fifth singular value.
    let reduced = a.reduce(&Reduction::hankel().max_order(4)).unwrap();
    let error = distance(&reduced.matrix, &dense);
    assert!(
        middle[4] <= error && error < 3.0 * middle[4] && reduced.sharp_error_bound() < 20.0 * error
    );
    assert!(a.reduce(&Reduction::hankel().absolute_tolerance(-1.0)).is_err());
}

#[test]
fn every_method_is_accurate_on_an_unbalanced_schur_complement() {
    let (fours, ones) = ([4.0; 192], [-1.0; 191]);
    let bands: [(_, &[f64]); 3] = [(0, &fours), (1, &ones), (-1, &ones)];
    let line = Sss::from_banded(&bands, &Blocks::uniform(192, 4)).unwrap();
    let mut complement = line.clone();
    for _ in 0..40 {
        let reduced =
            complement.reduce(&Reduction::hankel().absolute_tolerance(1e-12)).unwrap().matrix;
        complement = line.sum(&reduced.inverse().unwrap().scaled(-1.0)).unwrap();
    }
    for order in [2, 4, 8] {
        let errors = methods().map(|method| {
            let reduced = complement.reduce(&method.max_order(order)).unwrap().matrix;
            (reduced.to_dense() - complement.to_dense()).norm_l2()
        });
        assert!(errors.iter().all(|&error| error < 30.0 * errors[0]), "{order}: {errors:?}");
    }
}
