//! `romopt._native`: the jobs of `romopt-case`, for the Python package beside this folder.
#![cfg(feature = "python")]

mod arrays;
mod caller;
mod code;
mod inputs;
mod job;
mod observer;
mod pool;
mod results;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

pyo3::import_exception!(romopt._errors, InputError);

fn raised(error: romopt_case::Error) -> PyErr {
    match error {
        romopt_case::Error::Panic => PyRuntimeError::new_err(error.to_string()),
        _ => InputError::new_err(error.to_string()),
    }
}

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;
    use romopt_case::romopt::io::write_atomically;

    use crate::raised;

    #[pymodule_export]
    use crate::{
        inputs::{Input, Source},
        job::{Job, SavedModel},
        results::Finished,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Replaces a file, or else leaves it whole.
    #[pyfunction]
    fn write(path: PathBuf, content: &[u8]) -> PyResult<()> {
        write_atomically(path, |file| file.write_all(content)).map_err(|own| raised(own.into()))
    }

    /// Runs the command, and returns its exit code.
    #[pyfunction]
    fn main(py: Python, words: Vec<OsString>) -> u8 {
        py.detach(|| romopt_cli::main(words))
    }
}
