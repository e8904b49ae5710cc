//! Suite `pod`. Each contestant is a process of its own, and times its method without file I/O.

pub mod matrices;

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use rayon::prelude::*;
use romopt::linalg::dense;
use serde_json::{Value, json};

use crate::processes::{build_romopt, fastest, measure, peer, seconds};
use crate::table::Table;
use crate::{Bench, Result};

const TALL_PEERS: &[&str] = &[
    "sklearn-no-iterations",
    "pymor-snapshots",
    "pymor-hapod",
    "sklearn-randomized",
    "numpy-svd",
    "pymor-qr-svd",
];

/// A matrix on disk, and its true singular values.
struct Case {
    title: &'static str,
    path: PathBuf,
    weight: Option<PathBuf>,
    values: Vec<f64>,
}

struct Track<'a> {
    options: &'a Bench,
    romopt: PathBuf,
    scratch: &'a Path,
    /// The seconds of one pass over a matrix.
    pass: f64,
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let scratch = tempfile::tempdir()?;
    let (rows, columns) = if options.quick { (10_000, 200) } else { (200_000, 400) };
    let track = Track {
        options,
        romopt: build_romopt(options, "")?,
        scratch: scratch.path(),
        pass: one_pass(rows * columns),
    };
    let fast: Vec<f64> = (0..columns).map(|j| 10_f64.powf(-(j as f64) / 4.0)).collect();
    let slow: Vec<f64> = (1..=columns).map(|j| 1.0 / j as f64).collect();
    let case = |title, shape, values: &Vec<f64>, weighted: bool| -> Result<Case> {
        let (path, weight) =
            (scratch.path().join("y.npy"), weighted.then(|| scratch.path().join("m.mtx")));
        matrices::write_random(&path, shape, values, weight.as_deref())?;
        Ok(Case { title, path, weight, values: values.clone() })
    };
    let (all, tall) =
        (["auto", "exact", "snapshots", "lanczos", "randomized", "streaming"], (rows, columns));
    let first = case("Singular values 10^(-j/4)", tall, &fast, false)?;
    let mut tables = vec![
        track.race(&first, 20, &all, TALL_PEERS)?,
        track.race(
            &first,
            40,
            &all[..2],
            &["sklearn-no-iterations", "pymor-snapshots", "numpy-svd"],
        )?,
    ];
    tables.push(track.race(
        &case("Singular values 1/j", tall, &slow, false)?,
        20,
        &["auto", "lanczos"],
        &TALL_PEERS[..4],
    )?);
    let weighted = case("10^(-j/4) in a sparse mass matrix", tall, &fast, true)?;
    tables.push(track.race(&weighted, 20, &all[..1], &["pymor-snapshots", "pymor-hapod"])?);
    let wide = case("10^(-j/4), wide", (5 * columns, rows / 5), &fast, false)?;
    tables.push(track.race(
        &wide,
        20,
        &all[..1],
        &["sklearn-no-iterations", "sklearn-randomized"],
    )?);
    tables.push(track.streamed(
        if options.quick { 40_000 } else { 2_000_000 },
        columns,
        &fast[..64],
    )?);
    Ok(tables)
}

/// The least time to read this many numbers from memory.
fn one_pass(count: usize) -> f64 {
    let numbers = vec![1.0; count];
    let timed = |_| {
        let clock = Instant::now();
        black_box(
            black_box(&numbers).par_chunks(1 << 16).map(|part| dense::dot(part, part)).sum::<f64>(),
        );
        clock.elapsed().as_secs_f64()
    };
    (0..7).map(timed).fold(f64::INFINITY, f64::min)
}

/// How many values a result has, and their largest relative error.
fn accuracy(result: &Value, exact: &[f64]) -> (usize, f64) {
    let found: Vec<f64> = result["singular_values"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_f64)
        .collect();
    (found.len(), crate::relative_error(&found, exact))
}

impl Track<'_> {
    fn ours(&self, path: &Path, modes: usize) -> Command {
        let mut command = Command::new(&self.romopt);
        command.arg("pod").arg(path).args([
            "--json",
            "--snapshots-in",
            "columns",
            "--modes",
            &modes.to_string(),
        ]);
        command.args(["--threads", &self.options.threads.to_string()]);
        command
    }

    fn race(&self, case: &Case, modes: usize, methods: &[&str], peers: &[&str]) -> Result<Table> {
        let mut entries = Vec::new();
        for method in methods {
            let mut command = self.ours(&case.path, modes);
            command
                .args(["--method", method])
                .args(case.weight.iter().flat_map(|path| [Path::new("--weight"), path]));
            entries.push((format!("romopt {method}"), command));
        }
        for &name in peers.iter().filter(|_| !self.options.no_peers) {
            let mut command = peer("pod.py", self.options.threads)?;
            let tail = dense::norm(&case.values[modes..]);
            command
                .args([name, &modes.to_string(), &tail.to_string()])
                .arg(&case.path)
                .args(&case.weight);
            entries.push((name.to_owned(), command));
        }
        let (mut table, mut first) = (None, None);
        for (name, mut command) in entries {
            eprintln!("{}, {modes} modes: {name}", case.title);
            let result =
                fastest(&mut command, self.scratch, if self.options.quick { 0.0 } else { 5.0 })?;
            let (seconds, (count, error)) = (seconds(&result), accuracy(&result, &case.values));
            if first.is_none() && (count < modes || error > 1e-8) {
                return Err(format!("{name} found {count} values, off by {error:e}").into());
            }
            let title = || {
                format!(
                    "{}: {} by {}, {modes} modes, by {}; one pass takes {:.3} s",
                    case.title,
                    result["unknowns"],
                    result["snapshots"],
                    result["method"],
                    self.pass
                )
            };
            table.get_or_insert_with(|| Table::new(title())).push(json!({
                "method": name,
                "seconds": seconds,
                "times_ours": seconds / *first.get_or_insert(seconds),
                "passes": seconds / self.pass,
                "modes": count,
                "worst_error": error,
            }));
        }
        table.ok_or_else(|| "no contestant".into())
    }

    /// Files up to `rows` long, streamed, with the modes written out.
    fn streamed(&self, rows: usize, columns: usize, values: &[f64]) -> Result<Table> {
        let mut table =
            Table::new(format!("From disk: {columns} snapshots, 20 modes, written out"));
        let path = self.scratch.join("y.npy");
        for rows in [rows / 4, rows / 2, rows] {
            eprintln!("from disk: {rows} rows");
            matrices::write_cosines(&path, (rows, columns), values)?;
            let mut command = self.ours(&path, 20);
            command.args(["--memory", "10M", "--out"]).arg(self.scratch.join("out"));
            let result = measure(&mut command, self.scratch)?;
            table.push(json!({
                "rows": rows,
                "gigabytes": path.metadata()?.len() as f64 / 1e9,
                "seconds": result["seconds"],
                "with_reading_and_writing": result["total_seconds"],
                "peak_gigabytes": result["peak_gigabytes"],
                "worst_error": accuracy(&result, values).1,
            }));
        }
        Ok(table)
    }
}
