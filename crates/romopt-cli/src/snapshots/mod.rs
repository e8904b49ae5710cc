//! The snapshots of `romopt pod`: where they lie, and how blocks of them are read.

mod file;
mod weight;

use std::path::{Path, PathBuf};

use romopt::io::{self, npy};
use romopt::linalg::faer::{Mat, MatMut};

use crate::args::{Axis, Pod};
use crate::error::Error;
pub(crate) use weight::Weight;

/// Snapshots as the columns of a matrix, whatever their form on disk.
pub(crate) struct Snapshots {
    /// The file, or the first of them.
    pub(crate) path: PathBuf,
    pub(crate) length: usize,
    pub(crate) count: usize,
    /// How they were taken, in words.
    pub(crate) layout: String,
    /// Whether they lie in the rows of their one file.
    pub(crate) in_rows: bool,
    /// False for a field that is known to lie on cells.
    on_points: bool,
    store: Store,
}

enum Store {
    Array(npy::Reader),
    Memory(Mat<f64>),
    Files(Vec<PathBuf>, Option<String>),
}

impl Snapshots {
    pub(crate) fn open(options: &Pod) -> Result<Self, Error> {
        let mut paths = list(&options.files)?;
        let path = paths[0].clone();
        let field = options.field.as_deref();
        let store = match if paths.len() == 1 { npy::Reader::open(&path)? } else { None } {
            Some(reader) => Store::Array(reader),
            None => match file::read(&path, field)? {
                file::Content::Matrix(matrix) if paths.len() == 1 => Store::Memory(matrix),
                file::Content::Series(matrix) if paths.len() == 1 => {
                    let ((length, count), layout) =
                        (matrix.shape(), "one for each array".to_owned());
                    return Ok(Self {
                        path,
                        length,
                        count,
                        layout,
                        in_rows: false,
                        on_points: true,
                        store: Store::Memory(matrix),
                    });
                }
                first => {
                    let on_points =
                        !matches!(&first, file::Content::Field(field) if !field.on_points);
                    let (length, count) = (first.into_snapshot(&path)?.len(), paths.len());
                    let layout = format!(
                        "one for each file, from {} to {}",
                        path.display(),
                        paths[count - 1].display()
                    );
                    let store = Store::Files(std::mem::take(&mut paths), options.field.clone());
                    return Ok(Self {
                        path,
                        length,
                        count,
                        layout,
                        in_rows: false,
                        on_points,
                        store,
                    });
                }
            },
        };
        let (rows, columns) = match &store {
            Store::Array(reader) => reader.shape(),
            Store::Memory(matrix) => matrix.shape(),
            Store::Files(..) => (0, 0),
        };
        let in_rows = options.snapshots_in.map_or(columns > rows, |axis| axis == Axis::Rows);
        let ((length, count), axis, other) = if in_rows {
            ((columns, rows), "rows", "columns")
        } else {
            ((rows, columns), "columns", "rows")
        };
        let layout = match options.snapshots_in {
            Some(_) => format!("in the {axis}"),
            None => format!(
                "in the {axis}, as the longer axis is taken for space (else give --snapshots-in {other})"
            ),
        };
        Ok(Self { path, length, count, layout, in_rows, on_points: true, store })
    }

    /// Whether a panel of rows can be read without reading everything.
    pub(crate) fn has_rows(&self) -> bool {
        matches!(self.store, Store::Array(_))
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        matches!(self.store, Store::Memory(_))
    }

    /// Fills `block` from this entry and this snapshot on.
    pub(crate) fn read(
        &mut self,
        (entry, first): (usize, usize),
        block: MatMut<f64>,
    ) -> Result<(), Error> {
        let (at, mut block) = if self.in_rows {
            ((first, entry), block.transpose_mut())
        } else {
            ((entry, first), block)
        };
        match &mut self.store {
            Store::Array(reader) => reader.read(at, block)?,
            Store::Memory(matrix) => {
                block.copy_from(matrix.submatrix(at.0, at.1, block.nrows(), block.ncols()))
            }
            Store::Files(paths, field) => {
                for (column, path) in block.col_iter_mut().zip(&paths[first..]) {
                    let snapshot = file::read(path, field.as_deref())?.into_snapshot(path)?;
                    if snapshot.len() != self.length {
                        let (found, expected, other) =
                            (snapshot.len(), self.length, self.path.display());
                        return Err(Error::about(
                            path,
                            format!(
                                "this snapshot has {found} entries, but {other} has {expected}; sample all on one mesh"
                            ),
                        ));
                    }
                    column
                        .iter_mut()
                        .zip(&snapshot[entry..])
                        .for_each(|(target, value)| *target = *value);
                }
            }
        }
        Ok(())
    }

    /// All snapshots, in the order in which they are stored. True means that the matrix holds
    /// them in its rows.
    pub(crate) fn load(&mut self) -> Result<(Mat<f64>, bool), Error> {
        let transposed = match &mut self.store {
            Store::Memory(matrix) => {
                return Ok((std::mem::replace(matrix, Mat::new()), self.in_rows));
            }
            Store::Array(reader) => reader.is_by_columns() == self.in_rows,
            Store::Files(..) => false,
        };
        let (rows, columns) =
            if transposed { (self.count, self.length) } else { (self.length, self.count) };
        let mut matrix = Mat::new();
        let reserved = romopt::linalg::dense::reserve(&mut matrix, rows, columns);
        reserved.map_err(|_| {
            Error::about(&self.path, "the snapshots do not fit in memory; lower --memory")
        })?;
        matrix.resize_with(rows, columns, |_, _| 0.0);
        self.read(
            (0, 0),
            if transposed { matrix.as_mut().transpose_mut() } else { matrix.as_mut() },
        )?;
        Ok((matrix, transposed))
    }
}

/// The files in natural order. A folder stands for the snapshot files in it.
fn list(arguments: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut paths = Vec::new();
    for argument in arguments {
        paths.extend(if argument.is_dir() { in_folder(argument)? } else { vec![argument.clone()] });
    }
    paths.sort_by(|a, b| natord::compare(&a.to_string_lossy(), &b.to_string_lossy()));
    Ok(paths)
}

fn in_folder(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(|cause| io::Error::Read { path: folder.to_owned(), cause })?;
    let extension = |path: &PathBuf| path.extension().unwrap_or_default().to_ascii_lowercase();
    let is_snapshot = |path: &PathBuf| {
        let is_hidden =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden
            && ["npy", "npz", "mtx", "csv", "vtu"].iter().any(|known| extension(path) == *known)
    };
    let paths: Vec<PathBuf> =
        entries.iter().map(std::fs::DirEntry::path).filter(is_snapshot).collect();
    match paths.first() {
        Some(first) if paths.iter().all(|path| extension(path) == extension(first)) => Ok(paths),
        _ => Err(Error::about(
            folder,
            "a folder must hold .npy, .npz, .mtx, .csv or .vtu files of one kind; name the files instead",
        )),
    }
}
