//! Suite `python`: what a call costs beside the same one from Rust, and a fit against SciPy's.

use std::path::Path;
use std::time::Instant;

use romopt::io::{Matrix, npy};
use romopt::linalg::faer::Mat;
use romopt_case::{
    Example, Input, PodOptions, ReduceOptions, RunOptions, Runner, SavedModel, Source,
};
use serde_json::{Value, json};

use crate::pod::matrices;
use crate::processes::{self, fastest, measure, peer, peers_python, seconds};
use crate::table::Table;
use crate::{Bench, Part, Result, relative_error, root};

/// The least time that the repeats of a call take together, as in `python_calls.py`.
const PATIENCE: f64 = 1.0;

struct Track<'a> {
    options: &'a Bench,
    scratch: &'a Path,
    calls: Table,
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    if options.no_peers {
        return Ok(Vec::new());
    }
    eprintln!("building the Python package");
    let mut install = std::process::Command::new(peers_python()?);
    install.args(["-m", "pip", "install", "--quiet"]).arg(root().join("crates/romopt-python"));
    processes::run(&mut install)?;

    let scratch = tempfile::tempdir()?;
    let calls = Table::new("The whole call, from Python and from Rust");
    let mut track = Track { options, scratch: scratch.path(), calls };
    let race = options.wants(Part::Race).then(|| track.heat_sink()).transpose()?;
    if !options.wants(Part::Checks) {
        return Ok(race.into_iter().collect());
    }
    track.fin()?;
    track.pod()?;
    Ok([track.calls].into_iter().chain(race).collect())
}

fn best_of_repeats(call: &impl Fn() -> Result<()>) -> Result<f64> {
    let (began, mut best) = (Instant::now(), f64::INFINITY);
    while began.elapsed().as_secs_f64() < PATIENCE {
        let clock = Instant::now();
        call()?;
        best = best.min(clock.elapsed().as_secs_f64());
    }
    Ok(best)
}

impl Track<'_> {
    /// The two sides take turns, since the machine's speed drifts.
    fn compare(
        &mut self,
        title: &str,
        (name, file): (&str, &Path),
        call: impl Fn() -> Result<()>,
    ) -> Result<()> {
        eprintln!("{title}");
        let mut command = peer("python_calls.py", self.options.threads)?;
        command.arg(self.options.threads.to_string()).arg(name).arg(file);
        let (mut rust, mut python, mut added) = (f64::INFINITY, f64::INFINITY, Value::Null);
        for _ in 0..if self.options.quick { 1 } else { 5 } {
            rust = rust.min(best_of_repeats(&call)?);
            let result = measure(&mut command, self.scratch)?;
            python = python.min(seconds(&result));
            added = result["added_bytes"].as_f64().map(|bytes| (1e-6 * bytes) as u64).into();
        }
        self.calls.push(json!({
            "call": title,
            "Rust, ms": 1e3 * rust,
            "Python, ms": 1e3 * python,
            "times_Rust": python / rust,
            "added_megabytes": added,
        }));
        Ok(())
    }

    fn fin(&mut self) -> Result<()> {
        let (runner, case) =
            (Runner::default(), &Example::named("fin")?.write(&self.scratch.join("fin"))?[0]);
        let load = || runner.load(&Source::file(case));
        self.compare("the fit of the fin", ("run", case), || {
            Ok(runner.run(&load()?, &RunOptions::default()).map(drop)?)
        })?;

        let (count, mut random) =
            (if self.options.quick { 1000 } else { 20_000 }, fastrand::Rng::with_seed(1));
        let points = Mat::from_fn(count, 5, |_, _| 0.1 + 0.9 * random.f64());
        npy::write(self.scratch.join("points.npy"), points.as_ref())?;
        for duals in [true, false] {
            let (path, mut reduce) = (self.scratch.join("fin.rom"), ReduceOptions::default());
            (reduce.tolerance, reduce.duals, reduce.model) =
                (Some(1e-3), duals, Some(path.clone()));
            runner.reduce(&load()?, &reduce)?;
            let (model, mut eval) =
                (SavedModel::read(&Input::file(&path))?, romopt_case::EvalOptions::default());
            let names = model.parameters().into_iter().map(|own| own.name.clone());
            eval.columns = names.zip((0..5).map(|j| points.col_as_slice(j).to_vec())).collect();
            let title = format!(
                "its model at {count} points{}",
                if duals { "" } else { ", without duals" }
            );
            self.compare(&title, ("evaluate", &path), || {
                Ok(runner.evaluate(&model, &eval).map(drop)?)
            })?;
        }
        Ok(())
    }

    fn pod(&mut self) -> Result<()> {
        let shape = if self.options.quick { (10_000, 200) } else { (200_000, 400) };
        let values: Vec<f64> = (0..shape.1).map(|j| 10_f64.powf(-(j as f64) / 4.0)).collect();
        let (path, mut options) = (self.scratch.join("y.npy"), PodOptions::default());
        options.modes = Some(20);
        for (order, stored) in [("C", shape), ("Fortran", (shape.1, shape.0))] {
            matrices::write_random(&path, stored, &values, None)?;
            // The file is in C order, so this has its layout.
            let snapshots = [Input::dense(Matrix::read(&path)?.to_dense()?.transpose().to_owned())];
            let title = format!("20 modes of {} by {}, in {order} order", shape.0, shape.1);
            self.compare(&title, ("pod", &path), || {
                Ok(Runner::default().pod(&snapshots, &options).map(drop)?)
            })?;
        }
        Ok(())
    }

    fn heat_sink(&self) -> Result<Table> {
        let folder = self.scratch.join("heat-sink");
        Example::named("heat-sink")?.write(&folder)?;
        let has_pardiso = cfg!(all(target_os = "linux", target_arch = "x86_64"));
        let methods = ["romopt", "romopt, without `semidefinite`", "superlu", "pyamg"]
            .into_iter()
            .chain(has_pardiso.then_some("pardiso"));
        let (mut table, mut ours) = (Table::new("The heat sink over scikit-fem's matrices"), None);
        for method in methods {
            eprintln!("the heat sink: {method}");
            let mut command = peer("sink.py", self.options.threads)?;
            command.arg(&folder).arg(if self.options.quick { "0" } else { "2" });
            let result = fastest(
                command.arg(self.options.threads.to_string()).arg(method),
                self.scratch,
                30.0,
            )?;
            let values: Vec<f64> = serde_json::from_value(result["parameters"].clone())?;
            let (our_seconds, our_values) = ours.get_or_insert((seconds(&result), values.clone()));
            table.push(json!({
                "method": if method.starts_with("romopt") { method.to_owned() } else { format!("least_squares, {method}") },
                "unknowns": result["unknowns"],
                "seconds": seconds(&result),
                "times_ours": seconds(&result) / *our_seconds,
                "full_solves": result["full_solves"],
                "parameter_difference": relative_error(&values, our_values),
            }));
        }
        Ok(table)
    }
}
