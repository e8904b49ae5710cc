//! The matrices of the elements. A state holds both components of the velocity at each
//! node, and then the pressure at each corner.

use romopt_fem::{CellKind, Mesh, Part, Shape, Space};
use romopt_linalg::{SparseMatrix, sparse_from_triplets};

use crate::Error;

pub(crate) type Triplet = (usize, usize, f64);

pub(crate) fn triplets(matrix: &SparseMatrix) -> impl Iterator<Item = Triplet> + Clone + use<'_> {
    let column = move |j| matrix.row_idx_of_col_raw(j).iter().zip(matrix.val_of_col(j));
    (0..matrix.ncols()).flat_map(move |j| column(j).map(move |(&i, &value)| (i, j, value)))
}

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
    /// stabilization between pressures.
    pub(crate) divergence: SparseMatrix,
    /// From a state to the pressure at each node.
    pub(crate) pressure: SparseMatrix,
    /// The node of each pressure, and `∫ q` for it.
    pub(crate) corners: Vec<(usize, f64)>,
}

impl Forms {
    pub(crate) fn new(mesh: &Mesh, viscosity: f64) -> Result<Self, Error> {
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
        let (size, mut unknowns) = (2 * count + corners.len(), vec![0; count]);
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
        let stabilization = if mesh.order() == 1 { fluctuation(&space) } else { Vec::new() };
        let both = both.chain(
            stabilization
                .into_iter()
                .map(|(i, j, value)| (unknowns[i], unknowns[j], value / viscosity)),
        );
        let pressure =
            (0..count).flat_map(|node| shares(node).map(move |(q, share)| (node, q, share)));
        Ok(Self {
            mass: sparse_from_triplets(size, size, for_both(&space.mass(&whole)?))?,
            stiffness: sparse_from_triplets(size, size, for_both(&space.stiffness(&whole)?))?,
            divergence: sparse_from_triplets(size, size, both)?,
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

/// The entries of `∫ (p − p̄) (q − q̄)`, where a bar is the mean over each cell.
fn fluctuation(space: &Space) -> Vec<Triplet> {
    let mut entries = Vec::new();
    for kind in [CellKind::Triangle3, CellKind::Quadrilateral4] {
        let (table, count) = (space.tabulate(kind, 3), kind.node_count());
        for (nodes, weights) in
            table.nodes.chunks(count).zip(table.weights.chunks(table.shapes.len()))
        {
            let integral = |integrand: &dyn Fn(&[Shape]) -> f64| -> f64 {
                table
                    .shapes
                    .iter()
                    .zip(weights)
                    .map(|(shapes, weight)| weight * integrand(shapes))
                    .sum()
            };
            let area = integral(&|_| 1.0);
            let means: Vec<f64> =
                (0..count).map(|i| integral(&|shapes| shapes[i].value) / area).collect();
            for (i, j) in (0..count * count).map(|k| (k / count, k % count)) {
                let value =
                    integral(&|shapes| (shapes[i].value - means[i]) * (shapes[j].value - means[j]));
                entries.push((nodes[i], nodes[j], value));
            }
        }
    }
    entries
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
