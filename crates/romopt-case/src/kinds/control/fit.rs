//! A `control` case with `readings`.

use std::sync::Arc;

use romopt::dynamics::{History, Series};

use super::terms::{Parametric, Terms};
use crate::Error;
use crate::fit::experiment::{Experiment, Keys, Sensors, sigmas_of_key};
use crate::in_time::{Horizon, horizon};
use crate::reading::{Document, Entry, Files, Scope};

/// Those that an experiment shares with `[objective]`.
pub(super) const KEYS: [&str; 4] = ["readings", "sigma", "start_time", "input"];

pub(super) fn experiment(
    document: &Document,
    keys: &Keys,
    files: &mut Files,
    terms: &Arc<Terms>,
    horizon: &Horizon,
) -> Result<Experiment, Error> {
    let root = document.root();
    let parameters = Scope::with_parameters(document, &keys.settings()?)?.1;
    let system = Parametric { terms: Arc::clone(terms), parameters };
    let probes = system.probes().map_err(|fault| document.locate(fault))?;
    let names: Vec<String> = (1..=probes.nrows()).map(|i| format!("y{i}")).collect();
    let sensors =
        Sensors { sigmas: sigmas_of_key(keys, names.len())?, names, points: Vec::new(), probes };

    let given = keys.get("input").or_else(|| root.get("control")?.get("start"));
    let (input, step) = (input(given, &root, files, terms.inputs())?, horizon.step());
    let controls = (0..horizon.steps).map(|k| input.mean(k as f64 * step, (k + 1) as f64 * step));
    let history =
        History::new(Arc::new(system), step, horizon.steps).scheme(horizon.implicit_scheme(&root)?);
    Experiment::logged(keys, files, history.controls(controls.collect()), sensors)
}

/// A table with the columns `t`, `u1` and so on, or constants. The default is zero.
fn input(
    given: Option<Entry>,
    root: &Entry,
    files: &mut Files,
    count: usize,
) -> Result<Series, Error> {
    let values = match &given {
        Some(entry) if entry.value.is_str() => {
            let names: Vec<String> = (1..=count).map(|j| format!("u{j}")).collect();
            return Ok(horizon::read_series(
                &files.open(entry)?,
                &names.iter().map(String::as_str).collect::<Vec<_>>(),
            )?
            .0);
        }
        Some(entry) if entry.value.is_array() => entry
            .items(count, "one for each input")?
            .iter()
            .map(Entry::number)
            .collect::<Result<_, _>>()?,
        _ => vec![given.as_ref().map_or(Ok(0.0), Entry::number)?; count],
    };
    Series::constant(&values).map_err(|fault| root.error(fault))
}
