//! Suite `trpod`: the results of Fahl's thesis, and the application that it leaves undone.

mod problems;
pub mod race;
mod runs;
mod snapshots;
mod sterilizer;

use crate::table::Table;
use crate::{Bench, Part, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    if options.wants(Part::Published) {
        tables.extend(snapshots::run(options.quick)?);
        tables.extend([runs::cavities(options.quick)?, runs::heat(0.3)?, runs::heat(1.0)?]);
    }
    if options.wants(Part::Application) {
        tables.extend(sterilizer::run(options)?);
    }
    if options.wants(Part::Checks) {
        tables.push(race::examples(options)?);
    }
    if options.wants(Part::Race) {
        tables.push(race::fine_cavity(options)?);
    }
    Ok(tables)
}
