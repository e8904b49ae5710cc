//! From flags to the options of a job. Python's keywords come this way too, so that both have the
//! same names, defaults and limits.

use clap::{Args, Command, FromArgMatches};
use romopt_case::{ExportOptions, Input, PodOptions, ReduceOptions, RunOptions, SolveOptions};

use crate::args;

pub trait Options: Sized {
    /// Reads flags such as `--tolerance=1e-3`. The error is what the command would print.
    fn of_flags(flags: &[String]) -> Result<Self, String>;
}

/// `operands` stand in for the files that the command requires.
fn parse<A: Args + FromArgMatches>(operands: &[&str], flags: &[String]) -> Result<A, String> {
    let command = A::augment_args(Command::new("romopt").no_binary_name(true));
    let words = operands.iter().copied().chain(flags.iter().map(String::as_str));
    let parsed = command.try_get_matches_from(words).and_then(|found| A::from_arg_matches(&found));
    parsed.map_err(|fault| fault.to_string())
}

macro_rules! options {
    ($($options:ty: $arguments:ty, $operands:expr;)*) => {$(
        impl Options for $options {
            fn of_flags(flags: &[String]) -> Result<Self, String> {
                parse(&$operands, flags).map(|own: $arguments| own.options())
            }
        }
    )*};
}

options! {
    RunOptions: args::Run, ["case"];
    ReduceOptions: args::Reduce, ["case"];
    ExportOptions: args::Export, ["model", "--to=file"];
    PodOptions: args::Pod, ["snapshots"];
    SolveOptions: args::Solve, ["a", "b"];
}

impl args::Run {
    pub(crate) fn options(&self) -> RunOptions {
        let mut options = RunOptions::default();
        (options.method, options.tolerance) = (self.method.map(String::from), self.tolerance);
        (options.max_iterations, options.resume) = (self.max_iterations, self.resume);
        options.check = self.check;
        options
    }
}

impl args::Reduce {
    pub(crate) fn options(&self) -> ReduceOptions {
        let mut options = ReduceOptions::default();
        (options.tolerance, options.max_size) = (self.tolerance, self.max_size);
        (options.method, options.order) = (self.method, self.order.map(|own| own as usize));
        (options.duals, options.keep_gain) = (!self.no_duals, self.keep_gain);
        options.model.clone_from(&self.model);
        options
    }
}

impl args::Export {
    pub(crate) fn options(&self) -> ExportOptions {
        let mut options = ExportOptions::default();
        (options.set, options.fmi) = (self.set.clone(), self.fmi);
        options
    }
}

impl args::Pod {
    pub(crate) fn options(&self) -> PodOptions {
        let mut options = PodOptions::default();
        [options.weight, options.mesh, options.snapshot_weights] =
            [&self.weight, &self.mesh, &self.snapshot_weights]
                .map(|path| path.as_ref().map(Input::file));
        (options.modes, options.energy) = (self.modes.map(|modes| modes as usize), self.energy);
        (options.tolerance, options.gap) = (self.tolerance, self.gap);
        (options.center, options.equal_weights) = (self.center, self.equal_weights);
        (options.field, options.snapshots_in) = (self.field.clone(), self.snapshots_in);
        (options.skip_columns, options.header) = (self.skip_columns, self.header);
        (options.memory, options.method) = (self.memory, self.method);
        options
    }
}

impl args::Solve {
    pub(crate) fn options(&self) -> SolveOptions {
        let mut options = SolveOptions::default();
        (options.grid, options.fields) = (self.grid, self.fields.map(usize::from));
        (options.interleaved, options.method) = (self.interleaved, self.method);
        options.tolerance = self.tolerance;
        options
    }
}
