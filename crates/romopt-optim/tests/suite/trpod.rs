//! Trust-region POD, and the trust region with quadratic models.

use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use romopt_dynamics::{
    ControlBuilder, ControlProblem, Cost, Error as DynamicsError, Integrator, MatrixSystem, Moment,
    Observed, Pointwise, Scheme, Tracking,
};
use romopt_linalg::faer::Mat;
use romopt_linalg::faer::linalg::solvers::Solve;
use romopt_linalg::{dense, sparse_from_triplets};
use romopt_optim::{
    Driver, Error, Evaluation, FnObjective, Lbfgs, Objective, Optimizer, PlainSqp, Report, Sqp,
    Status, Trpod, TrpodState, TrustRegion, taylor_test,
};

const NODES: usize = 80;
const STEPS: usize = 40;

/// A rod that starts at zero with no control, and should take the shape `4 t s (1 − s)`. Two heaters
/// warm it, and it reacts at the rate `reaction · (eˣ − 1)`.
fn rod(convection: f64, reaction: f64) -> ControlBuilder {
    let (n, h) = (NODES, 1.0 / (NODES + 1) as f64);
    let (k, links) = (0.05 / (h * h), (1..n).flat_map(|i| [(i, i - 1), (i - 1, i)]));
    let linear = links.clone().map(|(i, j)| (i, j, k)).chain((0..n).map(|i| (i, i, -2.0 * k)));
    let law = Pointwise::new(|_, x: f64, _| [x.exp_m1(), x.exp(), x.exp()]);
    let heaters = (10..25).map(|i| (i, 0, 1.0)).chain((50..60).map(|i| (i, 1, 1.0)));
    let system = MatrixSystem::builder(sparse_from_triplets(n, n, linear).unwrap())
        .quadratic(links.map(|(i, j)| ([i, i, j], convection * (i as f64 - j as f64) * 0.5 / h)))
        .pointwise(law.alone((0..n).map(|i| ([i, i], reaction))))
        .input(sparse_from_triplets(n, 2, heaters).unwrap());
    let stepper = Integrator::new(Arc::new(system.build().unwrap()), Scheme::Implicit, 0.025);
    let shape =
        move |t: f64| (1..=n).map(|i| 4.0 * t * i as f64 * h * (1.0 - i as f64 * h)).collect();
    ControlProblem::builder(Arc::new(stepper.unwrap()), vec![0.0; n], STEPS)
        .cost(Tracking::default().target(shape).weight(h))
        .control_weight(1e-3)
}

/// A run whose history descends, and whose objective is the full model's.
fn run(method: Trpod, problem: &ControlProblem) -> Report {
    let report = Driver::default().run(&method, problem).unwrap();
    assert_eq!(report.objective, problem.solve(&report.solution).unwrap().cost());
    let is_descent = report.history.is_sorted_by(|a, b| a.objective >= b.objective);
    assert!(is_descent || !problem.constraints().is_empty());
    report
}

fn optimum(problem: &ControlProblem) -> f64 {
    Sqp::default().tolerance(1e-10).minimize(problem).unwrap().objective
}

#[test]
fn from_a_zero_state_and_control_the_default_reaches_the_optimum_in_a_few_solves() {
    let bounds = [-0.5..=2.5, 0.0..=2.0];
    for problem in [rod(0.0, 0.0), rod(1.0, -1.0), rod(1.0, 0.7).bounds(bounds)] {
        let problem = problem.build().unwrap();
        let report = run(Trpod::default(), &problem);
        assert!(report.status == Status::Converged && report.solves.full <= 6, "{report}");
        assert!((report.objective / optimum(&problem) - 1.0).abs() < 1e-5, "{report}");
        assert!(report.solution.iter().enumerate().all(|(i, u)| problem.bounds(i).contains(u)));
        assert!(report.history[1..].iter().all(|row| row.basis_size.is_some_and(|m| m < 45)));
    }
}

#[test]
fn the_published_variants_come_near_and_only_the_basic_one_needs_no_adjoint() {
    let problem = rod(1.0, -1.0).build().unwrap();
    let [basic, scaled, hybrid] =
        [Trpod::basic(), Trpod::scaled(), Trpod::hybrid()].map(|method| run(method, &problem));
    let best = optimum(&problem);
    assert!(basic.objective < 1.02 * best && basic.solves.adjoint == 0, "{basic}");
    assert_ne!(basic.status, Status::Converged);
    for report in [scaled, hybrid] {
        assert!(report.objective < 1.0001 * best && report.solves.adjoint > 0, "{report}");
    }
}

#[test]
fn a_model_that_blows_up_shortens_the_step() {
    let unfinished = Arc::new(AtomicIsize::new(0));
    let counter = Arc::clone(&unfinished);
    let spy = AtEnd(0.0, move |moment: Moment| {
        counter.fetch_add(isize::from(moment.step == 0) - isize::from(moment.is_last), Relaxed);
        Ok(())
    });
    // Past about twice the optimal heating, the reaction runs away within the horizon.
    let problem = rod(0.0, 2.5).cost(spy).build().unwrap();
    let report = run(Trpod::default().radius(1e3), &problem);
    // No full simulation has failed, so those that never ended were of reduced models.
    assert!(report.history[1..].iter().all(|row| row.trial.is_some() && row.basis_size.is_some()));
    assert!(unfinished.load(Relaxed) > 0, "no model has blown up");
    assert!((report.objective / optimum(&problem) - 1.0).abs() < 1e-4, "{report}");
}

#[test]
fn an_abort_in_any_simulation_ends_each_method_with_that_error() {
    type Method = fn(&ControlProblem) -> Result<Report, Error>;
    let methods: [Method; 6] = [
        |problem| Trpod::default().minimize(problem),
        |problem| Trpod::hybrid().minimize(problem),
        |problem| Sqp::default().minimize(problem),
        |problem| PlainSqp::default().minimize(problem),
        |problem| Lbfgs::default().minimize(problem),
        |problem| TrustRegion::default().minimize(problem),
    ];
    for (minimize, fatal) in methods.into_iter().flat_map(|m| (0..16).map(move |k| (m, k))) {
        let begun = Arc::new(AtomicIsize::new(0));
        let counter = Arc::clone(&begun);
        let spy = AtEnd(0.0, move |moment: Moment| {
            match moment.step == 0 && counter.fetch_add(1, Relaxed) == fatal {
                true => Err(DynamicsError::Aborted("Ctrl-C".into())),
                false => Ok(()),
            }
        });
        match minimize(&rod(1.0, -1.0).cost(spy).build().unwrap()) {
            Err(Error::Aborted(cause)) => assert_eq!(cause.to_string(), "Ctrl-C"),
            other => {
                assert!(other.is_ok() && fatal > 2 && begun.load(Relaxed) <= fatal, "{other:?}")
            }
        }
    }
}

/// A multiple of the first entry of the last state. Its callback sees each moment of a simulation.
struct AtEnd<F>(f64, F);

impl<F: Fn(Moment) -> Result<(), DynamicsError> + Send + Sync> Cost for AtEnd<F> {
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, DynamicsError> {
        self.1(moment).map(|()| self.0 * f64::from(moment.is_last) * state[0])
    }

    fn add_gradient(
        &self,
        moment: Moment,
        _: &[f64],
        sum: &mut [f64],
    ) -> Result<(), DynamicsError> {
        sum[0] += self.0 * f64::from(moment.is_last);
        Ok(())
    }

    fn add_hessian_product(
        &self,
        _: Moment,
        _: &[f64],
        _: &[f64],
        _: &mut [f64],
    ) -> Result<(), DynamicsError> {
        Ok(())
    }
}

fn last_value(node: usize) -> Observed {
    Observed::new(sparse_from_triplets(1, NODES, [(0, node, 1.0)]).unwrap(), AtEnd(1.0, |_| Ok(())))
}

#[test]
fn constraints_give_the_solution_of_the_dense_optimality_system() {
    let problem = rod(0.0, 0.0)
        .constraint("hot spot", last_value(17), f64::NEG_INFINITY..=0.6)
        .constraint("middle", last_value(40), 0.7..=f64::INFINITY)
        .constraint("idle", last_value(70), -5.0..=5.0);
    let (problem, size) = (problem.build().unwrap(), 2 * STEPS);
    let unit = |j, length| (0..length).map(|i| f64::from(i == j)).collect::<Vec<_>>();
    let mut start = problem.solve(&problem.start()).unwrap();
    let normals = [1, 2].map(|j| start.weighted_gradient(&unit(j, 4), &mut |_, _| Ok(())).unwrap());
    let gradient = start.gradient().unwrap();
    let hessian: Vec<_> =
        (0..size).map(|j| start.hessian_product(&unit(j, size)).unwrap()).collect();
    let matrix = Mat::from_fn(size + 2, size + 2, |i, j| match (i.max(j), i.min(j)) {
        (i, j) if i < size => hessian[i][j],
        (i, j) if j < size => normals[i - size][j],
        _ => 0.0,
    });
    let side: Vec<f64> = gradient.iter().map(|slope| -slope).chain([0.6, 0.7]).collect();
    let exact = matrix.partial_piv_lu().solve(dense::column(&side));
    assert!(exact[(size, 0)] > 0.0 && exact[(size + 1, 0)] < 0.0, "both limits are active");
    let best = problem.solve(&exact.col_as_slice(0)[..size]).unwrap().cost();

    let report = run(Trpod::default(), &problem);
    assert!(report.status == Status::Converged && report.solves.full <= 8, "{report}");
    assert!(report.constraints[0] <= 0.6 && report.constraints[1] >= 0.7);
    assert!((0.0..1e-3).contains(&(report.objective / best - 1.0)), "{report} for {best}");
    assert!((optimum(&problem) / best - 1.0).abs() < 1e-5);
    for (price, row) in report.prices.iter().zip([size, size + 1]) {
        assert!((price / exact[(row, 0)].abs() - 1.0).abs() < 1e-2, "{:?}", report.prices);
    }
    assert_eq!(report.prices[2], 0.0);
}

#[test]
fn a_limit_out_of_reach_is_called_infeasible() {
    let problem = rod(1.0, -1.0).bounds([0.0..=1.0, 0.0..=1.0]);
    let problem = problem.constraint("middle", last_value(40), 3.0..=f64::INFINITY);
    let report = run(Trpod::default(), &problem.build().unwrap());
    assert!(report.status == Status::Infeasible && report.solves.full <= 8, "{report}");
    assert!(report.history.last().unwrap().violation.unwrap() > 0.5);
}

#[test]
fn a_resumed_run_reaches_the_same_optimum_and_another_problem_is_refused() {
    let (problem, mut saved) = (rod(1.0, -1.0).build().unwrap(), String::new());
    let first = Driver::default().max_iterations(1).checkpoint(|state: &TrpodState| {
        saved = serde_json::to_string(state).unwrap();
        Ok(())
    });
    assert_eq!(first.run(&Trpod::default(), &problem).unwrap().status, Status::IterationLimit);
    let resume = |problem| {
        Driver::default()
            .resume(serde_json::from_str(&saved).unwrap())
            .run(&Trpod::default(), problem)
    };
    assert!((resume(&problem).unwrap().objective / optimum(&problem) - 1.0).abs() < 1e-5);
    let other = rod(1.0, -1.0).constraint("middle", last_value(40), 0.0..=1.0).build().unwrap();
    assert!(resume(&other).is_err());
}

#[test]
fn pointwise_terms_of_each_kind_pass_the_taylor_test() {
    let law = || {
        Pointwise::new(|j, x: f64, t| {
            [(x + t + j as f64).sin(), (x + t + j as f64).cos(), -(x + t + j as f64).sin()]
        })
    };
    let system =
        MatrixSystem::builder(sparse_from_triplets(2, 2, [(0, 1, 1.0), (1, 0, -1.0)]).unwrap())
            .pointwise(law().alone([([0, 1], 0.7)]).times_state([([1, 0, 1], -2.0)]))
            .pointwise(law().times_rate([([0, 0, 0], 0.4), ([1, 1, 0], 0.3)]))
            .pointwise(Pointwise::of_time(f64::cos).times_state([([0, 0, 0], -1.0)]))
            .input(sparse_from_triplets(2, 1, [(1, 0, 1.0)]).unwrap());
    let stepper =
        Integrator::new(Arc::new(system.build().unwrap()), Scheme::Implicit, 0.05).unwrap();
    let problem = ControlProblem::builder(Arc::new(stepper), vec![1.0, 0.5], 20);
    let problem = problem.cost(Tracking::default()).build().unwrap();
    let test = taylor_test(&problem, &problem.start(), &[1.0; 20]).unwrap();
    assert!((test.gradient_order - 2.0).abs() < 0.05, "{test:?}");
    assert!((test.hessian_order.unwrap() - 3.0).abs() < 0.2, "{test:?}");
}

/// Rosenbrock's function, whose gradient is turned by an angle.
struct Valley(f64);

struct InValley([f64; 2], f64);

impl Objective for Valley {
    fn start(&self) -> Vec<f64> {
        vec![-1.0, 1.0]
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        Ok(Box::new(InValley([point[0], point[1]], self.0)))
    }
}

impl Evaluation for InValley {
    fn value(&self) -> f64 {
        let [x, y] = self.0;
        1.0 + (1.0 - x).powi(2) + 10.0 * (y - x * x).powi(2)
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let (g, (sin, cos)) = (self.exact_gradient()?.unwrap(), self.1.sin_cos());
        Ok(vec![cos * g[0] - sin * g[1], sin * g[0] + cos * g[1]])
    }

    fn exact_gradient(&mut self) -> Result<Option<Vec<f64>>, Error> {
        let [x, y] = self.0;
        Ok(Some(vec![2.0 * (x - 1.0) - 40.0 * x * (y - x * x), 20.0 * (y - x * x)]))
    }
}

#[test]
fn quadratic_models_converge_with_inexact_gradients_and_report_their_error() {
    for angle in [0.0, 0.2] {
        let driver = Driver::default().max_iterations(1000);
        let report = driver.run(&TrustRegion::default().tolerance(1e-9), &Valley(angle)).unwrap();
        assert_eq!(report.status, Status::Converged, "{report}");
        assert!(report.solution.iter().all(|x| (x - 1.0).abs() < 1e-3), "{:?}", report.solution);
        let chord = 2.0 * (0.5 * angle).sin();
        assert!(
            report.history[1..]
                .iter()
                .all(|row| (row.gradient_error.unwrap() - chord).abs() < 1e-12)
        );
    }
    let uphill = Driver::default().run(&TrustRegion::default(), &Valley(2.0)).unwrap();
    assert_eq!(uphill.status, Status::Stalled);
}

#[test]
fn a_stiff_direction_does_not_hide_a_soft_one_from_quadratic_models() {
    let bowl = FnObjective::new(vec![1.0, 1.0], |x: &[f64]| {
        (1.0 + 0.5 * (1e10 * x[0] * x[0] + x[1] * x[1]), vec![1e10 * x[0], x[1]])
    });
    let report = TrustRegion::default().minimize(&bowl).unwrap();
    assert!(report.status != Status::Converged || report.objective < 1.0 + 1e-5, "{report}");
}

/// `x' = u` from zero.
fn integrator() -> ControlBuilder {
    let [zero, one] = [0.0, 1.0].map(|value| sparse_from_triplets(1, 1, [(0, 0, value)]).unwrap());
    let system = Arc::new(MatrixSystem::builder(zero).input(one).build().unwrap());
    let stepper = Integrator::new(system, Scheme::Implicit, 0.1).unwrap();
    ControlProblem::builder(Arc::new(stepper), vec![0.0], 10).control_weight(1.0)
}

#[test]
fn a_cost_that_starts_at_zero_may_still_fall() {
    let reward =
        Observed::new(sparse_from_triplets(1, 1, [(0, 0, -1.0)]).unwrap(), AtEnd(1.0, |_| Ok(())));
    let report = run(Trpod::default(), &integrator().cost(reward).build().unwrap());
    assert!(
        report.status == Status::Converged && (report.objective + 0.5).abs() < 1e-6,
        "{report}"
    );
}

#[test]
fn a_start_that_meets_its_target_but_not_its_limit_moves() {
    let end =
        Observed::new(sparse_from_triplets(1, 1, [(0, 0, 1.0)]).unwrap(), AtEnd(1.0, |_| Ok(())));
    let problem = integrator().constraint("end", end, 2.0..=f64::INFINITY).build().unwrap();
    let report = run(Trpod::default(), &problem);
    assert!(
        report.status == Status::Converged && (report.objective - 2.0).abs() < 1e-3,
        "{report}"
    );
}

#[test]
fn the_units_of_a_limit_and_of_the_cost_do_not_change_what_is_feasible() {
    for (least, weight) in [(1e8, 1.0), (1e5, 1e6), (1e-6, 1e-9)] {
        let end = Observed::new(
            sparse_from_triplets(1, 1, [(0, 0, 1.0)]).unwrap(),
            AtEnd(1.0, |_| Ok(())),
        );
        let problem = integrator().control_weight(weight);
        let problem = problem.constraint("end", end, least..=f64::INFINITY).build().unwrap();
        let (report, exact) = (run(Trpod::default(), &problem), 0.5 * weight * least * least);
        assert!(report.status == Status::Converged && report.solves.full <= 6, "{report}");
        assert!((report.objective / exact - 1.0).abs() < 1e-3, "{report}");
    }
}

/// A chain of lightly damped masses, pushed near one end, whose far part should move by 0.1.
fn chain(masses: usize, stiffness: f64) -> ControlProblem {
    let links = (1..masses).flat_map(|i| [(masses + i, i - 1), (masses + i - 1, i)]);
    let own = (0..masses).flat_map(|i| {
        [(i, masses + i, 1.0), (masses + i, i, -2.0 * stiffness), (masses + i, masses + i, -0.05)]
    });
    let size = 2 * masses;
    let linear = own.chain(links.map(|(i, j)| (i, j, stiffness)));
    let system = MatrixSystem::builder(sparse_from_triplets(size, size, linear).unwrap())
        .input(sparse_from_triplets(size, 1, [(masses + 1, 0, stiffness.sqrt())]).unwrap());
    let stepper = Integrator::new(Arc::new(system.build().unwrap()), Scheme::Implicit, 4.0 / 60.0);
    let output = sparse_from_triplets(1, size, [(0, 2 * masses / 3, 1.0)]).unwrap();
    ControlProblem::builder(Arc::new(stepper.unwrap()), vec![0.0; size], 60)
        .cost(Tracking::default().output(output).target(|_| vec![0.1]))
        .control_weight(1e-4)
        .build()
        .unwrap()
}

#[test]
fn an_unstable_model_of_waves_does_not_end_the_run() {
    for (masses, stiffness) in [(10, 300.0), (16, 1000.0), (22, 100.0), (28, 1500.0)] {
        let problem = chain(masses, stiffness);
        let report = run(Trpod::default(), &problem);
        assert_eq!(report.status, Status::Converged, "{report}");
        assert!((report.objective / optimum(&problem) - 1.0).abs() < 1e-4, "{report}");
    }
}
