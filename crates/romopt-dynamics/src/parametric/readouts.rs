//! The readouts that a history shows after each state, with their derivatives.

use romopt_linalg::faer::Mat;

use super::{Instance, Snapshot};
use crate::Error;

impl Instance {
    /// Shows `observe` a snapshot with its readouts. `derivatives` has an entry for each sensitivity.
    pub(super) fn show(
        &self,
        (time, at): (f64, Snapshot),
        derivatives: &[Option<&Self>],
        observe: &mut impl FnMut(Snapshot) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if self.readouts.is_empty() {
            return observe(at);
        }
        let (size, count) = at.sensitivities.shape();
        let mut state = at.state.to_vec();
        let mut slopes = Mat::zeros(size + self.readouts.len(), count);
        slopes.subrows_mut(0, size).copy_from(at.sensitivities);
        for (k, readout) in self.readouts.iter().enumerate() {
            let jet = readout.jet(time, at.state)?;
            state.push(jet.value);
            for (j, derivative) in derivatives.iter().enumerate().take(count) {
                let partial = derivative.map_or(Ok(0.0), |own| own.readout(k, time, at.state))?;
                slopes[(size + k, j)] = partial + readout.slope(&jet, slopes.col_as_slice(j));
            }
        }
        observe(Snapshot { state: &state, sensitivities: slopes.as_ref(), ..at })
    }

    fn readout(&self, index: usize, time: f64, state: &[f64]) -> Result<f64, Error> {
        self.readouts.get(index).map_or(Ok(0.0), |own| Ok(own.jet(time, state)?.value))
    }

    /// From a cost's derivative in a state and its readouts, to that in the state alone. It adds to
    /// `gradient` what the parameters do to the readouts themselves.
    pub(super) fn fold_readouts(
        &self,
        (time, state): (f64, &[f64]),
        mut slope: Vec<f64>,
        derivatives: &[Self],
        gradient: &mut [f64],
    ) -> Result<Vec<f64>, Error> {
        let weights = slope.split_off(state.len());
        for (k, (readout, weight)) in self.readouts.iter().zip(weights).enumerate() {
            if weight != 0.0 {
                readout.add_gradient(&readout.jet(time, state)?, weight, &mut slope);
                for (entry, derivative) in gradient.iter_mut().zip(derivatives) {
                    *entry += weight * derivative.readout(k, time, state)?;
                }
            }
        }
        Ok(slope)
    }
}
