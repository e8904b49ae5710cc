use std::path::Path;

use romopt::io::{self, Place};

/// Bad input, or a file that cannot be written.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    File(#[from] io::Error),
    /// A fault in the command line.
    #[error("{0}")]
    Usage(String),
}

impl Error {
    /// A fault that concerns a file as a whole.
    pub(crate) fn about(path: &Path, fault: impl std::fmt::Display) -> Self {
        io::Error::content(path, Place::Whole, fault).into()
    }
}
