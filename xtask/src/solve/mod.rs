//! Suite `solve`: multigrid and MSSS against their peers, and Qiu's tables.

mod meshes;
mod multigrid;
mod races;
pub mod systems;
mod thesis;

use crate::table::Table;
use crate::{Bench, Part, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    if options.wants(Part::Application) {
        tables.extend([multigrid::races(options)?, meshes::cases(options)?]);
    }
    if options.wants(Part::Checks) {
        tables.extend([multigrid::growth(options)?, multigrid::weights(options)?]);
    }
    if options.wants(Part::Race) {
        tables.extend(races::run(options)?);
    }
    if options.wants(Part::Published) {
        let finest = if options.quick { 6 } else { 10 };
        tables.extend([thesis::helmholtz(finest)?, thesis::control(finest.min(9))?]);
        tables.push(thesis::reductions(if options.quick { 128 } else { 1024 })?);
        tables.push(thesis::second_level(if options.quick { &[8] } else { &[12, 24, 48] })?);
    }
    Ok(tables)
}
