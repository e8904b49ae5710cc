//! A trust region under limits: which steps it takes, and when it has arrived.

use romopt_dynamics::ControlProblem;
use serde::{Deserialize, Serialize};

use super::center::{Center, Simulation};
use super::limits::{Limits, Multipliers, Scale};
use super::linearized::ROUND_OFF;
use super::program::{Program, Region};
use crate::error::at_trial;
use crate::function_space::{FunctionSpace, negligible};
use crate::trust_region::radius::{GOOD, POOR, Rule};
use crate::{Conflict, Error};

/// The most steps on one model.
const MOST_STEPS: usize = 100;

/// The excess that the first step may add beyond its model's, and the share of that for each later
/// one that needs it.
const FIRST_SLACK: f64 = 0.05;
const SLACK_KEPT: f64 = 0.8;

/// Second derivatives serve for another step if their last one had a ratio this near to 1. The
/// Lagrangian's gradient is always fresh, so the search still ends at the model's optimum.
const STILL_GOOD: f64 = 0.1;

/// A smaller radius allows no step.
const LEAST_RADIUS: f64 = 1e-12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    pub(super) multipliers: Multipliers,
    pub(super) scales: Vec<Scale>,
    /// It aims this far inside each limit, so that a point near its aim meets the limit.
    pub(super) margin: f64,
    /// The region is a box of so many units of each control, once a step has been poor.
    pub(super) radius: Option<f64>,
    pub(super) units: Vec<f64>,
    slack: f64,
}

/// A point, and what a model expects there.
pub(super) struct Proposal {
    pub(super) point: Vec<f64>,
    pub(super) cost: f64,
    pub(super) violation: f64,
    pub(super) multipliers: Multipliers,
    pub(super) lagrangian: f64,
    /// Those that keep it from meeting all limits.
    pub(super) conflicts: Vec<Conflict>,
}

/// When a search ends.
#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    pub(super) tolerance: f64,
    pub(super) first_cost: f64,
}

impl Accuracy {
    pub(super) fn negligible(self, center: &Center) -> f64 {
        negligible([center.cost, self.first_cost], center.resolution, self.tolerance)
    }
}

impl Proposal {
    /// The weight of the violation in the merit function. With more than the multipliers' sum, the
    /// merit is least where the problem is solved.
    pub(super) fn penalty(&self, center: &Center) -> f64 {
        let sum: f64 = self.multipliers.iter().map(|(_, multiplier)| multiplier).sum();
        (2.0 * sum).max(center.cost.abs())
    }

    /// That of the merit function.
    pub(super) fn decrease(&self, limits: &Limits, center: &Center) -> f64 {
        center.cost - self.cost + self.penalty(center) * (center.violation(limits) - self.violation)
    }

    /// Whether it promises nothing that counts.
    pub(super) fn is_idle(&self, limits: &Limits, center: &Center, accuracy: Accuracy) -> bool {
        let unavoidable = accuracy.tolerance * self.penalty(center) * self.violation;
        self.decrease(limits, center) <= accuracy.negligible(center).max(unavoidable)
    }
}

impl Search {
    pub(super) fn new(margin: f64) -> Self {
        let (multipliers, scales, units) = Default::default();
        Self { multipliers, scales, margin, radius: None, units, slack: FIRST_SLACK }
    }

    /// Measures the constraints at a center. Their scales change only by much, so that the merit settles.
    pub(super) fn rescale(&mut self, limits: &mut Limits, center: &Center) -> Result<(), Error> {
        let slopes = |limits: &Limits| -> Vec<f64> {
            self.multipliers.iter().map(|(row, _)| limits.excess(row.side, 1.0).1).collect()
        };
        let before = slopes(limits);
        for index in 0..limits.gauges.len() {
            let (now, own) = (
                limits.measure(index, &center.tables[index], &center.values[index])?,
                &mut limits.scales[index],
            );
            if self.scales.is_empty() {
                *own = now;
            } else if now.least_size > 10.0 * own.least_size
                || (now.least_size > 0.0 && now.least_size < 0.01 * own.least_size)
            {
                own.least_size = now.least_size;
            }
        }
        let after = slopes(limits);
        for (((_, multiplier), before), after) in self.multipliers.iter_mut().zip(before).zip(after)
        {
            *multiplier *= before / after;
        }
        self.scales.clone_from(&limits.scales);
        Ok(())
    }

    /// The changes that the radius allows, among those of an outer region.
    pub(super) fn region(&self, outer: impl Iterator<Item = (f64, f64)>) -> Region {
        let cut = |(i, (least, most)): (usize, (f64, f64))| {
            let reach = self.radius.zip(self.units.get(i % self.units.len().max(1)));
            let reach = reach.map_or(f64::INFINITY, |(radius, unit)| radius * unit);
            (least.clamp(-reach, 0.0), most.clamp(0.0, reach))
        };
        outer.enumerate().map(cut).collect()
    }

    /// The changes that the radius and the bounds allow.
    pub(super) fn region_at(&self, problem: &ControlProblem, point: &[f64]) -> Region {
        let to_bounds =
            |(i, x): (usize, &f64)| (problem.bounds(i).start() - x, problem.bounds(i).end() - x);
        self.region(point.iter().enumerate().map(to_bounds))
    }

    fn length(&self, from: &[f64], to: &[f64]) -> f64 {
        let shares = from.iter().zip(to).zip(self.units.iter().cycle());
        shares.map(|((from, to), unit)| (to - from).abs() / unit).fold(0.0, f64::max)
    }

    pub(super) fn is_cut_short(&self, center: &Center, proposal: &Proposal) -> bool {
        self.radius
            .is_some_and(|radius| self.length(&center.point, &proposal.point) >= 0.99 * radius)
    }

    pub(super) fn has_collapsed(&self) -> bool {
        self.radius.is_some_and(|radius| radius < LEAST_RADIUS)
    }

    /// An equality is met to the tolerance, and so is a limit that has no room for a margin.
    pub(super) fn is_feasible(&self, limits: &Limits, center: &Center, tolerance: f64) -> bool {
        limits.sides().all(|side| {
            let has_margin = self.margin.min(limits.room(side)) > 0.0;
            let allowed = if has_margin { ROUND_OFF } else { tolerance.max(1e2 * ROUND_OFF) };
            limits.worst_excess(side, &center.point, &center.values) <= allowed
        })
    }

    /// How far the optimality conditions are from holding, as a cost: what the Lagrangian's projected
    /// gradient promises, and what the multipliers pay for rows that are not at their limits.
    pub(super) fn optimality_gap(&self, limits: &Limits, center: &Center) -> Result<f64, Error> {
        let space = FunctionSpace::of(limits.problem, &center.point)?;
        let complementarity = center.weighted_excess(limits, &self.multipliers, f64::abs)?;
        Ok(space.optimality_gap(&center.point, &center.gradient)? + complementarity)
    }

    /// Whether the center is a solution by its gradient alone.
    pub(super) fn is_settled(
        &self,
        limits: &Limits,
        center: &Center,
        accuracy: Accuracy,
    ) -> Result<bool, Error> {
        Ok(self.is_feasible(limits, center, accuracy.tolerance)
            && self.optimality_gap(limits, center)? <= accuracy.negligible(center))
    }

    /// Sets the radius from a trial, which is `None` where the model has failed. It returns the ratio
    /// of actual to predicted decrease, and whether to take the step. If so, the multipliers are the
    /// proposal's.
    pub(super) fn judge(
        &mut self,
        limits: &Limits,
        (center, proposal): (&Center, &Proposal),
        trial: Option<&Center>,
    ) -> Result<(Option<f64>, bool), Error> {
        let ratio = trial.map(|trial| self.ratio(limits, center, proposal, trial)).transpose()?;
        let length = self.length(&center.point, &proposal.point);
        self.radius = match (self.radius, ratio) {
            (None, Some(GOOD..)) => None,
            (radius, _) => {
                Some(Rule::THRIFTY.next_radius(radius.unwrap_or(2.0 * length), length, ratio))
            }
        };
        let is_accepted = Rule::THRIFTY.accepts(ratio);
        if is_accepted {
            self.multipliers.clone_from(&proposal.multipliers);
        }
        Ok((ratio, is_accepted))
    }

    /// Near a solution, a good step breaks curved limits by as much as it gains, and the merit would
    /// refuse it. So within a shrinking slack, the Lagrangian may speak for it.
    fn ratio(
        &mut self,
        limits: &Limits,
        center: &Center,
        proposal: &Proposal,
        trial: &Center,
    ) -> Result<f64, Error> {
        let penalty = proposal.penalty(center);
        let noise = 10.0 * center.resolution + penalty * self.margin.max(ROUND_OFF);
        let predicted = proposal.decrease(limits, center) + noise;
        if predicted <= 0.0 {
            return Ok(
                if trial.cost <= center.cost && trial.violation(limits) <= proposal.violation {
                    1.0
                } else {
                    -1.0
                },
            );
        }
        let added = trial.violation(limits) - proposal.violation;
        let by_merit = 1.0 - (trial.cost - proposal.cost + penalty * added) / predicted;
        if by_merit >= GOOD || added > self.slack {
            return Ok(by_merit);
        }
        let lagrangian =
            trial.cost + trial.weighted_excess(limits, &proposal.multipliers, |excess| excess)?;
        let by_lagrangian = 1.0 - (lagrangian - proposal.lagrangian) / predicted;
        if by_lagrangian < POOR.max(by_merit) {
            return Ok(by_merit);
        } else if by_merit < POOR {
            self.slack *= SLACK_KEPT;
        }
        Ok(by_lagrangian)
    }

    /// Minimizes a cheap model within the region, by SQP. It stops early when a step promises no more
    /// than `share_left` of all the gain so far.
    pub(super) fn minimize<S: Simulation>(
        &mut self,
        limits: &Limits,
        (start, accuracy, share_left): (&Center, Accuracy, f64),
        simulate: impl Fn(&[f64]) -> Result<S, Error>,
    ) -> Result<Proposal, Error> {
        let outer = self.region_at(limits.problem, &start.point);
        let mut inner = Self { radius: None, slack: FIRST_SLACK, ..self.clone() };
        let accuracy = Accuracy { tolerance: 0.3 * accuracy.tolerance, ..accuracy };
        let (mut at, mut program, mut conflicts) = (simulate(&start.point)?, None, Vec::new());
        let mut kept = None;
        at.differentiate(limits, &inner.multipliers)?;
        for _ in 0..MOST_STEPS {
            if inner.has_collapsed() || inner.is_settled(limits, at.center(), accuracy)? {
                break;
            }
            let is_fresh = kept.is_none() || program.is_some();
            let expansion = kept.take().map_or_else(|| at.expand(), Ok)?;
            let new = || Program::new(limits, (at.center(), &inner.multipliers), expansion.clone());
            let mut own = program.take().map_or_else(new, Ok)?;
            if inner.units.is_empty() {
                inner.units.clone_from(&own.units);
            }
            let center = &*at.center();
            let moved = center.point.iter().zip(&start.point).map(|(now, first)| now - first);
            let region = inner
                .region(outer.iter().zip(moved).map(|((least, most), by)| (least - by, most - by)));
            let proposal = own.propose(limits, center, &mut inner, &region)?;
            let is_small =
                proposal.decrease(limits, center) <= share_left * proposal.decrease(limits, start);
            let is_cut_short = inner.is_cut_short(center, &proposal);
            let is_last = (is_small || proposal.is_idle(limits, center, accuracy)) && !is_cut_short;
            let mut trial = at_trial(simulate(&proposal.point))?;
            let (ratio, is_accepted) = inner.judge(
                limits,
                (center, &proposal),
                trial.as_mut().map(|trial| &*trial.center()),
            )?;
            match trial.filter(|_| is_accepted) {
                Some(trial) => {
                    at = trial;
                    at.differentiate(limits, &inner.multipliers)?;
                    kept = ratio
                        .is_some_and(|ratio| (ratio - 1.0).abs() < STILL_GOOD)
                        .then_some(expansion);
                }
                None if is_fresh => (program, kept) = (Some(own), Some(expansion)),
                None => {}
            }
            conflicts = if is_cut_short { Vec::new() } else { proposal.conflicts };
            if is_last {
                break;
            }
        }
        let (end, Self { multipliers, units, margin, .. }) = (at.center(), inner);
        (self.units, self.margin) = (units, margin);
        let lagrangian = end.cost + end.weighted_excess(limits, &multipliers, |excess| excess)?;
        let (cost, violation) = (end.cost, end.violation(limits));
        Ok(Proposal {
            point: end.point.clone(),
            cost,
            violation,
            multipliers,
            lagrangian,
            conflicts,
        })
    }
}
