//! How a simulation stands against its limits.

use romopt::dynamics::{self, Constraint, ControlProblem, Gauge, Moment};
use romopt::linalg::{LinearOperator, dense};
use romopt::optim::Conflict;
use serde::Serialize;

use super::Channel;

/// An equality is met to this share of the size of its curve.
const EQUAL: f64 = 1e-6;

/// A constraint on the full model.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ConstraintValue {
    /// Its name in the case.
    #[serde(skip)]
    pub name: String,
    /// Its integral or its final value. Of many values, it is the one that is nearest to its limit,
    /// or furthest past it.
    pub value: f64,
    /// Its lower limit, which may be infinite.
    pub min: f64,
    /// Its upper limit.
    pub max: f64,
    /// Whether the value lies within them.
    pub met: bool,
    /// After a run that has converged, the fall in the cost for each unit by which its limit is eased.
    pub price: Option<f64>,
    /// The least and the greatest value of any place at each time. An integral counts up to that time.
    #[serde(skip)]
    pub course: Vec<(f64, [f64; 2])>,
}

/// The limits of one column of the control.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SignalLimits {
    /// Its lower bound, which may be infinite.
    pub min: f64,
    /// Its upper bound.
    pub max: f64,
    /// How fast it may change.
    pub rate: dynamics::RateLimit,
}

impl SignalLimits {
    /// A field stands as its norm, which has no limits.
    pub(super) fn of(problem: &ControlProblem, channel: &Channel) -> Option<Self> {
        let (min, max) = problem.bounds(channel.controls.start).into_inner();
        let rate = *problem.rate_limits().get(channel.controls.start)?;
        (!channel.is_field()).then_some(Self { min, max, rate })
    }
}

/// Follows one constraint through a simulation.
pub(super) struct Course<'a> {
    constraint: &'a Constraint,
    gauge: Gauge,
    /// The integral so far at each place.
    sums: Vec<f64>,
    points: Vec<(f64, [f64; 2])>,
}

impl<'a> Course<'a> {
    pub(super) fn new(constraint: &'a Constraint, size: usize) -> Result<Self, dynamics::Error> {
        let gauge = constraint.gauge(size)?;
        Ok(Self { constraint, sums: vec![0.0; gauge.places()], gauge, points: Vec::new() })
    }

    pub(super) fn observe(&mut self, moment: Moment, state: &[f64]) -> Result<(), dynamics::Error> {
        let outputs = self.gauge.outputs.times(dense::column(state))?;
        let (outputs, mut running) = (outputs.col_as_slice(0), moment);
        running.is_last = false;
        if !self.gauge.is_always {
            self.gauge.add_terms(running, outputs, &mut self.sums)?;
        }
        // A final value is drawn at all times at which its formula has one.
        let (mut values, terminal) =
            (self.sums.clone(), Gauge { is_always: true, ..self.gauge.clone() });
        if terminal.add_terms(moment, outputs, &mut values).is_ok() {
            let ends =
                [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
            self.points.push((moment.time, ends));
        }
        Ok(())
    }

    pub(super) fn finish(self, value: f64) -> ConstraintValue {
        let Constraint { name, range, .. } = self.constraint;
        let (min, max) = range.clone().into_inner();
        let size = self
            .points
            .iter()
            .flat_map(|point| point.1)
            .fold(min.abs(), |most, x| x.abs().max(most));
        let met = range.contains(&value) || (min == max && (value - min).abs() <= EQUAL * size);
        ConstraintValue {
            name: name.clone(),
            value,
            min,
            max,
            met,
            price: None,
            course: self.points,
        }
    }
}

/// The names of limits that conflict, as a case has them.
pub(super) fn conflict_names(
    conflicts: &[Conflict],
    problem: &ControlProblem,
    channels: &[Channel],
) -> Vec<String> {
    let key = |control: usize, key: &str| {
        let channel = channels.iter().find(|channel| channel.controls.contains(&control))?;
        Some(format!("{}.{key}", channel.name))
    };
    let names = conflicts.iter().filter_map(|conflict| match *conflict {
        Conflict::Constraint(index) => Some(problem.constraints().get(index)?.name.clone()),
        Conflict::Rate(control) => key(control, "max_rate"),
        Conflict::Min(control) => key(control, "min"),
        Conflict::Max(control) => key(control, "max"),
        _ => None,
    });
    names.collect::<indexmap::IndexSet<_>>().into_iter().collect()
}
