//! Shape functions and geometry at the quadrature points, for kernels that run at every time step.

use crate::geometry::Jacobian;
use crate::mesh::Positions;
use crate::{CellKind, Point, Shape, Space, quadrature};

/// The cells of one kind.
#[derive(Debug)]
pub struct Tabulation {
    /// The nodes of each cell, cell after cell.
    pub nodes: Vec<usize>,
    /// For each quadrature point, the shape functions, with gradients in the reference cell.
    pub shapes: Vec<Vec<Shape>>,
    /// For each cell and point, the gradients of the reference coordinates times the point's weight.
    pub weighted_duals: Vec<[Point; 3]>,
}

impl Space<'_> {
    /// Tabulates the layout's cells of one kind, with a rule of this degree.
    #[doc(hidden)]
    pub fn tabulate(&self, kind: CellKind, degree: usize) -> Tabulation {
        let samples = quadrature::samples(kind, kind, degree);
        let shapes = samples.iter().map(|sample| {
            let pairs = sample.field.values.into_iter().zip(sample.field.gradients);
            pairs
                .take(kind.node_count())
                .map(|(value, gradient)| Shape { value, gradient })
                .collect()
        });
        let mut table =
            Tabulation { nodes: Vec::new(), shapes: shapes.collect(), weighted_duals: Vec::new() };
        for cell in self.layout.cells().iter().filter(|cell| cell.kind == kind) {
            let positions = Positions::of(self.layout.points(), cell.nodes);
            table.nodes.extend(cell.nodes);
            table.weighted_duals.extend(samples.iter().map(|sample| {
                let jacobian = Jacobian::new(kind.dimension(), &sample.geometry, &positions);
                let weight = sample.weight * jacobian.measure();
                jacobian.duals.map(|dual| dual.map(|entry| weight * entry))
            }));
        }
        table
    }
}
