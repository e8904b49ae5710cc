use std::path::{Path, PathBuf};

use romopt::dynamics;
use romopt::io::{self, Place};

use crate::numbers::rounded;

/// Bad input, or a file that cannot be written. Not converging is a status, and no error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A fault in a file, or in what stands for one in memory.
    #[error(transparent)]
    File(#[from] io::Error),
    /// A fault in an option or a setting. The message calls it by the command's flag.
    #[error("{0}")]
    Usage(String),
    /// A panic, which was caught so that the other ranks learn of it.
    #[error("romopt has panicked; unless memory ran out, this is a bug, so please report it")]
    Panic,
    /// Another rank has failed.
    #[error(transparent)]
    Ranks(#[from] romopt::linalg::Error),
    /// A time step failed.
    #[error("{}: the simulation blows up at t = {}{}: {cause}; {cure}", path.display(), rounded(*time, 4), if *time < 0.0 { ", in its spin-up" } else { "" })]
    #[non_exhaustive]
    BlowUp {
        /// The case.
        path: PathBuf,
        /// When the step began.
        time: f64,
        /// What was seen.
        cause: &'static str,
        /// What to change.
        cure: String,
    },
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
                let mut cure = format!("it needs a time step of {}", rounded(suggested_step, 2));
                cure += if cause.contains("stiff") {
                    ", so choose an implicit scheme"
                } else {
                    " or less"
                };
                Self::BlowUp { path: path.to_owned(), time, cause, cure }
            }
            dynamics::Error::External(cause) => Self::unboxed(path, cause),
            other => Self::about(path, other),
        }
    }

    /// An error of ours that a library has passed back from a callback.
    pub(crate) fn unboxed(path: &Path, cause: Box<dyn std::error::Error + Send + Sync>) -> Self {
        let own = cause.downcast().map(|own| *own);
        let of_file = own.or_else(|other| other.downcast().map(|fault| Self::File(*fault)));
        of_file.unwrap_or_else(|other| Self::about(path, other))
    }
}
