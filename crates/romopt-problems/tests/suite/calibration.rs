//! Fits of heat models in time: their derivatives, their answers and their standard errors.

use romopt_dynamics::Scheme;
use romopt_expr::Lookup;
use romopt_fem::{CellKind, Mesh};
use romopt_linalg::dense;
use romopt_optim::{
    GaussNewton, HistoryFit, Objective, Optimizer, ProbedHistory, Simulator, Status, taylor_test,
};
use romopt_problems::{TemperatureUnit, Thermal, ThermalModel, meshes};
use romopt_rom::{Measurements, Parameter, Parameters};

/// Two sensors, read at times that miss the steps.
fn probed(model: &ThermalModel, points: [[f64; 3]; 2]) -> ProbedHistory {
    let history = model.history();
    let end = history.time_step() * history.steps() as f64;
    let samples: Vec<(usize, f64)> = (0..30).map(|k| (k % 2, end * k as f64 / 29.0)).collect();
    ProbedHistory::new(history, &model.probes(&points).unwrap(), &samples).unwrap()
}

/// A parameter in every kind of term.
fn plate(mesh: &Mesh) -> Thermal<'_> {
    let names =
        ["k", "slope", "c", "peak", "h", "e", "gap", "wall", "air", "width", "delay", "first"];
    let heat = names
        .into_iter()
        .fold(Thermal::new(mesh), |heat, name| heat.parameter(name, 1.0, 0.1..=3.0));
    heat.axisymmetric(true)
        .temperature_unit(TemperatureUnit::Celsius)
        .anisotropic_conductivity(
            "core",
            ["k * (1 + 0.1 * slope * T)", "0.2 * k", "0.2 * k", "1 + x * slope"],
        )
        .conductivity("shell", "k^2")
        .joint("joint", ["core", "shell"], Some("gap * (3 + T^2)".into()))
        .transfer("right", "h * (1 + y)", "air^2")
        .radiation("top", "0.3 * e", "air")
        .temperature("bottom", "wall * (1 + x)")
        .source("core", "20 * exp(-(x / width)^2) - 0.1 * first * T")
}

#[test]
fn sensitivities_and_adjoints_are_exact_in_every_kind_of_term() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [4, 3], CellKind::Triangle3).unwrap();
    let mesh = mesh.with_region("core", |at| at[0] < 0.5).with_region("shell", |at| at[0] > 0.5);
    let in_time = plate(&mesh)
        .horizon(1.0, 8)
        .table(Lookup::new("switch", [[0.0, 0.0], [0.0, 1.0]]).unwrap())
        .capacity("core", "c + 3 * exp(-(T - 2 * peak)^2)")
        .capacity("shell", "c * (1 + x) + switch(T - 1.63 * peak)")
        .flux("right", "5 * switch(t - 0.3 * delay)")
        .initial("first * (1 + x)");
    let variants = [
        plate(&mesh),
        in_time.clone(),
        in_time.scheme(Scheme::BackwardEuler).initially_steady(Vec::new()),
    ];
    for (variant, heat) in variants.iter().enumerate() {
        let model = heat.build().unwrap();
        let (simulator, start) =
            (probed(&model, [[0.2, 0.6, 0.0], [0.9, 0.9, 0.0]]), model.parameters().start());
        let fit = HistoryFit::new(model.parameters().clone())
            .experiment(simulator.clone(), Measurements::new(vec![0.0; 30]));
        let direction: Vec<f64> = (0..start.len()).map(|i| 0.02 * (1.0 + i as f64).sin()).collect();
        let test = taylor_test(&fit, &start, &direction).unwrap();
        assert!((test.gradient_order - 2.0).abs() < 0.1, "{variant}: {test:?}");

        let mut at = fit.evaluate(&start).unwrap();
        let (adjoint, squares) = (at.gradient().unwrap(), at.least_squares().unwrap().unwrap());
        let tangent = dense::times(squares.jacobian.transpose(), &squares.residuals);
        for i in 0..start.len() {
            assert!(
                (adjoint[i] - tangent[i]).abs() < 1e-7 * dense::norm(&tangent),
                "{variant}, {i}"
            );
            let moved = |by: f64| {
                simulator
                    .predict(
                        &(0..start.len())
                            .map(|j| start[j] + by * f64::from(i == j))
                            .collect::<Vec<_>>(),
                    )
                    .unwrap()
            };
            let differences = moved(1e-4)
                .into_iter()
                .zip(moved(-1e-4))
                .map(|(above, below)| (above - below) / 2e-4);
            let error = differences
                .zip(squares.jacobian.col(i).iter())
                .map(|(a, b)| (a - b).abs())
                .fold(0.0, f64::max);
            assert!(error < 2e-5, "{variant}, {}: {error:e}", fit.name(i));
        }
    }
}

#[test]
fn precise_readings_are_fitted_to_their_own_precision() {
    // The second step is below the tolerance, and yet dozens of standard errors long.
    let growth = |p: &[f64]| Ok(vec![p[0].exp(); 4]);
    let parameters = Parameters::new([Parameter::new("rate", 1.0005, 0.5..=1.5)]).unwrap();
    let readings = Measurements::new(vec![1_f64.exp(); 4]).sigmas(vec![1e-8; 4]);
    let report = GaussNewton::default()
        .minimize(&HistoryFit::new(parameters).experiment(growth, readings))
        .unwrap();
    assert!(
        (report.solution[0] - 1.0).abs() < 0.1 * report.estimates[0].standard_error.unwrap(),
        "{report}"
    );
}

#[test]
fn intervals_and_bands_hold_the_truth_95_times_in_100() {
    let mesh = meshes::rod(8).unwrap();
    let heat = Thermal::new(&mesh).horizon(2.0, 12).parameter("k", 2.0, 0.1..=10.0).parameter(
        "h",
        1.0,
        0.1..=10.0,
    );
    let heat = heat
        .parameter("first", 8.0, 0.0..=20.0)
        .initial("first")
        .conductivity("*", "k")
        .capacity("*", 1.0);
    let model = heat.transfer("right", "h", 0.0).build().unwrap();
    let (simulator, truth) = (probed(&model, [[0.0; 3], [1.0, 0.0, 0.0]]), [0.7, 2.0, 10.0]);
    let (exact, jacobian) = simulator.predict_with_jacobian(&truth, &[0, 1, 2]).unwrap().unwrap();
    let (mut random, mut hits) = (fastrand::Rng::with_seed(1), [0; 4]);
    for _ in 0..200 {
        let mut noise = || 0.05 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0);
        let data = Measurements::new(exact.iter().map(|value| value + noise()).collect())
            .sigmas(vec![0.05; 30]);
        let fit = HistoryFit::new(model.parameters().clone()).experiment(simulator.clone(), data);
        let report = GaussNewton::default().minimize(&fit).unwrap();
        assert_eq!(report.status, Status::Converged);
        let band = report
            .uncertainty
            .as_ref()
            .unwrap()
            .standard_error_of(&jacobian.row(14).iter().copied().collect::<Vec<_>>());
        let estimates = report
            .estimates
            .iter()
            .zip(truth)
            .map(|(own, truth)| (own.value - truth, own.standard_error));
        for (hits, (miss, error)) in
            hits.iter_mut().zip(estimates.chain([(report.readings[14] - exact[14], band)]))
        {
            *hits += usize::from(miss.abs() < 1.96 * error.unwrap());
        }
    }
    assert!(hits.iter().all(|hits| (180..=198).contains(hits)), "{hits:?}");
}
