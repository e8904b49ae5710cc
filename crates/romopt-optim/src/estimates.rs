//! Standard errors of a least-squares fit, from the linearized model at the solution.

use std::fmt;

use romopt_rom::LeastSquares;
use serde::{Deserialize, Serialize};

use crate::newton::Quadratic;
use crate::scaling::Scaling;
use crate::{Error, Objective, Report, Uncertainty};

/// One variable of a solution.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Its name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error from the measurements alone: penalties add no information, and
    /// variables on a bound are held there. Where sigmas are not known, the residuals' scatter
    /// stands in. `None` if there are no measurements, or too few.
    pub standard_error: Option<f64>,
    /// What decided its value.
    pub standing: Standing,
}

/// What decided the value of a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Standing {
    /// The cost did.
    Free,
    /// The measurements leave it open: other values fit as well, or its standard error exceeds
    /// its own scale.
    Undetermined,
    /// It is on its lower bound.
    AtMin,
    /// It is on its upper bound.
    AtMax,
    /// Its bounds are equal.
    Fixed,
}

impl fmt::Display for Standing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Free => "free",
            Self::Undetermined => "not determined by the data",
            Self::AtMin => "on its lower bound",
            Self::AtMax => "on its upper bound",
            Self::Fixed => "fixed",
        })
    }
}

/// Gives a report its estimates and their uncertainty, from the fit at its solution.
pub(crate) fn publish(
    objective: &(impl Objective + ?Sized),
    report: &mut Report,
    fit: Option<&LeastSquares>,
) -> Result<(), Error> {
    let point = &report.solution;
    let estimate = |(i, &value): (usize, &f64)| {
        let standing = match objective.bounds(i).into_inner() {
            (min, max) if min == max => Standing::Fixed,
            (min, _) if value <= min => Standing::AtMin,
            (_, max) if value >= max => Standing::AtMax,
            _ => Standing::Free,
        };
        Estimate { name: objective.name(i), value, standard_error: None, standing }
    };
    report.estimates = point.iter().enumerate().map(estimate).collect();
    let estimates = &mut report.estimates;
    let Some(fit) = fit.filter(|fit| !fit.residuals.is_empty()) else { return Ok(()) };

    let units = Scaling::of(objective, &[])?.units(point);
    let units: Vec<f64> = units.iter().zip(point).map(|(unit, x)| unit.max(x.abs())).collect();
    let with = |wanted: fn(Standing) -> bool| -> Vec<usize> {
        (0..point.len()).filter(|&i| wanted(estimates[i].standing)).collect()
    };
    let (free, movable) =
        (with(|standing| standing == Standing::Free), with(|standing| standing != Standing::Fixed));
    let uncertainty = Uncertainty::new(fit, &free, &units)?;
    // A bound that happens to hold one variable is no information on the others.
    let unbounded =
        (movable != free).then(|| Uncertainty::new(fit, &movable, &units)).transpose()?;
    let unbounded = unbounded.as_ref().unwrap_or(&uncertainty);
    for i in free {
        estimates[i].standard_error = uncertainty.standard_error(i);
        if unbounded.is_unseen(i)
            || unbounded.standard_error(i).is_some_and(|error| error > units[i])
        {
            estimates[i].standing = Standing::Undetermined;
        }
    }
    report.uncertainty = Some(uncertainty);
    let scaling = report.scaling(objective)?;
    let step = Quadratic::gauss_newton(&scaling, point, fit).step(&scaling.room(point), 1.0)?;
    let distance = |(own, least): (&Estimate, f64)| {
        (own.standing != Standing::Undetermined).then_some((least - own.value).abs())
    };
    report.distances = report
        .estimates
        .iter()
        .zip(scaling.moved(point, 1.0, &step.scaled))
        .map(distance)
        .collect();
    Ok(())
}
