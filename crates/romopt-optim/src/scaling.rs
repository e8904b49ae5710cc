//! The variables in which optimizers work. They are free of units: the logarithm of a variable
//! with a wide positive range, and otherwise the variable over its range or its start.

use romopt_linalg::faer::Mat;
use romopt_rom::Parameter;

use crate::{Error, Objective};

struct Axis {
    min: f64,
    max: f64,
    /// `None` for a logarithmic axis.
    unit: Option<f64>,
    /// Values below this size count as zero.
    negligible: f64,
}

pub(crate) struct Scaling(Vec<Axis>);

impl Scaling {
    /// `reach` may give, for each variable, a distance over which the cost changes much. It is the
    /// unit of a variable that starts at zero.
    pub(crate) fn of(
        objective: &(impl Objective + ?Sized),
        reach: &[Option<f64>],
    ) -> Result<Self, Error> {
        let axis = |(i, start): (usize, f64)| {
            let (min, max) = objective.bounds(i).into_inner();
            if !(start.is_finite() && min <= start && start <= max) {
                return Err(Error::Invalid(format!(
                    "`{}` starts at {start}, outside its bounds [{min}, {max}]; move it inside",
                    objective.name(i)
                )));
            }
            // A range far wider than the start only stands for "unbounded".
            let width = max - min;
            let size =
                if start == 0.0 { reach.get(i).copied().flatten() } else { Some(start.abs()) };
            let unit = match size {
                _ if width == 0.0 => 1.0,
                size if width.is_finite() => size.map_or(width, |size| width.min(100.0 * size)),
                size => size.unwrap_or(1.0),
            };
            let logarithmic = Parameter::new("", start, min..=max).is_logarithmic();
            Ok(Axis {
                min,
                max,
                unit: (!logarithmic).then_some(unit),
                negligible: 1e-6 * start.abs(),
            })
        };
        Ok(Self(objective.start().into_iter().enumerate().map(axis).collect::<Result<_, _>>()?))
    }

    /// The derivative of each variable with respect to its scaled form.
    pub(crate) fn units(&self, point: &[f64]) -> Vec<f64> {
        self.0.iter().zip(point).map(|(axis, &x)| axis.unit.unwrap_or(x)).collect()
    }

    /// The scaled step from one point to another.
    pub(crate) fn between(&self, from: &[f64], to: &[f64]) -> Vec<f64> {
        self.0.iter().zip(from).zip(to).map(|((axis, &a), &b)| axis.between(a, b)).collect()
    }

    /// The least and the greatest step of each variable that stay in the box.
    pub(crate) fn room(&self, point: &[f64]) -> Vec<(f64, f64)> {
        let room =
            |(axis, &x): (&Axis, &f64)| (axis.between(x, axis.min), axis.between(x, axis.max));
        self.0.iter().zip(point).map(room).collect()
    }

    /// The point after `length` times a scaled step. A step that reaches a bound lands exactly
    /// on it.
    pub(crate) fn moved(&self, point: &[f64], length: f64, step: &[f64]) -> Vec<f64> {
        let moved = |((axis, &x), &step): ((&Axis, &f64), &f64)| match length * step {
            step if step <= axis.between(x, axis.min) * (1.0 - 1e-14) => axis.min,
            step if step >= axis.between(x, axis.max) * (1.0 - 1e-14) => axis.max,
            step => axis.unit.map_or(x * step.exp(), |u| x + u * step).clamp(axis.min, axis.max),
        };
        self.0.iter().zip(point).zip(step).map(moved).collect()
    }

    pub(crate) fn gradient(&self, point: &[f64], gradient: &[f64]) -> Vec<f64> {
        self.units(point).iter().zip(gradient).map(|(unit, slope)| unit * slope).collect()
    }

    /// The scaled Hessian. With a gradient, it includes the curvature of the logarithms.
    pub(crate) fn hessian(
        &self,
        point: &[f64],
        hessian: &Mat<f64>,
        gradient: Option<&[f64]>,
    ) -> Mat<f64> {
        let units = self.units(point);
        Mat::from_fn(units.len(), units.len(), |i, j| {
            let bends = gradient.filter(|_| i == j && self.0[i].unit.is_none());
            units[i] * hessian[(i, j)] * units[j] + bends.map_or(0.0, |slopes| units[i] * slopes[i])
        })
    }

    /// The largest change in a scaled step, relative to the variable's value or to its range,
    /// whichever is smaller.
    pub(crate) fn relative_size(&self, point: &[f64], step: &[f64]) -> f64 {
        let sizes = self.0.iter().zip(point).zip(step).map(|((axis, x), step)| match axis.unit {
            Some(_) if *step == 0.0 => 0.0,
            Some(unit) => step.abs() * unit / x.abs().max(axis.negligible).min(axis.max - axis.min),
            None => step.abs(),
        });
        sizes.fold(0.0, f64::max)
    }

    /// Whether each variable is on a bound that keeps it from going downhill.
    pub(crate) fn pinned(&self, point: &[f64], gradient: &[f64]) -> Vec<bool> {
        let pinned = |((axis, &x), &slope): ((&Axis, &f64), &f64)| {
            (x <= axis.min && slope >= 0.0) || (x >= axis.max && slope <= 0.0)
        };
        self.0.iter().zip(point).zip(gradient).map(pinned).collect()
    }

    /// The gradient without its pinned entries.
    pub(crate) fn projected(&self, point: &[f64], gradient: &[f64]) -> Vec<f64> {
        let pinned = self.pinned(point, gradient);
        gradient
            .iter()
            .zip(pinned)
            .map(|(&slope, pinned)| if pinned { 0.0 } else { slope })
            .collect()
    }
}

impl Axis {
    fn between(&self, from: f64, to: f64) -> f64 {
        self.unit.map_or_else(|| (to / from).ln(), |unit| (to - from) / unit)
    }
}

/// The largest entry in size.
pub(crate) fn longest(step: &[f64]) -> f64 {
    step.iter().fold(0.0, |longest, entry| entry.abs().max(longest))
}
