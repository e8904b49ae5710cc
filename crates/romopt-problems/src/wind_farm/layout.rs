//! Where the turbines stand, and how each samples and pushes the flow.

use romopt_fem::{Mesh, Space};
use romopt_linalg::{SparseMatrix, sparse_from_triplets};

use crate::Error;

/// How far a disk's force reaches up and down the wind, in diameters. It falls linearly to zero
/// there. So the model does not depend on the grid, and has no jump in the pressure.
const DEPTH: f64 = 0.25;

/// A turbine that faces the wind.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Turbine {
    /// The center of its rotor.
    pub center: [f64; 2],
    /// The rotor's diameter.
    pub diameter: f64,
}

impl Turbine {
    /// A turbine at a place.
    pub fn new(center: [f64; 2], diameter: f64) -> Self {
        Self { center, diameter }
    }

    /// Points in its disk, each with its weight, about a sixteenth of a cell apart.
    fn samples(self, [wx, wy]: [f64; 2], cell: f64) -> Vec<([f64; 3], f64)> {
        let count = 4 * ((4.0 * self.diameter / cell).round() as usize).min(64);
        let spots = |count: usize| (0..count).map(move |k| (2 * k + 1) as f64 / count as f64 - 1.0);
        let sample = |along: f64, across: f64| {
            let (a, b) = (along * DEPTH * self.diameter, across * 0.5 * self.diameter);
            let point = [self.center[0] + a * wx - b * wy, self.center[1] + a * wy + b * wx, 0.0];
            (point, 4.0 * (1.0 - along.abs()) / (count * count) as f64)
        };
        spots(count / 2)
            .flat_map(|along| spots(count).map(move |across| sample(along, across)))
            .collect()
    }
}

/// Refuses turbines that the grid cannot hold. `cell` is the longer side of a cell.
pub(super) fn check(
    turbines: &[Turbine],
    [low, high]: [[f64; 2]; 2],
    cell: f64,
) -> Result<(), Error> {
    for (index, &Turbine { center: [x, y], diameter }) in turbines.iter().enumerate() {
        let gap = (x - low[0]).min(high[0] - x).min(y - low[1]).min(high[1] - y);
        let overlaps = |other: &&Turbine| {
            (other.center[0] - x).hypot(other.center[1] - y)
                < 0.5 * (diameter + other.diameter) * (1.0 - 1e-9)
        };
        let room = 0.5_f64.hypot(DEPTH) * diameter + cell;
        let fault = if !(diameter > 0.0 && diameter.is_finite() && x.is_finite() && y.is_finite()) {
            "needs a finite place and a positive diameter".to_owned()
        } else if gap < 0.0 {
            format!(
                "lies outside the domain, which goes from {low:?} to {high:?}; move it, or enlarge the grid"
            )
        } else if diameter < cell * (1.0 - 1e-9) {
            format!(
                "is smaller than a cell: its diameter is {diameter}, and a cell is {} wide; give the grid more cells, about four to a diameter",
                cell as f32
            )
        } else if gap < room {
            format!(
                "reaches the edge of the domain; keep its center at least {} from it, or enlarge the grid",
                room as f32
            )
        } else if let Some(Turbine { center: [a, b], .. }) = turbines[..index].iter().find(overlaps)
        {
            format!(
                "overlaps the one at ({a}, {b}); put their centers at least the sum of their radii apart"
            )
        } else {
            continue;
        };
        return Err(Error::Turbine { index, fault: format!("at ({x}, {y}) {fault}") });
    }
    Ok(())
}

/// For each turbine a column, whose product with a state is the disk's mean speed along the wind.
pub(super) fn disks(
    turbines: &[Turbine],
    (mesh, cell): (&Mesh, f64),
    wind: [f64; 2],
) -> Result<SparseMatrix, Error> {
    let of_turbine = |(index, turbine): (usize, &Turbine)| {
        turbine.samples(wind, cell).into_iter().map(move |(point, weight)| (point, (index, weight)))
    };
    let (points, owners): (Vec<_>, Vec<_>) =
        turbines.iter().enumerate().flat_map(of_turbine).unzip();
    let probes = Space::new(mesh, 1)?.probes(&points)?;
    let entries = probes.triplet_iter().flat_map(|entry| {
        let (index, weight) = owners[entry.row];
        [0, 1].map(|axis| (2 * entry.col + axis, index, weight * entry.val * wind[axis]))
    });
    Ok(sparse_from_triplets(3 * mesh.points().len(), turbines.len(), entries)
        .map_err(romopt_fem::Error::from)?)
}
