//! Suite `fin`.

mod certified;
mod races;
mod table2;

use romopt::prelude::{Mesh, SteadyHeat};

use crate::table::Table;
use crate::{Bench, Result};

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let mut tables = vec![table2::run(options)?];
    tables.extend(certified::run(options)?);
    tables.extend(races::run(options)?);
    Ok(tables)
}

/// The fin with parameters `k1` to `k4` and `Bi`. The post has no conductivity yet.
fn subfins(mesh: &Mesh) -> SteadyHeat<'_> {
    let subfin = |heat, i| {
        SteadyHeat::parameter(heat, &format!("k{i}"), 1.0, 0.1..=10.0)
            .conductivity(&format!("fin{i}"), format!("k{i}"))
    };
    let heat = (1..=4).fold(SteadyHeat::new(mesh), subfin).parameter("Bi", 0.5, 0.01..=1.0);
    heat.flux("root", 1.0).transfer("exterior", "Bi", 0.0)
}
