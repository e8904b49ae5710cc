use romopt::io::npy;
use romopt::linalg::faer::MatRef;
use serde::Serialize;

use crate::Error;
use crate::in_time::Columns;
use crate::output::{Output, write_text};

/// More outputs than this go only to an array.
const MOST_COLUMNS: usize = 200;

/// One trajectory's outputs.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Response {
    /// The times of the samples.
    pub times: Vec<f64>,
    /// A row for each time, unless there are more than 200 outputs.
    pub outputs: Option<Vec<Vec<f64>>>,
    /// The Euclidean norm of each row.
    pub norms: Vec<f64>,
}

impl Response {
    /// Takes a column for each time, and writes `NAME.csv` and `NAME.npy`.
    pub(super) fn record(
        times: Vec<f64>,
        outputs: MatRef<f64>,
        name: &str,
        output: &Output,
    ) -> Result<Self, Error> {
        let rows = outputs.col_iter().map(|column| column.iter().copied().collect());
        let norms = outputs.col_iter().map(|column| column.norm_l2()).collect();
        let response = Self {
            times,
            outputs: (outputs.nrows() <= MOST_COLUMNS).then(|| rows.collect()),
            norms,
        };
        if let Some(path) = output.path(&format!("{name}.csv"))? {
            write_text(&path, &response.csv())?;
            npy::write(path.with_extension("npy"), outputs.transpose())?;
        }
        Ok(response)
    }

    /// A table of the outputs, or else of their norms.
    pub fn csv(&self) -> String {
        let (names, rows) = match &self.outputs {
            Some(rows) => (
                (1..=rows.first().map_or(0, Vec::len)).map(|i| format!("y{i}")).collect(),
                rows.clone(),
            ),
            None => (vec!["norm".to_owned()], self.norms.iter().map(|&norm| vec![norm]).collect()),
        };
        Columns { names, times: self.times.clone(), rows }.csv()
    }
}
