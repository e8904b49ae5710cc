//! Domains of flows.

use std::collections::HashMap;
use std::f64::consts::{FRAC_PI_2, TAU};

use romopt_fem::{CellKind, Error, Mesh, MeshBuilder, Point};

/// The unit square in `cells` by `cells` squares, each cut into four triangles by its diagonals.
/// Its boundaries are `lid`, at the top, and `walls`.
///
/// # Errors
/// The count is zero or too large.
pub fn cavity(cells: usize) -> Result<Mesh, Error> {
    let squares = Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4)?;
    let mut builder = MeshBuilder::default();
    for &point in squares.points() {
        builder.node(point);
    }
    for square in squares.cells().iter() {
        let center = builder.node(squares.center(square));
        for side in 0..4 {
            let nodes = [square.nodes[side], square.nodes[(side + 1) % 4], center];
            builder.element(CellKind::Triangle3, &nodes, &[])?;
        }
    }
    let mesh = builder.build()?.with_region("fluid", |_| true);
    Ok(mesh.with_boundary("lid", |at| at[1] == 1.0).with_boundary("walls", |at| at[1] < 1.0))
}

/// The unit square in `cells` by `cells` squares. Its boundaries are `lid`, `bottom` and `sides`. The
/// region `center` has the cells in (0.44, 0.56)², which a multiple of 25 fills exactly.
///
/// # Errors
/// The count is zero or too large.
pub fn square_cavity(cells: usize) -> Result<Mesh, Error> {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4)?;
    let is_central = |[x, y, _]: Point| (x - 0.5).abs().max((y - 0.5).abs()) < 0.06;
    Ok(mesh
        .with_region("center", is_central)
        .with_region("rest", |at| !is_central(at))
        .with_boundary("lid", |at| at[1] == 1.0)
        .with_boundary("bottom", |at| at[1] == 0.0)
        .with_boundary("sides", |at| at[1] > 0.0 && at[1] < 1.0))
}

/// The unit square in `cells` by `cells` rectangles, which are a seventh as wide at the walls as in the
/// middle. Its boundaries are `left`, `right`, `bottom` and `top`.
///
/// # Errors
/// The count is zero or too large.
pub fn graded_square(cells: usize) -> Result<Mesh, Error> {
    let place = |share: f64| share - 0.75 * (TAU * share).sin() / TAU;
    Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4)?
        .map_points(|[x, y, z]| [place(x), place(y), z])
}

const HEIGHT: f64 = 0.41;
const LENGTH: f64 = 2.2;
const CENTER: f64 = 0.2;
const RADIUS: f64 = 0.05;

/// The channel of Schäfer and Turek, 2.2 by 0.41, with a cylinder of diameter 0.1 at (0.2, 0.2).
/// Its cells are curved quadrilaterals, and `cells` of them span the channel or a quarter circle.
///
/// Its regions are `wake`, the middle half of the channel from x = 0.3 to 0.8, and `rest`. Its
/// boundaries are `inlet`, `outlet`, `walls` and `cylinder`.
///
/// # Errors
/// The count is not from 2 to 1000.
pub fn cylinder_channel(cells: usize) -> Result<Mesh, Error> {
    if !(2..=1000).contains(&cells) {
        return Err(Error::Invalid("the channel takes from 2 to 1000 cells across".to_owned()));
    }
    let mut blocks = Blocks::default();
    let corners = [[HEIGHT, 0.0], [HEIGHT, HEIGHT], [0.0, HEIGHT], [0.0, 0.0], [HEIGHT, 0.0]];
    for (quarter, ends) in corners.windows(2).enumerate() {
        blocks.add([cells + cells / 4, cells], |outward, along| {
            let (sine, cosine) = (FRAC_PI_2 * (quarter as f64 + along - 0.5)).sin_cos();
            let inner = [CENTER + RADIUS * cosine, CENTER + RADIUS * sine];
            let outer = [0, 1].map(|axis| blend(ends[0][axis], ends[1][axis], along));
            [0, 1].map(|axis| blend(inner[axis], outer[axis], graded(outward, 8.0)))
        })?;
    }
    blocks.add([3 * cells, cells], |x, y| [blend(HEIGHT, LENGTH, graded(x, 3.0)), HEIGHT * y])?;
    let is_near = |a: f64, b: f64| (a - b).abs() < 1e-9;
    let is_wake = |[x, y, _]: Point| (0.3..0.8).contains(&x) && (y / HEIGHT - 0.5).abs() < 0.25;
    let mesh = blocks.builder.build()?;
    Ok(mesh
        .with_region("wake", is_wake)
        .with_region("rest", |at| !is_wake(at))
        .with_boundary("inlet", |at| is_near(at[0], 0.0))
        .with_boundary("outlet", |at| is_near(at[0], LENGTH))
        .with_boundary("walls", |at| is_near(at[1], 0.0) || is_near(at[1], HEIGHT))
        .with_boundary("cylinder", |at| (at[0] - CENTER).hypot(at[1] - CENTER) < 2.0 * RADIUS))
}

fn blend(from: f64, to: f64, share: f64) -> f64 {
    from + share * (to - from)
}

/// Maps [0, 1] to itself, with the last cell `ratio` times as long as the first.
fn graded(share: f64, ratio: f64) -> f64 {
    (ratio.powf(share) - 1.0) / (ratio - 1.0)
}

/// Images of the unit square that share their nodes where they touch.
#[derive(Default)]
struct Blocks {
    builder: MeshBuilder,
    nodes: HashMap<[i64; 2], usize>,
}

impl Blocks {
    fn add(&mut self, cells: [usize; 2], map: impl Fn(f64, f64) -> [f64; 2]) -> Result<(), Error> {
        let square = Mesh::rectangle([0.0; 2], [1.0; 2], cells, CellKind::Quadrilateral9)?;
        let images = square.points().iter().map(|&[s, t, _]| {
            let [x, y] = map(s, t);
            let key =
                [x, y].map(|coordinate| (1e7 * std::f64::consts::PI * coordinate).round() as i64);
            *self.nodes.entry(key).or_insert_with(|| self.builder.node([x, y, 0.0]))
        });
        let images: Vec<usize> = images.collect();
        square.cells().iter().try_for_each(|cell| {
            let nodes: Vec<usize> = cell.nodes.iter().map(|&node| images[node]).collect();
            self.builder.element(cell.kind, &nodes, &[])
        })
    }
}
