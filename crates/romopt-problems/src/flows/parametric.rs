//! A flow whose values depend on parameters.

use std::sync::{Arc, Mutex, PoisonError};

use romopt_dynamics::{self as dynamics, History, Instance, ParametricDynamics, Readout, Scheme};
use romopt_flow::{Flow, Regime};
use romopt_linalg::{SparseMatrix, check_size, dense};
use romopt_rom::{Parameter, Parameters};

use crate::{Error, FlowControl};

/// The share of a parameter over which the terms are differenced. That leaves ten digits.
const DIFFERENCE: f64 = 1e-5;

type Make = Arc<dyn Fn(&[f64]) -> Result<FlowControl, Error> + Send + Sync>;

/// A flow without actuators for each value of some parameters, steady or in time. Its
/// [`history`](Self::history) is for a [fit](romopt_optim::HistoryFit) or a [cost](crate::HistoryCost).
///
/// The equations and the outputs are differentiated in a parameter by a difference of second order of
/// their assembled terms, and so is a first state in time. The steps have exact tangents and adjoints.
#[derive(Clone)]
pub struct ParametricFlow {
    parameters: Parameters,
    make: Make,
    /// The scheme, the length of a step, and their number.
    stepping: (Scheme, f64, usize),
    outputs: Arc<SparseMatrix>,
    /// The last steady flow, from which the next is sought.
    last: Arc<Mutex<Vec<f64>>>,
}

romopt_linalg::brief_debug!(ParametricFlow: parameters);

impl ParametricFlow {
    /// `make` gives the flow with its horizon, its start and its outputs. Only values may change
    /// with the parameters. It is never called outside their ranges.
    ///
    /// # Errors
    /// That fails at the start values, or the flow has an actuator.
    pub fn new(
        parameters: Parameters,
        make: impl Fn(&[f64]) -> Result<FlowControl, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let first = make(&parameters.start())?;
        if first.flow.control_norm().nrows() > 0 {
            let fault = "a flow has free parameters or actuators, not both; write a known signal as a formula in t";
            return Err(Error::setting(&["actuators"], fault));
        }
        let stepping = match first.regime() {
            Regime::InTime(step) => (first.scheme, step, first.steps),
            _ => (Scheme::Implicit, 1.0, 0),
        };
        let outputs = Arc::new(first.rows(first.flow.size(), first.output_count(), 1)?);
        Ok(Self { parameters, make: Arc::new(make), stepping, outputs, last: Arc::default() })
    }

    /// Its simulation, in which each state is followed by the outputs. A fixed parameter keeps its
    /// own value whatever is passed, so that experiments can share one list of values.
    pub fn history(&self) -> History {
        let (scheme, step, steps) = self.stepping;
        History::new(Arc::new(self.clone()), step, steps).scheme(scheme)
    }

    /// The matrix that takes the outputs from those states.
    pub fn outputs(&self) -> &SparseMatrix {
        &self.outputs
    }

    /// The flow at some values.
    ///
    /// # Errors
    /// It does not exist there.
    pub fn flow(&self, values: &[f64]) -> Result<Arc<Flow>, Error> {
        Ok((self.make)(&self.own_values(values)?)?.flow)
    }

    fn own_values(&self, values: &[f64]) -> Result<Vec<f64>, dynamics::Error> {
        check_size("the number of parameter values", self.parameters.len(), values.len())?;
        let pairs = self.parameters.iter().zip(values);
        Ok(pairs.map(|(own, &value)| if own.min == own.max { own.start } else { value }).collect())
    }

    fn guess(&self) -> Vec<f64> {
        self.last.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn instance(&self, values: &[f64]) -> Result<Instance, Error> {
        let control = (self.make)(&self.own_values(values)?)?;
        let state = control.first_state(None, self.guess())?;
        self.last.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&state);
        Ok(self.started(control.flow.dynamics(control.regime())?, state, control.readouts()?))
    }

    fn started(
        &self,
        system: Arc<dyn dynamics::Dynamics>,
        state: Vec<f64>,
        readouts: Vec<Readout>,
    ) -> Instance {
        let instance = Instance::new(Arc::clone(&system), state).with_readouts(readouts);
        if self.stepping.2 == 0 { instance.from_steady_state(system, Vec::new()) } else { instance }
    }

    fn differenced(&self, values: &[f64], index: usize) -> Result<Instance, Error> {
        let mut values = self.own_values(values)?;
        let fault = || dynamics::Error::Invalid(format!("no free parameter has the index {index}"));
        let parameter =
            self.parameters.get(index).filter(|own| own.min < own.max).ok_or_else(fault)?;
        let (rows, columns) = self.outputs.shape();
        let mut state = vec![0.0; columns - rows];
        let mut readouts = vec![Readout::default(); rows];
        let mut flows = Vec::new();
        for (value, weight) in stencil(parameter, values[index]) {
            values[index] = value;
            let control = (self.make)(&values)?;
            if control.steps > 0 {
                dense::add_scaled(&mut state, weight, &control.first_state(None, self.guess())?);
            }
            let pairs = readouts.into_iter().zip(control.readouts()?);
            readouts = pairs.map(|(sum, own)| sum.plus(weight, &own)).collect();
            flows.push((weight, control.flow));
        }
        Ok(self.started(Flow::difference(flows)?, state, readouts))
    }
}

/// Values within a parameter's range, and their weights in the derivative at one.
fn stencil(&Parameter { start, min, max, .. }: &Parameter, value: f64) -> Vec<(f64, f64)> {
    let typical = if start == 0.0 { (max - min).min(1.0) } else { start.abs() };
    let least = if min > 0.0 || max < 0.0 { 0.0 } else { 1e-2 * typical };
    let step = (DIFFERENCE * value.abs().max(least)).min(0.25 * (max - min));
    let shares: &[(f64, f64)] = match (value - step >= min, value + step <= max) {
        (true, true) => &[(-1.0, -0.5), (1.0, 0.5)],
        (false, _) => &[(0.0, -1.5), (1.0, 2.0), (2.0, -0.5)],
        (_, false) => &[(0.0, 1.5), (-1.0, -2.0), (-2.0, 0.5)],
    };
    shares.iter().map(|(steps, share)| (value + steps * step, share / step)).collect()
}

impl ParametricDynamics for ParametricFlow {
    fn at(&self, parameters: &[f64]) -> Result<Instance, dynamics::Error> {
        self.instance(parameters).map_err(Error::passed_on)
    }

    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, dynamics::Error> {
        self.differenced(parameters, index).map_err(Error::passed_on)
    }
}
