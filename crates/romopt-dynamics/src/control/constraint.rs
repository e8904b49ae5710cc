//! Limits on the states of a control problem.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use romopt_linalg::faer::MatRef;
use romopt_linalg::{LinearOperator, sparse_from_triplets};

use crate::{Cost, Error, Moment, Observed};

/// A cost whose value must lie in a range. The range may be open at one end, or a single value.
///
/// By default that value is the cost's total over time. With [`always`](Self::always) or
/// [`Reading::Each`] there are many values, and results give the one that is nearest to its limit,
/// or furthest past it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Constraint {
    /// Its name, for reports.
    pub name: String,
    /// The values allowed.
    pub range: RangeInclusive<f64>,
    pub(super) cost: Arc<dyn Cost>,
    is_always: bool,
    outputs: Option<Arc<dyn LinearOperator>>,
    readings: Vec<Reading>,
}

romopt_linalg::brief_debug!(Constraint: name, range);

/// One number that a [`Constraint`] takes from the outputs, by their indices.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reading {
    /// This output.
    One(usize),
    /// The greatest of these.
    Greatest(Range<usize>),
    /// The least of these.
    Least(Range<usize>),
    /// Each of these in turn: the constraint holds at every one of these places.
    Each(Range<usize>),
}

impl Reading {
    /// The outputs that it looks at.
    #[doc(hidden)]
    pub fn outputs(&self) -> Range<usize> {
        match self {
            Self::One(output) => *output..output.saturating_add(1),
            Self::Greatest(all) | Self::Least(all) | Self::Each(all) => all.clone(),
        }
    }

    /// The output that it takes at the first place.
    #[doc(hidden)]
    pub fn pick(&self, outputs: &[f64]) -> usize {
        let by_value = |a: &usize, b: &usize| outputs[*a].total_cmp(&outputs[*b]);
        let extreme = match self {
            Self::Greatest(all) => all.clone().max_by(by_value),
            Self::Least(all) => all.clone().min_by(by_value),
            Self::One(_) | Self::Each(_) => None,
        };
        extreme.unwrap_or(self.outputs().start)
    }

    /// The output that it takes at another place, from that `pick`.
    #[doc(hidden)]
    pub fn at_place(&self, pick: usize, place: usize) -> usize {
        if matches!(self, Self::Each(_)) { pick + place } else { pick }
    }
}

impl Constraint {
    /// A limit on the total of a cost of the state.
    pub fn new(name: &str, cost: impl Cost + 'static, range: RangeInclusive<f64>) -> Self {
        let (name, cost) = (name.to_owned(), Arc::new(cost));
        Self { name, range, cost, is_always: false, outputs: None, readings: Vec::new() }
    }

    /// Makes it hold at the end of every step. There the cost gives its terminal term: it sees a
    /// [`Moment`] that is the last, and has no weight.
    #[must_use]
    pub fn always(self) -> Self {
        Self { is_always: true, ..self }
    }

    /// Shows the cost these readings of the outputs `C x`, in place of the state.
    #[must_use]
    pub fn reading(self, outputs: impl LinearOperator + 'static, readings: Vec<Reading>) -> Self {
        Self { outputs: Some(Arc::new(outputs)), readings, ..self }
    }

    /// Whether it is one smooth sum over time, of a cost of the state.
    pub(super) fn is_total(&self) -> bool {
        !self.is_always && self.outputs.is_none()
    }

    pub(super) fn check(&self, size: usize) -> Result<(), Error> {
        let Self { name, range, outputs, readings, .. } = self;
        let count = outputs.as_ref().map_or(0, |outputs| outputs.nrows());
        let fits = |reading: &Reading| {
            let all = reading.outputs();
            let is_aligned = !matches!(reading, Reading::Each(_)) || all.len() == places(readings);
            !all.is_empty() && all.end <= count && is_aligned
        };
        let fault = if range.is_empty() || range.start().max(-range.end()) == f64::INFINITY {
            "needs a minimum that is not above its maximum"
        } else if outputs.as_ref().is_some_and(|outputs| outputs.ncols() != size) {
            "needs outputs with a column for each entry of the state"
        } else if !readings.iter().all(fits) {
            "must read outputs that exist, and equally many for each `Reading::Each`"
        } else {
            return Ok(());
        };
        Err(Error::invalid(format!("the constraint `{name}` {fault}")))
    }

    /// The same limit on the coordinates `z` of the state `basis · z`.
    pub(super) fn project(
        &self,
        basis: MatRef<f64>,
        project_cost: impl Fn(&Arc<dyn Cost>) -> Result<Arc<dyn Cost>, Error>,
    ) -> Result<Self, Error> {
        Ok(match &self.outputs {
            Some(outputs) => {
                Self { outputs: Some(Arc::new(outputs.times(basis)?)), ..self.clone() }
            }
            None => Self { cost: project_cost(&self.cost)?, ..self.clone() },
        })
    }

    /// It as a function of outputs, for a state of this size.
    #[doc(hidden)]
    pub fn gauge(&self, size: usize) -> Result<Gauge, Error> {
        let (is_always, readings) = (self.is_always, self.readings.clone());
        Ok(match &self.outputs {
            Some(outputs) => {
                Gauge { outputs: outputs.clone(), readings, cost: self.cost.clone(), is_always }
            }
            None => Gauge { is_always, ..Gauge::of(&self.cost, size)? },
        })
    }

    /// Of some values, the one that is nearest to its limit, or furthest past it.
    #[doc(hidden)]
    pub fn worst(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        let excess = |value: f64| (self.range.start() - value).max(value - self.range.end());
        let worse = |a: f64, b: f64| if b.is_nan() || excess(b) > excess(a) { b } else { a };
        values.into_iter().reduce(worse).unwrap_or(0.0)
    }
}

fn places(readings: &[Reading]) -> usize {
    let each = readings.iter().find(|reading| matches!(reading, Reading::Each(_)));
    each.map_or(1, |each| each.outputs().len())
}

/// A cost or a constraint, split into linear outputs and a function of their readings.
#[derive(Clone)]
pub struct Gauge {
    /// `C`.
    pub outputs: Arc<dyn LinearOperator>,
    /// The arguments of the cost.
    pub readings: Vec<Reading>,
    /// That function.
    pub cost: Arc<dyn Cost>,
    /// Whether each step has a value of its own.
    pub is_always: bool,
}

romopt_linalg::brief_debug!(Gauge: is_always);

#[expect(clippy::missing_errors_doc)]
impl Gauge {
    /// A cost that does not tell its outputs reads the whole state.
    pub(super) fn of(cost: &Arc<dyn Cost>, size: usize) -> Result<Self, Error> {
        let Observed { output: outputs, cost } = match cost.observed() {
            Some(observed) => observed,
            None => {
                let identity = sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)))?;
                Observed::shared(Arc::new(identity), Arc::clone(cost))
            }
        };
        let readings = (0..outputs.nrows()).map(Reading::One).collect();
        Ok(Self { outputs, readings, cost, is_always: false })
    }

    /// The number of values at one time.
    pub fn places(&self) -> usize {
        places(&self.readings)
    }

    /// What its cost is told of a moment.
    pub fn moment(&self, moment: Moment) -> Moment {
        if self.is_always { Moment { weight: 0.0, is_last: true, ..moment } } else { moment }
    }

    /// Shows `visit` each place with its arguments.
    pub fn for_each_place(
        &self,
        outputs: &[f64],
        mut visit: impl FnMut(usize, &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let picks: Vec<usize> = self.readings.iter().map(|reading| reading.pick(outputs)).collect();
        let mut arguments = vec![0.0; picks.len()];
        (0..self.places()).try_for_each(|place| {
            for ((argument, reading), &pick) in arguments.iter_mut().zip(&self.readings).zip(&picks)
            {
                *argument = outputs[reading.at_place(pick, place)];
            }
            visit(place, &arguments)
        })
    }

    /// Adds one moment's term to the sum of each place.
    pub fn add_terms(
        &self,
        moment: Moment,
        outputs: &[f64],
        sums: &mut [f64],
    ) -> Result<(), Error> {
        self.for_each_place(outputs, |place, arguments| {
            sums[place] += self.cost.value(self.moment(moment), arguments)?;
            Ok(())
        })
    }
}
