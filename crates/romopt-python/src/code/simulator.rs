use std::sync::Arc;

use romopt_case::lent::Code;
use romopt_case::romopt::linalg::faer::Mat;
use romopt_case::romopt::optim::{Error, Simulator};

use crate::arrays::Vector;
use crate::caller::Remote;

pub(crate) fn code(adapter: Remote) -> Code {
    Code::Simulator(Arc::new(move |parameters| {
        let declared = parameters.iter().map(|own| (own.name.clone(), own.min, own.max));
        adapter.notify("declare", (declared.collect::<Vec<_>>(),));
        Box::new(Function(adapter.clone()))
    }))
}

struct Function(Remote);

impl Simulator for Function {
    fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.0.call::<_, Vector>("predict", (parameters.to_vec(),))?.0)
    }

    fn predict_with_jacobian(
        &self,
        parameters: &[f64],
        indices: &[usize],
    ) -> Result<Option<(Vec<f64>, Mat<f64>)>, Error> {
        let found: Option<(Vector, Vector)> =
            self.0.call("linearize", (parameters.to_vec(), indices.to_vec()))?;
        Ok(found.map(|(Vector(values), Vector(rows))| {
            let jacobian =
                Mat::from_fn(values.len(), indices.len(), |i, j| rows[i * indices.len() + j]);
            (values, jacobian)
        }))
    }
}
