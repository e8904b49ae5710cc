//! The cases with parameters.

use romopt_case::fit::{Fit, SteadyState};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::optim::{Report, Standing};
use romopt_case::{Outcome, Run, Simulation};

use crate::html::{field_figure, figure, table};
use crate::progress::{convergence, history, optional};
use crate::{RunView, plots, text};

impl RunView for Fit {
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        Vec::from_iter(text::report_place(outcome, ""))
    }

    fn sections(&self, run: &Run) -> Vec<String> {
        vec![parameters(self, &run.report), fit(self, &run.report), field(self)]
    }
}

pub(crate) fn simulation(simulation: &Simulation, own: &SteadyState) -> Vec<String> {
    let (unknowns, point) = (simulation.unknowns, own.parameters.describe(&own.parameters.start()));
    let mut paragraphs = vec![
        format!("Solved for {unknowns} unknowns at {point}."),
        text::values(
            [(&"objective".to_owned(), &simulation.objective)]
                .into_iter()
                .chain(&simulation.outputs),
        ),
    ];
    if !simulation.sensors.is_empty() {
        let pairs = simulation.sensors.iter().zip(&own.readings.values).zip(1_usize..);
        let rows = pairs.map(|((&model, measured), i)| {
            [i.to_string(), number(model), measured.map_or("-".into(), number)]
        });
        paragraphs.push(text::headed(["sensor", "model", "measured"], rows));
    }
    paragraphs
}

fn parameters(case: &Fit, report: &Report) -> String {
    let rows = report.estimates.iter().zip(case.parameters.iter()).map(|(estimate, declared)| {
        let error = estimate.standard_error.map_or("–".to_owned(), |error| rounded(error, 2));
        let note = if estimate.standing == Standing::Free {
            String::new()
        } else {
            estimate.standing.to_string()
        };
        let [value, start, min, max] =
            [estimate.value, declared.start, declared.min, declared.max].map(number);
        [estimate.name.clone(), value, error, start, min, max, note]
    });
    let source = match (case.readings.values.is_empty(), &case.readings.sigmas) {
        (true, _) => "There are no readings, and so no standard errors.",
        (_, Some(_)) => "Standard errors come from the readings' sigmas and the linearized model.",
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
            [(i + 1).to_string(), optional(value), number(fitted), gap, sigma]
        });
        let table = table(["sensor", "measured", "fitted", "difference", "sigma"], rows);
        tables += &format!("\n<details><summary>Each sensor</summary>{table}</details>");
    }
    format!("<h2>Convergence and fit</h2>\n<div class=\"plots\">{figures}</div>\n{tables}")
}

fn field(case: &Fit) -> String {
    let Some(field) = &case.temperature else { return String::new() };
    let caption = match case.readings.points.is_empty() || field.mesh.dimension() == 1 {
        true => "The temperature at the solution.",
        false => "The temperature at the solution. Rings mark the sensors, hidden ones too.",
    };
    format!("<h2>Field</h2>\n{}", field_figure(field, &case.readings.points, caption))
}
