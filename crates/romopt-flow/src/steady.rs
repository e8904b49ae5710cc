//! Steady flows.

use romopt_linalg::{Error as LinalgError, check_right_hand_sides, check_tolerance, dense};

use crate::convection::Varied;
use crate::flow::explained;
use crate::system::Terms;
use crate::{Error, Flow, Snapshot};

/// Continuation gives up when its step falls below this share of what it has reached.
const LEAST_STRIDE: f64 = 0.01;

/// The accuracy of a flow that serves only as the next one's start.
const ON_THE_WAY: f64 = 1e-2;

/// Finds a steady flow, with the boundary velocities and the force of time zero.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Steady {
    pub(crate) method: Method,
    tolerance: f64,
    max_iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    Stokes,
    Picard,
    Newton,
}

/// What [`Steady`] found.
#[non_exhaustive]
pub struct SteadyFlow<'a> {
    /// The flow, or the last one that it had.
    pub snapshot: Snapshot<'a>,
    /// Whether that is the flow that was asked for.
    pub converged: bool,
    /// The share of the Reynolds number up to which it converged.
    pub reached: f64,
    /// The matrices that it factored.
    pub iterations: usize,
}

romopt_linalg::brief_debug!(SteadyFlow<'_>: converged, reached, iterations);

/// Newton's method.
impl Default for Steady {
    fn default() -> Self {
        Self { method: Method::Newton, tolerance: 1e-10, max_iterations: 200 }
    }
}

impl Steady {
    /// The flow without convection.
    pub fn stokes() -> Self {
        Self { method: Method::Stokes, ..Self::default() }
    }

    /// Picard's iteration from the Stokes flow. It converges linearly, at moderate Reynolds numbers.
    pub fn picard() -> Self {
        Self { method: Method::Picard, ..Self::default() }
    }

    /// Newton's method, after two of Picard's steps. Where that fails, it raises the Reynolds
    /// number in stages.
    pub fn newton() -> Self {
        Self::default()
    }

    /// The change of the velocity, relative to the largest, at which to stop. The default is 1e-10.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most matrices to factor. The default is 200.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Solves under a constant control, which is empty if there are no actuators. Not converging is
    /// no error.
    ///
    /// # Errors
    /// The tolerance is negative, the control's length is wrong, or the Stokes flow is not determined.
    pub fn solve<'a>(&self, flow: &'a Flow, control: &[f64]) -> Result<SteadyFlow<'a>, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        check_right_hand_sides(flow.input.ncols(), dense::column(control))?;
        if flow.heat.is_some() && self.method == Method::Stokes {
            let fault =
                "without convection the flow would carry no heat; take Newton's steady flow";
            return Err(Error::Invalid(fault.to_owned()));
        }
        let mut state = flow.slope(0.0, &vec![0.0; flow.size()], control, 0.0)?;
        let stokes = Terms::steady(flow, None);
        flow.factor_terms(stokes).map_err(explained)?.solve(dense::column_mut(&mut state))?;
        let mut run = Run { options: self, flow, control, iterations: 1, is_quiet: false };
        let (goal, mut reached, mut stride) =
            (f64::from(self.method != Method::Stokes), 0.0, 1.0_f64);
        while reached < goal
            && run.iterations < self.max_iterations
            && stride > LEAST_STRIDE * reached
        {
            let (share, mut trial) = (goal.min(reached + stride), state.clone());
            if run.iterate(&mut trial, share, if reached == 0.0 { 2 } else { 0 })? {
                (state, stride, reached) = (trial, 1.5 * (share - reached), share);
            } else if self.method == Method::Picard {
                break;
            } else {
                stride = 0.4 * (share - reached);
            }
        }
        let snapshot = Snapshot::new(flow, (0.0, control), state, (None, reached))?;
        Ok(SteadyFlow { snapshot, converged: reached == goal, reached, iterations: run.iterations })
    }

    /// The same, from the state of a flow that is nearly the same if that leads there.
    #[doc(hidden)]
    pub fn solve_near<'a>(
        &self,
        flow: &'a Flow,
        control: &[f64],
        mut state: Vec<f64>,
    ) -> Result<SteadyFlow<'a>, Error> {
        let mut run = Run { options: self, flow, control, iterations: 0, is_quiet: true };
        let is_guess = state.len() == flow.size() && self.method != Method::Stokes;
        if !(is_guess && run.iterate(&mut state, 1.0, 0)?) {
            return self.solve(flow, control);
        }
        let snapshot = Snapshot::new(flow, (0.0, control), state, (None, 1.0))?;
        Ok(SteadyFlow { snapshot, converged: true, reached: 1.0, iterations: run.iterations })
    }
}

/// Whether a solve failed on this one matrix, so that a shorter step may help.
fn is_breakdown(fault: &LinalgError) -> bool {
    use LinalgError::{External, NotConverged, NotFinite, Singular};
    matches!(fault, Singular | NotFinite { .. } | NotConverged(_) | External(_))
        && !fault.is_fatal()
}

struct Run<'a> {
    options: &'a Steady,
    flow: &'a Flow,
    control: &'a [f64],
    iterations: usize,
    /// A solve from a guess is one of many, whose caller tells the progress.
    is_quiet: bool,
}

impl Run<'_> {
    /// Iterates with `share` of the convection, and says whether that converged.
    fn iterate(
        &mut self,
        state: &mut [f64],
        share: f64,
        picard_steps: usize,
    ) -> Result<bool, Error> {
        let Self { options, flow, control, .. } = *self;
        let tolerance = if share < 1.0 { ON_THE_WAY } else { options.tolerance };
        let speed = |vector: &[f64]| dense::column(&vector[..2 * flow.mask.len()]).norm_max();
        let warmth = |vector: &[f64]| {
            dense::column(&vector[flow.temperatures().unwrap_or_default()]).norm_max()
        };
        // A fluid at rest under a force moves by the round-off of its pressure.
        let cell_size = dense::column(flow.forms.divergence.val()).norm_max();
        let noise = 1e-12 * dense::column(&state[..flow.pressures().end]).norm_max() * cell_size
            / flow.viscosity;
        let mut previous = f64::INFINITY;
        for step in 0..options.max_iterations - self.iterations {
            let is_newton = options.method == Method::Newton && step >= picard_steps;
            let varied = if is_newton { Varied::Both } else { Varied::Carried };
            let terms = Terms::steady(flow, Some((share, state, varied)));
            let mut change = flow.slope(0.0, state, control, share)?;
            self.iterations += 1;
            match flow
                .factor_terms(terms)
                .and_then(|factors| factors.solve(dense::column_mut(&mut change)))
            {
                Err(fault) if is_breakdown(&fault) => break,
                result => result?,
            }
            dense::add_scaled(state, 1.0, &change);
            let size = speed(&change);
            if !self.is_quiet {
                tracing::info!(
                    share_of_convection = share,
                    change = size / speed(state).max(f64::MIN_POSITIVE),
                    "steady flow"
                );
            }
            let has_slowed = size > 0.5 * previous;
            let is_still = size <= tolerance * speed(state) || (has_slowed && size <= noise);
            if is_still && warmth(&change) <= tolerance * warmth(state) {
                return Ok(true);
            } else if is_newton && size > previous && !is_still {
                break;
            }
            previous = if step + 1 == picard_steps { 2.0 * size } else { size };
        }
        Ok(false)
    }
}
