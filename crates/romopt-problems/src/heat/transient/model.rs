//! An assembled heat problem in time.

use std::f64::consts::TAU;
use std::sync::Arc;

use romopt_dynamics::{ControlBuilder, ControlProblem, Integrator, Scheme, Tracking};
use romopt_expr::Formula;
use romopt_fem::{At, Mesh, Point, Space};
use romopt_linalg::LinearOperator;

use super::TransientHeat;
use super::assembly::Assembly;
use super::values::{Freedom, Names};
use crate::heat::REST;
use crate::heat::groups::Groups;
use crate::{Error, Over};

/// The time steps of a [`TransientHeat`], and the parts of its costs. A state is the temperature at
/// each node of [`mesh`](Self::mesh).
pub struct HeatModel {
    stepper: Arc<Integrator>,
    initial: Vec<f64>,
    steps: usize,
    geometry: Mesh,
    layout: Mesh,
    is_axisymmetric: bool,
    names: Names,
}

romopt_linalg::brief_debug!(HeatModel: steps, is_axisymmetric);

/// The factor of each integrand.
pub(super) fn measure(is_axisymmetric: bool, at: At) -> f64 {
    if is_axisymmetric { TAU * at.position[0].max(0.0) } else { 1.0 }
}

/// The degree allows for a coefficient and the radius.
fn space(mesh: &Mesh, order: usize) -> Result<Space<'_>, Error> {
    let space = Space::new(mesh, order).map_err(|fault| Error::setting(&["order"], fault))?;
    Ok(space.quadrature_degree(3 * order + 1))
}

impl HeatModel {
    pub(super) fn new(heat: &TransientHeat) -> Result<Self, Error> {
        let [low, high] = heat.mesh.bounding_box();
        let slack = 1e-9 * (high[0] - low[0]);
        if heat.is_axisymmetric && (low[0] < -slack || high[2] - low[2] > slack) {
            let fault =
                "this needs a mesh in the x-y plane on which x, the radius, is not negative";
            return Err(Error::setting(&["axisymmetric"], fault));
        } else if heat.scheme == Scheme::RungeKutta4 && !heat.boundaries.walls.is_empty() {
            return Err(Error::setting(
                &["time", "scheme"],
                "a wall's `temperature` needs an implicit scheme; choose one",
            ));
        }
        let regions = heat.conductivities.iter().chain(&heat.capacities).map(|setting| &*setting.0);
        let boundaries = heat.boundaries.names();
        let geometry = heat.mesh.clone().with_boundary(REST, |_| true);
        let groups = Groups {
            mesh: &geometry,
            regions: regions.collect(),
            boundaries: boundaries.collect(),
        };
        let (space, names) =
            (space(&geometry, heat.order)?, Names::new(&heat.controls, &heat.constants)?);
        let first = names.parse(&["time", "initial"], &heat.initial, Freedom::None)?;
        first
            .check(space.layout().points().iter().map(|&point| (point, 0.0)), f64::NEG_INFINITY)?;
        let initial = space.interpolate(|point| first.at(point, 0.0, 0.0));
        let system = Assembly::system(heat, (&space, &groups), &names, &initial)?;
        let stepper =
            Arc::new(Integrator::new(Arc::new(system), heat.scheme, heat.end / heat.steps as f64)?);
        let layout = space.layout().clone();
        Ok(Self {
            stepper,
            initial,
            steps: heat.steps,
            geometry,
            layout,
            is_axisymmetric: heat.is_axisymmetric,
            names,
        })
    }

    /// The mesh whose nodes are the unknowns.
    pub fn mesh(&self) -> &Mesh {
        &self.layout
    }

    /// Starts the control problem, which then takes its costs, bounds and constraints.
    pub fn problem(&self) -> ControlBuilder {
        ControlProblem::builder(self.stepper.clone(), self.initial.clone(), self.steps)
    }

    /// The weights of the nodes that give the temperature at a point.
    ///
    /// # Errors
    /// The point lies outside the mesh.
    pub fn probe(&self, point: Point) -> Result<Vec<f64>, Error> {
        let mut weights = vec![0.0; self.initial.len()];
        space(&self.geometry, self.layout.order())?
            .probes(&[point])?
            .triplet_iter()
            .for_each(|entry| weights[entry.col] = *entry.val);
        Ok(weights)
    }

    /// Those that give the mean temperature.
    ///
    /// # Errors
    /// There is no such group, or it lies on the axis.
    pub fn mean(&self, over: &Over) -> Result<Vec<f64>, Error> {
        let (space, part) =
            (space(&self.geometry, self.layout.order())?, over.part(&self.geometry)?);
        let weights = space.vector(&part, |v, at| measure(self.is_axisymmetric, at) * v.value)?;
        match weights.iter().sum::<f64>() {
            total if total > 0.0 => Ok(weights.iter().map(|weight| weight / total).collect()),
            _ => Err(romopt_fem::Error::Invalid(
                "the group has no size, and so no mean; use a point".to_owned(),
            )
            .into()),
        }
    }

    /// The nodes of a group.
    ///
    /// # Errors
    /// There is no such group.
    pub fn nodes(&self, over: &Over) -> Result<Vec<usize>, Error> {
        Ok(space(&self.geometry, self.layout.order())?.nodes_on(&over.part(&self.geometry)?)?)
    }

    /// The cost `½ ∫∫ (T − target)²`, where the target is a formula in the place and the time.
    ///
    /// # Errors
    /// There is no such group, or the formula is wrong.
    pub fn tracking(&self, over: &Over, target: impl Into<Formula>) -> Result<Tracking, Error> {
        let (space, part) =
            (space(&self.geometry, self.layout.order())?, over.part(&self.geometry)?);
        let (target, turns) =
            (self.names.parse(&["target"], &target.into(), Freedom::Time)?, self.is_axisymmetric);
        let nodes: Vec<_> = space
            .nodes_on(&part)?
            .into_iter()
            .map(|node| (node, self.layout.points()[node]))
            .collect();
        target.check(nodes.iter().map(|&(_, point)| (point, 0.0)), f64::NEG_INFINITY)?;
        let norm = space.matrix(&part, |u, v, at| measure(turns, at) * u.value * v.value)?;
        let size = LinearOperator::nrows(&norm);
        Ok(Tracking::default().norm(norm).target(move |time| {
            let mut values = vec![0.0; size];
            nodes.iter().for_each(|&(node, point)| values[node] = target.at(point, time, 0.0));
            values
        }))
    }
}
