//! The files that a case names.

use std::path::{Path, PathBuf};

use romopt::fem::Mesh;
use romopt::io::{self, Matrix, Table, gmsh};

use super::document::Entry;
use crate::error::Error;
use crate::examples::Example;

/// Reads from the case's folder or from a built-in example, and sums up all that it has read.
pub(super) struct Files {
    folder: PathBuf,
    example: Option<Example>,
    pub(super) checksum: crc32fast::Hasher,
}

impl Files {
    pub(super) fn new(folder: &Path, example: Option<Example>) -> Self {
        Self { folder: folder.to_owned(), example, checksum: crc32fast::Hasher::new() }
    }

    pub(super) fn read(&mut self, entry: &Entry) -> Result<(Vec<u8>, PathBuf), Error> {
        let name = entry.text()?;
        let mut built_in = self.example.iter().flat_map(|example| &example.files);
        if let Some((_, text)) = built_in.find(|file| file.0 == name) {
            return Ok((text.clone().into_bytes(), name.into()));
        }
        let mut path = self.folder.join(name);
        if !path.exists() {
            path = self.folder.join(with_slashes(name));
        }
        let bytes = io::read_bytes(&path)
            .map_err(|error| entry.error(format!("{error}, which is relative to the case file")))?;
        self.checksum.update(&bytes);
        Ok((bytes, path))
    }

    pub(super) fn mesh(&mut self, entry: &Entry) -> Result<Mesh, Error> {
        match self.example.as_ref().and_then(|example| example.mesh.as_ref()) {
            Some(mesh) if entry.text()? == Example::MESH => Ok(mesh.clone()),
            _ => self.read(entry).and_then(|(bytes, path)| Ok(gmsh::parse(&bytes, path)?)),
        }
    }

    pub(super) fn table(&mut self, entry: &Entry, columns: &[&str]) -> Result<Table, Error> {
        let (bytes, path) = self.read(entry)?;
        Ok(Table::parse(&bytes, path, columns)?)
    }

    pub(super) fn matrix(&mut self, entry: &Entry) -> Result<Matrix, Error> {
        let (bytes, path) = self.read(entry)?;
        Ok(Matrix::parse_any(&bytes, path)?)
    }

    /// A value for each of `size` unknowns: one row or column of a matrix, or a table's `value`.
    pub(super) fn vector(&mut self, entry: &Entry, size: usize) -> Result<Vec<f64>, Error> {
        let (bytes, path) = self.read(entry)?;
        let wrong = |shape: String| {
            entry.error(format!(
                "{} has {shape}; give one value for each of the {size} unknowns",
                path.display()
            ))
        };
        if !Matrix::recognizes(&bytes) {
            let values = Table::parse(&bytes, &path, &["value"])?.numbers("value")?;
            return if values.len() == size {
                Ok(values)
            } else {
                Err(wrong(format!("{} rows", values.len())))
            };
        }
        let matrix = Matrix::parse(&bytes, &path)?;
        let shape = (matrix.nrows(), matrix.ncols());
        if shape != (size, 1) && shape != (1, size) {
            return Err(wrong(format!("{} by {} entries", shape.0, shape.1)));
        }
        Ok(matrix.to_dense()?.col_iter().flat_map(|column| column.iter().copied()).collect())
    }
}

/// A Windows path. In double quotes, TOML has read the `\t` of `data\table.csv` as a tab.
fn with_slashes(name: &str) -> String {
    let escapes = [
        ('\\', "/"),
        ('\t', "/t"),
        ('\n', "/n"),
        ('\r', "/r"),
        ('\u{8}', "/b"),
        ('\u{c}', "/f"),
        ('\u{1b}', "/e"),
    ];
    escapes.into_iter().fold(name.to_owned(), |name, (from, to)| name.replace(from, to))
}
