//! The matrices of a steady control problem.
//!
//! The stabilized equation is the constraint, so the optimality system is symmetric and the gradient
//! is exact for the cost as computed.

use std::ops::RangeInclusive;

use romopt_expr::{Expr, Formula};
use romopt_fem::{At, Mesh, Part, Point, Shape, Space, dot};
use romopt_linalg::{SparseMatrix, dense, sparse_from_triplets, triplets};
use romopt_optim::LinearQuadratic;

use super::super::REST;
use super::super::groups::{Groups, check_cooling, place};
use super::{SteadyControl, Target};
use crate::Error;

/// A formula of the place, and the key that it was given under.
struct Value<'a> {
    formula: Expr,
    key: Vec<&'a str>,
}

impl Value<'_> {
    fn at(&self, point: Point) -> Result<f64, Error> {
        self.checked(point, "finite", f64::is_finite)
    }

    fn checked(&self, point: Point, wanted: &str, is_fit: fn(f64) -> bool) -> Result<f64, Error> {
        let value = self.formula.value(&point);
        let refusal = || {
            Error::setting(
                &self.key,
                format!("is {value} at {}, but must be {wanted}", place(point)),
            )
        };
        Some(value).filter(|&value| value.is_finite() && is_fit(value)).ok_or_else(refusal)
    }

    fn failure(&self, fault: romopt_fem::Error) -> Error {
        Error::setting(&self.key, fault)
    }
}

#[derive(Clone, Copy, Default)]
struct Cell {
    conductivity: f64,
    velocity: Point,
    /// The factor of streamline diffusion.
    delay: f64,
}

impl Cell {
    /// The test function, shifted upwind.
    fn test(&self, v: Shape) -> f64 {
        v.value + self.delay * dot(self.velocity, v.gradient)
    }
}

struct Assembly<'a> {
    problem: &'a SteadyControl<'a>,
    groups: Groups<'a>,
    space: &'a Space<'a>,
}

pub(super) fn assemble(
    problem: &SteadyControl,
    mesh: &Mesh,
    space: &Space,
) -> Result<LinearQuadratic, Error> {
    let regions = problem.conductivities.iter().map(|(name, _)| &**name).collect();
    let groups = Groups { mesh, regions, boundaries: problem.boundaries.names().collect() };
    let this = Assembly { problem, groups, space };
    let (cells, size) = (this.cells()?, space.size());
    let (walls, (operator, mut load)) = (this.walls()?, this.equation(&cells)?);
    let observed = this.region(&problem.observed, "objective")?;
    let controlled = this.region(&problem.controlled, "control")?;
    let input = space.matrix(&controlled, |f, v, at| f.value * cells[at.element].test(v))?;

    // A wall's row says only what its value is, in the size of the other rows.
    let mut entries = Vec::new();
    for (i, j, value) in triplets(&operator) {
        match (walls[i], walls[j]) {
            (None, None) => entries.push((i, j, value)),
            (None, Some(wall)) => load[i] -= value * wall,
            _ => {}
        }
    }
    for (j, wall) in walls.iter().enumerate().filter_map(|(j, wall)| Some((j, (*wall)?))) {
        let diagonal = dense::column(operator.val_of_col(j)).norm_max();
        entries.push((j, j, diagonal));
        load[j] = diagonal * wall;
    }
    let operator = sparse_from_triplets(size, size, entries).map_err(romopt_fem::Error::from)?;
    let input =
        sparse_from_triplets(size, size, triplets(&input).filter(|entry| walls[entry.0].is_none()));

    // Outside its region, the control is held at zero. It stays, so that a grid's system is a grid's.
    let (nodes, whole, own) =
        (space.nodes_on(&controlled)?, space.mass(&mesh.whole())?, space.mass(&controlled)?);
    let outside = triplets(&whole).filter(|&(i, j, _)| i == j && nodes.binary_search(&i).is_err());
    let effort = triplets(&own).chain(outside).map(|(i, j, value)| (i, j, problem.weight * value));
    let [input, effort] = [input, sparse_from_triplets(size, size, effort)]
        .map(|matrix| matrix.map_err(romopt_fem::Error::from));
    let target = match &problem.target {
        Target::Formula(formula) => this.at_nodes(&["objective", "target"], formula)?,
        Target::Values(values) => values.clone(),
    };
    let built = LinearQuadratic::new(operator, input?, effort?)?;
    Ok(built
        .load(load)?
        .tracking(space.mass(&observed)?, target)?
        .within(this.bounds(&nodes)?)?
        .starting_from(this.at_nodes(&["control", "start"], &problem.start)?)?)
}

impl<'a> Assembly<'a> {
    fn value<'k>(&self, key: &[&'k str], formula: &Formula) -> Result<Value<'k>, Error> {
        let constants = &self.problem.constants;
        let names: Vec<&str> = ["x", "y", "z"]
            .into_iter()
            .chain(constants.iter().map(|constant| &*constant.0))
            .collect();
        let values: Vec<f64> = constants.iter().map(|constant| constant.1).collect();
        let formula = formula.parse(&names).map_err(|fault| Error::setting(key, fault))?;
        Ok(Value { formula: formula.with_values(3, &values), key: key.to_vec() })
    }

    fn at_nodes(&self, key: &[&str], formula: &Formula) -> Result<Vec<f64>, Error> {
        let value = self.value(key, formula)?;
        self.space.layout().points().iter().map(|&point| value.at(point)).collect()
    }

    fn region(&self, name: &Option<String>, table: &str) -> Result<Part<'a>, Error> {
        let (mesh, refuse) = (self.groups.mesh, |fault: &dyn ToString| {
            Error::setting(&[table, "region"], fault.to_string())
        });
        let name = name.as_deref().filter(|&name| name != REST);
        let part = name
            .map_or(Ok(mesh.whole()), |name| mesh.region(name))
            .map_err(|fault| refuse(&fault))?;
        Some(part)
            .filter(|part| !part.members().is_empty())
            .ok_or_else(|| refuse(&"has no cells; make it larger"))
    }

    fn cells(&self) -> Result<Vec<Cell>, Error> {
        let (mesh, problem) = (self.groups.mesh, self.problem);
        let centers: Vec<Point> = mesh.cells().iter().map(|cell| mesh.center(cell)).collect();
        let (mut cells, mut parts) = (vec![Cell::default(); centers.len()], Vec::new());
        for (name, formula) in &problem.conductivities {
            let (part, value) = (
                self.groups.part("regions", name)?,
                self.value(&["regions", name, "conductivity"], formula)?,
            );
            for &cell in part.members() {
                cells[cell].conductivity = value.checked(centers[cell], "positive", |k| k > 0.0)?;
            }
            parts.push((&**name, part));
        }
        self.groups
            .check_coverage("conductivity", parts.iter().map(|(name, part)| (*name, part)))?;
        for (name, formulas) in &problem.velocities {
            let part = self.groups.part("regions", name)?;
            for (axis, formula) in formulas.iter().enumerate() {
                let value = self.value(&["regions", name, "velocity"], formula)?;
                for &cell in part.members() {
                    cells[cell].velocity[axis] = value.at(centers[cell])?;
                }
            }
        }
        // Elman, Silvester and Wathen, "Finite Elements and Fast Iterative Solvers": with the cell's
        // length h along the wind and its Péclet number P, the factor is (1 − 1/P) h / (2 |w|).
        for (cell, element) in cells.iter_mut().zip(mesh.cells().iter()) {
            let along =
                element.corners().iter().map(|&node| dot(cell.velocity, mesh.points()[node]));
            let sweep = along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min);
            if sweep > 2.0 * cell.conductivity {
                cell.delay = (0.5 * sweep - cell.conductivity) / dot(cell.velocity, cell.velocity);
            }
        }
        Ok(cells)
    }

    /// The operator and the load, without the walls.
    fn equation(&self, cells: &[Cell]) -> Result<(SparseMatrix, Vec<f64>), Error> {
        let (space, problem) = (self.space, self.problem);
        let mut operator = space.matrix(&self.groups.mesh.whole(), |u, v, at| {
            let cell = &cells[at.element];
            cell.conductivity * dot(u.gradient, v.gradient)
                + dot(cell.velocity, u.gradient) * cell.test(v)
        })?;
        let (mut load, mut outlets) = (vec![0.0; space.size()], Vec::new());
        let mut add = |part: &Part, value: &Value, test: &(dyn Fn(Shape, At) -> f64 + Sync)| {
            let vector =
                space.vector(part, |v, at| value.formula.value(&at.position) * test(v, at));
            vector
                .map(|vector| dense::add_scaled(&mut load, 1.0, &vector))
                .map_err(|fault| value.failure(fault))
        };
        for (name, formula) in &problem.sources {
            let value = self.value(&["regions", name, "source"], formula)?;
            add(&self.groups.part("regions", name)?, &value, &|v, at| cells[at.element].test(v))?;
        }
        for (name, formula) in &problem.boundaries.fluxes {
            let value = self.value(&["boundaries", name, "flux"], formula)?;
            add(&self.groups.part("boundaries", name)?, &value, &|v, _| v.value)?;
        }
        for (name, transfer, ambient) in &problem.boundaries.transfers {
            let (part, transfer) = (
                self.groups.part("boundaries", name)?,
                self.value(&["boundaries", name, "transfer"], transfer)?,
            );
            let mut is_open = false;
            for node in space.nodes_on(&part)? {
                is_open |=
                    transfer
                        .checked(space.layout().points()[node], "zero or more", |h| h >= 0.0)?
                        > 0.0;
            }
            let weighted = |v: Shape, at: At| transfer.formula.value(&at.position) * v.value;
            let exchange = space.matrix(&part, |u, v, at| u.value * weighted(v, at));
            operator = &operator + &exchange.map_err(|fault| transfer.failure(fault))?;
            add(&part, &self.value(&["boundaries", name, "ambient"], ambient)?, &weighted)?;
            outlets.extend(is_open.then_some(part));
        }
        for (name, _) in &problem.boundaries.walls {
            outlets.push(self.groups.part("boundaries", name)?);
        }
        check_cooling(space, outlets.iter())?;
        Ok((operator, load))
    }

    /// The prescribed value of each node that has one.
    fn walls(&self) -> Result<Vec<Option<f64>>, Error> {
        let mut sums = vec![[0.0; 2]; self.space.size()];
        for (name, formula) in &self.problem.boundaries.walls {
            let value = self.value(&["boundaries", name, "temperature"], formula)?;
            for node in self.space.nodes_on(&self.groups.part("boundaries", name)?)? {
                sums[node] = [
                    sums[node][0] + value.at(self.space.layout().points()[node])?,
                    sums[node][1] + 1.0,
                ];
            }
        }
        Ok(sums.into_iter().map(|[sum, count]| (count > 0.0).then(|| sum / count)).collect())
    }

    fn bounds(&self, nodes: &[usize]) -> Result<Vec<RangeInclusive<f64>>, Error> {
        let side = |side: usize, key| {
            self.problem.bounds[side]
                .as_ref()
                .map(|formula| self.value(&["control", key], formula))
                .transpose()
        };
        let (low, high, mut bounds) =
            (side(0, "min")?, side(1, "max")?, vec![0.0..=0.0; self.space.size()]);
        for &node in nodes {
            let point = self.space.layout().points()[node];
            let min = low.as_ref().map_or(Ok(f64::NEG_INFINITY), |value| value.at(point))?;
            let max = high.as_ref().map_or(Ok(f64::INFINITY), |value| value.at(point))?;
            if min > max {
                let fault =
                    format!("is {min} at {}, above `max`, which is {max}; lower it", place(point));
                return Err(Error::setting(&["control", "min"], fault));
            }
            bounds[node] = min..=max;
        }
        Ok(bounds)
    }
}
