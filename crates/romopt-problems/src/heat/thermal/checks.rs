//! What the values of a heat problem must meet together, at its typical temperatures.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use super::ThermalModel;
use super::terms::{FullTensor, Term};
use super::values::{Allowed, Bound, Value};
use crate::Error;
use crate::heat::groups::place;

impl ThermalModel {
    pub(super) fn typical(&self, nodes: &[usize]) -> f64 {
        nodes.iter().map(|&node| self.typical_state[node]).sum::<f64>() / nodes.len().max(1) as f64
    }

    pub(super) fn check_ambient(&self, term: &Term, ambient: &Bound) -> Result<(), Error> {
        let points = &self.shared.body.points;
        let zero = self.shared.unit.map_or(f64::NEG_INFINITY, |unit| -unit.offset());
        let levels = term.nodes.iter().map(|&node| ambient.at(points[node], 0.0, 0.0));
        match levels.chain([self.typical(&term.nodes)]).find(|&level| level < zero) {
            Some(level) => Err(Error::setting(
                &["temperature_unit"],
                format!(
                    "the case has a temperature of {}, which is below absolute zero in this unit; name the other",
                    level as f32
                ),
            )),
            None => Ok(()),
        }
    }

    pub(super) fn check_definite(
        &self,
        tensor: &FullTensor,
        parameters: &[f64],
    ) -> Result<(), Error> {
        let entries: Vec<Bound> =
            tensor.entries.iter().map(|entry| entry.bind(parameters)).collect();
        let (side, varies) = (entries.len().isqrt(), tensor.entries.iter().any(Value::uses_place));
        for &node in tensor.nodes.iter().take(if varies { usize::MAX } else { 1 }) {
            let (point, temperature) = (self.shared.body.points[node], self.typical_state[node]);
            let matrix =
                Mat::from_fn(side, side, |a, b| entries[a * side + b].at(point, 0.0, temperature));
            let least =
                dense::symmetric_eigen(matrix.as_ref()).map_or(f64::NAN, |eigen| eigen.values[0]);
            if !Allowed::Positive.holds(least) {
                let fault = format!(
                    "the tensor has the eigenvalue {} at {}, but must be positive definite; make the entries off its diagonal smaller",
                    least as f32,
                    place(point)
                );
                return Err(tensor.entries[0].error(fault));
            }
        }
        Ok(())
    }
}
