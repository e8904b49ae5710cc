//! A cost of a few outputs.

use std::sync::Arc;

use romopt_linalg::LinearOperator;
use romopt_linalg::faer::MatRef;

use crate::dynamics::{add_adjoint_image, add_image};
use crate::{Cost, Error, Moment};

/// A cost that sees only the outputs `C x`. A reduced model evaluates it without the whole state.
#[derive(Clone)]
pub struct Observed {
    pub(crate) output: Arc<dyn LinearOperator>,
    pub(crate) cost: Arc<dyn Cost>,
}

romopt_linalg::brief_debug!(Observed);

impl Observed {
    /// Takes `C`, and a cost whose state is the outputs.
    pub fn new(output: impl LinearOperator + 'static, cost: impl Cost + 'static) -> Self {
        Self::shared(Arc::new(output), Arc::new(cost))
    }

    pub(crate) fn shared(output: Arc<dyn LinearOperator>, cost: Arc<dyn Cost>) -> Self {
        Self { output, cost }
    }

    fn outputs(&self, state: &[f64]) -> Result<Vec<f64>, Error> {
        let mut outputs = vec![0.0; self.output.nrows()];
        add_image(&*self.output, 1.0, state, &mut outputs).map(|()| outputs)
    }
}

impl Cost for Observed {
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
        self.cost.value(moment, &self.outputs(state)?)
    }

    fn add_gradient(&self, moment: Moment, state: &[f64], sum: &mut [f64]) -> Result<(), Error> {
        let mut slopes = vec![0.0; self.output.nrows()];
        self.cost.add_gradient(moment, &self.outputs(state)?, &mut slopes)?;
        add_adjoint_image(&*self.output, &slopes, sum)
    }

    fn add_hessian_product(
        &self,
        moment: Moment,
        state: &[f64],
        change: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error> {
        let (mut image, change) = (vec![0.0; self.output.nrows()], self.outputs(change)?);
        self.cost.add_hessian_product(moment, &self.outputs(state)?, &change, &mut image)?;
        add_adjoint_image(&*self.output, &image, sum)
    }

    fn observed(&self) -> Option<Observed> {
        Some(self.clone())
    }

    fn project(&self, basis: MatRef<f64>, _: &[f64]) -> Result<Option<Box<dyn Cost>>, Error> {
        let output = Arc::new(self.output.times(basis)?);
        Ok(Some(Box::new(Self::shared(output, Arc::clone(&self.cost)))))
    }
}
