//! The snapshots of `romopt pod`: where they lie, and how blocks of them are read.

mod file;
mod order;
mod weight;

use std::path::PathBuf;

use romopt::fem::Point;
use romopt::io::npy;
use romopt::linalg::faer::{Mat, MatMut};

use crate::args::{Axis, Pod};
use crate::error::Error;
pub(crate) use file::read_vector;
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
    /// The points of the first VTU file, until another has been found to differ.
    points: Option<Vec<Point>>,
    store: Store,
}

enum Store {
    Array(npy::Reader),
    Memory(Mat<f64>),
    Files(Vec<PathBuf>, Option<String>),
}

impl Snapshots {
    pub(crate) fn open(options: &Pod) -> Result<Self, Error> {
        let paths = order::list(&options.files)?;
        let (path, is_alone) = (paths[0].clone(), paths.len() == 1);
        if is_alone && let Some(reader) = npy::Reader::open(&path)? {
            file::check_no_field(&path, options.field.as_deref())?;
            return Ok(Self::in_matrix(options, path, reader.shape(), Store::Array(reader)));
        }
        let (mut mesh_points, mut on_points) = (None, true);
        let ((length, count), layout, store) = match file::read(&path, options.field.as_deref())? {
            file::Content::Matrix(matrix) if is_alone => {
                return Ok(Self::in_matrix(options, path, matrix.shape(), Store::Memory(matrix)));
            }
            file::Content::Series(matrix) if is_alone => {
                (matrix.shape(), "one for each array".to_owned(), Store::Memory(matrix))
            }
            first => {
                let mut field = options.field.clone();
                if let file::Content::Field { name, points, field: values } = &first {
                    (field, mesh_points, on_points) =
                        (Some(name.clone()), Some(points.clone()), values.on_points);
                }
                let shape = (first.into_snapshot(&path)?.len(), paths.len());
                let layout = format!(
                    "one for each file, from {} to {}",
                    path.display(),
                    paths[shape.1 - 1].display()
                );
                (shape, layout, Store::Files(paths, field))
            }
        };
        if options.snapshots_in.is_some() {
            tracing::warn!("--snapshots-in is ignored, since each file or array is one snapshot");
        }
        Ok(Self {
            path,
            length,
            count,
            layout,
            in_rows: false,
            on_points,
            points: mesh_points,
            store,
        })
    }

    fn in_matrix(
        options: &Pod,
        path: PathBuf,
        (rows, columns): (usize, usize),
        store: Store,
    ) -> Self {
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
        Self { path, length, count, layout, in_rows, on_points: true, points: None, store }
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
                    let content = file::read(path, field.as_deref())?;
                    if let file::Content::Field { points, .. } = &content
                        && self.points.take_if(|first| first != points).is_some()
                    {
                        tracing::warn!(
                            "{} has other points than the first file; entries are matched by their number",
                            path.display()
                        );
                    }
                    let snapshot = content.into_snapshot(path)?;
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
