//! The files that a case names.

use std::path::{Path, PathBuf};

use romopt::fem::Mesh;
use romopt::io::{self, Matrix, MeshReader, Table};
use romopt::linalg::SparseMatrix;

use super::Entry;
use super::fingerprint::Fingerprint;
use crate::input::Content;
use crate::lent::Code;
use crate::named_arrays::split_name;
use crate::{Error, Input};

/// Finds a name in memory or in the case's folder, and sums up all that it has read.
#[derive(Default)]
pub(crate) struct Files {
    folder: PathBuf,
    /// The caller's, which come first.
    pub(crate) inputs: Vec<(String, Input)>,
    /// An example's. They are no part of the fingerprint.
    pub(crate) built_in: Vec<(&'static str, Input)>,
    pub(crate) fingerprint: Fingerprint,
    /// Those on disk.
    pub(crate) paths: Vec<PathBuf>,
}

impl Files {
    /// The files of the case at `path`. The fingerprint goes on from this one.
    pub(crate) fn beside(&self, path: &Path) -> Self {
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let (inputs, fingerprint) = (self.inputs.clone(), self.fingerprint.clone());
        Self { folder, inputs, built_in: Vec::new(), fingerprint, paths: Vec::new() }
    }

    /// What a key names, in memory.
    pub(crate) fn open(&mut self, entry: &Entry) -> Result<Input, Error> {
        let name = entry.text()?;
        let held = |name: &str| {
            self.inputs.iter().find(|input| input.0 == name).map(|input| input.1.clone())
        };
        let picked = |(file, member): (PathBuf, String)| {
            Some(Input { member: Some(member), ..held(file.to_str()?)? })
        };
        let given = held(name).or_else(|| split_name(name.as_ref()).and_then(picked));
        let mut input = match (&given, self.built_in.iter().find(|file| file.0 == name)) {
            (Some(input), _) => input.clone(),
            (_, Some((_, input))) => return Ok(input.clone().named(name)),
            _ if self.folder.join(name).exists() => Input::file(self.folder.join(name)),
            _ => Input::file(self.folder.join(with_slashes(name))),
        };
        if input.is_on_disk() {
            let hint = if given.is_none() { ", which is relative to the case file" } else { "" };
            let bytes = io::read_bytes(&input.path)
                .map_err(|error| entry.error(format!("{error}{hint}")))?;
            self.paths.push(input.path.clone());
            input = Input { member: input.member, ..Input::bytes(bytes).named(input.path) };
        }
        self.fingerprint.add_input(&input);
        Ok(input)
    }

    /// The code that a key names, as far as `pick` takes it.
    pub(crate) fn code<T>(
        &self,
        entry: &Entry,
        pick: impl Fn(&Code) -> Option<T>,
    ) -> Result<T, Error> {
        let held = self.inputs.iter().find(|input| entry.value.as_str() == Some(&input.0));
        let code = match held.map(|input| &input.1.content) {
            Some(Content::Code(code)) => pick(code),
            _ => None,
        };
        code.ok_or_else(|| entry.error("must be a function, so give the case as a dict in Python"))
    }

    /// The mesh, and whether its file calls it axisymmetric.
    pub(crate) fn mesh(
        &mut self,
        entry: &Entry,
        reader: &MeshReader,
    ) -> Result<(Mesh, bool), Error> {
        let input = self.open(entry)?;
        let (mesh, is_axisymmetric) = input.read_mesh(reader)?;
        if MeshReader::may_name_files(&input.start()?, &input.path) {
            self.fingerprint.add_mesh(&mesh);
        }
        Ok((mesh, is_axisymmetric))
    }

    pub(crate) fn table(&mut self, entry: &Entry, columns: &[&str]) -> Result<Table, Error> {
        let input = self.open(entry)?;
        Ok(Table::parse(&input.read_table(columns)?, &input.path, columns)?)
    }

    /// A table that has the column `value`, or a vector as one.
    pub(crate) fn values(&mut self, entry: &Entry) -> Result<Table, Error> {
        let mut input = self.open(entry)?;
        if let Some(array) = input.read_array()? {
            if array.nrows().min(array.ncols()) != 1 {
                return Err(entry.error("this array is no vector; give one value for each row, or a table with the column `value`"));
            }
            let values: Vec<f64> =
                array.to_dense()?.col_iter().flat_map(|column| column.iter().copied()).collect();
            input = Input::table(&[("value", &values)]).named(input.path);
        }
        Ok(Table::parse(&input.read_bytes()?, &input.path, &["value"])?)
    }

    pub(crate) fn tensor<const INDICES: usize>(
        &mut self,
        entry: &Entry,
        shape: [usize; INDICES],
    ) -> Result<Vec<([usize; INDICES], f64)>, Error> {
        let input = self.open(entry)?;
        Ok(io::parse_tensor_of_shape(&input.read_bytes()?, &input.path, shape)?)
    }

    pub(crate) fn matrix(&mut self, entry: &Entry) -> Result<Matrix, Error> {
        Ok(self.open(entry)?.read_matrix()?)
    }

    /// A value for each of `size` unknowns: one row or column of a matrix, or a table's `value`.
    pub(crate) fn vector(&mut self, entry: &Entry, size: usize) -> Result<Vec<f64>, Error> {
        let input = self.open(entry)?;
        let wrong = |shape: String| {
            entry.error(format!(
                "{} has {shape}; give one value for each of the {size} unknowns",
                input.path.display()
            ))
        };
        let Some(matrix) = input.read_array()? else {
            let values =
                Table::parse(&input.read_bytes()?, &input.path, &["value"])?.numbers("value")?;
            return if values.len() == size {
                Ok(values)
            } else {
                Err(wrong(format!("{} rows", values.len())))
            };
        };
        let shape = (matrix.nrows(), matrix.ncols());
        if shape != (size, 1) && shape != (1, size) {
            return Err(wrong(format!("{} by {} entries", shape.0, shape.1)));
        }
        Ok(matrix.to_dense()?.col_iter().flat_map(|column| column.iter().copied()).collect())
    }

    /// A square matrix, of this size if one is given.
    pub(crate) fn square(
        &mut self,
        entry: &Entry,
        size: Option<usize>,
    ) -> Result<SparseMatrix, Error> {
        let matrix = self.matrix(entry)?;
        let (rows, columns) = (matrix.nrows(), matrix.ncols());
        let size = size.unwrap_or(rows);
        if (rows, columns) != (size, size) || size == 0 {
            let name = entry.text()?;
            return Err(entry.error(format!(
            "{name} is {rows} by {columns}, not {size} by {size}; export square matrices over the same unknowns"
        )));
        }
        Ok(matrix.to_sparse()?)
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
