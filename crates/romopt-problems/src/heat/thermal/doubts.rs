//! Warnings of a simulation that has run, but may not be what its case means.

use std::sync::Arc;

use romopt_dynamics::{At, Scheme};
use romopt_fem::Point;

use super::ThermalModel;
use super::body::Form;
use super::model::Shared;
use super::sampling::{Clock, Sampled};
use super::terms::{Role, Term};
use super::values::{Bound, TEMPERATURE, TIME, Value};
use crate::Error;

/// The share of a load's heat that the mesh or the steps may miss.
const MISSED_HEAT: f64 = 0.05;

/// The share of the range of temperatures by which they may pass their physical limits.
const OVERSHOOT: f64 = 0.03;

/// The same for a single step. The implicit scheme overshoots once after a jump, and then damps that.
const BRIEF_OVERSHOOT: f64 = 0.15;

/// The share of its span by which a table may be left.
const BEYOND_TABLE: f64 = 0.1;

/// About the most values of a formula that one check takes.
const BUDGET: usize = 200_000;

const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widened([low, high]: [f64; 2], value: f64) -> [f64; 2] {
    [low.min(value), high.max(value)]
}

/// The temperatures that a simulation has reached, and those that the maximum principle allows it.
pub(super) struct Envelope {
    points: Arc<[Point]>,
    /// At each node.
    reached: Vec<[f64; 2]>,
    /// Those of the last state, and the extremes that have lasted for two states on end.
    last: Option<[f64; 2]>,
    lasting: [f64; 2],
    allowed: [f64; 2],
    /// The walls and ambients, each with the nodes at which it can differ.
    levels: Vec<(Bound, Vec<usize>)>,
    loads: Vec<Sampled>,
    /// The greatest size of each control.
    controls: Vec<f64>,
}

impl Envelope {
    pub(super) fn new(shared: &Shared, parameters: &[f64], first_state: &[f64]) -> Self {
        let ambients = shared.terms.iter().filter_map(|term| Some((term.ambient()?, &term.nodes)));
        let levels = shared.walls.iter().map(|wall| (&wall.value, &wall.nodes)).chain(ambients);
        let level = |(value, nodes): (&Value, &Vec<usize>)| {
            (
                value.bind(parameters),
                nodes
                    .iter()
                    .copied()
                    .take(if value.uses_place() { usize::MAX } else { 1 })
                    .collect(),
            )
        };
        let loads = shared.terms.iter().filter(|term| matches!(term.role, Role::Load));
        let clock = Clock::new(shared.scheme, shared.time_step(), false);
        Self {
            points: Arc::clone(&shared.body.points),
            reached: first_state.iter().map(|&value| [value; 2]).collect(),
            allowed: first_state.iter().copied().fold(EMPTY, widened),
            last: None,
            lasting: EMPTY,
            levels: levels.map(level).collect(),
            loads: loads.map(|term| Sampled::new(term.value.bind(parameters), clock)).collect(),
            controls: vec![0.0; shared.controls.len()],
        }
    }

    pub(super) fn meet_state(&mut self, state: &[f64]) {
        let now = state.iter().copied().fold(EMPTY, widened);
        if let Some(last) = self.last.replace(now) {
            self.lasting = [
                self.lasting[0].min(last[0].max(now[0])),
                self.lasting[1].max(last[1].min(now[1])),
            ];
        }
        self.reached
            .iter_mut()
            .zip(state)
            .for_each(|(range, &value)| *range = widened(*range, value));
    }

    pub(super) fn meet_loads(&mut self, At { time, control, .. }: At) {
        self.controls
            .iter_mut()
            .zip(control)
            .for_each(|(most, value)| *most = most.max(value.abs()));
        for (level, nodes) in &self.levels {
            self.allowed = nodes
                .iter()
                .map(|&node| level.under(self.points[node], time, 0.0, control))
                .fold(self.allowed, widened);
        }
        for load in &self.loads {
            let signs = match &load.bound.value {
                own if own.uses_place() || own.uses(TEMPERATURE) => [-1.0, 1.0],
                _ => [
                    load.bound.under([0.0; 3], time, 0.0, control),
                    load.values(&self.points, &[0], time)[0],
                ],
            };
            let open =
                signs.into_iter().filter(|&sign| sign != 0.0).map(|sign| sign * f64::INFINITY);
            self.allowed = open.fold(self.allowed, widened);
        }
    }

    pub(super) fn extremes(&self) -> [f64; 2] {
        self.reached.iter().flatten().copied().fold(EMPTY, widened)
    }
}

pub(super) fn warn(
    model: &ThermalModel,
    parameters: &[f64],
    envelope: &Envelope,
) -> Result<(), Error> {
    let (shared, review) =
        (&*model.shared, Review { model, shared: &model.shared, parameters, envelope });
    review.overshoot();
    if let Some(unit) = shared.unit.filter(|unit| envelope.extremes()[0] < -unit.offset() - 1e-3) {
        let kelvin = (envelope.extremes()[0] + unit.offset()) as f32;
        tracing::warn!(
            "the temperature falls to {kelvin} kelvin, so this is no physical state; more heat is taken out than can come in, or `temperature_unit` is wrong"
        );
    }
    for term in &shared.terms {
        review.tables(&term.value, &term.nodes);
        if let Some(ambient) = term.ambient() {
            review.tables(ambient, &term.nodes);
            review.resolution_in_time(ambient, &term.nodes, Quantity::Ambient);
        } else if matches!(term.role, Role::Load) {
            review.resolution_in_space(term)?;
            review.resolution_in_time(&term.value, &term.nodes, Quantity::Load);
        }
    }
    for wall in &shared.walls {
        review.tables(&wall.value, &wall.nodes);
        review.resolution_in_time(&wall.value, &wall.nodes, Quantity::Wall);
        review.moving_jumps(&wall.value);
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Quantity {
    Load,
    Ambient,
    Wall,
}

struct Review<'a> {
    model: &'a ThermalModel,
    shared: &'a Shared,
    parameters: &'a [f64],
    envelope: &'a Envelope,
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

impl Review<'_> {
    fn end(&self) -> f64 {
        self.shared.horizon.map_or(0.0, |horizon| horizon.0)
    }

    fn overshoot(&self) {
        let ([min, max], [floor, ceiling]) = (self.envelope.extremes(), self.envelope.allowed);
        let (range, [low, high]) =
            (max - min + 1e-7 * min.abs().max(max.abs()), self.envelope.lasting);
        let is_far = |brief: f64, lasting: f64| {
            brief > BRIEF_OVERSHOOT * range || lasting > OVERSHOOT * range
        };
        let (reached, limit) = match () {
            () if is_far(floor - min, floor - low) => (min, floor),
            () if is_far(max - ceiling, high - ceiling) => (max, ceiling),
            () => return,
        };
        tracing::warn!(
            "the temperature reaches {}, beyond the {} that its first state, its boundaries and its sources allow; the mesh or the steps are too coarse for so sudden a change, so refine the mesh there, take other steps, or ramp the change",
            reached as f32,
            limit as f32
        );
    }

    /// Warns where an argument goes well past a table's end, unless the table has leveled off there.
    fn tables(&self, value: &Value, nodes: &[usize]) {
        let bound = value.bind(self.parameters);
        for (table, argument) in bound.idle.calls() {
            let corners = nodes.iter().flat_map(|&node| {
                let times = [0.0, self.end()].into_iter();
                times.flat_map(move |time| {
                    self.envelope.reached[node].map(|temperature| (node, time, temperature))
                })
            });
            let at = |(node, time, temperature): (usize, f64, f64)| {
                argument.value(&bound.arguments(self.envelope.points[node], time, temperature))
            };
            let ([low, high], rows) = (corners.map(at).fold(EMPTY, widened), table.rows());
            let [[first, second], [last, before]] = match rows {
                [first, second, ..] => {
                    [[first, second], [&rows[rows.len() - 1], &rows[rows.len() - 2]]]
                }
                _ => continue,
            };
            let margin = BEYOND_TABLE * (last[0] - first[0]);
            for (reached, is_beyond, end, next) in [
                (low, low < first[0] - margin, first, second),
                (high, high > last[0] + margin, last, before),
            ] {
                // A load that ends at zero, or a last jump, is meant to hold.
                if is_beyond && end[1] != next[1] && end[1] != 0.0 && end[0] != next[0] {
                    let (name, reached, end) = (table.name(), reached as f32, end[0]);
                    let fault = format!(
                        "the table `{name}` is read at {reached}, but ends at {end}, and its last value holds beyond; add a row that covers the run"
                    );
                    tracing::warn!("{}", value.error(fault));
                }
            }
        }
    }

    /// Compares the heat of a load's interpolant with that by a fine rule.
    fn resolution_in_space(&self, term: &Term) -> Result<(), Error> {
        let (body, bound) = (&self.shared.body, term.value.bind(self.parameters));
        let (Form::Product { on_facets, members, .. }, true) =
            (&term.form, term.value.uses_place())
        else {
            return Ok(());
        };
        let dimension = body.geometry.dimension() - usize::from(*on_facets);
        let times: Vec<f64> = if term.value.uses(TIME) {
            (0..5).map(|k| (0.1 + 0.2 * f64::from(k)) * self.end()).collect()
        } else {
            vec![0.0]
        };
        let points_per_axis = (BUDGET as f64 / (times.len() * members.len()) as f64)
            .powf(1.0 / dimension.max(1) as f64);
        let space = body.space()?.quadrature_degree(2 * points_per_axis.clamp(1.0, 15.0) as usize);
        let (part, controls) = (body.part(&term.form), &self.envelope.controls);
        let temperature = term.nodes.first().map_or(0.0, |&node| self.model.typical_state[node]);
        let (mut missed, mut whole) = (0.0, 0.0);
        for time in times {
            let at = |point: Point| bound.under(point, time, temperature, controls);
            let mut values = vec![0.0; body.points.len()];
            term.nodes.iter().for_each(|&node| values[node] = at(body.points[node]));
            // A formula that is not finite between the nodes has served all the same.
            let finite =
                |point: Point| Some(at(point)).filter(|value| value.is_finite()).unwrap_or(0.0);
            missed += space
                .integral(&part, &values, |u, at| {
                    body.measure(at.position) * (finite(at.position) - u.value)
                })?
                .abs();
            whole += space.integral(&part, &values, |u, at| {
                body.measure(at.position) * finite(at.position).abs().max(u.value.abs())
            })?;
        }
        if missed > MISSED_HEAT * whole {
            let fault = format!(
                "it changes too fast for the mesh, whose nodes get its heat wrong by {}; refine the mesh there, or widen it",
                percent(missed / whole)
            );
            tracing::warn!("{}", term.value.error(fault));
        }
        Ok(())
    }

    /// Compares the integral that the steps take at a few nodes with that by a fine rule. A
    /// temperature counts from its first value.
    fn resolution_in_time(&self, value: &Value, nodes: &[usize], quantity: Quantity) {
        let (Some((_, steps)), step) = (self.shared.horizon, self.shared.time_step()) else {
            return;
        };
        let load = Sampled::new(
            value.bind(self.parameters),
            Clock::new(self.shared.scheme, step, value.uses(TEMPERATURE)),
        );
        if !value.uses(TIME) || steps > BUDGET || load.is_averaged() && quantity != Quantity::Wall {
            return;
        }
        // The first order of backward Euler is the user's choice, and no fault of the formula.
        let rule: Vec<(f64, f64)> = match self.shared.scheme {
            Scheme::BackwardEuler => vec![(0.0, 0.5), (1.0, 0.5)],
            scheme => scheme.source_rule().collect(),
        };
        let stride = if value.uses_place() { nodes.len().div_ceil(16) } else { nodes.len() }.max(1);
        let samples = (BUDGET * stride / (steps * nodes.len().max(1))).clamp(4, 2000);
        let (mut missed, mut whole) = (0.0, 0.0);
        for &node in nodes.iter().step_by(stride) {
            let at = |steps: f64| {
                load.bound.at(
                    self.envelope.points[node],
                    steps * step,
                    self.model.typical_state[node],
                )
            };
            let (level, mut gap) = (if quantity == Quantity::Load { 0.0 } else { at(0.0) }, 0.0);
            for start in (0..steps).map(|index| index as f64) {
                let taken: f64 = rule
                    .iter()
                    .map(|(share, weight)| weight * at(start + share * (1.0 - 1e-9)))
                    .sum();
                let mean = (0..samples)
                    .map(|k| at(start + (k as f64 + 0.5) / samples as f64))
                    .sum::<f64>()
                    / samples as f64;
                gap += mean - taken;
                whole += (mean - level).abs().max((taken - level).abs()) + 1e-9 * level.abs();
            }
            missed += gap.abs();
        }
        if missed > MISSED_HEAT * whole {
            let (what, or) = match quantity {
                Quantity::Load => {
                    ("heat", ", or give it as a table of `t`, whose heat counts exactly")
                }
                _ => ("effect", ""),
            };
            let fault = format!(
                "it changes too fast for the time steps, which get its {what} wrong by {}; take more steps{or}",
                percent(missed / whole)
            );
            tracing::warn!("{}", value.error(fault));
        }
    }

    /// A wall takes a table's value at the stages, so the model does not feel a jump move between them.
    fn moving_jumps(&self, value: &Value) {
        let free = self.model.parameters().iter().enumerate().filter(|(_, own)| own.min < own.max);
        for (own, change) in
            free.filter_map(|(index, own)| Some((own, value.derivative(self.parameters, index)?)))
        {
            for (table, argument) in change.calls_in(TIME, &[]) {
                let has_jump = table.rows().windows(2).any(|pair| pair[0][0] == pair[1][0]);
                if has_jump && Bound::is_varied_in(&argument) {
                    let fault = format!(
                        "`{}` moves a jump of the table `{}`, but a wall feels that only from step to step, so a fit of it goes astray; let the table ramp over a step or more",
                        own.name,
                        table.name()
                    );
                    tracing::warn!("{}", value.error(fault));
                }
            }
        }
    }
}
