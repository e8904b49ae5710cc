//! The `[tables]` that formulas call.

use romopt::expr::Lookup;
use romopt::io::Table;

use super::{Entry, Files};
use crate::Error;

/// Each is a file of two columns, or a list of pairs.
pub(super) fn read(root: &Entry, files: &mut Files) -> Result<Vec<Lookup>, Error> {
    let table = |(name, entry): (&str, Entry)| {
        let is_taken = ["parameters", "actuators"]
            .iter()
            .any(|key| root.get(key).is_some_and(|names| names.get(name).is_some()));
        if is_taken {
            return Err(entry.error("a parameter or an actuator has this name; rename one"));
        }
        match entry.value.as_array() {
            Some(rows) => listed(name, &entry.items(rows.len(), "")?, &entry),
            None => in_file(name, &entry, files),
        }
    };
    root.entries_of("tables")?.into_iter().map(table).collect()
}

fn listed(name: &str, rows: &[Entry], entry: &Entry) -> Result<Lookup, Error> {
    let pair = |row: &Entry| {
        let items = row.items(2, "an argument and its value")?;
        Ok([items[0].number()?, items[1].number()?])
    };
    let pairs: Vec<[f64; 2]> = rows.iter().map(pair).collect::<Result<_, Error>>()?;
    Lookup::new(name, pairs)
        .map_err(|fault| fault.row().map_or(entry, |row| &rows[row]).error(fault))
}

fn in_file(name: &str, entry: &Entry, files: &mut Files) -> Result<Lookup, Error> {
    let input = files.open(entry)?;
    let table = Table::parse_pairs(&input.read_table(&["argument", "value"])?, &input.path)?;
    let pairs =
        table.numbers("argument")?.into_iter().zip(table.numbers("value")?).map(<[f64; 2]>::from);
    Lookup::new(name, pairs).map_err(|fault| {
        fault.row().map_or_else(|| entry.error(&fault), |row| table.error(row, &fault).into())
    })
}
