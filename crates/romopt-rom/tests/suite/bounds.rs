//! Solutions against dense algebra, and every bound against the true error.

use romopt_linalg::dense::{column, dot};
use romopt_linalg::faer::linalg::solvers::Solve;
use romopt_linalg::faer::{Mat, mat};
use romopt_rom::*;

use crate::common::*;

#[test]
fn the_state_and_cost_match_dense_algebra() {
    for kind in KINDS {
        let (problem, point) = (problem(kind), [2.0, 0.7, -0.4]);
        let weight = |formula: &str| problem.parameters().parse(formula).unwrap().value(&point);
        let add = |sum: Mat<f64>, (c, term): (_, romopt_linalg::SparseMatrix)| {
            sum + term.to_dense() * weight(c)
        };
        let matrix = operators(kind).into_iter().fold(Mat::zeros(SIZE, SIZE), add);
        let load = column(&wave(0.05)) + column(&wave(0.3)) * (-0.28_f64).sin();
        let u: Vec<f64> = matrix.full_piv_lu().solve(load).col(0).iter().map(|u| u + 3.0).collect();
        let gap = difference(&u, &wave(0.2));
        let sensors =
            (u[5] - 30.0).powi(2) + ((u[18] - 40.0) / 2.0).powi(2) + ((u[31] - 20.0) / 0.5).powi(2);
        let squares =
            sensors + 1e-3 * (dot(&wave(0.02), &u) - 500.0).powi(2) + 0.01 * dot(&gap, &gap);
        let cost = 0.5 * squares + dot(&wave(0.7), &u) + 1.4 - 0.16;
        let solution = problem.solve(&point).unwrap();
        assert!(difference(&solution.state(), &u).iter().all(|gap| gap.abs() < 1e-10));
        assert!((solution.objective() / cost - 1.0).abs() < 1e-11);
    }
}

#[test]
fn gradient_hessian_and_jacobian_match_central_differences() {
    for kind in KINDS {
        let (problem, point) = (problem(kind), [2.0, 0.7, -0.4]);
        let at = problem.solve(&point).unwrap();
        let (gradient, hessian, fit) =
            (at.gradient().unwrap(), at.hessian().unwrap(), at.least_squares().unwrap());
        for i in 0..3 {
            let [down, up] = [-1e-5, 1e-5].map(|step| {
                problem.solve(&[0, 1, 2].map(|j| point[j] + step * f64::from(i == j))).unwrap()
            });
            let agree = |exact: f64, up: f64, down: f64| {
                assert!(
                    ((up - down) / 2e-5 - exact).abs() < 1e-5 * (1.0 + exact.abs()),
                    "{kind:?}"
                );
            };
            agree(gradient[i], up.objective(), down.objective());
            let from_jacobian =
                fit.other_gradient[i] + dot(fit.jacobian.col_as_slice(i), &fit.residuals);
            agree(from_jacobian, up.objective(), down.objective());
            for j in 0..3 {
                agree(hessian[(j, i)], up.gradient().unwrap()[j], down.gradient().unwrap()[j]);
                let residual = |at: &Solution| at.least_squares().unwrap().residuals[j];
                agree(fit.jacobian[(j, i)], residual(&up), residual(&down));
            }
        }
    }
}

/// Each bound with its true error and the size of its quantity.
fn bounds_and_errors(
    estimator: &mut ErrorEstimator,
    basis: &ReducedBasis,
    full: &Solution,
) -> Vec<[f64; 3]> {
    let reduced = basis.model().solve(full.point()).unwrap();
    let (bounds, slopes) = (
        estimator.bounds(basis, &reduced).unwrap(),
        estimator.gradient_bounds(basis, &reduced).unwrap(),
    );
    let norm = |vector: &[f64]| estimator.inner_product().norm(vector).unwrap();
    let vector = |bound, exact: &[f64], small| {
        [bound, norm(&difference(exact, &basis.lift(small).unwrap())), norm(exact)]
    };
    let number =
        |bound, exact: f64, near: f64| [bound, (exact - near).abs(), full.objective().abs()];
    let mut all = vec![
        vector(bounds.state, full.unknowns(), reduced.unknowns()),
        vector(bounds.adjoint, full.adjoint().unwrap(), reduced.adjoint().unwrap()),
        number(bounds.cost, full.objective(), reduced.objective()),
    ];
    let (exact, near) = (full.gradient().unwrap(), reduced.gradient().unwrap());
    // The last parameter may vary a skew term, for which no constant is proved.
    let bounded = (0..3).filter(|&i| i < 2 || slopes[i].is_finite());
    all.extend(bounded.map(|i| number(slopes[i], exact[i], near[i])));
    all
}

#[test]
fn no_bound_is_below_the_true_error_and_each_shrinks_to_round_off() {
    let mut random = fastrand::Rng::with_seed(1);
    for (kind, method) in
        KINDS.into_iter().zip(["min-theta", "min-theta", "successive constraints"])
    {
        let problem = problem(kind);
        let mut solve = || problem.solve(&random_point(&problem, &mut random)).unwrap();
        let mut estimator = ErrorEstimator::new(&solve()).unwrap();
        assert_eq!(estimator.method(), method);
        for round in 0..25 {
            let (mut basis, full) = (ReducedBasis::new(&problem).unwrap(), solve());
            basis.extend(column(&wave(1.0 + f64::from(round)))).unwrap();
            for _ in 0..round % 8 {
                let snapshot = solve();
                basis.extend(column(snapshot.unknowns())).unwrap();
                basis.correct(&basis.model().solve(full.point()).unwrap(), &snapshot).unwrap();
                estimator.recenter(&snapshot).unwrap();
            }
            for [bound, error, _] in bounds_and_errors(&mut estimator, &basis, &full) {
                assert!(error <= bound, "{kind:?}: {error:e} exceeds {bound:e}");
            }
            basis.extend(column(full.unknowns())).unwrap();
            basis.extend(column(full.adjoint().unwrap())).unwrap();
            for [bound, error, size] in bounds_and_errors(&mut estimator, &basis, &full) {
                assert!(
                    error <= bound && bound < 1e-7 * size,
                    "{kind:?}: {error:e}, {bound:e}, {size:e}"
                );
            }
        }
    }
}

#[test]
fn a_saved_model_meets_its_tolerance_and_bounds_every_error() {
    let mut random = fastrand::Rng::with_seed(2);
    for kind in KINDS {
        let problem = problem(kind);
        let reduction = Greedy::default().tolerance(1e-3).samples(100).reduce(&problem).unwrap();
        assert!(
            reduction.converged && reduction.max_error_bound <= 1e-3 && reduction.model.size() < 25
        );
        let model: CertifiedModel =
            serde_json::from_value(serde_json::to_value(&reduction.model).unwrap()).unwrap();
        let center = problem.solve(&[2_f64.sqrt(), 0.4_f64.sqrt(), 0.0]).unwrap();
        let estimator = ErrorEstimator::new(&center).unwrap();
        let mut points: Vec<_> = (0..200).map(|_| random_point(&problem, &mut random)).collect();
        points.insert(0, vec![4.01, 1.0, 0.0]);
        let mut results = points.iter().zip(model.evaluate_all(&points));
        assert!(matches!(results.next(), Some((_, Err(Error::Parameter { .. })))));
        for (point, predicted) in results {
            let (predicted, full) = (predicted.unwrap(), problem.solve(point).unwrap());
            let alone = model.evaluate(point).unwrap().state_bound;
            assert!((alone - predicted.state_bound).abs() < 1e-12);
            let error =
                difference(full.unknowns(), &reduction.basis.lift(&predicted.coordinates).unwrap());
            let error = estimator.inner_product().norm(&error).unwrap();
            assert!(error <= predicted.state_bound && predicted.state_bound < 30.0 * error + 1e-8);
            assert!(predicted.relative_state_bound < 2e-3);
            assert!((predicted.objective - full.objective()).abs() <= predicted.objective_bound);
            let gaps = difference(&predicted.readings, full.readings());
            assert!(
                gaps.iter().zip(&predicted.reading_bounds).all(|(gap, bound)| gap.abs() <= *bound)
            );
        }
        assert!(model.evaluate(&[f64::NAN, 1.0, 0.0]).is_err() && model.evaluate(&[1.0]).is_err());
    }
}

#[test]
fn the_bounds_on_readings_and_cost_are_within_a_few_times_the_error() {
    let mut random = fastrand::Rng::with_seed(3);
    for kind in KINDS {
        let problem = problem(kind);
        let model = Greedy::default().tolerance(1e-2).samples(100).reduce(&problem).unwrap().model;
        let (mut of_readings, mut of_cost) = (Vec::new(), Vec::new());
        for point in (0..100).map(|_| random_point(&problem, &mut random)) {
            let (predicted, full) =
                (model.evaluate(&point).unwrap(), problem.solve(&point).unwrap());
            let gaps = difference(&predicted.readings, full.readings());
            of_readings.extend(
                predicted.reading_bounds.iter().zip(gaps).map(|(bound, gap)| bound / gap.abs()),
            );
            of_cost
                .push(predicted.objective_bound / (predicted.objective - full.objective()).abs());
        }
        for mut ratios in [of_readings, of_cost] {
            ratios.sort_by(f64::total_cmp);
            assert!(ratios[0] >= 1.0 && ratios[ratios.len() / 2] < 10.0, "{kind:?}: {ratios:?}");
        }
    }
}

#[test]
fn a_negative_coefficient_of_a_negative_semidefinite_matrix_is_certified() {
    let parameters = Parameters::new([Parameter::new("m", 1.0, 1e-6..=100.0)]).unwrap();
    let system = SparseSystem::builder(parameters)
        .operator(-1.0, diagonal(&[-1.0, 0.0]))
        .operator("-m", diagonal(&[0.0, -1.0]));
    let problem =
        AffineProblem::new(system.load(1.0, vec![1.0, 1.0]).build().unwrap(), Cost::default())
            .unwrap();
    assert!((problem.solve(&[4.0]).unwrap().state()[1] - 0.25).abs() < 1e-15);
    assert_eq!(
        Greedy::default().samples(20).reduce(&problem).unwrap().model.coercivity_method(),
        "min-theta"
    );
}

#[test]
fn the_cost_bound_of_many_sensors_covers_the_one_that_matters() {
    // With no basis and zero readings, the bound is `γ ‖u‖²`, and here that equals the cost.
    let sigmas: Vec<f64> = (0..1100).map(|i| if i == 123 { 0.1 } else { 1.0 }).collect();
    let load: Vec<f64> = (0..1100).map(|i| f64::from(i == 123)).collect();
    let data = Measurements::new(vec![0.0; 1100]).sigmas(sigmas);
    let costs = [
        Cost::default().sensors(diagonal(&[1.0; 1100]), data.clone()),
        Cost::default().sensors(Mat::<f64>::identity(1100, 1100), data),
    ];
    for cost in costs {
        let system =
            SparseSystem::builder(Parameters::default()).operator(1.0, diagonal(&[1.0; 1100]));
        let problem =
            AffineProblem::new(system.load(1.0, load.clone()).build().unwrap(), cost).unwrap();
        let (full, basis) = (problem.solve(&[]).unwrap(), ReducedBasis::new(&problem).unwrap());
        let bounds =
            ErrorEstimator::new(&full).unwrap().bounds(&basis, &basis.model().solve(&[]).unwrap());
        assert!((50.0..60.0).contains(&bounds.unwrap().cost));
    }
}

#[test]
fn a_search_over_ranks_finds_the_same_model() {
    for kind in KINDS {
        let (problem, greedy) = (problem(kind), Greedy::default().tolerance(1e-3).samples(100));
        let alone = greedy.reduce(&problem).unwrap();
        let predict = |model: &CertifiedModel| model.evaluate(&[3.0, 0.3, -0.5]).unwrap();
        for size in [2, 5] {
            for spread in romopt_linalg::Ranks::on_threads(size, |ranks| {
                greedy.clone().ranks(ranks).reduce(&problem).unwrap()
            }) {
                let (found, exact) = (predict(&spread.model), predict(&alone.model));
                assert_eq!(spread.full_solves, alone.full_solves);
                assert!((found.objective / exact.objective - 1.0).abs() < 1e-12);
                assert!((found.state_bound / exact.state_bound - 1.0).abs() < 1e-8);
            }
        }
    }
}

#[test]
fn a_search_that_runs_out_of_vectors_says_so_and_a_damaged_model_is_refused() {
    let reduction =
        Greedy::default().max_size(3).samples(50).reduce(&problem(Kind::Diffusion)).unwrap();
    assert!(!reduction.converged && reduction.max_error_bound > 1e-4);
    for part in [
        "/layout/Second/mixed_grams",
        "/residual/columns",
        "/system/loads/0",
        "/operator_formulas",
        "/cost/misfits/0/targets",
    ] {
        let mut saved = serde_json::to_value(&reduction.model).unwrap();
        saved.pointer_mut(part).unwrap().as_array_mut().unwrap().pop();
        assert!(serde_json::from_value::<CertifiedModel>(saved).is_err(), "{part}");
    }
}

fn two_unknowns(range: std::ops::RangeInclusive<f64>, load: [f64; 2]) -> AffineProblem {
    let system = SparseSystem::builder(Parameters::new([Parameter::new("m", 1.0, range)]).unwrap())
        .operator(1.0, diagonal(&[1.0, 0.0]))
        .operator("m", diagonal(&[0.0, 1.0]));
    AffineProblem::new(system.load(1.0, load.to_vec()).build().unwrap(), Cost::default()).unwrap()
}

#[test]
fn a_tiny_residual_is_seen_and_no_residual_gives_no_nan() {
    for (load, expected) in
        [([1.0, 1e-9], 1e-9..1.01e-9), ([1.0, 0.0], 0.0..1e-14), ([0.0; 2], 0.0..1e-300)]
    {
        let problem = two_unknowns(1.0..=1.0, load);
        let mut basis = ReducedBasis::new(&problem).unwrap();
        basis.extend(mat![[1.0], [0.0]].as_ref()).unwrap();
        let mut estimator = ErrorEstimator::new(&problem.solve(&[1.0]).unwrap()).unwrap();
        let bounds = estimator.bounds(&basis, &basis.model().solve(&[1.0]).unwrap()).unwrap();
        assert!(expected.contains(&bounds.state) && bounds.cost == 0.0, "{bounds:?}");
        assert!(Greedy::default().samples(4).reduce(&problem).unwrap().max_error_bound < 1e-11);
    }
}

#[test]
fn an_operator_that_loses_coercivity_in_the_box_is_not_certified() {
    for range in [-1.0..=1.0, 0.0..=1.0] {
        let problem = two_unknowns(range, [1.0, 1.0]);
        let refusal = ErrorEstimator::new(&problem.solve(&[1.0]).unwrap()).err().unwrap();
        assert!(
            matches!(&refusal, Error::NoBound(reason) if reason.contains("not coercive at m = "))
        );
        assert!(Greedy::default().reduce(&problem).is_err());
    }
}

#[test]
fn an_indefinite_term_with_a_positive_coefficient_is_not_left_to_min_theta() {
    let system =
        SparseSystem::builder(Parameters::new([Parameter::new("m", 0.1, 0.1..=0.99)]).unwrap())
            .operator(1.0, diagonal(&[1.0, 1.0]))
            .operator("m", diagonal(&[1.0, -1.0]));
    let problem =
        AffineProblem::new(system.load(1.0, vec![1.0, 1.0]).build().unwrap(), Cost::default())
            .unwrap();
    let model = Greedy::default().max_size(1).samples(20).reduce(&problem).unwrap();
    let predicted = model.model.evaluate(&[0.99]).unwrap();
    let lifted = model.basis.lift(&predicted.coordinates).unwrap();
    // The norm is the energy at the center, where the second entry weighs 0.69.
    assert!(predicted.state_bound >= 0.82 * (100.0 - lifted[1]).abs());
}

#[test]
fn the_cost_bound_sees_a_weight_in_a_very_soft_material() {
    let last = |value: f64, others: &dyn Fn(usize) -> f64| {
        (0..49).map(others).chain([value]).collect::<Vec<_>>()
    };
    let system = SparseSystem::builder(Parameters::default())
        .operator(1.0, diagonal(&last(1e-10, &|_| 1.0)));
    let weight = diagonal(&last(2e-10, &|i| if i == 0 { 1.0 } else { i as f64 / 1000.0 }));
    let system = system.load(1.0, last(1.0, &|_| 0.0)).build().unwrap();
    let problem = AffineProblem::new(system, Cost::default().field(weight, vec![0.0; 50])).unwrap();
    let (full, basis) = (problem.solve(&[]).unwrap(), ReducedBasis::new(&problem).unwrap());
    let bounds =
        ErrorEstimator::new(&full).unwrap().bounds(&basis, &basis.model().solve(&[]).unwrap());
    assert!(bounds.unwrap().cost >= full.objective());
}

#[test]
fn loads_that_cancel_on_the_edge_of_the_box_do_not_end_the_search() {
    let parameters = [("a", 1.0, 0.5..=4.0), ("b", 1.0, 0.2..=2.0), ("c", 1.0, 1.0..=3.0)];
    let parameters = Parameters::new(parameters.map(|(n, s, r)| Parameter::new(n, s, r))).unwrap();
    let builder = SparseSystem::builder(parameters).load("c", wave(0.05)).load(-1.0, wave(0.05));
    let builder =
        operators(Kind::Diffusion).into_iter().fold(builder, |all, (c, a)| all.operator(c, a));
    let problem = AffineProblem::new(builder.build().unwrap(), Cost::default()).unwrap();
    assert!(Greedy::default().samples(100).reduce(&problem).unwrap().converged);
}
