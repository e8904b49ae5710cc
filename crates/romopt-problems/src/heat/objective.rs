//! The cost of a heat problem.

use romopt_expr::Formula;
use romopt_fem::{Mesh, Part, Point, Space};
use romopt_rom::Cost;

use super::{Sensors, ThermalModel};
use crate::Error;

/// Where a target applies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Over {
    /// The whole mesh.
    Whole,
    /// The region with this name or number.
    Region(String),
    /// The boundary with this name or number.
    Boundary(String),
}

impl Over {
    pub(super) fn part<'m>(&self, mesh: &'m Mesh) -> Result<Part<'m>, romopt_fem::Error> {
        match self {
            Self::Whole => Ok(mesh.whole()),
            Self::Region(name) => mesh.region(name),
            Self::Boundary(name) => mesh.boundary(name),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Term {
    Sensors(Sensors),
    Mean { over: Over, target: f64, weight: f64 },
    Field { over: Over, target: Vec<f64>, weight: f64 },
    Penalty(Formula),
}

pub(super) fn assemble(terms: &[Term], model: &ThermalModel) -> Result<Cost, Error> {
    let (mesh, parameters) = (model.geometry(), model.parameters());
    let (mut cost, mut means, mut fields) = (Cost::default(), 0, 0);
    for term in terms {
        cost = match term {
            Term::Sensors(sensors) => {
                cost.sensors(model.probes(&sensors.points)?, sensors.data.clone())
            }
            Term::Mean { over, target, weight } => {
                means += 1;
                part(mesh, over, *weight, ("mean", means))?;
                cost.output(model.mean(over)?, *target, *weight)
            }
            Term::Field { over, target, weight } => {
                fields += 1;
                let part = part(mesh, over, *weight, ("field", fields))?;
                let space = Space::new(mesh, model.mesh().order())?;
                cost.field(
                    space.matrix(&part, |u, v, at| {
                        weight * model.measure(at.position) * u.value * v.value
                    })?,
                    target.clone(),
                )
            }
            Term::Penalty(formula) => {
                let parsed = parameters.parse(formula.clone());
                parsed.map_err(|fault| Error::setting(&["objective", "penalty"], fault))?;
                cost.penalty(formula.clone())
            }
        };
    }
    Ok(cost)
}

/// The part of the `number`-th target of its `kind`, once its weight is known to be usable.
fn part<'m>(
    mesh: &'m Mesh,
    over: &Over,
    weight: f64,
    (kind, number): (&str, usize),
) -> Result<Part<'m>, Error> {
    let fault = |key: &str, fault: &dyn std::fmt::Display| {
        Error::setting(&["objective", kind, &number.to_string(), key], fault)
    };
    if !(weight >= 0.0 && weight.is_finite()) {
        return Err(fault("weight", &"must be a number that is not negative"));
    }
    let key = if matches!(over, Over::Boundary(_)) { "boundary" } else { "region" };
    match over.part(mesh) {
        Ok(part) if part.members().is_empty() => Err(fault(key, &"is empty; name another")),
        other => other.map_err(|error| fault(key, &error)),
    }
}

pub(super) fn misplaced(points: &[Point], mesh: &Mesh, error: romopt_fem::Error) -> Error {
    let romopt_fem::Error::Outside { index, nearest, distance, .. } = error else {
        return error.into();
    };
    let [low, high] = mesh.bounding_box();
    let [at, nearest, low, high] = [points[index], nearest, low, high].map(super::groups::place);
    let fault = format!(
        "at {at} lies {distance:.3e} outside the mesh, whose nearest point is {nearest}; move it \
         inside, or check its units: the mesh spans {low} to {high}"
    );
    Error::Sensor { index, fault }
}
