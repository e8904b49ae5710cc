//! Fits of parameters and of inputs to histories, against exact answers.

use std::sync::Arc;

use romopt_dynamics::{
    self as dynamics, History, Instance, MatrixSystem, ParametricDynamics, Pointwise,
};
use romopt_linalg::faer::Mat;
use romopt_linalg::faer::linalg::solvers::SolveLstsq;
use romopt_linalg::{SparseMatrix, dense, sparse_from_triplets};
use romopt_optim::{
    Deconvolution, Error, GaussNewton, HistoryFit, InputFit, Lbfgs, Loss, Optimizer, ProbedHistory,
    Simulator, Status,
};
use romopt_rom::{Measurements, Parameter, Parameters};

fn diagonal(values: &[f64]) -> SparseMatrix {
    sparse_from_triplets(
        values.len(),
        values.len(),
        values.iter().enumerate().map(|(i, &value)| (i, i, value)),
    )
    .unwrap()
}

/// `xᵢ' = −rateᵢ xᵢ` from `xᵢ = levelᵢ`. The parameters are the rates, and then the levels.
struct Decays;

impl ParametricDynamics for Decays {
    fn at(&self, parameters: &[f64]) -> Result<Instance, dynamics::Error> {
        let (rates, levels) = parameters.split_at(parameters.len() / 2);
        Ok(Instance::new(
            Arc::new(MatrixSystem::builder(diagonal(rates) * -1.0).build()?),
            levels.to_vec(),
        ))
    }

    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, dynamics::Error> {
        let unit: Vec<f64> = (0..parameters.len()).map(|i| f64::from(i == index)).collect();
        let (rates, levels) = unit.split_at(unit.len() / 2);
        let system = MatrixSystem::builder(diagonal(rates) * -1.0).mass(diagonal(rates) * 0.0);
        Ok(Instance::new(Arc::new(system.build()?), levels.to_vec()))
    }
}

fn in_a_box(starts: &[f64]) -> Parameters {
    Parameters::new(
        starts
            .iter()
            .zip(0..)
            .map(|(&start, i)| Parameter::new(format!("p{i}"), start, 0.1..=10.0)),
    )
    .unwrap()
}

#[test]
fn random_decays_are_found_from_readings_between_the_steps() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let size = random.usize(1..4);
        let [truth, start]: [Vec<f64>; 2] =
            [(); 2].map(|()| (0..2 * size).map(|_| 0.3 + 3.0 * random.f64()).collect());
        let mut fit = HistoryFit::new(in_a_box(&start));
        for _ in 0..random.usize(1..3) {
            let samples: Vec<(usize, f64)> =
                (0..8 * size).map(|k| (k % size, random.f64())).collect();
            let readings =
                samples.iter().map(|&(i, time)| truth[size + i] * (-truth[i] * time).exp());
            let probed = ProbedHistory::new(
                History::new(Arc::new(Decays), 0.005, 200),
                &diagonal(&vec![1.0; size]),
                &samples,
            );
            fit = fit.experiment(probed.unwrap(), Measurements::new(readings.collect()));
        }
        for report in [
            GaussNewton::default().minimize(&fit).unwrap(),
            Lbfgs::default().minimize(&fit).unwrap(),
        ] {
            let error = report
                .solution
                .iter()
                .zip(&truth)
                .map(|(found, truth)| (found / truth - 1.0).abs())
                .fold(0.0, f64::max);
            assert!(
                report.status == Status::Converged && error < 1e-4,
                "{seed}: {error:e} {report}"
            );
        }
    }
}

#[test]
fn a_closure_that_fails_at_some_trials_gives_the_textbook_line() {
    let (times, values) = ([0.0, 1.0, 2.0, 3.0], [1.0, 3.2, 4.8, 7.0]);
    let line = move |p: &[f64]| match p[1] > 2.5 {
        true => Err(Error::Invalid("the solver fails here".into())),
        false => Ok(times.map(|time| p[0] + p[1] * time).to_vec()),
    };
    let data = Measurements::new(values.to_vec()).sigmas(vec![0.5; 4]);
    let report = GaussNewton::default()
        .minimize(&HistoryFit::new(in_a_box(&[0.1, 1.0])).experiment(line, data))
        .unwrap();
    // The normal matrix is [[4, 6], [6, 14]] over sigma squared.
    let errors: Vec<f64> = report.estimates.iter().map(|own| own.standard_error.unwrap()).collect();
    let (uncertainty, near) = (report.uncertainty.unwrap(), |a: f64, b: f64| (a - b).abs() < 1e-6);
    assert!(near(report.solution[0], 1.06) && near(report.solution[1], 1.96));
    assert!(near(errors[0], 0.5 * 0.7_f64.sqrt()) && near(errors[1], 0.5 * 0.2_f64.sqrt()));
    assert!(near(uncertainty.correlation(0, 1).unwrap(), -6.0 / 56_f64.sqrt()));
    assert!(
        uncertainty
            .gains(1)
            .unwrap()
            .iter()
            .zip(times)
            .all(|(&gain, time)| near(gain, -0.1 * (time - 1.5)))
    );
}

#[test]
fn a_robust_loss_bounds_the_pull_of_an_outlier() {
    let data = Measurements::new(vec![2.0, 2.0, 2.0, 2.0, 1000.0]).sigmas(vec![1.0; 5]);
    let fit = HistoryFit::new(in_a_box(&[5.0])).experiment(|p: &[f64]| Ok(vec![p[0]; 5]), data);
    for (loss, exact) in [
        (Loss::Squares, 10.0),
        (Loss::Huber, 2.0 + 1.345 / 4.0),
        (Loss::Cauchy, 2.0 + 2.385 * 2.385 / 998.0 / 4.0),
    ] {
        let found = GaussNewton::default().minimize(&fit.clone().loss(loss)).unwrap().solution[0];
        assert!((found - exact).abs() < 1e-4, "{loss:?}: {found}");
    }
}

/// A chain of three masses that is driven at both ends, with this much of a cubic loss.
struct Chain(f64);

impl ParametricDynamics for Chain {
    fn at(&self, _: &[f64]) -> Result<Instance, dynamics::Error> {
        let links = (0..2)
            .flat_map(|i| [(i, i + 1, 3.0), (i + 1, i, 3.0)])
            .chain((0..3).map(|i| (i, i, -6.0)));
        let mut system = MatrixSystem::builder(sparse_from_triplets(3, 3, links)?)
            .input(sparse_from_triplets(3, 2, [(0, 0, 5.0), (2, 1, 5.0)])?);
        if self.0 > 0.0 {
            let cube = Pointwise::new(|_, x, _| [x.powi(3), 3.0 * x * x, 6.0 * x]);
            system = system.pointwise(cube.alone((0..3).map(|i| ([i, i], -self.0))));
        }
        Ok(Instance::new(Arc::new(system.build()?), vec![0.0; 3]))
    }

    fn derivative(&self, _: &[f64], _: usize) -> Result<Instance, dynamics::Error> {
        Err(dynamics::Error::NoDerivatives)
    }
}

#[test]
fn an_input_is_the_least_point_of_its_cost() {
    const STEPS: usize = 12;
    for seed in 0..8 {
        let (mut random, loss) = (fastrand::Rng::with_seed(seed), f64::from(seed % 2 == 1));
        let samples: Vec<(usize, f64)> = (0..40).map(|k| (k % 3, 1.2 * random.f64())).collect();
        let probed = |controls: &[f64]| {
            let history = History::new(Arc::new(Chain(loss)), 0.1, STEPS)
                .controls(controls.chunks(2).map(<[f64]>::to_vec).collect());
            ProbedHistory::new(history, &diagonal(&[1.0; 3]), &samples).unwrap()
        };
        let (values, smoothing): (Vec<f64>, f64) =
            ((0..40).map(|_| random.f64()).collect(), 10_f64.powf(-3.0 * random.f64()));
        let fit = InputFit::new(
            probed(&[]),
            Vec::new(),
            Measurements::new(values.clone()),
            vec![vec![0.0; 2]; STEPS],
        )
        .unwrap();
        let report = Deconvolution::default()
            .tolerance(1e-10)
            .minimize(&fit.clone().smoothing(smoothing))
            .unwrap();

        // A dense Gauss-Newton step, by differences of plain simulations, must find nothing to gain.
        let residuals = |controls: &[f64]| -> Vec<f64> {
            let misfits = probed(controls)
                .predict(&[])
                .unwrap()
                .into_iter()
                .zip(&values)
                .map(|(own, value)| own - value);
            misfits
                .chain(
                    (2..2 * STEPS)
                        .map(|i| (10.0 * smoothing).sqrt() * (controls[i] - controls[i - 2])),
                )
                .collect()
        };
        let slopes = |point: &[f64]| {
            let moved = |j: usize, by: f64| {
                residuals(
                    &(0..2 * STEPS).map(|i| point[i] + by * f64::from(i == j)).collect::<Vec<_>>(),
                )
            };
            let columns: Vec<_> =
                (0..2 * STEPS).map(|j| [moved(j, 1e-4), moved(j, -1e-4)]).collect();
            Mat::from_fn(38 + 2 * STEPS, 2 * STEPS, |i, j| {
                (columns[j][0][i] - columns[j][1][i]) / 2e-4
            })
        };
        let here = residuals(&report.solution);
        let step = slopes(&report.solution).qr().solve_lstsq(dense::column(&here));
        assert!(
            report.status == Status::Converged && step.norm_max() < 1e-3,
            "{seed}: {}",
            step.norm_max()
        );
        assert!((0.5 * dense::dot(&here, &here) / report.objective - 1.0).abs() < 1e-9);

        let bounded = Deconvolution::default()
            .tolerance(1e-10)
            .minimize(&fit.smoothing(smoothing).bounds(vec![0.0..=0.4; 2]))
            .unwrap();
        let gradient =
            dense::times(slopes(&bounded.solution).transpose(), &residuals(&bounded.solution));
        let projected = bounded
            .solution
            .iter()
            .zip(gradient)
            .map(|(value, slope)| ((value - slope).clamp(0.0, 0.4) - value).abs());
        assert!(
            projected.fold(0.0, f64::max) < 1e-4 && bounded.objective > report.objective,
            "{seed}"
        );
    }
}
