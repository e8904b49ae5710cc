//! The residuals of a fit, and what the readings fix.

use romopt_case::fit::{Curves, Diagnosis, Measurement, Prediction};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::io::escape_markup;

use crate::html::{figure, table, wide_table};
use crate::plots::{self, Curve};
use crate::text;

/// The most sensors, and the most outputs, that are drawn.
const MOST_PLOTS: usize = 24;

/// The most parameters in a table of correlations.
const MOST_COLUMNS: usize = 16;

const MOST_ROWS: usize = 40;

const RESIDUAL_HEADS: [&str; 4] = ["sensor", "readings", "rms residual", "greatest"];

fn is_in_time(diagnosis: &Diagnosis) -> bool {
    diagnosis.measurements.iter().any(|own| own.time.is_some())
}

fn residual_rows(diagnosis: &Diagnosis) -> impl Iterator<Item = [String; 4]> {
    let rows = diagnosis.residuals.iter();
    rows.map(|(name, own)| {
        [name.clone(), own.count.to_string(), rounded(own.rms, 3), rounded(own.max, 3)]
    })
}

fn verdict(Diagnosis { chi_square, degrees_of_freedom, measurements, .. }: &Diagnosis) -> String {
    let sum = if measurements.iter().all(|own| own.sigma.is_some()) {
        "Chi-square"
    } else {
        "The sum of the squared residuals"
    };
    // An input's history takes up an unknown share of the freedom.
    let unit =
        if *degrees_of_freedom < measurements.len() { "degrees of freedom" } else { "readings" };
    format!("{sum} is {}, for {degrees_of_freedom} {unit}.", rounded(*chi_square, 4))
}

/// For a fit in time.
pub(crate) fn paragraphs(diagnosis: &Diagnosis) -> Vec<String> {
    match is_in_time(diagnosis) {
        true => vec![
            text::headed(RESIDUAL_HEADS, residual_rows(diagnosis).take(MOST_ROWS)),
            verdict(diagnosis),
        ],
        false => Vec::new(),
    }
}

pub(crate) fn correlations(diagnosis: &Diagnosis) -> String {
    let all = &diagnosis.correlations;
    if all.is_empty() {
        return String::new();
    }
    let header = [""].into_iter().chain(all.keys().map(String::as_str));
    let rows = all.iter().map(|(name, row)| {
        [name.clone()].into_iter().chain(row.values().map(|value| format!("{value:.2}"))).collect()
    });
    let matrix = match all.len() {
        1 => String::new(),
        ..=MOST_COLUMNS => format!("<h2>Correlations</h2>\n{}\n", wide_table(header, rows)),
        _ => "<h2>Correlations</h2>\n<p class=\"note\">They are too many to show; result.json has all.</p>\n".to_owned(),
    };
    let rows = diagnosis.influence.iter().take(MOST_ROWS).map(|(name, shares)| {
        let mut shares: Vec<_> = shares.iter().collect();
        shares.sort_by(|a, b| b.1.total_cmp(a.1));
        let place = |rank: usize| {
            shares.get(rank).map_or(String::new(), |(sensor, share)| {
                format!("{sensor}: {:.0}%", 100.0 * *share)
            })
        };
        [name.clone(), place(0), place(1), place(2)]
    });
    format!(
        "{matrix}<h2>Which sensors fix which parameter</h2>\n{}\n<p class=\"note\">A sensor's share is the part of the parameter's variance that comes from its noise.</p>",
        table(["parameter", "most", "second", "third"], rows)
    )
}

/// A column's line, and the outline of its band if it has one.
fn with_band(curves: &Curves, column: usize) -> Vec<Curve> {
    let line = curves.values.curve(column);
    let edge = |sign: f64| {
        line.iter()
            .zip(&curves.half_widths)
            .map(move |(&(time, value), widths)| (time, value + sign * widths[column]))
    };
    let outline: Vec<(f64, f64)> = edge(-1.0).chain(edge(1.0).rev()).collect();
    let has_band = !outline.is_empty() && outline.iter().all(|point| point.1.is_finite());
    [("fitted", line.clone())]
        .into_iter()
        .chain(has_band.then_some(("95% band", outline)))
        .collect()
}

fn caption(name: &str, experiment: usize, count: usize) -> String {
    escape_markup(name)
        + &if count > 1 { format!(", experiment {}", experiment + 1) } else { String::new() }
}

/// Each sensor's readings on its fitted curve, beside its residuals. It is empty for a steady case.
pub(crate) fn curves(diagnosis: &Diagnosis, predictions: &[Prediction]) -> String {
    if !is_in_time(diagnosis) {
        return String::new();
    }
    let runs = || {
        diagnosis
            .measurements
            .chunk_by(|a, b| (a.experiment, &a.sensor) == (b.experiment, &b.sensor))
    };
    let pair = |run: &[Measurement]| {
        let Measurement { experiment, sensor, .. } = &run[0];
        let points = |value: fn(&Measurement) -> f64| {
            run.iter().map(|own| (own.time.unwrap_or(0.0), value(own))).collect::<Vec<_>>()
        };
        let predicted = predictions.get(*experiment).map(|own| &own.sensors);
        let column =
            predicted.and_then(|own| own.values.names.iter().position(|name| name == sensor));
        let lines = predicted.zip(column).map_or_else(
            || vec![("fitted", points(|own| own.fitted))],
            |(own, column)| with_band(own, column),
        );
        let (residuals, name) =
            (points(Measurement::residual), caption(sensor, *experiment, predictions.len()));
        let zero = [("", vec![(residuals[0].0, 0.0), (residuals[residuals.len() - 1].0, 0.0)])];
        figure(
            plots::with_readings(sensor, &lines, &points(|own| own.value)),
            &format!("{name}: dots are readings"),
        ) + &figure(
            plots::with_readings("residual", &zero, &residuals),
            &format!("{name}: fitted less measured"),
        )
    };
    let note = match runs().count() {
        count if count > MOST_PLOTS => {
            format!(" {MOST_PLOTS} of {count} curves are drawn; residuals.csv has all.")
        }
        _ => String::new(),
    };
    format!(
        "<h2>Measured and fitted</h2>\n{}\n<p class=\"note\">{}{note}</p>\n<div class=\"plots\">{}</div>",
        table(RESIDUAL_HEADS, residual_rows(diagnosis)),
        verdict(diagnosis),
        runs().take(MOST_PLOTS).map(pair).collect::<String>()
    )
}

pub(crate) fn outliers(diagnosis: &Diagnosis) -> String {
    let mut worst = diagnosis.outliers.clone();
    worst.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    let rows = worst.iter().take(MOST_ROWS).map(|&(index, score)| {
        let own = &diagnosis.measurements[index];
        let time = own.time.map_or("–".to_owned(), number);
        [
            own.sensor.clone(),
            (own.experiment + 1).to_string(),
            time,
            number(own.value),
            number(own.fitted),
            rounded(score, 2),
        ]
    });
    match worst.len() {
        0 => String::new(),
        _ => format!(
            "<h2>The worst outliers</h2>\n{}",
            table(["sensor", "experiment", "t", "measured", "fitted", "sigmas"], rows)
        ),
    }
}

/// The outputs, and the sensors that have no readings, each with its band.
pub(crate) fn predicted(diagnosis: &Diagnosis, predictions: &[Prediction]) -> String {
    let (mut rows, mut figures) = (Vec::new(), Vec::new());
    for (experiment, own) in predictions.iter().enumerate() {
        let is_read = |name: &String| {
            diagnosis
                .measurements
                .iter()
                .any(|own| own.experiment == experiment && own.sensor == *name)
        };
        let outputs =
            own.outputs.values.names.iter().enumerate().map(|named| (&own.outputs, named));
        let unread = own
            .sensors
            .values
            .names
            .iter()
            .enumerate()
            .filter(|(_, name)| !is_read(name))
            .map(|named| (&own.sensors, named));
        for (curves, (column, name)) in outputs.chain(unread) {
            let width = curves
                .half_widths
                .last()
                .map(|widths| widths[column])
                .filter(|width| width.is_finite());
            let last = curves.values.rows.last().map_or(String::new(), |row| number(row[column]));
            rows.push([
                name.clone(),
                (experiment + 1).to_string(),
                last,
                width.map_or("–".to_owned(), |width| format!("± {}", rounded(width, 2))),
            ]);
            if curves.values.times.len() > 1 && figures.len() < MOST_PLOTS {
                figures.push(figure(
                    plots::in_time(name, &with_band(curves, column)),
                    &caption(name, experiment, predictions.len()),
                ));
            }
        }
    }
    match rows.len() {
        0 => String::new(),
        _ => format!(
            "<h2>Predictions</h2>\n{}\n<p class=\"note\">A band is an estimate from the parameters' covariance. It leaves out the errors of the model itself.</p>\n<div class=\"plots\">{}</div>",
            table(
                [
                    "output",
                    "experiment",
                    if figures.is_empty() { "value" } else { "at the end" },
                    "95% band"
                ],
                rows.into_iter()
            ),
            figures.concat()
        ),
    }
}
