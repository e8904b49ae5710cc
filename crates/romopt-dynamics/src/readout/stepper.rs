//! A stepper that carries its readouts in its state, where costs and limits see them as linear outputs.

use std::sync::Arc;

use super::{Jet, Readout, add_entries, weighted};
use crate::error::check_vector;
use crate::{Equations, Error, Linearization, Stepper};

/// Its state is the inner one's, then each readout, each one's value a step earlier, and each one's `bᵀ u`.
/// The control's rate is its change from the step before, so the readouts count the whole impulse of a jump.
pub struct Instrumented {
    inner: Arc<dyn Stepper>,
    readouts: Arc<[Readout]>,
}

romopt_linalg::brief_debug!(Instrumented);

/// One readout in one step.
#[derive(Default)]
struct Taken {
    /// Without the multiplier.
    sum: f64,
    factor: f64,
    /// Their changes in the last tangent, and the readout's weight in the last adjoint.
    sum_change: f64,
    factor_change: f64,
    weight: f64,
}

struct Derivatives<'a> {
    stepper: &'a Instrumented,
    inner: Box<dyn Linearization + 'a>,
    taken: Vec<(Jet, Taken)>,
    /// That of the inner state in the last tangent.
    change: Vec<f64>,
}

impl Instrumented {
    /// The entries that a state has for each readout.
    pub const WIDTH: usize = 3;

    /// Without readouts, it is the inner one.
    pub fn around(inner: Arc<dyn Stepper>, readouts: Vec<Readout>) -> Arc<dyn Stepper> {
        if readouts.is_empty() {
            inner
        } else {
            Arc::new(Self { inner, readouts: readouts.into() })
        }
    }

    /// Its state at time zero, from the inner one's and the control before that time.
    ///
    /// # Errors
    /// A readout has no value there.
    pub fn first_state(
        readouts: &[Readout],
        mut state: Vec<f64>,
        control: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let values = readouts.iter().map(|own| own.value(0.0, &state, control));
        state.extend(values.collect::<Result<Vec<f64>, Error>>()?.repeat(2));
        state.extend(readouts.iter().map(|own| weighted(&own.rate, control)));
        Ok(state)
    }

    fn split<'a>(&self, state: &'a mut [f64]) -> Result<[&'a mut [f64]; 4], Error> {
        romopt_linalg::check_size("the length of the state", self.size(), state.len())?;
        let (inner, rest) = state.split_at_mut(self.inner.size());
        let (outputs, rest) = rest.split_at_mut(self.readouts.len());
        let (earlier, pushes) = rest.split_at_mut(self.readouts.len());
        Ok([inner, outputs, earlier, pushes])
    }

    /// Renews the readouts, once the inner state has taken the step from `time`.
    fn read(
        &self,
        time: f64,
        [inner, outputs, earlier, pushes]: [&mut [f64]; 4],
        control: &[f64],
    ) -> Result<Vec<(Jet, Taken)>, Error> {
        check_vector("the control", control, self.controls())?;
        earlier.copy_from_slice(outputs);
        let step = self.time_step();
        let mut all = Vec::with_capacity(outputs.len());
        for ((readout, output), push) in self.readouts.iter().zip(outputs).zip(pushes) {
            let jet = readout.jet(time + step, inner)?;
            let before = std::mem::replace(push, weighted(&readout.rate, control));
            let sum = jet.value + weighted(&readout.control, control) + (*push - before) / step;
            let factor = readout.factor(control);
            *output = factor * sum;
            all.push((jet, Taken { sum, factor, ..Taken::default() }));
        }
        Ok(all)
    }
}

impl Stepper for Instrumented {
    fn size(&self) -> usize {
        self.inner.size() + Self::WIDTH * self.readouts.len()
    }

    fn controls(&self) -> usize {
        self.inner.controls()
    }

    fn time_step(&self) -> f64 {
        self.inner.time_step()
    }

    fn advance(&self, time: f64, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        let parts = self.split(state)?;
        self.inner.advance(time, parts[0], control)?;
        self.read(time, parts, control).map(drop)
    }

    fn linearize(
        &self,
        time: f64,
        state: &mut [f64],
        control: &[f64],
    ) -> Result<Box<dyn Linearization + '_>, Error> {
        let parts = self.split(state)?;
        let inner = self.inner.linearize(time, parts[0], control)?;
        let taken = self.read(time, parts, control)?;
        Ok(Box::new(Derivatives { stepper: self, inner, taken, change: Vec::new() }))
    }

    fn equations(&self) -> Option<Equations> {
        Some(self.inner.equations()?.with_readouts(Arc::clone(&self.readouts)))
    }
}

impl Derivatives<'_> {
    /// Takes the multipliers of the readouts to the inner state, and returns that one's.
    fn pull_back<'s>(
        &mut self,
        state: &'s mut [f64],
        control: &mut [f64],
        with_curvature: bool,
    ) -> Result<&'s mut [f64], Error> {
        let Self { stepper, taken, change, .. } = self;
        romopt_linalg::check_size("the length of the control", stepper.controls(), control.len())?;
        let [inner, outputs, earlier, pushes] = stepper.split(state)?;
        for (k, (readout, (jet, own))) in stepper.readouts.iter().zip(taken).enumerate() {
            let weight = std::mem::replace(&mut outputs[k], std::mem::take(&mut earlier[k]));
            let mut by_sum = weight * own.factor;
            let mut by_factor = weight * own.sum;
            if !with_curvature {
                own.weight = weight;
            } else if own.weight != 0.0 && !change.is_empty() {
                by_sum += own.weight * own.factor_change;
                by_factor += own.weight * own.sum_change;
                readout.add_curvature(own.weight * own.factor, change, inner)?;
            }
            let by_rate = by_sum / stepper.time_step();
            readout.add_gradient(jet, by_sum, inner);
            add_entries(control, by_sum, &readout.control);
            add_entries(control, by_rate + pushes[k], &readout.rate);
            readout.multiplier.inspect(|&index| control[index] += by_factor);
            pushes[k] = -by_rate;
        }
        Ok(inner)
    }
}

impl Linearization for Derivatives<'_> {
    fn tangent(&mut self, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        let Self { stepper, inner: step, taken, change } = self;
        let [inner, outputs, earlier, pushes] = stepper.split(state)?;
        step.tangent(inner, control)?;
        earlier.copy_from_slice(outputs);
        inner[..].clone_into(change);
        for (k, (readout, (jet, own))) in stepper.readouts.iter().zip(taken).enumerate() {
            let before = std::mem::replace(&mut pushes[k], weighted(&readout.rate, control));
            own.sum_change = readout.slope(jet, inner)
                + weighted(&readout.control, control)
                + (pushes[k] - before) / stepper.time_step();
            own.factor_change = readout.multiplier.map_or(0.0, |index| control[index]);
            outputs[k] = own.factor * own.sum_change + own.factor_change * own.sum;
        }
        Ok(())
    }

    fn adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        let inner = self.pull_back(state, control, false)?;
        self.inner.adjoint(inner, control)
    }

    fn second_adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        let inner = self.pull_back(state, control, true)?;
        self.inner.second_adjoint(inner, control)
    }

    fn bytes(&self) -> usize {
        let images: usize = self.taken.iter().map(|own| own.0.image.len()).sum();
        self.inner.bytes() + 8 * (images + self.stepper.size())
    }
}
