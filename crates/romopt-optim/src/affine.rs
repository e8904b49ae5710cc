//! An affine problem as an objective.

use std::ops::RangeInclusive;

use romopt_linalg::dense;
use romopt_rom::{AffineProblem, LeastSquares, Solution};

use crate::objective::check_vector;
use crate::{Error, Evaluation, Objective};

impl Objective for AffineProblem {
    fn start(&self) -> Vec<f64> {
        self.parameters().start()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        Ok(Box::new(self.solve(point)?))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.parameters()
            .get(index)
            .map_or(f64::NEG_INFINITY..=f64::INFINITY, |own| own.min..=own.max)
    }

    fn name(&self, index: usize) -> String {
        self.parameters().get(index).map(|own| own.name.clone()).unwrap_or_default()
    }
}

impl Evaluation for Solution {
    fn value(&self) -> f64 {
        self.objective()
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(Solution::gradient(self)?)
    }

    fn least_squares(&mut self) -> Result<Option<LeastSquares>, Error> {
        Ok(Some(Solution::least_squares(self)?))
    }

    fn hessian_product(&mut self, direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        check_vector("the direction", direction, self.point().len())?;
        Ok(Some(dense::times(self.hessian()?.as_ref(), direction)))
    }

    fn resolution(&self) -> f64 {
        Solution::resolution(self)
    }

    fn state(&self) -> Vec<f64> {
        Solution::state(self)
    }

    fn readings(&self) -> Vec<f64> {
        Solution::readings(self).to_vec()
    }
}
