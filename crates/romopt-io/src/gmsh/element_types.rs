//! Gmsh's numbers for the kinds of element.

use romopt_fem::CellKind;

/// The quadrilateral of second order that has no center node.
pub(super) const QUADRILATERAL_8: i64 = 16;

const SUPPORTED: [(i64, CellKind); 11] = [
    (1, CellKind::Line2),
    (2, CellKind::Triangle3),
    (3, CellKind::Quadrilateral4),
    (4, CellKind::Tetrahedron4),
    (5, CellKind::Hexahedron8),
    (8, CellKind::Line3),
    (9, CellKind::Triangle6),
    (10, CellKind::Quadrilateral9),
    (11, CellKind::Tetrahedron10),
    (15, CellKind::Vertex),
    (QUADRILATERAL_8, CellKind::Quadrilateral9),
];

pub(super) fn code_of(kind: CellKind) -> Option<i64> {
    SUPPORTED.iter().find(|entry| entry.1 == kind).map(|entry| entry.0)
}

/// The kind, or else why it cannot be read.
pub(super) fn kind_of(code: i64) -> Result<CellKind, String> {
    SUPPORTED.iter().find(|entry| entry.0 == code).map(|entry| entry.1).ok_or_else(|| {
        let (name, cure) = match code {
            6 | 13 | 18 => ("a prism", "mesh with tetrahedra or with hexahedra"),
            7 | 14 | 19 => ("a pyramid", "mesh with tetrahedra or with hexahedra"),
            12 | 17 => ("a second-order hexahedron", "set Mesh.ElementOrder = 1"),
            _ => ("unknown, or of order 3 and up", "set Mesh.ElementOrder to 1 or 2"),
        };
        format!("element type {code} ({name}) is not supported; {cure}")
    })
}
