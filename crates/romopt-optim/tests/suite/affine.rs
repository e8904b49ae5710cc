//! All optimizers on affine problems whose data come from known parameters.

use std::ops::ControlFlow;
use std::sync::Mutex;

use romopt_linalg::faer::Mat;
use romopt_linalg::{SparseMatrix, sparse_from_triplets};
use romopt_optim::*;
use romopt_rom::{AffineProblem, Cost, Measurements, Parameter, Parameters, SparseSystem};

const SIZE: usize = 120;
const TRUTH: [f64; 4] = [3.0, 0.4, 1.7, -0.6];

fn matrix(entries: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    sparse_from_triplets(SIZE, SIZE, entries.into_iter().filter(|e| e.0 < SIZE && e.1 < SIZE))
        .unwrap()
}

fn reaction(size: f64) -> SparseMatrix {
    matrix((0..SIZE).map(|i| (i, i, size)))
}

/// A rod of three materials, held at both ends, with a further term `c · extra`. The conductivities
/// are in units of `unit`, and the sigma is `sigma`.
fn rod(extra: SparseMatrix, start: [f64; 4], unit: f64, sigma: f64) -> AffineProblem {
    let with = |values: Vec<f64>| {
        let conductivities = (0..3)
            .map(|i| Parameter::new(format!("k{i}"), start[i] * unit, 0.1 * unit..=10.0 * unit));
        let parameters =
            Parameters::new(conductivities.chain([Parameter::new("c", start[3], -1.0..=1.0)]));
        let mut builder = SparseSystem::builder(parameters.unwrap()).operator("c", extra.clone());
        for (i, range) in [0..40, 40..80, 80..SIZE + 1].into_iter().enumerate() {
            let link =
                |(i, j): (usize, usize)| [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)];
            let links = range.map(|i: usize| (i, i.wrapping_sub(1))).flat_map(link);
            builder = builder.operator(format!("k{i} / {unit}"), matrix(links));
        }
        let sensors = Mat::from_fn(10, SIZE, |i, j| f64::from(j == 5 + 12 * i));
        let cost =
            Cost::default().sensors(sensors, Measurements::new(values).sigmas(vec![sigma; 10]));
        AffineProblem::new(builder.load(1e-3, vec![1.0; SIZE]).build().unwrap(), cost).unwrap()
    };
    let truth = [TRUTH[0] * unit, TRUTH[1] * unit, TRUTH[2] * unit, TRUTH[3]];
    with(with(vec![0.0; 10]).solve(&truth).unwrap().readings().to_vec())
}

fn drift() -> SparseMatrix {
    matrix((1..SIZE).flat_map(|i| [(i - 1, i, 0.01), (i, i - 1, -0.01)]))
}

const START: [f64; 4] = [1.0, 1.0, 1.0, 0.0];

fn assert_recovers(report: &Report, unit: f64) {
    assert_eq!(report.status, Status::Converged, "{report}");
    for (i, found) in report.solution.iter().enumerate() {
        assert!((found / TRUTH[i] / if i < 3 { unit } else { 1.0 } - 1.0).abs() < 1e-5, "{report}");
    }
    assert!(report.history.windows(2).all(|rows| rows[1].objective <= rows[0].objective + 1e-20));
}

#[test]
fn every_method_recovers_the_parameters_with_convection_or_a_change_of_sign() {
    for (extra, bound) in [(drift(), "min-theta"), (reaction(4e-5), "successive constraints")] {
        let problem = rod(extra, START, 1.0, 1.0);
        let test = taylor_test(&problem, &START, &[0.1, -0.2, 0.15, 0.3]).unwrap();
        assert!(test.gradient_order > 1.9 && test.hessian_order.unwrap() > 2.9, "{test:?}");
        let report = RbTrustRegion::default().minimize(&problem).unwrap();
        assert_recovers(&report, 1.0);
        assert_eq!(report.certification, Certification::Certified(bound.to_owned()));
        assert_eq!(report.objective, problem.solve(&report.solution).unwrap().objective());
        assert!(report.solves.full <= 4);
        assert_recovers(&GaussNewton::default().minimize(&problem).unwrap(), 1.0);
        assert_recovers(&Lbfgs::default().minimize(&problem).unwrap(), 1.0);
    }
}

#[test]
fn the_papers_own_settings_converge_and_every_trial_lies_within_its_bound() {
    let mut random = fastrand::Rng::with_seed(1);
    for error_tolerance in [0.1, 1e3, 1e9] {
        let start = [0, 1, 2, 3]
            .map(|i| if i < 3 { 0.1 * 100_f64.powf(random.f64()) } else { random.f64() });
        let method = RbTrustRegion::default()
            .max_sensitivities(0)
            .max_corrections(0)
            .error_tolerance(error_tolerance);
        let report = method.minimize(&rod(drift(), start, 1.0, 1.0)).unwrap();
        assert_recovers(&report, 1.0);
        for row in &report.history[1..] {
            assert!(
                (row.trial.unwrap() - row.predicted.unwrap()).abs() <= row.bound.unwrap(),
                "{row:?}"
            );
        }
    }
}

#[test]
fn units_and_the_scale_of_the_cost_change_nothing() {
    let counts = [(1.0, 1.0), (1e-9, 1e-3), (1e6, 1e5)].map(|(unit, sigma)| {
        let problem = rod(drift(), START, unit, sigma);
        let reports = [
            RbTrustRegion::default().minimize(&problem),
            GaussNewton::default().minimize(&problem),
        ];
        reports.map(Result::unwrap).each_ref().map(|report| {
            assert_recovers(report, unit);
            report.solves.full
        })
    });
    assert!(counts.iter().all(|count| *count == counts[0]), "{counts:?}");
}

#[test]
fn without_a_bound_the_run_goes_on_and_says_why() {
    let parameters = Parameters::new([Parameter::new("m", 0.5, -1.0..=1.0)]).unwrap();
    let entry = |i| sparse_from_triplets(2, 2, [(i, i, 1.0)]).unwrap();
    let system = SparseSystem::builder(parameters).operator(1.0, entry(0)).operator("m", entry(1));
    // The first Newton step from here lands on the singular point m = 0 or beyond it.
    let cost = Cost::default().output(vec![0.0, 1.0], 50.0, 1.0);
    let problem =
        AffineProblem::new(system.load(1.0, vec![1.0; 2]).build().unwrap(), cost).unwrap();
    let report = RbTrustRegion::default().minimize(&problem).unwrap();
    assert!(
        report.status == Status::Converged && (report.solution[0] - 0.02).abs() < 1e-8,
        "{report}"
    );
    assert!(
        matches!(&report.certification, Certification::Uncertified(why) if why.contains("not coercive"))
    );
}

fn resumes_to_the_same_answer<O: Optimizer<AffineProblem>>(optimizer: O) {
    let problem = rod(drift(), START, 1.0, 1.0);
    let saved = Mutex::new(Vec::new());
    let save = |state: &O::State| {
        saved.lock().unwrap().push(serde_json::to_string(state).unwrap());
        Ok(())
    };
    let whole = Driver::default().checkpoint(save).run(&optimizer, &problem).unwrap();
    let saved = saved.into_inner().unwrap();
    assert_eq!(saved.len(), whole.history.iter().filter(|row| row.accepted).count());
    for text in saved {
        let resumed = Driver::default()
            .resume(serde_json::from_str(&text).unwrap())
            .run(&optimizer, &problem)
            .unwrap();
        assert_recovers(&resumed, 1.0);
        assert_eq!(
            (resumed.solves.full, resumed.initial_objective),
            (whole.solves.full, whole.initial_objective)
        );
    }
    let stopped =
        Driver::default().observer(|_| ControlFlow::Break(())).run(&optimizer, &problem).unwrap();
    assert_eq!((stopped.status, stopped.iterations), (Status::Interrupted, 0));
    let limited = Driver::default().max_iterations(1).run(&optimizer, &problem).unwrap();
    assert_eq!((limited.status, limited.iterations), (Status::IterationLimit, 1));
}

#[test]
fn every_method_stops_on_request_and_resumes_from_each_checkpoint() {
    resumes_to_the_same_answer(RbTrustRegion::default().max_corrections(0));
    resumes_to_the_same_answer(GaussNewton::default());
    resumes_to_the_same_answer(Lbfgs::default());
}

#[test]
fn a_bound_does_not_hold_a_parameter_whose_slope_is_only_anothers_error() {
    let parameters = [Parameter::new("x", 0.0, 0.0..=1.0), Parameter::new("y", 2.0, -9.0..=9.0)];
    let identity = || sparse_from_triplets(2, 2, [(0, 0, 1.0), (1, 1, 1.0)]).unwrap();
    let system =
        SparseSystem::builder(Parameters::new(parameters).unwrap()).operator(1.0, identity());
    let system = system.load("x + y^2", vec![1.0, 0.0]).load("x", vec![0.0, 1.0]).build().unwrap();
    let data = Measurements::new(vec![1.0, 0.5]).sigmas(vec![1e-4, 1.0]);
    let problem = AffineProblem::new(system, Cost::default().sensors(identity(), data)).unwrap();
    let reports =
        [RbTrustRegion::default().minimize(&problem), GaussNewton::default().minimize(&problem)];
    for report in reports.map(Result::unwrap) {
        assert!(
            report.status == Status::Converged && (report.solution[0] - 0.5).abs() < 1e-5,
            "{report}"
        );
    }
}

#[test]
fn problems_with_nothing_to_vary_or_no_load_end_at_once() {
    for (parameters, load) in [
        (vec![], 1.0),
        (vec![Parameter::new("k", 1.0, 1.0..=1.0)], 1.0),
        (vec![Parameter::new("k", 1.0, 0.5..=9.0)], 0.0),
    ] {
        let coefficient = if parameters.is_empty() { "1" } else { "k" };
        let system = SparseSystem::builder(Parameters::new(parameters).unwrap())
            .operator(coefficient, reaction(1.0));
        let cost = Cost::default().sensors(reaction(1.0), Measurements::new(vec![0.0; SIZE]));
        let problem =
            AffineProblem::new(system.load(load, vec![1.0; SIZE]).build().unwrap(), cost).unwrap();
        let reports = [
            RbTrustRegion::default().minimize(&problem),
            GaussNewton::default().minimize(&problem),
            Lbfgs::default().minimize(&problem),
        ];
        assert!(
            reports
                .map(Result::unwrap)
                .iter()
                .all(|r| r.status == Status::Converged && r.solves.full == 1)
        );
    }
}
