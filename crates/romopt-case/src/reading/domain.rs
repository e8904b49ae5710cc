//! The mesh or the grid of a case, and the linear solver that it asks for.

use std::sync::Arc;

use romopt::fem::{CellKind, Mesh};
use romopt::linalg::{Direct, LinearSolver, require_memory};
use romopt::multigrid::Multigrid;
use romopt::sss::MsssSolver;

use super::{Entry, Files, mesh_file};
use crate::Error;
use crate::kinds::Kind;

/// A mesh stops short of this many cells, whose factors would not fit in a workstation.
const MAX_CELLS: f64 = 1e8;

/// A box in one to three dimensions, in equal cells.
pub(crate) struct Grid {
    pub(crate) low: Vec<f64>,
    pub(crate) high: Vec<f64>,
    pub(crate) cells: Vec<usize>,
}

pub(crate) fn mesh(root: &Entry, files: &mut Files) -> Result<Mesh, Error> {
    Ladder::read(root, files)?.mesh(root, 0)
}

/// The mesh of a case before and after each of its refinements.
pub(crate) struct Ladder {
    /// A grid has none.
    base: Option<Mesh>,
    pub(crate) refinements: usize,
}

impl Ladder {
    pub(crate) fn read(root: &Entry, files: &mut Files) -> Result<Self, Error> {
        match (root.get("mesh"), root.get("grid")) {
            (Some(file), None) => {
                let mesh = mesh_file::read(root, &file, files)?;
                let refinements = refinements(root, mesh.cells().len() as f64, mesh.dimension())?;
                Ok(Self { base: Some(mesh), refinements })
            }
            (None, Some(grid)) => {
                grid.allow(&["cells", "low", "high", "regions", "boundaries"])?;
                let refinements = root.get("refine").map_or(Ok(0), |entry| entry.count())?;
                Ok(Self { base: None, refinements })
            }
            (None, None) => {
                Err(root.error("the key `mesh` is missing; add it, or a table `[grid]`"))
            }
            (Some(_), Some(grid)) => Err(grid.error("give either `mesh` or `[grid]`, not both")),
        }
    }

    /// The mesh that lacks so many of the refinements.
    pub(crate) fn mesh(&self, root: &Entry, lacking: usize) -> Result<Mesh, Error> {
        if let Some(base) = &self.base {
            let refined =
                (lacking..self.refinements).try_fold(base.clone(), |mesh, _| mesh.refine());
            return refined.map_err(|fault| root.error_below(&["refine"], fault));
        }
        let (entry, mut grid) = (root.require("grid")?, Grid::read(root)?);
        grid.cells.iter_mut().for_each(|cells| *cells >>= lacking);
        mesh_file::with_picked_groups(grid.mesh().map_err(|fault| entry.error(fault))?, &entry)
    }
}

/// It also checks that the refined mesh can fit in memory.
fn refinements(root: &Entry, cells: f64, dimension: usize) -> Result<usize, Error> {
    let times = root.get("refine").map_or(Ok(0), |entry| entry.count())?;
    let cells = cells * (times as f64 * dimension as f64).exp2();
    if times > 0 && cells > MAX_CELLS {
        let fault =
            format!("that makes {cells:.1e} cells, and the limit is {MAX_CELLS:e}; refine less");
        return Err(root.error_below(&["refine"], fault));
    }
    let bytes_per_cell = if dimension == 1 { 100.0 } else { Kind::of(root)?.bytes_per_cell };
    require_memory(cells * bytes_per_cell).map_err(|fault| {
        let key = ["refine", "grid"].into_iter().find(|key| root.get(key).is_some());
        let fault = format!("with {cells:.1e} cells, {fault}; take fewer cells");
        root.error_below(&[key.unwrap_or("mesh")], fault)
    })?;
    Ok(times)
}

impl Grid {
    pub(crate) fn read(root: &Entry) -> Result<Self, Error> {
        let grid = root.require("grid")?;
        let entry = grid.require("cells")?;
        let cells = grid.list("cells").iter().map(Entry::count).collect::<Result<Vec<_>, _>>()?;
        let count: f64 = cells.iter().map(|&cells| cells as f64).product();
        if cells.len() > 3 || cells.is_empty() || !(1.0..=MAX_CELLS).contains(&count) {
            return Err(entry.error(format!("give the cells along each axis, as in `[64, 64]`, and from 1 to {MAX_CELLS:e} in all")));
        }
        let corner = |key: &str, default: f64| match grid.get(key) {
            Some(corner) => corner
                .items(cells.len(), "one number for each entry of `cells`")?
                .iter()
                .map(Entry::number)
                .collect(),
            None => Ok(vec![default; cells.len()]),
        };
        let (low, high): (Vec<f64>, Vec<f64>) = (corner("low", 0.0)?, corner("high", 1.0)?);
        // Refining the mesh would lose the order of the nodes.
        let times = refinements(root, count, cells.len())?;
        Ok(Self { low, high, cells: cells.into_iter().map(|cells| cells << times).collect() })
    }

    fn mesh(&self) -> Result<Mesh, romopt::fem::Error> {
        let Self { low, high, cells } = self;
        match cells[..] {
            [nx, ny, nz] => Mesh::cuboid(
                [low[0], low[1], low[2]],
                [high[0], high[1], high[2]],
                [nx, ny, nz],
                CellKind::Hexahedron8,
            ),
            [nx, ny] => Mesh::rectangle(
                [low[0], low[1]],
                [high[0], high[1]],
                [nx, ny],
                CellKind::Quadrilateral4,
            ),
            _ => Mesh::interval(low[0], high[0], cells[0], CellKind::Line2),
        }
    }
}

pub(crate) type Solver = Arc<dyn LinearSolver>;

/// The words for the key `solver`.
pub(crate) fn solvers(msss: MsssSolver) -> Vec<(&'static str, Solver)> {
    vec![("direct", Arc::new(Direct::default())), ("msss", Arc::new(msss))]
}

/// The solver of a model, if the case names one.
pub(crate) fn solver(root: &Entry) -> Result<Option<Solver>, Error> {
    root.get("solver").map(|entry| entry.choice(&solvers(MsssSolver::default()))).transpose()
}

/// The same for heat, which multigrid solves too.
pub(crate) fn heat_solver(root: &Entry) -> Result<Option<Solver>, Error> {
    let mut words = solvers(MsssSolver::default());
    words.push(("multigrid", Arc::new(Multigrid::default())));
    root.get("solver").map(|entry| entry.choice(&words)).transpose()
}

/// The solver for a user's own matrices, each of which gets about so many right-hand sides.
pub(crate) fn automatic_solver(direct: Direct, solves: usize) -> impl LinearSolver {
    Multigrid::default().or(direct).solves(solves)
}
