//! The `[outputs]` of a heat case.

use romopt::dynamics::Reading;
use romopt::expr::Expr;
use romopt::fem;
use romopt::problems::{self, Over, ThermalModel};

use crate::Error;
use crate::in_time::outputs::{Outputs, Rows, Stack};
use crate::numbers::number;
use crate::reading::{Entry, Scope};

#[derive(Clone, Copy, PartialEq)]
enum Statistic {
    Mean,
    Max,
    Min,
}

const STATISTICS: [(&str, Statistic); 3] =
    [("mean", Statistic::Mean), ("max", Statistic::Max), ("min", Statistic::Min)];

/// Without any, there is the mean temperature.
pub(crate) fn read(root: &Entry, scope: &Scope, model: &ThermalModel) -> Result<Outputs, Error> {
    let (mut stack, mut names) = (Stack::default(), Vec::new());
    for (name, output) in root.entries_of("outputs")? {
        output.check_column_name(name)?;
        output.allow(&["point", "region", "boundary", "statistic"])?;
        let statistic = output.get("statistic");
        if !Expr::is_name(name) || scope.constants().any(|constant| constant.0 == name) {
            return Err(output.error("formulas use this name, so choose one of letters, digits and `_` that no parameter has"));
        } else if output.entries()?.len() != 1 + usize::from(statistic.is_some()) {
            return Err(output.error("give exactly one of point, region, boundary"));
        }
        let failure = |fault| match fault {
            problems::Error::Mesh(fem::Error::Outside { nearest, .. }) => output.error(format!(
                "lies outside the mesh; the nearest point inside is [{}]",
                nearest.map(number).join(", ")
            )),
            other => output.error(other),
        };
        match (output.get("point"), statistic) {
            (Some(_), Some(statistic)) => {
                return Err(statistic.error("is for a region or a boundary, not a point"));
            }
            (Some(point), None) => {
                push_weights(
                    &mut stack,
                    model.probe(scope.point_on(&point, model.mesh())?).map_err(failure)?,
                );
            }
            (None, statistic) => {
                let over = super::over(&output)?;
                match statistic.map_or(Ok(Statistic::Mean), |entry| entry.choice(&STATISTICS))? {
                    Statistic::Mean => {
                        push_weights(&mut stack, model.mean(&over).map_err(failure)?)
                    }
                    Statistic::Max => {
                        stack.push(nodes(model, &over).map_err(failure)?, Reading::Greatest)
                    }
                    Statistic::Min => {
                        stack.push(nodes(model, &over).map_err(failure)?, Reading::Least)
                    }
                }
            }
        }
        names.push(name.to_owned());
    }
    if names.is_empty() {
        push_weights(&mut stack, model.mean(&Over::Whole).map_err(|fault| root.error(fault))?);
        names.push("mean".to_owned());
    }
    let matrix = stack.matrix(model.mesh().points().len()).map_err(|fault| root.error(fault))?;
    Ok(Outputs { matrix, names, readings: stack.readings })
}

fn push_weights(stack: &mut Stack, weights: Vec<f64>) {
    let row = weights.into_iter().enumerate().filter(|entry| entry.1 != 0.0).collect();
    stack.push(vec![row], |rows| Reading::One(rows.start));
}

fn nodes(model: &ThermalModel, over: &Over) -> Result<Rows, problems::Error> {
    Ok(model.nodes(over)?.into_iter().map(|node| vec![(node, 1.0)]).collect())
}

/// The nodes of the region, or else of the boundary, that `everywhere` names.
pub(crate) fn places(model: &ThermalModel, entry: &Entry) -> Result<Rows, Error> {
    let name = entry.text()?;
    let region = if name == "*" { Over::Whole } else { Over::Region(name.to_owned()) };
    let or_boundary =
        |fault| nodes(model, &Over::Boundary(name.to_owned())).map_err(|_| entry.error(fault));
    nodes(model, &region).or_else(or_boundary)
}
