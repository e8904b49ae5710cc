//! Fields on a mesh as VTK's XML unstructured grids, which ParaView and meshio read and write.

mod collection;
mod payload;
mod reader;
mod writer;

pub use collection::write_series;
pub use reader::{Field, Grid};
pub use writer::write;

use romopt_fem::CellKind;

/// With each kind, VTK's type, and its Lagrange type, which has any order.
const CELL_TYPES: [(CellKind, u8, u8); 9] = [
    (CellKind::Line2, 3, 68),
    (CellKind::Triangle3, 5, 69),
    (CellKind::Quadrilateral4, 9, 70),
    (CellKind::Tetrahedron4, 10, 71),
    (CellKind::Hexahedron8, 12, 72),
    (CellKind::Line3, 21, 68),
    (CellKind::Triangle6, 22, 69),
    (CellKind::Tetrahedron10, 24, 71),
    (CellKind::Quadrilateral9, 28, 70),
];

/// Goes between Gmsh's numbering and VTK's, which differ only in a tetrahedron's last two edges.
fn swap_numbering<T>(kind: CellKind, nodes: &mut [T]) {
    if kind == CellKind::Tetrahedron10 && nodes.len() == 10 {
        nodes.swap(8, 9);
    }
}
