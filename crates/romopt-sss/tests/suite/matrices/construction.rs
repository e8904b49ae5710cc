//! SSS matrices from dense, banded and sparse ones.

use proptest::prelude::*;
use romopt_sss::linalg::faer::{Mat, c64};
use romopt_sss::linalg::{Factorization, Scalar, sparse_from_triplets};
use romopt_sss::{Blocks, Msss, Reduction, Sss};

use super::random::*;

fn check_construction<T: Scalar>(seed: u64, blocks: &[usize]) {
    let random = &mut Random::new(seed);
    let [rows, columns] = [(); 2].map(|()| Sss::<T>::shape(random, blocks, 0));
    let (a, mut dense) = Sss::<T>::draw(random, blocks, [&rows, &columns], 0.0);
    let division = Blocks::rectangular(rows, columns);
    let found =
        Sss::from_dense(dense.as_ref(), &division, &Reduction::default().absolute_tolerance(1e-13))
            .unwrap();
    assert_close(&found.to_dense(), dense.as_ref());
    assert!(found.orders().max() <= a.orders().max());

    let (m, n) = dense.shape();
    let places = (0..m).flat_map(|i| (0..n).map(move |j| (i, j)));
    let kept: Vec<_> = places
        .filter(|&(i, _)| i == m / 2 || random.0.f64() < 0.1)
        .map(|(i, j)| (i, j, dense[(i, j)]))
        .collect();
    let sparse = sparse_from_triplets(m, n, kept).unwrap();
    dense = sparse.to_dense();
    assert_close(&Sss::from_sparse(sparse.as_ref(), &division).unwrap().to_dense(), dense.as_ref());
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn dense_and_sparse_matrices_keep_their_entries(seed: u64, count in 1..12_usize, size in 1..7_usize) {
        check_construction::<f64>(seed, &[count, size]);
        check_construction::<c64>(seed, &[count, size]);
    }
}

#[test]
fn bands_and_borders_give_small_orders() {
    let values: Vec<f64> = (1..=40).map(f64::from).collect();
    let banded = Sss::from_banded(
        &[(0, &values), (-3, &values[3..]), (1, &values[1..])],
        &Blocks::uniform(40, 3),
    )
    .unwrap();
    let entry = |i: usize, j: usize| {
        if i == j || i == j + 3 || j == i + 1 { values[i.max(j)] } else { 0.0 }
    };
    assert_eq!(banded.to_dense(), Mat::from_fn(40, 40, entry));
    assert_eq!((banded.orders().lower[5], banded.orders().upper[5]), (3, 1));
    assert!(Sss::from_banded(&[(1, &values[..])], &Blocks::uniform(40, 3)).is_err());

    let arrow = (0..40).flat_map(|k| [(k, k, 9.0), (39, k, values[k]), (k, 39, values[k])]);
    let arrow = sparse_from_triplets(40, 40, arrow).unwrap();
    let found = Sss::from_sparse(arrow.as_ref(), &Blocks::uniform(40, 2)).unwrap();
    assert!(
        found.is_symmetric() && found.orders().max() == 1 && found.to_dense() == arrow.to_dense()
    );
}

#[test]
fn the_reduced_factors_of_a_grid_are_as_good_as_their_tolerance() {
    let (side, size) = (24, 24 * 24);
    let edges = (0..size)
        .flat_map(|k| [(k, k + 1), (k, k + side)])
        .filter(|&(a, b)| b < size && (b > a + 1 || b % side > 0));
    let entries =
        edges.flat_map(|(a, b)| [(a, b, -0.8), (b, a, -1.2)]).chain((0..size).map(|k| (k, k, 4.0)));
    let sparse = sparse_from_triplets(size, size, entries).unwrap();
    let (grid, dense) =
        (Msss::from_lines(sparse.as_ref(), &Blocks::uniform(side, 2)).unwrap(), sparse.to_dense());
    assert_close(&grid.to_dense(), dense.as_ref());
    assert!(Msss::from_lines(sparse.as_ref(), &Blocks::uniform(8, 2)).is_err());
    let identity = Mat::<f64>::identity(size, size);
    for (tolerance, most) in [(1e-3, 4), (1e-7, 8)] {
        let reduction = Reduction::default().absolute_tolerance(tolerance);
        let (lu, mut solved) = (grid.approximate_lu(&reduction).unwrap(), dense.clone());
        lu.solve(solved.as_mut()).unwrap();
        assert!(lu.pivots().iter().all(|pivot| pivot.orders().max() <= most));
        assert!((solved - &identity).norm_max() < 20.0 * tolerance);
        let inverse = grid.approximate_inverse(&reduction).unwrap();
        assert!((inverse.to_dense() * &dense - &identity).norm_max() < 100.0 * tolerance);
    }
    let doubled = grid.sum(&grid).unwrap().reduce_generators(&Reduction::default()).unwrap();
    assert_close(&doubled.to_dense(), (&dense + &dense).as_ref());
    assert_eq!(doubled.diagonal_blocks()[3].orders().max(), 1);
}
