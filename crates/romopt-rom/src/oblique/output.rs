//! What a model is to predict.

use std::sync::Arc;

use romopt_dynamics::{Dynamics, Error as DynamicsError};
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{check_size, dense};

use crate::Error;

/// A nonlinear output `y = g(x)`.
pub trait Output: Send + Sync {
    /// `g`, which has the same length at every state.
    ///
    /// # Errors
    /// It is not defined there.
    fn value(&self, state: &[f64]) -> Result<Vec<f64>, DynamicsError>;

    /// The gradient of `weightsᵀ g`.
    ///
    /// # Errors
    /// As for [`value`](Self::value).
    fn gradient(&self, state: &[f64], weights: &[f64]) -> Result<Vec<f64>, DynamicsError>;
}

#[derive(Clone, Default)]
pub(crate) enum Reading {
    /// The system's own output.
    #[default]
    Own,
    /// The state, with errors in the norm of the mass.
    Energy,
    Custom(Arc<dyn Output>),
}

fn from_columns(columns: Vec<Vec<f64>>, length: usize) -> Result<Mat<f64>, Error> {
    let mut block = Mat::zeros(length, columns.len());
    for (j, column) in columns.iter().enumerate() {
        check_size("the length of an output or of its gradient", length, column.len())?;
        block.col_as_slice_mut(j).copy_from_slice(column);
    }
    Ok(block)
}

pub(super) fn values_of(output: &dyn Output, states: &Mat<f64>) -> Result<Mat<f64>, Error> {
    let all = (0..states.ncols()).map(|j| output.value(states.col_as_slice(j)));
    let all: Vec<_> = all.collect::<Result<_, _>>()?;
    let length = all.first().map_or(0, Vec::len);
    from_columns(all, length)
}

impl Reading {
    /// The outputs of these states, unless they are the states themselves.
    pub(crate) fn values(
        &self,
        dynamics: &dyn Dynamics,
        states: &Mat<f64>,
    ) -> Result<Option<Mat<f64>>, Error> {
        Ok(match (self, dynamics.output()) {
            (Self::Custom(output), _) => Some(values_of(&**output, states)?),
            (Self::Own, Some(matrix)) => Some(matrix.times(states.as_ref())?),
            _ => None,
        })
    }

    /// The squared norm of each output.
    pub(super) fn squares(
        &self,
        dynamics: &dyn Dynamics,
        outputs: &Mat<f64>,
    ) -> Result<Vec<f64>, Error> {
        let weighted =
            matches!(self, Self::Energy).then(|| dynamics.mass().times(outputs.as_ref()));
        let weighted = weighted.transpose()?;
        let other = weighted.as_ref().unwrap_or(outputs);
        let square = |j| dense::dot(outputs.col_as_slice(j), other.col_as_slice(j));
        Ok((0..outputs.ncols()).map(square).collect())
    }

    /// For each column, the gradient of the inner product of the output with `weights`.
    pub(crate) fn gradients(
        &self,
        dynamics: &dyn Dynamics,
        states: impl FnOnce() -> Mat<f64>,
        weights: Mat<f64>,
    ) -> Result<Mat<f64>, Error> {
        let size = dynamics.mass().nrows();
        let transposed = |matrix: &dyn romopt_linalg::LinearOperator, weights: MatRef<f64>| {
            let mut gradients = Mat::zeros(size, weights.ncols());
            matrix.apply_adjoint(1.0, weights, gradients.as_mut())?;
            Ok(gradients)
        };
        match (self, dynamics.output()) {
            (Self::Custom(output), _) => {
                let states = states();
                let gradient = |j| output.gradient(states.col_as_slice(j), weights.col_as_slice(j));
                from_columns((0..weights.ncols()).map(gradient).collect::<Result<_, _>>()?, size)
            }
            (Self::Energy, _) => transposed(dynamics.mass(), weights.as_ref()),
            (Self::Own, Some(matrix)) => transposed(matrix, weights.as_ref()),
            (Self::Own, None) => Ok(weights),
        }
    }
}
