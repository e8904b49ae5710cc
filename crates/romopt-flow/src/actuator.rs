//! How controls act on a flow.

use std::collections::BTreeSet;

use romopt_fem::{Mesh, Part, Space};
use romopt_linalg::{LinearOperator, SparseMatrix, dense, sparse_from_triplets, triplets};

use crate::Field;
use crate::boundary::{Boundary, ends, faces};
use crate::forms::{Forms, Triplet, for_both};

/// A way to push a flow. Profiles are taken at time zero; the control gives them their course in time.
#[derive(Clone)]
pub struct Actuator(Kind);

romopt_linalg::brief_debug!(Actuator);

#[derive(Clone)]
enum Kind {
    Velocity(String, Field),
    Force(Option<String>, Field),
    ForceField(Option<String>),
    Rotation([f64; 2]),
    Heat,
}

/// An actuator's columns of `B`, and its block of the control's norm.
pub(crate) struct Action {
    pub(crate) input: Vec<Triplet>,
    /// The load on fixed nodes, which the walls bear.
    pub(crate) on_walls: Vec<Triplet>,
    pub(crate) norm: Vec<Triplet>,
    /// The unknown of the velocity that each control belongs to. It is empty for a single signal.
    pub(crate) unknowns: Vec<usize>,
}

/// The turning of the container. Its angular speed is the unknown after the pressures.
pub(crate) struct Rotation {
    pub(crate) unknown: usize,
    pub(crate) control: usize,
    /// That unknown's column of the mass, which gives Euler's force.
    pub(crate) inertia: Vec<Triplet>,
}

impl Rotation {
    pub(crate) fn new(
        [x, y]: [f64; 2],
        control: usize,
        mesh: &Mesh,
        forms: &Forms,
    ) -> Result<Self, crate::Error> {
        let mut rigid: Vec<f64> =
            mesh.points().iter().flat_map(|at| [y - at[1], at[0] - x]).collect();
        let unknown = rigid.len() + forms.corners.len();
        rigid.resize(forms.mass.nrows(), 0.0);
        let load = forms.mass.times(dense::column(&rigid))?;
        let inertia = (0..2 * mesh.points().len()).map(|i| (i, unknown, load[(i, 0)])).collect();
        Ok(Self { unknown, control, inertia })
    }
}

/// The region with this name, or the whole mesh.
pub(crate) fn region<'m>(
    mesh: &'m Mesh,
    name: Option<&str>,
) -> Result<Part<'m>, romopt_fem::Error> {
    name.map_or(Ok(mesh.whole()), |name| mesh.region(name))
}

impl Actuator {
    /// One control, which adds its multiple of `profile` to the velocity on a boundary. Without a
    /// condition of its own, that boundary is otherwise at rest.
    pub fn velocity(boundary: &str, profile: impl Into<Field>) -> Self {
        Self(Kind::Velocity(boundary.to_owned(), profile.into()))
    }

    /// One control, which multiplies a force per unit mass on a region or on the whole mesh.
    pub fn force(region: Option<&str>, profile: impl Into<Field>) -> Self {
        Self(Kind::Force(region.map(str::to_owned), profile.into()))
    }

    /// A force of any shape on a region or on the whole mesh: two controls for each node. Its
    /// effort is the integral of its square.
    pub fn force_field(region: Option<&str>) -> Self {
        Self(Kind::ForceField(region.map(str::to_owned)))
    }

    /// One control: the angular speed at which the whole container turns about a point,
    /// counterclockwise. The mesh turns with it, and velocities are relative to it.
    ///
    /// Only a change of the speed stirs the fluid. The centrifugal and Coriolis forces are gradients
    /// in a closed plane container, so they are left out, and the pressure lacks their part.
    pub fn rotation(center: [f64; 2]) -> Self {
        Self(Kind::Rotation(center))
    }

    /// One control: the next of those of the flow's [heat](crate::FlowBuilder::heat).
    pub fn heat() -> Self {
        Self(Kind::Heat)
    }

    pub(crate) fn center(&self) -> Option<[f64; 2]> {
        if let Kind::Rotation(center) = self.0 { Some(center) } else { None }
    }

    pub(crate) fn is_heat(&self) -> bool {
        matches!(self.0, Kind::Heat)
    }

    /// The faces that it moves.
    pub(crate) fn faces(&self, mesh: &Mesh) -> Result<Vec<[usize; 3]>, romopt_fem::Error> {
        match &self.0 {
            Kind::Velocity(name, _) => faces(mesh, name),
            _ => Ok(Vec::new()),
        }
    }

    pub(crate) fn action(
        &self,
        mesh: &Mesh,
        boundary: &Boundary,
    ) -> Result<Action, Box<dyn std::error::Error>> {
        let (is_fixed, space) = (&boundary.is_fixed, Space::new(mesh, mesh.order())?);
        let (mut column, mut on_walls) = (vec![0.0; is_fixed.len()], Vec::new());
        let sample = |field: &Field, nodes: Vec<usize>, column: &mut [f64]| {
            let sampled = field.sample((mesh.points(), 0.0), nodes, column);
            sampled.map_err(|fault| format!("the profile {fault}"))
        };
        let on_region = |name: &Option<String>| -> Result<(SparseMatrix, _), crate::Error> {
            let (part, size) = (region(mesh, name.as_deref())?, is_fixed.len());
            let mass = sparse_from_triplets(size, size, for_both(&space.mass(&part)?))?;
            Ok((mass, space.nodes_on(&part)?))
        };
        match &self.0 {
            // Their columns are in the rows of unknowns of their own.
            Kind::Rotation(_) | Kind::Heat => {
                let (input, unknowns) = Default::default();
                return Ok(Action { input, on_walls, norm: vec![(0, 0, 1.0)], unknowns });
            }
            Kind::Velocity(_, profile) => {
                let (own, mut moves) = (self.faces(mesh)?, vec![false; mesh.points().len()]);
                if own.iter().any(|face| !is_fixed[2 * face[2]]) {
                    return Err(
                        "its boundary is an outflow; make that a wall, or give its velocity".into(),
                    );
                }
                own.as_flattened().iter().for_each(|&node| moves[node] = true);
                let own: BTreeSet<_> = own.into_iter().map(ends).collect();
                let others = boundary.walls.iter().filter(|&&wall| !own.contains(&ends(wall)));
                others.flatten().for_each(|&node| moves[node] = false);
                sample(
                    profile,
                    (0..moves.len()).filter(|&node| moves[node]).collect(),
                    &mut column,
                )?;
                boundary
                    .balance(&mut column)
                    .map_err(|fault| format!("at a control of 1, {fault}"))?;
            }
            Kind::Force(name, profile) => {
                let (mass, nodes) = on_region(name)?;
                sample(profile, nodes, &mut column)?;
                let load = mass.times(dense::column(&column))?;
                for (i, &value) in load.col_as_slice(0).iter().enumerate() {
                    column[i] = if is_fixed[i] { 0.0 } else { value };
                    on_walls.extend(is_fixed[i].then_some((i, 0, value)));
                }
            }
            Kind::ForceField(name) => {
                let (mass, nodes) = on_region(name)?;
                let unknowns: Vec<usize> = nodes.iter().flat_map(|n| [2 * n, 2 * n + 1]).collect();
                let control = |unknown: usize| unknowns.partition_point(|&other| other < unknown);
                let load = triplets(&mass).map(|(i, j, value)| (i, control(j), value));
                let (on_walls, input): (Vec<_>, Vec<_>) = load.partition(|&(i, ..)| is_fixed[i]);
                let norm =
                    triplets(&mass).map(|(i, j, value)| (control(i), control(j), value)).collect();
                return if input.is_empty() {
                    Err(IDLE.into())
                } else {
                    Ok(Action { input, on_walls, norm, unknowns })
                };
            }
        }
        let entries = column.into_iter().enumerate().filter(|(_, value)| *value != 0.0);
        match entries.map(|(i, value)| (i, 0, value)).collect::<Vec<_>>() {
            input if input.is_empty() => Err(IDLE.into()),
            input => Ok(Action { input, on_walls, norm: vec![(0, 0, 1.0)], unknowns: Vec::new() }),
        }
    }
}

const IDLE: &str = "it is zero at every node that it could move; change its profile or its place";
