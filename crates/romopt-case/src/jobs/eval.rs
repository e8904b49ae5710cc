use std::path::Path;
use std::time::Instant;

use romopt::expr::suggest;
use romopt::io::{Table, write_atomically};
use romopt::rom::{Parameters, Prediction};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::kinds::projection::{self, Forecast};
use crate::linear::{self, Behavior};
use crate::outcome::object;
use crate::output::Output;
use crate::reading::{Document, Files};
use crate::saved_model::AnyModel;
use crate::{Error, Input, SavedModel};

/// What [`Runner::eval`](crate::Runner::eval) asks of a model.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvalOptions {
    /// Names and values: of parameters, or of the `input`, `impulse`, `horizon` and `samples` of a model in
    /// time. A projection also takes `initial_state`. A linear model takes its inputs by name,
    /// `frequencies`, and `steps` = `exact`.
    pub set: Vec<(String, String)>,
    /// What to read where those values name a file.
    pub inputs: Vec<(String, Input)>,
    /// A table whose header names the parameters, with a point in each row.
    pub points: Option<Input>,
    /// In its place, the names of some parameters, each with its value at every point.
    pub columns: Vec<(String, Vec<f64>)>,
}

impl EvalOptions {
    /// The settings of a model in time as a document with these keys, and the files that they may name.
    pub(crate) fn settings(&self, path: &Path, keys: &[&str]) -> Result<(Document, Files), Error> {
        if self.points.is_some() || !self.columns.is_empty() {
            let fault =
                "this model runs in time, and has no points; give a table as --set input=FILE";
            return Err(Error::about(path, fault));
        }
        let (mut document, mut files) = (Document::parse("", path)?, Files::default());
        self.set.iter().try_for_each(|(name, value)| document.set(name, value, keys))?;
        let named =
            self.inputs.iter().map(|(name, input)| (name.clone(), input.clone().named(name)));
        files.inputs.extend(named);
        Ok((document, files))
    }
}

/// The result of [`Runner::eval`](crate::Runner::eval).
#[derive(Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Evaluation {
    /// That of a certified model.
    Points(Points),
    /// That of a projection.
    Forecast(Forecast),
    /// That of a linear model in time.
    Behavior(Behavior),
}

/// What a certified model predicts.
#[derive(Debug)]
#[non_exhaustive]
pub struct Points {
    /// The model's parameters.
    pub parameters: Parameters,
    /// Their values at each point.
    pub points: Vec<Vec<f64>>,
    /// The readings and the cost at each, with bounds on their errors.
    pub predictions: Vec<Prediction>,
    /// Whether the points came from a table.
    pub is_table: bool,
    /// The time of the predictions alone.
    pub seconds: f64,
}

impl Serialize for Points {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry("points", &Rows(self))?;
        map.serialize_entry("seconds", &self.seconds)?;
        map.end()
    }
}

/// They are made one at a time, since a table may have millions.
struct Rows<'a>(&'a Points);

impl Serialize for Rows<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (Points { points, predictions, .. }, names) = (self.0, self.0.parameters.names());
        serializer.collect_seq(points.iter().zip(predictions).map(|(point, prediction)| {
            json!({
                "parameters": object(names.iter().zip(point.iter().copied())),
                "sensors": prediction.readings,
                "sensor_bounds": prediction.reading_bounds,
                "objective": prediction.objective,
                "objective_bound": prediction.objective_bound,
                "error_bound": prediction.relative_state_bound,
            })
        }))
    }
}

pub(crate) fn eval(
    model: &SavedModel,
    options: &EvalOptions,
    output: &Output,
) -> Result<Evaluation, Error> {
    let certified = match &model.model {
        AnyModel::Certified(own) => own,
        AnyModel::Linear(own) => {
            return linear::eval::eval(own, &model.path, options, output).map(Evaluation::Behavior);
        }
        AnyModel::Projection(own) => {
            return projection::eval::eval(own, &model.path, options, output)
                .map(Evaluation::Forecast);
        }
    };
    let parameters = certified.parameters().clone();
    let (points, table) = points(options, &parameters)?;
    let is_table = table.is_some() || !options.columns.is_empty();

    let clock = Instant::now();
    let results = certified.evaluate_all(&points);
    let seconds = clock.elapsed().as_secs_f64();
    let checked = results.into_iter().enumerate().map(|(row, result)| {
        result.map_err(|fault| match &table {
            Some(table) => table.error(row, fault).into(),
            None if is_table => Error::about(&model.path, format!("point {row}: {fault}")),
            None => Error::about(&model.path, fault),
        })
    });
    let predictions = checked.collect::<Result<Vec<Prediction>, Error>>()?;
    let points = Points { parameters, points, predictions, is_table, seconds };
    if let Some(path) = output.path("predictions.csv")? {
        write_atomically(path, |file| {
            points.csv_lines().try_for_each(|line| file.write_all(line.as_bytes()))
        })?;
    }
    Ok(Evaluation::Points(points))
}

fn index_of(parameters: &Parameters, name: &str) -> Result<usize, Error> {
    let names = parameters.names();
    names.iter().position(|&known| known == name).ok_or_else(|| {
        let hint = suggest(name, &names);
        Error::Usage(format!("--set {name}: the model has no such parameter; {hint}"))
    })
}

/// The start values, but for those that `--set` gives.
pub(crate) fn with_settings(
    parameters: &Parameters,
    settings: &[(String, String)],
) -> Result<Vec<f64>, Error> {
    let mut point = parameters.start();
    for (name, text) in settings {
        let index = index_of(parameters, name)?;
        let refusal = |_| Error::Usage(format!("--set {name}: `{text}` is not a number"));
        point[index] = text.parse().map_err(refusal)?;
    }
    Ok(point)
}

/// `base` once for each row of the columns, with their values.
fn of_columns(
    parameters: &Parameters,
    base: Vec<f64>,
    columns: &[(String, Vec<f64>)],
) -> Result<Vec<Vec<f64>>, Error> {
    let mut points = vec![base; columns.first().map_or(1, |first| first.1.len())];
    for (name, values) in columns {
        let index = index_of(parameters, name)?;
        if values.len() != points.len() {
            let (found, first, count) = (values.len(), &columns[0].0, points.len());
            let fault = format!(
                "`{name}` has {found} values, and `{first}` has {count}; give each one for every point"
            );
            return Err(Error::Usage(fault));
        }
        points.iter_mut().zip(values).for_each(|(point, &value)| point[index] = value);
    }
    Ok(points)
}

/// The points to evaluate. A parameter with no column keeps its `--set` or start value.
fn points(
    options: &EvalOptions,
    parameters: &Parameters,
) -> Result<(Vec<Vec<f64>>, Option<Table>), Error> {
    let (names, base) = (parameters.names(), with_settings(parameters, &options.set)?);
    let input = match &options.points {
        None => return Ok((of_columns(parameters, base, &options.columns)?, None)),
        Some(input) if options.columns.is_empty() => input,
        Some(_) => {
            return Err(Error::Usage(
                "give the points as a table or as columns, and not both".into(),
            ));
        }
    };
    let (bytes, path) = (&input.read_bytes()?, &input.path);
    let is_set = |name: &str| options.set.iter().any(|(set, _)| set == name);
    let open = parameters
        .iter()
        .filter(|parameter| parameter.min < parameter.max && !is_set(&parameter.name));
    let open: Vec<&str> = open.map(|parameter| parameter.name.as_str()).collect();
    // Any one parameter's name tells the header from the lines above it.
    let table = Table::parse(bytes, path, &open).or_else(|error| {
        open.iter().find_map(|name| Table::parse(bytes, path, &[name]).ok()).ok_or(error)
    })?;
    let mut points = vec![base.clone(); table.row_count()];
    // Names that differ only in case must be spelled exactly.
    let has = |name: &str| {
        let has_twin =
            names.iter().any(|&other| other != name && other.to_lowercase() == name.to_lowercase());
        if has_twin { table.headers().any(|header| header == name) } else { table.has(name) }
    };
    for (i, &name) in names.iter().enumerate() {
        if has(name) && is_set(name) {
            tracing::warn!("--set {name} takes the place of that column of {}", path.display());
        } else if has(name) {
            points.iter_mut().zip(table.numbers(name)?).for_each(|(point, value)| point[i] = value);
        } else if open.contains(&name) {
            let mut unknown = table
                .headers()
                .filter(|header| !names.iter().any(|name| name.eq_ignore_ascii_case(header)));
            if let Some(header) = unknown.next() {
                let fault = format!(
                    "there is no column `{name}`, and `{header}` is no parameter; rename it, or give --set {name}=VALUE"
                );
                return Err(Error::about(path, fault));
            }
            tracing::warn!("{} has no column `{name}`, so it stays at {}", path.display(), base[i]);
        }
    }
    Ok((points, Some(table)))
}

impl Points {
    /// A table with a row for each point.
    pub fn csv(&self) -> String {
        self.csv_lines().collect()
    }

    /// The same a line at a time, each with its line break.
    pub fn csv_lines(&self) -> impl Iterator<Item = String> {
        // Names of parameters hold only letters, digits and `_`, so none needs quotes or is a formula.
        let (Self { points, predictions, .. }, names) = (self, self.parameters.names());
        let count = predictions.first().map_or(0, |first| first.readings.len());
        let results =
            ["objective".to_owned()].into_iter().chain((1..=count).map(|i| format!("sensor_{i}")));
        let results = results.flat_map(|name| [name.clone(), name + "_bound"]);
        // A parameter keeps its name, so that the table can be given to `--points`.
        let results = results.map(|name| {
            if names.contains(&name.as_str()) { format!("predicted-{name}") } else { name }
        });
        let header: Vec<String> =
            names.iter().map(|&name| name.to_owned()).chain(results).collect();
        let line = |(point, prediction): (&Vec<f64>, &Prediction)| {
            let sensors = prediction
                .readings
                .iter()
                .zip(&prediction.reading_bounds)
                .flat_map(|(v, b)| [v, b]);
            let values = point
                .iter()
                .chain([&prediction.objective, &prediction.objective_bound])
                .chain(sensors);
            values.map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",")
        };
        let lines = [header.join(",")].into_iter().chain(points.iter().zip(predictions).map(line));
        lines.map(|line| line + "\n")
    }
}
