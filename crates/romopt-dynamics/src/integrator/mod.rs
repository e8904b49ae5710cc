//! The stepper of a [`Dynamics`].

mod derivatives;
mod impulses;
mod march;
mod newton;
mod scheme;
mod steady;
mod trend;

use std::sync::Arc;

use romopt_linalg::{Error as LinalgError, Factorization, check_size, dense};

pub(crate) use march::Memory;
pub use march::Stage;
pub use scheme::Scheme;

use crate::dynamics::{add_image, add_linear_side, add_right_side, add_term};
use crate::error::{check_vector, largest};
use crate::{At, Dynamics, Equations, Error, Linearization, Nonlinear, Stepper};
use derivatives::Derivatives;

/// A state beyond this has blown up. Its square is still far from overflow.
const HUGE: f64 = 1e100;

const UNBOUNDED: &str = "the state grows without bound";

/// The classical Runge-Kutta method is stable for any decaying mode up to this `|h λ|`.
const STABLE_RADIUS: f64 = 2.6;

/// Steps a [`Dynamics`] by one of the [`Scheme`]s, with the exact derivatives of those steps.
pub struct Integrator {
    dynamics: Arc<dyn Dynamics>,
    scheme: Scheme,
    step: f64,
    /// Of the linear terms alone. An implicit scheme can do without.
    factors: Option<Arc<dyn Factorization>>,
}

romopt_linalg::brief_debug!(Integrator: scheme, step);

/// The vectors of one step, an entry for each stage.
#[derive(Default)]
pub(crate) struct Stages {
    values: Vec<Vec<f64>>,
    /// Empty ones unless `N` uses the rate.
    rates: Vec<Vec<f64>>,
}

impl Integrator {
    /// Prepares steps of the given length.
    ///
    /// # Errors
    /// The sizes of the operators disagree, the step is not positive, or the scheme does not suit
    /// the system.
    pub fn new(dynamics: Arc<dyn Dynamics>, scheme: Scheme, step: f64) -> Result<Self, Error> {
        let size = dynamics.mass().nrows();
        check_size("the number of the mass's columns", size, dynamics.mass().ncols())?;
        check_size("the number of the linear term's rows", size, dynamics.linear().nrows())?;
        check_size("the number of the linear term's columns", size, dynamics.linear().ncols())?;
        check_size("the number of the input's rows", size, dynamics.input().nrows())?;
        if !(step > 0.0 && step.is_normal()) {
            return Err(Error::invalid(format!("the time step is {step}; make it positive")));
        } else if !scheme.is_implicit()
            && (dynamics.nonlinear().is_some_and(Nonlinear::uses_rate)
                || dynamics.storage().is_some())
        {
            return Err(Error::invalid("a mass that varies needs an implicit scheme"));
        }
        let factors = match dynamics.factor(step * scheme.diagonal(), None) {
            Err(Error::Linalg(LinalgError::Singular)) => match scheme {
                _ if scheme.is_implicit() && dynamics.nonlinear().is_some() => None,
                Scheme::RungeKutta4 => return Err(Error::invalid(SINGULAR_MASS)),
                _ => return Err(Error::invalid(SINGULAR_STEP)),
            },
            factors => Some(factors?.into()),
        };
        let integrator = Self { dynamics, scheme, step, factors };
        if scheme == Scheme::RungeKutta4 {
            integrator.check_stability()?;
        }
        Ok(integrator)
    }

    /// For the steady state of a nonlinear system from a close guess. There the factors of the linear
    /// terms would be made only to be replaced.
    pub(crate) fn near_steady_state(dynamics: Arc<dyn Dynamics>) -> Self {
        Self { dynamics, scheme: Scheme::BackwardEuler, step: 1.0, factors: None }
    }

    /// A mild instability would give a wrong answer that looks like any other.
    fn check_stability(&self) -> Result<(), Error> {
        const ROUNDS: usize = 30;
        let mut random = fastrand::Rng::with_seed(1);
        let mut vector: Vec<f64> = (0..self.size()).map(|_| random.f64() - 0.5).collect();
        let mut logarithm = 0.0;
        for round in 0..2 * ROUNDS {
            let mut image = vec![0.0; vector.len()];
            add_image(self.dynamics.linear(), 1.0, &vector, &mut image)?;
            self.linear_factors()?.solve(dense::column_mut(&mut image))?;
            let growth = dense::norm(&image);
            if !growth.is_normal() {
                return Ok(());
            }
            logarithm += if round < ROUNDS { 0.0 } else { growth.ln() / ROUNDS as f64 };
            vector = image.iter().map(|entry| entry / growth).collect();
        }
        let cause = "the system is too stiff for this explicit step";
        match logarithm.exp() {
            radius if self.step * radius <= STABLE_RADIUS => Ok(()),
            radius => Err(Error::BlowUp { time: 0.0, cause, suggested_step: 2.0 / radius }),
        }
    }

    fn linear_factors(&self) -> Result<&dyn Factorization, Error> {
        self.factors.as_deref().ok_or_else(|| Error::invalid(SINGULAR_STEP))
    }

    /// `h aᵢᵢ`.
    pub(crate) fn weight(&self) -> f64 {
        self.step * self.scheme.diagonal()
    }

    pub(crate) fn dynamics(&self) -> &dyn Dynamics {
        &*self.dynamics
    }

    /// The `cᵢⱼ` of a stage.
    pub(crate) fn start_shares(&self, stage: usize) -> &'static [f64] {
        self.scheme.start_shares(stage)
    }

    /// The `h eᵢⱼ` of a stage, by which an explicit `N` at the earlier ones enters.
    pub(crate) fn explicit_weights(&self, stage: usize) -> impl Iterator<Item = f64> + Clone {
        let weights =
            self.explicit_term().map_or(&[][..], |_| self.scheme.stages()[stage].nonlinear);
        weights.iter().map(|weight| self.step * weight)
    }

    /// Adds the terms of some system that a stage takes at its own value, times their weight.
    pub(crate) fn add_implicit_side(
        &self,
        system: &dyn Dynamics,
        at: At,
        target: &mut [f64],
    ) -> Result<(), Error> {
        match self.explicit_term() {
            Some(_) => add_linear_side(system, at, self.weight(), target),
            None => add_right_side(system, at, self.weight(), target),
        }
    }

    fn implicit_term(&self) -> Option<&dyn Nonlinear> {
        self.dynamics.nonlinear().filter(|_| self.scheme.is_implicit())
    }

    pub(crate) fn explicit_term(&self) -> Option<&dyn Nonlinear> {
        self.dynamics.nonlinear().filter(|_| !self.scheme.is_implicit())
    }

    fn time_of(&self, stage: usize, time: f64) -> f64 {
        time + self.step * self.scheme.stages()[stage].time
    }

    /// `Σ cᵢⱼ Xⱼ`, and the part of a stage's equation that earlier stages and `B u` decide.
    /// `slopes` holds `L` and `N` of those stages.
    fn known_part(
        &self,
        stage: usize,
        values: &[Vec<f64>],
        slopes: &[[Vec<f64>; 2]],
        drive: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let row = &self.scheme.stages()[stage];
        let (mut start, mut known) = (vec![0.0; drive.len()], vec![0.0; drive.len()]);
        dense::add_combination(&mut start, row.start.iter().zip(values).map(|(&c, x)| (c, &x[..])));
        let terms = [row.linear, row.nonlinear].into_iter().enumerate().flat_map(|(kind, list)| {
            list.iter().zip(slopes).map(move |(weight, pair)| (self.step * weight, &pair[kind][..]))
        });
        let terms = terms.chain([(self.weight(), drive)]);
        dense::add_combination(
            &mut known,
            terms.filter(|term| term.0 != 0.0 && !term.1.is_empty()),
        );
        add_image(self.dynamics.mass(), 1.0, &start, &mut known)?;
        Ok((start, known))
    }

    pub(crate) fn take_stages(
        &self,
        time: f64,
        state: &mut [f64],
        control: &[f64],
        memory: &mut Memory,
    ) -> Result<Stages, Error> {
        romopt_linalg::Tally::check_running()?;
        check_vector("the state", state, self.size())?;
        check_vector("the control", control, self.controls())?;
        let mut drive = vec![0.0; state.len()];
        add_image(self.dynamics.input(), 1.0, control, &mut drive)?;
        let mut stages = Stages { values: vec![state.to_vec()], rates: vec![Vec::new()] };
        let mut slopes = Vec::new();
        for stage in 1..self.scheme.stages().len() {
            let last = At::new(self.time_of(stage - 1, time), &stages.values[stage - 1], control);
            slopes.push(self.explicit_slopes(last, &drive)?);
            let (start, mut known) = self.known_part(stage, &stages.values, &slopes, &drive)?;
            for (&share, value) in self.start_shares(stage).iter().zip(&stages.values) {
                add_term(self.dynamics.storage(), share, At::new(time, value, &[]), &mut known)?;
            }
            let now = self.time_of(stage, time);
            self.dynamics.add_source(now, self.weight(), &mut known)?;
            if !largest(&known).is_finite() {
                return Err(Error::blow_up(time, self.step, UNBOUNDED));
            }
            let (value, rate) = if let Some(term) = self.implicit_term() {
                let equation =
                    newton::Equation { integrator: self, term, time: now, control, start, known };
                let cause = "Newton's method finds no next state";
                let found = memory.solve(&equation, stage, last.state)?;
                found.ok_or(Error::blow_up(time, self.step, cause))?
            } else {
                // A system at rest, as under many a first guess, needs no solve.
                if largest(&known) > 0.0 {
                    memory.solve_linear(self.linear_factors()?, stage, last.state, &mut known)?;
                }
                (known, Vec::new())
            };
            if !(0.0..HUGE).contains(&largest(&value)) {
                return Err(Error::blow_up(time, self.step, UNBOUNDED));
            }
            stages.values.push(value);
            stages.rates.push(rate);
        }
        state.copy_from_slice(&stages.values[stages.values.len() - 1]);
        Ok(stages)
    }

    /// `L` and `N` at a stage. One that no later stage sums is empty.
    fn explicit_slopes(&self, at: At, drive: &[f64]) -> Result<[Vec<f64>; 2], Error> {
        let [mut linear, mut nonlinear] = [Vec::new(), Vec::new()];
        if self.weight() == 0.0 {
            linear = drive.to_vec();
            add_image(self.dynamics.linear(), 1.0, at.state, &mut linear)?;
            self.dynamics.add_source(at.time, 1.0, &mut linear)?;
        }
        if let Some(term) = self.explicit_term() {
            nonlinear = vec![0.0; drive.len()];
            term.add_value(at, &mut nonlinear)?;
        }
        Ok([linear, nonlinear])
    }
}

const SINGULAR_MASS: &str = "the mass matrix is singular; choose an implicit scheme";

const SINGULAR_STEP: &str = "the matrix of a time step is singular; look for a row that is empty \
    in both the mass and the linear term, or change the step";

impl Stepper for Integrator {
    fn size(&self) -> usize {
        self.dynamics.mass().nrows()
    }

    fn controls(&self) -> usize {
        self.dynamics.input().ncols()
    }

    fn time_step(&self) -> f64 {
        self.step
    }

    fn advance(&self, time: f64, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        self.take_stages(time, state, control, &mut Memory::default()).map(drop)
    }

    fn linearize(
        &self,
        time: f64,
        state: &mut [f64],
        control: &[f64],
    ) -> Result<Box<dyn Linearization + '_>, Error> {
        let stages = self.take_stages(time, state, control, &mut Memory::default())?;
        Ok(Box::new(Derivatives::new(self, time, control, stages)))
    }

    fn equations(&self) -> Option<Equations> {
        Some(
            Equations::new(Arc::clone(&self.dynamics), self.scheme)
                .with_factors(self.time_step(), self.factors.clone()),
        )
    }
}
