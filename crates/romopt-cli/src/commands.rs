//! Each command: from its arguments to a job of `romopt-case`, and from the result to an answer.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use romopt_case::romopt::optim::Status;
use romopt_case::{
    Error, EvalOptions, Evaluation, Example, Input, Outcome, Runner, Source, examples,
};
use romopt_report::{Summary, aligned};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::args::{self, Arguments, Command};
use crate::progress;

/// The text is made as it is written, since a sweep may have millions of rows.
pub(crate) type Print = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()>>;

pub(crate) fn line(text: String) -> Print {
    Box::new(move |out| writeln!(out, "{text}"))
}

/// What a command has to say.
pub(crate) struct Answer {
    /// Prints the JSON under `--json`, and else the summary.
    pub(crate) print: Print,
    pub(crate) converged: bool,
}

pub(crate) fn execute(arguments: &Arguments, runner: &Runner) -> Result<Answer, Error> {
    let load = |source: &args::Source| {
        let example = || Source::example(source.example.as_deref().unwrap_or_default());
        let origin = source.case.as_ref().map_or_else(example, Source::file);
        let origin = input(&source.start).into_iter().fold(origin, Source::start);
        runner.load(&source.set.iter().fold(origin, |case, (name, value)| case.set(name, value)))
    };
    let as_json = arguments.json;
    match &arguments.command {
        Command::Run(run) => {
            let case = load(&run.source)?;
            progress::catch_interrupts();
            answer(runner.run(&case, &run.options())?, as_json, |run| {
                run.report.status == Status::Converged
            })
        }
        Command::Simulate(source) => {
            answer(runner.simulate(&load(source)?)?, as_json, |result| result.converged)
        }
        Command::Reduce(reduce) => {
            let case = load(&reduce.source)?;
            if reduce.model.is_none() && arguments.out.is_none() {
                return Err(Error::Usage("say where to save the model, with --model FILE".into()));
            }
            answer(runner.reduce(&case, &reduce.options())?, as_json, |result| result.converged)
        }
        Command::Eval(eval) => {
            let mut options = EvalOptions::default();
            (options.set, options.points) = (eval.set.clone(), input(&eval.points));
            let outcome = runner.eval(&Input::file(&eval.file), &options)?;
            match outcome.result {
                Evaluation::Points(table)
                    if table.is_table && !as_json && arguments.out.is_none() =>
                {
                    let print: Print = Box::new(move |out| {
                        table.csv_lines().try_for_each(|row| out.write_all(row.as_bytes()))
                    });
                    Ok(Answer { print, converged: true })
                }
                _ => answer(outcome, as_json, |_| true),
            }
        }
        Command::Export(export) => answer(
            runner.export(&Input::file(&export.file), &export.to, &export.options())?,
            as_json,
            |_| true,
        ),
        Command::Pod(pod) => {
            let snapshots: Vec<Input> = pod.files.iter().map(Input::file).collect();
            answer(runner.pod(&snapshots, &pod.options())?, as_json, |_| true)
        }
        Command::Solve(solve) => {
            let [a, b] = [&solve.matrix, &solve.right_hand_side].map(Input::file);
            answer(runner.solve(&a, &b, &solve.options())?, as_json, |result| {
                result.status == Status::Converged
            })
        }
        Command::Info { file } => answer(runner.info(&Input::file(file))?, as_json, |_| true),
        Command::New { name: Some(name), folder } => {
            let folder = folder.as_deref().or(arguments.out.as_deref()).unwrap_or(Path::new(name));
            write_example(Example::named(name)?, folder, as_json)
        }
        Command::New { name: None, .. } => {
            let rows =
                || examples().map(|example| [example.name, example.summary].map(String::from));
            let summaries: Map<_, _> =
                rows().map(|[name, summary]| (name, summary.into())).collect();
            Ok(plain(json!({ "examples": summaries }), aligned(rows()), as_json))
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "romopt", &mut script);
            let script = String::from_utf8_lossy(&script).into_owned();
            Ok(plain(json!({ "script": script }), script, as_json))
        }
    }
}

fn answer<T: Serialize + 'static>(
    outcome: Outcome<T>,
    as_json: bool,
    converged: impl Fn(&T) -> bool,
) -> Result<Answer, Error>
where
    Outcome<T>: Summary,
{
    let converged = converged(&outcome.result);
    let print: Print = match as_json {
        true => Box::new(move |out| {
            serde_json::to_writer(&mut *out, &outcome)?;
            writeln!(out)
        }),
        false => line(outcome.summary()),
    };
    Ok(Answer { print, converged })
}

/// The answer of a command that is no job.
fn plain(mut json: Value, text: String, as_json: bool) -> Answer {
    json["warnings"] = json!([]);
    Answer { print: line(if as_json { json.to_string() } else { text }), converged: true }
}

fn input(path: &Option<PathBuf>) -> Option<Input> {
    path.as_ref().map(Input::file)
}

fn write_example(example: &Example, folder: &Path, as_json: bool) -> Result<Answer, Error> {
    let paths = example.write(folder)?;
    let files: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    let has_aim =
        ["[objective", "[training]", "[wind]"].iter().any(|table| example.case.contains(table));
    let (case, command) = (&files[0], if has_aim { "run" } else { "simulate" });
    let data = if files.len() > 1 { ", with its files" } else { "" };
    let text = format!("Wrote {case}{data}. Run it with `romopt {command} {case}`.");
    Ok(plain(json!({ "case": case, "files": files }), text, as_json))
}
