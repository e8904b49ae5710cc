//! Balanced truncation and balanced POD.

use std::sync::Arc;

use romopt_dynamics::{Dynamics, MatrixSystem};
use romopt_linalg::faer::linalg::solvers::Solve;
use romopt_linalg::faer::{Mat, c64};
use romopt_linalg::{LinearOperator, sparse_from_triplets};
use romopt_rom::{Balanced, Experiment, Sampling};

const SIZE: usize = 60;

/// Convection and diffusion with a mass matrix. Its eigenvalues are complex, and move right by `growth`.
fn channel(growth: f64) -> MatrixSystem {
    let banded = |[below, on, above]: [f64; 3]| {
        let beside = (1..SIZE).flat_map(|i| [(i, i - 1, below), (i - 1, i, above)]);
        sparse_from_triplets(SIZE, SIZE, beside.chain((0..SIZE).map(|i| (i, i, on)))).unwrap()
    };
    MatrixSystem::builder(banded([4.0, growth - 3.0, -1.0]))
        .mass(banded([0.1, 0.8, 0.1]))
        .input(sparse_from_triplets(SIZE, 1, [(5, 0, 1.0)]).unwrap())
        .output(sparse_from_triplets(2, SIZE, [(0, 20, 1.0), (1, 40, 1.0)]).unwrap())
        .build()
        .unwrap()
}

/// The transfer function of the projection on two bases.
fn transfer(system: &MatrixSystem, [trial, test]: [&Mat<f64>; 2], frequency: f64) -> Mat<c64> {
    let project =
        |matrix: &dyn LinearOperator| matrix.project(test.as_ref(), trial.as_ref()).unwrap();
    let complex =
        |real: Mat<f64>| Mat::from_fn(real.nrows(), real.ncols(), |i, j| c64::from(real[(i, j)]));
    let (mass, linear) = (project(system.mass()), project(system.linear()));
    let pencil = Mat::from_fn(mass.nrows(), mass.nrows(), |i, j| {
        c64::new(-linear[(i, j)], frequency * mass[(i, j)])
    });
    let input = system.input().project(test.as_ref(), Mat::identity(1, 1).as_ref()).unwrap();
    let output = system.output().unwrap().times(trial.as_ref()).unwrap();
    complex(output) * pencil.partial_piv_lu().solve(complex(input))
}

#[test]
fn the_error_lies_between_the_first_cut_hankel_value_and_twice_their_sum() {
    let (system, identity) = (channel(0.0), Mat::identity(SIZE, SIZE));
    let balanced = Balanced::dense(&system).unwrap();
    for order in [1, 4, 9] {
        let cut = balanced.subspaces(order).unwrap();
        let bases = [cut.trial().to_owned(), cut.test().to_owned()];
        let gap = |frequency| {
            (transfer(&system, bases.each_ref(), frequency)
                - transfer(&system, [&identity; 2], frequency))
            .norm_l2()
        };
        let error = (0..300).map(|k| gap(0.02 * f64::from(k))).fold(0.0, f64::max);
        let rest = &balanced.hankel_values()[order..];
        assert!((rest[0]..2.0 * rest.iter().sum::<f64>()).contains(&error), "{error} at {order}");
    }
}

#[test]
fn adi_and_balanced_pod_agree_with_the_dense_solver() {
    let system = Arc::new(channel(0.0));
    let exact = Balanced::dense(&*system).unwrap();
    let sampling = Sampling::new(system.clone(), 40.0, 401).time_step(0.02);
    let response = sampling.record(&[Experiment::default().impulse([1.0])]).unwrap();
    for (found, tolerance) in
        [(Balanced::low_rank(&system), 1e-9), (Balanced::pod(&response, 2), 1e-3)]
    {
        let (found, exact) = (found.unwrap(), exact.hankel_values());
        for (found, value) in found.hankel_values().iter().zip(exact).take(12) {
            assert!((found - value).abs() < tolerance * exact[0], "{found} for {value}");
        }
    }
}

#[test]
fn an_unstable_system_and_too_high_an_order_are_refused() {
    let unstable = channel(3.5);
    for fault in [Balanced::dense(&unstable), Balanced::low_rank(&unstable)] {
        assert!(fault.err().unwrap().to_string().contains("stable"));
    }
    let fault = Balanced::dense(&channel(0.0)).unwrap().subspaces(SIZE + 1).unwrap_err();
    assert!(fault.to_string().contains("lower it"));
}
