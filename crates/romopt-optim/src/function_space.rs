//! The box and the inner product in which a discretized function is optimized.

use std::ops::RangeInclusive;

use romopt_linalg::dense;

use crate::objective::check_vector;
use crate::scaling::Scaling;
use crate::{Error, Metric, Objective};

/// A cost of this many times its round-off belongs to a target that is met to about 1e-7.
const MET: f64 = 1e8;

/// Those may be the digits of an offset, as in kelvin. So the first misfit must be met to 1e-5 too,
/// or else the target to about 1e-12.
const SHARE_OF_FIRST: f64 = 1e-10;
const FULLY_MET: f64 = 1e3;

/// The optimality gap is a first-order measure, and so overstates what is left. It may be this many
/// times the negligible decrease.
const GAP_LEEWAY: f64 = 100.0;

/// Without an effort, a gap below this share of the first cost counts as none: the gradient's round-off
/// would hide a smaller one.
const LEAST_GAP: f64 = 1e-10;

/// A bound or a minimum that is this many times a signal's size away counts as not there.
const FAR: f64 = 1e3;

pub(crate) struct FunctionSpace<'a> {
    ranges: Vec<(f64, f64)>,
    metric: Option<&'a dyn Metric>,
    /// Without a metric, each variable has a unit of its own.
    units: Vec<f64>,
}

impl<'a> FunctionSpace<'a> {
    /// The space of an objective, once `point` is known to lie in it.
    pub(crate) fn of(
        objective: &'a (impl Objective + ?Sized),
        point: &[f64],
    ) -> Result<Self, Error> {
        let (start, metric) = (objective.start(), objective.metric());
        check_vector("the point", point, start.len())?;
        let ranges: Vec<_> = (0..point.len()).map(|i| objective.bounds(i).into_inner()).collect();
        if let Some(i) =
            (0..point.len()).find(|&i| !(ranges[i].0..=ranges[i].1).contains(&point[i]))
        {
            let name = objective.name(i);
            return Err(Error::Invalid(format!("`{name}` is outside its bounds; move it inside")));
        }
        let units = match metric {
            Some(_) => Vec::new(),
            None => Scaling::of(objective, &[])?.units(&start),
        };
        Ok(Self { ranges, metric, units })
    }

    pub(crate) fn is_bounded(&self) -> bool {
        self.ranges.iter().any(|(min, max)| min.is_finite() || max.is_finite())
    }

    /// Whether each variable is on a bound that keeps it from going downhill.
    pub(crate) fn pinned(&self, point: &[f64], gradient: &[f64]) -> Vec<bool> {
        let pinned = |((&(min, max), &x), &slope): ((&(f64, f64), &f64), &f64)| {
            (x <= min && slope >= 0.0) || (x >= max && slope <= 0.0)
        };
        self.ranges.iter().zip(point).zip(gradient).map(pinned).collect()
    }

    /// The point after `length` times a step, projected on the box. A step that was meant for a
    /// bound lands exactly on it.
    pub(crate) fn moved(&self, point: &[f64], length: f64, step: &[f64]) -> Vec<f64> {
        let moved = |((&(min, max), &x), step): ((&(f64, f64), &f64), &f64)| match length * step {
            step if step < 0.0 && step <= (min - x) * (1.0 - 1e-14) => min,
            step if step > 0.0 && step >= (max - x) * (1.0 - 1e-14) => max,
            step => (x + step).clamp(min, max),
        };
        self.ranges.iter().zip(point).zip(step).map(moved).collect()
    }

    pub(crate) fn contains_move(&self, point: &[f64], step: &[f64]) -> bool {
        let mut all = self.ranges.iter().zip(point).zip(step);
        all.all(|((&(min, max), x), step)| (min..=max).contains(&(x + step)))
    }

    /// The slope along a projected path: variables that have reached a bound no longer move.
    pub(crate) fn slope(&self, point: &[f64], gradient: &[f64], step: &[f64]) -> f64 {
        let all = self.ranges.iter().zip(point).zip(step).zip(gradient);
        let moves = |(min, max), x, step| if step > 0.0 { x < max } else { x > min };
        let moving = all.filter(|&(((&range, &x), &step), _)| moves(range, x, step));
        moving.map(|((_, step), slope)| step * slope).sum()
    }

    /// The direction of steepest ascent among the variables that are not pinned.
    pub(crate) fn steepest(&self, gradient: &[f64], pinned: &[bool]) -> Result<Vec<f64>, Error> {
        let mut free = gradient.to_vec();
        clear(&mut free, pinned);
        let mut direction = self.unweigh(&free)?;
        clear(&mut direction, pinned);
        Ok(direction)
    }

    /// The dual norm of a gradient without its pinned entries.
    pub(crate) fn gradient_norm(&self, point: &[f64], gradient: &[f64]) -> Result<f64, Error> {
        let steepest = self.steepest(gradient, &self.pinned(point, gradient))?;
        Ok(dense::dot(&steepest, gradient).max(0.0).sqrt())
    }

    pub(crate) fn norm(&self, step: &[f64]) -> Result<f64, Error> {
        Ok(dense::dot(&self.weigh(step)?, step).max(0.0).sqrt())
    }

    pub(crate) fn dual_norm(&self, gradient: &[f64]) -> Result<f64, Error> {
        Ok(dense::dot(&self.unweigh(gradient)?, gradient).max(0.0).sqrt())
    }

    pub(crate) fn range(&self, index: usize) -> RangeInclusive<f64> {
        self.ranges[index].0..=self.ranges[index].1
    }

    /// A seeded random walk for each of `width` interleaved signals. It leads away from the bounds
    /// that `point` lies on.
    pub(crate) fn wandering(&self, point: &[f64], width: usize) -> Vec<f64> {
        let (mut random, mut walk) = (fastrand::Rng::with_seed(1), vec![0.0_f64; width]);
        let next = |(index, (&(min, max), &x)): (usize, (&(f64, f64), &f64))| {
            walk[index % width] += random.f64() - 0.5;
            let step = walk[index % width];
            if x <= min {
                step.abs()
            } else if x >= max {
                -step.abs()
            } else {
                step
            }
        };
        self.ranges.iter().zip(point).enumerate().map(next).collect()
    }

    /// How far a point is from stationary, as a cost, and so free of the variables' units. It is the
    /// most that a convex cost with this gradient can fall within the bounds, given the curvature of
    /// its effort. A signal that neither of those holds may change by as much as its own size.
    pub(crate) fn optimality_gap(&self, point: &[f64], gradient: &[f64]) -> Result<f64, Error> {
        let (signals, curvature) =
            (self.metric.map_or(1, Metric::signals).max(1), self.least_curvature());
        let mut sizes = vec![0.0_f64; signals];
        point
            .iter()
            .enumerate()
            .for_each(|(i, x)| sizes[i % signals] = sizes[i % signals].max(x.abs()));
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        let (mut by_reach, mut free) = (0.0, gradient.to_vec());
        for (i, steepest) in self.unweigh(gradient)?.into_iter().enumerate() {
            let ((min, max), slope, size) = (self.ranges[i], gradient[i], sizes[i % signals]);
            let reach = match if slope > 0.0 { point[i] - min } else { max - point[i] } {
                distance if distance <= FAR * size || size == 0.0 => distance,
                _ if curvature > 0.0 => FAR * size,
                // It may be small only because the norm takes it for stiff, and so it has not moved.
                distance if distance <= FAR * largest => distance,
                _ => size,
            };
            if slope != 0.0 && (curvature == 0.0 || reach <= 0.5 * steepest.abs() / curvature) {
                by_reach += slope.abs() * reach;
                free[i] = 0.0;
            }
        }
        Ok(by_reach + self.most_decrease(self.dual_norm(&free)?))
    }

    /// Whether the first-order conditions hold at a point whose cost was `costs[1]` at the start.
    pub(crate) fn is_stationary(
        &self,
        (point, gradient): (&[f64], &[f64]),
        costs: [f64; 2],
        negligible: f64,
    ) -> Result<bool, Error> {
        Ok(self.optimality_gap(point, gradient)? <= allowed_gap(self, costs, negligible))
    }

    /// The most that a convex cost can still fall where its gradient has this norm.
    pub(crate) fn most_decrease(&self, gradient_norm: f64) -> f64 {
        if gradient_norm == 0.0 {
            0.0
        } else {
            0.5 * gradient_norm.powi(2) / self.least_curvature()
        }
    }
}

impl Metric for FunctionSpace<'_> {
    fn least_curvature(&self) -> f64 {
        self.metric.map_or(0.0, Metric::least_curvature).max(0.0)
    }

    fn weigh(&self, step: &[f64]) -> Result<Vec<f64>, Error> {
        let image = match self.metric {
            Some(metric) => metric.weigh(step)?,
            None => step.iter().zip(&self.units).map(|(step, unit)| step / (unit * unit)).collect(),
        };
        check_vector("the metric's image", &image, step.len()).map(|()| image)
    }

    fn unweigh(&self, gradient: &[f64]) -> Result<Vec<f64>, Error> {
        let image = match self.metric {
            Some(metric) => metric.unweigh(gradient)?,
            None => {
                gradient.iter().zip(&self.units).map(|(slope, unit)| slope * unit * unit).collect()
            }
        };
        check_vector("the metric's image", &image, gradient.len()).map(|()| image)
    }
}

/// The optimality gap up to which a point counts as stationary. A cost that is itself negligible has
/// met its target, and allows any.
pub(crate) fn allowed_gap(metric: &dyn Metric, [cost, first]: [f64; 2], negligible: f64) -> f64 {
    let least = if metric.least_curvature() > 0.0 { 0.0 } else { LEAST_GAP * first.abs() };
    match cost {
        _ if cost != 0.0 && cost.abs() <= negligible.max(least) && cost.abs() < first.abs() => {
            f64::INFINITY
        }
        _ => (GAP_LEEWAY * negligible).min(0.1 * cost.abs()).max(negligible).max(least),
    }
}

/// Zeroes the pinned entries.
pub(crate) fn clear(vector: &mut [f64], pinned: &[bool]) {
    vector.iter_mut().zip(pinned).filter(|(_, pinned)| **pinned).for_each(|(x, _)| *x = 0.0);
}

pub(crate) fn difference(to: &[f64], from: &[f64]) -> Vec<f64> {
    to.iter().zip(from).map(|(to, from)| to - from).collect()
}

/// The decrease that is not worth a step, at a cost that was `first` at the start.
pub(crate) fn negligible([cost, first]: [f64; 2], resolution: f64, tolerance: f64) -> f64 {
    let met = (MET * resolution).min((SHARE_OF_FIRST * first.abs()).max(FULLY_MET * resolution));
    match cost.abs() {
        size if size <= (1e6 * tolerance).min(1.0) * met => 2.0 * size,
        size => (tolerance * size).max(10.0 * resolution),
    }
}
