//! Random convex control problems, against their optima from dense algebra and Clarabel.

use std::ops::RangeInclusive;
use std::sync::Arc;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use fastrand::Rng;
use romopt_dynamics::{
    Constraint, ControlProblem, Integrator, MatrixSystem, RateLimit, Reading, Scheme, Tracking,
};
use romopt_linalg::faer::Mat;
use romopt_linalg::faer::prelude::Solve;
use romopt_linalg::{SparseMatrix, dense, sparse_from_triplets};
use romopt_optim::{Condensed, Driver, Lbfgs, Optimizer, PlainSqp, Sqp, Status, Trpod};

use crate::limits::First;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Limits {
    None,
    Bounds,
    All,
}

/// `constant + slopes · u`.
#[derive(Clone)]
struct Affine {
    constant: f64,
    slopes: Vec<f64>,
}

impl Affine {
    fn at(&self, control: &[f64]) -> f64 {
        self.constant + dense::dot(&self.slopes, control)
    }

    fn sum<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut sum = Self { constant: 0.0, slopes: Vec::new() };
        for (weight, term) in terms {
            sum.constant += weight * term.constant;
            sum.slopes.resize(term.slopes.len(), 0.0);
            dense::add_scaled(&mut sum.slopes, weight, &term.slopes);
        }
        sum
    }
}

/// The same problem twice. The dense form has each control in a unit that makes it near 1.
struct Sample {
    problem: ControlProblem,
    units: Vec<f64>,
    /// The cost is half the sum of their squares.
    residuals: Vec<Affine>,
    rows: Vec<(Affine, RangeInclusive<f64>)>,
}

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

fn sparse(matrix: &Mat<f64>) -> SparseMatrix {
    let (rows, columns) = matrix.shape();
    let entries = (0..rows * columns).map(|k| (k % rows, k / rows, matrix[(k % rows, k / rows)]));
    sparse_from_triplets(rows, columns, entries).unwrap()
}

/// `M`, `A`, `B` and `C` of a stable system. It may be lightly damped, and have algebraic rows.
fn system(random: &mut Rng, controls: usize) -> [Mat<f64>; 4] {
    let (size, algebraic) = (random.usize(6..25), random.usize(0..3));
    let (damping, swirl) = [(5.0, 0.0), (0.05, 5.0), (1.0, 2.0)][random.usize(0..3)];
    let mut matrix = |rows, columns| Mat::from_fn(rows, columns, |_, _| between(random, -1.0, 1.0));
    let [root, skew] = [(); 2].map(|()| matrix(size, size));
    let mut linear =
        (&skew - skew.transpose()) * swirl - &root * root.transpose() * (damping / 4.0);
    (0..algebraic).for_each(|i| linear[(i, i)] -= 1.0);
    let mass = Mat::from_fn(size, size, |i, j| f64::from(i == j && i >= algebraic));
    [mass, linear, matrix(size, controls), matrix(3, size)]
}

/// Each output at each time, by backward Euler.
fn outputs([m, a, b, c]: &[Mat<f64>; 4], first: &[f64], steps: usize) -> Vec<Vec<Affine>> {
    let (step, controls) = (1.0 / steps as f64, b.ncols());
    let factors = (m - a * step).partial_piv_lu();
    let mut state =
        Mat::from_fn(m.nrows(), 1 + steps * controls, |i, j| first[i] * f64::from(j == 0));
    let mut at = |k: usize| {
        if k > 0 {
            state = m * &state;
            state.subcols_mut(1 + (k - 1) * controls, controls).copy_from(b * step);
            factors.solve_in_place(&mut state);
        }
        let seen = c * &state;
        let affine = |i| Affine {
            constant: seen[(i, 0)],
            slopes: seen.row(i).iter().skip(1).copied().collect(),
        };
        (0..c.nrows()).map(affine).collect()
    };
    (0..=steps).map(&mut at).collect()
}

impl Sample {
    fn new(seed: u64, limits: Limits) -> Self {
        let random = &mut Rng::with_seed(seed);
        let (controls, steps) = (random.usize(1..4), random.usize(8..25));
        let (matrices, step) = (system(random, controls), 1.0 / steps as f64);
        let [mass, linear, input, output] = &matrices;
        let first: Vec<f64> = (0..mass.nrows()).map(|_| between(random, -0.3, 0.3)).collect();
        let outputs = outputs(&matrices, &first, steps);
        let span = if seed.is_multiple_of(4) { 7.0 } else { 0.0 };
        let units: Vec<f64> = (0..controls).map(|_| 10_f64.powf(-span * random.f64())).collect();
        let (weight, pace) = (10_f64.powf(between(random, -9.0, 0.0)), between(random, 1.0, 8.0));
        let target =
            move |t: f64| (0..3).map(|i| (pace * t + f64::from(i)).sin()).collect::<Vec<_>>();

        let variable = |i: usize| Affine {
            constant: 0.0,
            slopes: (0..steps * controls).map(|j| f64::from(i == j)).collect(),
        };
        let trapezoid = |k: usize| if k == 0 || k == steps { 0.5 * step } else { step };
        let mut residuals = Vec::new();
        for (k, outputs) in outputs.iter().enumerate() {
            for (output, target) in outputs.iter().zip(target(k as f64 * step)) {
                let miss = Affine { constant: output.constant - target, ..output.clone() };
                residuals.push(Affine::sum([(trapezoid(k).sqrt(), &miss)]));
            }
        }
        let effort =
            |i| Affine::sum([((weight * step).sqrt() * units[i % controls], &variable(i))]);
        residuals.extend((0..steps * controls).map(effort));

        let input = Mat::from_fn(input.nrows(), controls, |i, j| input[(i, j)] / units[j]);
        let system = MatrixSystem::builder(sparse(linear)).mass(sparse(mass)).input(sparse(&input));
        let stepper =
            Integrator::new(Arc::new(system.build().unwrap()), Scheme::BackwardEuler, step);
        let mut problem = ControlProblem::builder(Arc::new(stepper.unwrap()), first, steps)
            .cost(Tracking::default().output(sparse(output)).target(target))
            .control_weight(weight);
        let mut rows = Vec::new();
        if limits >= Limits::Bounds {
            let (min, max) = (between(random, -2.0, -0.6), between(random, 0.6, 2.0));
            problem = problem.bounds(units.iter().map(|unit| min * unit..=max * unit));
            rows.extend((0..steps * controls).map(|i| (variable(i), min..=max)));
        }
        if limits == Limits::All {
            // The limits lie just outside this control's values, so some control meets them all.
            let known = |i: usize| 0.5 * (3.0 * step * (i / controls) as f64).sin();
            let known: Vec<f64> = (0..steps * controls).map(known).collect();
            let integral = Affine::sum((0..=steps).map(|k| (trapezoid(k), &outputs[k][1])));
            let limit = |name, cost, reading| {
                move |range| {
                    Constraint::new(name, cost, range).reading(sparse(output), vec![reading])
                }
            };
            let kinds = [
                (limit("final", First::AtEnd, Reading::One(0)), vec![outputs[steps][0].clone()]),
                (limit("integral", First::Integral, Reading::One(1)), vec![integral]),
                (limit("each", First::AtEnd, Reading::Each(1..3)), outputs[steps][1..].to_vec()),
                (limit("always", First::AtEnd, Reading::Greatest(0..2)), {
                    outputs[1..].iter().flat_map(|all| all[..2].to_vec()).collect()
                }),
            ];
            for (make, values) in kinds {
                let most = values.iter().map(|value| value.at(&known)).fold(f64::MIN, f64::max);
                let least = values.iter().map(|value| value.at(&known)).fold(f64::MAX, f64::min);
                let (room, is_always) = (between(random, 0.002, 0.05), values.len() > 2);
                let range = match random.usize(0..4) {
                    0 => continue,
                    1 if values.len() == 1 => most..=most,
                    2 if !is_always => least - room..=f64::INFINITY,
                    _ => f64::NEG_INFINITY..=most + room,
                };
                let constraint = make(range.clone());
                problem = problem.limit(if is_always { constraint.always() } else { constraint });
                rows.extend(values.into_iter().map(|value| (value, range.clone())));
            }
            if random.bool() {
                let (rate, initial) = (between(random, 1.6, 8.0), random.bool().then_some(0.0));
                problem = problem
                    .rate_limits(units.iter().map(|unit| RateLimit::new(rate * unit, initial)));
                let change = |i: usize| match i.checked_sub(controls) {
                    Some(before) => {
                        Some(Affine::sum([(1.0, &variable(i)), (-1.0, &variable(before))]))
                    }
                    None => initial.map(|_| variable(i)),
                };
                rows.extend(
                    (0..steps * controls)
                        .filter_map(change)
                        .map(|row| (row, -rate * step..=rate * step)),
                );
            }
        }
        Self { problem: problem.build().unwrap(), units, residuals, rows }
    }

    fn cost(&self, control: &[f64]) -> f64 {
        self.residuals.iter().map(|residual| 0.5 * residual.at(control).powi(2)).sum()
    }

    fn least_cost(&self) -> f64 {
        let count = self.residuals[0].slopes.len();
        let roots = Mat::from_fn(self.residuals.len(), count, |i, j| self.residuals[i].slopes[j]);
        let hessian = roots.transpose() * &roots;
        let upper: Vec<Vec<f64>> = (0..count)
            .map(|i| (0..count).map(|j| hessian[(i, j)] * f64::from(j >= i)).collect())
            .collect();
        let gradient = Affine::sum(self.residuals.iter().map(|each| (each.constant, each))).slopes;
        // Clarabel needs a row, and this one always holds.
        let (mut rows, mut ends) = (vec![vec![0.0; count]], vec![1.0]);
        let mut cones = vec![SupportedConeT::NonnegativeConeT(1)];
        for (row, range) in &self.rows {
            let is_equality = range.start() == range.end();
            let sides = [(1.0, *range.end()), (-1.0, *range.start())];
            for (sign, end) in sides
                .into_iter()
                .take(2 - usize::from(is_equality))
                .filter(|side| side.1.is_finite())
            {
                rows.push(Affine::sum([(sign, row)]).slopes);
                ends.push(sign * (end - row.constant));
                cones.push(if is_equality {
                    SupportedConeT::ZeroConeT(1)
                } else {
                    SupportedConeT::NonnegativeConeT(1)
                });
            }
        }
        let settings = DefaultSettings {
            verbose: false,
            static_regularization_constant: 1e-11,
            ..Default::default()
        };
        let (hessian, rows) = (CscMatrix::from(&upper), CscMatrix::from(&rows));
        let mut solver =
            DefaultSolver::new(&hessian, &gradient, &rows, &ends, &cones, settings).unwrap();
        solver.solve();
        assert!(matches!(
            solver.solution.status,
            SolverStatus::Solved | SolverStatus::AlmostSolved
        ));
        self.cost(&solver.solution.x)
    }
}

/// The seeds on which a method did not converge. On all others, it must be right.
fn unconverged(method: &impl Optimizer<ControlProblem>, limits: Limits, seeds: u64) -> Vec<u64> {
    let is_unconverged = |&seed: &u64| {
        let sample = Sample::new(seed, limits);
        let report = Driver::default().max_iterations(200).run(method, &sample.problem).unwrap();
        if report.status != Status::Converged {
            return true;
        }
        let units = sample.units.iter().cycle();
        let control: Vec<f64> =
            report.solution.iter().zip(units).map(|(u, unit)| u / unit).collect();
        let (cost, least) = (sample.cost(&control), sample.least_cost());
        assert!((report.objective / cost - 1.0).abs() < 1e-8, "seed {seed}: {report} for {cost}");
        assert!((cost / least - 1.0).abs() < 2e-4, "seed {seed}: {report} for {least}");
        for (row, range) in &sample.rows {
            let (value, room) =
                (row.at(&control), if range.start() == range.end() { 1e-6 } else { 1e-9 });
            assert!(
                (range.start() - room..=range.end() + room).contains(&value),
                "seed {seed}: {value} in {range:?}"
            );
        }
        false
    };
    (0..seeds).filter(is_unconverged).collect()
}

#[test]
fn condensing_finds_every_optimum() {
    for (limits, seeds) in [(Limits::All, 500), (Limits::Bounds, 50), (Limits::None, 50)] {
        assert_eq!(unconverged(&Condensed::default(), limits, seeds), [0; 0]);
    }
}

#[test]
fn trpod_and_sqp_find_every_optimum() {
    for limits in [Limits::All, Limits::Bounds, Limits::None] {
        assert_eq!(unconverged(&Trpod::default(), limits, 30), [0; 0]);
        assert_eq!(unconverged(&Sqp::default(), limits, 30), [0; 0]);
    }
}

#[test]
fn the_other_methods_say_converged_only_at_the_optimum() {
    assert!(unconverged(&Lbfgs::default(), Limits::Bounds, 30).len() < 15);
    assert!(unconverged(&PlainSqp::default(), Limits::None, 20).len() < 10);
}
