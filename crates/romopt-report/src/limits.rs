//! The constraints and the limits on a control, as a table and on their curves.

use romopt_case::in_time::{ConstraintValue, Control, Recording, SignalLimits};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::io::escape_markup;

use crate::html::figure;
use crate::plots::{self, Curve};

pub(crate) const HEADS: [&str; 6] = ["constraint", "value", "min", "max", "met", "price"];

/// `None` if there are no constraints.
pub(crate) fn rows(recording: &Recording) -> Option<impl Iterator<Item = [String; 6]>> {
    let row = |ConstraintValue { name, value, min, max, met, price, .. }: &ConstraintValue| {
        let [min, max] =
            [*min, *max].map(|end| if end.is_finite() { number(end) } else { "-".into() });
        let (met, price) =
            (if *met { "yes" } else { "no" }, price.map_or("-".into(), |price| rounded(price, 4)));
        [name.clone(), number(*value), min, max, met.into(), price]
    };
    (!recording.constraints.is_empty()).then(|| recording.constraints.iter().map(row))
}

/// A plot of each constraint, and of each rate that has a limit.
pub(crate) fn figures(Control { best, limits, .. }: &Control) -> impl Iterator<Item = String> {
    let signals = best.control.names.iter().zip(limits).enumerate();
    let rates = signals
        .filter_map(|(column, (name, limits))| rate(name, best.control.curve(column), (*limits)?));
    best.constraints.iter().map(constraint).chain(rates)
}

fn constraint(ConstraintValue { name, min, max, course, .. }: &ConstraintValue) -> String {
    let curve = |label, end: usize| -> Curve {
        (label, course.iter().map(|(time, ends)| (*time, ends[end])).collect())
    };
    let curves = match course.iter().all(|(_, [least, greatest])| least == greatest) {
        true => vec![curve("result", 0)],
        false => [(min, "least", 0), (max, "greatest", 1)]
            .into_iter()
            .filter(|(limit, ..)| limit.is_finite())
            .map(|(_, label, end)| curve(label, end))
            .collect(),
    };
    figure(plots::under_limits(name, &curves, [*min, *max]), &escape_markup(name))
}

fn rate(
    name: &str,
    control: Vec<(f64, f64)>,
    SignalLimits { rate, .. }: SignalLimits,
) -> Option<String> {
    let before = rate.initial.zip(control.first()).map(|(initial, &(time, _))| (-time, initial));
    let points: Vec<_> = before.into_iter().chain(control).collect();
    let slope = |pair: &[(f64, f64)]| {
        (0.5 * (pair[0].0 + pair[1].0), (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0))
    };
    let (curve, label) =
        (("result", points.windows(2).map(slope).collect()), format!("rate of {name}"));
    rate.max.is_finite().then(|| {
        figure(plots::under_limits(&label, &[curve], [-rate.max, rate.max]), &escape_markup(&label))
    })
}
