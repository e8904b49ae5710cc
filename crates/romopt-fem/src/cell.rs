//! Reference cells and their Lagrange shape functions.

use std::sync::LazyLock;

use crate::Point;
use crate::geometry::{add_scaled, distance};

/// The most nodes that any cell has.
pub(crate) const MAX_NODES: usize = 10;

/// A cell's shape and its number of nodes. Nodes are in Gmsh's order, with the corners first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CellKind {
    /// A point: the boundary of a line.
    Vertex,
    /// A first-order line.
    Line2,
    /// A second-order line.
    Line3,
    /// A first-order triangle.
    Triangle3,
    /// A second-order triangle.
    Triangle6,
    /// A bilinear quadrilateral.
    Quadrilateral4,
    /// A biquadratic quadrilateral.
    Quadrilateral9,
    /// A first-order tetrahedron.
    Tetrahedron4,
    /// A second-order tetrahedron.
    Tetrahedron10,
    /// A trilinear hexahedron.
    Hexahedron8,
}

use CellKind::*;

/// What tells one kind of cell from the others.
struct Reference {
    kind: CellKind,
    dimension: usize,
    /// The same shape at first order.
    linear: CellKind,
    nodes: &'static [Point],
    face_kind: CellKind,
    /// The local nodes of each face, in the order of its own kind.
    faces: &'static [&'static [usize]],
}

const fn row(
    kind: CellKind,
    dimension: usize,
    linear: CellKind,
    nodes: &'static [Point],
    face_kind: CellKind,
    faces: &'static [&'static [usize]],
) -> Reference {
    Reference { kind, dimension, linear, nodes, face_kind, faces }
}

pub(crate) const KIND_COUNT: usize = 10;

/// In the order of [`CellKind`].
#[rustfmt::skip]
static REFERENCES: [Reference; KIND_COUNT] = [
    row(Vertex, 0, Vertex, LINE.split_at(1).0, Vertex, &[]),
    row(Line2, 1, Line2, LINE.split_at(2).0, Vertex, &[&[0], &[1]]),
    row(Line3, 1, Line2, &LINE, Vertex, &[&[0], &[1]]),
    row(Triangle3, 2, Triangle3, TRIANGLE.split_at(3).0, Line2, &[&[0, 1], &[1, 2], &[2, 0]]),
    row(Triangle6, 2, Triangle3, &TRIANGLE, Line3, &[&[0, 1, 3], &[1, 2, 4], &[2, 0, 5]]),
    row(Quadrilateral4, 2, Quadrilateral4, QUADRILATERAL.split_at(4).0, Line2,
        &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]]),
    row(Quadrilateral9, 2, Quadrilateral4, &QUADRILATERAL, Line3,
        &[&[0, 1, 4], &[1, 2, 5], &[2, 3, 6], &[3, 0, 7]]),
    row(Tetrahedron4, 3, Tetrahedron4, TETRAHEDRON.split_at(4).0, Triangle3,
        &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[1, 2, 3]]),
    row(Tetrahedron10, 3, Tetrahedron4, &TETRAHEDRON, Triangle6,
        &[&[0, 2, 1, 6, 5, 4], &[0, 1, 3, 4, 9, 7], &[0, 3, 2, 7, 8, 6], &[1, 2, 3, 5, 8, 9]]),
    row(Hexahedron8, 3, Hexahedron8, &HEXAHEDRON, Quadrilateral4,
        &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7], &[4, 5, 6, 7]]),
];

pub(crate) fn kinds() -> [CellKind; KIND_COUNT] {
    REFERENCES.each_ref().map(|reference| reference.kind)
}

const LINE: [Point; 3] = [[0., 0., 0.], [1., 0., 0.], [0.5, 0., 0.]];
#[rustfmt::skip]
const TRIANGLE: [Point; 6] = [
    [0., 0., 0.], [1., 0., 0.], [0., 1., 0.],
    [0.5, 0., 0.], [0.5, 0.5, 0.], [0., 0.5, 0.],
];
#[rustfmt::skip]
const QUADRILATERAL: [Point; 9] = [
    [0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.],
    [0.5, 0., 0.], [1., 0.5, 0.], [0.5, 1., 0.], [0., 0.5, 0.], [0.5, 0.5, 0.],
];
#[rustfmt::skip]
const TETRAHEDRON: [Point; 10] = [
    [0., 0., 0.], [1., 0., 0.], [0., 1., 0.], [0., 0., 1.],
    [0.5, 0., 0.], [0.5, 0.5, 0.], [0., 0.5, 0.], [0., 0., 0.5], [0., 0.5, 0.5], [0.5, 0., 0.5],
];
#[rustfmt::skip]
const HEXAHEDRON: [Point; 8] = [
    [0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.],
    [0., 0., 1.], [1., 0., 1.], [1., 1., 1.], [0., 1., 1.],
];

/// The shape functions and their gradients at one point of a reference cell.
#[derive(Clone, Copy, Default)]
pub(crate) struct ShapeValues {
    pub(crate) values: [f64; MAX_NODES],
    pub(crate) gradients: [Point; MAX_NODES],
}

impl CellKind {
    fn reference(self) -> &'static Reference {
        &REFERENCES[self as usize]
    }

    /// 0 for a vertex, up to 3 for a solid.
    pub fn dimension(self) -> usize {
        self.reference().dimension
    }

    /// The polynomial order, 1 or 2.
    pub fn order(self) -> usize {
        if self == self.linear() { 1 } else { 2 }
    }

    /// The number of nodes.
    pub fn node_count(self) -> usize {
        self.reference_nodes().len()
    }

    /// The number of corners.
    pub fn corner_count(self) -> usize {
        self.linear().node_count()
    }

    pub(crate) fn is_simplex(self) -> bool {
        self.corner_count() == self.dimension() + 1
    }

    /// Whether the map from the reference cell always has a constant Jacobian.
    pub(crate) fn is_affine(self) -> bool {
        self.is_simplex() && self.order() == 1
    }

    pub(crate) fn linear(self) -> Self {
        self.reference().linear
    }

    /// The same shape at another order, if there is such a cell.
    pub(crate) fn with_order(self, order: usize) -> Option<Self> {
        kinds().into_iter().find(|kind| {
            kind.linear() == self.linear() && (kind.order() == order || self == Vertex)
        })
    }

    pub(crate) fn reference_nodes(self) -> &'static [Point] {
        self.reference().nodes
    }

    pub(crate) fn center(self) -> Point {
        let fraction = if self.is_simplex() { 1.0 / (self.dimension() + 1) as f64 } else { 0.5 };
        std::array::from_fn(|axis| if axis < self.dimension() { fraction } else { 0.0 })
    }

    pub(crate) fn contains(self, point: Point) -> bool {
        let within = |coordinate: f64| (-1e-12..=1.0 + 1e-12).contains(&coordinate);
        point.into_iter().all(within) && (!self.is_simplex() || within(point.iter().sum()))
    }

    pub(crate) fn face_kind(self) -> Self {
        self.reference().face_kind
    }

    /// The local nodes of each face, in the order of [`face_kind`](Self::face_kind).
    pub(crate) fn faces(self) -> &'static [&'static [usize]] {
        self.reference().faces
    }

    /// The shape functions at each of the cell's own nodes, and last at its center.
    pub(crate) fn shapes_at_nodes(self) -> &'static [ShapeValues] {
        static TABLES: LazyLock<[Vec<ShapeValues>; KIND_COUNT]> = LazyLock::new(|| {
            kinds().map(|kind| {
                let points = kind.reference_nodes().iter().copied().chain([kind.center()]);
                points.map(|point| kind.shapes(point)).collect()
            })
        });
        &TABLES[self as usize]
    }

    /// A shape function is a product of linear factors, one for each plane of other nodes.
    pub(crate) fn shapes(self, point: Point) -> ShapeValues {
        let mut shapes = ShapeValues::default();
        let spacing = 1.0 / self.order() as f64;
        for (index, &node) in self.reference_nodes().iter().enumerate() {
            let (mut value, mut gradient) = (1.0, [0.0; 3]);
            for (offset, normal) in self.face_planes() {
                let height = |at: Point| offset + crate::dot(normal, at);
                let own = height(node);
                for level in [0.0, spacing].into_iter().filter(|&level| level < own) {
                    let factor = (height(point) - level) / (own - level);
                    gradient =
                        add_scaled(gradient.map(|g| g * factor), value / (own - level), normal);
                    value *= factor;
                }
            }
            (shapes.values[index], shapes.gradients[index]) = (value, gradient);
        }
        shapes
    }

    /// For each face, the linear function that is 0 on it and 1 at the far side of the cell.
    fn face_planes(self) -> impl Iterator<Item = (f64, Point)> {
        let dimension = self.dimension();
        let axis = |k: usize, sign: f64| std::array::from_fn(|i| if i == k { sign } else { 0.0 });
        let slanted = std::array::from_fn(|i| if i < dimension { -1.0 } else { 0.0 });
        let far_sides = if self.is_simplex() { 0 } else { dimension };
        (0..dimension)
            .map(move |k| (0.0, axis(k, 1.0)))
            .chain((0..far_sides).map(move |k| (1.0, axis(k, -1.0))))
            .chain(self.is_simplex().then_some((1.0, slanted)))
    }

    /// The corners of the cells into which uniform refinement cuts this one. A tetrahedron's core
    /// can be cut along any of three diagonals; `variant` picks one.
    pub(crate) fn children(self, variant: usize) -> Vec<Vec<Point>> {
        let corners = self.linear().reference_nodes();
        let halfway =
            |from: Point| corners.iter().map(move |&to| crate::geometry::midpoint(from, to));
        let mut children: Vec<Vec<Point>> = corners.iter().map(|&c| halfway(c).collect()).collect();
        match self.linear() {
            Triangle3 => children.push(TRIANGLE[3..].to_vec()),
            Tetrahedron4 => {
                let ([a, b], ring) = TETRAHEDRON_CORES[variant];
                let around = (0..4).map(|k| [a, b, ring[k], ring[(k + 1) % 4]]);
                children.extend(around.map(|child| child.map(|node| TETRAHEDRON[node]).to_vec()));
            }
            _ => {}
        }
        children
    }

    /// The variant of [`children`](Self::children) that keeps the best shapes: the shortest diagonal.
    pub(crate) fn best_variant(self, corners: &[Point]) -> usize {
        if self.linear() != Tetrahedron4 {
            return 0;
        }
        let middle = |i: usize, j: usize| crate::geometry::midpoint(corners[i], corners[j]);
        let lengths =
            [[1, 2, 3], [3, 1, 2], [2, 1, 3]].map(|[i, j, k]| distance(middle(0, i), middle(j, k)));
        (0..3).min_by(|&a, &b| lengths[a].total_cmp(&lengths[b])).unwrap_or(0)
    }
}

/// Each diagonal of the octahedron between a tetrahedron's edge nodes, and the ring around it.
const TETRAHEDRON_CORES: [([usize; 2], [usize; 4]); 3] =
    [([4, 8], [5, 6, 7, 9]), ([5, 7], [4, 9, 8, 6]), ([6, 9], [4, 5, 8, 7])];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::interpolate;

    #[test]
    fn each_shape_function_is_one_at_its_node_and_zero_at_the_others() {
        for kind in kinds() {
            for (i, &node) in kind.reference_nodes().iter().enumerate() {
                let expected: [f64; MAX_NODES] = std::array::from_fn(|j| f64::from(i == j));
                assert_eq!(kind.shapes(node).values, expected, "{kind:?}");
            }
        }
    }

    #[test]
    fn face_nodes_lie_where_the_face_kind_puts_them() {
        for kind in kinds() {
            for face in kind.faces() {
                let points: Vec<Point> = face.iter().map(|&i| kind.reference_nodes()[i]).collect();
                for (i, &node) in kind.face_kind().reference_nodes().iter().enumerate() {
                    let shapes = kind.face_kind().linear().shapes(node);
                    assert_eq!(interpolate(&shapes, &points), points[i], "{kind:?}");
                }
            }
        }
    }
}
