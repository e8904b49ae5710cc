//! A control problem as an objective.

use std::ops::RangeInclusive;

use romopt_dynamics::{ControlProblem, Trajectory};

use crate::{Error, Evaluation, Metric, Objective};

impl Objective for ControlProblem {
    fn start(&self) -> Vec<f64> {
        ControlProblem::start(self)
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        if self.has_limits() {
            let fault =
                "this method takes no constraints and no limits on rates; use `trpod` or `sqp`";
            return Err(Error::Invalid(fault.to_owned()));
        }
        Ok(Box::new(self.solve(point)?))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        ControlProblem::bounds(self, index)
    }

    fn metric(&self) -> Option<&dyn Metric> {
        Some(self)
    }

    fn as_control(&self) -> Option<&ControlProblem> {
        Some(self)
    }
}

impl Metric for ControlProblem {
    fn weigh(&self, step: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(ControlProblem::weigh(self, step)?)
    }

    fn unweigh(&self, gradient: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(ControlProblem::unweigh(self, gradient)?)
    }

    fn least_curvature(&self) -> f64 {
        self.control_weight()
    }

    fn signals(&self) -> usize {
        self.stepper().controls()
    }
}

impl Evaluation for Trajectory<'_> {
    fn value(&self) -> f64 {
        self.cost()
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(Trajectory::gradient(self)?)
    }

    fn hessian_product(&mut self, direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        Ok(Some(Trajectory::hessian_product(self, direction)?))
    }

    fn resolution(&self) -> f64 {
        self.round_off()
    }

    fn state(&self) -> Vec<f64> {
        self.last_state().to_vec()
    }
}
