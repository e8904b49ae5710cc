//! Bodies that conduct heat.

use romopt_fem::{CellKind, Error, Mesh, Point};

/// The thermal fin of Qian, Grepl, Veroy and Willcox, in triangles: a post of 1 by 4, with four
/// subfins of 2.5 by 0.25 on each side. `cells` counts the squares across half the post's width
/// and across a subfin's thickness.
///
/// Its regions are `post` and `fin1` to `fin4` from the bottom up. Its boundaries are `root`
/// and `exterior`.
///
/// # Errors
/// A count is zero or too large.
pub fn thermal_fin(cells: [usize; 2]) -> Result<Mesh, Error> {
    let counts = [cells[0].saturating_mul(12), cells[1].saturating_mul(16)];
    let in_post = |[x, _, _]: Point| x.abs() < 0.5;
    let plate = Mesh::rectangle([-3.0, 0.0], [3.0, 4.0], counts, CellKind::Triangle3)?;
    let mut mesh =
        cut_out(&plate, |at| in_post(at) || at[1].fract() > 0.75)?.with_region("post", in_post);
    for fin in 1..=4 {
        let in_fin = |at: Point| !in_post(at) && at[1].ceil() == f64::from(fin);
        mesh = mesh.with_region(&format!("fin{fin}"), in_fin);
    }
    Ok(mesh.with_boundary("root", |at| at[1] == 0.0).with_boundary("exterior", |at| at[1] > 0.0))
}

/// A chip under a finned heat sink, in meters and tetrahedra. The sink is 36 mm square, with a
/// base of 6 mm and five fins of 4 by 18 mm. Below it lie a pad and the chip, each 16 mm square
/// and 2 mm thick.
///
/// Its regions are `chip`, `pad` and `sink`. Its boundary `air` is the sink's top and sides.
///
/// # Errors
/// None arise; the signature is that of the mesh operations.
pub fn heat_sink() -> Result<Mesh, Error> {
    let block = Mesh::cuboid(
        [-18.0, -18.0, -4.0],
        [18.0, 18.0, 24.0],
        [18, 18, 14],
        CellKind::Tetrahedron4,
    )?;
    let solid = |[x, y, z]: Point| match z {
        ..0.0 => x.abs().max(y.abs()) < 8.0,
        ..6.0 => true,
        _ => (x + 18.0) % 8.0 < 4.0,
    };
    cut_out(&block, solid)?
        .with_region("chip", |at| at[2] < -2.0)
        .with_region("pad", |at| (-2.0..0.0).contains(&at[2]))
        .with_region("sink", |at| at[2] > 0.0)
        .with_boundary("air", |at| at[2] > 0.1)
        .map_points(|at| at.map(|millimeters| millimeters / 1000.0))
}

/// A circuit board of 60 by 40 by 3 mm with two parts on it, each 3 mm high, in meters and hexahedra.
/// Its regions are `board`, `cpu` (16 mm square) and `regulator` (8 mm square).
///
/// # Errors
/// None arise; the signature is that of the mesh operations.
pub fn board() -> Result<Mesh, Error> {
    let block = Mesh::cuboid([0.0; 3], [60.0, 40.0, 6.0], [30, 20, 6], CellKind::Hexahedron8)?;
    let within = |[x, y, _]: Point, [left, front]: [f64; 2], half: f64| {
        (x - left).abs().max((y - front).abs()) < half
    };
    let (cpu, regulator) = (|at| within(at, [16.0, 20.0], 8.0), |at| within(at, [44.0, 24.0], 4.0));
    cut_out(&block, |at| at[2] < 3.0 || cpu(at) || regulator(at))?
        .with_region("board", |at| at[2] < 3.0)
        .with_region("cpu", |at| at[2] > 3.0 && cpu(at))
        .with_region("regulator", |at| at[2] > 3.0 && regulator(at))
        .map_points(|at| at.map(|millimeters| millimeters / 1000.0))
}

/// The section of half a round bar, with a radius of 25 mm and a half length of 50, in meters and
/// triangles. Its region is `steel`, and its boundaries `side` and `end` are those that are cooled.
///
/// # Errors
/// A count is zero.
pub fn bar(cells: [usize; 2]) -> Result<Mesh, Error> {
    Ok(Mesh::rectangle([0.0; 2], [0.025, 0.05], cells, CellKind::Triangle3)?
        .with_region("steel", |_| true)
        .with_boundary("side", |at| at[0] > 0.025 - 1e-9)
        .with_boundary("end", |at| at[1] > 0.05 - 1e-9))
}

/// The cells whose center `keep` accepts, without the block's own groups.
fn cut_out(block: &Mesh, keep: impl Fn(Point) -> bool) -> Result<Mesh, Error> {
    let mut builder = romopt_fem::MeshBuilder::default();
    for &point in block.points() {
        builder.node(point);
    }
    for cell in block.cells().iter().filter(|&cell| keep(block.center(cell))) {
        builder.element(cell.kind, cell.nodes, &[])?;
    }
    builder.build()
}

/// The unit interval as the region `rod`, with the boundaries `left` and `right`.
///
/// # Errors
/// The count is zero.
pub fn rod(cells: usize) -> Result<Mesh, Error> {
    Ok(Mesh::interval(0.0, 1.0, cells, CellKind::Line2)?.with_region("rod", |_| true))
}

/// Half the section of a mold, 100 by 60 mm, in meters and triangles. The region `part`, 70 by 24 mm,
/// lies in the `steel`, on the plane of symmetry. The boundaries are `bottom`, `top` and `side`.
///
/// # Errors
/// None arise; the signature is that of the mesh operations.
pub fn mold() -> Result<Mesh, Error> {
    let in_part = |[x, y, _]: Point| x < 0.07 && (0.015..0.039).contains(&y);
    Ok(Mesh::rectangle([0.0; 2], [0.1, 0.06], [50, 40], CellKind::Triangle3)?
        .with_region("part", in_part)
        .with_region("steel", |at| !in_part(at))
        .with_boundary("side", |at| at[0] > 0.0999))
}

/// A rectangle as the region `food`. The boundary `can` is its edge, but for a left or a bottom side on
/// an axis, which is a plane of symmetry.
///
/// # Errors
/// The rectangle is empty, or a count is zero.
pub fn can_section(low: [f64; 2], high: [f64; 2], cells: [usize; 2]) -> Result<Mesh, Error> {
    let mesh =
        Mesh::rectangle(low, high, cells, CellKind::Quadrilateral4)?.with_region("food", |_| true);
    Ok(mesh.with_boundary("can", |at| (0..2).all(|axis| low[axis] != 0.0 || at[axis] > 0.0)))
}
