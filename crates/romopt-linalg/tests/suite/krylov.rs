//! The iterative methods and the choice of solver, against known spectra and solutions.

use std::f64::consts::PI;

use romopt_linalg::faer::{Mat, mat};
use romopt_linalg::*;

/// The finite difference Laplacian on a grid of `side` points in each direction, plus a shift.
fn laplacian(side: usize, dimension: u32, shift: f64) -> SparseMatrix {
    let n = side.pow(dimension);
    let strides = move |i: usize| (0..dimension).map(move |axis| (i, side.pow(axis)));
    let edges = (0..n).flat_map(strides).filter(|(i, stride)| i / stride % side + 1 < side);
    let edges = edges.flat_map(|(i, stride)| [(i, i + stride, -1.0), (i + stride, i, -1.0)]);
    let diagonal = (0..n).map(|i| (i, i, 2.0 * f64::from(dimension) + shift));
    sparse_from_triplets(n, n, edges.chain(diagonal)).unwrap()
}

#[test]
fn lanczos_finds_both_ends_of_a_known_spectrum() {
    let a = laplacian(80, 1, 0.0);
    let exact = |k: usize| 2.0 - 2.0 * (k as f64 * PI / 81.0).cos();
    let low = Lanczos::default().smallest(&a, &Euclidean, 3).unwrap();
    let high = Lanczos::default().largest(&a, &Euclidean, 3).unwrap();
    assert!(low.converged && high.converged);
    for k in 0..3 {
        assert!((low.values[k] - exact(k + 1)).abs() < 1e-12);
        assert!((high.values[k] - exact(80 - k)).abs() < 1e-12);
        let vector = high.vectors.subcols(k, 1);
        assert!((&a * vector - vector * high.values[k]).norm_l2() < 1e-9);
    }
    assert!(!Lanczos::default().max_iterations(5).largest(&a, &Euclidean, 1).unwrap().converged);
}

#[test]
fn lanczos_works_in_a_weighted_product_and_past_a_closed_space() {
    // B⁻¹A with A = [[2, 1], [1, 3]] and B = diag(1, 4): 4λ² − 11λ + 5 = 0.
    let product = Diagonal::new(vec![1.0, 4.0]).unwrap();
    let pairs = Lanczos::default().largest(&mat![[2.0, 1.0], [0.25, 0.75]], &product, 5).unwrap();
    assert!((pairs.values[0] - (11.0 + 41_f64.sqrt()) / 8.0).abs() < 1e-14);
    assert_eq!(pairs.values.len(), 2);
    for value in [0.0, 3.0] {
        let multiple = Mat::<f64>::identity(9, 9) * value;
        let pairs = Lanczos::default().smallest(&multiple, &Euclidean, 6).unwrap();
        assert!(pairs.values.len() == 6 && pairs.values.iter().all(|v| (v - value).abs() < 1e-14));
    }
}

#[test]
fn conjugate_gradients_solve_columns_of_any_size_side_by_side() {
    let a = laplacian(20, 2, 0.0);
    let nearby = Cholesky::default().factor(laplacian(20, 2, 0.1).as_ref()).unwrap();
    let exact = Mat::from_fn(400, 4, |i, j| ((i * (j % 3)) as f64).sin() * 1e6_f64.powi(j as i32));
    let b = &a * &exact;
    for method in [Krylov::conjugate_gradients(), Krylov::conjugate_gradients_in_energy()] {
        let mut x = Mat::zeros(400, 4);
        let outcome =
            method.tolerance(1e-12).solve(&a, Some(&*nearby), b.as_ref(), x.as_mut()).unwrap();
        assert!(outcome.ending == Ending::Converged && outcome.iterations < 20);
        for j in 0..4 {
            assert!((x.col(j) - exact.col(j)).norm_l2() <= 1e-10 * exact.col(j).norm_l2());
        }
    }
}

#[test]
fn the_direct_solver_takes_definite_indefinite_and_large_3d_matrices() {
    let analysis = Direct::default().analyze(laplacian(6, 2, 0.0).as_ref()).unwrap();
    let large = laplacian(32, 3, 0.0);
    let dissected = Direct::default().analyze(large.as_ref()).unwrap();
    let cases = [
        (&analysis, laplacian(6, 2, 0.0)),
        (&analysis, laplacian(6, 2, -3.3)),
        (&dissected, large),
    ];
    for (analysis, a) in cases {
        let exact = Mat::from_fn(LinearOperator::nrows(&a), 1, |i, _| (i as f64).cos());
        let mut x = &a * &exact;
        analysis.factor(a.as_ref()).unwrap().solve(x.as_mut()).unwrap();
        assert!((&x - &exact).norm_l2() < 1e-11 * exact.norm_l2());
    }
}
