//! Standard errors of a least-squares fit, from the linearized model at the solution.

use std::fmt;

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::LeastSquares;
use serde::{Deserialize, Serialize};

use crate::scaling::Scaling;
use crate::{Error, Objective};

/// Directions of the balanced normal matrix below this fraction of its norm hold no information.
const SINGULAR: f64 = 1e-10;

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

pub(crate) fn estimates(
    objective: &(impl Objective + ?Sized),
    point: &[f64],
    fit: Option<&LeastSquares>,
) -> Result<Vec<Estimate>, Error> {
    let estimate = |(i, &value): (usize, &f64)| {
        let standing = match objective.bounds(i).into_inner() {
            (min, max) if min == max => Standing::Fixed,
            (min, _) if value <= min => Standing::AtMin,
            (_, max) if value >= max => Standing::AtMax,
            _ => Standing::Free,
        };
        Estimate { name: objective.name(i), value, standard_error: None, standing }
    };
    let mut estimates: Vec<Estimate> = point.iter().enumerate().map(estimate).collect();
    let Some(fit) = fit.filter(|fit| !fit.residuals.is_empty()) else { return Ok(estimates) };

    let units = Scaling::of(objective, &[])?.units(point);
    let units: Vec<f64> = units.iter().zip(point).map(|(unit, x)| unit.max(x.abs())).collect();
    let with = |wanted: fn(Standing) -> bool| -> Vec<usize> {
        (0..point.len()).filter(|&i| wanted(estimates[i].standing)).collect()
    };
    let (free, movable) =
        (with(|standing| standing == Standing::Free), with(|standing| standing != Standing::Fixed));
    for (&i, spread) in free.iter().zip(spreads(fit, &free, &units)?) {
        estimates[i].standard_error = spread.error;
    }
    // A bound that happens to hold one variable is no information on the others.
    for (&i, spread) in movable.iter().zip(spreads(fit, &movable, &units)?) {
        let is_loose = spread.unseen || spread.error.is_some_and(|error| error > units[i]);
        if is_loose && free.contains(&i) {
            estimates[i].standing = Standing::Undetermined;
        }
    }
    Ok(estimates)
}

struct Spread {
    error: Option<f64>,
    /// Whether the variable can change with no effect on the measurements.
    unseen: bool,
}

/// The spread of each `free` variable, with the others held.
fn spreads(fit: &LeastSquares, free: &[usize], units: &[f64]) -> Result<Vec<Spread>, Error> {
    let effects: Vec<f64> =
        free.iter().map(|&i| fit.jacobian.col(i).norm_l2() * units[i]).collect();
    // A column that is round-off beside the others must not be balanced up to their size.
    let noise = 1e-10 * crate::scaling::longest(&effects);
    let balanced =
        Mat::from_fn(fit.residuals.len(), free.len(), |row, a| match effects[a] > noise {
            true => fit.jacobian[(row, free[a])] * units[free[a]] / effects[a],
            false => 0.0,
        });
    let normal = dense::product(balanced.transpose(), balanced.as_ref());
    let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(normal.as_ref())?;
    let floor = SINGULAR * crate::scaling::longest(&values);
    let blind = values.partition_point(|&value| value <= floor);
    let spare = fit.residuals.len().saturating_sub(free.len() - blind);
    let scatter = (spare > 0).then(|| dense::norm(&fit.residuals) / (spare as f64).sqrt());
    let sigma = if fit.sigmas_known { Some(1.0) } else { scatter };

    let spread = |(a, &i): (usize, &usize)| {
        let unseen = vectors.get(a, ..blind).norm_l2() > 1e-3;
        let variance: f64 = (blind..free.len()).map(|k| vectors[(a, k)].powi(2) / values[k]).sum();
        let error = sigma.filter(|_| !unseen).map(|s| s * variance.sqrt() * units[i] / effects[a]);
        Spread { error, unseen }
    };
    Ok(free.iter().enumerate().map(spread).collect())
}
