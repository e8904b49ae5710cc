//! The seam between a fit and whatever predicts its readings.

use romopt_linalg::faer::Mat;
use romopt_rom::Parameters;

use crate::differences::Differences;
use crate::objective::check_vector;
use crate::{Error, ProbedHistory};

/// Predictions, and their Jacobian.
pub(crate) type Linearized = (Vec<f64>, Mat<f64>);

/// Predicts the readings of one experiment. A closure from the parameters to them is one.
pub trait Simulator: Send + Sync {
    /// The predictions, always as many and in the same order.
    ///
    /// # Errors
    /// The simulation fails. A fit then tries a shorter move, unless the error [is fatal](Error::is_fatal).
    fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>, Error>;

    /// The same, and their derivatives with respect to the parameters with these indices, a column
    /// for each. Without them, as by default, a fit takes differences of second order inside the
    /// bounds, for two more simulations a parameter, or more where their first length does not suit.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    fn predict_with_jacobian(
        &self,
        _parameters: &[f64],
        _indices: &[usize],
    ) -> Result<Option<Linearized>, Error> {
        Ok(None)
    }

    /// The gradient of the predictions' weighted sum, by an adjoint. Without it, as by default, a fit
    /// takes it from the Jacobian.
    ///
    /// # Errors
    /// As for [`predict`](Self::predict).
    fn gradient(
        &self,
        _parameters: &[f64],
        _indices: &[usize],
        _weights: &[f64],
    ) -> Result<Option<Vec<f64>>, Error> {
        Ok(None)
    }

    /// Itself, if it is a history, of which there may be a reduced model.
    #[doc(hidden)]
    fn as_history(&self) -> Option<&ProbedHistory> {
        None
    }
}

impl<F: Fn(&[f64]) -> Result<Vec<f64>, Error> + Send + Sync> Simulator for F {
    fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>, Error> {
        self(parameters)
    }
}

/// The predictions and their Jacobian, the simulator's own or else by differences.
pub(crate) fn linearize(
    simulator: &dyn Simulator,
    parameters: &Parameters,
    point: &[f64],
    indices: &[usize],
) -> Result<Linearized, Error> {
    if let Some((values, jacobian)) = simulator.predict_with_jacobian(point, indices)? {
        return match jacobian.shape() == (values.len(), indices.len()) {
            true => Ok((values, jacobian)),
            false => Err(Error::Invalid("a simulator's Jacobian needs a row for each prediction, and a column for each index".into())),
        };
    }
    let values = simulator.predict(point)?;
    check_vector("the list of predictions", &values, values.len())?;
    let mut jacobian = Mat::zeros(values.len(), indices.len());
    let function = &|moved: &[f64]| simulator.predict(moved);
    let near = Differences { function, point, values: &values, judged: 0..values.len() };
    for (column, &i) in indices.iter().enumerate() {
        let own = &parameters[i];
        let slopes = near.slopes(i, &(own.min..=own.max), own.start.abs())?;
        jacobian.col_as_slice_mut(column).copy_from_slice(&slopes);
    }
    Ok((values, jacobian))
}
