//! The quadratic program at a center, and the step that it proposes.
//!
//! One elastic variable lets all rows be broken by as much, at a high price. So there always is a
//! step, and where the limits conflict, it is the one that breaks them least.

use std::collections::HashMap;

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use super::center::{Center, Expansion};
use super::convexity::make_convex;
use super::limits::{Limits, Multipliers, Row, Side, Subject};
use super::linearized::{LinearRow, Linearized};
use super::search::{Proposal, Search};
use crate::quadratic::{Inequalities, Quadratic, Solution};
use crate::{Conflict, Error};

/// The most rounds of adding broken rows.
const MOST_ROUNDS: usize = 40;

/// The prices of the elastic variable to try, as multiples of the cost. A higher one would drown the cost.
const PENALTIES: [f64; 4] = [1e3, 1e6, 1e9, 1e12];

/// Less than this of the elastic variable, of a scaled multiplier, or of the way to a bound is none.
const TINY: f64 = 1e-10;

/// The share of all multipliers from which a limit counts as part of a conflict.
const IN_CONFLICT: f64 = 1e-5;

/// The least and the greatest change of each variable.
pub(super) type Region = Vec<(f64, f64)>;

#[derive(Clone, Debug)]
pub(super) struct Program {
    limits: Linearized,
    /// That of the cost.
    gradient: Vec<f64>,
    /// That of the Lagrangian.
    hessian: Mat<f64>,
    /// A typical change of the cost, and of each control.
    scale: f64,
    pub(super) units: Vec<f64>,
    /// Those two in these units, made convex, and with the elastic variable last.
    convex_gradient: Vec<f64>,
    convex_hessian: Mat<f64>,
    first_penalty: usize,
}

/// A solution in the program's units.
struct Answer {
    step: Vec<f64>,
    elastic: f64,
    /// That of each row.
    multipliers: Vec<f64>,
    penalty: f64,
}

impl Program {
    pub(super) fn new(
        limits: &Limits,
        (center, multipliers): (&Center, &Multipliers),
        (hessian, responses): Expansion,
    ) -> Result<Self, Error> {
        let linearized = Linearized::new(limits, (center, multipliers), responses)?;
        let hessian = linearized.add_curvature(limits, (center, multipliers), hessian)?;
        dense::check_finite(hessian.as_ref())?;
        let by_row: HashMap<&Row, f64> =
            multipliers.iter().map(|(row, value)| (row, *value)).collect();
        let mut gradient = center.gradient.clone();
        for own in &linearized.rows {
            let multiplier = by_row.get(&own.row).copied().unwrap_or(0.0);
            own.entries.iter().for_each(|&(i, slope)| gradient[i] -= multiplier * slope);
        }
        let mut program = Self {
            limits: linearized,
            gradient,
            hessian,
            scale: 1.0,
            units: Vec::new(),
            convex_gradient: Vec::new(),
            convex_hessian: Mat::new(),
            first_penalty: 0,
        };
        program.choose_units(limits, center);
        program.make_convex(limits, center, |row| by_row.contains_key(row))?;
        let sum: f64 = by_row.values().sum();
        program.first_penalty = usize::from(
            sum > 0.3 * PENALTIES[0] * program.scale && center.violation(limits) < 1e-3,
        );
        Ok(program)
    }

    fn unit(&self, variable: usize) -> f64 {
        self.units[variable % self.units.len()]
    }

    /// The sum of a control's entries on the Hessian's diagonal.
    fn trace(&self, control: usize, controls: usize) -> f64 {
        (control..self.gradient.len()).step_by(controls).map(|i| self.hessian[(i, i)].abs()).sum()
    }

    fn choose_units(&mut self, limits: &Limits, center: &Center) {
        let first_normal =
            |sizes: &[f64]| sizes.iter().copied().find(|size| size.is_normal()).unwrap_or(1.0);
        let (controls, count) = (limits.controls(), self.gradient.len());
        let width = |i: usize| limits.problem.bounds(i).end() - limits.problem.bounds(i).start();
        let traces: Vec<f64> = (0..controls).map(|control| self.trace(control, controls)).collect();
        // The square of a gradient over the mean curvature of each control.
        let softness = |entries: &mut dyn Iterator<Item = (usize, f64)>| -> f64 {
            entries
                .map(|(i, slope)| slope * slope * (count / controls) as f64 / traces[i % controls])
                .sum()
        };
        let effort = |row: &LinearRow| {
            0.5 * row.excess.max(0.0).powi(2) / softness(&mut row.entries.iter().copied())
        };
        // The effort of reaching a limit can dwarf the first cost.
        let effort = self
            .limits
            .rows
            .iter()
            .map(effort)
            .filter(|effort| effort.is_finite())
            .fold(0.0, f64::max);
        let swing = (0..count).map(|i| self.gradient[i].abs() * width(i)).sum::<f64>();
        let newton = softness(&mut self.gradient.iter().copied().enumerate());
        let gain = [swing, newton]
            .into_iter()
            .filter(|gain| gain.is_finite())
            .reduce(f64::min)
            .unwrap_or(0.0);
        self.scale = first_normal(&[center.cost.abs().max(effort).max(1e-3 * gain)]);
        let unit = |control: usize| {
            let size = center
                .point
                .iter()
                .skip(control)
                .step_by(controls)
                .fold(0.0, |most, x| x.abs().max(most));
            let unit = (2.0 * self.scale / traces[control]).sqrt().min(width(control));
            if width(control) == 0.0 { 0.0 } else { first_normal(&[unit, size]) }
        };
        self.units = (0..controls).map(unit).collect();
    }

    fn scaled(&self, entries: &[(usize, f64)]) -> Vec<(usize, f64)> {
        entries.iter().map(|&(i, slope)| (i, slope * self.unit(i))).collect()
    }

    fn make_convex(
        &mut self,
        limits: &Limits,
        center: &Center,
        has_multiplier: impl Fn(&Row) -> bool,
    ) -> Result<(), Error> {
        let (count, controls) = (self.gradient.len(), limits.controls());
        let units: Vec<f64> = (0..count).map(|i| self.unit(i)).collect();
        let mut hessian = Mat::from_fn(count, count, |i, j| {
            self.hessian[(i, j)] * (units[i] * units[j] / self.scale)
        });
        // Round-off must not make a convex Hessian look indefinite, or a flat one let a step run away.
        for (control, unit) in self.units.iter().enumerate() {
            let trace = self.trace(control, controls) * unit.powi(2) / self.scale;
            let floor = 1e-15 * trace + 1e-13 / count as f64;
            (control..count).step_by(controls).for_each(|i| hessian[(i, i)] += floor);
        }
        let mut gradient: Vec<f64> =
            (0..count).map(|i| self.gradient[i] * units[i] / self.scale).collect();
        let rows = self
            .limits
            .rows
            .iter()
            .filter(|own| has_multiplier(&own.row) && own.excess.abs() < 1e-2);
        let is_held = |&i: &usize| {
            let (min, max) = limits.problem.bounds(i).into_inner();
            let bound = if center.gradient[i] > 0.0 { min } else { max };
            (center.point[i] - bound).abs() <= 1e-6 * units[i]
        };
        let bounds = (0..count).filter(is_held).map(|i| (0.0, vec![(i, 1.0)]));
        let active: Vec<_> =
            rows.map(|own| (own.excess, self.scaled(&own.entries))).chain(bounds).collect();
        make_convex(&mut hessian, &mut gradient, &active)?;
        hessian.resize_with(count + 1, count + 1, |_, _| 0.0);
        gradient.push(0.0);
        (self.convex_hessian, self.convex_gradient) = (hessian, gradient);
        Ok(())
    }

    /// The step within a region. It gives up the search's margin if the limits leave no room for one.
    pub(super) fn propose(
        &mut self,
        limits: &Limits,
        center: &Center,
        search: &mut Search,
        region: &Region,
    ) -> Result<Proposal, Error> {
        let mut level = self.first_penalty;
        let mut round = 0;
        let (answer, step) = loop {
            let answer = self.solve(limits, center, (region, search.margin), PENALTIES[level]);
            let step: Vec<f64> =
                answer.step.iter().enumerate().map(|(i, x)| x * self.unit(i)).collect();
            let is_elastic = answer.elastic > TINY;
            round += 1;
            if is_elastic && level + 1 < PENALTIES.len() && !self.is_closest(&answer, region) {
                level += 1;
            } else if is_elastic
                && answer.elastic <= 1.01 * search.margin
                && search.radius.is_none()
            {
                search.margin = 0.0;
            } else if round >= MOST_ROUNDS
                || !self.limits.add_broken(limits, center, &step, answer.elastic - search.margin)?
            {
                break (answer, step);
            }
        };
        let moved = |(i, (x, change)): (usize, (&f64, &f64))| {
            let (min, max) = limits.problem.bounds(i).into_inner();
            let is_at = |bound: &f64| (x + change - bound).abs() <= TINY * self.unit(i);
            [min, max].into_iter().find(is_at).unwrap_or((x + change).clamp(min, max))
        };
        let point: Vec<f64> = center.point.iter().zip(&step).enumerate().map(moved).collect();
        let curvature = dense::dot(&dense::times(self.hessian.as_ref(), &step), &step);
        let cost = center.cost + dense::dot(&self.gradient, &step) + 0.5 * curvature;
        let multipliers = self.net_multipliers(&answer);
        let excesses: Vec<f64> = self.limits.rows.iter().map(|row| row.after(&step)).collect();
        let violation = excesses.iter().copied().fold(0.0, f64::max);
        let conflicts = match answer.elastic > TINY {
            true => self.conflicts(limits, center, region, answer.penalty),
            false => Vec::new(),
        };
        let rows =
            self.limits.rows.iter().zip(&multipliers).filter(|(_, multiplier)| **multiplier > 0.0);
        Ok(Proposal {
            point,
            cost,
            violation,
            lagrangian: cost + dense::dot(&multipliers, &excesses),
            multipliers: rows.map(|(own, multiplier)| (own.row.clone(), *multiplier)).collect(),
            conflicts,
        })
    }

    fn solve(
        &self,
        limits: &Limits,
        center: &Center,
        (region, margin): (&Region, f64),
        penalty: f64,
    ) -> Answer {
        let (count, rows) = (self.gradient.len(), &self.limits.rows);
        let mut sparse = vec![vec![(count, -1.0)]];
        let (mut ends, mut slacks) = (vec![0.0], Vec::new());
        for (i, &(least, most)) in region.iter().enumerate() {
            for (sign, end) in [(-1.0, -least / self.unit(i)), (1.0, most / self.unit(i))] {
                if end.is_finite() {
                    sparse.push(vec![(i, sign)]);
                    ends.push(end);
                    slacks.push(end.max(0.5));
                }
            }
        }
        let first_row = ends.len();
        let mut full = Mat::zeros(count + 1, rows.len() - self.limits.rate_rows);
        for (k, own) in rows.iter().enumerate() {
            let mut entries = self.scaled(&own.entries);
            let reach: f64 = entries.iter().map(|entry| entry.1.abs()).sum();
            // A row that the control can hardly move, as in the first step of a slow system, keeps no margin.
            let end = -own.excess - margin.min(limits.room(own.row.side)).min(0.01 * reach);
            ends.push(end);
            slacks.push(end.abs().max(0.5 * reach).max(1e-6));
            entries.push((count, -1.0));
            match k.checked_sub(self.limits.rate_rows) {
                Some(column) => {
                    entries.into_iter().for_each(|(i, slope)| full[(i, column)] = slope)
                }
                None => sparse.push(entries),
            }
        }
        // Where the rows stay broken, their multipliers add up to the penalty.
        let broken = ends[first_row..].iter().fold(0.0, |most, end| f64::max(most, -end));
        let first_gap = 10.0 + penalty * broken;
        slacks.insert(0, first_gap / (penalty * ends.len() as f64));
        let mut gradient = self.convex_gradient.clone();
        gradient[count] = penalty;
        let inequalities = &Inequalities { sparse, dense: full, limits: ends };
        let (hessian, constant) = (self.convex_hessian.as_ref(), center.cost / self.scale);
        let Solution { mut point, mut multipliers, .. } =
            Quadratic { hessian, gradient: &gradient, constant, inequalities }
                .solve(slacks, first_gap);
        let elastic = point.pop().unwrap_or(0.0);
        Answer { step: point, elastic, multipliers: multipliers.split_off(first_row), penalty }
    }

    /// The gradient of the rows' sum, with weights that add up to 1 where they are broken.
    fn pull(&self, answer: &Answer) -> Vec<f64> {
        let mut pull = vec![0.0; self.gradient.len()];
        for (own, multiplier) in self.limits.rows.iter().zip(&answer.multipliers) {
            own.entries
                .iter()
                .for_each(|&(i, slope)| pull[i] += multiplier / answer.penalty * slope);
        }
        pull
    }

    /// Whether the multipliers prove that no step in the region breaks the rows much less.
    fn is_closest(&self, answer: &Answer, region: &Region) -> bool {
        let far = 1e6 * answer.step.iter().fold(1.0, |most, x| x.abs().max(most));
        let gain = |(i, pull): (usize, f64)| {
            let end = if pull > 0.0 { region[i].0 } else { region[i].1 };
            (pull
                * (end.clamp(-far * self.unit(i), far * self.unit(i))
                    - answer.step[i] * self.unit(i)))
            .abs()
        };
        self.pull(answer).into_iter().enumerate().map(gain).sum::<f64>() <= 0.1 * answer.elastic
    }

    /// In the cost's units. The two rows of an equality share the penalty, and only their difference counts.
    fn net_multipliers(&self, answer: &Answer) -> Vec<f64> {
        let rows = self.limits.rows.iter().zip(answer.multipliers.iter().copied());
        let by_row: HashMap<&Row, _> =
            rows.clone().map(|(own, value)| (&own.row, (own, value))).collect();
        let net = |(own, value): (&LinearRow, f64)| {
            let side = Side { is_upper: !own.row.side.is_upper, ..own.row.side };
            let other = by_row.get(&Row { side, ..own.row.clone() });
            let is_same = |(other, _): &&(&LinearRow, f64)| other.excess == -own.excess;
            let value = value - other.filter(is_same).map_or(0.0, |other| other.1);
            let reach: f64 = own.entries.iter().map(|&(i, slope)| slope.abs() * self.unit(i)).sum();
            if value * reach.max(own.excess) > TINY { value * self.scale } else { 0.0 }
        };
        rows.map(net).collect()
    }

    /// The limits that pull against each other where the cost counts for nothing.
    fn conflicts(
        &self,
        limits: &Limits,
        center: &Center,
        region: &Region,
        penalty: f64,
    ) -> Vec<Conflict> {
        let answer = self.solve(limits, center, (region, 0.0), penalty.max(PENALTIES[2]));
        let rows = || self.limits.rows.iter().zip(&answer.multipliers);
        let is_in = |side: &Side| {
            let own = rows().filter(|(own, _)| own.row.side == *side);
            own.map(|(_, multiplier)| multiplier).sum::<f64>() > IN_CONFLICT * answer.penalty
        };
        let conflict = |side: Side| match side.subject {
            Subject::Constraint(index) => Conflict::Constraint(index),
            Subject::Rate(control) => Conflict::Rate(control),
        };
        let mut conflicts: Vec<_> = limits.sides().filter(is_in).map(conflict).collect();
        conflicts.dedup();
        let (pull, controls) = (self.pull(&answer), limits.controls());
        for control in 0..controls {
            let (min, max) = limits.problem.bounds(control).into_inner();
            for (bound, sign, conflict) in
                [(min, 1.0, Conflict::Min(control)), (max, -1.0, Conflict::Max(control))]
            {
                let force: f64 = pull
                    .iter()
                    .skip(control)
                    .step_by(controls)
                    .map(|pull| (sign * pull).max(0.0))
                    .sum();
                let is_held = bound.is_finite()
                    && force * self.unit(control).max(bound.abs()) > IN_CONFLICT * answer.elastic;
                conflicts.extend(is_held.then_some(conflict));
            }
        }
        conflicts
    }
}
