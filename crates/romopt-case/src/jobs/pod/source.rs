//! The snapshots as each way of decomposing reads them.

use std::path::Path;
use std::time::{Duration, Instant};

use romopt::linalg::faer::{Mat, MatMut, MatRef};
use romopt::linalg::{self, Ranks};
use romopt::pod::{self, Decomposition, Pod, RowDecomposition, RowSource};

use super::snapshots::Snapshots;
use crate::{Error, events};

/// The snapshots, with a clock on their reading and a bar that follows it.
pub(super) struct Source {
    pub(super) snapshots: Snapshots,
    pub(super) reading: Duration,
    ranks: Ranks,
}

/// An error of the decomposition, with the file's name unless it has one.
pub(super) fn explain(error: pod::Error, path: &Path) -> Error {
    match error {
        pod::Error::External(cause) => Error::unboxed(path, cause),
        pod::Error::Linalg(elsewhere @ linalg::Error::Rank { .. }) => elsewhere.into(),
        other => Error::about(path, other),
    }
}

impl Source {
    pub(super) fn new(snapshots: Snapshots, ranks: &Ranks) -> Self {
        Self { snapshots, reading: Duration::ZERO, ranks: ranks.clone() }
    }

    fn timed<T>(
        &mut self,
        read: impl FnOnce(&mut Snapshots) -> Result<T, Error>,
    ) -> Result<T, pod::Error> {
        linalg::Tally::check_running()?;
        let clock = Instant::now();
        let result = read(&mut self.snapshots);
        self.reading += clock.elapsed();
        result.map_err(|error| pod::Error::External(error.into()))
    }

    pub(super) fn compute<'a>(
        &mut self,
        request: &Pod<'a>,
    ) -> Result<Decomposition<'a>, pod::Error> {
        let ranks = self.ranks.clone();
        // Waiting for a rank that is still reading counts as reading.
        let (matrix, transposed) = self.timed(|snapshots| {
            let loaded = snapshots.load()?;
            Ok(ranks.check_same(&[]).map(|()| loaded)?)
        })?;
        events::stage("decomposing");
        request.compute(if transposed { matrix.view().transpose() } else { matrix.view() })
    }

    /// Takes another pass for the modes of a decomposition by rows.
    pub(super) fn modes(&mut self, streamed: &RowDecomposition) -> Result<Mat<f64>, pod::Error> {
        let ((length, count), width) = (self.shape(), streamed.spectrum().singular_values().len());
        linalg::require_memory(8.0 * length as f64 * width as f64)?;
        events::counted_stage("forming the modes", length * count);
        let (mut modes, mut first) = (Mat::zeros(length, width), 0);
        streamed.modes(self, |rows: MatRef<f64>| {
            modes.subrows_mut(first, rows.nrows()).copy_from(rows);
            first += rows.nrows();
            Ok(())
        })?;
        Ok(modes)
    }

    /// Reads so many snapshots at a time.
    pub(super) fn stream<'a>(
        &mut self,
        request: &Pod<'a>,
        width: usize,
    ) -> Result<Decomposition<'a>, pod::Error> {
        let (length, count) = self.shape();
        events::counted_stage("decomposing", count);
        let width = width.min(count).max(1);
        let (mut stream, mut block) = (request.stream(), Mat::zeros(length, width));
        for first in (0..count).step_by(width) {
            block.truncate(length, width.min(count - first));
            self.timed(|snapshots| snapshots.read((0, first), block.as_mut()))?;
            stream.push_block(block.as_ref())?;
            events::advance(block.ncols());
        }
        stream.finish()
    }
}

impl RowSource for Source {
    fn shape(&self) -> (usize, usize) {
        (self.snapshots.rows.len(), self.snapshots.count)
    }

    fn read(&mut self, first: usize, rows: MatMut<f64>) -> Result<(), pod::Error> {
        events::advance(rows.nrows() * rows.ncols());
        self.timed(|snapshots| snapshots.read((first, 0), rows))
    }
}
