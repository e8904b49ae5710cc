//! Suite `kkt`: the control systems and flows of Qiu's thesis, in 2D and 3D, and matrices without a grid.

mod control;
mod convection;
mod flows;
mod meshes;
pub mod rows;

use crate::table::Table;
use crate::{Bench, Part, Result};

pub use flows::{global_steps, pcd_steps, race};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    if options.wants(Part::Published) {
        tables.extend([control::plane(options)?, control::solid(options)?]);
        tables.extend(convection::run(options)?);
        tables.push(flows::published(options)?);
    }
    if options.wants(Part::Application) {
        tables.push(meshes::run(options)?);
    }
    if options.wants(Part::Race) {
        tables.extend(flows::races(options)?);
        tables.extend(control::race(options)?);
    }
    Ok(tables)
}
