//! The `romopt` command, for its own binary and for the Python package. It has no API for others.
#![doc(hidden)]

mod args;
mod commands;
mod launch;
mod options;
mod progress;

use std::ffi::OsString;
use std::io::Write;

use clap::Parser;
use romopt_case::romopt::linalg::Ranks;
use romopt_case::{Error, Runner};

use args::{Arguments, Command};
use commands::Answer;
use launch::Launch;
pub use options::Options;

/// Runs a command line, whose first word is the program, and returns the exit code.
pub fn main(words: Vec<OsString>) -> u8 {
    let launch = Launch::detect();
    let arguments = Arguments::try_parse_from(&words).unwrap_or_else(|error| {
        if launch.rank > 0 {
            launch.let_first_rank_speak();
            // If rank 0 has failed too, the launcher has ended this one by now.
            if !error.use_stderr() {
                std::process::exit(0);
            }
        } else if error.use_stderr() && words.iter().any(|word| word == "--json") {
            // The exit code tells of the failure even if standard output is closed.
            let _ = writeln!(std::io::stdout(), "{}", failure(&error));
        }
        error.exit()
    });
    let world = match launch.join(arguments.mpi) {
        Ok(world) => world,
        Err(_) if launch.rank > 0 => {
            launch.let_first_rank_speak();
            return 2;
        }
        Err(error) => return deliver(Err(error), arguments.json),
    };
    let answer = run(&arguments, &world.ranks);
    progress::finish();
    match world.ranks.rank() {
        0 => deliver(answer, arguments.json),
        _ => answer.map_or(2, |answer| u8::from(!answer.converged)),
    }
}

fn run(arguments: &Arguments, ranks: &Ranks) -> Result<Answer, Error> {
    ranks.together(|| {
        // Ranks that share a machine would otherwise each take all of its cores.
        let Some(threads) = arguments.threads.or((ranks.size() > 1).then_some(1)) else {
            return Ok(());
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        pool.map_err(|cause| Error::Usage(format!("cannot start {threads} threads: {cause}")))
    })?;
    if ranks.size() > 1
        && matches!(arguments.command, Command::New { .. } | Command::Completions { .. })
    {
        return Err(Error::Usage(
            "this command does not spread over ranks; start it without mpirun".into(),
        ));
    }
    let runner =
        Runner::default().ranks(ranks).pages(romopt_report::Html).observer(progress::start(ranks));
    commands::execute(arguments, &arguments.out.iter().fold(runner, Runner::out))
}

/// Prints the answer or the error, and gives the exit code.
fn deliver(answer: Result<Answer, Error>, as_json: bool) -> u8 {
    let (print, code) = match answer {
        Ok(answer) => (answer.print, u8::from(!answer.converged)),
        Err(error) => {
            progress::say(&format!("error: {error}"));
            if !as_json {
                return 2;
            }
            (commands::line(failure(&error)), 2)
        }
    };
    let mut out = std::io::BufWriter::new(std::io::stdout());
    match print(&mut out).and_then(|()| out.flush()) {
        // A reader such as `head` may leave early.
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            progress::say(&format!("error: cannot write to standard output: {cause}"));
            2
        }
        _ => code,
    }
}

/// What `--json` prints for bad input.
fn failure(error: &dyn std::fmt::Display) -> String {
    let (error, warnings) = (error.to_string(), progress::warnings().clone());
    serde_json::json!({ "status": "error", "error": error, "warnings": warnings }).to_string()
}
