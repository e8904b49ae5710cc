//! Oblique projections: their gradient, their geometry and their training.

use std::sync::Arc;

use romopt_dynamics::{
    Dynamics, MatrixSystem, MatrixSystemBuilder, Perturbation, Pointwise, Scheme,
};
use romopt_linalg::faer::Mat;
use romopt_linalg::{Ranks, dense, sparse_from_triplets};
use romopt_optim::{Driver, Grassmann, GrassmannPair, GrassmannState, Optimizer, Status};
use romopt_rom::{Balanced, Experiment, Output, ProjectionProblem, Sampling, Subspaces};

const SIZE: usize = 9;

fn toy() -> Arc<MatrixSystem> {
    let ones = |rows, columns| {
        sparse_from_triplets(rows, columns, (0..3).map(|i| (i % rows, i % columns, 1.0)))
    };
    let linear = sparse_from_triplets(3, 3, [(0, 0, -1.0), (1, 1, -2.0), (2, 2, -5.0)]).unwrap();
    let system = MatrixSystem::builder(linear).quadratic([([0, 0, 2], 15.0), ([1, 1, 2], 15.0)]);
    Arc::new(system.input(ones(3, 1).unwrap()).output(ones(1, 3).unwrap()).build().unwrap())
}

fn impulses(amplitudes: impl IntoIterator<Item = f64>) -> Vec<Experiment> {
    amplitudes.into_iter().map(|amplitude| Experiment::default().impulse([amplitude])).collect()
}

fn toy_problem() -> ProjectionProblem {
    let training = Sampling::new(toy(), 10.0, 21).record(&impulses([0.5, 1.0])).unwrap();
    ProjectionProblem::new(training, &Balanced::dense(&*toy()).unwrap().subspaces(2).unwrap())
        .unwrap()
}

/// The reference values are from an independent code, with a continuous adjoint.
#[test]
fn the_toy_reaches_the_reference_optimum_and_test_errors() {
    let problem = toy_problem();
    let test = impulses((0..10).map(|k| 0.05 + 0.1 * f64::from(k)));
    let test = Sampling::new(toy(), 10.0, 21).record(&test).unwrap();
    let error =
        |subspaces: &Subspaces| test.error(&test.reduce(subspaces).unwrap()).unwrap().unwrap();
    let is_near = |found: f64, exact: f64, share: f64| (found / exact - 1.0).abs() < share;
    for (method, most) in [(Grassmann::default(), 40), (Grassmann::conjugate_gradients(), 200)] {
        let report = method.minimize(&problem).unwrap();
        assert!(report.status == Status::Converged && report.iterations <= most, "{report}");
        assert!(is_near(report.initial_objective, 0.426_119_27, 1e-4), "{report}");
        assert!(is_near(report.history[0].gradient_norm, 3.3731, 1e-3));
        assert!(is_near(report.objective, 1.421_411_5e-3, 1e-3), "{report}");
        assert!(is_near(error(&problem.subspaces(&report.solution).unwrap()), 5.64e-4, 0.05));
    }
    assert!(is_near(error(problem.start()), 0.2308, 0.01));
    assert!(is_near(error(&problem.training().pod(2).unwrap()), 0.326, 0.01));
}

#[test]
fn minibatches_gain_more_in_a_pass_and_end_in_the_same_optimum() {
    let amplitudes = (0..24).map(|k| 0.5 + 0.02 * f64::from(k));
    let training =
        Sampling::new(toy(), 10.0, 21).time_step(0.05).record(&impulses(amplitudes)).unwrap();
    let start = Balanced::dense(&*toy()).unwrap().subspaces(2).unwrap();
    let problem = ProjectionProblem::new(training, &start).unwrap();
    let [whole, batched] = [Grassmann::default(), Grassmann::default().batch(4)]
        .map(|method| method.minimize(&problem).unwrap());
    assert_eq!(batched.status, Status::Converged);
    assert!(batched.history[1].objective < 0.5 * whole.history[1].objective, "{batched}{whole}");
    assert!((batched.objective / whole.objective - 1.0).abs() < 1e-2, "{batched}{whole}");
}

/// Burgers' equation with a mass matrix, two inputs and two outputs.
fn burgers() -> MatrixSystemBuilder {
    let links = || (1..SIZE).flat_map(|i| [(i, i - 1), (i - 1, i)]);
    let banded = |diagonal: f64, beside: fn(usize, usize) -> f64| {
        let entries = links().map(|(i, j)| (i, j, beside(i, j)));
        sparse_from_triplets(SIZE, SIZE, entries.chain((0..SIZE).map(|i| (i, i, diagonal))))
            .unwrap()
    };
    MatrixSystem::builder(banded(-2.0, |i, j| if i > j { 1.5 } else { 0.4 }))
        .mass(banded(0.7, |_, _| 0.1))
        .quadratic(links().map(|(i, j)| ([i, i, j], i as f64 - j as f64)))
        .input(sparse_from_triplets(SIZE, 2, [(0, 0, 1.0), (3, 1, 1.0)]).unwrap())
        .output(sparse_from_triplets(2, SIZE, [(0, 5, 1.0), (1, 8, 2.0)]).unwrap())
}

struct Squares;

impl Output for Squares {
    fn value(&self, state: &[f64]) -> Result<Vec<f64>, romopt_dynamics::Error> {
        Ok(vec![state[4] * state[6], state[2].sin()])
    }

    fn gradient(&self, state: &[f64], weights: &[f64]) -> Result<Vec<f64>, romopt_dynamics::Error> {
        let mut gradient = vec![0.0; SIZE];
        (gradient[4], gradient[6]) = (weights[0] * state[6], weights[0] * state[4]);
        gradient[2] = weights[1] * state[2].cos();
        Ok(gradient)
    }
}

fn sampling(system: MatrixSystemBuilder) -> Sampling {
    Sampling::new(Arc::new(system.build().unwrap()), 3.0, 7).time_step(0.1)
}

fn random(length: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| random.f64() - 0.5).collect()
}

/// A problem that starts from an oblique pair.
fn problem(sampling: &Sampling) -> ProjectionProblem {
    let experiments = [
        Experiment::default().impulse([1.0, -0.5]),
        Experiment::default().initial_state(random(SIZE, 1)).input(|t| vec![t.sin(), 0.3]),
    ];
    let training = sampling.record(&experiments).unwrap();
    let (pod, noise) = (training.pod(3).unwrap(), random(3 * SIZE, 2));
    let test = Mat::from_fn(SIZE, 3, |i, j| pod.test()[(i, j)] + 0.3 * noise[3 * i + j]);
    let start = Subspaces::new(pod.trial().to_owned(), test).unwrap();
    ProjectionProblem::new(training, &start).unwrap().regularization(0.1)
}

fn flat(blocks: [romopt_linalg::faer::MatRef<f64>; 2]) -> Vec<f64> {
    blocks
        .iter()
        .flat_map(|block| block.col_iter())
        .flat_map(|column| column.iter().copied())
        .collect()
}

fn derivatives(problem: &ProjectionProblem, bases: &[f64]) -> Vec<f64> {
    let fit = problem.fit(problem.subspaces(bases).unwrap(), 7).unwrap();
    flat(fit.slopes(7).unwrap().derivatives.each_ref().map(Mat::as_ref))
}

/// The same with cubic terms, and with inputs that multiply states.
fn reactor() -> MatrixSystemBuilder {
    let cubic = (0..SIZE).map(|i| ([i, i, i, (i + 2) % SIZE], -0.7));
    burgers().cubic(cubic).bilinear([([1, 4, 0], 0.8), ([5, 5, 1], -1.1), ([8, 2, 0], 0.5)])
}

/// Quadratic, cubic, stiff and general systems.
fn samplings() -> [Sampling; 4] {
    let law = Pointwise::new(|_, x: f64, t| {
        [x.sin() * (1.0 + t), x.cos() * (1.0 + t), -x.sin() * (1.0 + t)]
    });
    let general = burgers().pointwise(law.alone([([2, 1], 0.5)])).source(|t| vec![0.1 * t; SIZE]);
    [
        sampling(burgers()),
        sampling(reactor()),
        sampling(burgers()).scheme(Scheme::SemiImplicit).energy_norm(),
        sampling(general).output(Squares),
    ]
}

#[test]
fn ranks_with_one_trajectory_or_none_get_the_serial_gradient_and_steps() {
    for (sampling, size) in samplings().into_iter().flat_map(|each| [(each.clone(), 2), (each, 7)])
    {
        let work = |ranks: &Ranks| {
            let problem = problem(&sampling.clone().ranks(ranks));
            let bases = flat([problem.start().trial(), problem.start().test()]);
            let report = Driver::default().max_iterations(6).run(&Grassmann::default(), &problem);
            let hankel = Balanced::pod(problem.training(), 2).unwrap().hankel_values()[0];
            (derivatives(&problem, &bases), report.unwrap().objective, hankel)
        };
        let alone = work(&Ranks::serial());
        for (gradient, objective, hankel) in Ranks::on_threads(size, work) {
            let gap = dense::column(&gradient) - dense::column(&alone.0);
            assert!(gap.norm_l2() < 1e-12 * dense::norm(&alone.0));
            assert!(
                (objective / alone.1 - 1.0).abs() < 1e-9 && (hankel / alone.2 - 1.0).abs() < 1e-12
            );
        }
    }
}

#[test]
fn ranks_find_one_time_step_and_share_a_bad_trajectory() {
    let (sampling, amplitudes) = (Sampling::new(toy(), 10.0, 21), [0.01, 0.1, 1.0]);
    let step = sampling.record(&impulses(amplitudes)).unwrap().time_step();
    assert!(step < sampling.record(&impulses([0.01])).unwrap().time_step());
    Ranks::on_threads(3, |ranks| {
        let sampling = sampling.clone().ranks(ranks);
        assert_eq!(sampling.record(&impulses(amplitudes)).unwrap().time_step(), step);
        let refusal = sampling.record(&impulses([0.1, 0.2, 0.0])).err().unwrap().to_string();
        assert!(refusal.contains("trajectory 3 is zero"), "{refusal}");
    });
}

#[test]
fn the_gradient_passes_the_taylor_test_along_the_retraction() {
    for sampling in samplings() {
        let problem = problem(&sampling);
        let bases = flat([problem.start().trial(), problem.start().test()]);
        let start = GrassmannPair::new(problem.weight(), &bases).unwrap();
        let mut tangent = random(6 * SIZE, 3);
        start.project(&mut tangent).unwrap();
        let cost = |length: f64| {
            let pair = start.retract(&tangent, length).unwrap();
            problem.cost(&problem.subspaces(pair.bases()).unwrap()).unwrap()
        };
        // Away from the start, the slope also tests the transport.
        for length in [0.0, 0.1] {
            let pair = start.retract(&tangent, length).unwrap();
            let slope = dense::dot(
                &derivatives(&problem, pair.bases()),
                &pair.transport(&tangent).unwrap(),
            );
            let [coarse, fine] = [1e-3, 1e-4].map(|h| cost(length + h) - cost(length) - h * slope);
            assert!(((coarse / fine).log10() - 2.0).abs() < 0.02, "{coarse:e} and {fine:e}");
        }
    }
}

#[test]
fn the_precomputed_path_agrees_with_the_general_one() {
    let schemes = [Scheme::RungeKutta4, Scheme::Implicit];
    for (scheme, system) in
        schemes.into_iter().flat_map(|own| [burgers, reactor].map(|system| (own, system)))
    {
        let [fast, general] = [true, false].map(|precomputes| {
            let problem = problem(&sampling(system()).scheme(scheme)).precompute(precomputes);
            let slopes =
                derivatives(&problem, &flat([problem.start().trial(), problem.start().test()]));
            [slopes, vec![problem.cost(problem.start()).unwrap()]].concat()
        });
        assert!(fast.iter().zip(&general).all(|(a, b)| (a - b).abs() < 1e-11 * dense::norm(&fast)));
    }
}

#[test]
fn the_cost_does_not_change_with_the_choice_of_bases() {
    let (problem, entries) = (problem(&sampling(burgers())), random(18, 4));
    let mix = |first: usize| Mat::from_fn(3, 3, |i, j| 7.0 * entries[first + 3 * i + j]);
    let other =
        Subspaces::new(problem.start().trial() * mix(0), problem.start().test() * mix(9)).unwrap();
    let ratio = problem.cost(&other).unwrap() / problem.cost(problem.start()).unwrap();
    assert!((ratio - 1.0).abs() < 1e-10);
}

#[test]
fn a_model_of_full_order_repeats_its_system_also_about_a_steady_state() {
    // x' = 1 − x² − y and y' = x − eʸ are steady at (1, 0).
    let law = Pointwise::new(|_, y: f64, _| [y.exp(); 3]).alone([([1, 1], -1.0)]);
    let linear = sparse_from_triplets(2, 2, [(0, 1, -1.0), (1, 0, 1.0)]).unwrap();
    let system = MatrixSystem::builder(linear).quadratic([([0, 0, 0], -1.0)]).pointwise(law);
    let full: Arc<dyn Dynamics> = Arc::new(system.source(|_| vec![1.0, 0.0]).build().unwrap());
    let about = Arc::new(Perturbation::new(Arc::clone(&full), vec![1.0, 0.0]).unwrap());
    let record = |system, state: [f64; 2]| {
        Sampling::new(system, 2.0, 5).record(&[Experiment::default().initial_state(state)]).unwrap()
    };
    let (whole, change) = (record(full, [1.5, 0.4]), record(about, [0.5, 0.4]));
    let gap = whole.states().next().unwrap() - change.states().next().unwrap();
    assert!(gap.col_iter().all(|gap| (gap[0] - 1.0).hypot(gap[1]) < 1e-5));
    let oblique =
        Subspaces::new(Mat::identity(2, 2), Mat::from_fn(2, 2, |i, j| (1 + i * j) as f64)).unwrap();
    for data in [whole, change] {
        assert!(data.error(&data.reduce(&oblique).unwrap()).unwrap().unwrap() < 1e-24);
    }
}

#[test]
fn a_start_that_blows_up_is_trained_in_stages() {
    let training = || Sampling::new(toy(), 10.0, 41).record(&impulses([0.5, 1.0])).unwrap();
    let trial = Mat::from_fn(3, 2, |i, j| [[1.0, 0.0, 0.1], [0.0, 1.0, 0.1]][j][i]);
    let problem =
        ProjectionProblem::new(training(), &Subspaces::new(trial.clone(), trial).unwrap()).unwrap();
    assert_eq!(problem.cost(problem.start()).unwrap(), f64::INFINITY);
    assert!(Grassmann::default().stages(false).minimize(&problem).is_err());
    let report = Grassmann::default().minimize(&problem).unwrap();
    assert!(report.status == Status::Converged && report.objective < 0.02, "{report}");
    assert!(
        report.history[0].horizon < Some(5.0)
            && report.history.last().unwrap().horizon == Some(10.0)
    );
    let early = Driver::default().max_iterations(1).run(&Grassmann::default(), &problem).unwrap();
    assert_eq!(
        early.objective,
        problem.cost(&problem.subspaces(&early.solution).unwrap()).unwrap()
    );
}

#[test]
fn a_resumed_run_reaches_the_same_optimum() {
    let (problem, mut saved) = (toy_problem(), String::new());
    let first = Driver::default().max_iterations(5).checkpoint(|state: &GrassmannState| {
        saved = serde_json::to_string(state).unwrap();
        Ok(())
    });
    assert_eq!(first.run(&Grassmann::default(), &problem).unwrap().status, Status::IterationLimit);
    let resumed = Driver::default().resume(serde_json::from_str(&saved).unwrap());
    let report = resumed.run(&Grassmann::default(), &problem).unwrap();
    assert!((report.objective / 1.421_411_5e-3 - 1.0).abs() < 1e-3, "{report}");
}

#[test]
fn perpendicular_subspaces_are_refused() {
    let axis = |k: usize| Mat::from_fn(3, 1, |i, _| f64::from(i == k) + 1e-9);
    let fault = toy_problem().cost(&Subspaces::new(axis(0), axis(1)).unwrap()).unwrap_err();
    assert!(fault.to_string().contains("nearly perpendicular"));
}

#[test]
fn stages_never_leave_a_model_that_is_worse_than_the_start() {
    let training = Sampling::new(toy(), 10.0, 21).time_step(0.025);
    let training = training.record(&impulses([0.5, 1.0])).unwrap();
    let start = training.pod(1).unwrap();
    let problem = ProjectionProblem::new(training, &start).unwrap();
    for most in [5, 100] {
        let report = Driver::default().max_iterations(most).run(&Grassmann::default(), &problem);
        let report = report.unwrap();
        let cost = problem.cost(&problem.subspaces(&report.solution).unwrap()).unwrap();
        assert!(cost <= (1.0 + 1e-9) * report.initial_objective, "{report}");
        assert!((cost / report.objective - 1.0).abs() < 1e-9, "{report}");
    }
}

/// `x' = u − x`, whose responses have closed forms.
#[test]
fn jumps_and_fast_swings_of_an_input_are_followed() {
    let one = |value| sparse_from_triplets(1, 1, [(0, 0, value)]).unwrap();
    let system = Arc::new(MatrixSystem::builder(one(-1.0)).input(one(1.0)).build().unwrap());
    let pulse = Experiment::default().input(|time| vec![f64::from(time < 0.33)]);
    let data = Sampling::new(system, 1.0, 3).record(&[pulse]).unwrap();
    let exact = (-0.67_f64).exp() - (-1.0_f64).exp();
    assert!((data.outputs().next().unwrap()[(0, 2)] / exact - 1.0).abs() < 1e-4);

    let (model, rate) = (data.reduce(&data.pod(1).unwrap()).unwrap(), 900.0_f64);
    let swing = Experiment::default().input(move |time| vec![(rate * time).sin()]);
    let exact = (rate.sin() - rate * (rate.cos() - (-1.0_f64).exp())) / (1.0 + rate * rate);
    assert!((model.simulate(&swing, 1.0, 3).unwrap()[(0, 2)] / exact - 1.0).abs() < 1e-3);
}

#[test]
fn a_mass_that_is_indefinite_or_hides_a_driven_state_is_refused() {
    for (last, cure) in [(-0.1, "positive definite"), (0.0, "eliminate")] {
        let diagonal = |last| sparse_from_triplets(2, 2, [(0, 0, 1.0), (1, 1, last)]).unwrap();
        let input = sparse_from_triplets(2, 1, [(0, 0, 1.0), (1, 0, 1.0)]).unwrap();
        let system = MatrixSystem::builder(diagonal(-1.0)).mass(diagonal(last)).input(input);
        let sampling = Sampling::new(Arc::new(system.build().unwrap()), 1.0, 3).time_step(0.01);
        let fault = sampling.record(&impulses([1.0])).err().unwrap().to_string();
        assert!(fault.contains(cure), "{fault}");
    }
}
