//! What the cases in time share: `[time]`, `[control]` and tables over time.

use std::ops::{Range, RangeInclusive};

use romopt::dynamics::{Basis, ControlBuilder, RateLimit, Scheme, Series};
use romopt::io::{self, Table};
use romopt::linalg::faer::Mat;

use crate::numbers::{self, number};
use crate::reading::{Entry, Files};
use crate::{Error, Input};

pub(crate) const SCHEMES: [(&str, Scheme); 4] = [
    ("implicit", Scheme::Implicit),
    ("semi-implicit", Scheme::SemiImplicit),
    ("backward-euler", Scheme::BackwardEuler),
    ("runge-kutta", Scheme::RungeKutta4),
];

/// The keys that an actuator shares with `[control]`.
pub(crate) const SIGNAL_KEYS: &[&str] = &["start", "min", "max", "max_rate", "initial"];

const DEFAULT_FRAMES: usize = 50;

/// The intervals of the series for ParaView.
pub(crate) fn frames(time: &Entry) -> Result<usize, Error> {
    time.get("frames").map_or(Ok(DEFAULT_FRAMES), |entry| entry.count())
}

/// Whether `time.initial` is the word "steady". A parameter of that name comes first.
pub(crate) fn starts_steady(root: &Entry) -> bool {
    let initial = root.get("time").and_then(|time| time.get("initial"));
    initial.is_some_and(|entry| entry.value.as_str() == Some("steady"))
        && root.get("parameters").is_none_or(|all| all.get("steady").is_none())
}

/// Whether an actuator's `initial` has a part in the first state.
fn acts_before(root: &Entry, actuator: &Entry) -> bool {
    let spins_up = root.get("time").is_some_and(|time| time.get("spin_up").is_some());
    starts_steady(root)
        || actuator.get("rotation").is_some()
        || spins_up && root.get("heat").is_some()
}

#[derive(Clone)]
pub(crate) struct Horizon {
    pub(crate) end: f64,
    pub(crate) steps: usize,
    pub(crate) scheme: Option<Scheme>,
    memory: Option<f64>,
}

/// A named part of the control: one signal, or a whole field.
pub(crate) struct Channel {
    pub(crate) name: String,
    pub(crate) controls: Range<usize>,
}

impl Channel {
    pub(crate) fn is_field(&self) -> bool {
        self.controls.len() > 1
    }
}

impl Horizon {
    pub(crate) fn read(time: &Entry, own_keys: &[&str]) -> Result<Self, Error> {
        time.allow(&[&["end", "steps", "scheme", "memory"], own_keys].concat())?;
        let (end, steps) = (time.require("end")?, time.require("steps")?);
        if end.number()? <= 0.0 {
            return Err(end.error("must be positive"));
        } else if !(1..=10_000_000).contains(&steps.count()?) {
            return Err(steps.error("must be from 1 to ten million"));
        }
        let memory = time.get("memory").map(|entry| {
            let text = entry.value.as_str().map_or_else(|| entry.value.to_string(), str::to_owned);
            numbers::bytes(&text).map_err(|fault| entry.error(fault))
        });
        Ok(Self {
            end: end.number()?,
            steps: steps.count()?,
            scheme: time.get("scheme").map(|entry| entry.choice(&SCHEMES)).transpose()?,
            memory: memory.transpose()?,
        })
    }

    pub(crate) fn step(&self) -> f64 {
        self.end / self.steps as f64
    }

    /// The scheme of a case with readings.
    pub(crate) fn implicit_scheme(&self, root: &Entry) -> Result<Scheme, Error> {
        let fault = "a case with readings needs \"implicit\" or \"backward-euler\"; choose one";
        Some(self.scheme.unwrap_or_default())
            .filter(|own| own.is_implicit())
            .ok_or_else(|| root.error_below(&["time", "scheme"], fault))
    }

    /// Applies `[control]`, the control's weight and the memory. `own` may hold a table for each
    /// channel, whose keys come before those of `[control]`.
    pub(crate) fn complete(
        &self,
        mut problem: ControlBuilder,
        (root, files): (&Entry, &mut Files),
        channels: &[Channel],
        own: &[Entry],
    ) -> Result<ControlBuilder, Error> {
        let control = root.get("control");
        control
            .iter()
            .try_for_each(|control| control.allow(&[SIGNAL_KEYS, &["basis"]].concat()))?;
        let shared = |key: &str| control.as_ref().and_then(|control| control.get(key));
        let table = shared("start").filter(|start| start.value.is_str());
        let (mut bounds, mut start) = (Vec::<RangeInclusive<f64>>::new(), Vec::new());
        let mut rates = Vec::new();
        for (index, channel) in channels.iter().enumerate() {
            let given = |key: &str| match (own.get(index).and_then(|own| own.get(key)), shared(key))
            {
                (None, Some(list)) if list.value.is_array() => list
                    .items(channels.len(), "one for each control")
                    .map(|all| Some(all[index].clone())),
                (own, shared) => Ok(own.or(shared)),
            };
            let bound = |key, default| given(key)?.map_or(Ok(default), |entry| entry.bound());
            let range = bound("min", f64::NEG_INFINITY)?..=bound("max", f64::INFINITY)?;
            if let Some(min) =
                given("min")?.filter(|_| range.is_empty() || *range.start() == f64::INFINITY)
            {
                return Err(min.error("must be below `max`"));
            }
            let first = given("start")?.filter(|_| table.is_none());
            let value = first.as_ref().map_or(Ok(0.0), Entry::number)?;
            if let Some(first) = first.filter(|_| !range.contains(&value)) {
                return Err(first.error("lies outside `min` and `max`; move it inside"));
            }
            let (max_rate, initial) = (given("max_rate")?, given("initial")?);
            let sets_first_state =
                max_rate.is_none() && own.get(index).is_some_and(|own| acts_before(root, own));
            let rate = rate_limit(max_rate, initial.filter(|_| !sets_first_state), &channel.name)?;
            rates.extend(channel.controls.clone().map(|_| rate));
            bounds.extend(channel.controls.clone().map(|_| range.clone()));
            start.extend(channel.controls.clone().map(|_| value));
        }
        problem = match table {
            Some(entry) => {
                let series = self.start_series(&entry, files, channels)?;
                problem.start(move |time| series.at(time))
            }
            None => problem.start(move |_| start.clone()),
        };
        if let Some(entry) = shared("basis") {
            problem = problem.basis(basis(&entry)?);
        }
        if let Some(entry) =
            root.get("objective").and_then(|objective| objective.get("control_weight"))
        {
            problem = problem.control_weight(entry.weight()?);
        }
        Ok(self
            .memory
            .into_iter()
            .fold(problem.bounds(bounds).rate_limits(rates), |problem, bytes| {
                problem.max_bytes(bytes as usize)
            }))
    }

    /// An earlier run's `control.csv`, or its `control.npy` with a row for each step.
    fn start_series(
        &self,
        entry: &Entry,
        files: &mut Files,
        channels: &[Channel],
    ) -> Result<Series, Error> {
        let input = files.open(entry)?;
        let width = channels.last().map_or(0, |last| last.controls.end);
        if let Some(array) = input.read_array()? {
            let rows = array.to_dense()?;
            if rows.ncols() != width {
                let found = rows.ncols();
                return Err(entry.error(format!(
                    "the array has {found} columns; give one for each of the {width} controls"
                )));
            }
            let times =
                (0..rows.nrows()).map(|n| (n as f64 + 0.5) * self.end / rows.nrows() as f64);
            return Series::new(times.collect(), rows.transpose().to_owned())
                .map_err(|fault| entry.error(fault));
        } else if width != channels.len() {
            return Err(entry
                .error("a table cannot hold a field; give the `control.npy` of an earlier run"));
        }
        let names: Vec<&str> = channels.iter().map(|channel| &*channel.name).collect();
        let (series, [first, last]) = read_series(&input, &names)?;
        // An earlier run's rows lie in the middles of its steps.
        if last + 1.01 * first.max(0.0) < (1.0 - 1e-6) * self.end && last > first {
            let (path, last) = (input.path.display(), number(last));
            tracing::warn!("{path} ends at t = {last}; its last row holds until the end");
        }
        Ok(series)
    }

    /// A table of outputs that must cover the horizon.
    pub(crate) fn target(
        &self,
        entry: &Entry,
        files: &mut Files,
        names: &[&str],
    ) -> Result<Series, Error> {
        let input = files.open(entry)?;
        let (series, [first, last]) = read_series(&input, names)?;
        let fault = match 1e-6 * self.end {
            slack if last < self.end - slack => format!(
                "the target ends at t = {}, before the horizon of {}; add rows, or lower `time.end`",
                number(last),
                number(self.end)
            ),
            slack if first > slack => {
                format!("the target begins at t = {}; add a row for t = 0", number(first))
            }
            _ => return Ok(series),
        };
        Err(Error::about(&input.path, fault))
    }
}

fn rate_limit(max: Option<Entry>, initial: Option<Entry>, name: &str) -> Result<RateLimit, Error> {
    let before = initial.as_ref().map(Entry::number).transpose()?;
    let Some(max) = max else {
        if before.is_some() {
            tracing::warn!(
                "`initial` has no effect on `{name}`, which has no `max_rate`; the first guess is `start`"
            );
        }
        return Ok(RateLimit::NONE);
    };
    match max.bound()? {
        rate if rate > 0.0 => Ok(RateLimit::new(rate, before)),
        _ => {
            Err(max
                .error("must be positive; to hold a control still, give it equal `min` and `max`"))
        }
    }
}

fn basis(entry: &Entry) -> Result<Basis, Error> {
    match (entry.value.as_str(), entry.get("fourier"), entry.get("spline")) {
        (Some("steps"), ..) => Ok(Basis::Steps),
        (_, Some(pairs), None) => entry.allow(&["fourier"]).and(pairs.count()).map(Basis::Fourier),
        (_, None, Some(intervals)) => {
            entry.allow(&["spline"]).and(intervals.count()).map(Basis::Spline)
        }
        _ => {
            Err(entry
                .error("must be \"steps\", `{ spline = INTERVALS }` or `{ fourier = HARMONICS }`"))
        }
    }
}

/// The series of a table with a column of times and one for each name, and its first and last time.
/// If none of the names is there, but as many other columns are, those count in their order.
pub(crate) fn read_series(input: &Input, names: &[&str]) -> Result<(Series, [f64; 2]), io::Error> {
    let (bytes, path) = (&input.read_table(&[&["t"], names].concat())?, &input.path);
    let with = |time: &'static str| Table::parse(bytes, path, &[time]).map(|table| (table, time));
    let (table, time) = with("t").or_else(|fault| with("time").map_err(|_| fault))?;
    let is_data = |header: &&str| !header.is_empty() && !header.eq_ignore_ascii_case(time);
    let others: Vec<&str> = table.headers().filter(is_data).collect();
    let is_renamed = others.len() == names.len() && !names.iter().all(|name| table.has(name));
    let is_renamed = is_renamed
        && (others.iter().any(|other| other.ends_with('0'))
            || !names.iter().any(|name| table.has(name)));
    let columns = if is_renamed { &others } else { names };
    let table = Table::parse(bytes, path, &[&[time], columns].concat())?;
    let times = table.numbers(time)?;
    if let Some(row) = (1..times.len()).find(|&row| times[row] < times[row - 1]) {
        return Err(table.error(row, "the time falls here; sort the rows by time"));
    }
    let columns = columns.iter().map(|name| table.numbers(name)).collect::<Result<Vec<_>, _>>()?;
    let (values, ends) = (
        Mat::from_fn(names.len(), times.len(), |i, j| columns[i][j]),
        [times[0], times[times.len() - 1]],
    );
    Ok((Series::new(times, values).map_err(|fault| table.error(0, fault))?, ends))
}
