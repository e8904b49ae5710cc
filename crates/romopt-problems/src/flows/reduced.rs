//! A flow as a few shapes with amplitudes over time.

use std::sync::Arc;

use romopt_dynamics::{ControlProblem, Series};
use romopt_fem::{Point, Space};
use romopt_flow::Flow;
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{InnerProduct, LinearOperator, Weighted, dense};
use romopt_pod::Pod;
use romopt_rom::Galerkin;

use crate::Error;

const MOST_MODES: usize = 40;

/// A motion below this share of the flow is round-off, whose modes would not be free of divergence.
const ROUND_OFF: f64 = 1e-9;

/// The POD-Galerkin model of a flow without a control, run over a whole horizon. It learns from the
/// full flow at the beginning, so it suits flows that settle or repeat.
#[derive(Clone)]
pub struct ReducedFlow {
    flow: Arc<Flow>,
    shapes: Mat<f64>,
    amplitudes: Series,
    pub(crate) horizon: f64,
    error: f64,
}

romopt_linalg::brief_debug!(ReducedFlow: error);

/// The states of the first steps of a problem, after the initial one.
pub(crate) fn states(
    problem: &ControlProblem,
    steps: usize,
    control: impl Fn(f64) -> Vec<f64>,
) -> Result<Mat<f64>, Error> {
    let (stepper, mut state) = (problem.stepper(), problem.initial_state().to_vec());
    let (mut states, step) = (dense::zeros(state.len(), steps + 1), stepper.time_step());
    states.col_as_slice_mut(0).copy_from_slice(&state);
    for n in 0..steps {
        stepper.advance(n as f64 * step, &mut state, &control((n as f64 + 0.5) * step))?;
        states.col_as_slice_mut(n + 1).copy_from_slice(&state);
    }
    Ok(states)
}

/// The states of a problem at all its times.
pub(crate) fn series(
    problem: &ControlProblem,
    control: impl Fn(f64) -> Vec<f64>,
) -> Result<Series, Error> {
    let times = (0..=problem.steps()).map(|n| n as f64 * problem.stepper().time_step());
    Ok(Series::new(times.collect(), states(problem, problem.steps(), control)?)?)
}

impl ReducedFlow {
    /// `problem` gives the flow's time steps and its start. The full flow runs for the time
    /// `training`, and the modes rebuild its motion about the mean to the relative `tolerance`.
    /// There are at most 40 modes, with a warning if those do not reach it.
    ///
    /// # Errors
    /// A setting is wrong, or one of the two simulations blows up.
    pub fn new(
        flow: Arc<Flow>,
        problem: &ControlProblem,
        training: f64,
        tolerance: f64,
    ) -> Result<Self, Error> {
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(Error::setting(&["flow", "tolerance"], "must lie between 0 and 1"));
        } else if training.is_nan() || training <= 0.0 {
            return Err(Error::setting(&["flow", "training"], "must be positive"));
        }
        let (step, idle) =
            (problem.stepper().time_step(), |_| vec![0.0; problem.stepper().controls()]);
        let steps = ((training / step).round() as usize).clamp(1, problem.steps());
        let (full, galerkin) = (states(problem, steps, idle)?, Galerkin::new(problem)?);
        let mut snapshots = full.clone();
        galerkin.remove_lifts(snapshots.as_mut())?;
        let pod = Pod::default()
            .inner_product(galerkin.inner_product())
            .center(true)
            .tolerance(tolerance)
            .modes(MOST_MODES);
        let pod = pod.compute(snapshots.as_ref()).map_err(romopt_rom::Error::from)?;
        if pod.modes().ncols() == MOST_MODES && pod.spectrum().relative_error() > tolerance {
            tracing::warn!(
                "the flow's model takes at most {MOST_MODES} modes, which leave an error of {:.1e}",
                pod.spectrum().relative_error()
            );
        }
        let squares = galerkin.inner_product().squared_norms(full.as_ref());
        let size = squares.map_err(romopt_rom::Error::from)?.iter().sum::<f64>().sqrt();
        let values = pod.spectrum().singular_values();
        let count =
            values.iter().take(pod.modes().ncols()).filter(|&&own| own > ROUND_OFF * size).count();
        let model = galerkin.reduce(
            problem,
            pod.modes().subcols(0, count),
            pod.spectrum().mean().unwrap_or_default(),
            &[],
        )?;
        let (shapes, amplitudes) = (model.basis().to_owned(), series(model.problem(), idle)?);

        let norm = flow.velocity_norm(None).map_err(|fault| Error::setting(&["flow"], fault))?;
        let square = |block: MatRef<f64>| {
            Ok::<_, romopt_rom::Error>(
                Weighted::new(&norm)?.squared_norms(block)?.iter().sum::<f64>(),
            )
        };
        let early: Vec<_> = (0..=steps).map(|n| amplitudes.at(n as f64 * step)).collect();
        let gap = &full - &shapes * Mat::from_fn(shapes.ncols(), steps + 1, |j, n| early[n][j]);
        let error = (square(gap.as_ref())? / square(full.as_ref())?.max(f64::MIN_POSITIVE)).sqrt();
        tracing::info!(
            "the flow's model has {} modes, and a relative error of {error:.1e} while it is trained",
            model.modes()
        );
        if error > 0.1_f64.max(3.0 * tolerance) {
            tracing::warn!(
                "the flow's model is off by {:.0}%; lower its tolerance, or shorten its steps",
                100.0 * error
            );
        }
        Ok(Self { flow, shapes, amplitudes, horizon: problem.steps() as f64 * step, error })
    }

    /// The number of shapes: the modes, and the mean and the lifts if there are any.
    pub fn size(&self) -> usize {
        self.shapes.ncols()
    }

    /// The relative error of its velocity over the training time.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// The amplitude of each shape.
    pub(crate) fn amplitudes(&self) -> &Series {
        &self.amplitudes
    }

    /// Each component of the shapes' velocities, with a row for each point.
    pub(crate) fn velocities(&self, points: &[Point]) -> Result<[Mat<f64>; 2], Error> {
        let probes = Space::new(self.flow.mesh(), 2)?.probes(points)?;
        let at_points = |axis: usize| {
            let values = Mat::from_fn(self.flow.mesh().points().len(), self.size(), |node, j| {
                self.shapes[(2 * node + axis, j)]
            });
            probes.times(values.as_ref()).map_err(romopt_rom::Error::from)
        };
        Ok([at_points(0)?, at_points(1)?])
    }
}
