//! POD-Galerkin models, against dense projections and the full model.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use romopt_dynamics::{
    ControlProblem, Integrator, MatrixSystem, MatrixSystemBuilder, Pointwise, Scheme, Tracking,
};
use romopt_linalg::faer::Mat;
use romopt_linalg::faer::linalg::solvers::Solve;
use romopt_linalg::{dense, sparse_from_triplets};
use romopt_pod::Pod;
use romopt_rom::{Galerkin, GalerkinModel};

const STEPS: usize = 50;
const STEP: f64 = 0.01;

fn problem(system: MatrixSystemBuilder, scheme: Scheme, initial: Vec<f64>) -> ControlProblem {
    let stepper = Integrator::new(Arc::new(system.build().unwrap()), scheme, STEP).unwrap();
    let problem = ControlProblem::builder(Arc::new(stepper), initial, STEPS);
    let problem = problem.cost(Tracking::default().terminal_weight(0.3)).control_weight(0.1);
    problem.start(|t| vec![(6.0 * t).sin()]).build().unwrap()
}

fn states(problem: &ControlProblem) -> Mat<f64> {
    let mut states = Mat::zeros(problem.initial_state().len(), STEPS + 1);
    let keep = |moment: romopt_dynamics::Moment, state: &[f64]| {
        states.col_as_slice_mut(moment.step).copy_from_slice(state);
        Ok(())
    };
    problem.simulate(&problem.start(), keep).unwrap();
    states
}

fn reduce(problem: &ControlProblem, count: usize) -> GalerkinModel {
    let (galerkin, mut snapshots) = (Galerkin::new(problem).unwrap(), states(problem));
    let sample = |n: usize| (n as f64 * STEP, snapshots.col_as_slice(n).to_vec());
    let samples: Vec<_> = (0..=STEPS).map(sample).collect();
    galerkin.remove_lifts(snapshots.as_mut()).unwrap();
    let pod = Pod::default().inner_product(galerkin.inner_product()).center(true).modes(count);
    let pod = pod.compute(snapshots.as_ref()).unwrap();
    galerkin.reduce(problem, pod.modes(), pod.spectrum().mean().unwrap(), &samples).unwrap()
}

/// Burgers' equation with a source and a reaction. Constraints hold its left end at the control, and
/// its right end at `0.2 t`.
fn burgers(n: usize, scheme: Scheme, calls: Arc<AtomicUsize>) -> ControlProblem {
    let (h, inner, last) = (1.0 / (n - 1) as f64, 1..n - 1, n - 1);
    let k = 0.1 / (h * h);
    let linear = inner.clone().flat_map(|i| [(i, i - 1, k), (i, i, -2.0 * k), (i, i + 1, k)]);
    let linear = linear.chain([(0, 0, -1.0), (last, last, -1.0)]);
    let convection = |i| [([i, i, i + 1], -0.5 / h), ([i, i, i - 1], 0.5 / h)];
    let reaction = Pointwise::new(move |_, x, _| {
        calls.fetch_add(1, Ordering::Relaxed);
        [x.exp(); 3]
    });
    let system = MatrixSystem::builder(sparse_from_triplets(n, n, linear).unwrap())
        .mass(sparse_from_triplets(n, n, inner.clone().map(|i| (i, i, 1.0))).unwrap())
        .quadratic(inner.clone().flat_map(convection))
        .pointwise(reaction.alone(inner.map(|i| ([i, i], -1.0))))
        .source(move |t| (0..n).map(|i| if i == last { 0.2 * t } else { i as f64 * h }).collect())
        .input(sparse_from_triplets(n, 1, [(0, 0, 1.0)]).unwrap());
    problem(system, scheme, (0..n).map(|i| i as f64 * h * (1.0 - i as f64 * h)).collect())
}

#[test]
fn a_linear_model_is_the_dense_projection() {
    let (n, mut random) = (12, fastrand::Rng::with_seed(1));
    let mut matrix = |rows, columns, diagonal: f64| {
        Mat::from_fn(rows, columns, |i, j| diagonal * f64::from(i == j) + random.f64() - 0.5)
    };
    let (root, a, b, v) =
        (matrix(n, n, 3.0), matrix(n, n, -4.0), matrix(n, 1, 0.0), matrix(n, 3, 0.0));
    let mass = root.transpose() * &root;
    let sparse = |m: &Mat<f64>| {
        let entries = (0..m.ncols()).flat_map(|j| (0..n).map(move |i| (i, j, m[(i, j)])));
        sparse_from_triplets(n, m.ncols(), entries).unwrap()
    };
    let system = MatrixSystem::builder(sparse(&a)).mass(sparse(&mass)).input(sparse(&b));
    let full = problem(system, Scheme::BackwardEuler, v.col_as_slice(0).to_vec());
    let model = Galerkin::new(&full).unwrap().reduce(&full, v.as_ref(), &[0.0; 12], &[]).unwrap();
    let found = model.basis() * states(model.problem());

    let factors = (v.transpose() * (&mass - STEP * &a) * &v).partial_piv_lu();
    let mut state = v.subcols(0, 1).to_owned();
    for (step, u) in full.start().iter().enumerate() {
        state = &v * factors.solve(v.transpose() * (&mass * &state + STEP * u * &b));
        assert!((found.subcols(step + 1, 1) - &state).norm_max() < 1e-12);
    }
}

#[test]
fn more_modes_approach_the_full_model_and_any_number_meets_the_boundary_values() {
    for scheme in [Scheme::Implicit, Scheme::SemiImplicit, Scheme::BackwardEuler] {
        let full = burgers(100, scheme, Arc::default());
        let exact = states(&full);
        let errors = [3, 8, 20].map(|count| {
            let model = reduce(&full, count);
            let gap = model.basis() * states(model.problem()) - &exact;
            assert!(gap.row(0).norm_max().max(gap.row(99).norm_max()) < 1e-10, "{scheme:?}");
            let cost = |problem: &ControlProblem| problem.solve(&full.start()).unwrap().cost();
            gap.norm_max().max((cost(model.problem()) / cost(&full) - 1.0).abs())
        });
        assert!(errors[1] < 0.1 * errors[0] && errors[2] < 1e-4, "{scheme:?}: {errors:?}");
    }
}

#[test]
fn the_reduced_derivatives_match_differences() {
    for scheme in [Scheme::Implicit, Scheme::SemiImplicit] {
        let model = reduce(&burgers(60, scheme, Arc::default()), 5);
        let direction: Vec<f64> = (0..STEPS).map(|n| (n as f64).cos() + 0.5).collect();
        let solve = |length: f64| {
            let mut point = model.problem().start();
            dense::add_scaled(&mut point, length, &direction);
            let mut at = model.problem().solve(&point).unwrap();
            let slope = dense::dot(&at.gradient().unwrap(), &direction);
            [at.cost(), slope, dense::dot(&at.hessian_product(&direction).unwrap(), &direction)]
        };
        let [before, at, after] = [-1e-4, 0.0, 1e-4].map(solve);
        for order in 0..2 {
            let difference = (after[order] - before[order]) / 2e-4;
            assert!((difference / at[order + 1] - 1.0).abs() < 1e-6, "{scheme:?} {order}");
        }
    }
}

#[test]
fn a_reduced_step_evaluates_a_pointwise_term_at_a_few_entries() {
    let calls = Arc::new(AtomicUsize::new(0));
    let model = reduce(&burgers(3000, Scheme::SemiImplicit, calls.clone()), 5);
    calls.store(0, Ordering::Relaxed);
    states(model.problem());
    let each_step = calls.load(Ordering::Relaxed) / STEPS;
    assert!((5..100).contains(&each_step), "{each_step}");
}

#[test]
fn wrong_sizes_and_missing_samples_are_refused() {
    let full = burgers(40, Scheme::Implicit, Arc::default());
    let (galerkin, modes) = (Galerkin::new(&full).unwrap(), states(&full));
    let fault = |rows: usize| {
        let model = galerkin.reduce(&full, modes.get(..rows, 1..3), full.initial_state(), &[]);
        model.err().unwrap().to_string()
    };
    assert!(fault(39).contains("39") && fault(40).contains("sample states"));
}

#[test]
fn a_problem_with_other_time_steps_is_refused() {
    let unit = |value| sparse_from_triplets(1, 1, [(0, 0, value)]).unwrap();
    let system = Arc::new(MatrixSystem::builder(unit(-1.0)).input(unit(1.0)).build().unwrap());
    let problem = |step, steps| {
        let stepper = Integrator::new(system.clone(), Scheme::Implicit, step).unwrap();
        ControlProblem::builder(Arc::new(stepper), vec![1.0], steps).build().unwrap()
    };
    let galerkin = Galerkin::new(&problem(0.1, 10)).unwrap();
    let takes = |other| galerkin.reduce(&other, Mat::ones(1, 1).as_ref(), &[0.0], &[]).is_ok();
    assert_eq!(
        [problem(0.1, 5), problem(0.1, 11), problem(0.2, 5)].map(takes),
        [true, false, false]
    );
}
