use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

/// Optimizes systems governed by PDEs for the price of a few full simulations.
#[derive(Parser)]
#[command(name = "romopt", version, after_help = AFTER_HELP)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// The number of threads [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub(crate) threads: Option<u16>,
    /// Write the results to this folder
    #[arg(long, global = true, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// Print one JSON object and nothing else
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

const AFTER_HELP: &str = "Try `romopt run --example fin --out results`, or `romopt new fin` for a \
case to edit.\nExit codes: 0 done; 1 ran but did not converge; 2 bad input.";

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Optimize a case
    Run(Run),
    /// Solve the full model once, at the start values
    Simulate(Source),
    /// Write a built-in example out as a case to edit, or list the examples
    New {
        /// The example
        name: Option<String>,
        /// Where to write it [default: its name]
        #[arg(value_name = "DIR")]
        folder: Option<PathBuf>,
    },
    /// Describe a mesh, matrix, array or saved model
    Info {
        /// A Gmsh, Matrix Market, NumPy or romopt file
        file: PathBuf,
    },
    /// Build and save a certified reduced model for the whole parameter box
    Reduce(Reduce),
    /// Evaluate a saved model, with error bounds
    Eval(Eval),
}

#[derive(Args)]
pub(crate) struct Source {
    /// The case file
    #[arg(required_unless_present = "example", conflicts_with = "example")]
    pub(crate) case: Option<PathBuf>,
    /// Use a built-in example as the case
    #[arg(long, value_name = "NAME")]
    pub(crate) example: Option<String>,
    /// Change a parameter's start value, or any key of the case by its dotted path
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub(crate) set: Vec<(String, String)>,
}

#[derive(Args)]
pub(crate) struct Run {
    #[command(flatten)]
    pub(crate) source: Source,
    /// The optimizer
    #[arg(long, value_enum, default_value_t = Method::RbTrustRegion)]
    pub(crate) method: Method,
    /// Stop when the next step would change no parameter by more than this fraction
    #[arg(long, value_name = "T", default_value = "1e-6", value_parser = positive)]
    pub(crate) tolerance: f64,
    /// Stop after this many iterations
    #[arg(long, value_name = "N", default_value_t = 500)]
    pub(crate) max_iterations: usize,
    /// Go on from the checkpoint in the folder given by --out
    #[arg(long)]
    pub(crate) resume: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Method {
    /// The certified reduced-basis trust region
    RbTrustRegion,
    /// Gauss-Newton on the full model
    GaussNewton,
    /// Limited-memory BFGS on the full model
    Lbfgs,
}

#[derive(Args)]
pub(crate) struct Reduce {
    #[command(flatten)]
    pub(crate) source: Source,
    /// The bound to reach on the state's relative error
    #[arg(long, value_name = "T", default_value = "1e-4", value_parser = positive)]
    pub(crate) tolerance: f64,
    /// Where to save the model [default: model.rom in the folder given by --out]
    #[arg(long, value_name = "FILE")]
    pub(crate) model: Option<PathBuf>,
    /// The most basis vectors to use
    #[arg(long, value_name = "N", default_value_t = 300)]
    pub(crate) max_size: usize,
}

#[derive(Args)]
pub(crate) struct Eval {
    /// A model saved by `romopt reduce`
    pub(crate) file: PathBuf,
    /// Give a parameter a value [default: its start value]
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub(crate) set: Vec<(String, String)>,
    /// Evaluate at each row of a table whose header names the parameters
    #[arg(long, value_name = "CSV")]
    pub(crate) points: Option<PathBuf>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && number.is_finite());
    number.ok_or("give a positive number, such as 1e-4")
}
