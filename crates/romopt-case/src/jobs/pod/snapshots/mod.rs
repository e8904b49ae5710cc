//! The snapshots of a POD: where they lie, and how blocks of them are read.

mod arrangement;
mod file;
mod order;
mod parts;
mod weight;

use std::ops::Range;
use std::path::{Path, PathBuf};

use romopt::fem::Point;
use romopt::io::npy;
use romopt::linalg::faer::{ColRef, Mat, MatMut};
use romopt::linalg::{Ranks, dense, require_memory};

use crate::{Error, Input, PodOptions};
pub(crate) use file::read_vector;
pub(crate) use weight::Weight;

/// This rank's rows of the snapshots as the columns of a matrix, whatever their form on disk.
pub(crate) struct Snapshots {
    /// The file, or the first of them.
    pub(crate) path: PathBuf,
    /// The entries of a snapshot on all ranks together.
    pub(crate) length: usize,
    pub(crate) count: usize,
    /// Those of them that this rank has.
    pub(crate) rows: Range<usize>,
    /// How many each rank has.
    pub(crate) shares: Vec<usize>,
    /// Whether each rank has files of its own.
    pub(crate) has_parts: bool,
    /// How they were taken, in words.
    pub(crate) layout: String,
    /// Whether each file or array is one snapshot.
    is_series: bool,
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
    /// This rank's rows.
    Memory(Mat<f64>),
    Files(Vec<Input>, Option<String>),
}

impl Snapshots {
    pub(crate) fn open(
        inputs: &[Input],
        options: &PodOptions,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let (mut inputs, mut own) = (inputs.to_vec(), None);
        // Values in memory keep their order.
        if inputs.iter().all(Input::is_on_disk) {
            let paths: Vec<PathBuf> = inputs.into_iter().map(|input| input.path).collect();
            own = parts::own(&paths, ranks)?;
            inputs = order::list(own.as_ref().unwrap_or(&paths))?.iter().map(Input::file).collect();
        }
        let mut snapshots = Self::of(inputs, options)?;
        snapshots.has_parts = own.is_some();
        snapshots.arrange(options.snapshots_in, ranks)?;
        Ok(snapshots)
    }

    /// A matrix is taken as it is stored, and has no layout yet.
    fn of(inputs: Vec<Input>, options: &PodOptions) -> Result<Self, Error> {
        let (path, count, mut field) =
            (inputs[0].path.clone(), inputs.len(), options.field.clone());
        let (from, to) = (path.display(), inputs[count - 1].path.display());
        let series = format!("one for each file, from {from} to {to}");
        let (mut mesh_points, mut on_points) = (None, true);
        let ((length, count), series, store) = match file::open_array(&inputs[0], field.as_deref())?
        {
            Some(reader) if count == 1 => (reader.shape(), None, Store::Array(reader)),
            Some(reader) => (
                (reader.shape().0 * reader.shape().1, count),
                Some(series),
                Store::Files(inputs, field),
            ),
            None => match file::read(&inputs[0], field.as_deref())? {
                file::Content::Matrix(matrix) if count == 1 => {
                    (matrix.shape(), None, Store::Memory(matrix))
                }
                file::Content::Series(matrix) if count == 1 => {
                    (matrix.shape(), Some("one for each array".to_owned()), Store::Memory(matrix))
                }
                first => {
                    if let file::Content::Field { name, points, field: values } = &first {
                        (field, mesh_points, on_points) =
                            (Some(name.clone()), Some(points.clone()), values.on_points);
                    }
                    (
                        (first.into_snapshot(&path)?.len(), count),
                        Some(series),
                        Store::Files(inputs, field),
                    )
                }
            },
        };
        let (rows, shares, has_parts, in_rows) = Default::default();
        let points = mesh_points;
        Ok(Self {
            path,
            length,
            count,
            rows,
            shares,
            has_parts,
            is_series: series.is_some(),
            layout: series.unwrap_or_default(),
            in_rows,
            on_points,
            points,
            store,
        })
    }

    /// Whether a panel of rows can be read without reading everything.
    pub(crate) fn has_rows(&self) -> bool {
        matches!(self.store, Store::Array(_))
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        matches!(self.store, Store::Memory(_))
    }

    /// Fills `block` from this entry of the rank's own, and this snapshot, on.
    pub(crate) fn read(
        &mut self,
        (entry, first): (usize, usize),
        block: MatMut<f64>,
    ) -> Result<(), Error> {
        if block.nrows() == 0 {
            return Ok(());
        }
        let (own, length) = self.rows_in(self.has_parts);
        let entry = entry + if self.is_in_memory() { 0 } else { own.start };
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
            Store::Files(inputs, field) => {
                let check_length = |path: &Path, found: usize| match found == length {
                    true => Ok(()),
                    false => Err(Error::about(
                        path,
                        format!(
                            "this snapshot has {found} entries, but {} has {length}; sample all on one mesh",
                            self.path.display()
                        ),
                    )),
                };
                for (mut column, input @ Input { path, .. }) in
                    block.col_iter_mut().zip(&inputs[first..])
                {
                    let entries = entry..entry + column.nrows();
                    if let Some(mut reader) = file::open_array(input, field.as_deref())? {
                        check_length(path, reader.shape().0 * reader.shape().1)?;
                        column.copy_from(ColRef::from_slice(&file::read_entries(
                            &mut reader,
                            entries,
                        )?));
                        continue;
                    }
                    let content = file::read(input, field.as_deref())?;
                    if let file::Content::Field { points, .. } = &content
                        && self.points.take_if(|first| first != points).is_some()
                    {
                        tracing::warn!(
                            "{} has other points than the first file; entries are matched by their number",
                            path.display()
                        );
                    }
                    let snapshot = content.into_snapshot(path)?;
                    check_length(path, snapshot.len())?;
                    column.copy_from(ColRef::from_slice(&snapshot[entries]));
                }
            }
        }
        Ok(())
    }

    /// All of this rank's rows, in the order in which they are stored. True means that the matrix holds
    /// them in its rows.
    pub(crate) fn load(&mut self) -> Result<(Mat<f64>, bool), Error> {
        let transposed = match &mut self.store {
            Store::Memory(matrix) if !self.rows.is_empty() => {
                return Ok((std::mem::replace(matrix, Mat::new()), self.in_rows));
            }
            Store::Memory(_) => self.in_rows,
            Store::Array(reader) => reader.is_by_columns() == self.in_rows,
            Store::Files(..) => false,
        };
        let (rows, columns) =
            if transposed { (self.count, self.rows.len()) } else { (self.rows.len(), self.count) };
        let mut matrix = Mat::new();
        let reserved = require_memory(8.0 * rows as f64 * columns as f64)
            .and_then(|()| dense::reserve(&mut matrix, rows, columns));
        reserved.map_err(|fault| Error::about(&self.path, format!("{fault}; lower --memory")))?;
        matrix.resize_with(rows, columns, |_, _| 0.0);
        self.read(
            (0, 0),
            if transposed { matrix.as_mut().transpose_mut() } else { matrix.as_mut() },
        )?;
        Ok((matrix, transposed))
    }
}
