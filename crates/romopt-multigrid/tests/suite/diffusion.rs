//! Systems with one field.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use romopt_multigrid::Multigrid;
use romopt_multigrid::linalg::faer::Mat;
use romopt_multigrid::linalg::{
    Direct, Ending, Error, LinearSolver, SparseMatrix, sparse_from_triplets, triplets,
};

use crate::systems::{Block, changed, largest_error, solutions};

/// The steps that bring a manufactured solution within 1e-7.
fn steps(a: &SparseMatrix) -> usize {
    let exact = solutions(a.nrows(), 1, 0);
    let mut x = a * &exact;
    let factors = Multigrid::default().tolerance(1e-7).factors(a.as_ref()).unwrap();
    let outcome = factors.iterate(x.as_mut()).unwrap();
    assert_eq!(outcome.ending, Ending::Converged);
    assert!(largest_error(&x, &exact) <= 1e-7, "{outcome:?}");
    outcome.iterations
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn random_bodies_meet_the_tolerance(
        cells in prop::array::uniform3(1_usize..16),
        digits in prop::array::uniform3(-1.5..1.5_f64),
        jump in -4.0..4.0_f64,
        unit in -100..100,
        speed in prop::option::of(0.0..1.0_f64),
        shuffle in prop::option::of(any::<u64>()),
        count in 1_usize..7,
    ) {
        let conductivity = |at: [usize; 3]| {
            let is_island = at.iter().all(|k| k % 5 > 1);
            digits.map(|own| 10_f64.powf(own + if is_island { jump } else { 0.0 }))
        };
        let speed = speed.unwrap_or(0.0) * 10_f64.powf(digits[0] + jump.min(0.0));
        let a = Block::new(cells, shuffle).cooled(conductivity, speed);
        let a = changed(&a, |_, _, value| value * 10_f64.powi(unit));
        let exact = solutions(a.nrows(), count, 1);
        let factors = Multigrid::default().tolerance(1e-6).factor(a.as_ref()).unwrap();
        let (mut x, mut adjoint) = (&a * &exact, a.transpose() * &exact);
        factors.solve(x.as_mut()).unwrap();
        factors.solve_adjoint(adjoint.as_mut()).unwrap();
        let errors = [&x, &adjoint].map(|own| largest_error(own, &exact));
        prop_assert!(errors.iter().all(|&error| error <= 1e-6), "{errors:?}");
    }
}

#[test]
fn the_steps_stay_few_at_each_size_and_material() {
    for side in [10, 30] {
        let block = Block::new([side; 3], Some(1));
        let island = |at: [usize; 3]| [if at.iter().all(|k| k % 7 > 2) { 1e5 } else { 1.0 }; 3];
        let materials: [&dyn Fn([usize; 3]) -> [f64; 3]; 4] =
            [&|_| [1.0; 3], &|_| [1.0, 1.0, 1e-3], &|_| [1e-3, 1e-3, 1.0], &island];
        let counts = materials.map(|own| steps(&block.cooled(own, 0.0)));
        assert!(
            counts.iter().zip([15, 15, 50, 15]).all(|(&count, most)| count <= most),
            "{counts:?}"
        );
    }
}

#[test]
fn each_number_of_threads_gives_the_answer() {
    let block = Block::new([60, 30, 20], None);
    for speed in [0.0, 0.5] {
        let a = block.cooled(|_| [1.0, 2.0, 0.1], speed);
        let with = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let [one, three] = [1, 3].map(|threads| with(threads).install(|| steps(&a)));
        assert!(three <= one + 5, "{one} and {three}");
    }
}

#[test]
fn a_wall_may_be_a_penalty_or_a_row_of_the_identity() {
    let free = Block::new([14; 3], None).matrix(|_| ([1.0; 3], 0.0, 0.0));
    let is_wall = |node: usize| node.is_multiple_of(15);
    steps(&changed(&free, |i, j, value| if i == j && is_wall(i) { 1e30 } else { value }));
    steps(&changed(&free, |i, j, value| if is_wall(i) { f64::from(i == j) } else { value }));
}

#[test]
fn an_analysis_serves_small_and_large_changes() {
    let block = Block::new([12; 3], Some(2));
    let matrix = |k: f64| block.cooled(|at| [if at[1] > 5 { k } else { 1.0 }; 3], 0.0);
    let analysis = Multigrid::default().analyze(matrix(1.0).as_ref()).unwrap();
    for a in [1.0, 2.5, 1e5, 1e-4].map(matrix) {
        let mut exact = solutions(a.nrows(), 3, 2);
        exact.col_mut(1).fill(0.0);
        let mut x = &a * &exact;
        analysis.factor(a.as_ref()).unwrap().solve(x.as_mut()).unwrap();
        assert!((&x - &exact).norm_l2() <= 1e-8 * exact.norm_l2());
    }
    let other = Block::new([3; 3], None).cooled(|_| [1.0; 3], 0.0);
    assert!(matches!(analysis.factor(other.as_ref()), Err(Error::PatternChanged)));
}

#[test]
fn dual_norms_are_exact_and_their_bounds_lie_just_above() {
    let a = Block::new([12; 3], Some(3)).cooled(|at| [1.0, 1.0 + at[2] as f64, 0.01], 0.0);
    let loads = solutions(a.nrows(), 5, 3) - Mat::<f64>::ones(a.nrows(), 5);
    let exact = Direct::default().factor(a.as_ref()).unwrap().inverse_gram(loads.as_ref()).unwrap();
    let factors = Multigrid::default().factor(a.as_ref()).unwrap();
    let gap = factors.inverse_gram(loads.as_ref()).unwrap() - &exact;
    assert!(gap.norm_max() <= 1e-12 * exact.norm_max());
    let excess = factors.inverse_gram_above(loads.as_ref()).unwrap() - &exact;
    let values =
        excess.self_adjoint_eigenvalues(romopt_multigrid::linalg::faer::Side::Lower).unwrap();
    assert!(values[0] > 0.0 && values[4] < 0.01 * exact.norm_max(), "{values:?}");
}

#[test]
fn a_singular_matrix_is_refused_even_with_a_load_that_fits() {
    let block = Block::new([12; 3], None);
    let insulated = block.matrix(|_| ([1.0; 3], 0.0, 0.0));
    let loose_piece = block.cooled(|at| [f64::from(at[0] != 6); 3], 0.0);
    let scale = |node: usize| 1.0 + (node % 3) as f64;
    let scaled = changed(&insulated, |i, j, value| scale(i) * value * scale(j));
    let drifting = block.matrix(|at| {
        let conducts = f64::from(at[0] != 6);
        ([conducts; 3], f64::from(at[0] == 0), 0.5 * conducts)
    });
    for a in [insulated, loose_piece, scaled, drifting] {
        let mut x = &a * solutions(a.nrows(), 1, 4);
        let solved = Multigrid::default().factor(a.as_ref()).and_then(|own| own.solve(x.as_mut()));
        assert!(solved.is_err());
    }
}

#[test]
fn an_entry_that_is_no_number_is_named() {
    let mut a = Block::new([3; 3], None).cooled(|_| [1.0; 3], 0.0);
    a[(5, 5)] = f64::INFINITY;
    let fault = Multigrid::default().factors(a.as_ref()).unwrap_err();
    assert!(matches!(fault, Error::NotFinite { row: 5, column: 5 }));
}

#[test]
fn the_other_solver_takes_over_in_the_set_up_and_in_a_solve() {
    let a = Block::new([110, 110, 1], None).cooled(|_| [1.0; 3], 0.0);
    let indefinite = changed(&a, |i, j, value| if (i, j) == (77, 77) { -value } else { value });
    for (a, steps) in [(&a, 2), (&indefinite, 100)] {
        let first = Multigrid::default().max_iterations(steps);
        assert!(first.if_faster(a.as_ref(), 1).is_some());
        let exact = solutions(a.nrows(), 2, 5);
        let mut x = a * &exact;
        assert!(first.factor(a.as_ref()).and_then(|own| own.solve(x.clone().as_mut())).is_err());
        first.or(Direct::default()).factor(a.as_ref()).unwrap().solve(x.as_mut()).unwrap();
        assert!(largest_error(&x, &exact) < 1e-9);
    }
}

#[test]
fn the_components_of_a_vector_are_left_to_other_solvers() {
    let scalar = Block::new([20; 3], None).cooled(|_| [1.0; 3], 0.0);
    let points = scalar.nrows();
    let orders: [&dyn Fn(usize, usize) -> usize; 2] =
        [&|axis, node| 2 * node + axis, &|axis, node| axis * points + node];
    for index in orders {
        let entries = triplets(&scalar).flat_map(|(i, j, value)| {
            [(0, 0, 1.0), (1, 1, 1.0), (0, 1, 0.3), (1, 0, 0.3)]
                .map(|(row, column, share)| (index(row, i), index(column, j), share * value))
        });
        let a = sparse_from_triplets(2 * points, 2 * points, entries).unwrap();
        assert!(Multigrid::default().if_faster(a.as_ref(), 1).is_none());
    }
}
