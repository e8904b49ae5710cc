//! The optimal control of a stepper.

mod builder;
mod checkpoints;
mod coarse;
mod constraint;
mod shooting;
mod signal;
mod step;
mod totals;
mod trajectory;

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_linalg::faer::Mat;

pub use builder::ControlBuilder;
pub use constraint::{Constraint, Gauge, Reading};
pub use shooting::Shooting;
pub use signal::Basis;
pub use trajectory::Trajectory;

use crate::error::check_vector;
use crate::{Cost, Error, Moment, Observed, Stepper};
use signal::Signal;
use totals::Totals;

/// Is shown a vector at each moment.
type Observer<'a> = &'a mut dyn FnMut(Moment, &[f64]) -> Result<(), Error>;

/// To minimize the costs of a trajectory plus the effort `½ α ∫ ‖u‖² dt`, over the coefficients of
/// the control in a [`Basis`]. Time starts at zero.
#[derive(Clone)]
pub struct ControlProblem {
    stepper: Arc<dyn Stepper>,
    initial: Vec<f64>,
    steps: usize,
    costs: Vec<Arc<dyn Cost>>,
    constraints: Vec<Constraint>,
    control_weight: f64,
    signal: Arc<Signal>,
    bounds: Vec<RangeInclusive<f64>>,
    rates: Vec<RateLimit>,
    start: Vec<f64>,
    memory: usize,
    coarse: Option<coarse::Coarse>,
}

romopt_linalg::brief_debug!(ControlProblem: steps, control_weight, memory);

/// How fast one entry of the control may change.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RateLimit {
    /// The most change for each unit of time, from one step to the next. It may be infinite.
    pub max: f64,
    /// The control before time zero. Without it, the first step is free.
    pub initial: Option<f64>,
}

impl RateLimit {
    /// No limit.
    pub const NONE: Self = Self::new(f64::INFINITY, None);

    /// Takes the fields in their order.
    pub const fn new(max: f64, initial: Option<f64>) -> Self {
        Self { max, initial }
    }
}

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

    /// The limit on the rate of each entry of the control.
    pub fn rate_limits(&self) -> &[RateLimit] {
        &self.rates
    }

    /// Whether it has constraints or limits on rates. Bounds do not count.
    #[doc(hidden)]
    pub fn has_limits(&self) -> bool {
        !self.constraints.is_empty() || self.rates.iter().any(|rate| rate.max.is_finite())
    }

    /// Whether those are all inequalities on smooth sums over time.
    #[doc(hidden)]
    pub fn has_only_totals(&self) -> bool {
        let is_plain = |each: &Constraint| each.is_total() && each.range.start() < each.range.end();
        self.constraints.iter().all(is_plain)
            && self.rates.iter().all(|rate| rate.max.is_infinite())
    }

    /// The same problem without those.
    #[doc(hidden)]
    pub fn without_limits(&self) -> Self {
        let rates = vec![RateLimit::NONE; self.rates.len()];
        Self { constraints: Vec::new(), rates, ..self.clone() }
    }

    /// The same problem with another stepper for the same steps.
    #[doc(hidden)]
    pub fn with_stepper(&self, stepper: Arc<dyn Stepper>) -> Self {
        Self { stepper, ..self.clone() }
    }

    /// Each of its costs as a function of outputs.
    #[doc(hidden)]
    pub fn cost_gauges(&self) -> Result<Vec<Gauge>, Error> {
        self.costs.iter().map(|cost| Gauge::of(cost, self.initial.len())).collect()
    }

    /// The functions of the basis that are not zero in a step, with their values.
    #[doc(hidden)]
    pub fn basis_values(&self, step: usize) -> &[(usize, f64)] {
        self.signal.samples.get(step).map_or(&[], |values| values)
    }

    /// The bytes that a trajectory may hold.
    #[doc(hidden)]
    pub fn max_bytes(&self) -> usize {
        self.memory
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
        let (mut totals, mut state) = (Totals::new(self, variables)?, self.initial.clone());
        observe(self.moment(0), &state)?;
        for step in 0..self.steps {
            self.advance(variables, step, &mut state)?;
            totals.add(step + 1, &state)?;
            observe(self.moment(step + 1), &state)?;
        }
        Ok(totals.values)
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
        let constraints =
            self.constraints.iter().map(|each| each.project(Mat::as_ref(basis), project));
        Ok(Self {
            stepper,
            initial,
            costs: self.costs.iter().map(project).collect::<Result<_, _>>()?,
            constraints: constraints.collect::<Result<_, Error>>()?,
            signal: Arc::clone(&self.signal),
            bounds: self.bounds.clone(),
            rates: self.rates.clone(),
            start: self.start.clone(),
            coarse: None,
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

    /// That after so many steps.
    #[doc(hidden)]
    pub fn moment(&self, step: usize) -> Moment {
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

    /// Each smooth sum over time, with the index of the total that it belongs to.
    fn terms(&self) -> impl Iterator<Item = (usize, &dyn Cost)> {
        let totals = (1..).zip(&self.constraints).filter(|(_, constraint)| constraint.is_total());
        let constraints = totals.map(|(index, constraint)| (index, &*constraint.cost));
        self.costs.iter().map(|cost| (0, &**cost)).chain(constraints)
    }
}
