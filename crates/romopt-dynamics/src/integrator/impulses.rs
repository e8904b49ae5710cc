//! The responses of a linear system to all of its controls, stepped as one block.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{dense, require_memory};

use crate::{Equations, Error};

impl Equations {
    /// Whether they are linear, and the very ones by which an [`Integrator`](crate::Integrator)
    /// takes its steps.
    #[doc(hidden)]
    pub fn is_linear(&self) -> bool {
        self.dynamics().nonlinear().is_none() && self.has_factors()
    }

    /// Shows `observe` the state after each step, with a column for each control. That control is 1
    /// in the first step. All else is zero: the first state, the source, and the later controls.
    #[doc(hidden)]
    pub fn impulse_responses(
        &self,
        (step, steps): (f64, usize),
        observe: &mut dyn FnMut(MatRef<f64>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (dynamics, scheme, factors) = (self.dynamics(), self.scheme(), self.factors(step)?);
        let (size, controls) = (dynamics.input().nrows(), dynamics.input().ncols());
        let stages = scheme.stages();
        require_memory(8.0 * (size * controls * (stages.len() + 2)) as f64)?;
        let mut values = vec![dense::zeros(size, controls); stages.len()];
        let (mut sum, units) = (dense::zeros(size, controls), Mat::identity(controls, controls));
        for index in 0..steps {
            for (number, stage) in stages.iter().enumerate().skip(1) {
                let (earlier, [value, ..]) = values.split_at_mut(number) else { continue };
                value.fill(0.0);
                let terms =
                    [(dynamics.mass(), 1.0, stage.start), (dynamics.linear(), step, stage.linear)];
                for (operator, factor, weights) in terms {
                    match weights {
                        [] => {}
                        [only] => {
                            operator.apply(factor * only, earlier[0].as_ref(), value.as_mut())?
                        }
                        _ => {
                            combine(&mut sum, weights, earlier);
                            operator.apply(factor, sum.as_ref(), value.as_mut())?;
                        }
                    }
                }
                if index == 0 {
                    let weight = scheme.diagonal() + stage.linear.iter().sum::<f64>();
                    dynamics.input().apply(step * weight, units.as_ref(), value.as_mut())?;
                }
                factors.solve(value.as_mut())?;
            }
            values.swap(0, stages.len() - 1);
            observe(values[0].as_ref())?;
        }
        Ok(())
    }
}

fn combine(sum: &mut Mat<f64>, weights: &[f64], blocks: &[Mat<f64>]) {
    for (j, column) in dense::columns_mut(sum).enumerate() {
        column.fill(0.0);
        let terms = weights.iter().zip(blocks);
        dense::add_combination(
            column,
            terms.map(|(&weight, block)| (weight, block.col_as_slice(j))),
        );
    }
}
