//! The built-in examples. Each kind has its own, and generates their files.

pub(crate) mod matrices;

use std::path::{Path, PathBuf};

use romopt::expr::suggest;
use romopt::fem::Mesh;
use romopt::io::{self, gmsh};
use romopt::problems;

use crate::folder::make_folder;
use crate::input::Content;
use crate::kinds::KINDS;
use crate::output::write_text;
use crate::{Error, Input};

/// The case file in a folder.
pub(crate) const CASE: &str = "case.toml";

type Files = Vec<(&'static str, Input)>;
pub(crate) type Made = Result<Files, problems::Error>;

/// A built-in case. [`Source::example`](crate::Source::example) loads it without any file.
#[derive(Debug)]
pub struct Example {
    /// What it is called.
    pub name: &'static str,
    /// What it finds, in a line.
    pub summary: &'static str,
    /// The text of its case file.
    pub case: &'static str,
    make_files: fn() -> Made,
}

/// All built-in examples.
pub fn examples() -> impl Iterator<Item = &'static Example> {
    KINDS.iter().flat_map(|kind| kind.examples)
}

impl Example {
    pub(crate) const fn new(
        name: &'static str,
        summary: &'static str,
        case: &'static str,
        make_files: fn() -> Made,
    ) -> Self {
        Self { name, summary, case, make_files }
    }

    /// Finds one by its name.
    ///
    /// # Errors
    /// There is no such example.
    pub fn named(name: &str) -> Result<&'static Self, Error> {
        examples().find(|example| example.name == name).ok_or_else(|| {
            let names: Vec<&str> = examples().map(|example| example.name).collect();
            Error::Usage(format!("there is no example `{name}`; {}", suggest(name, &names)))
        })
    }

    pub(crate) fn files(&self) -> Result<Files, Error> {
        (self.make_files)().map_err(|fault| Error::Usage(format!("example {}: {fault}", self.name)))
    }

    /// Writes it out to be edited, and returns the paths of the case and then of its files.
    ///
    /// # Errors
    /// One of them exists already, or cannot be written.
    pub fn write(&self, folder: &Path) -> Result<Vec<PathBuf>, Error> {
        let files = self.files()?;
        let names = [CASE].into_iter().chain(files.iter().map(|file| file.0));
        let paths: Vec<_> = names.map(|name| folder.join(name)).collect();
        if let Some(taken) = paths.iter().find(|path| path.exists()) {
            return Err(Error::about(
                taken,
                "exists already; name another folder, or remove it first",
            ));
        }
        make_folder(folder)?;
        for ((_, input), path) in files.iter().zip(&paths[1..]) {
            if let Content::Mesh(mesh) = &input.content {
                gmsh::write(path, mesh)?;
            } else {
                let bytes = input.read_bytes()?;
                io::write_atomically(path, |file| file.write_all(&bytes))?;
            }
        }
        write_text(&paths[0], self.case).map(|()| paths)
    }
}

pub(crate) fn on_mesh(mesh: Mesh) -> Files {
    vec![("mesh.msh", Input::mesh(mesh))]
}

pub(crate) fn texts(files: Vec<(&'static str, String)>) -> Files {
    files.into_iter().map(|(name, text)| (name, Input::bytes(text))).collect()
}

pub(crate) fn normal(random: &mut fastrand::Rng) -> f64 {
    (0..12).map(|_| random.f64()).sum::<f64>() - 6.0
}
