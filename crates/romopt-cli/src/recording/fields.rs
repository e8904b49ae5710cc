//! Fields, for ParaView.

use std::path::{Path, PathBuf};

use romopt::flow::{Flow, Snapshot};
use romopt::io::{npy, vtu};

use crate::error::Error;
use crate::output::Output;

/// Writes the velocity, the pressure, the vorticity and, given a control, its force field.
pub(crate) fn write(
    path: &Path,
    flow: &Flow,
    snapshot: &Snapshot,
    control: Option<&[f64]>,
) -> Result<(), Error> {
    // ParaView draws only vectors of three components.
    let in_space =
        |pairs: &[[f64; 2]]| -> Vec<f64> { pairs.iter().flat_map(|&[x, y]| [x, y, 0.0]).collect() };
    let failure = |fault| Error::about(path, fault);
    let mut fields = vec![
        ("vorticity", snapshot.vorticity().map_err(failure)?),
        ("velocity", in_space(snapshot.velocity())),
        ("pressure", snapshot.pressure()),
    ];
    if let Some(control) = control {
        fields
            .push(("control", in_space(flow.force_field(control).map_err(failure)?.as_chunks().0)));
    }
    let fields: Vec<_> = fields.iter().map(|(name, values)| (*name, &values[..])).collect();
    Ok(vtu::write(path, flow.mesh(), &fields)?)
}

/// Writes those fields, and beside them the state as an array.
pub(crate) fn write_steady(path: &Path, flow: &Flow, snapshot: &Snapshot) -> Result<(), Error> {
    write(path, flow, snapshot, None)?;
    Ok(npy::write_vector(path.with_extension("npy"), snapshot.state())?)
}

/// The files of a series.
pub(super) struct Frames {
    /// The `.pvd` file.
    series: Option<PathBuf>,
    list: Vec<(f64, String)>,
}

impl Frames {
    pub(super) fn new(series: Option<PathBuf>) -> Self {
        Self { series, list: Vec::new() }
    }

    /// Where to write the frame of this time, if it is wanted.
    pub(super) fn next(&mut self, time: f64, is_wanted: bool) -> Option<PathBuf> {
        let series = self.series.as_ref().filter(|_| is_wanted)?;
        let name = frame_name(series, self.list.len());
        let path = series.with_file_name(&name);
        self.list.push((time, name));
        Some(path)
    }

    /// Where to write the fields at the end.
    pub(super) fn last(&self) -> Option<PathBuf> {
        self.series.as_ref().map(|series| series.with_file_name("solution.vtu"))
    }

    pub(super) fn finish(self, output: &Output) -> Result<(), Error> {
        let Some(series) = self.series.filter(|_| !self.list.is_empty()) else { return Ok(()) };
        // Frames beyond these belong to an earlier, longer series.
        let mut later = self.list.len();
        while output.outdate(&frame_name(&series, later)) {
            later += 1;
        }
        Ok(vtu::write_series(series, &self.list)?)
    }
}

fn frame_name(series: &Path, index: usize) -> String {
    format!("frames/{}-{index:04}.vtu", series.file_stem().unwrap_or_default().display())
}
