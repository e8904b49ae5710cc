//! Cuts the mesh at its contacts, and finds where their sides lie on each other.

use romopt_fem::{Face, Mesh, Overlap, Part, Sides, Space};

use super::Contact;
use crate::Error;
use crate::heat::groups::place;

/// The faces on the two sides of a contact.
pub(super) struct Seam {
    sides: [Vec<Face>; 2],
    /// Those among them that have shared their nodes.
    inner: Vec<[Face; 2]>,
}

fn has(part: &Part, face: Face) -> bool {
    part.members().binary_search(&face.cell).is_ok()
}

impl Contact {
    fn error(&self, fault: impl ToString) -> Error {
        Error::setting(&["contacts", &self.name], fault)
    }

    fn seam(&self, mesh: &Mesh, all_sides: &[Sides]) -> Result<Seam, Error> {
        let Some(names) = &self.between else {
            let group = mesh.boundary(&self.name).map_err(|fault| {
                self.error(format!("{fault}; or name two regions as `between`"))
            })?;
            let inner =
                mesh.sides(&group).into_iter().map(|(first, second)| Some([first, second?]));
            let fault = "some of these faces lie on the surface, with no cell behind them; to join parts that share no nodes, name their regions as `between`";
            let inner: Vec<[Face; 2]> =
                inner.collect::<Option<_>>().ok_or_else(|| self.error(fault))?;
            return Ok(Seam {
                sides: [0, 1].map(|side| inner.iter().map(|pair| pair[side]).collect()),
                inner,
            });
        };
        let region = |name: &String| {
            mesh.region(name)
                .map_err(|fault| Error::setting(&["contacts", &self.name, "between"], fault))
        };
        let regions = [region(&names[0])?, region(&names[1])?];
        if regions[0].members().iter().any(|cell| regions[1].members().binary_search(cell).is_ok())
        {
            return Err(self.error("the two regions share cells; name two that only touch"));
        }
        let mut seam = Seam { sides: Default::default(), inner: Vec::new() };
        for &(first, second) in all_sides {
            match second {
                None => (0..2)
                    .filter(|&side| has(&regions[side], first))
                    .for_each(|side| seam.sides[side].push(first)),
                Some(second) => seam.inner.extend(
                    [[first, second], [second, first]]
                        .into_iter()
                        .filter(|&[a, b]| has(&regions[0], a) && has(&regions[1], b)),
                ),
            }
        }
        if self.conductance.is_some() {
            (0..2)
                .for_each(|side| seam.sides[side].extend(seam.inner.iter().map(|pair| pair[side])));
        }
        Ok(seam)
    }

    /// `space` is on the mesh that is cut.
    pub(super) fn overlaps(&self, seam: &Seam, space: &Space) -> Result<Vec<Overlap>, Error> {
        let overlaps = space.overlaps(&seam.sides[0], &seam.sides[1], |_, _| true);
        if let Some([first, second]) =
            self.between.as_ref().filter(|_| overlaps.is_empty() && seam.inner.is_empty())
        {
            let [one, other] = [first, second].map(|region| extent(space.layout(), region));
            return Err(self.error(format!(
                "`{first}` and `{second}` do not touch: the first spans {one}, and the second {other}; check the names, or close the gap between them"
            )));
        }
        Ok(overlaps)
    }
}

fn extent(mesh: &Mesh, region: &str) -> String {
    let cells = mesh.region(region).map_or(Vec::new(), |part| part.members().to_vec());
    let points = || {
        cells
            .iter()
            .filter_map(|&cell| mesh.cells().get(cell))
            .flat_map(|cell| cell.nodes)
            .map(|&node| mesh.points()[node])
    };
    let corner = |pick: fn(f64, f64) -> f64| {
        place([0, 1, 2].map(|axis| points().map(|point| point[axis]).fold(f64::NAN, pick)))
    };
    format!("{} to {}", corner(f64::min), corner(f64::max))
}

/// The mesh, cut wherever a conductance stands between cells that share their nodes.
pub(super) fn cut(mesh: Mesh, contacts: &[Contact]) -> Result<(Mesh, Vec<Seam>), Error> {
    let all_sides = if contacts.iter().any(|own| own.between.is_some()) {
        mesh.all_sides()
    } else {
        Vec::new()
    };
    let seams: Vec<Seam> =
        contacts.iter().map(|own| own.seam(&mesh, &all_sides)).collect::<Result<_, _>>()?;
    let to_cut = seams.iter().zip(contacts).filter(|(_, contact)| contact.conductance.is_some());
    let faces: Vec<Face> =
        to_cut.flat_map(|(seam, _)| seam.inner.iter().map(|pair| pair[0])).collect();
    Ok((if faces.is_empty() { mesh } else { mesh.cut_along(&faces) }, seams))
}

/// Refuses two contacts on one pair of faces, which would both carry heat.
pub(super) fn check_distinct(contacts: &[Contact], overlaps: &[Vec<Overlap>]) -> Result<(), Error> {
    let mut owners = std::collections::HashMap::new();
    for (contact, overlaps) in contacts.iter().zip(overlaps) {
        for &Overlap { faces: [a, b], .. } in overlaps {
            if let Some(other) = owners.insert((a.min(b), a.max(b)), &contact.name) {
                return Err(contact
                    .error(format!("it joins the same faces as `{other}`; keep one of them")));
            }
        }
    }
    Ok(())
}

/// Warns of pieces of the mesh that touch where no contact joins them.
pub(super) fn warn_of_cracks(mesh: &Mesh, space: &Space, joined: &[Vec<Overlap>]) {
    let pieces = mesh.pieces();
    if pieces.iter().all(|&piece| piece == pieces[0]) {
        return;
    }
    let joined: std::collections::HashSet<Face> =
        joined.iter().flatten().flat_map(|own| own.faces).collect();
    let surface: Vec<Face> = mesh
        .all_sides()
        .into_iter()
        .filter(|sides| sides.1.is_none())
        .map(|sides| sides.0)
        .collect();
    let piece = |face: Face| mesh.cells().get(face.cell).map(|cell| pieces[cell.nodes[0]]);
    let is_open =
        |a: Face, b: Face| piece(a) < piece(b) && !(joined.contains(&a) && joined.contains(&b));
    let mut named = Vec::new();
    for crack in space.overlaps(&surface, &surface, is_open) {
        let names = crack.faces.map(|face| {
            let region = mesh
                .regions()
                .iter()
                .filter(|region| region.members().binary_search(&face.cell).is_ok());
            region.min_by_key(|region| region.members().len()).map(romopt_fem::Group::name)
        });
        if named.len() < 5 && !named.contains(&names) {
            let (parts, cure) = match &names {
                [Some(a), Some(b)] if a != b => (
                    format!("`{a}` and `{b}`"),
                    format!("add `joint = {{ between = [{a:?}, {b:?}] }}`"),
                ),
                _ => (
                    "two pieces of the mesh".to_owned(),
                    "give each a region, and name the two as `between`".to_owned(),
                ),
            };
            tracing::warn!(
                "{parts} touch near {} but share no nodes, so no heat passes between them; unless that is a crack, {cure} under `[contacts]`",
                place(crack.points[0].position)
            );
            named.push(names);
        }
    }
}
