//! Suite `flow`: published values, a time step against scikit-fem, and what control gains.

mod control;
mod published;
mod race;

use crate::table::Table;
use crate::{Bench, Part, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    if options.wants(Part::Published) {
        tables.extend([published::table(options)?, published::heated_cavity(options)?]);
    }
    if options.wants(Part::Checks) {
        tables.push(race::table(options)?);
    }
    if options.wants(Part::Application) {
        tables.extend([control::drag(options)?, control::rotation(options)?]);
    }
    // It takes longer than all the rest.
    if options.part.contains(&Part::Race) || options.quick {
        tables.push(crate::trpod::race::fine_cylinder(options)?);
    }
    Ok(tables)
}
