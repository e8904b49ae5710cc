//! Collects and checks the parts of a control problem.

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_linalg::{SparseMatrix, dense, sparse_from_triplets};

use super::coarse::Coarse;
use super::signal::Signal;
use crate::error::check_vector;
use crate::{Basis, Constraint, ControlProblem, Cost, Error, RateLimit, Stepper};

/// The most steps, and the most variables, that a problem may have.
const MAX_COUNT: usize = 500_000_000;

/// Collects the parts of a [`ControlProblem`].
#[must_use]
pub struct ControlBuilder {
    stepper: Arc<dyn Stepper>,
    initial: Vec<f64>,
    steps: usize,
    costs: Vec<Arc<dyn Cost>>,
    constraints: Vec<Constraint>,
    control_weight: f64,
    norm: Option<SparseMatrix>,
    usual_norm: Option<SparseMatrix>,
    basis: Basis,
    bounds: Option<Vec<RangeInclusive<f64>>>,
    rates: Option<Vec<RateLimit>>,
    start: Option<Box<dyn Fn(f64) -> Vec<f64>>>,
    memory: usize,
    coarse: Option<Coarse>,
}

romopt_linalg::brief_debug!(ControlBuilder: steps, control_weight, basis, memory);

impl ControlBuilder {
    /// Adds a cost.
    pub fn cost(mut self, cost: impl Cost + 'static) -> Self {
        self.costs.push(Arc::new(cost));
        self
    }

    /// Demands that the total of another cost lie in a range. It is short for [`limit`](Self::limit)
    /// with a new [`Constraint`].
    pub fn constraint(
        self,
        name: &str,
        cost: impl Cost + 'static,
        range: RangeInclusive<f64>,
    ) -> Self {
        self.limit(Constraint::new(name, cost, range))
    }

    /// Adds a constraint of any kind.
    pub fn limit(mut self, constraint: Constraint) -> Self {
        self.constraints.push(constraint);
        self
    }

    /// A limit on the rate of each entry of the control. By default there are none.
    pub fn rate_limits(self, limits: impl IntoIterator<Item = RateLimit>) -> Self {
        Self { rates: Some(limits.into_iter().collect()), ..self }
    }

    /// `α`. The default is 0.
    pub fn control_weight(self, control_weight: f64) -> Self {
        Self { control_weight, ..self }
    }

    /// The positive definite `W` of the norm `‖u‖² = uᵀ W u`, in which steps and gradients are measured
    /// too. The default is the identity. Where `α` is zero, nothing relates the units of the
    /// controls, and the default weighs each of up to 64 by how far it moves the state.
    pub fn control_norm(self, norm: SparseMatrix) -> Self {
        Self { norm: Some(norm), ..self }
    }

    /// Takes the place of the identity in that default.
    #[doc(hidden)]
    pub fn usual_control_norm(self, norm: SparseMatrix) -> Self {
        Self { usual_norm: Some(norm), ..self }
    }

    /// The functions of time. The default is a value for each step.
    pub fn basis(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }

    /// A range for each entry of the control. By default there are none.
    pub fn bounds(self, bounds: impl IntoIterator<Item = RangeInclusive<f64>>) -> Self {
        Self { bounds: Some(bounds.into_iter().collect()), ..self }
    }

    /// The first guess, as a function of time. It is fitted in the basis and cut to the bounds.
    /// The default is zero.
    pub fn start(self, start: impl Fn(f64) -> Vec<f64> + 'static) -> Self {
        Self { start: Some(Box::new(start)), ..self }
    }

    /// The bytes that one trajectory may hold. One that needs more keeps only checkpoints, and
    /// repeats steps. The default is 2 GB.
    pub fn max_bytes(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// The same costs and constraints on a cheaper model, such as a coarser mesh with fewer steps.
    /// Trust-region POD then starts from that one's optimum. `make` is given this problem's first
    /// state, and is called only then. All that concerns the control is taken from this problem.
    pub fn coarse(
        self,
        make: impl Fn(&[f64]) -> Result<Self, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { coarse: Some(Arc::new(make)), ..self }
    }

    pub(super) fn steps(&self) -> (usize, f64) {
        (self.steps, self.stepper.time_step())
    }

    /// Makes the problem.
    ///
    /// # Errors
    /// A size is wrong, a weight is negative, a range is empty, or the basis is too fine for the
    /// steps or takes no bounds.
    pub fn build(self) -> Result<ControlProblem, Error> {
        let Self {
            stepper, initial, steps, costs, constraints, control_weight, basis, memory, ..
        } = self;
        let (width, step_size) = (stepper.controls(), stepper.time_step());
        check_vector("the initial state", &initial, stepper.size())?;
        let bounds = self.bounds.unwrap_or_else(|| vec![f64::NEG_INFINITY..=f64::INFINITY; width]);
        if !(1..=MAX_COUNT / (width + 10)).contains(&steps) || !(0.0..f64::MAX).contains(&step_size)
        {
            let most = MAX_COUNT / (width + 10);
            return Err(Error::invalid(format!(
                "give from 1 to {most} time steps, of positive length"
            )));
        } else if let Err(fault) =
            romopt_linalg::require_memory(32.0 * ((width + 2) * steps) as f64)
        {
            return Err(Error::invalid(format!("{fault}; take fewer time steps")));
        } else if !(0.0..f64::INFINITY).contains(&control_weight) {
            return Err(Error::invalid("the control's weight must be zero or positive"));
        } else if bounds.len() != width || bounds.iter().any(RangeInclusive::is_empty) {
            return Err(Error::invalid(format!(
                "give a range for each of the {width} controls, with its minimum below its maximum"
            )));
        } else if matches!(basis, Basis::Fourier(_)) && bounds.iter().any(is_bounded) {
            return Err(Error::invalid("a Fourier basis cannot keep to bounds; use a spline"));
        }
        constraints.iter().try_for_each(|constraint| constraint.check(initial.len()))?;
        let rates = self.rates.unwrap_or_else(|| vec![RateLimit::NONE; width]);
        let is_sound = |rate: &RateLimit| rate.max > 0.0 && rate.initial.is_none_or(f64::is_finite);
        if rates.len() != width || !rates.iter().all(is_sound) {
            return Err(Error::invalid(format!(
                "give a positive rate for each of the {width} controls, and finite initial values"
            )));
        }
        let norm = match self.norm {
            None if control_weight == 0.0 && (2..=64).contains(&width) => {
                Error::unless_fatal(balanced_norm(&*stepper, &initial, &bounds))?
            }
            given => given,
        };
        let norm = norm.or(self.usual_norm);
        let signal = Signal::new(basis, (steps, step_size), width, norm)?;
        let mut start = vec![0.0; signal.size()];
        if let Some(guess) = self.start {
            let controls: Vec<_> =
                (0..steps).map(|n| guess((n as f64 + 0.5) * step_size)).collect();
            controls.iter().try_for_each(|control| check_vector("the start", control, width))?;
            start = signal.fit(step_size, &controls)?;
        }
        for (value, range) in start.iter_mut().zip(bounds.iter().cycle()) {
            *value = value.clamp(*range.start(), *range.end());
        }
        Ok(ControlProblem {
            stepper,
            initial,
            steps,
            costs,
            constraints,
            control_weight,
            signal: Arc::new(signal),
            bounds,
            rates,
            start,
            memory,
            coarse: self.coarse,
        })
    }
}

/// Without an effort, nothing relates the units of a few controls. This norm weighs each by how
/// far it moves the state in a step.
fn balanced_norm(
    stepper: &dyn Stepper,
    initial: &[f64],
    bounds: &[RangeInclusive<f64>],
) -> Result<SparseMatrix, Error> {
    let width = stepper.controls();
    let rest: Vec<f64> = bounds.iter().map(|own| 0.0_f64.clamp(*own.start(), *own.end())).collect();
    let mut step = match stepper.linearize(0.0, &mut initial.to_vec(), &rest) {
        Err(Error::NoDerivatives) => None,
        step => Some(step?),
    };
    let square = |j: usize| {
        let (mut change, mut push) = (vec![0.0; initial.len()], vec![0.0; width]);
        push[j] = 1.0;
        match &mut step {
            Some(step) => step.tangent(&mut change, &push)?,
            None => change = secant(stepper, (initial, &rest), j, &bounds[j])?,
        }
        let square = Some(dense::dot(&change, &change)).filter(|square| square.is_normal());
        square.ok_or_else(|| Error::invalid("a control does not move the state"))
    };
    let squares: Vec<f64> = (0..width).map(square).collect::<Result<_, _>>()?;
    let largest = squares.iter().copied().fold(0.0, f64::max);
    Ok(sparse_from_triplets(width, width, (0..width).map(|j| (j, j, squares[j] / largest)))?)
}

/// The slope of the first step in one control, over a hundredth of its range, or of one.
fn secant(
    stepper: &dyn Stepper,
    (initial, rest): (&[f64], &[f64]),
    index: usize,
    range: &RangeInclusive<f64>,
) -> Result<Vec<f64>, Error> {
    let length =
        0.01 * Some(range.end() - range.start()).filter(|own| own.is_finite()).unwrap_or(1.0);
    let length = if rest[index] + length <= *range.end() { length } else { -length };
    let ([mut before, mut after], mut moved) =
        ([initial.to_vec(), initial.to_vec()], rest.to_vec());
    moved[index] += length;
    stepper.advance(0.0, &mut before, rest)?;
    stepper.advance(0.0, &mut after, &moved)?;
    Ok(after.iter().zip(before).map(|(after, before)| (after - before) / length).collect())
}

fn is_bounded(range: &RangeInclusive<f64>) -> bool {
    range.start().is_finite() || range.end().is_finite()
}

impl ControlProblem {
    /// Starts a problem of so many steps from an initial state.
    pub fn builder(stepper: Arc<dyn Stepper>, initial: Vec<f64>, steps: usize) -> ControlBuilder {
        ControlBuilder {
            stepper,
            initial,
            steps,
            costs: Vec::new(),
            constraints: Vec::new(),
            control_weight: 0.0,
            norm: None,
            usual_norm: None,
            basis: Basis::Steps,
            bounds: None,
            rates: None,
            start: None,
            memory: 2_000_000_000,
            coarse: None,
        }
    }
}
