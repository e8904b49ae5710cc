//! The groups that a heat problem's settings name.

use romopt_fem::{Mesh, Part, Point, Space};

use super::REST;
use crate::Error;

/// A mesh, and the names that keep their cells or faces out of the rest.
pub(super) struct Groups<'m> {
    pub(super) mesh: &'m Mesh,
    pub(super) regions: Vec<&'m str>,
    pub(super) boundaries: Vec<&'m str>,
}

impl<'m> Groups<'m> {
    pub(super) fn part(&self, table: &str, name: &str) -> Result<Part<'m>, Error> {
        let is_region = table == "regions";
        let find = |name: &str| {
            let found = if is_region { self.mesh.region(name) } else { self.mesh.boundary(name) };
            found.map_err(|fault| Error::setting(&[table, name], fault))
        };
        if name != REST {
            return find(name);
        }
        let (mut rest, listed) = match is_region {
            true => (self.mesh.whole(), &self.regions),
            false => (find(REST)?, &self.boundaries),
        };
        for other in listed.iter().filter(|&&other| other != REST) {
            let other = find(other)?;
            rest = rest.filter(|member| other.members().binary_search(&member).is_err());
        }
        Ok(rest)
    }

    /// Refuses named parts unless each cell is in exactly one.
    pub(super) fn check_coverage<'a>(
        &self,
        quantity: &str,
        parts: impl Iterator<Item = (&'a str, &'a Part<'a>)>,
    ) -> Result<(), Error> {
        let mut owners: Vec<Option<&str>> = vec![None; self.mesh.cells().len()];
        for (name, part) in parts {
            for &cell in part.members() {
                if let Some(other) = owners[cell].replace(name) {
                    let fault = format!(
                        "shares cells with `{other}`, and a cell takes one {quantity}; \
                         list the smaller one, and \"*\" for the rest"
                    );
                    return Err(Error::setting(&["regions", name], fault));
                }
            }
        }
        let bare = self.mesh.cells().iter().zip(&owners).filter(|(_, owner)| owner.is_none());
        let bare: Vec<_> = bare.map(|(cell, _)| cell).collect();
        let Some(&first) = bare.first() else { return Ok(()) };
        let regions = self.mesh.regions().iter();
        let lacking =
            regions.filter(|region| region.members().iter().any(|&cell| owners[cell].is_none()));
        let names: Vec<String> = lacking.map(|region| format!("`{}`", region.name())).collect();
        let cure = match names.is_empty() {
            true => {
                "they are in no group, so give one to \"*\", which stands for the rest".to_owned()
            }
            false => format!("give one to {}", names.join(" and ")),
        };
        let (count, at) = (bare.len(), place(self.mesh.center(first)));
        let fault = format!("{count} cells have no {quantity}, such as the one at {at}; {cure}");
        Err(Error::setting(&["regions"], fault))
    }
}

/// A point as text, to six digits.
pub(super) fn place(point: Point) -> String {
    let [x, y, z] = point.map(|x| format!("{x:.5e}").parse().unwrap_or(x));
    format!("({x:?}, {y:?}, {z:?})")
}

/// Refuses a piece of the mesh from which heat cannot leave.
pub(super) fn check_cooling<'a>(
    space: &Space,
    outlets: impl Iterator<Item = &'a Part<'a>>,
) -> Result<(), Error> {
    let nodes: Vec<_> = outlets.map(|outlet| space.nodes_on(outlet)).collect::<Result<_, _>>()?;
    check_outlets(space.layout(), nodes.into_iter().flatten(), &[])
}

/// The same where heat leaves at these nodes, and passes between those that are linked.
pub(super) fn check_outlets(
    layout: &Mesh,
    outlets: impl Iterator<Item = usize>,
    links: &[[usize; 2]],
) -> Result<(), Error> {
    let pieces = layout.pieces();
    let mut cooled = vec![false; pieces.len()];
    outlets.for_each(|node| cooled[pieces[node]] = true);
    while let Some(link) = links.iter().find(|[a, b]| cooled[pieces[*a]] != cooled[pieces[*b]]) {
        link.iter().for_each(|&node| cooled[pieces[node]] = true);
    }
    let Some(node) = pieces.iter().position(|&piece| !cooled[piece]) else { return Ok(()) };
    let (what, also) = match pieces.iter().all(|&piece| piece == pieces[0]) {
        true => ("the body".to_owned(), ""),
        false => (
            format!("the piece of the mesh around {}", place(layout.points()[node])),
            ", or join it to its neighbor under `[contacts]`",
        ),
    };
    let fault = format!(
        "the system is singular, because {what} is insulated all round and nothing sets the level \
         of its temperature; give one of its boundaries a `temperature` or a positive `transfer`{also}"
    );
    Err(Error::setting(&["boundaries"], fault))
}
