//! The flow for given thrust coefficients.
//!
//! The equations are `s(x) = L T`, for the flow's residual `s`, the disks' loads `L` and the thrusts
//! `T = C_T D û |û|` with `û = Wᵀx`. The thrusts add a matrix of low rank to the Jacobian, which is
//! dense across each disk. So only the flow's own Jacobian is factored, and Woodbury's formula does
//! the rest.

use std::sync::{Arc, PoisonError};

use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::Mat;
use romopt_linalg::{Factorization, LinearOperator};

use super::WindFarm;
use crate::Error;

/// The change of the velocity, relative to the wind, at which the flow has converged.
const TOLERANCE: f64 = 1e-12;

/// A linearization serves as long as each step is this much shorter than the last.
const CONTRACTION: f64 = 0.3;

const MAX_LINEARIZATIONS: usize = 10;

/// The flow's Jacobian `J = −∂s/∂x` at one state.
pub(super) struct Linearized {
    pub(super) state: Vec<f64>,
    pub(super) factors: Box<dyn Factorization>,
    /// `J⁻¹ L`, and `Wᵀ J⁻¹ L`.
    pub(super) responses: Mat<f64>,
    pub(super) influence: Mat<f64>,
}

impl Linearized {
    /// `I + diag(stiffness) Wᵀ J⁻¹ L`, factored.
    pub(super) fn feedback(&self, stiffness: &[f64]) -> SmallLu {
        let entry = |i: usize, j: usize| f64::from(i == j) + stiffness[i] * self.influence[(i, j)];
        SmallLu::new(Mat::from_fn(stiffness.len(), stiffness.len(), entry).as_ref())
    }
}

fn failure(fault: impl Into<romopt_flow::Error>) -> Error {
    Error::Flow(fault.into())
}

impl WindFarm {
    /// `û` for each turbine.
    pub(super) fn speeds(&self, state: &[f64]) -> Vec<f64> {
        let disk = |j| {
            self.disks
                .row_idx_of_col(j)
                .zip(self.disks.val_of_col(j))
                .map(|(i, weight)| weight * state[i])
                .sum()
        };
        (0..self.turbines.len()).map(disk).collect()
    }

    /// `∂T/∂û` for each turbine. The thrust is that times `û / 2`.
    pub(super) fn stiffness(&self, coefficients: &[f64], speeds: &[f64]) -> Vec<f64> {
        (0..speeds.len())
            .map(|j| 2.0 * coefficients[j] * self.turbines[j].diameter * speeds[j].abs())
            .collect()
    }

    pub(super) fn linearize(&self, state: &[f64]) -> Result<Arc<Linearized>, Error> {
        let factors = self.flow.steady_jacobian(state)?;
        let mut responses = self.loads.to_dense();
        factors.solve(responses.as_mut()).map_err(failure)?;
        let influence = self.disks.transpose() * &responses;
        Ok(Arc::new(Linearized { state: state.to_vec(), factors, responses, influence }))
    }

    pub(super) fn set_anchor(&self, linearized: Arc<Linearized>) {
        *self.anchor.lock().unwrap_or_else(PoisonError::into_inner) = Some(linearized);
    }

    /// The steady state. That of the start always comes from the free stream, and is kept.
    pub(super) fn settle(&self, coefficients: &[f64]) -> Result<Vec<f64>, Error> {
        if coefficients != self.thrusts.start() {
            let anchor = self.anchor.lock().unwrap_or_else(PoisonError::into_inner).clone();
            return self.settle_from(anchor, coefficients);
        } else if let Some(known) = self.first_state.get() {
            return Ok(known.clone());
        }
        let state = self.settle_from(None, coefficients)?;
        Ok(self.first_state.get_or_init(|| state).clone())
    }

    /// Without an anchor, it raises the thrusts in stages if need be.
    fn settle_from(
        &self,
        anchor: Option<Arc<Linearized>>,
        coefficients: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let least_stride = if anchor.is_some() { 1.0 } else { 0.1 };
        let mut linearized = anchor.map_or_else(|| self.linearize(&self.free_stream), Ok)?;
        let (mut reached, mut stride) = (0.0, 1.0);
        while stride >= least_stride {
            let share = f64::min(reached + stride, 1.0);
            let scaled: Vec<f64> =
                coefficients.iter().map(|coefficient| share * coefficient).collect();
            match self.iterate(linearized.clone(), &scaled) {
                Ok(Some(state)) if share == 1.0 => return Ok(state),
                Ok(Some(state)) => (linearized, reached) = (self.linearize(&state)?, share),
                Ok(None) => stride *= 0.5,
                Err(fault) if stride < 2.0 * least_stride || is_fatal(&fault) => return Err(fault),
                Err(_) => stride *= 0.5,
            }
        }
        let fault = "the flow does not settle at these thrust coefficients; lower them, raise the viscosity, or refine the grid";
        Err(failure(romopt_flow::Error::Invalid(fault.to_owned())))
    }

    /// Newton's method, which keeps a Jacobian while that works well. `None` if it diverges.
    fn iterate(
        &self,
        mut linearized: Arc<Linearized>,
        coefficients: &[f64],
    ) -> Result<Option<Vec<f64>>, Error> {
        let velocities = 2 * self.flow.mesh().points().len();
        let wind = dense::column(&self.free_stream).norm_max();
        let (mut state, mut previous) = (linearized.state.clone(), f64::INFINITY);
        for _ in 0..MAX_LINEARIZATIONS {
            for step in 0.. {
                let change = self.change(&linearized, coefficients, &state)?;
                let size = dense::column(&change[..velocities]).norm_max() / wind;
                tracing::debug!(change = size, "wakes");
                let is_slow = step > 0 && size > CONTRACTION * previous;
                if is_slow && size <= 1e3 * TOLERANCE {
                    return Ok(Some(state));
                } else if size.is_nan() || size > 3.0 {
                    return Ok(None);
                } else if is_slow && size > previous {
                    break;
                }
                dense::add_scaled(&mut state, 1.0, &change);
                previous = size;
                if size <= TOLERANCE {
                    return Ok(Some(state));
                } else if is_slow {
                    break;
                }
            }
            linearized = self.linearize(&state)?;
        }
        Ok(None)
    }

    fn change(
        &self,
        linearized: &Linearized,
        coefficients: &[f64],
        state: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let (speeds, mut change) = (self.speeds(state), self.flow.steady_residual(state)?);
        let stiffness = self.stiffness(coefficients, &speeds);
        let times = |speeds: Vec<f64>| -> Vec<f64> {
            speeds.iter().zip(&stiffness).map(|(u, k)| u * k).collect()
        };
        self.loads
            .apply(-0.5, dense::column(&times(speeds)), dense::column_mut(&mut change))
            .map_err(failure)?;
        linearized.factors.solve(dense::column_mut(&mut change)).map_err(failure)?;
        let mut thrusts = times(self.speeds(&change));
        linearized.feedback(&stiffness).solve(dense::column_mut(&mut thrusts)).map_err(failure)?;
        dense::add_product(
            dense::column_mut(&mut change),
            -1.0,
            linearized.responses.as_ref(),
            dense::column(&thrusts),
        );
        Ok(change)
    }
}

/// Whether a flow failed for a cause that no smaller thrust cures.
pub(super) fn is_fatal(fault: &Error) -> bool {
    use romopt_flow::Error::Dynamics;
    matches!(fault, Error::Dynamics(cause) | Error::Flow(Dynamics(cause)) if cause.is_fatal())
}
