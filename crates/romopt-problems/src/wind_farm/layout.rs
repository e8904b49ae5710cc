//! Where the turbines stand, and how each samples and pushes the flow.

use romopt_linalg::{SparseMatrix, sparse_from_triplets};

use crate::Error;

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

    /// Points in its disk, each with its weight, about a sixteenth of a cell apart. The weights
    /// fall linearly to zero at the disk's front and back.
    fn samples(self, [wx, wy]: [f64; 2], thickness: f64, cell: f64) -> Vec<([f64; 2], f64)> {
        let count = 4 * ((4.0 * self.diameter / cell).round() as usize).min(64);
        let spots = |count: usize| (0..count).map(move |k| (2 * k + 1) as f64 / count as f64 - 1.0);
        let sample = |along: f64, across: f64| {
            let (a, b) = (along * 0.5 * thickness * self.diameter, across * 0.5 * self.diameter);
            let point = [self.center[0] + a * wx - b * wy, self.center[1] + a * wy + b * wx];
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
    thickness: f64,
    cell: f64,
) -> Result<(), Error> {
    for (index, &Turbine { center: [x, y], diameter }) in turbines.iter().enumerate() {
        let gap = (x - low[0]).min(high[0] - x).min(y - low[1]).min(high[1] - y);
        let overlaps = |other: &&Turbine| {
            (other.center[0] - x).hypot(other.center[1] - y)
                < 0.5 * (diameter + other.diameter) * (1.0 - 1e-9)
        };
        let room = 0.5 * thickness.hypot(1.0) * diameter + cell;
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

/// A grid of equal cells.
pub(super) struct Lattice {
    pub(super) low: [f64; 2],
    pub(super) cells: [usize; 2],
    pub(super) spacing: [f64; 2],
}

/// Two matrices with a column for each turbine. The first's product with a state is the disk's mean
/// speed along the wind, and the second is the load of a unit force along the wind.
///
/// The stabilization adds `h² / 12ν` times the pressure's slope to the flux of mass. In a disk that
/// slope is the force, and would slow the wind by a fifth too much. So the load takes it out again.
pub(super) fn disks(
    turbines: &[Turbine],
    Lattice { low, cells, spacing }: Lattice,
    wind: [f64; 2],
    thickness: f64,
    viscosity: f64,
) -> Result<[SparseMatrix; 2], romopt_fem::Error> {
    let (nodes, mut means, mut leaks) = ((cells[0] + 1) * (cells[1] + 1), Vec::new(), Vec::new());
    for (index, turbine) in turbines.iter().enumerate() {
        for (point, weight) in turbine.samples(wind, thickness, spacing[0].max(spacing[1])) {
            let place = [0, 1].map(|axis| (point[axis] - low[axis]) / spacing[axis]);
            for corner in [[0, 0], [1, 0], [0, 1], [1, 1]] {
                let [i, j] = [0, 1].map(|axis| place[axis] as usize + corner[axis]);
                let (node, shares) = (
                    i + (cells[0] + 1) * j,
                    [1.0 - (place[0] - i as f64).abs(), 1.0 - (place[1] - j as f64).abs()],
                );
                for axis in 0..2 {
                    let slope = [-1.0, 1.0][corner[axis]] * shares[1 - axis] / spacing[axis];
                    let leak = spacing[0].min(spacing[1]).powi(2) / (12.0 * viscosity);
                    means.push((
                        2 * node + axis,
                        index,
                        weight * wind[axis] * shares[0] * shares[1],
                    ));
                    leaks.push((2 * nodes + node, index, -weight * wind[axis] * leak * slope));
                }
            }
        }
    }
    let matrix = |entries: &[(usize, usize, f64)]| {
        sparse_from_triplets(
            3 * nodes,
            turbines.len(),
            entries.iter().copied().filter(|entry| entry.2 != 0.0),
        )
    };
    let means = matrix(&means)?;
    let loads = &means + &matrix(&leaks)?;
    Ok([means, loads])
}
