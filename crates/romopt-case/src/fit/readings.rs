use romopt::fem::Point;
use romopt::io::Table;
use romopt::rom::Measurements;

use crate::Error;

/// The rows of a table of measurements.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Readings {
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
        let mut readings = Self { points: Vec::new(), values, sigmas: None };
        if table.has("sigma") {
            let sigma = |(row, sigma): (usize, Option<f64>)| match sigma {
                Some(sigma) if sigma > 0.0 => Ok(sigma),
                _ if readings.values[row].is_none() => Ok(1.0),
                _ => Err(table
                    .error(row, "sigma must be positive; give the reading's standard deviation")),
            };
            let sigmas = table.optional_numbers("sigma")?.into_iter().enumerate().map(sigma);
            readings.sigmas = Some(sigmas.collect::<Result<_, _>>()?);
        } else if let Some(name) =
            ["sigmas", "std", "stdev", "stddev", "sd", "error", "uncertainty"]
                .iter()
                .find(|name| table.has(name))
        {
            tracing::warn!(
                "the column `{name}` is not used; to weigh the readings by it, name it `sigma`"
            );
        }
        Ok(readings)
    }

    pub(crate) fn measurements(&self) -> Measurements {
        let data = Measurements::with_gaps(self.values.clone());
        self.sigmas.iter().cloned().fold(data, Measurements::sigmas)
    }
}
