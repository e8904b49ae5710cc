use romopt::fem::Point;
use romopt::io::Table;
use romopt::rom::Measurements;

use super::Measurement;
use super::experiment::{Keys, sigmas_of_key};
use crate::Error;
use crate::reading::{Entry, Files};

/// The rows of a table of measurements.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Readings {
    /// Each sensor's name, or else its number.
    pub names: Vec<String>,
    /// Where each sensor is. It is empty if the case has no mesh.
    pub points: Vec<Point>,
    /// What each has read, if anything.
    pub values: Vec<Option<f64>>,
    /// Their standard deviations, if the table has them.
    pub sigmas: Option<Vec<f64>>,
}

impl Readings {
    pub(crate) fn read(table: &Table) -> Result<Self, Error> {
        let values = table.optional_numbers("value")?;
        for row in (0..values.len()).filter(|&row| values[row].is_none()) {
            tracing::warn!(
                "{}",
                table.error(row, "this sensor has no reading, so the objective leaves it out")
            );
        }
        let given = table.texts("name").unwrap_or_default();
        let name = |row: usize| {
            given
                .get(row)
                .filter(|name| !name.is_empty())
                .map_or_else(|| (row + 1).to_string(), |&name| name.to_owned())
        };
        let (names, sigmas) = (
            (0..values.len()).map(name).collect(),
            Self::sigmas(table, |row| values[row].is_some())?,
        );
        Ok(Self { names, points: Vec::new(), values, sigmas })
    }

    /// The `data` of `[objective]`, with its `sigma`.
    pub(crate) fn of_data(root: &Entry, files: &mut Files) -> Result<Self, Error> {
        let table = files.values(&root.require("objective")?.require("data")?)?;
        Self::read(&table)?.with_sigma_of(root)
    }

    /// So many readings of zero.
    pub(crate) fn zeros(root: &Entry, count: usize) -> Result<Self, Error> {
        let names = (1..=count).map(|row| row.to_string()).collect();
        Self { names, values: vec![Some(0.0); count], ..Self::default() }.with_sigma_of(root)
    }

    fn with_sigma_of(self, root: &Entry) -> Result<Self, Error> {
        let given = sigmas_of_key(&Keys::all(root, &[])?[0], self.values.len())?;
        Ok(Self { sigmas: given.or(self.sigmas), ..self })
    }

    /// The column `sigma`, which only the rows that are in use must fill.
    pub(super) fn sigmas(
        table: &Table,
        is_used: impl Fn(usize) -> bool,
    ) -> Result<Option<Vec<f64>>, Error> {
        if !table.has("sigma") {
            let alike = ["sigmas", "std", "stdev", "stddev", "sd", "error", "uncertainty"];
            if let Some(name) = alike.iter().find(|name| table.has(name)) {
                tracing::warn!(
                    "the column `{name}` is not used; to weigh the readings by it, name it `sigma`"
                );
            }
            return Ok(None);
        }
        let sigma =
            |(row, sigma): (usize, Option<f64>)| match sigma {
                Some(sigma) if sigma > 0.0 => Ok(sigma),
                _ if !is_used(row) => Ok(1.0),
                _ => Err(table
                    .error(row, "sigma must be positive; give the reading's standard deviation")),
            };
        Ok(Some(
            table
                .optional_numbers("sigma")?
                .into_iter()
                .enumerate()
                .map(sigma)
                .collect::<Result<_, _>>()?,
        ))
    }

    /// Adds the rows of another experiment.
    pub(crate) fn extend(&mut self, other: Self) {
        self.names.extend(other.names);
        self.points.extend(other.points);
        self.values.extend(other.values);
        other.sigmas.into_iter().for_each(|more| self.sigmas.get_or_insert_default().extend(more));
    }

    /// Each reading beside its prediction.
    pub(super) fn beside(&self, predictions: &[f64]) -> Vec<Measurement> {
        let measurement = |(row, &fitted): (usize, &f64)| {
            let (sensor, sigma) =
                (self.names[row].clone(), self.sigmas.as_ref().map(|sigmas| sigmas[row]));
            Some(Measurement {
                experiment: 0,
                sensor,
                time: None,
                value: self.values[row]?,
                fitted,
                sigma,
                row,
            })
        };
        predictions.iter().enumerate().filter_map(measurement).collect()
    }

    pub(crate) fn measurements(&self) -> Measurements {
        let data = Measurements::with_gaps(self.values.clone());
        self.sigmas.iter().cloned().fold(data, Measurements::sigmas)
    }
}
