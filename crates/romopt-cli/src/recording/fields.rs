//! Fields, for ParaView.

use std::path::{Path, PathBuf};

use romopt::flow::{Flow, Snapshot};
use romopt::io::{self, npy, vtu};

use crate::error::Error;

const FOLDER: &str = "frames";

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

/// The files of a series. They gather in a hidden folder, so that a run that fails leaves the
/// earlier series whole.
pub(super) struct Frames {
    /// The `.pvd` file, and that folder.
    place: Option<(PathBuf, tempfile::TempDir)>,
    list: Vec<(f64, String)>,
}

impl Frames {
    pub(super) fn new(series: Option<PathBuf>) -> Result<Self, Error> {
        let with_draft = |series: PathBuf| {
            let draft =
                tempfile::Builder::new().prefix(".romopt-").tempdir_in(series.with_file_name("."));
            draft
                .map(|draft| (series.clone(), draft))
                .map_err(|cause| io::Error::Write { path: series, cause })
        };
        Ok(Self { place: series.map(with_draft).transpose()?, list: Vec::new() })
    }

    /// Where to write the frame of this time, if it is wanted.
    pub(super) fn next(&mut self, time: f64, is_wanted: bool) -> Option<PathBuf> {
        let (series, draft) = self.place.as_ref().filter(|_| is_wanted)?;
        let name = frame_name(series, self.list.len());
        self.list.push((time, format!("{FOLDER}/{name}")));
        Some(draft.path().join(name))
    }

    /// Where to write the fields at the end.
    pub(super) fn last(&self) -> Option<PathBuf> {
        self.place.as_ref().map(|(series, _)| series.with_file_name("solution.vtu"))
    }

    pub(super) fn finish(self) -> Result<(), Error> {
        let Some((series, draft)) = self.place.filter(|_| !self.list.is_empty()) else {
            return Ok(());
        };
        let folder = series.with_file_name(FOLDER);
        crate::output::make_folder(&folder)?;
        for name in (0..self.list.len()).map(|index| frame_name(&series, index)) {
            let path = folder.join(&name);
            std::fs::rename(draft.path().join(name), &path)
                .map_err(|cause| io::Error::Write { path, cause })?;
        }
        // Frames beyond these belong to an earlier, longer series.
        let _ = (self.list.len()..)
            .try_for_each(|index| std::fs::remove_file(folder.join(frame_name(&series, index))));
        Ok(vtu::write_series(series, &self.list)?)
    }
}

fn frame_name(series: &Path, index: usize) -> String {
    format!("{}-{index:04}.vtu", series.file_stem().unwrap_or_default().display())
}
