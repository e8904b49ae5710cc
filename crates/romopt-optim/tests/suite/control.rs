//! The optimizers on control problems.

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_dynamics::{ControlBuilder, ControlProblem, Integrator, MatrixSystem, Scheme, Tracking};
use romopt_linalg::faer::{Mat, Side};
use romopt_linalg::sparse_from_triplets;
use romopt_optim::{
    Driver, Lbfgs, Optimizer, PlainSqp, Report, Sqp, SqpState, Status, taylor_test,
};

fn run(optimizer: &impl Optimizer<ControlProblem>, problem: &ControlProblem) -> Report {
    let report = Driver::default().run(optimizer, problem).unwrap();
    assert_eq!(report.status, Status::Converged, "{report}");
    assert_eq!(report.objective, problem.solve(&report.solution).unwrap().cost());
    report
}

/// `x' = u` from 1, at the cost `½ ∫ x² + u²` up to time 1.
fn integrator(bounds: RangeInclusive<f64>) -> ControlProblem {
    let one = |value| sparse_from_triplets(1, 1, [(0, 0, value)]).unwrap();
    let system = MatrixSystem::builder(one(0.0)).input(one(1.0)).build().unwrap();
    let stepper = Integrator::new(Arc::new(system), Scheme::Implicit, 0.005).unwrap();
    let problem =
        ControlProblem::builder(Arc::new(stepper), vec![1.0], 200).cost(Tracking::default());
    problem.control_weight(1.0).bounds([bounds]).build().unwrap()
}

#[test]
fn all_methods_find_the_solution_of_the_riccati_equation() {
    let problem = integrator(f64::NEG_INFINITY..=f64::INFINITY);
    for report in [
        run(&Sqp::default(), &problem),
        run(&PlainSqp::default(), &problem),
        run(&Lbfgs::default(), &problem),
    ] {
        assert!((report.objective - 0.5 * 1_f64.tanh()).abs() < 1e-5, "{report}");
        for (n, u) in report.solution.iter().enumerate() {
            let exact = -(1.0 - 0.005 * (n as f64 + 0.5)).sinh() / 1_f64.cosh();
            assert!((u - exact).abs() < 2e-3, "{}: {u} for {exact}", report.method);
        }
    }
}

#[test]
fn a_bounded_control_leaves_its_bound_where_the_maximum_principle_says() {
    // Until the time s, u = −c. Then x = (1 − c s) cosh(1 − t) / cosh(1 − s), with the same slope.
    let (s, tanh) = (0.4, 0.6_f64.tanh());
    let c = tanh / (1.0 + s * tanh);
    let problem = integrator(-c..=1.0);
    for report in [
        run(&Sqp::default().tolerance(1e-10), &problem),
        run(&Lbfgs::default().tolerance(1e-10), &problem),
    ] {
        assert_eq!(report.solution.iter().filter(|&&u| u == -c).count(), 80, "{}", report.method);
        assert!(report.solution.iter().all(|&u| u >= -c));
    }
    assert!(Driver::default().run(&PlainSqp::default(), &problem).is_err());
}

/// The Lorenz system, pushed toward a point that it does not visit.
fn lorenz(scheme: Scheme, steps: usize) -> ControlBuilder {
    let linear = [(0, 0, -10.0), (0, 1, 10.0), (1, 0, 28.0), (1, 1, -1.0), (2, 2, -8.0 / 3.0)];
    let system = MatrixSystem::builder(sparse_from_triplets(3, 3, linear).unwrap())
        .quadratic([([1, 0, 2], -1.0), ([2, 0, 1], 1.0)])
        .input(sparse_from_triplets(3, 1, [(1, 0, 1.0)]).unwrap());
    let stepper = Integrator::new(Arc::new(system.build().unwrap()), scheme, 0.01).unwrap();
    let problem = ControlProblem::builder(Arc::new(stepper), vec![-6.0, -9.0, 20.0], steps);
    problem.cost(Tracking::default().target(|_| vec![5.0, 5.0, 15.0])).control_weight(0.1)
}

#[test]
fn the_derivatives_pass_the_taylor_test() {
    let problem = lorenz(Scheme::Implicit, 50).build().unwrap();
    let test = taylor_test(&problem, &problem.start(), &[3.0; 50]).unwrap();
    assert!((test.gradient_order - 2.0).abs() < 0.05, "{test:?}");
    assert!((test.hessian_order.unwrap() - 3.0).abs() < 0.2, "{test:?}");
}

#[test]
fn sqp_descends_through_negative_curvature_and_ends_superlinearly() {
    let problem = lorenz(Scheme::SemiImplicit, 100).build().unwrap();
    let mut start = problem.solve(&problem.start()).unwrap();
    let unit = |j| (0..100).map(|i| f64::from(i == j)).collect::<Vec<_>>();
    let columns: Vec<_> = (0..100).map(|j| start.hessian_product(&unit(j)).unwrap()).collect();
    let hessian = Mat::from_fn(100, 100, |i, j| columns[j][i]);
    assert!((&hessian - hessian.transpose()).norm_max() < 1e-12 * hessian.norm_max());
    assert!(hessian.self_adjoint_eigenvalues(Side::Lower).unwrap()[0] < -1e-3);

    let report = run(&Sqp::default().tolerance(1e-14), &problem);
    assert!(report.history.is_sorted_by(|a, b| a.objective >= b.objective - 1e-12));
    let norms: Vec<f64> = report.history.iter().map(|row| row.gradient_norm).collect();
    let near: Vec<f64> =
        norms.iter().map(|norm| norm / norms[0]).filter(|&left| left > 1e-12).collect();
    let [a, b, c] = *near.last_chunk().unwrap();
    assert!(b < a.powf(1.4) && c < b.powf(1.4), "{near:?}");

    let from_there = report.solution.clone();
    let near = lorenz(Scheme::SemiImplicit, 100)
        .start(move |t| vec![0.99 * from_there[(100.0 * t) as usize]]);
    let near = near.build().unwrap();
    let plain = run(&PlainSqp::default().tolerance(1e-14), &near);
    assert!(plain.iterations <= 7, "{plain}");
    for other in [plain, run(&Lbfgs::default().tolerance(1e-9), &near)] {
        assert!((other.objective / report.objective - 1.0).abs() < 1e-7, "{other}");
    }
}

#[test]
fn a_bounded_optimum_meets_the_first_order_conditions() {
    let problem = lorenz(Scheme::Implicit, 100).bounds([-5.0..=20.0]).build().unwrap();
    let report = run(&Sqp::default().tolerance(1e-13), &problem);
    let gradient = problem.solve(&report.solution).unwrap().gradient().unwrap();
    assert!(report.solution.contains(&20.0));
    for (u, slope) in report.solution.iter().zip(gradient) {
        assert!(((u - slope).clamp(-5.0, 20.0) - u).abs() < 1e-6, "{u}, {slope}");
    }
}

#[test]
fn a_resumed_run_is_the_same_run() {
    let (problem, mut saved) = (lorenz(Scheme::SemiImplicit, 100).build().unwrap(), String::new());
    let first = Driver::default().max_iterations(2).checkpoint(|state: &SqpState| {
        saved = serde_json::to_string(state).unwrap();
        Ok(())
    });
    assert_ne!(first.run(&Sqp::default(), &problem).unwrap().status, Status::Converged);
    let rest = Driver::default().resume(serde_json::from_str(&saved).unwrap());
    let (resumed, whole) =
        (rest.run(&Sqp::default(), &problem).unwrap(), run(&Sqp::default(), &problem));
    assert_eq!((resumed.solution, resumed.solves.hessian), (whole.solution, whole.solves.hessian));
}

/// `x' = A x + H(x, x) + B u`, with diagonal `A` and `B`, up to time 2.
fn diagonal([a, b]: [[f64; 2]; 2], square: f64, start: [f64; 2]) -> ControlBuilder {
    let matrix = |[first, second]: [f64; 2]| {
        sparse_from_triplets(2, 2, [(0, 0, first), (1, 1, second)]).unwrap()
    };
    let system = MatrixSystem::builder(matrix(a)).input(matrix(b)).quadratic([([1, 0, 0], square)]);
    let stepper =
        Integrator::new(Arc::new(system.build().unwrap()), Scheme::SemiImplicit, 0.04).unwrap();
    ControlProblem::builder(Arc::new(stepper), start.to_vec(), 50)
}

#[test]
fn a_huge_first_cost_does_not_end_a_run_early() {
    let cost = |rate: f64, start: f64| {
        let problem = diagonal([[rate, -1.0], [1.0; 2]], 0.0, [start, 0.0]).control_weight(1e-2);
        run(
            &Sqp::default(),
            &problem.cost(Tracking::default().target(|_| vec![0.0, 3.0])).build().unwrap(),
        )
        .objective
    };
    // The two states are apart, and the first one's Riccati equation has settled.
    let riccati = 0.5e-2 * (8.0 + 164_f64.sqrt());
    assert!(((cost(8.0, 1.0) - cost(8.0, 0.0)) / riccati - 1.0).abs() < 0.05);
}

#[test]
fn units_and_offsets_do_not_change_the_result() {
    let problem = |unit: f64, offset: f64| {
        let problem = diagonal([[0.0; 2], [1.0, unit]], 0.0, [offset; 2])
            .bounds([-1.0..=1.0, -1.0 / unit..=1.0 / unit]);
        problem.cost(Tracking::default().target(move |_| vec![offset + 1.0; 2])).build().unwrap()
    };
    for problem in [problem(1.0, 0.0), problem(1e-9, 0.0), problem(1e6, 1e4)] {
        for report in [run(&Sqp::default(), &problem), run(&Lbfgs::default(), &problem)] {
            assert!((report.objective - 1.0 / 3.0).abs() < 1e-3, "{report}");
        }
    }
}

#[test]
fn sqp_leaves_a_saddle() {
    let cost = Tracking::default()
        .output(sparse_from_triplets(1, 2, [(0, 1, 1.0)]).unwrap())
        .target(|_| vec![1.0]);
    let problem = diagonal([[-1.0; 2], [1.0, 0.0]], 1.0, [0.0; 2]).cost(cost).control_weight(1e-2);
    let report = run(&Sqp::default(), &problem.build().unwrap());
    assert!(report.objective < 0.3 * report.initial_objective, "{report}");
}
