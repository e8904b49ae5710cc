//! The value that a formula has in a time step.
//!
//! A table can hold a pulse far shorter than a step. So a formula that calls one with the time is
//! replaced, in each step, by the line with the same mean and first moment. The step then takes in
//! exactly its heat, and a ramp stays what it is.

use std::sync::Arc;

use romopt_dynamics::Scheme;
use romopt_expr::{Expr, Lookup};
use romopt_fem::Point;
use romopt_linalg::dense;

use super::values::{Bound, TEMPERATURE, TIME};

/// This share of a step takes a time to one side of a jump.
const NUDGE: f64 = 1e-9;

/// How a system meets the tables of time.
#[derive(Clone, Copy)]
pub(super) enum Clock {
    /// It takes their values at the stages. At a jump, that is the value before it.
    Instants { step: f64 },
    /// It takes a line, or else a level.
    Means { step: f64, has_slope: bool },
}

impl Clock {
    /// An explicit stage at the start of a step could not tell that step from the one before.
    pub(super) fn new(scheme: Scheme, step: f64, is_nonlinear_term: bool) -> Self {
        match scheme {
            Scheme::BackwardEuler => Self::Means { step, has_slope: false },
            Scheme::Implicit => Self::Means { step, has_slope: true },
            Scheme::SemiImplicit if !is_nonlinear_term => Self::Means { step, has_slope: true },
            _ => Self::Instants { step },
        }
    }
}

/// A formula on a clock.
#[derive(Clone)]
pub(super) struct Sampled {
    pub(super) bound: Bound,
    clock: Clock,
    calls: Vec<(Arc<Lookup>, Expr)>,
}

/// Times and weights whose sum of values stands for a formula.
#[derive(Default)]
struct Rule {
    samples: Vec<(f64, f64)>,
    /// For a derivative: these weigh the formula itself, at the jumps that the parameter moves.
    jumps: Vec<(f64, f64)>,
}

impl Sampled {
    pub(super) fn new(bound: Bound, clock: Clock) -> Self {
        Self { calls: bound.calls_in(TIME, &[0, 1, 2, TEMPERATURE]), bound, clock }
    }

    /// Whether each step takes the mean of a table.
    pub(super) fn is_averaged(&self) -> bool {
        !self.calls.is_empty() && matches!(self.clock, Clock::Means { .. })
    }

    fn rule(&self, time: f64) -> Rule {
        let only = |time: f64| Rule { samples: vec![(time, 1.0)], jumps: Vec::new() };
        let (step, has_slope) = match self.clock {
            _ if self.calls.is_empty() => return only(time),
            Clock::Instants { step } => return only(time - NUDGE * step),
            Clock::Means { step, has_slope } => (step, has_slope),
        };
        let index = (time / step - 1e-3).floor().max(0.0);
        let ends @ [start, end] = [index * step, (index + 1.0) * step];
        let centered = |time: f64| (2.0 * time - start - end) / step;
        let kernel =
            |at: f64| (1.0 + 3.0 * f64::from(has_slope) * centered(time) * centered(at)) / step;
        let kinks = Bound::kinks(&self.calls, self.bound.arguments([0.0; 3], 0.0, 0.0), TIME, ends);
        let (mut rule, mut from) = (Rule::default(), start);
        for to in kinks.iter().map(|kink| kink.position).chain([end]) {
            let (middle, half) = (0.5 * (from + to), 0.5 * (to - from));
            let gauss = [-1.0, 1.0].map(|side| middle + side * half / 3_f64.sqrt());
            rule.samples
                .extend(gauss.iter().filter(|_| half > 0.0).map(|&at| (at, half * kernel(at))));
            from = to;
        }
        for kink in kinks.iter().filter(|kink| kink.speed != 0.0) {
            let weight = kink.speed * kernel(kink.position);
            rule.jumps.extend(
                [-1.0, 1.0].map(|side| (kink.position + side * NUDGE * step, -side * weight)),
            );
        }
        rule
    }

    /// As [`Bound::jets`], for the stage at this time.
    pub(super) fn jets(
        &self,
        points: &[Point],
        nodes: &[usize],
        time: f64,
        temperatures: &[f64],
    ) -> [Vec<f64>; 3] {
        let Rule { samples, jumps } = self.rule(time);
        if let [(time, _)] = samples[..] {
            return self.bound.jets(points, nodes, time, temperatures);
        }
        let mut sums = [(); 3].map(|()| vec![0.0; nodes.len()]);
        for (time, weight) in samples {
            let jets = self.bound.jets(points, nodes, time, temperatures);
            sums.iter_mut().zip(jets).for_each(|(sum, jet)| dense::add_scaled(sum, weight, &jet));
        }
        for (time, weight) in jumps {
            for ((sum, &node), &temperature) in sums[0].iter_mut().zip(nodes).zip(temperatures) {
                *sum += weight
                    * self.bound.idle.value(&self.bound.arguments(points[node], time, temperature));
            }
        }
        sums
    }

    /// The values at some nodes, if it is free of the temperature.
    pub(super) fn values(&self, points: &[Point], nodes: &[usize], time: f64) -> Vec<f64> {
        let [values, ..] = self.jets(points, nodes, time, &vec![0.0; nodes.len()]);
        values
    }
}
