//! The `romopt` command.

mod args;
mod case;
mod commands;
mod error;
mod examples;
mod folder;
mod launch;
mod output;
mod progress;
mod recording;
mod report;
mod snapshots;

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use clap::Parser;
use romopt::linalg::Ranks;

use args::{Arguments, Command};
use error::Error;
use launch::{Launch, require_one_rank};
use output::{Answer, Output};

fn main() -> ExitCode {
    let launch = Launch::detect();
    let arguments = Arguments::try_parse().unwrap_or_else(|error| {
        if launch.rank > 0 {
            launch.let_first_rank_speak();
            // If rank 0 has failed too, the launcher has ended this one by now.
            if !error.use_stderr() {
                std::process::exit(0);
            }
        } else if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
            // The exit code tells of the failure even if standard output is closed.
            let _ = writeln!(std::io::stdout(), "{}", output::failure(&error));
        }
        error.exit()
    });
    let world = match launch.join(arguments.mpi) {
        Ok(world) => world,
        Err(_) if launch.rank > 0 => {
            launch.let_first_rank_speak();
            return ExitCode::from(2);
        }
        Err(error) => return Output::new(&arguments, Ranks::serial()).deliver(Err(error)),
    };
    let (ranks, output) = (&world.ranks, Output::new(&arguments, world.ranks.clone()));
    // A rank that panics, as when memory runs out, must still take part in the ending.
    let work = || {
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&arguments, &output)));
        outcome.unwrap_or(Err(Error::Panic))
    };
    let answer = progress::with_display(ranks, || ranks.together(work));
    output.deliver(answer)
}

fn run(arguments: &Arguments, output: &Output) -> Result<Answer, Error> {
    // Ranks that share a machine would otherwise each take all of its cores.
    if let Some(threads) = arguments.threads.or((output.ranks.size() > 1).then_some(1)) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        pool.map_err(|cause| Error::Usage(format!("cannot start {threads} threads: {cause}")))?;
    }
    if !matches!(arguments.command, Command::Run(_) | Command::Reduce(_) | Command::Pod(_)) {
        require_one_rank(&output.ranks, "this command")?;
    }
    match &arguments.command {
        Command::Run(options) => commands::run(options, output),
        Command::Simulate(source) => commands::simulate(source, output),
        Command::New { name, folder } => {
            commands::new(name.as_deref(), folder.as_deref().or(arguments.out.as_deref()))
        }
        Command::Info { file } => commands::info(file, output),
        Command::Reduce(options) => commands::reduce(options, output),
        Command::Pod(options) => commands::pod(options, output),
        Command::Solve(options) => commands::solve(options, output),
        Command::Completions { shell } => Ok(commands::completions(*shell)),
        Command::Eval(options) => commands::eval(options, output),
    }
}
