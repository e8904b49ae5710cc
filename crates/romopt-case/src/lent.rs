//! What the Python package lends to a job: its arrays, which are not copied, and its users' code.

use std::sync::Arc;

use romopt::dynamics::Stepper;
use romopt::linalg::LinearSolver;
use romopt::linalg::faer::{Mat, MatRef};
use romopt::optim::Simulator;
use romopt::rom::Parameters;

/// The owner of a dense matrix in any layout.
pub trait Dense: Send + Sync + std::fmt::Debug {
    fn view(&self) -> MatRef<'_, f64>;
}

impl Dense for Mat<f64> {
    fn view(&self) -> MatRef<'_, f64> {
        self.as_ref()
    }
}

/// Makes a simulator once the case's parameters are known.
pub type MakeSimulator = dyn Fn(&Parameters) -> Box<dyn Simulator> + Send + Sync;

/// Makes a stepper once the case's sizes are known.
pub type MakeStepper = dyn Fn(Stepping) -> Arc<dyn Stepper> + Send + Sync;

#[derive(Clone, Copy, Debug)]
pub struct Stepping {
    pub size: usize,
    pub controls: usize,
    pub time_step: f64,
}

#[derive(Clone)]
pub enum Code {
    /// The `solver` of an `affine` case.
    Solver(Arc<dyn LinearSolver>),
    /// The `model` or the `residuals` of a `function` case.
    Simulator(Arc<MakeSimulator>),
    /// The `system.step` of a `control` case.
    Stepper { make: Arc<MakeStepper>, has_adjoint: bool },
}

romopt::linalg::brief_debug!(Code);
