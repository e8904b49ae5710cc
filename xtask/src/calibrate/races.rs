//! Fits on refined meshes: the default beside `gauss-newton`, and beside SciPy.

use std::path::Path;

use serde_json::{Value, json};

use super::Romopt;
use crate::processes::{measure, peer, seconds};
use crate::table::Table;
use crate::{Bench, Result, root};

/// Each case in `benches/cases`, and how often its mesh is refined.
const CASES: [(&str, usize); 3] = [("board", 1), ("hot-plate", 1), ("quench", 3)];

pub fn run(options: &Bench, romopt: Romopt, scratch: &Path) -> Result<Table> {
    let mut table = Table::new("Fits on refined meshes");
    for &(name, refine) in if options.quick { &[("hot-plate", 0)][..] } else { &CASES } {
        let folder = root().join("benches/cases").join(name);
        let (case, setting) = (folder.to_string_lossy(), format!("refine={refine}"));
        let fit = |method| romopt(&["run", &case, "--set", &setting, "--method", method]);
        let (ours, full) = (fit("rb-trust-region")?, fit("gauss-newton")?);
        let mut add = |method: &str, result: &Value| {
            let row = json!({
                "case": name,
                "unknowns": ours["unknowns"],
                "method": method,
                "seconds": result["seconds"],
                "times_ours": seconds(result) / seconds(&ours),
                "full_solves": result["full_solves"],
                "parameters_off_in_errors": largest_gap("parameters", result, &full),
                "errors_off": largest_gap("standard_errors", result, &full),
                "peak_gigabytes": result["peak_gigabytes"],
            });
            eprintln!("{row}");
            table.push(row);
        };
        add("rb-trust-region", &ours);
        add("gauss-newton", &full);
        if name == "board" && !options.no_peers {
            let mut command = peer("board.py", options.threads)?;
            add("SciPy", &measure(command.arg(&folder).arg(refine.to_string()), scratch)?);
        }
        if !(largest_gap("parameters", &ours, &full) <= 0.1
            && largest_gap("standard_errors", &ours, &full) <= 0.02)
        {
            return Err(format!("the two methods disagree on {name}").into());
        }
    }
    Ok(table)
}

/// The largest difference under a key, in the reference's standard errors.
fn largest_gap(key: &str, result: &Value, reference: &Value) -> f64 {
    let number = |value: &Value| value.as_f64().unwrap_or(f64::INFINITY);
    let gap = |(name, error): (&String, &Value)| {
        Some((number(&result[key][name]) - number(&reference[key][name])).abs() / error.as_f64()?)
    };
    reference["standard_errors"]
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(gap)
        .fold(0.0, f64::max)
}
