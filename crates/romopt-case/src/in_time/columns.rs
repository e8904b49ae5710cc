use std::fmt::Write;

use indexmap::IndexMap;
use serde::Serialize;

/// Named columns over time.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Columns {
    /// The name of each column.
    pub names: Vec<String>,
    /// The time of each row.
    pub times: Vec<f64>,
    /// The values.
    pub rows: Vec<Vec<f64>>,
}

/// What a column does in the second half of the horizon, when the start has died away.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The least value.
    pub min: f64,
    /// The greatest.
    pub max: f64,
    /// The mean.
    pub mean: f64,
    /// How often it rises through the middle of its range, if it does so three times.
    pub frequency: Option<f64>,
}

impl Columns {
    /// Each time with its value in one column. It is empty if there is no such column.
    pub fn curve(&self, column: usize) -> Vec<(f64, f64)> {
        let rows = self.times.iter().zip(&self.rows);
        rows.filter_map(|(&time, row)| Some((time, *row.get(column)?))).collect()
    }

    /// The statistics of each column.
    pub fn statistics(&self) -> IndexMap<&str, Statistics> {
        let names = self.names.iter().enumerate();
        names.map(|(column, name)| (&**name, Statistics::of(&self.curve(column)))).collect()
    }

    pub(crate) fn last(&self) -> IndexMap<String, f64> {
        self.names.iter().cloned().zip(self.rows.last().into_iter().flatten().copied()).collect()
    }

    pub(crate) fn csv(&self) -> String {
        let mut text =
            self.names.iter().fold("t".to_owned(), |text, name| text + "," + &csv_field(name))
                + "\n";
        for (time, row) in self.times.iter().zip(&self.rows) {
            let _ = write!(text, "{time:?}");
            let _ = row.iter().try_for_each(|value| write!(text, ",{value:?}"));
            text.push('\n');
        }
        text
    }
}

/// A name as a field that a spreadsheet takes for text, and for nothing else.
pub(crate) fn csv_field(name: &str) -> String {
    let guard = if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    match name.contains([',', ';', '"', '\n', '\r', '\t']) {
        true => format!("\"{guard}{}\"", name.replace('"', "\"\"")),
        false => format!("{guard}{name}"),
    }
}

impl Statistics {
    fn of(curve: &[(f64, f64)]) -> Self {
        let curve = &curve[curve.len() / 2..];
        let values = || curve.iter().map(|point| point.1);
        let (min, max) =
            (values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max));
        let middle = 0.5 * (min + max);
        let rises = curve.windows(2).filter(|pair| pair[0].1 < middle && middle <= pair[1].1);
        let time = |pair: &[(f64, f64)]| {
            pair[0].0 + (pair[1].0 - pair[0].0) * (middle - pair[0].1) / (pair[1].1 - pair[0].1)
        };
        let times: Vec<f64> = rises.map(time).collect();
        let swings = times.len() >= 3 && max - min > 1e-9 * middle.abs();
        let frequency =
            swings.then(|| (times.len() - 1) as f64 / (times[times.len() - 1] - times[0]));
        Self { min, max, mean: values().sum::<f64>() / curve.len() as f64, frequency }
    }
}
