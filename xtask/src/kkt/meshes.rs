//! Where MSSS wins without a plane grid, against our direct solver.

use romopt::fem::{Space, dot};
use romopt::linalg::faer::Mat;
use romopt::linalg::{SparseMatrix, sparse_from_triplets};
use romopt::problems::meshes;
use serde_json::json;

use crate::contest::{Contest, Fields};
use crate::stencils::PoissonControl;
use crate::table::Table;
use crate::{Bench, Result};

#[derive(Clone, Copy, PartialEq)]
enum Physics {
    Heat,
    /// A conductivity that jumps a thousandfold between islands.
    Islands,
    Wind,
    Control,
    GridHeat,
}

/// Whether it is in 3D, and the nodes along an edge.
const CASES: [(&str, Physics, bool, &[usize]); 9] = [
    ("heat, 2D mesh", Physics::Heat, false, &[100, 1000]),
    ("islands, 2D mesh", Physics::Islands, false, &[300]),
    ("convection, 2D mesh", Physics::Wind, false, &[100, 600]),
    ("control, 2D mesh", Physics::Control, false, &[50, 150, 400]),
    ("heat, 3D mesh", Physics::Heat, true, &[20, 40, 70]),
    ("islands, 3D mesh", Physics::Islands, true, &[40]),
    ("convection, 3D mesh", Physics::Wind, true, &[20, 45]),
    ("control, 3D mesh", Physics::Control, true, &[14, 28]),
    ("heat, 3D grid", Physics::GridHeat, true, &[12, 20, 48]),
];

fn matrix(physics: Physics, is_solid: bool, side: usize) -> Result<SparseMatrix> {
    if physics == Physics::GridHeat {
        return Ok(PoissonControl::<3>::new(side).operator());
    }
    let mesh = meshes::irregular(is_solid, side)?;
    let (space, whole) = (Space::new(&mesh, 1)?, mesh.whole());
    let is_island = |cell| mesh.center(cell).map(|x| (9.0 * x).cos()).iter().product::<f64>() > 0.1;
    let jumps: Vec<bool> =
        mesh.cells().iter().map(|cell| physics == Physics::Islands && is_island(cell)).collect();
    let speed = if physics == Physics::Wind { side as f64 } else { 0.0 };
    let inside = space.matrix(&whole, |u, v, at| {
        let ([x, y, _], conductivity) = (at.position, if jumps[at.element] { 1e3 } else { 1.0 });
        conductivity * dot(u.gradient, v.gradient)
            + speed * dot([y - 0.5, 0.5 - x, 0.0], u.gradient) * v.value
    })?;
    let operator = inside
        + space.matrix(&mesh.boundary("outside")?, |u, v, _| (1.0 + speed) * u.value * v.value)?;
    if physics != Physics::Control {
        return Ok(operator);
    }
    let (mass, n) = (space.mass(&whole)?, space.size());
    let blocks = [
        (0, 0, 2e-4, &mass),
        (1, 1, 1.0, &mass),
        (0, 2, -1.0, &mass),
        (2, 0, -1.0, &mass),
        (1, 2, 1.0, &operator),
        (2, 1, 1.0, &operator),
    ];
    let entries = blocks.into_iter().flat_map(|(f, g, factor, block)| {
        block
            .triplet_iter()
            .map(move |entry| (f * n + entry.row, g * n + entry.col, factor * entry.val))
    });
    Ok(sparse_from_triplets(3 * n, 3 * n, entries)?)
}

pub fn run(options: &Bench) -> Result<Table> {
    let mut table = Table::new("Meshes and 3D grids: MSSS and our direct solver");
    for (name, physics, is_solid, sides) in CASES {
        for &side in if options.quick { &[12] } else { sides } {
            eprintln!("{name} {side}");
            let fields = if physics == Physics::Control { Fields::STACKED } else { Fields::ONE };
            let a = matrix(physics, is_solid, side)?;
            // An even load has a smooth solution, which is the hardest to get right.
            let contest = Contest::new(&a, Some(Mat::ones(a.nrows(), 1)), fields)?;
            let heat = contest.run(side, &["msss", "direct"], options.threads)?;
            let [(_, ours), (_, direct)] = &heat.results[..] else {
                return Err("the direct solver failed".into());
            };
            let row = json!({
                "system": name,
                "unknowns": heat.unknowns,
                "steps": ours["steps"],
                "seconds": ours["seconds"],
                "direct_seconds": direct["seconds"],
                "megabytes": ours["megabytes"],
                "direct_megabytes": direct["megabytes"],
                "auto_takes": if ours["is_chosen"] == true { "msss" } else { "direct" },
            });
            eprintln!("{row}");
            table.push(row);
        }
    }
    Ok(table)
}
