//! The method for linear systems.

use romopt_dynamics::ControlProblem;
use romopt_linalg::check_tolerance;
use serde::{Deserialize, Serialize};

use super::Limited;
use super::impulses::Impulses;
use crate::{Error, Optimizer, Report};

/// Beyond so many variables, sweeps of a POD model take less time than dense factorizations.
const MOST_VARIABLES: usize = 4000;

/// A run of [`Trpod`](crate::Trpod) takes about as long as the responses to this many controls.
const MOST_CONTROLS: usize = 64;

/// With so few entries in the responses of the state, any number of controls is quick.
const FEW_ENTRIES: usize = 100_000_000;

/// The control of a linear system, with any limits, as a dense quadratic program.
///
/// One sweep finds the response of the outputs to an impulse in each control. Those responses give
/// all gradients and Hessians exactly. An interior-point method solves the program, and a simulation
/// confirms the result. Costs or constraints that are not quadratic take a few programs.
///
/// It takes up to 10,000 variables. A nonlinear system works too, at a Hessian product for each
/// variable in each iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Condensed {
    tolerance: f64,
}

/// The state of a [`Condensed`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CondensedState {
    report: Report,
    limited: Limited,
}

impl Default for Condensed {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl Condensed {
    /// Stops when the cost can fall by no more than this fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }

    /// Whether it is a better choice than [`Trpod`](crate::Trpod): the system is linear, and the
    /// counts of its variables and controls are moderate.
    pub fn suits(problem: &ControlProblem) -> bool {
        let (count, stepper) = (problem.start().len(), problem.stepper());
        let has_few_controls = stepper.controls() <= MOST_CONTROLS
            || stepper.size().saturating_mul(stepper.controls() * problem.steps()) <= FEW_ENTRIES;
        let is_quick = count <= MOST_VARIABLES && has_few_controls;
        Impulses::exist(problem)
            && (is_quick || problem.has_limits())
            && Limited::check_size(problem).is_ok()
    }
}

impl AsRef<Report> for CondensedState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for CondensedState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Optimizer<ControlProblem> for Condensed {
    type State = CondensedState;

    fn start(&self, problem: &ControlProblem) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let (limited, report) = Limited::start(("condensed", self.tolerance), problem, &mut None)?;
        Ok(CondensedState { report, limited })
    }

    fn step(&self, problem: &ControlProblem, state: &mut Self::State) -> Result<(), Error> {
        state.limited.step((problem, self.tolerance), &mut state.report, &mut None)
    }
}
