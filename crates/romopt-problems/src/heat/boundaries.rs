//! The conditions on the boundaries, which all heat problems state alike.

use std::borrow::Cow;

use romopt_expr::Formula;
use romopt_fem::Mesh;

use super::REST;

#[derive(Clone, Default)]
pub(super) struct Boundaries {
    pub(super) fluxes: Vec<(String, Formula)>,
    /// Each with its coefficient and its ambient temperature.
    pub(super) transfers: Vec<(String, Formula, Formula)>,
    /// Each with its emissivity and its ambient temperature.
    pub(super) radiations: Vec<(String, Formula, Formula)>,
    pub(super) walls: Vec<(String, Formula)>,
}

impl Boundaries {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        let plain = self.fluxes.iter().chain(&self.walls).map(|(name, _)| name.as_str());
        plain.chain(self.transfers.iter().chain(&self.radiations).map(|(name, ..)| name.as_str()))
    }

    /// The mesh, with a boundary of all its outer faces if a condition is on the rest.
    pub(super) fn complete<'m>(&self, mesh: &'m Mesh) -> Cow<'m, Mesh> {
        match self.names().any(|name| name == REST) {
            true => Cow::Owned(mesh.clone().with_boundary(REST, |_| true)),
            false => Cow::Borrowed(mesh),
        }
    }
}
