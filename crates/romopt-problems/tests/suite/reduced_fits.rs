//! Reduced models of heat: their bounds against the true errors, and their fits against known answers.

use std::sync::Arc;

use romopt_dynamics::Scheme;
use romopt_fem::{CellKind, Mesh};
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, Ranks, dense};
use romopt_optim::{
    Certification, Driver, GaussNewton, HistoryFit, Loss, Objective, Optimizer, ProbedHistory,
    RbTrustRegion, Report, Simulator, Standing, Status,
};
use romopt_problems::{TemperatureUnit, Thermal, ThermalModel};
use romopt_rom::{KrylovModel, Measurements};

const SENSORS: [[f64; 3]; 3] = [[0.2, 0.6, 0.0], [0.9, 0.9, 0.0], [0.6, 0.2, 0.0]];

fn square(cells: usize) -> Mesh {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Triangle3).unwrap();
    mesh.with_region("core", |at| at[0] < 0.5).with_region("shell", |at| at[0] > 0.5)
}

fn body(mesh: &Mesh) -> Thermal<'_> {
    let heat = ["k", "p", "h"]
        .into_iter()
        .fold(Thermal::new(mesh), |heat, name| heat.parameter(name, 1.0, 0.2..=5.0));
    heat.constant("power", 1.0).conductivity("shell", 0.5).transfer("right", "h", 1.0)
}

/// A linear model in time that is yet to get its load.
fn unheated(mesh: &Mesh) -> Thermal<'_> {
    body(mesh)
        .horizon(1.0, 100)
        .conductivity("core", "k")
        .capacity("core", 1.0)
        .capacity("shell", 1.0)
        .initial(1.0)
}

/// Each kind of first state, boundary and joint that has bounds, in both schemes.
fn linear_models() -> Vec<ThermalModel> {
    let mesh = square(26);
    let heat = body(&mesh)
        .horizon(1.0, 64)
        .conductivity("core", "k")
        .capacity("shell", 2.0)
        .capacity("core", "p");
    let heat = heat.source("core", "20 * power * (1 + sin(9 * t))");
    let variants = [
        heat.clone().initial("h * (2 + cos(5 * x * y))").joint(
            "joint",
            ["core", "shell"],
            Some(3.0.into()),
        ),
        heat.clone()
            .initial(3.0)
            .temperature("bottom", "(3 + t) * (1 + x)")
            .scheme(Scheme::BackwardEuler),
        heat.clone().initially_steady(Vec::new()).temperature("left", "k"),
        heat.initial(0.0).joint("bond", ["core", "shell"], None),
    ];
    variants.iter().map(|heat| heat.build().unwrap()).collect()
}

fn random_point(model: &ThermalModel, random: &mut fastrand::Rng) -> Vec<f64> {
    let draw =
        |own: &romopt_rom::Parameter| own.min * (own.max / own.min).powf(0.15 + 0.7 * random.f64());
    model.parameters().iter().map(draw).collect()
}

/// Two experiments, with readings at `truth` and noise of up to `noise`.
fn fit_of(model: &ThermalModel, truth: &[f64], noise: f64) -> HistoryFit {
    let mut random = fastrand::Rng::with_seed(7);
    [1.0, 2.5].into_iter().fold(HistoryFit::new(model.parameters().clone()), |fit, power| {
        let history = model.with_constants(&[("power", power)]).unwrap().history();
        let end = history.time_step() * history.steps() as f64;
        let samples: Vec<_> = (0..60).map(|k| (k % 3, end * k as f64 / 59.0)).collect();
        let simulator =
            ProbedHistory::new(history, &model.probes(&SENSORS).unwrap(), &samples).unwrap();
        let values = simulator
            .predict(truth)
            .unwrap()
            .into_iter()
            .map(|value| value + noise * (2.0 * random.f64() - 1.0));
        fit.experiment(simulator, Measurements::new(values.collect()).sigmas(vec![0.01; 60]))
    })
}

fn assert_finds(fit: &HistoryFit, truth: &[f64], what: &str) -> Report {
    let report = RbTrustRegion::default().minimize(fit).unwrap();
    assert_eq!(report.status, Status::Converged, "{what}");
    assert!(report.history.last().unwrap().basis_size.is_some(), "{what} ended on the full model");
    for (found, exact) in report.solution.iter().zip(truth) {
        assert!((found / exact - 1.0).abs() < 1e-5, "{what}: {found} for {exact}");
    }
    report
}

/// It returns the full solves of both methods.
fn assert_agrees_with_gauss_newton(fit: &HistoryFit, what: &str) -> [usize; 2] {
    let (ours, full) = (
        RbTrustRegion::default().minimize(fit).unwrap(),
        GaussNewton::default().tolerance(1e-9).minimize(fit).unwrap(),
    );
    assert_eq!(ours.status, Status::Converged, "{what}");
    assert!(
        (ours.objective / fit.evaluate(&ours.solution).unwrap().value() - 1.0).abs() < 1e-7,
        "{what}"
    );
    for ((own, exact), distance) in
        ours.estimates.iter().zip(&full.estimates).zip(&ours.distances).take(3)
    {
        let (error, gap) = (exact.standard_error.unwrap(), (own.value - exact.value).abs());
        assert!(gap < 0.1 * error, "{what}: {own:?}");
        assert!((own.standard_error.unwrap() / error - 1.0).abs() < 0.02, "{what}: {own:?}");
        assert!((distance.unwrap() - gap).abs() < 0.01 * error, "{what}: {distance:?} for {gap}");
    }
    [ours.solves.full, full.solves.full]
}

#[test]
fn no_bound_in_time_is_below_the_true_error() {
    let mut random = fastrand::Rng::with_seed(1);
    for (variant, heat) in linear_models().iter().enumerate() {
        let (history, probes) = (heat.history(), heat.probes(&SENSORS).unwrap());
        let terms = Arc::new(history.system().terms().unwrap().unwrap());
        for tolerance in [1e3, 1e3, 1e-2, 1e-4, 1e-6] {
            let point = random_point(heat, &mut random);
            let mut exact = Mat::zeros(3, history.steps() + 1);
            history
                .simulate(&point, &[], |at| {
                    Ok(probes.apply(1.0, dense::column(at.state), exact.subcols_mut(at.step, 1))?)
                })
                .unwrap();
            let mut model = KrylovModel::new(&history, &terms, &probes, &point).unwrap().unwrap();
            let refinement =
                model.deepen(&point, |old, new| (new - old).norm_max() <= tolerance).unwrap();
            let bounds = model.bounds(refinement.unwrap()).unwrap().unwrap();
            let errors = &model.curves(&point, &[]).unwrap()[0] - &exact;
            for (bounds, errors) in bounds.col_iter().zip(errors.col_iter()) {
                assert!(
                    bounds.iter().zip(errors.iter()).all(|(bound, error)| error.abs() <= *bound),
                    "{variant}: {errors:?}, {bounds:?}"
                );
            }
            assert!(
                bounds.norm_max() < 1e4 * errors.norm_max() + 1e-6,
                "{variant}: {:e} for {:e}",
                bounds.norm_max(),
                errors.norm_max()
            );
        }
    }
}

#[test]
fn a_linear_fit_finds_random_answers_in_few_simulations() {
    let mut random = fastrand::Rng::with_seed(2);
    for (variant, model) in linear_models().iter().enumerate() {
        let (truth, what) = (random_point(model, &mut random), format!("variant {variant}"));
        let report = assert_finds(&fit_of(model, &truth, 0.0), &truth, &what);
        assert!(
            matches!(report.certification, Certification::Certified(_))
                && report.starts_from_estimate()
        );
        let noisy = fit_of(model, &truth, 0.02).loss([Loss::Squares, Loss::Huber][variant % 2]);
        assert!(assert_agrees_with_gauss_newton(&noisy, &what)[0] <= 2, "{what}");
    }
}

#[test]
fn the_width_of_a_spot_is_found_through_interpolation() {
    let mesh = square(40);
    let heat = unheated(&mesh);
    let model = heat.flux("top", "10 * power * exp(-(x - 0.3)^2 / (0.05 * p))").build().unwrap();
    let truth = [1.7, 0.6, 2.2, 1.0];
    let report = assert_finds(&fit_of(&model, &truth, 0.0), &truth, "the spot");
    assert!(!matches!(report.certification, Certification::Certified(_)));
}

#[test]
fn a_short_pulse_is_fitted_whether_or_not_the_interpolation_sees_it() {
    let mesh = square(30);
    let heat = unheated(&mesh);
    // The second is on only for a narrow range of `k`, which no sample meets.
    for switch in ["1", "exp(-(100 * (k - 1.7))^2)"] {
        let pulse =
            format!("30 * p * {switch} * exp(-((t - 0.3) / 0.005)^2 - ((x - 0.3) / 0.1)^2)");
        let model = heat
            .clone()
            .source("core", format!("10 * p * power * (1 + y) + {pulse}"))
            .build()
            .unwrap();
        assert_agrees_with_gauss_newton(&fit_of(&model, &[1.7, 0.6, 2.2, 1.0], 0.002), switch);
    }
}

#[test]
fn parameters_that_only_act_in_proportion_stay_off_their_bounds() {
    let mesh = square(26);
    let heat = ["k", "c", "q"]
        .into_iter()
        .fold(Thermal::new(&mesh), |heat, name| heat.parameter(name, 1.0, 0.01..=100.0));
    let heat = heat
        .constant("power", 1.0)
        .horizon(1.0, 64)
        .conductivity("core", "k")
        .conductivity("shell", "k")
        .capacity("core", "c")
        .capacity("shell", "c")
        .initial(0.0);
    let fit = fit_of(&heat.flux("left", "q * power").build().unwrap(), &[0.5, 2.0, 3.0, 1.0], 0.02);
    let report = RbTrustRegion::default().minimize(&fit).unwrap();
    assert!(report.status == Status::Converged && report.solves.full == 1, "{report}");
    assert!(
        report.estimates[..3].iter().all(|own| own.standing == Standing::Undetermined),
        "{report}"
    );
    assert!((report.solution[2] / report.solution[0] / 6.0 - 1.0).abs() < 0.05, "{report}");
}

#[test]
fn an_explicit_scheme_is_refused() {
    let mesh = square(26);
    let heat = body(&mesh)
        .horizon(1e-4, 64)
        .conductivity("core", "k")
        .capacity("core", "p")
        .capacity("shell", "p")
        .scheme(Scheme::RungeKutta4);
    let model = heat.build().unwrap();
    let simulator =
        ProbedHistory::new(model.history(), &model.probes(&SENSORS).unwrap(), &[(0, 1e-4)])
            .unwrap();
    let fit = HistoryFit::new(model.parameters().clone())
        .experiment(simulator, Measurements::new(vec![1.0]));
    assert!(RbTrustRegion::default().minimize(&fit).unwrap_err().to_string().contains("implicit"));
}

#[test]
fn nonlinear_fits_agree_with_gauss_newton_in_fewer_simulations() {
    let mesh = square(45);
    let steady = body(&mesh)
        .temperature_unit(TemperatureUnit::Celsius)
        .conductivity("core", "k * (1 + 0.05 * p * T)");
    let steady =
        steady.radiation("top", 0.1, 0.0).temperature("bottom", 2.0).source("core", "40 * power");
    let in_time = steady
        .clone()
        .horizon(1.0, 48)
        .initial(2.0)
        .capacity("core", "1 + 2 * exp(-(T - 4)^2)")
        .capacity("shell", "1 + 2 * exp(-(T - 4)^2)");
    for (what, heat) in [("steady", steady), ("in time", in_time)] {
        let fit = fit_of(&heat.build().unwrap(), &[0.5, 2.0, 2.5, 1.0], 0.02);
        let [ours, full] = assert_agrees_with_gauss_newton(&fit, what);
        assert!(ours <= 3 && ours < full, "{what}: {ours} against {full}");
    }
}

#[test]
fn a_run_that_is_cut_short_reports_the_full_model_and_goes_on_from_its_state() {
    let truth = [2.0, 0.5, 3.0, 1.0];
    let (fit, mut saved) = (fit_of(&linear_models()[0], &truth, 0.02), String::new());
    let driver = Driver::default().max_iterations(1).checkpoint(|state| {
        saved = serde_json::to_string(state).unwrap();
        Ok(())
    });
    let cut = driver.run(&RbTrustRegion::default(), &fit).unwrap();
    assert_eq!(cut.status, Status::IterationLimit);
    assert!((cut.objective / fit.evaluate(&cut.solution).unwrap().value() - 1.0).abs() < 1e-9);
    let resumed = Driver::default()
        .resume(serde_json::from_str(&saved).unwrap())
        .run(&RbTrustRegion::default(), &fit)
        .unwrap();
    assert_eq!(resumed.status, Status::Converged);
    assert!(
        (resumed.objective - GaussNewton::default().minimize(&fit).unwrap().objective).abs() < 2e-3
    );
}

#[test]
fn experiments_on_ranks_give_the_serial_fit() {
    let fit = fit_of(&linear_models()[1], &[2.0, 0.5, 3.0, 1.0], 0.02);
    let alone = RbTrustRegion::default().minimize(&fit).unwrap();
    for size in [2, 3] {
        for spread in Ranks::on_threads(size, |ranks| {
            RbTrustRegion::default().minimize(&fit.clone().ranks(ranks)).unwrap()
        }) {
            assert_eq!((spread.status, spread.solves.full), (Status::Converged, alone.solves.full));
            assert!((spread.objective / alone.objective - 1.0).abs() < 1e-9);
        }
    }
}
