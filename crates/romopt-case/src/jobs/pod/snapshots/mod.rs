//! The snapshots of a POD: where they lie, and how blocks of them are read.

mod arrangement;
mod array;
mod file;
mod order;
mod parts;
mod series;
mod weight;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use romopt::io::Columns;
use romopt::linalg::faer::{ColRef, Mat, MatMut};
use romopt::linalg::{Ranks, dense, require_memory};

use crate::lent::Dense;
use crate::{Axis, Error, Input, PodOptions, events};
use array::Array;
use file::Content;
pub(crate) use file::read_vector;
use series::{Frames, Series};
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
    /// The coordinates that came with them.
    points: Vec<f64>,
    /// The name of their field on a mesh.
    field: Option<String>,
    /// The time that each snapshot stands for, if they come with times.
    pub(crate) durations: Option<Vec<f64>>,
    store: Store,
}

enum Store {
    Array(Array),
    /// This rank's rows.
    Memory(Arc<dyn Dense>),
    Series(Series),
}

impl Snapshots {
    pub(crate) fn open(
        inputs: &[Input],
        options: &PodOptions,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let (mut inputs, mut has_parts) = (inputs.to_vec(), false);
        // Values in memory keep their order.
        if inputs.iter().all(Input::is_on_disk) {
            let paths: Vec<PathBuf> = inputs.iter().map(|input| input.path.clone()).collect();
            if let Some(own) = parts::own(&paths, ranks)? {
                inputs.iter_mut().zip(own).for_each(|(input, path)| input.path = path);
                has_parts = true;
            }
            inputs = order::list(inputs)?;
        }
        let columns = Columns {
            fields: options.field.clone(),
            skipped: options.skip_columns,
            has_header: options.header,
        };
        let (mut snapshots, axis) = Self::of(Frames::of(inputs, columns)?)?;
        snapshots.has_parts = has_parts;
        snapshots.arrange(options.snapshots_in.or(axis), ranks)?;
        Ok(snapshots)
    }

    /// A matrix is taken as it is stored, and has no layout yet. Its file may tell its axis.
    fn of(frames: Frames) -> Result<(Self, Option<Axis>), Error> {
        let (path, count) = (frames.frames[0].input().path.clone(), frames.frames.len());
        let (mut layout, durations) = (frames.layout(), frames.durations.clone());
        let (mut points, mut on_points, mut axis, mut is_series) = (Vec::new(), true, None, false);
        let mut field = None;
        let store = match frames.array(0)? {
            Some(array) if count == 1 => Store::Array(array),
            Some(array) => Store::Series(Series::of_arrays(frames, &array)),
            None => {
                let first = frames.frames[0].read(&frames.columns)?;
                points = first.places().to_vec();
                if let Content::Table(table) = &first {
                    table.note.iter().for_each(|note| events::note(note));
                    table
                        .doubts
                        .iter()
                        .for_each(|doubt| tracing::warn!("{}", Error::about(&path, doubt)));
                } else if frames.columns.skipped.is_some() || frames.columns.has_header.is_some() {
                    tracing::warn!(
                        "--skip-columns and --header are ignored, since they are for tables"
                    );
                }
                match first {
                    Content::Matrix(matrix) if count == 1 => Store::Memory(matrix),
                    Content::Table(table) if count == 1 => {
                        axis = (!table.places.is_empty()).then_some(Axis::Columns);
                        Store::Memory(Arc::new(table.values))
                    }
                    Content::Series(matrix) if count == 1 => {
                        (layout, is_series) = ("one for each array".to_owned(), true);
                        Store::Memory(Arc::new(matrix))
                    }
                    first => {
                        if let Content::Field(name, values, _) = &first {
                            (field, on_points) = (Some(name.clone()), values.on_points);
                        }
                        Store::Series(Series::new(frames, first)?)
                    }
                }
            }
        };
        let (length, count) = match &store {
            Store::Array(array) => array.shape(),
            Store::Memory(matrix) => matrix.view().shape(),
            Store::Series(series) => (series.length, count),
        };
        let snapshots = Self {
            path,
            length,
            count,
            rows: 0..0,
            shares: Vec::new(),
            has_parts: false,
            is_series: is_series || matches!(store, Store::Series(_)),
            layout,
            in_rows: false,
            on_points,
            points,
            field,
            durations,
            store,
        };
        Ok((snapshots, axis))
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
        let (own, _) = self.rows_in(self.has_parts);
        let entry = entry + if self.is_in_memory() { 0 } else { own.start };
        let (at, mut block) = if self.in_rows {
            ((first, entry), block.transpose_mut())
        } else {
            ((entry, first), block)
        };
        match &mut self.store {
            Store::Array(reader) => reader.read(at, block)?,
            Store::Memory(matrix) => {
                block.copy_from(matrix.view().submatrix(at.0, at.1, block.nrows(), block.ncols()))
            }
            Store::Series(series) => {
                for (mut column, index) in block.col_iter_mut().zip(first..) {
                    let entries = series.read(index, entry..entry + column.nrows())?;
                    column.copy_from(ColRef::from_slice(&entries));
                }
            }
        }
        Ok(())
    }

    /// All of this rank's rows, in the order in which they are stored. True means that the matrix holds
    /// them in its rows.
    pub(crate) fn load(&mut self) -> Result<(Arc<dyn Dense>, bool), Error> {
        let transposed = match &mut self.store {
            Store::Memory(matrix) if !self.rows.is_empty() => {
                return Ok((std::mem::replace(matrix, Arc::new(Mat::new())), self.in_rows));
            }
            Store::Memory(_) => self.in_rows,
            Store::Array(reader) => reader.is_by_columns() == self.in_rows,
            Store::Series(_) => false,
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
        Ok((Arc::new(matrix), transposed))
    }
}
