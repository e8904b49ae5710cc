//! The matrices of the elements. A state holds both components of the velocity at each
//! node, and then the pressure at each corner.

use romopt_fem::{Mesh, Part, Space, dot};
use romopt_linalg::{SparseMatrix, sparse_from_triplets, triplets};

use crate::Error;

pub(crate) type Triplet = (usize, usize, f64);

/// A matrix over the nodes, for each component of the velocity.
pub(crate) fn for_both(matrix: &SparseMatrix) -> impl Iterator<Item = Triplet> + Clone + use<'_> {
    triplets(matrix)
        .flat_map(|(i, j, value)| [(2 * i, 2 * j, value), (2 * i + 1, 2 * j + 1, value)])
}

/// Each is square and of the size of the state, and none knows the boundary conditions.
pub(crate) struct Forms {
    /// `∫ u · v`.
    pub(crate) mass: SparseMatrix,
    /// `∫ ∇u : ∇v`.
    pub(crate) stiffness: SparseMatrix,
    /// `∫ q div u` in the pressure's rows, and its transpose. With equal orders, also the
    /// stabilization `∫ τ ∇p · ∇q`.
    pub(crate) divergence: SparseMatrix,
    /// With equal orders, `−∫ τ f · ∇q`. So a pressure that only balances a force moves nothing.
    pub(crate) force_leak: SparseMatrix,
    /// From a state to the pressure at each node.
    pub(crate) pressure: SparseMatrix,
    /// The node of each pressure, and `∫ q` for it.
    pub(crate) corners: Vec<(usize, f64)>,
}

impl Forms {
    /// The state has `further` unknowns after the pressures.
    pub(crate) fn new(mesh: &Mesh, viscosity: f64, further: usize) -> Result<Self, Error> {
        let (space, whole, count) =
            (Space::new(mesh, mesh.order())?, mesh.whole(), mesh.points().len());
        // The corners whose mean is the pressure at each node.
        let mut parents = vec![Vec::new(); count];
        for cell in mesh.cells().iter() {
            let corners = cell.corners();
            for (k, &node) in cell.nodes.iter().enumerate() {
                parents[node] = match k.checked_sub(corners.len()) {
                    None => vec![node],
                    Some(edge) if edge == corners.len() => corners.to_vec(),
                    Some(edge) => vec![corners[edge], corners[(edge + 1) % corners.len()]],
                };
            }
        }
        let corner_nodes = (0..count).filter(|&node| parents[node].len() == 1);
        let mut corners: Vec<_> = corner_nodes.map(|node| (node, 0.0)).collect();
        let (size, mut unknowns) = (2 * count + corners.len() + further, vec![0; count]);
        corners.iter().zip(2 * count..).for_each(|(&(node, _), unknown)| unknowns[node] = unknown);
        let shares = |node: usize| {
            let (own, unknowns) = (&parents[node], &unknowns);
            own.iter().map(move |&corner| (unknowns[corner], 1.0 / own.len() as f64))
        };
        for (node, area) in space.load(&whole)?.into_iter().enumerate() {
            shares(node).for_each(|(q, share)| corners[q - 2 * count].1 += share * area);
        }
        let mut divergence = Vec::new();
        for (axis, matrix) in slopes(&space, &whole)?.iter().enumerate() {
            for (i, j, value) in triplets(matrix) {
                divergence.extend(shares(i).map(|(q, share)| (q, 2 * j + axis, share * value)));
            }
        }
        // Summing first keeps the two triangles equal to the last bit.
        let lower = sparse_from_triplets(size, size, divergence)?;
        let both = triplets(&lower).flat_map(|(i, j, value)| [(i, j, value), (j, i, value)]);
        let (mut stabilization, mut of_force) = (Vec::new(), Vec::new());
        if mesh.order() == 1 {
            let leakage = leakage(mesh, viscosity);
            let own = space
                .matrix(&whole, |p, q, at| leakage[at.element] * dot(p.gradient, q.gradient))?;
            stabilization
                .extend(triplets(&own).map(|(i, j, value)| (unknowns[i], unknowns[j], value)));
            for axis in 0..2 {
                let part = space
                    .matrix(&whole, |f, q, at| -leakage[at.element] * f.value * q.gradient[axis])?;
                of_force.extend(
                    triplets(&part).map(|(i, j, value)| (unknowns[i], 2 * j + axis, value)),
                );
            }
        }
        let pressure =
            (0..count).flat_map(|node| shares(node).map(move |(q, share)| (node, q, share)));
        Ok(Self {
            mass: sparse_from_triplets(size, size, for_both(&space.mass(&whole)?))?,
            stiffness: sparse_from_triplets(size, size, for_both(&space.stiffness(&whole)?))?,
            divergence: sparse_from_triplets(size, size, both.chain(stabilization))?,
            force_leak: sparse_from_triplets(size, size, of_force)?,
            pressure: sparse_from_triplets(count, size, pressure)?,
            corners,
        })
    }
}

impl Forms {
    /// Where an unknown of the state stands in the solver's matrices.
    pub(crate) fn place(&self, unknown: usize) -> usize {
        let count = self.pressure.nrows();
        match unknown.checked_sub(2 * count) {
            _ if !self.is_equal_order() => unknown,
            Some(node) => 3 * node + 2,
            None => unknown + unknown / 2,
        }
    }

    pub(crate) fn is_equal_order(&self) -> bool {
        self.corners.len() == self.pressure.nrows()
    }
}

/// `h² / 12ν` for each cell, where `h` is its width. Its length would let the mass leak out of a thin
/// channel. On squares, this is about the local projection of Dohrmann and Bochev.
fn leakage(mesh: &Mesh, viscosity: f64) -> Vec<f64> {
    let of_cell = |corners: &[usize]| {
        let (origin, count) = (mesh.points()[corners[0]], corners.len());
        let corner =
            |k: usize| [0, 1].map(|axis| mesh.points()[corners[k % count]][axis] - origin[axis]);
        let edges = || (0..count).map(|k| [corner(k), corner(k + 1)]);
        let doubled_area: f64 = edges().map(|[a, b]| a[0] * b[1] - a[1] * b[0]).sum();
        let length = edges().map(|[a, b]| (a[0] - b[0]).hypot(a[1] - b[1])).fold(0.0, f64::max);
        (doubled_area / (count - 2) as f64 / length).powi(2) / (12.0 * viscosity)
    };
    mesh.cells().iter().map(|cell| of_cell(cell.corners())).collect()
}

/// `∫ v ∂u/∂x` and `∫ v ∂u/∂y`.
pub(crate) fn slopes(space: &Space, part: &Part) -> Result<[SparseMatrix; 2], Error> {
    let along = |axis: usize| space.matrix(part, |u, v, _| u.gradient[axis] * v.value);
    Ok([along(0)?, along(1)?])
}

/// The entries of `∫ curl u curl v`.
pub(crate) fn curl_curl(space: &Space, part: &Part) -> Result<Vec<Triplet>, Error> {
    let mut entries = Vec::new();
    for (row, column, sign) in [(0, 0, 1.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 1.0)] {
        let block =
            space.matrix(part, |u, v, _| sign * u.gradient[1 - column] * v.gradient[1 - row])?;
        entries.extend(triplets(&block).map(|(i, j, value)| (2 * i + row, 2 * j + column, value)));
    }
    Ok(entries)
}
