//! The options and the result of a POD.

use std::sync::Arc;

use romopt::fem::Mesh;
use romopt::linalg::faer::Mat;
use romopt::pod::{Method, Spectrum};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::Input;

/// How [`Runner::pod`](crate::Runner::pod) decomposes. Without `modes`, `energy` or `tolerance`, it
/// keeps an energy of 0.9999.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PodOptions {
    /// The most modes.
    pub modes: Option<usize>,
    /// The fraction of the energy to keep.
    pub energy: Option<f64>,
    /// The relative error to which the snapshots are rebuilt.
    pub tolerance: Option<f64>,
    /// Goes on past those two until a singular value is this many times the next.
    pub gap: Option<f64>,
    /// The inner product: a mass matrix, or its diagonal.
    pub weight: Option<Input>,
    /// The snapshots' mesh, which gives a mass matrix.
    pub mesh: Option<Input>,
    /// A weight for each snapshot. In a series with times, the default is the time that each stands for.
    pub snapshot_weights: Option<Input>,
    /// Whether such a series has equal weights instead.
    pub equal_weights: bool,
    /// Whether to remove the mean snapshot first.
    pub center: bool,
    /// The field on a mesh, the array of an archive, or a table's columns, parted by commas.
    pub field: Option<String>,
    /// How many leading columns of a table are no data. By default its header tells.
    pub skip_columns: Option<usize>,
    /// Whether a table's first row of numbers is a header. By default the table tells.
    pub header: Option<bool>,
    /// Where a matrix has its snapshots. The default is along its shorter axis.
    pub snapshots_in: Option<Axis>,
    /// Snapshots of more bytes than this on a rank are streamed. The default is 1e9.
    pub memory: f64,
    /// The method.
    pub method: Method,
    /// Whether the result holds the modes also of snapshots that are streamed by rows.
    pub keep_modes: bool,
}

impl Default for PodOptions {
    fn default() -> Self {
        Self {
            modes: None,
            energy: None,
            tolerance: None,
            gap: None,
            weight: None,
            mesh: None,
            snapshot_weights: None,
            equal_weights: false,
            center: false,
            field: None,
            skip_columns: None,
            header: None,
            snapshots_in: None,
            memory: 1e9,
            method: Method::Automatic,
            keep_modes: false,
        }
    }
}

/// Where a matrix has its snapshots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Axis {
    /// One in each row.
    Rows,
    /// One in each column.
    Columns,
}

/// The result of [`Runner::pod`](crate::Runner::pod).
#[derive(Debug)]
#[non_exhaustive]
pub struct PodBasis {
    /// The singular values, the coefficients, the mean and the error.
    pub spectrum: Spectrum,
    /// This rank's rows of the modes. Those of snapshots that were streamed by rows are only in
    /// the runner's folder, but for [`keep_modes`](PodOptions::keep_modes).
    pub modes: Option<Mat<f64>>,
    /// The mesh, if one was given.
    pub mesh: Option<Arc<Mesh>>,
    /// The entries of a snapshot.
    pub unknowns: usize,
    /// The number of snapshots.
    pub snapshots: usize,
    /// How many of those entries each rank had.
    pub unknowns_per_rank: Vec<usize>,
    /// Where they were taken to lie.
    pub snapshots_in: Axis,
    /// Whether all were in memory at once.
    pub in_memory: bool,
    /// The time of the decomposition, without reading.
    pub seconds: f64,
}

impl Serialize for PodBasis {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let spectrum = &self.spectrum;
        let keys = json!({
            "singular_values": spectrum.singular_values(),
            "modes": spectrum.singular_values().len(),
            "energy": spectrum.energy(),
            "relative_error": spectrum.relative_error(),
            "method": spectrum.method().to_string(),
            "notice": spectrum.notice(),
            "unknowns": self.unknowns,
            "snapshots": self.snapshots,
            "unknowns_per_rank": self.unknowns_per_rank,
            "snapshots_in": self.snapshots_in,
            "in_memory": self.in_memory,
            "seconds": self.seconds,
        });
        keys.serialize(serializer)
    }
}
