//! Steady heat against closed forms, and fits whose answer is known.

use romopt_fem::{CellKind, Mesh};
use romopt_optim::*;
use romopt_problems::meshes::{heat_sink, thermal_fin};
use romopt_problems::{Over, Sensors, SteadyHeat};
use romopt_rom::{AffineProblem, Measurements, ReducedBasis};

fn plate(cells: usize) -> Mesh {
    let mesh =
        Mesh::rectangle([0.0; 2], [2.0, 1.0], [2 * cells, cells], CellKind::Triangle3).unwrap();
    mesh.with_region("core", |at| at[0] < 1.0)
}

/// A plate in which every kind of value depends on a parameter.
fn everything(mesh: &Mesh) -> SteadyHeat<'_> {
    SteadyHeat::new(mesh)
        .parameter("k", 2.0, 0.2..=20.0)
        .parameter("q", 6.0, -10.0..=10.0)
        .parameter("h", 3.0, 0.3..=30.0)
        .parameter("air", 290.0, 280.0..=310.0)
        .parameter("wall", 300.0, 280.0..=350.0)
        .conductivity("core", "k")
        .conductivity("*", 4.0)
        .source("core", "q")
        .temperature("left", "wall")
        .transfer("right", "h", "air")
}

/// The problem whose readings at `points` are those of `truth`.
fn with_exact_data(heat: SteadyHeat, points: Vec<[f64; 3]>, truth: &[f64]) -> AffineProblem {
    let fit = |values| {
        heat.clone().fit(&Sensors::new(points.clone(), Measurements::new(values))).unwrap()
    };
    fit(fit(vec![0.0; points.len()]).solve(truth).unwrap().readings().to_vec())
}

fn assert_recovers(problem: &AffineProblem, truth: &[f64], most_solves: usize) {
    let report = RbTrustRegion::default().minimize(problem).unwrap();
    assert!(report.status == Status::Converged && report.solves.full <= most_solves, "{report}");
    assert!(report.solution.iter().zip(truth).all(|(x, t)| (x / t - 1.0).abs() < 1e-5), "{report}");
}

#[test]
fn second_order_elements_reproduce_a_two_layer_wall_exactly() {
    let mesh = plate(2);
    let state = everything(&mesh).order(2).flux("right", 5.0).build().unwrap();
    let state = state.solve(&[2.0, 6.0, 3.0, 290.0, 300.0]).unwrap().state();
    // With the flow f to the right at x = 1: u(1) = 301.5 − f/2, and 3 (u(2) − 290) = f + 5.
    let flow = (3.0 * 11.5 - 5.0) / (1.0 + 3.0 * 0.75);
    let exact = |x: f64| match x {
        ..1.0 => 300.0 + (6.0 - flow) / 2.0 * x - 1.5 * x * x,
        _ => 301.5 - flow / 2.0 - flow / 4.0 * (x - 1.0),
    };
    let nodes = mesh.with_order(2).unwrap();
    assert!(nodes.points().iter().zip(state).all(|(at, u)| (u - exact(at[0])).abs() < 1e-11));
}

#[test]
fn gradient_and_hessian_pass_the_taylor_test_with_every_term() {
    let mesh = plate(4);
    let problem = everything(&mesh)
        .temperature("top", "wall - 2 * h")
        .flux("*", "q * k")
        .target_mean(&Over::Boundary("right".into()), 295.0, 2.0)
        .target_field(&Over::Region("core".into()), vec![298.0; mesh.points().len()], 3.0)
        .penalty("log(k)^2")
        .fit(&Sensors::new(
            vec![[0.0, 0.5, 0.0], [1.3, 0.4, 0.0]],
            Measurements::new(vec![305.0, 297.0]),
        ))
        .unwrap();
    for i in 0..6 {
        let direction: Vec<f64> = (0..5).map(|j| 0.5 * f64::from(i == j || i == 5)).collect();
        let test = taylor_test(&problem, &problem.start(), &direction).unwrap();
        assert!(test.gradient_order > 1.9 && test.hessian_order.unwrap() > 2.8, "{i}: {test:?}");
    }
}

#[test]
fn sources_and_wall_and_ambient_temperatures_can_be_fitted() {
    let (mesh, truth) = (plate(10), [0.7, -4.0, 9.0, 285.0, 320.0]);
    let points = (0..12).map(|i| [f64::from(i) / 5.5, f64::from(i % 3) / 2.0, 0.0]).collect();
    assert_recovers(
        &with_exact_data(everything(&mesh).flux("bottom", 30.0), points, &truth),
        &truth,
        6,
    );
}

#[test]
fn a_design_reaches_its_target_mean_and_a_target_field_gives_back_its_parameters() {
    let mesh = plate(6);
    let rod = SteadyHeat::new(&mesh).parameter("k", 1.0, 0.1..=10.0).conductivity("*", "k");
    let rod = rod.temperature("left", 10.0).flux("right", 3.0);
    // The right side is at 10 + 6 / k.
    assert_recovers(
        &rod.clone().target_mean(&Over::Boundary("right".into()), 12.0, 1.0).build().unwrap(),
        &[3.0],
        3,
    );
    let field = mesh.points().iter().map(|at| 10.0 + 3.0 * at[0] / 0.4).collect();
    assert_recovers(&rod.target_field(&Over::Whole, field, 1.0).build().unwrap(), &[0.4], 3);
}

#[test]
fn the_fin_takes_a_handful_of_solves_from_any_start_on_any_mesh() {
    let (truth, mut random) = ([1.5, 4.0, 0.6, 2.5, 0.12], fastrand::Rng::with_seed(1));
    for round in 0..6 {
        let mesh = thermal_fin([2 + round, 2]).unwrap();
        let heat = SteadyHeat::new(&mesh).order(1 + round % 2).conductivity("post", 1.0);
        let mut heat = heat.flux("root", 1.0).transfer("exterior", "Bi", 300.0);
        for i in 1..=4 {
            heat = heat.parameter(&format!("k{i}"), 0.1 * 100_f64.powf(random.f64()), 0.1..=10.0);
            heat = heat.conductivity(&format!("fin{i}"), format!("k{i}"));
        }
        let heat = heat.parameter("Bi", 0.01 * 100_f64.powf(random.f64()), 0.01..=1.0);
        let points =
            (0..12).map(|i| [1.4 * f64::from(i % 3), f64::from(i / 3) + 0.9, 0.0]).collect();
        assert_recovers(&with_exact_data(heat, points, &truth), &truth, 6);
    }
}

#[test]
fn a_checkerboard_of_36_blocks_is_recovered_with_all_sensitivities_or_a_few() {
    let mut mesh = Mesh::rectangle([0.0; 2], [6.0; 2], [24; 2], CellKind::Quadrilateral4).unwrap();
    for block in 0..36 {
        mesh = mesh
            .with_region(&format!("k{block}"), |[x, y, _]| x as usize + 6 * y as usize == block);
    }
    let block = |heat, name: String| {
        SteadyHeat::parameter(heat, &name, 1.0, 0.1..=10.0)
            .conductivity(&name, name.as_str())
            .source(&name, 1.0)
    };
    let heat =
        (0..36).map(|i| format!("k{i}")).fold(SteadyHeat::new(&mesh).temperature("*", 0.0), block);
    let truth: Vec<f64> = (0..36).map(|i| 3_f64.powf(f64::from(i * i).sin())).collect();
    let points = (0..144)
        .map(|i| [0.25 + 0.5 * f64::from(i % 12), 0.25 + 0.5 * f64::from(i / 12), 0.0])
        .collect();
    let problem = with_exact_data(heat, points, &truth);
    assert_recovers(&problem, &truth, 10);
    let [default, reduced] =
        [RbTrustRegion::default(), RbTrustRegion::default().max_sensitivities(40)]
            .map(|method| method.minimize(&problem).unwrap());
    assert!(default.history.iter().all(|row| row.basis_size.is_none()), "no basis pays here");
    assert!(reduced.status == Status::Converged && reduced.solves.full <= 6, "{reduced}");
    let frugal = RbTrustRegion::default().max_sensitivities(8).minimize(&problem).unwrap();
    assert!(
        frugal.solution.iter().zip(&truth).all(|(x, t)| (x / t - 1.0).abs() < 1e-5),
        "{frugal}"
    );
}

#[test]
fn parameters_that_the_data_cannot_tell_apart_or_see_are_marked() {
    let mesh = plate(4);
    let heat = ["a", "b", "unused", "h"]
        .iter()
        .fold(SteadyHeat::new(&mesh), |heat, name| heat.parameter(name, 1.0, 0.1..=10.0));
    let heat = heat.conductivity("*", "a * b").flux("left", 1.0).transfer("right", "h", 0.0);
    let points = (0..5).map(|i| [0.5 * f64::from(i), 0.5, 0.0]).collect();
    let data = Measurements::new(vec![1.51, 1.24, 1.0, 0.74, 0.51]);
    let problem = heat.fit(&Sensors::new(points, data)).unwrap();
    let reports = [
        RbTrustRegion::default().minimize(&problem),
        GaussNewton::default().minimize(&problem),
        Lbfgs::default().minimize(&problem),
    ];
    for report in reports.map(Result::unwrap) {
        let standings: Vec<_> = report.estimates.iter().map(|estimate| estimate.standing).collect();
        assert_eq!(
            standings,
            [
                Standing::Undetermined,
                Standing::Undetermined,
                Standing::Undetermined,
                Standing::Free
            ]
        );
        let [a, b, unused, h] = report.solution[..] else { unreachable!() };
        assert!(report.status == Status::Converged && (unused - 1.0).abs() < 1e-9, "{report}");
        assert!((a * b - 2.0).abs() < 1e-5 && (h - 2.0).abs() < 1e-5, "{report}");
    }
}

#[test]
fn iterating_with_earlier_factors_gives_what_factoring_does() {
    let mesh = Mesh::cuboid([0.0; 3], [1.0; 3], [30; 3], CellKind::Tetrahedron4).unwrap();
    let mesh = mesh.with_region("core", |at| at[0] + at[1] * at[2] < 0.6);
    let heat = SteadyHeat::new(&mesh).parameter("k", 1.0, 0.1..=10.0).conductivity("core", "k");
    let heat = heat.conductivity("*", 1.0).flux("left", 1.0).transfer("top", 5.0, 0.0);
    let problem = heat.target_mean(&Over::Whole, 0.0, 1.0).build().unwrap();
    let (earlier, mut basis) =
        (problem.solve(&[1.0]).unwrap(), ReducedBasis::new(&problem).unwrap());
    basis.extend(romopt_linalg::dense::column(earlier.unknowns())).unwrap();
    basis.correct(&basis.model().solve(&[1.02]).unwrap(), &earlier).unwrap();
    let (iterated, factored) =
        (basis.solve_full(&[1.02], &earlier).unwrap(), problem.solve(&[1.02]).unwrap());
    assert_ne!(iterated.unknowns(), factored.unknowns(), "it factored");
    assert!((iterated.objective() / factored.objective() - 1.0).abs() < 1e-9);
    assert!((iterated.gradient().unwrap()[0] / factored.gradient().unwrap()[0] - 1.0).abs() < 1e-6);
}

#[test]
fn the_example_meshes_have_their_stated_sizes() {
    let (fin, sink) = (thermal_fin([3, 2]).unwrap(), heat_sink().unwrap());
    let measures = [
        (fin.region("post"), 4.0),
        (fin.region("fin3"), 1.25),
        (fin.boundary("root"), 1.0),
        (fin.boundary("exterior"), 49.0),
        (sink.region("chip"), 512e-9),
        (sink.region("sink"), 36.0 * (36.0 * 6.0 + 5.0 * 72.0) * 1e-9),
    ];
    assert!(
        measures
            .into_iter()
            .all(|(part, exact)| (part.unwrap().measure() / exact - 1.0).abs() < 1e-12)
    );
}

#[test]
fn a_piece_that_heat_cannot_leave_is_found() {
    let halves = plate(3).filter(|at| !(0.67..1.0).contains(&at[0])).unwrap();
    let heat = SteadyHeat::new(&halves).conductivity("*", 1.0).temperature("left", 0.0);
    let message = heat.build().unwrap_err().to_string();
    assert!(message.contains("singular, because the piece of the mesh around (1.0"), "{message}");
    assert!(heat.transfer("right", 1.0, 0.0).build().is_ok());
}

#[test]
fn a_wall_temperature_imposed_by_a_penalty_is_fitted_but_not_reduced() {
    let (mesh, truth) = (plate(8), [0.7, 320.0, 9.0]);
    for penalty in [1e10, 1e20, 1e30] {
        let heat = SteadyHeat::new(&mesh).parameter("k", 2.0, 0.2..=20.0).parameter(
            "wall",
            300.0,
            280.0..=350.0,
        );
        let heat =
            heat.parameter("h", 3.0, 0.3..=30.0).conductivity("core", "k").conductivity("*", 4.0);
        let heat =
            heat.transfer("top", "h", 290.0).transfer("left", penalty, "wall").flux("right", 40.0);
        let points =
            (0..9).map(|i| [0.1 + 0.2 * f64::from(i), f64::from(i % 3) / 2.0, 0.0]).collect();
        let problem = with_exact_data(heat, points, &truth);
        assert_recovers(&problem, &truth, 6);
        assert!(matches!(
            romopt_rom::Greedy::default().reduce(&problem),
            Err(romopt_rom::Error::NoBound(_))
        ));
    }
}
