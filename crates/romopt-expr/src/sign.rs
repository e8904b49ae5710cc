//! The sign of a formula over a box, by branch and bound.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use crate::interval::Interval;
use crate::{Expr, program};

/// How many boxes are looked at before giving up.
const BUDGET: usize = 20_000;

/// Infinite ranges are cut here, so that every probe is a finite point.
const FAR: f64 = 1e30;

/// What is known of a formula's sign over a box. `at` is a point of the box.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sign {
    /// It is defined and positive everywhere.
    Positive,
    /// It is defined and never negative, but may be zero.
    Zero {
        /// Where it is zero, or as near to zero as was found.
        at: Vec<f64>,
    },
    /// It is negative somewhere.
    Negative {
        /// Such a point.
        at: Vec<f64>,
    },
    /// It is NaN or infinite somewhere.
    Undefined {
        /// Such a point.
        at: Vec<f64>,
    },
    /// No bad point was found, but none could be ruled out.
    Unknown {
        /// A point of the part that stayed in doubt.
        at: Vec<f64>,
    },
}

pub(crate) fn classify(formula: &Expr, ranges: &[RangeInclusive<f64>]) -> Sign {
    let cut = |end: &f64| if end.is_infinite() { FAR.copysign(*end) } else { *end };
    let whole: Vec<Interval> = ranges
        .iter()
        .map(|range| Interval { low: cut(range.start()), high: cut(range.end()) })
        .collect();
    if formula.variables().iter().any(|&i| i >= whole.len()) {
        return Sign::Undefined { at: probe(&whole, 0.5) };
    }
    let mut zero = None;
    // Each box remembers how often it was split, which picks the next variable in turn.
    let mut boxes = VecDeque::from([(whole, 0)]);
    for _ in 0..BUDGET {
        let Some((part, splits)) = boxes.pop_front() else { break };
        let range: Interval = program::run(&formula.program, |i| part[i]);
        if range.low > 0.0 && range.low.is_finite() {
            continue;
        }
        for at in [0.0, 1.0, 0.5].map(|fraction| probe(&part, fraction)) {
            match formula.value(&at) {
                value if value < 0.0 && value.is_finite() => return Sign::Negative { at },
                value if !value.is_finite() => return Sign::Undefined { at },
                0.0 if zero.is_none() => zero = Some(at),
                _ => {}
            }
        }
        if range.low == 0.0 && zero.is_some() || formula.variables().is_empty() {
            continue;
        }
        let variable = formula.variables()[splits % formula.variables().len()];
        let middle = probe(&part, 0.5)[variable];
        let (mut lower, mut upper) = (part.clone(), part);
        (lower[variable].high, upper[variable].low) = (middle, middle);
        boxes.extend([(lower, splits + 1), (upper, splits + 1)]);
    }
    let may_be_negative = |(part, _): &&(Vec<Interval>, usize)| {
        let range: Interval = program::run(&formula.program, |i| part[i]);
        range.low < 0.0 || range.low.is_nan()
    };
    if let Some((part, _)) = boxes.iter().find(may_be_negative) {
        return Sign::Unknown { at: probe(part, 0.5) };
    }
    match zero.or_else(|| boxes.front().map(|(part, _)| probe(part, 0.5))) {
        Some(at) => Sign::Zero { at },
        None => Sign::Positive,
    }
}

fn probe(part: &[Interval], fraction: f64) -> Vec<f64> {
    part.iter().map(|range| range.low * (1.0 - fraction) + range.high * fraction).collect()
}
