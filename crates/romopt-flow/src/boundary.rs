//! Which unknowns the boundary conditions fix, and to what.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use romopt_fem::{Element, Mesh};
use romopt_linalg::{LinearOperator, dense};

use crate::error::place;
use crate::forms::Forms;
use crate::{Error, Field};

/// The name that stands for all faces without another condition.
const REST: &str = "*";

/// Interpolation leaves up to this share of a balanced flow through the boundary unbalanced.
const IMBALANCE: f64 = 0.02;

/// And up to this share of a flow along the boundary crosses it.
const LEAKAGE: f64 = 1e-3;

#[derive(Clone)]
pub(crate) enum Condition {
    Wall,
    Velocity(Field),
    Outflow,
}

/// A connected piece of the mesh that has no outflow.
pub(crate) struct Enclosure {
    /// Its pressures, each with its share of the area. The first is fixed at zero.
    pub(crate) pressures: Vec<(usize, f64)>,
    /// Its fixed nodes, each with the integral of its shape function times the normal.
    normals: Vec<(usize, [f64; 2])>,
}

pub(crate) struct Boundary {
    /// For each unknown.
    pub(crate) is_fixed: Vec<bool>,
    /// Each moving boundary's name, velocity and nodes. Walls win where two boundaries meet.
    pub(crate) velocities: Vec<(String, Field, Vec<usize>)>,
    /// Each face on which the velocity is zero, by its nodes.
    pub(crate) walls: Vec<[usize; 3]>,
    pub(crate) enclosures: Vec<Enclosure>,
}

/// The two ends of a face, and its middle node; or if it has none, an end again.
fn nodes_of(face: Element) -> Option<[usize; 3]> {
    Some([*face.nodes.first()?, *face.nodes.get(1)?, *face.nodes.last()?])
}

/// What tells a face from the others.
pub(crate) fn ends([a, b, _]: [usize; 3]) -> [usize; 2] {
    [a.min(b), a.max(b)]
}

fn middle(mesh: &Mesh, [a, b, own]: [usize; 3]) -> String {
    let points = mesh.points();
    place(if own == b {
        [0, 1, 2].map(|axis| 0.5 * (points[a][axis] + points[b][axis]))
    } else {
        points[own]
    })
}

/// The nodes of each face of a boundary.
pub(crate) fn faces(mesh: &Mesh, name: &str) -> Result<Vec<[usize; 3]>, romopt_fem::Error> {
    let part = mesh.boundary(name)?;
    let facets = part.members().iter().filter_map(|&facet| mesh.facets().get(facet));
    Ok(facets.filter_map(nodes_of).collect())
}

impl Boundary {
    /// `driven` are faces that an actuator moves. They are walls unless they have a condition.
    pub(crate) fn new(
        mesh: &Mesh,
        forms: &Forms,
        conditions: &[(String, Condition)],
        driven: &[[usize; 3]],
    ) -> Result<Self, Error> {
        let (count, faces) = (mesh.points().len(), with_conditions(mesh, conditions, driven)?);
        let condition = |index: Option<usize>| index.map_or(&Condition::Wall, |i| &conditions[i].1);
        let (mut is_fixed, mut owners) = (vec![false; forms.mass.nrows()], vec![None; count]);
        let (mut walls, pieces, mut is_open) = (Vec::new(), mesh.pieces(), vec![false; count]);
        for &(face, index) in &faces {
            match condition(index) {
                Condition::Outflow => is_open[pieces[face[2]]] = true,
                Condition::Wall => walls.push(face),
                Condition::Velocity(_) => {
                    face.iter().for_each(|&n| owners[n] = owners[n].max(index))
                }
            }
            if !matches!(condition(index), Condition::Outflow) {
                face.iter().for_each(|node| is_fixed[2 * node..][..2].fill(true));
            }
        }
        walls.as_flattened().iter().for_each(|&node| owners[node] = None);
        let velocities = conditions.iter().enumerate().filter_map(|(index, (name, condition))| {
            let Condition::Velocity(field) = condition else { return None };
            let nodes = (0..count).filter(|&node| owners[node] == Some(index));
            Some((name.clone(), field.clone(), nodes.collect()))
        });
        let velocities = velocities.collect();

        let ones: Vec<f64> = (0..is_fixed.len()).map(|i| f64::from(i >= 2 * count)).collect();
        let normals = forms.divergence.times(dense::column(&ones))?;
        let mut enclosures = Vec::new();
        for piece in (0..count).filter(|&node| pieces[node] == node && !is_open[node]) {
            let corners =
                forms.corners.iter().zip(2 * count..).filter(|(c, _)| pieces[c.0] == piece);
            let area: f64 = corners.clone().map(|(corner, _)| corner.1).sum();
            let pressures: Vec<_> = corners.map(|(corner, q)| (q, corner.1 / area)).collect();
            let fixed = (0..count).filter(|&node| pieces[node] == piece && is_fixed[2 * node]);
            let normals =
                fixed.map(|n| (n, [normals[(2 * n, 0)], normals[(2 * n + 1, 0)]])).collect();
            is_fixed[pressures[0].0] = true;
            enclosures.push(Enclosure { pressures, normals });
        }
        Ok(Self { is_fixed, velocities, walls, enclosures })
    }

    /// Completes a vector that holds velocities at the fixed nodes to the source of the constraints.
    /// The little that they send into an enclosure vanishes evenly over its area.
    pub(crate) fn balance(&self, source: &mut [f64]) -> Result<(), String> {
        for Enclosure { pressures, normals } in &self.enclosures {
            let (mut outward, mut inward, mut moving) = (0.0, 0.0, 0.0);
            for &(node, [nx, ny]) in normals {
                let (u, v) = (source[2 * node], source[2 * node + 1]);
                let flux = nx * u + ny * v;
                (outward, inward) = (outward + flux.max(0.0), inward + (-flux).max(0.0));
                moving += nx.hypot(ny) * u.hypot(v);
            }
            let net = outward - inward;
            if net.abs() > (IMBALANCE * (outward + inward)).max(LEAKAGE * moving) {
                let shown = |flux: f64| if flux < 1e-9 * moving { 0.0 } else { flux as f32 };
                return Err(format!(
                    "{} flows in and {} flows out, but the fluid is incompressible and has no other way; \
                     make a boundary an outflow, or balance the two",
                    shown(inward),
                    shown(outward)
                ));
            }
            pressures[1..].iter().for_each(|&(q, share)| source[q] = -share * net);
        }
        Ok(())
    }
}

/// A face with the index of its condition, or with `None` if it is a wall for being driven.
type Face = ([usize; 3], Option<usize>);

fn with_conditions(
    mesh: &Mesh,
    conditions: &[(String, Condition)],
    driven: &[[usize; 3]],
) -> Result<Vec<Face>, Error> {
    let surface: Vec<[usize; 3]> = mesh.surface().iter().filter_map(nodes_of).collect();
    let outside: BTreeSet<_> = surface.iter().copied().map(ends).collect();
    let (mut found, mut rest) = (BTreeMap::<_, Face>::new(), None);
    for (index, (name, condition)) in conditions.iter().enumerate() {
        if name == REST {
            rest = Some(index);
            continue;
        }
        for face in faces(mesh, name).map_err(|fault| Error::boundary(name, fault))? {
            if matches!(condition, Condition::Outflow) && !outside.contains(&ends(face)) {
                return Err(Error::boundary(name, "an outflow cannot lie inside the mesh"));
            } else if let Some((_, Some(other))) = found.insert(ends(face), (face, Some(index)))
                && !matches!(
                    (condition, &conditions[other].1),
                    (Condition::Wall, Condition::Wall) | (Condition::Outflow, Condition::Outflow)
                )
            {
                let (other, near) = (&conditions[other].0, middle(mesh, face));
                let fault = format!("`{other}` also covers the face at {near}; keep one condition");
                return Err(Error::boundary(name, fault));
            }
        }
    }
    for &face in driven {
        found.entry(ends(face)).or_insert((face, None));
    }
    for face in surface {
        if let Entry::Vacant(gap) = found.entry(ends(face)) {
            gap.insert((face, Some(rest.ok_or_else(|| without_condition(mesh, face))?)));
        }
    }
    Ok(found.into_values().collect())
}

fn without_condition(mesh: &Mesh, face: [usize; 3]) -> Error {
    let mut names = mesh.boundaries().iter().map(|group| group.name());
    match names
        .find(|name| faces(mesh, name).is_ok_and(|all| all.iter().any(|&f| ends(f) == ends(face))))
    {
        Some(name) => Error::boundary(
            &name,
            "has no condition; make it a wall or an outflow, or give its velocity",
        ),
        None => Error::Invalid(format!(
            "the edge of the mesh at {} is in no group, and so has no condition; put it in one, or give `{REST}` a condition",
            middle(mesh, face)
        )),
    }
}
