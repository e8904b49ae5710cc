//! The integral of a capacity over the temperature, as a piecewise cubic.
//!
//! A peak of latent heat may be far narrower than the gaps between any samples. Interval arithmetic
//! cannot miss one, so a panel is halved until its samples fill out the formula's enclosure.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use romopt_fem::Point;

use super::values::{Bound, TEMPERATURE};

/// The reaches grow fourfold, so that these many on each side cover any temperature.
const REACHES: usize = 16;

/// The share by which the enclosure of a panel may exceed its samples.
const SLACK: f64 = 0.02;

/// A reach gets no more, which a pole or an endless wave would ask for.
const MOST_PANELS: usize = 50_000;

/// No panel is narrower than this share of its temperature.
const NARROWEST: f64 = 1e-9;

/// Gauss's rule of three points, on [0, 1].
const GAUSS: [(f64, f64); 3] = [
    (0.112_701_665_379_258_31, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// The enthalpy at one place, which is zero at `origin`. It is tabulated as far as it is asked for.
struct Enthalpy {
    capacity: Arc<Bound>,
    point: Point,
    origin: f64,
    /// The error to allow, as a share of the capacity.
    tolerance: f64,
    /// Below the origin and above it, each outward.
    reaches: [[OnceLock<Vec<Panel>>; REACHES]; 2],
}

/// Hermite's cubic, from `start` over `width`, which is negative below the origin.
#[derive(Clone, Copy)]
struct Panel {
    start: f64,
    width: f64,
    /// Those of the powers of the distance from `start`.
    coefficients: [f64; 4],
}

impl Panel {
    /// From the capacity at both ends, and its mean. The enthalpy starts at zero.
    fn new(start: f64, width: f64, [first, last]: [f64; 2], mean: f64) -> Self {
        let (square, cube) = (3.0 * mean - 2.0 * first - last, first + last - 2.0 * mean);
        Self { start, width, coefficients: [0.0, first, square / width, cube / (width * width)] }
    }

    fn holds(&self, temperature: f64) -> bool {
        let distance = temperature - self.start;
        distance * (self.width - distance) > 0.0
    }

    /// The enthalpy and two derivatives.
    fn at(&self, temperature: f64) -> [f64; 3] {
        let ([a, b, c, d], s) = (self.coefficients, temperature - self.start);
        [a + s * (b + s * (c + s * d)), b + s * (2.0 * c + 3.0 * s * d), 2.0 * c + 6.0 * s * d]
    }
}

impl Enthalpy {
    fn new(capacity: Arc<Bound>, point: Point, origin: f64) -> Self {
        // With a table for each node, memory counts for more than digits.
        let tolerance = if capacity.value.uses_place() { 1e-5 } else { 1e-9 };
        Self { capacity, point, origin, tolerance, reaches: Default::default() }
    }

    /// The enthalpy, the capacity and its slope.
    fn at(&self, temperature: f64) -> [f64; 3] {
        self.panel(temperature).map_or([f64::NAN; 3], |panel| panel.at(temperature))
    }

    fn panel(&self, temperature: f64) -> Option<&Panel> {
        let distance = (temperature - self.origin).abs();
        let reach =
            ((1.0 + distance) as u64).checked_ilog2().map_or(REACHES, |log| log as usize / 2);
        if reach >= REACHES {
            return None;
        }
        let panels = self.reach(temperature >= self.origin, reach);
        let next = panels.partition_point(|panel| (panel.start - self.origin).abs() <= distance);
        panels.get(next.saturating_sub(1))
    }

    /// The temperature between `from` and `to` at which the enthalpy has this value.
    fn inverse(&self, enthalpy: f64, [mut from, mut to]: [f64; 2]) -> f64 {
        for _ in 0..50 {
            let middle = 0.5 * (from + to);
            let is_short = (enthalpy - self.at(middle)[0]) * (to - from) > 0.0;
            (from, to) = if is_short { (middle, to) } else { (from, middle) };
        }
        to
    }

    fn reach(&self, is_above: bool, index: usize) -> &[Panel] {
        self.reaches[usize::from(is_above)][index].get_or_init(|| {
            let sign = if is_above { 1.0 } else { -1.0 };
            let [near, far] =
                [index, index + 1].map(|k| self.origin + sign * (4_f64.powi(k as i32) - 1.0));
            let before = index.checked_sub(1).and_then(|inner| self.reach(is_above, inner).last());
            let mut enthalpy = before.map_or(0.0, |panel| panel.at(panel.start + panel.width)[0]);
            let (calls, arguments) = (
                self.capacity.calls_in(TEMPERATURE, &[]),
                self.capacity.arguments(self.point, 0.0, 0.0),
            );
            let (mut panels, mut from) = (Vec::new(), near);
            let mut kinks =
                Bound::kinks(&calls, arguments, TEMPERATURE, [near.min(far), near.max(far)]);
            kinks.sort_by(|a, b| (sign * a.position).total_cmp(&(sign * b.position)));
            for (to, speed) in
                kinks.iter().map(|kink| (kink.position, kink.speed)).chain([(far, 0.0)])
            {
                if to != from {
                    enthalpy = self.cover([from, to], enthalpy, &mut panels);
                }
                // A jump that the parameter moves gives the derivative a step.
                if speed != 0.0 {
                    let gap = NARROWEST * (1.0 + to.abs());
                    enthalpy +=
                        sign * speed * (self.own_value(to - gap) - self.own_value(to + gap));
                }
                from = to;
            }
            panels
        })
    }

    /// The capacity itself, also where this tabulates its derivative.
    fn own_value(&self, temperature: f64) -> f64 {
        self.capacity.idle.value(&self.capacity.arguments(self.point, 0.0, temperature))
    }

    /// Adds the panels from one temperature to another, and returns the enthalpy there.
    fn cover(&self, [from, to]: [f64; 2], first_enthalpy: f64, panels: &mut Vec<Panel>) -> f64 {
        let (width, middle) = (to - from, 0.5 * (from + to));
        let sample = |share: f64| self.capacity.at(self.point, 0.0, from + share * width);
        let half = |start: f64| {
            GAUSS.iter().map(|(at, weight)| 0.5 * weight * sample(start + 0.5 * at)).sum::<f64>()
        };
        // The ends are taken from inside, since a table may jump there.
        let inset = (4.0 * f64::EPSILON * from.abs().max(to.abs()) / width.abs()).max(1e-14);
        let (first_half, ends) = (half(0.0), [inset, 1.0 - inset].map(sample));
        let mean = first_half + half(0.5);
        let mut panel = Panel::new(from, width, ends, mean);

        let [enthalpy, capacity, _] = panel.at(middle);
        let error = (enthalpy / width - first_half).abs() + 0.125 * (capacity - sample(0.5)).abs();
        let own =
            [inset, 0.25, 0.5, 0.75, 1.0 - inset].map(|share| self.own_value(from + share * width));
        let (least, greatest) =
            (own.into_iter().fold(f64::NAN, f64::min), own.into_iter().fold(f64::NAN, f64::max));
        let unit = self.capacity.varied.filter(|&value| value != 0.0).map_or(1.0, f64::abs);
        let is_coarse = error > self.tolerance * mean.abs().max(greatest.abs() / unit);
        let arguments = self.capacity.arguments(self.point, 0.0, 0.0);
        let inside = [inset, 1.0 - inset].map(|share| from + share * width);
        let [low, high] = self.capacity.idle.enclosure(|variable| match variable {
            TEMPERATURE => [inside[0].min(inside[1]), inside[0].max(inside[1])],
            other => [arguments[other]; 2],
        });
        let hides_a_peak = high > (1.0 + SLACK) * greatest || low < (1.0 - SLACK) * least;
        let ends_halfway = error.is_nan() && own[0].is_finite();
        // Beyond a capacity that is not positive, no state is accepted.
        let matters = first_enthalpy.is_finite() && greatest > 0.0;
        let can_split =
            width.abs() > NARROWEST * (1.0 + middle.abs()) && panels.len() < MOST_PANELS;
        if matters && can_split && (is_coarse || hides_a_peak || ends_halfway) {
            let halfway = self.cover([from, middle], first_enthalpy, panels);
            return self.cover([middle, to], halfway, panels);
        }
        panel.coefficients[0] = first_enthalpy;
        panels.push(panel);
        first_enthalpy + width * mean
    }
}

/// The enthalpy at the nodes of a region. Those at which the formula is the same share a table.
pub(super) struct Enthalpies {
    nodes: Vec<usize>,
    tables: Vec<Enthalpy>,
    /// For each node of the mesh its table, unless there is only one.
    choices: Vec<usize>,
}

impl Enthalpies {
    pub(super) fn new(capacity: Bound, nodes: &[usize], points: &[Point], origin: f64) -> Self {
        let (capacity, mut known) = (Arc::new(capacity), HashMap::new());
        let varies = capacity.value.uses_place();
        let (mut tables, mut choices) =
            (Vec::new(), vec![0; if varies { points.len() } else { 0 }]);
        for &node in nodes.iter().take(if varies { usize::MAX } else { 1 }) {
            let key = [0, 1, 2]
                .map(|axis| capacity.value.uses(axis).then_some(points[node][axis].to_bits()));
            let choice = *known.entry(key).or_insert_with(|| {
                tables.push(Enthalpy::new(Arc::clone(&capacity), points[node], origin));
                tables.len() - 1
            });
            choices.get_mut(node).into_iter().for_each(|own| *own = choice);
        }
        Self { nodes: nodes.to_vec(), tables, choices }
    }

    /// The enthalpy and its two derivatives at some nodes.
    pub(super) fn at(&self, nodes: &[usize], temperatures: &[f64]) -> [Vec<f64>; 3] {
        let (mut jets, mut panel) = ([(); 3].map(|()| vec![0.0; nodes.len()]), None::<&Panel>);
        for (n, (&node, &temperature)) in nodes.iter().zip(temperatures).enumerate() {
            // Neighbors mostly share a panel, and that spares the search.
            panel = panel
                .filter(|last| self.tables.len() == 1 && last.holds(temperature))
                .or_else(|| self.of(node).panel(temperature));
            [jets[0][n], jets[1][n], jets[2][n]] =
                panel.map_or([f64::NAN; 3], |own| own.at(temperature));
        }
        jets
    }

    fn of(&self, node: usize) -> &Enthalpy {
        &self.tables[self.choices.get(node).copied().unwrap_or(0)]
    }

    /// Where a trial would take up far more heat than Newton's method has meant it to, puts it at the
    /// temperature that this heat gives. So it lands in a peak of the capacity, and not beyond. This is
    /// the update of Swaminathan and Voller, *On the Enthalpy Method*.
    pub(super) fn restrain(&self, state: &[f64], trial: &mut [f64]) -> bool {
        let mut has_moved = false;
        for &node in &self.nodes {
            let (table, ends) = (self.of(node), [state[node], trial[node]]);
            let [enthalpy, capacity, _] = table.at(ends[0]);
            let meant = capacity * (ends[1] - ends[0]);
            let is_a_leap = (table.at(ends[1])[0] - enthalpy) / meant > 2.0;
            if is_a_leap && (ends[1] - ends[0]).abs() > NARROWEST * (1.0 + ends[0].abs()) {
                (trial[node], has_moved) = (table.inverse(enthalpy + meant, ends), true);
            }
        }
        has_moved
    }
}
