//! The experiments of a fit: their constants, their sensors and their logs.

use romopt::dynamics::History;
use romopt::fem::{Mesh, Point};
use romopt::io::{Log, Table};
use romopt::linalg::SparseMatrix;
use romopt::optim::ProbedHistory;
use romopt::problems::{self, ThermalModel};
use romopt::rom::Measurements;

use super::{Measurement, Readings};
use crate::Error;
use crate::numbers::number;
use crate::reading::{Document, Entry, Files, Scope};

const AXES: [&str; 3] = ["x", "y", "z"];

/// Those that an experiment in time shares with `[objective]`.
pub(crate) const LOG_KEYS: [&str; 4] = ["sensors", "readings", "sigma", "start_time"];

/// The keys of one experiment, with those of `[objective]` behind them.
pub(crate) struct Keys<'a> {
    own: Option<Entry<'a>>,
    root: Entry<'a>,
}

impl<'a> Keys<'a> {
    /// A case without `[[experiment]]` has one. Each may have `set`, and the `allowed` keys.
    pub(crate) fn all(root: &Entry<'a>, allowed: &[&str]) -> Result<Vec<Self>, Error> {
        let listed = root.list("experiment");
        listed.iter().try_for_each(|own| own.allow(&[&["set"], allowed].concat()))?;
        let tables =
            if listed.is_empty() { vec![None] } else { listed.into_iter().map(Some).collect() };
        Ok(tables.into_iter().map(|own| Self { own, root: root.clone() }).collect())
    }

    pub(crate) fn get(&self, key: &str) -> Option<Entry<'a>> {
        self.own
            .as_ref()
            .and_then(|own| own.get(key))
            .or_else(|| self.root.get("objective")?.get(key))
    }

    pub(crate) fn require(&self, key: &str) -> Result<Entry<'a>, Error> {
        let place = || self.own.clone().or(self.root.get("objective")).unwrap_or(self.root.clone());
        self.get(key).map_or_else(|| place().require(key), Ok)
    }

    /// Whether an experiment sets this constant, which then has no one value.
    pub(super) fn is_set(root: &Entry, name: &str) -> bool {
        root.list("experiment")
            .iter()
            .any(|own| own.get("set").is_some_and(|set| set.get(name).is_some()))
    }

    /// The heat model with its constants.
    pub(crate) fn heat(
        &self,
        document: &Document,
        model: &ThermalModel,
    ) -> Result<ThermalModel, Error> {
        let parameters = Scope::with_parameters(document, &self.settings()?)?.1;
        let constants =
            parameters.iter().filter(|own| own.min == own.max).map(|own| (&*own.name, own.start));
        model.with_constants(&constants.collect::<Vec<_>>()).map_err(|fault| document.locate(fault))
    }

    /// The constants that it changes.
    pub(crate) fn settings(&self) -> Result<Vec<(&'a str, Entry<'a>)>, Error> {
        self.own.as_ref().map_or(Ok(Vec::new()), |own| own.entries_of("set"))
    }
}

/// The sensors of an experiment.
pub(crate) struct Sensors {
    pub(crate) names: Vec<String>,
    /// It is empty if the case has no mesh.
    pub(crate) points: Vec<Point>,
    pub(crate) probes: SparseMatrix,
    pub(crate) sigmas: Option<Vec<f64>>,
}

/// Makes the matrix that reads the sensors at some points, which are from this table of this key.
pub(crate) type Probes<'a> =
    &'a mut dyn FnMut(&[Point], Option<&Table>, &Entry) -> Result<SparseMatrix, Error>;

fn temperatures(
    heat: &ThermalModel,
) -> impl FnMut(&[Point], Option<&Table>, &Entry) -> Result<SparseMatrix, Error> {
    |points, table, entry| {
        heat.probes(points).map_err(|error| match (error, table) {
            (problems::Error::Sensor { index, fault, .. }, Some(table)) => {
                table.error(index, format!("the sensor {fault}")).into()
            }
            (other, _) => entry.error(other),
        })
    }
}

impl Sensors {
    /// A table of places that has this other column. A coordinate may be left out where the mesh is flat.
    fn places(
        entry: &Entry,
        files: &mut Files,
        mesh: &Mesh,
        other: &str,
    ) -> Result<(Table, Vec<Point>), Error> {
        let [low, high] = mesh.bounding_box();
        let widest = (0..3).map(|axis| high[axis] - low[axis]).fold(0.0, f64::max);
        let spanned = (0..3).filter(|&axis| high[axis] - low[axis] > 1e-9 * widest);
        let table = files
            .table(entry, &spanned.map(|axis| AXES[axis]).chain([other]).collect::<Vec<_>>())?;
        let mut points = vec![low; table.row_count()];
        for (axis, name) in AXES.into_iter().enumerate().filter(|(_, name)| table.has(name)) {
            points.iter_mut().zip(table.numbers(name)?).for_each(|(point, x)| point[axis] = x);
        }
        Ok((table, points))
    }

    /// Those of a steady case's table, and its rows.
    pub(crate) fn of_table(
        keys: &Keys,
        files: &mut Files,
        mesh: &Mesh,
        probes: Probes,
    ) -> Result<(Self, Readings), Error> {
        let entry = keys.get("sensors");
        let mut readings = Readings::default();
        let mut table = None;
        if let Some(entry) = &entry {
            let (rows, points) = Self::places(entry, files, mesh, "value")?;
            (readings, table) = (Readings { points, ..Readings::read(&rows)? }, Some(rows));
        }
        readings.sigmas = sigmas_of_key(keys, readings.values.len())?.or(readings.sigmas);
        let probes =
            probes(&readings.points, table.as_ref(), entry.as_ref().unwrap_or(&keys.root))?;
        let Readings { names, points, sigmas, .. } = readings.clone();
        Ok((Self { names, points, probes, sigmas }, readings))
    }

    /// Those that a log's columns name.
    pub(crate) fn of_log(
        keys: &Keys,
        files: &mut Files,
        mesh: &Mesh,
        probes: Probes,
    ) -> Result<Self, Error> {
        let entry = keys.require("sensors")?;
        let (table, points) = Self::places(&entry, files, mesh, "name")?;
        let names: Vec<String> = table.texts("name")?.into_iter().map(str::to_owned).collect();
        for (row, name) in names.iter().enumerate() {
            if name.is_empty()
                || name == "t"
                || names[..row].iter().any(|earlier| earlier.to_lowercase() == name.to_lowercase())
            {
                return Err(table.error(row, "each sensor needs a name of its own, other than `t`, by which the log heads its column").into());
            }
        }
        let sigmas = sigmas_of_key(keys, names.len())?
            .map_or_else(|| Readings::sigmas(&table, |_| true), |own| Ok(Some(own)))?;
        Ok(Self { probes: probes(&points, Some(&table), &entry)?, names, points, sigmas })
    }
}

/// The key `sigma`: one for all sensors, or one for each.
pub(crate) fn sigmas_of_key(keys: &Keys, count: usize) -> Result<Option<Vec<f64>>, Error> {
    let Some(entry) = keys.get("sigma") else { return Ok(None) };
    let items = if entry.value.is_array() {
        entry.items(count, "one for each sensor")?
    } else {
        vec![entry; count]
    };
    let positive = |item: &Entry| {
        Some(item.number()?)
            .filter(|&sigma| sigma > 0.0)
            .ok_or_else(|| item.error("must be positive"))
    };
    items.iter().map(positive).collect::<Result<_, _>>().map(Some)
}

pub(crate) struct Experiment {
    pub(crate) history: History,
    pub(crate) heat: Option<ThermalModel>,
    pub(crate) sensors: Sensors,
    /// The sensor and the time of each prediction.
    samples: Vec<(usize, f64)>,
    values: Vec<Option<f64>>,
}

impl Experiment {
    /// A steady one, and the rows of its table.
    pub(crate) fn steady(
        keys: &Keys,
        files: &mut Files,
        heat: ThermalModel,
    ) -> Result<(Self, Readings), Error> {
        let (sensors, readings) =
            Sensors::of_table(keys, files, heat.mesh(), &mut temperatures(&heat))?;
        let own = Self::at_rest(heat.history(), sensors, readings.values.clone());
        Ok((Self { heat: Some(heat), ..own }, readings))
    }

    /// A steady one with a reading or a gap for each sensor.
    pub(crate) fn at_rest(history: History, sensors: Sensors, values: Vec<Option<f64>>) -> Self {
        let samples = (0..values.len()).map(|sensor| (sensor, 0.0)).collect();
        Self { history, heat: None, sensors, samples, values }
    }

    pub(crate) fn of_heat_in_time(
        keys: &Keys,
        files: &mut Files,
        heat: ThermalModel,
    ) -> Result<Self, Error> {
        let sensors = Sensors::of_log(keys, files, heat.mesh(), &mut temperatures(&heat))?;
        Ok(Self { heat: Some(heat.clone()), ..Self::logged(keys, files, heat.history(), sensors)? })
    }

    /// One in time, with the readings of its log if it has one.
    pub(crate) fn logged(
        keys: &Keys,
        files: &mut Files,
        history: History,
        sensors: Sensors,
    ) -> Result<Self, Error> {
        let mut this =
            Self { history, heat: None, sensors, samples: Vec::new(), values: Vec::new() };
        let Some(entry) = keys.get("readings") else { return Ok(this) };
        let (input, names) = (
            files.open(&entry)?,
            this.sensors.names.iter().map(String::as_str).collect::<Vec<_>>(),
        );
        let origin = keys.get("start_time").map(|entry| match entry.value {
            toml::Value::String(text) => text.clone(),
            toml::Value::Datetime(moment) => moment.to_string(),
            other => other.to_string(),
        });
        let text = input.read_table(&[&["t"], &names[..]].concat())?;
        let Log { times, columns, others, .. } =
            Log::parse(&text, &input.path, &names, origin.as_deref())?;
        let (end, about) = (this.history.time_step() * this.history.steps() as f64, |fault| {
            Error::about(&input.path, fault)
        });
        let inside: Vec<usize> = (0..times.len())
            .filter(|&row| (0.0..=(1.0 + 1e-9) * end).contains(&times[row]))
            .collect();
        let span = format!(
            "the log runs from t = {} to {}, and the case from 0 to {}",
            number(times[0]),
            number(times[times.len() - 1]),
            number(end)
        );
        if inside.is_empty() {
            return Err(about(format!(
                "{span}; set `start_time` to the log's time at t = 0, or raise `time.end`"
            )));
        } else if inside.len() < times.len() {
            tracing::warn!(
                "{}",
                about(format!(
                    "{span}, so {} of its {} rows are left out; raise `time.end`, or cut them",
                    times.len() - inside.len(),
                    times.len()
                ))
            );
        }
        if !others.is_empty() {
            tracing::warn!(
                "{}",
                about(format!(
                    "these columns name no sensor, and are passed over: `{}`",
                    listed(&others)
                ))
            );
        }
        let mut unread = Vec::new();
        for (sensor, column) in columns.iter().enumerate() {
            let read = column.iter().flat_map(|column| {
                inside.iter().filter_map(|&row| Some(((sensor, times[row]), Some(column[row]?))))
            });
            let (samples, values): (Vec<_>, Vec<_>) = read.unzip();
            unread.extend(samples.is_empty().then(|| this.sensors.names[sensor].clone()));
            this.samples.extend(samples);
            this.values.extend(values);
        }
        if this.samples.is_empty() {
            return Err(about(
                "its sensors have no reading within the horizon; fill in their columns".to_owned(),
            ));
        } else if !unread.is_empty() {
            tracing::warn!(
                "{}",
                about(format!(
                    "these sensors have no readings here, and are only predicted: `{}`",
                    listed(&unread)
                ))
            );
        }
        Ok(this)
    }

    pub(crate) fn probed(&self) -> Result<ProbedHistory, romopt::optim::Error> {
        ProbedHistory::new(self.history.clone(), &self.sensors.probes, &self.samples)
    }

    pub(crate) fn data(&self) -> Measurements {
        let sigmas = self
            .sensors
            .sigmas
            .iter()
            .map(|sigmas| self.samples.iter().map(|sample| sigmas[sample.0]).collect());
        sigmas.fold(Measurements::with_gaps(self.values.clone()), Measurements::sigmas)
    }

    pub(crate) fn has_readings(&self) -> bool {
        self.values.iter().any(Option::is_some)
    }
}

/// The readings of all experiments beside the predictions, which are in the same order.
pub(crate) fn measurements(experiments: &[Experiment], predictions: &[f64]) -> Vec<Measurement> {
    let (mut found, mut predictions) = (Vec::new(), predictions.iter().enumerate());
    for (experiment, own) in experiments.iter().enumerate() {
        for ((&(sensor, time), value), (row, &fitted)) in
            own.samples.iter().zip(&own.values).zip(&mut predictions)
        {
            let (name, sigma) = (
                &own.sensors.names[sensor],
                own.sensors.sigmas.as_ref().map(|sigmas| sigmas[sensor]),
            );
            let time = (own.history.steps() > 0).then_some(time);
            found.extend(value.map(|value| Measurement {
                experiment,
                sensor: name.clone(),
                time,
                value,
                fitted,
                sigma,
                row,
            }));
        }
    }
    found
}

/// Some names for a sentence.
pub(super) fn listed(names: &[String]) -> String {
    names[..names.len().min(8)].join("`, `") + if names.len() > 8 { "`, `..." } else { "" }
}
