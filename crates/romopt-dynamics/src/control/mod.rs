//! The optimal control of a stepper.

mod builder;
mod checkpoints;
mod shooting;
mod signal;
mod step;
mod trajectory;

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

pub use builder::ControlBuilder;
pub use shooting::Shooting;
pub use signal::Basis;
pub use trajectory::Trajectory;

use crate::error::check_vector;
use crate::{Cost, Error, Moment, Observed, Stepper};
use signal::Signal;

/// Is shown a vector at each moment.
type Observer<'a> = &'a mut dyn FnMut(Moment, &[f64]) -> Result<(), Error>;

/// To minimize the costs of a trajectory plus the effort `½ α ∫ ‖u‖² dt`, over the coefficients of
/// the control in a [`Basis`]. Time starts at zero.
pub struct ControlProblem {
    stepper: Arc<dyn Stepper>,
    initial: Vec<f64>,
    steps: usize,
    costs: Vec<Arc<dyn Cost>>,
    constraints: Vec<Constraint>,
    control_weight: f64,
    signal: Arc<Signal>,
    bounds: Vec<RangeInclusive<f64>>,
    start: Vec<f64>,
    memory: usize,
}

romopt_linalg::brief_debug!(ControlProblem: steps, control_weight, memory);

/// A cost whose total must lie in a range.
#[derive(Clone)]
#[non_exhaustive]
pub struct Constraint {
    /// Its name, for reports.
    pub name: String,
    /// The values allowed.
    pub range: RangeInclusive<f64>,
    cost: Arc<dyn Cost>,
}

romopt_linalg::brief_debug!(Constraint: name, range);

impl ControlProblem {
    /// What takes the steps.
    pub fn stepper(&self) -> &dyn Stepper {
        &*self.stepper
    }

    /// The number of time steps.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The state at time zero.
    pub fn initial_state(&self) -> &[f64] {
        &self.initial
    }

    /// Its constraints.
    pub fn constraints(&self) -> &[Constraint] {
        &self.constraints
    }

    /// The variables of the first guess. They are the control's coefficients, function after function.
    pub fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    /// The range of one variable.
    pub fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        let entry = index.checked_rem(self.bounds.len());
        entry.map_or(f64::NEG_INFINITY..=f64::INFINITY, |entry| self.bounds[entry].clone())
    }

    /// `α`.
    pub fn control_weight(&self) -> f64 {
        self.control_weight
    }

    /// The control in each step.
    ///
    /// # Errors
    /// The number of variables is wrong, or one is not finite.
    pub fn controls(&self, variables: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        self.check(variables)?;
        // Round-off can take a spline just past the bound that its coefficients lie on.
        let tidy = |(value, range): (f64, &RangeInclusive<f64>)| {
            let inside = value.clamp(*range.start(), *range.end());
            if (inside - value).abs() <= 1e-14 * value.abs() { inside } else { value }
        };
        let control =
            |step| self.signal.control(variables, step).into_iter().zip(&self.bounds).map(tidy);
        Ok((0..self.steps).map(|step| control(step).collect()).collect())
    }

    /// Returns the cost, and shows `observe` the state at each moment. It stores nothing.
    ///
    /// # Errors
    /// As for [`controls`](Self::controls), or a step, a cost or the observer fails.
    pub fn simulate(
        &self,
        variables: &[f64],
        mut observe: impl FnMut(Moment, &[f64]) -> Result<(), Error>,
    ) -> Result<f64, Error> {
        Ok(self.totals(variables, &mut observe)?[0])
    }

    /// As [`simulate`](Self::simulate), but returns each constraint's total after the cost.
    #[doc(hidden)]
    pub fn totals(&self, variables: &[f64], observe: Observer) -> Result<Vec<f64>, Error> {
        let (mut totals, mut state) = (self.first_totals(variables)?, self.initial.clone());
        observe(self.moment(0), &state)?;
        for step in 0..self.steps {
            self.advance(variables, step, &mut state)?;
            self.add_terms(step + 1, &state, &mut totals)?;
            observe(self.moment(step + 1), &state)?;
        }
        Ok(totals)
    }

    /// Simulates, and keeps what the cost's derivatives need.
    ///
    /// # Errors
    /// As for [`simulate`](Self::simulate).
    pub fn solve(&self, variables: &[f64]) -> Result<Trajectory<'_>, Error> {
        Trajectory::new(self, variables, &mut |_, _| Ok(()))
    }

    /// The same problem for a stepper whose state `z` stands for `basis · z`.
    #[doc(hidden)]
    pub fn project(
        &self,
        stepper: Arc<dyn Stepper>,
        initial: Vec<f64>,
        basis: &Arc<Mat<f64>>,
    ) -> Result<Self, Error> {
        let times: Vec<f64> = (0..=self.steps).map(|step| self.moment(step).time).collect();
        let project = |cost: &Arc<dyn Cost>| -> Result<Arc<dyn Cost>, Error> {
            let at_full_size = || Arc::new(Observed::shared(basis.clone(), cost.clone())) as _;
            Ok(cost.project(Mat::as_ref(basis), &times)?.map_or_else(at_full_size, Arc::from))
        };
        let constraints = self
            .constraints
            .iter()
            .map(|c| Ok(Constraint { cost: project(&c.cost)?, ..c.clone() }));
        Ok(Self {
            stepper,
            initial,
            costs: self.costs.iter().map(project).collect::<Result<_, _>>()?,
            constraints: constraints.collect::<Result<_, Error>>()?,
            signal: Arc::clone(&self.signal),
            bounds: self.bounds.clone(),
            start: self.start.clone(),
            ..*self
        })
    }

    /// The integrand of the states' costs at a moment, without terminal terms and the effort.
    ///
    /// # Errors
    /// A cost fails.
    pub fn running_cost(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
        let moment = Moment { weight: 1.0, is_last: false, ..moment };
        self.costs.iter().map(|cost| cost.value(moment, state)).sum()
    }

    /// The product with the matrix of `∫ ‖u‖² dt`.
    #[doc(hidden)]
    pub fn weigh(&self, variables: &[f64]) -> Result<Vec<f64>, Error> {
        self.check(variables).and_then(|()| self.signal.weigh(variables))
    }

    /// The product with its inverse.
    #[doc(hidden)]
    pub fn unweigh(&self, gradient: &[f64]) -> Result<Vec<f64>, Error> {
        self.check(gradient).and_then(|()| self.signal.unweigh(gradient))
    }

    fn check(&self, variables: &[f64]) -> Result<(), Error> {
        check_vector("the vector of the control's coefficients", variables, self.start.len())
    }

    fn moment(&self, step: usize) -> Moment {
        Moment::new(step, self.steps, self.stepper.time_step())
    }

    fn advance(&self, variables: &[f64], step: usize, state: &mut [f64]) -> Result<(), Error> {
        self.stepper.advance(self.moment(step).time, state, &self.signal.control(variables, step))
    }

    /// `weight` times the gradient of the effort, which is also its Hessian times the variables.
    fn effort_gradient(&self, weight: f64, variables: &[f64]) -> Result<Vec<f64>, Error> {
        let mut gradient = self.weigh(variables)?;
        gradient.iter_mut().for_each(|entry| *entry *= weight * self.control_weight);
        Ok(gradient)
    }

    /// Each cost, with the index of the total that it belongs to.
    fn terms(&self) -> impl Iterator<Item = (usize, &dyn Cost)> {
        let constraints = (1..).zip(self.constraints.iter().map(|constraint| &*constraint.cost));
        self.costs.iter().map(|cost| (0, &**cost)).chain(constraints)
    }

    /// The effort, and the terms of the initial state.
    fn first_totals(&self, variables: &[f64]) -> Result<Vec<f64>, Error> {
        let mut totals = vec![0.0; 1 + self.constraints.len()];
        totals[0] = 0.5 * dense::dot(&self.effort_gradient(1.0, variables)?, variables);
        self.add_terms(0, &self.initial, &mut totals).map(|()| totals)
    }

    /// Adds the terms of the state after so many steps.
    fn add_terms(&self, steps: usize, state: &[f64], totals: &mut [f64]) -> Result<(), Error> {
        for (index, cost) in self.terms() {
            totals[index] += cost.value(self.moment(steps), state)?;
        }
        match (totals.iter().all(|total| total.is_finite()), steps.checked_sub(1)) {
            (true, _) => Ok(()),
            (false, None) => {
                Err(Error::invalid("the cost or a constraint is not finite at the start"))
            }
            (false, Some(step)) => Err(Error::blow_up(
                self.moment(step).time,
                self.stepper.time_step(),
                "the cost is not finite",
            )),
        }
    }
}
