//! The MSSS solver on many kinds of grid problems, against known solutions and sparse LU.

use romopt_sss::linalg::faer::{Mat, c64};
use romopt_sss::linalg::{Error as LinalgError, *};
use romopt_sss::{BlockPreconditioner, ControlBlocks, Error, MsssSolver};

/// A matrix with stacked fields. `entry` takes the row's point, the step to the column's point, and
/// the two fields.
fn on_grid<T: Scalar>(
    sides: [usize; 3],
    (fields, reach, periodic): (usize, isize, bool),
    entry: impl Fn([f64; 3], [isize; 3], usize, usize) -> T,
) -> SparseMatrix<T> {
    let (points, mut entries) = (sides.iter().product::<usize>(), Vec::new());
    let along = |axis: usize| if sides[axis] > 1 { -reach..=reach } else { 0..=0 };
    for point in 0..points {
        let here = [point % sides[0], point / sides[0] % sides[1], point / sides[0] / sides[1]];
        for step in
            along(0).flat_map(|i| along(1).flat_map(move |j| along(2).map(move |k| [i, j, k])))
        {
            let raw = [0, 1, 2].map(|axis| here[axis] as isize + step[axis]);
            let there = [0, 1, 2].map(|axis| raw[axis].rem_euclid(sides[axis] as isize));
            let other =
                there[0] as usize + sides[0] * (there[1] as usize + sides[1] * there[2] as usize);
            let place = [0, 1, 2].map(|axis| (here[axis] + 1) as f64 / (sides[axis] + 1) as f64);
            for pair in (0..fields * fields).filter(|_| periodic || raw == there) {
                let (f, g) = (pair / fields, pair % fields);
                entries.push((point + f * points, other + g * points, entry(place, step, f, g)));
            }
        }
    }
    entries.retain(|entry| entry.2 != T::ZERO);
    sparse_from_triplets(fields * points, fields * points, entries).unwrap()
}

const SCALAR: (usize, isize, bool) = (1, 1, false);

fn cross(step: [isize; 3], center: f64) -> f64 {
    [center, -1.0].get(step.iter().map(|s| s.unsigned_abs()).sum::<usize>()).copied().unwrap_or(0.0)
}

/// The stiffness and the mass of bilinear elements, on a grid of width `h`.
fn bilinear([i, j, _]: [isize; 3], h: f64) -> (f64, f64) {
    let mass = |step: isize| if step == 0 { 4.0 * h / 6.0 } else { h / 6.0 };
    (if i == 0 && j == 0 { 8.0 / 3.0 } else { -1.0 / 3.0 }, mass(i) * mass(j))
}

fn control(n: usize, beta: f64) -> SparseMatrix {
    on_grid([n, n, 1], (3, 1, false), |_, step, f, g| {
        let (k, m) = bilinear(step, 1.0 / (n + 1) as f64);
        [[2.0 * beta * m, 0.0, -m], [0.0, m, k], [-m, k, 0.0]][f][g]
    })
}

/// Diffusion between neighbors, with a conductivity given at the midpoint, and no flux outward.
fn insulated(n: usize, conductivity: impl Fn(usize, usize) -> f64, grounded: bool) -> SparseMatrix {
    let edges = (0..n * n)
        .flat_map(|k| [(k, k + 1), (k, k + n)])
        .filter(|&(a, b)| b < n * n && (b > a + 1 || b % n > 0));
    let entries = edges.flat_map(|(a, b)| {
        let k = conductivity(a % n, a / n);
        [(a, a, k), (b, b, k), (a, b, -k), (b, a, -k)]
    });
    sparse_from_triplets(n * n, n * n, entries.chain((0..n).map(|k| (k, k, f64::from(grounded)))))
        .unwrap()
}

/// The same matrix with its unknowns in a random order.
fn shuffled<T: Scalar>(matrix: &SparseMatrix<T>) -> SparseMatrix<T> {
    let mut order: Vec<usize> = (0..LinearOperator::nrows(matrix)).collect();
    fastrand::Rng::with_seed(3).shuffle(&mut order);
    let entries = matrix.triplet_iter().map(|e| (order[e.row], order[e.col], *e.val));
    sparse_from_triplets(order.len(), order.len(), entries).unwrap()
}

/// Solves with the matrix and its adjoint, and returns the steps.
#[track_caller]
fn check<T: Scalar>(solver: MsssSolver, matrix: &SparseMatrix<T>) -> usize {
    let mut random = fastrand::Rng::with_seed(2);
    let exact = Mat::from_fn(LinearOperator::nrows(matrix), 2, |_, _| {
        T::of_parts(random.f64(), random.f64())
    });
    let factors =
        solver.tolerance(1e-7).plan(matrix.as_ref()).unwrap().factors(matrix.as_ref()).unwrap();
    let (b, mut y) = (matrix * &exact, matrix.adjoint() * &exact);
    let mut x = b.clone();
    let outcome = factors.iterate(x.as_mut()).unwrap();
    factors.solve_adjoint(y.as_mut()).unwrap();
    assert_eq!(outcome.ending, Ending::Converged);
    assert!((matrix * &x - &b).norm_l2() <= 1e-7 * b.norm_l2());
    for error in [x, y].map(|found| (found - &exact).norm_l2() / exact.norm_l2()) {
        assert!(error <= 1e-7, "the error is {error:e} after {outcome:?}");
    }
    outcome.iterations
}

#[test]
fn every_shape_of_grid_is_solved() {
    let shapes = [
        [1, 1, 1],
        [2, 1, 1],
        [97, 1, 1],
        [1, 50, 1],
        [2, 2, 1],
        [3, 70, 1],
        [70, 3, 1],
        [37, 53, 1],
        [20, 3, 25],
        [7, 6, 5],
    ];
    for sides in shapes {
        let center = 2.0 * sides.iter().filter(|&&side| side > 1).count().max(1) as f64;
        let matrix = on_grid(sides, SCALAR, |_, step, _, _| {
            cross(step, center) * (1.0 + 0.2 * step[0] as f64)
        });
        assert!(check(MsssSolver::default().grid(sides), &matrix) <= 7, "{sides:?}");
    }
}

#[test]
fn random_stencils_are_solved_and_their_grids_found() {
    for seed in 0..24 {
        let random = std::cell::RefCell::new(fastrand::Rng::with_seed(seed));
        let draw = |range| random.borrow_mut().usize(range);
        let (sides, fields, reach) =
            ([draw(9..30), draw(9..30), 1], draw(1..4), draw(1..3) as isize);
        let matrix = on_grid(sides, (fields, reach, seed % 3 == 0), |_, step, f, g| {
            let mut random = random.borrow_mut();
            c64::new(
                random.f64() - 0.5 + 4.0 * f64::from(step == [0; 3] && f == g),
                random.f64() - 0.5,
            )
        });
        let grid = MsssSolver::default().plan(matrix.as_ref()).unwrap().grid().unwrap();
        assert_eq!((grid.sides, grid.fields), (sides, fields));
        check(MsssSolver::default(), &matrix);
    }
}

#[test]
fn what_defeats_multigrid_takes_a_few_steps() {
    let (n, solver) = (96, MsssSolver::default());
    let sides = [n, n, 1];
    // Central differences at a mesh Péclet number of 50, in a wind that goes round.
    let whirl = on_grid(sides, SCALAR, |[x, y, _], step, _, _| {
        cross(step, 4.0) * (1.0 - 100.0 * ((y - 0.5) * step[0] as f64 - (x - 0.5) * step[1] as f64))
    });
    let waves = on_grid(sides, SCALAR, |_, step, _, _| cross(step, 4.0 - 0.625 * 0.625));
    let stretched = on_grid(sides, SCALAR, |_, step, _, _| {
        cross(step, 2.0002) * if step[0] != 0 { 1e-4 } else { 1.0 }
    });
    let plate = on_grid(sides, (1, 2, false), |_, [i, j, _], _, _| {
        [[20.0, -8.0, 1.0], [-8.0, 2.0, 0.0], [1.0, 0.0, 0.0]][i.unsigned_abs()][j.unsigned_abs()]
    });
    let islands = insulated(n, |i, j| if i / 8 % 2 + j / 8 % 2 == 2 { 1e6 } else { 1.0 }, true);
    let stokes = on_grid([48, 48, 1], (3, 1, false), |_, step, f, g| match (f, g) {
        (2, 2) => -1e-5 * cross(step, 4.0),
        (2, axis) | (axis, 2) => {
            0.01 * (g as f64 - f as f64).signum()
                * step[axis] as f64
                * f64::from(step[1 - axis] == 0)
        }
        _ => cross(step, 4.0) * f64::from(f == g),
    });
    let steps =
        [whirl, waves, stretched, plate, islands, stokes].map(|matrix| check(solver, &matrix));
    assert!(
        steps.iter().zip([6, 6, 9, 36, 18, 7]).all(|(&steps, most)| steps <= most),
        "{steps:?}"
    );
    let damped = on_grid(sides, SCALAR, |[x, ..], step, _, _| {
        c64::new(cross(step, 3.6), x * f64::from(step == [0; 3]))
    });
    assert!(check(solver, &damped) <= 6);
}

#[test]
fn the_direct_solver_is_advised_for_small_grids_many_sides_and_weak_diagonals() {
    let advice = |side: usize, center: f64, right_hand_sides: usize| {
        let matrix = on_grid([side, side, 1], SCALAR, |_, step, _, _| cross(step, center));
        let plan = MsssSolver::default().plan(matrix.as_ref()).unwrap();
        plan.beats_direct(matrix.as_ref(), right_hand_sides)
    };
    assert!(advice(50, 4.0, 1));
    assert!(!advice(20, 4.0, 1) && !advice(50, 4.0, 10) && !advice(50, 2.0, 1));
}

#[test]
fn a_line_that_is_singular_does_not_stop_it() {
    // Helmholtz at a frequency at which the first 1, or 5, lines resonate, but not the whole.
    let wave =
        |half_waves: f64, cells: f64| 2.0 * (std::f64::consts::PI * half_waves / cells).cos();
    for lines in [1.0, 5.0] {
        let center = wave(3.0, 42.0) + wave(1.0, lines + 1.0);
        check(
            MsssSolver::default(),
            &on_grid([41, 42, 1], SCALAR, |_, step, _, _| cross(step, center)),
        );
    }
}

#[test]
fn each_field_of_the_control_system_is_right_for_any_weight() {
    let (n, points) = (48, 48 * 48);
    // Boundary values of the state, as in Example 4.4 of the thesis.
    let b = Mat::from_fn(3 * points, 1, |k, _| match (k / points, k % n) {
        (2, 0) => (std::f64::consts::TAU * (k / n % n + 1) as f64 / (n + 1) as f64).sin(),
        _ => 0.0,
    });
    for beta in [1e-2, 1e-4, 1e-6, 1e-8] {
        let (matrix, mut exact, mut x) = (control(n, beta), b.clone(), b.clone());
        Lu::default().factor(matrix.as_ref()).unwrap().solve(exact.as_mut()).unwrap();
        MsssSolver::default()
            .tolerance(1e-6)
            .factor(matrix.as_ref())
            .unwrap()
            .solve(x.as_mut())
            .unwrap();
        for [x, exact] in (0..3).map(|f| [&x, &exact].map(|x| x.subrows(f * points, points))) {
            assert!((x - exact).norm_l2() <= 1e-6 * exact.norm_l2(), "beta {beta}");
        }
    }
}

#[test]
fn interleaved_fields_and_any_units_are_solved() {
    let mixed = |k: usize| k % 900 * 3 + k / 900;
    let stacked = control(30, 1e-3);
    let entries = stacked
        .triplet_iter()
        .map(|e| (mixed(e.row), mixed(e.col), e.val * [1e90, 1e100, 1e80][e.row / 900]));
    let matrix = sparse_from_triplets(2700, 2700, entries).unwrap();
    let grid = MsssSolver::default().plan(matrix.as_ref()).unwrap().grid().unwrap();
    assert_eq!(grid.to_string(), "30x30 with 3 interleaved fields");
    let exact = Mat::from_fn(2700, 1, |k, _| (k as f64).cos() * [1e3, 1.0, 1e-3][k % 3]);
    let mut x = &matrix * &exact;
    MsssSolver::default().factor(matrix.as_ref()).unwrap().solve(x.as_mut()).unwrap();
    assert!((x - &exact).norm_l2() < 1e-8 * exact.norm_l2());
}

#[test]
fn the_preconditioner_improves_with_its_truncation_and_suits_cg() {
    let matrix = on_grid([80, 80, 1], SCALAR, |_, step, _, _| cross(step, 4.0));
    let (plan, b) = (MsssSolver::default().plan(matrix.as_ref()).unwrap(), Mat::ones(6400, 1));
    let results = [1e-2, 1e-4, 1e-6, 1e-12].map(|truncation| {
        let (preconditioner, mut x) =
            (plan.preconditioner(matrix.as_ref(), truncation).unwrap(), Mat::zeros(6400, 1));
        let outcome = Krylov::conjugate_gradients()
            .tolerance(1e-8)
            .solve(&matrix, Some(&preconditioner), b.as_ref(), x.as_mut())
            .unwrap();
        assert_eq!(outcome.ending, Ending::Converged);
        (outcome.iterations, preconditioner.order())
    });
    assert!(
        results.is_sorted_by(|a, b| a.0 > b.0 && a.1 < b.1) && results[3].0 == 1,
        "{results:?}"
    );
}

#[test]
fn singular_matrices_and_wrong_grids_are_refused() {
    let solver = MsssSolver::default();
    let floating = insulated(60, |_, _| 1.0, false);
    for matrix in [shuffled(&floating), floating] {
        assert!(matches!(solver.factor(matrix.as_ref()), Err(LinalgError::Singular)));
    }
    let matrix = on_grid([30, 20, 1], SCALAR, |_, step, _, _| cross(step, 4.0));
    for sides in [[20, 30, 1], [30, 21, 1], [15, 40, 1], [0, 0, 0], [usize::MAX, 2, 1]] {
        let Err(Error::GridMisfit(message)) = solver.grid(sides).plan(matrix.as_ref()) else {
            panic!("{sides:?} passed")
        };
        assert!(message.contains("suggests 30x20"), "{message}");
    }
    assert!(matches!(solver.fields(0).plan(matrix.as_ref()), Err(Error::GridMisfit(_))));
    let scattered = sparse_from_triplets(
        600,
        600,
        matrix.triplet_iter().map(|e| (e.row * e.row % 599, e.col, *e.val)),
    )
    .unwrap();
    assert_eq!(solver.plan(scattered.as_ref()).unwrap().grid(), None);
    assert!(matches!(
        solver.analyze(matrix.as_ref()).unwrap().factor(scattered.as_ref()),
        Err(LinalgError::PatternChanged)
    ));
}

#[test]
fn solid_grids_are_found_and_take_as_few_steps_when_finer() {
    for side in [9, 24] {
        let (sides, h) = ([side, side + 1, side + 2], 1.0 / side as f64);
        // Layers and columns whose conductivities differ by up to a million, and a stretched axis.
        let link = |place: [f64; 3], step: [isize; 3]| {
            let [x, y, z] =
                [0, 1, 2].map(|k| place[k] + 0.5 * step[k] as f64 / (sides[k] + 1) as f64);
            let jump = |wave: f64| if wave > 0.1 { 1e3 } else { 1.0 };
            jump((11.0 * z).sin())
                * jump((7.0 * x).sin() * (9.0 * y).sin())
                * if step[0] == 0 { 1.0 } else { 30.0 }
        };
        let varying = on_grid(sides, SCALAR, |place, step, _, _| match step {
            [0, 0, 0] => (0..6)
                .map(|k| {
                    link(place, [0, 1, 2].map(|axis| isize::from(axis == k / 2) * [-1, 1][k % 2]))
                })
                .sum(),
            _ => cross(step, 0.0) * link(place, step),
        });
        let windy = on_grid(sides, SCALAR, |[x, y, _], step, _, _| {
            cross(step, 6.0) * (1.0 + (y - 0.5) * step[0] as f64 + 0.8 * x * step[2] as f64)
        });
        let control = on_grid(sides, (3, 1, false), |_, step, f, g| {
            let (k, m) = (h * cross(step, 6.0), h.powi(3) * f64::from(step == [0; 3]));
            [[1e-5 * m, 0.0, -m], [0.0, m, k], [-m, k, 0.0]][f][g]
        });
        for matrix in [varying, windy, control] {
            let grid = MsssSolver::default().plan(matrix.as_ref()).unwrap().grid().unwrap();
            let steps = check(MsssSolver::default(), &matrix);
            assert!(grid.sides == sides && steps <= 16, "{grid}: {steps}");
        }
    }
}

#[test]
fn solid_grids_may_be_complex_periodic_or_full_of_waves() {
    let damped = on_grid([10; 3], (1, 1, true), |[x, ..], step, _, _| {
        c64::new(cross(step, 6.0) * (1.0 + 0.2 * step[1] as f64), x * f64::from(step == [0; 3]))
    });
    check(MsssSolver::default().grid([10; 3]), &damped);
    check(MsssSolver::default(), &on_grid([14; 3], SCALAR, |_, step, _, _| cross(step, 4.5)));
}

#[test]
fn a_matrix_in_any_order_and_in_pieces_is_solved_on_its_level_sets() {
    let sides = [50, 40, 1];
    let whirl = on_grid(sides, (1, 1, true), |[x, y, _], step, _, _| {
        c64::new(
            cross(step, 4.0) * (1.0 + (y - 0.5) * step[0] as f64),
            x * f64::from(step == [0; 3]),
        )
    });
    assert!(check(MsssSolver::default(), &shuffled(&whirl)) <= 8);
    // Walls whose points are coupled to nothing cut it into rooms.
    let is_wall = |k: usize| k % 50 == 20 || (k / 50 == 11 && k % 50 > 5);
    let whole = on_grid(sides, SCALAR, |_, step, _, _| cross(step, 4.0));
    let entries =
        whole.triplet_iter().filter(|e| e.row == e.col || !(is_wall(e.row) || is_wall(e.col)));
    let rooms = sparse_from_triplets(2000, 2000, entries.map(|e| (e.row, e.col, *e.val))).unwrap();
    for matrix in [rooms, control(30, 1e-4)].map(|matrix| shuffled(&matrix)) {
        assert_eq!(MsssSolver::default().plan(matrix.as_ref()).unwrap().grid(), None);
        assert!(check(MsssSolver::default(), &matrix) <= 8);
    }
}

#[test]
fn block_preconditioners_take_the_same_steps_on_any_grid_and_have_adjoints() {
    let steps = [24, 48].map(|n| {
        let (matrix, b) = (control(n, 1e-2), Mat::from_fn(3 * n * n, 1, |k, _| (k as f64).sin()));
        let mut exact = b.clone();
        Lu::default().factor(matrix.as_ref()).unwrap().solve(exact.as_mut()).unwrap();
        for solver in [ControlBlocks::Diagonal, ControlBlocks::Triangular] {
            let mut x = b.clone();
            solver.factor(matrix.as_ref()).unwrap().solve(x.as_mut()).unwrap();
            assert!((x - &exact).norm_l2() < 1e-7 * exact.norm_l2());
        }
        let triangular = BlockPreconditioner::control_triangular(matrix.as_ref()).unwrap();
        let (mut image, mut back) = (b.clone(), exact.clone());
        triangular.solve(image.as_mut()).unwrap();
        triangular.solve_adjoint(back.as_mut()).unwrap();
        let pair =
            [exact.transpose() * image, back.transpose() * &b].map(|product| product[(0, 0)]);
        assert!((pair[0] / pair[1] - 1.0).abs() < 1e-6, "{pair:?}");
        let diagonal = BlockPreconditioner::control_diagonal(matrix.as_ref()).unwrap();
        exact.fill(0.0);
        Krylov::minres()
            .tolerance(1e-6)
            .solve(&matrix, Some(&diagonal), b.as_ref(), exact.as_mut())
            .unwrap()
            .iterations
    });
    assert!(steps[1] <= steps[0] + 2 && steps[1] <= 16, "{steps:?}");
}

#[test]
fn an_error_that_the_preconditioner_misses_is_still_estimated() {
    // Only the poorest conductors are grounded, so round-off decides the level of all the others.
    let n = 50;
    let matrix = insulated(n, |_, j| 1e9_f64.powf(j as f64 / n as f64), true);
    let mut random = fastrand::Rng::with_seed(2);
    let exact = Mat::from_fn(n * n, 1, |_, _| random.f64());
    let mut x = &matrix * &exact;
    let plan = MsssSolver::default().plan(matrix.as_ref()).unwrap();
    let outcome = plan.factors(matrix.as_ref()).unwrap().iterate(x.as_mut()).unwrap();
    let error = (x - &exact).norm_l2() / exact.norm_l2();
    assert!(error <= 30.0 * outcome.estimated_error, "{error:e} after {outcome:?}");
}

#[test]
fn a_nearly_singular_matrix_is_solved_or_its_error_is_told() {
    let n = 33;
    let exact = Mat::from_fn(n * n, 1, |k, _| (10.0 + 10.0 * (0.1 * (k % n) as f64).cos()).round());
    let floating = insulated(n, |_, _| 1.0, false);
    for shift in [16, 22, 28, 34, 40].map(|power| 0.5_f64.powi(power)) {
        let diagonal = (0..n * n).map(|k| (k, k, shift));
        let matrix =
            sparse_from_triplets(n * n, n * n, triplets(&floating).chain(diagonal)).unwrap();
        let mut x = &matrix * &exact;
        let plan = MsssSolver::default().plan(matrix.as_ref()).unwrap();
        let outcome = plan.factors(matrix.as_ref()).unwrap().iterate(x.as_mut()).unwrap();
        let error = (x - &exact).norm_l2() / exact.norm_l2();
        assert!(error <= (10.0 * outcome.estimated_error).max(1e-6), "{error:e} after {outcome:?}");
    }
}
