//! Suite `solve`: the MSSS solver against sparse direct solvers and multigrid, and Qiu's tables.

mod races;
mod systems;
mod thesis;

use crate::table::Table;
use crate::{Bench, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = races::run(options)?;
    let finest = if options.quick { 6 } else { 10 };
    tables.extend([thesis::helmholtz(finest)?, thesis::control(finest.min(9))?]);
    tables.push(thesis::reductions(if options.quick { 128 } else { 1024 })?);
    Ok(tables)
}
