//! The cases with parameters.

use romopt_case::fit::{Fit, SteadyState};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::optim::{Report, Standing};
use romopt_case::{Outcome, Run, Simulation};

use crate::html::{field_figure, figure, table};
use crate::progress::{convergence, history, optional};
use crate::{RunView, diagnosis, heat, plots, text};

impl RunView for Fit {
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        let checks =
            check_rows(self, &outcome.result.report).map(|rows| text::headed(CHECK_HEADS, rows));
        diagnosis::paragraphs(&self.diagnosis)
            .into_iter()
            .chain(checks)
            .chain(text::report_place(outcome, ""))
            .collect()
    }

    fn sections(&self, run: &Run) -> Vec<String> {
        let Self { diagnosis, predictions, .. } = self;
        let checks = check_rows(self, &run.report)
            .map(|rows| format!("<h2>Finer models</h2>\n{}", table(CHECK_HEADS, rows)));
        vec![
            parameters(self, &run.report),
            checks.unwrap_or_default(),
            diagnosis::correlations(diagnosis),
            diagnosis::curves(diagnosis, predictions),
            diagnosis::outliers(diagnosis),
            fit(self, &run.report),
            diagnosis::predicted(diagnosis, predictions),
            field(self),
            heat::section(predictions.iter().filter_map(|own| own.heat.as_ref())),
        ]
    }
}

const CHECK_HEADS: [&str; 3] = ["estimated move of", "with half the step", "with a refined mesh"];

fn check_rows(case: &Fit, report: &Report) -> Option<impl Iterator<Item = [String; 3]>> {
    let shift = |check: &str, name: &String| {
        case.checks
            .get(check)
            .and_then(|own| own.get(name))
            .map_or("-".to_owned(), |&shift| rounded(shift, 2))
    };
    let names = report
        .estimates
        .iter()
        .map(|own| &own.name)
        .filter(|name| case.diagnosis.correlations.contains_key(*name));
    (!case.checks.is_empty()).then(|| {
        names.map(move |name| [name.clone(), shift("half_step", name), shift("refined_mesh", name)])
    })
}

pub(crate) fn simulation(simulation: &Simulation, own: &SteadyState) -> Vec<String> {
    let (unknowns, point) = (simulation.unknowns, own.parameters.describe(&own.parameters.start()));
    let mut paragraphs = vec![
        match unknowns {
            0 => format!("Simulated at {point}."),
            _ => format!("Solved for {unknowns} unknowns at {point}."),
        },
        text::values(
            [(&"objective".to_owned(), &simulation.objective)]
                .into_iter()
                .chain(&simulation.outputs),
        ),
    ];
    if !simulation.sensors.is_empty() {
        let pairs = simulation.sensors.iter().zip(&own.readings.values).zip(&own.readings.names);
        let rows = pairs.map(|((&model, measured), name)| {
            [name.clone(), number(model), measured.map_or("-".into(), number)]
        });
        paragraphs.push(text::headed(["sensor", "model", "measured"], rows));
    }
    paragraphs.extend(heat::paragraphs(own.heat.as_ref()));
    paragraphs
}

fn parameters(case: &Fit, report: &Report) -> String {
    let declared = |name: &String| case.parameters.iter().find(|own| own.name == *name);
    let rows = report.estimates.iter().filter_map(|own| Some((own, declared(&own.name)?))).map(
        |(estimate, declared)| {
            let error = estimate.standard_error.map_or("–".to_owned(), |error| rounded(error, 2));
            let note = if estimate.standing == Standing::Free {
                String::new()
            } else {
                estimate.standing.to_string()
            };
            let [value, start, min, max] =
                [estimate.value, declared.start, declared.min, declared.max].map(number);
            [estimate.name.clone(), value, error, start, min, max, note]
        },
    );
    let source = match case.diagnosis.measurements.first().map(|own| own.sigma) {
        None => "There are no readings, and so no standard errors.",
        Some(Some(_)) => "Standard errors come from the readings' sigmas and the linearized model.",
        _ => "Standard errors come from the scatter of the readings and the linearized model.",
    };
    let table = table(["parameter", "value", "standard error", "start", "min", "max", ""], rows);
    format!(
        "<h2>Parameters</h2>\n<div class=\"parameters\">{table}</div>\n<p class=\"note\">{source}</p>"
    )
}

fn fit(case: &Fit, report: &Report) -> String {
    let mut tables = history(report);
    let mut figures = convergence(report);

    let sensors = || case.readings.values.iter().copied().zip(report.readings.iter().copied());
    let pairs: Vec<(f64, f64)> =
        sensors().filter_map(|(value, fitted)| Some((value?, fitted))).collect();
    if !pairs.is_empty() {
        figures += &figure(
            plots::agreement(&pairs),
            "Measured against fitted readings. A perfect fit lies on the line.",
        );
        let rows = sensors().enumerate().map(|(i, (value, fitted))| {
            let gap = value.map_or("–".to_owned(), |value| rounded(fitted - value, 2));
            let sigma = optional(case.readings.sigmas.as_ref().map(|sigmas| sigmas[i]));
            [case.readings.names[i].clone(), optional(value), number(fitted), gap, sigma]
        });
        let table = table(["sensor", "measured", "fitted", "difference", "sigma"], rows);
        tables += &format!("\n<details><summary>Each sensor</summary>{table}</details>");
    }
    format!("<h2>Convergence and fit</h2>\n<div class=\"plots\">{figures}</div>\n{tables}")
}

fn field(case: &Fit) -> String {
    let Some(field) = &case.temperature else { return String::new() };
    let first = case.predictions.iter().take(1);
    let marks: Vec<_> = first
        .flat_map(|own| {
            own.sensors.values.names.iter().map(String::as_str).zip(own.points.iter().copied())
        })
        .collect();
    let when = if case.predictions.iter().any(|own| own.sensors.values.times.len() > 1) {
        "at the end"
    } else {
        "at the solution"
    };
    let which = if case.predictions.len() > 1 { ", in the first experiment" } else { "" };
    let rings = if marks.is_empty() || field.mesh.dimension() == 1 {
        ""
    } else {
        " Rings mark the sensors, hidden ones too."
    };
    let caption = format!("The {} {when}{which}.{rings}", field.name);
    format!("<h2>Field</h2>\n{}", field_figure(field, &marks, &caption))
}
