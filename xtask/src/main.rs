//! `cargo xtask bench SUITE`: reruns published results, and races against peers.
//! `cargo xtask semver`: checks that the released API still holds.
//! `cargo xtask installs`: checks what a release would give its users.

mod calibrate;
mod contest;
mod control;
mod files;
mod fin;
mod flow;
mod growth;
mod installs;
mod kkt;
mod mpi;
mod pod;
mod processes;
mod projection;
mod python;
mod reduce;
mod semver;
mod solve;
mod sqp;
mod stencils;
mod table;
mod trpod;
mod wind_farm;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, ValueEnum};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Print published figures, ours and the peers' side by side
    Bench(Bench),
    /// Package the crates and the Python package, and use them from the packages and from git as a user would
    Installs {
        /// Only the Python package
        #[arg(long)]
        python: bool,
    },
    /// Check the crates against the last release with cargo-semver-checks
    Semver,
    /// Solve one system of a race
    #[command(hide = true)]
    Contestant(contest::Contestant),
    /// Read one mesh of the suite `files`
    #[command(hide = true)]
    Reading(files::Reading),
}

#[derive(Args)]
struct Bench {
    /// The suite [default: all]
    suite: Option<Suite>,
    /// Run small sizes only. The times then say little
    #[arg(long)]
    quick: bool,
    /// Run only these parts of the long suites, `solve`, `flow`, `sqp`, `trpod`, `reduce`, `calibrate`, `projection`, `kkt`, `wind-farm`, `files` and `python`
    #[arg(long, value_delimiter = ',')]
    part: Vec<Part>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Leave out the peers, which need Python
    #[arg(long)]
    no_peers: bool,
    /// The threads for every contestant
    #[arg(long, default_value_t = 1)]
    threads: usize,
    /// Run this command, and build none. The suite `mpi` needs it to have that feature
    #[arg(long, value_name = "PATH")]
    romopt: Option<PathBuf>,
    /// Race on this fin case, with the example's names, instead of the built-in one
    #[arg(long, value_name = "CASE")]
    fin: Option<PathBuf>,
    /// Race on this 3D case, refined twice, instead of the built-in heat sink
    #[arg(long, value_name = "CASE")]
    heat_sink: Option<PathBuf>,
    /// The folder with beam.mat, build.mat, CDPlayer.mat, iss.mat and rail_79841.mat, for the suites `control` and `reduce`
    #[arg(long, value_name = "FOLDER")]
    models: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Suite {
    /// Reduced-basis trust regions and certified models, on the thermal fin and a heat sink
    Fin,
    /// Proper orthogonal decomposition. It needs 8 GB of temporary disk space
    Pod,
    /// Multigrid and the MSSS solver, on grids and large cases. It needs 12 GB of memory
    Solve,
    /// Navier-Stokes benchmarks, the speed of a time step, and the control of drag and of stirring
    Flow,
    /// SQP on Hinze's cavity
    Sqp,
    /// Trust-region POD on Fahl's problems
    Trpod,
    /// Linear systems under limits: the mold, and public models
    Control,
    /// Linear models to keep: balanced truncation and IRKA of public models, and the board for its box
    Reduce,
    /// Fits of thermal tests, and the speed of heat in time
    Calibrate,
    /// Oblique projections of the toy and the jet
    Projection,
    /// MSSS on control systems, flows, 3D grids and meshes. PARDISO needs 20 GB of memory
    Kkt,
    /// The thrusts of three turbines, and the systems of their flow
    WindFarm,
    /// POD, training and the greedy search on one and two ranks. It needs Open MPI
    Mpi,
    /// Reading meshes in each format. It needs meshio
    Files,
    /// Each command at a usual size and at ten times that
    Growth,
    /// Calls from Python beside those from Rust, and a fit against SciPy's
    Python,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// The papers' tables
    Published,
    /// The sterilizers, the cylinder's drag, the board's model, the fitted examples, the jet's training, multigrid's races, the meshes, or the turbines' optimum
    Application,
    /// The races in wall time
    Race,
    /// The bounds in time, the steady fits with many parameters, a flow's time step, the races on the examples, the calls from Python, or the growth with the size
    Checks,
}

impl Bench {
    fn wants(&self, part: Part) -> bool {
        self.part.is_empty() || self.part.contains(&part)
    }
}

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

/// The largest relative difference from `exact`.
fn relative_error(found: &[f64], exact: &[f64]) -> f64 {
    found.iter().zip(exact).map(|(found, exact)| (found / exact - 1.0).abs()).fold(0.0, f64::max)
}

fn main() -> ExitCode {
    let outcome = match Task::parse() {
        Task::Bench(options) => bench(&options),
        Task::Installs { python: true } => installs::python(),
        Task::Installs { python: false } => installs::crates().and_then(|()| installs::python()),
        Task::Reading(reading) => reading.run().map(|result| println!("{result}")),
        Task::Semver => semver::run(),
        Task::Contestant(contestant) => contestant.run().map(|result| println!("{result}")),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn bench(options: &Bench) -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(options.threads).build_global()?;
    let mut tables = Vec::new();
    for suite in options.suite.as_ref().map_or(Suite::value_variants(), std::slice::from_ref) {
        tables.extend(match suite {
            Suite::Pod => pod::run(options)?,
            Suite::Fin => fin::run(options)?,
            Suite::Solve => solve::run(options)?,
            Suite::Flow => flow::run(options)?,
            Suite::Sqp => sqp::run(options)?,
            Suite::Trpod => trpod::run(options)?,
            Suite::Control => control::run(options)?,
            Suite::Reduce => reduce::run(options)?,
            Suite::Calibrate => calibrate::run(options)?,
            Suite::Projection => projection::run(options)?,
            Suite::Kkt => kkt::run(options)?,
            Suite::WindFarm => wind_farm::run(options)?,
            Suite::Mpi => mpi::run(options)?,
            Suite::Files => files::run(options)?,
            Suite::Growth => growth::run(options)?,
            Suite::Python => python::run(options)?,
        });
    }
    if options.json {
        println!("{:#}", serde_json::json!({ "threads": options.threads, "tables": tables }));
    } else {
        tables.iter().for_each(|table| println!("{table}"));
    }
    Ok(())
}
