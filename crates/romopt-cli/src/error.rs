use std::path::{Path, PathBuf};

use romopt::dynamics;
use romopt::io::{self, Place};

/// Bad input, or a file that cannot be written.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    File(#[from] io::Error),
    /// A fault in the command line.
    #[error("{0}")]
    Usage(String),
    #[error("romopt has panicked; unless memory ran out, this is a bug, so please report it")]
    Panic,
    /// Another rank has failed.
    #[error(transparent)]
    Ranks(#[from] romopt::linalg::Error),
    /// A time step failed. `recording::with_advice` adds the cure.
    #[error("{}: the simulation blows up at t = {time}: {cause}", path.display())]
    BlowUp { path: PathBuf, time: f64, cause: &'static str, suggested_step: f64 },
}

impl Error {
    /// A fault that concerns a file as a whole.
    pub(crate) fn about(path: &Path, fault: impl std::fmt::Display) -> Self {
        io::Error::content(path, Place::Whole, fault).into()
    }

    /// A fault in the simulation of a case.
    pub(crate) fn in_time(path: &Path, fault: dynamics::Error) -> Self {
        match fault {
            dynamics::Error::BlowUp { time, cause, suggested_step, .. } => {
                Self::BlowUp { path: path.to_owned(), time, cause, suggested_step }
            }
            dynamics::Error::External(cause) => {
                cause.downcast().map_or_else(|other| Self::about(path, other), |own| *own)
            }
            other => Self::about(path, other),
        }
    }
}
