//! Meshes without any order, to try solvers on.

use std::collections::BTreeMap;

use romopt_fem::{CellKind, Error, Mesh, MeshBuilder, Point};

/// The unit square in triangles, or the unit cube in tetrahedra, with about `side` nodes along an
/// edge. It is a grid whose nodes are moved, some of whose edges are halved, and whose nodes are then
/// numbered, all at random.
///
/// # Errors
/// There are too many nodes.
#[doc(hidden)]
pub fn irregular(is_solid: bool, side: usize) -> Result<Mesh, Error> {
    let (cells, mut random) = ((side * 3 / 4).max(1), fastrand::Rng::with_seed(1));
    let kind = if is_solid { CellKind::Tetrahedron4 } else { CellKind::Triangle3 };
    let grid = match is_solid {
        true => Mesh::cuboid([0.0; 3], [1.0; 3], [cells; 3], kind)?,
        false => Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], kind)?,
    };
    let mut moved =
        |x: f64| if x > 0.0 && x < 1.0 { x + 0.3 * (random.f64() - 0.5) / cells as f64 } else { x };
    let mut points: Vec<Point> = grid.points().iter().map(|point| point.map(&mut moved)).collect();
    let mut middles = BTreeMap::new();
    for [a, b] in grid.cells().iter().flat_map(|cell| edges(cell.nodes)) {
        middles.entry([a, b]).or_insert_with(|| {
            (random.f64() < 0.23).then(|| {
                points.push([0, 1, 2].map(|axis| 0.5 * (points[a][axis] + points[b][axis])));
                points.len() - 1
            })
        });
    }
    let mut order: Vec<usize> = (0..points.len()).collect();
    random.shuffle(&mut order);
    let (mut builder, mut numbers) = (MeshBuilder::default(), vec![0; order.len()]);
    for (number, &node) in order.iter().enumerate() {
        builder.node(points[node]);
        numbers[node] = number;
    }
    let mut waiting: Vec<Vec<usize>> =
        grid.cells().iter().map(|cell| cell.nodes.to_vec()).collect();
    while let Some(cell) = waiting.pop() {
        // All cells halve their edges in the same order, so that their faces match.
        match edges(&cell).filter_map(|edge| Some(((*middles.get(&edge)?)?, edge))).min() {
            Some((middle, ends)) => {
                waiting.extend(ends.map(|end| {
                    cell.iter().map(|&node| if node == end { middle } else { node }).collect()
                }));
            }
            None => builder.element(
                kind,
                &cell.iter().map(|&node| numbers[node]).collect::<Vec<_>>(),
                &[],
            )?,
        }
    }
    Ok(builder.build()?.with_boundary("outside", |_| true))
}

fn edges(nodes: &[usize]) -> impl Iterator<Item = [usize; 2]> {
    nodes.iter().flat_map(move |&a| nodes.iter().filter(move |&&b| a < b).map(move |&b| [a, b]))
}
