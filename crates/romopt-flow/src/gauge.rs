//! Numbers that are read from a snapshot.

use romopt_fem::Space;
use romopt_linalg::{LinearOperator, SparseMatrix, check_size, dense, triplets};

use crate::boundary::faces;
use crate::{Error, Flow, Snapshot};

/// What a [`Gauge`] reads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Quantity {
    /// The velocity at a point, times a direction.
    Velocity {
        /// The point.
        at: [f64; 2],
        /// The direction.
        along: [f64; 2],
    },
    /// The pressure at a point.
    Pressure([f64; 2]),
    /// The vorticity at a point.
    Vorticity([f64; 2]),
    /// The force of the fluid on a boundary, times a direction. It comes from the residual of the
    /// momentum equation, and so is of twice the order of the stress, if the boundary touches no
    /// other. If it does, the faces next to its ends count in part.
    Force {
        /// The boundary, which is no outflow.
        on: String,
        /// The direction.
        along: [f64; 2],
    },
    /// Half the integral of the squared speed, over a region or the whole mesh.
    Energy(Option<String>),
    /// Half the integral of the squared vorticity, over a region or the whole mesh.
    Enstrophy(Option<String>),
}

/// A [`Quantity`], made ready to be read from many snapshots of one flow.
pub struct Gauge {
    size: usize,
    kind: Kind,
}

romopt_linalg::brief_debug!(Gauge: size);

enum Kind {
    OfState(Vec<(usize, f64)>),
    OfVorticity(Vec<(usize, f64)>),
    OfReaction(Vec<(usize, f64)>),
    Quadratic(SparseMatrix),
}

impl Flow {
    /// Prepares to read a quantity.
    ///
    /// # Errors
    /// A point lies outside the mesh, a name is unknown, or a force is asked of an outflow.
    pub fn gauge(&self, quantity: &Quantity) -> Result<Gauge, Error> {
        let probe = |[x, y]: [f64; 2]| -> Result<Vec<(usize, f64)>, Error> {
            let row = Space::new(&self.mesh, self.mesh.order())?.probes(&[[
                x,
                y,
                self.mesh.points()[0][2],
            ]])?;
            Ok(triplets(&row).map(|(_, node, weight)| (node, weight)).collect())
        };
        let times = |nodes: Vec<(usize, f64)>, [x, y]: [f64; 2]| {
            nodes.into_iter().flat_map(|(n, w)| [(2 * n, w * x), (2 * n + 1, w * y)]).collect()
        };
        let kind = match quantity {
            Quantity::Velocity { at, along } => Kind::OfState(times(probe(*at)?, *along)),
            Quantity::Vorticity(at) => Kind::OfVorticity(probe(*at)?),
            Quantity::Pressure(at) => {
                let nodes = probe(*at)?;
                let shares = triplets(&self.forms.pressure).filter_map(|(node, q, share)| {
                    nodes.iter().find(|near| near.0 == node).map(|near| (q, share * near.1))
                });
                Kind::OfState(shares.collect())
            }
            Quantity::Force { on, along } => {
                let mut nodes = faces(&self.mesh, on)?.concat();
                nodes.sort_unstable();
                nodes.dedup();
                if nodes.iter().any(|&node| self.mask[node] != 0.0) {
                    return Err(Error::boundary(on, "feels no force; choose a wall or an inflow"));
                }
                Kind::OfReaction(times(nodes.into_iter().map(|node| (node, 1.0)).collect(), *along))
            }
            Quantity::Energy(region) => Kind::Quadratic(self.velocity_norm(region.as_deref())?),
            Quantity::Enstrophy(region) => Kind::Quadratic(self.vorticity_norm(region.as_deref())?),
        };
        Ok(Gauge { size: self.size(), kind })
    }
}

impl Snapshot<'_> {
    /// What a gauge reads.
    ///
    /// # Errors
    /// The gauge was made for a flow of another size.
    pub fn read(&self, gauge: &Gauge) -> Result<f64, Error> {
        check_size("the size of the gauge's flow", self.state.len(), gauge.size)?;
        let sum = |terms: &[(usize, f64)], values: &[f64]| {
            terms.iter().map(|&(i, weight)| weight * values.get(i).unwrap_or(&f64::NAN)).sum()
        };
        Ok(match &gauge.kind {
            Kind::OfState(terms) => sum(terms, &self.state),
            Kind::OfVorticity(terms) => sum(terms, &self.vorticity()?),
            Kind::OfReaction(terms) => sum(terms, &self.reaction),
            Kind::Quadratic(norm) => {
                0.5 * dense::dot(
                    norm.times(dense::column(&self.state))?.col_as_slice(0),
                    &self.state,
                )
            }
        })
    }
}
