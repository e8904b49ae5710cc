//! Trust-region POD on a simulator that has no adjoint, no matrices and no linear solver.
//!
//! The simulator takes explicit steps of the Fisher equation, `x' = ν x'' + x (1 − x − u)`, on a
//! strip. Two traps should hold the population at a half. romopt sees only its steps and its
//! right-hand side.
//!
//! Run it with `cargo run --release -p romopt-optim --example own_simulator`.

use std::sync::Arc;

use romopt_dynamics::{
    At, ControlProblem, Dynamics, Equations, Error, Nonlinear, Scheme, Stepper, Tracking,
};
use romopt_linalg::{LinearOperator, SparseMatrix, sparse_from_triplets};
use romopt_optim::{Optimizer, Trpod};

const CELLS: usize = 200;
const STEP: f64 = 0.05;
const SUBSTEPS: usize = 250;

/// The simulator's own right-hand side.
fn add_rate(x: &[f64], traps: &[f64], rate: &mut [f64]) {
    let diffusion = 0.05 * (CELLS * CELLS) as f64;
    for (i, rate) in rate.iter_mut().enumerate() {
        let (left, right) = (x[i.saturating_sub(1)], x[(i + 1).min(CELLS - 1)]);
        let near = |center: f64| (-100.0 * (i as f64 / CELLS as f64 - center).powi(2)).exp();
        let catch = traps[0] * near(0.25) + traps[1] * near(0.7);
        *rate += diffusion * (left - 2.0 * x[i] + right) + x[i] * (1.0 - x[i] - catch);
    }
}

struct Simulator;

impl Stepper for Simulator {
    fn size(&self) -> usize {
        CELLS
    }

    fn controls(&self) -> usize {
        2
    }

    fn time_step(&self) -> f64 {
        STEP
    }

    fn advance(&self, _time: f64, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        for _ in 0..SUBSTEPS {
            let mut rate = [0.0; CELLS];
            add_rate(state, control, &mut rate);
            state.iter_mut().zip(rate).for_each(|(x, rate)| *x += STEP / SUBSTEPS as f64 * rate);
        }
        Ok(())
    }

    fn equations(&self) -> Option<Equations> {
        let diagonal = |columns: usize, value: f64| {
            sparse_from_triplets(CELLS, columns, (0..columns).map(|i| (i, i, value))).ok()
        };
        let (identity, zero, no_input) =
            (diagonal(CELLS, 1.0)?, diagonal(CELLS, 0.0)?, diagonal(2, 0.0)?);
        Some(Equations::new(Arc::new(RightHandSide { identity, zero, no_input }), Scheme::Implicit))
    }
}

/// `x' = N(x, u)`, with all of the equation in `N`. Terms given as matrices, or in a form that
/// `Nonlinear::summands` knows, would make the reduced model much faster.
struct RightHandSide {
    identity: SparseMatrix,
    zero: SparseMatrix,
    no_input: SparseMatrix,
}

impl Dynamics for RightHandSide {
    fn mass(&self) -> &dyn LinearOperator {
        &self.identity
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.zero
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.no_input
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(self)
    }
}

impl Nonlinear for RightHandSide {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        add_rate(at.state, at.control, target);
        Ok(())
    }

    fn uses_control(&self) -> bool {
        true
    }
}

fn problem() -> Result<ControlProblem, Error> {
    let half = Tracking::default().target(|_| vec![0.5; CELLS]).weight(1.0 / CELLS as f64);
    ControlProblem::builder(Arc::new(Simulator), vec![1.0; CELLS], 60)
        .cost(half)
        .control_weight(1e-3)
        .bounds([0.0..=5.0, 0.0..=5.0])
        .build()
}

#[allow(clippy::print_stdout)]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let report = Trpod::basic().minimize(&problem()?)?;
    for row in &report.history {
        println!("{:>2} simulations: {:.6}", row.full_solves, row.objective);
    }
    println!("{report}");
    Ok(())
}

#[test]
fn differences_of_the_simulator_find_little_left_to_gain() {
    let problem = problem().unwrap();
    let report = Trpod::basic().minimize(&problem).unwrap();
    assert!(report.objective < 0.2 * report.initial_objective, "{report}");
    assert!(report.solves.full <= 12 && report.solves.adjoint == 0, "{report}");
    for (first, change) in [(0, 0.1), (0, -0.1), (41, 0.1), (41, -0.1), (80, 0.1), (80, -0.1)] {
        let mut moved = report.solution.clone();
        moved[first..]
            .iter_mut()
            .step_by(2)
            .take(20)
            .for_each(|u| *u = (*u + change).clamp(0.0, 5.0));
        assert!(problem.simulate(&moved, |_, _| Ok(())).unwrap() > 0.9999 * report.objective);
    }
}
