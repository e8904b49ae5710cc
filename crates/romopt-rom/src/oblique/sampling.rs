//! How the full system is simulated and sampled.

use std::sync::Arc;

use rayon::prelude::*;
use romopt_dynamics::{Dynamics, Error as DynamicsError, Integrator, Scheme, Stepper};
use romopt_linalg::faer::Mat;
use romopt_linalg::{Ranks, Tally, dense, require_memory};

use super::clock::Clock;
use super::output::Reading;
use super::space::Space;
use super::trajectories::{Plant, Run};
use super::{Experiment, Output, Trajectories};
use crate::Error;

/// The step is halved until no trajectory's output changes by more than this share.
const ACCURACY: f64 = 2e-5;

/// The most steps of a trajectory by the explicit scheme, for its stability alone.
const MOST_EXPLICIT_STEPS: usize = 5000;

/// Records [`Trajectories`] of a system, from which Petrov-Galerkin models are made and judged.
///
/// The mass is the inner product, so to weight the states, weight the equations. Rows without mass
/// must be constraints whose multipliers are the unknowns without mass, as in a flow. Models are
/// taken about the zero state; [`Perturbation`](romopt_dynamics::Perturbation) moves that.
#[derive(Clone)]
#[must_use]
pub struct Sampling {
    dynamics: Arc<dyn Dynamics>,
    horizon: f64,
    samples: usize,
    time_step: Option<f64>,
    model_step: Option<f64>,
    scheme: Option<Scheme>,
    reading: Reading,
    ranks: Ranks,
}

romopt_linalg::brief_debug!(Sampling: horizon, samples, time_step, model_step, scheme);

impl Sampling {
    /// So many equally spaced samples from t = 0 to the horizon, with both ends.
    pub fn new(dynamics: Arc<dyn Dynamics>, horizon: f64, samples: usize) -> Self {
        let reading = Reading::Own;
        Self {
            dynamics,
            horizon,
            samples,
            time_step: None,
            model_step: None,
            scheme: None,
            reading,
            ranks: Ranks::serial(),
        }
    }

    /// The longest time step. By default it is halved until the outputs are right to about 1e-5.
    pub fn time_step(self, step: f64) -> Self {
        Self { time_step: Some(step), ..self }
    }

    /// That of the reduced models. The default is the full system's.
    pub fn model_step(self, step: f64) -> Self {
        Self { model_step: Some(step), ..self }
    }

    /// The default is Runge-Kutta, or the semi-implicit scheme for a stiff system. Reduced models
    /// take Runge-Kutta steps where the full system does, and else implicit ones.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme: Some(scheme), ..self }
    }

    /// A nonlinear output in place of the system's own.
    pub fn output(self, output: impl Output + 'static) -> Self {
        Self { reading: Reading::Custom(Arc::new(output)), ..self }
    }

    /// Takes the state as the output, and measures its error in the norm of the mass.
    pub fn energy_norm(self) -> Self {
        Self { reading: Reading::Energy, ..self }
    }

    /// Spreads the trajectories over ranks that each have the whole system and all experiments. A
    /// rank simulates and keeps its [share](Ranks::share) of them.
    ///
    /// All that is made of these trajectories is then collective: their POD, balanced POD, models,
    /// errors and training. Each rank gets the same subspaces and models.
    pub fn ranks(self, ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), ..self }
    }

    /// Simulates each experiment, on as many threads as there are.
    ///
    /// # Errors
    /// A setting or an experiment does not fit the system, a simulation blows up, or its output is
    /// zero.
    pub fn record(&self, experiments: &[Experiment]) -> Result<Trajectories, Error> {
        self.ranks.together(|| self.record_share(experiments))
    }

    fn record_share(&self, experiments: &[Experiment]) -> Result<Trajectories, Error> {
        let (ranks, own) = (&self.ranks, self.ranks.share(experiments.len()));
        let clock = Clock::new(self.horizon, self.samples, self.time_step.unwrap_or(f64::MAX))?;
        if experiments.is_empty() {
            return Err(Error::Invalid("there is no trajectory; give at least one".into()));
        }
        let states = self.dynamics.mass().nrows() as f64 * self.samples as f64 * own.len() as f64;
        require_memory(8.0 * states).map_err(|fault| {
            Error::Invalid(format!("{fault}; take fewer samples or trajectories, or more machines"))
        })?;
        let space = Space::new(Arc::clone(&self.dynamics), clock.interval())?;
        let (scheme, mut clock) = self.stable_scheme(clock)?;
        let simulate = |clock: Clock| -> Result<Vec<Run>, Error> {
            let stepper = Integrator::new(Arc::clone(&self.dynamics), scheme, clock.step())?;
            let (own, tally) = (experiments[own.clone()].par_iter(), Tally::current());
            own.map(|each| tally.count(|| self.run(&space, &stepper, clock, each))).collect()
        };
        let (mut runs, mut rounds, mut failures) = (simulate(clock), 1, 0);
        while self.time_step.is_none() {
            clock = clock.with_step(0.5 * clock.step()).map_err(|_| {
                Error::Invalid("no time step makes the outputs right to 1e-5; give one".into())
            })?;
            let coarse = std::mem::replace(&mut runs, simulate(clock));
            rounds += 1;
            let has_blown_up = matches!(runs, Err(Error::Dynamics(DynamicsError::BlowUp { .. })));
            let is_settled = match (&coarse, &runs) {
                (Ok(coarse), Ok(fine)) => coarse.iter().zip(fine).all(agree),
                _ => false,
            };
            failures += usize::from(ranks.any(has_blown_up)?);
            if failures > 8
                || ranks.any(runs.is_err() && !has_blown_up)?
                || !ranks.any(!is_settled)?
            {
                break;
            }
        }
        let runs = runs?;
        if let Some(index) = runs.iter().position(|run| run.squares.iter().sum::<f64>() < 1e-200) {
            return Err(Error::Invalid(format!(
                "the output of trajectory {} is zero throughout, so it has no relative error; leave it out, or give it a start or an input that the output sees",
                own.start + index + 1
            )));
        }
        let model_clock = self.model_step.map_or(Ok(clock), |step| clock.with_step(step))?;
        let (reading, ranks) = (self.reading.clone(), ranks.clone());
        let plant = Plant { space, reading, scheme, clock, model_clock, ranks };
        Ok(Trajectories::new(plant, runs, (experiments.len(), rounds)))
    }

    fn stable_scheme(&self, clock: Clock) -> Result<(Scheme, Clock), Error> {
        let explicit = Scheme::RungeKutta4;
        if let Some(scheme) = self.scheme.filter(|&scheme| scheme != explicit) {
            return Ok((scheme, clock));
        }
        let most = if self.scheme.is_some() { f64::INFINITY } else { MOST_EXPLICIT_STEPS as f64 };
        match Integrator::new(Arc::clone(&self.dynamics), explicit, clock.step()) {
            Ok(_) => Ok((explicit, clock)),
            Err(DynamicsError::BlowUp { suggested_step, .. })
                if self.time_step.is_none() && self.horizon / suggested_step <= most =>
            {
                Ok((explicit, clock.with_step(suggested_step)?))
            }
            Err(fault) if self.scheme.is_some() || fault.is_fatal() => Err(fault.into()),
            Err(_) => Ok((Scheme::SemiImplicit, clock)),
        }
    }

    fn run(
        &self,
        space: &Space,
        stepper: &Integrator,
        clock: Clock,
        experiment: &Experiment,
    ) -> Result<Run, Error> {
        let (size, input) = (space.size(), self.dynamics.input());
        experiment.check(size, input.ncols())?;
        let mut start = match &experiment.state {
            Some(state) => space.nearest(state)?,
            None => Mat::zeros(size, 1),
        };
        if let Some(amplitudes) = &experiment.impulse {
            let mut kick = input.times(dense::column(amplitudes))?;
            space.solve(kick.as_mut())?;
            start += kick;
        }
        let (controls, mut state) =
            (experiment.controls(input.ncols(), clock)?, start.col_as_slice(0).to_vec());
        let mut states = dense::zeros(size, clock.samples);
        states.col_as_slice_mut(0).copy_from_slice(&state);
        for step in 0..clock.steps() {
            stepper.advance(step as f64 * clock.step(), &mut state, controls.col_as_slice(step))?;
            if (step + 1) % clock.stride == 0 {
                states.col_as_slice_mut((step + 1) / clock.stride).copy_from_slice(&state);
            }
        }
        let output = self.dynamics.output().filter(|_| matches!(self.reading, Reading::Own));
        space.check_constraints(states.col_as_slice(clock.samples / 2), output)?;
        space.clear(states.as_mut());
        let outputs = self.reading.values(&*self.dynamics, &states)?;
        let seen = outputs.as_ref().unwrap_or(&states);
        dense::check_finite(seen.as_ref())?;
        let squares = self.reading.squares(&*self.dynamics, seen)?;
        Ok(Run { experiment: experiment.clone(), states, outputs, squares })
    }
}

fn agree((coarse, fine): (&Run, &Run)) -> bool {
    (coarse.outputs() - fine.outputs()).norm_l2() <= ACCURACY * fine.outputs().norm_l2()
}
