//! Suite `mpi`: the command under Open MPI's `mpirun`, on shared memory.

mod counts;
mod scaling;

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::processes::{build_romopt, is_installed};
use crate::table::Table;
use crate::{Bench, Result};

const OPTIONS: &str = "--allow-run-as-root --oversubscribe --quiet \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo";

struct Cluster<'a> {
    romopt: PathBuf,
    scratch: &'a Path,
    threads: usize,
}

impl Cluster<'_> {
    fn mpirun(&self) -> Command {
        let mut command = Command::new("mpirun");
        command.args(OPTIONS.split(' ')).current_dir(self.scratch);
        command.args(if self.threads > 1 { &["--bind-to", "none"][..] } else { &[] });
        command
    }

    /// Adds so many ranks of the command, each of which runs inside `tool` if there is one.
    fn add_ranks(&self, command: &mut Command, (ranks, tool): (usize, &[&str]), arguments: &str) {
        command.args(["-n", &ranks.to_string()]).args(tool).arg(&self.romopt);
        command.args(arguments.split(' ')).args(["--json", "--threads", &self.threads.to_string()]);
    }

    fn command(&self, ranks: usize, arguments: &str) -> Command {
        let mut command = self.mpirun();
        self.add_ranks(&mut command, (ranks, &[]), arguments);
        command
    }
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    if !is_installed("mpirun") {
        let fault = "the suite `mpi` needs Open MPI; see docs/clusters.md";
        if options.suite.is_some() {
            return Err(fault.into());
        }
        eprintln!("skipped: {fault}");
        return Ok(Vec::new());
    }
    let (scratch, romopt) = (tempfile::tempdir()?, build_romopt(options, "mpi")?);
    let cluster = Cluster { romopt, scratch: scratch.path(), threads: options.threads };
    let mut tables = scaling::run(&cluster, options.quick)?;
    tables.push(counts::run(&cluster, options.quick)?);
    Ok(tables)
}
