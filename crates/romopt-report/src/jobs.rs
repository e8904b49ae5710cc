//! The summaries of `eval`, `export`, `solve`, `info` and the Taylor test.

use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::rom::{Parameters, Prediction};
use romopt_case::{Evaluation, Export, Info, Outcome, Solution, TaylorTest};

use crate::Summary;
use crate::text::{self, aligned};

impl Summary for Outcome<Export> {
    fn summary(&self) -> String {
        let Export { file, order, input_names, output_names, parameters, binary, .. } =
            &self.result;
        let values: Vec<String> =
            parameters.iter().map(|(name, &value)| format!("{name} = {}", number(value))).collect();
        let held = if self.result.has_constant { " (the last is held at 1)" } else { "" };
        let rows = [
            ("inputs", input_names.join(", ") + held),
            ("outputs", output_names.join(", ")),
            ("parameters", values.join(", ")),
            ("binary", binary.clone().unwrap_or_default()),
        ];
        let rows = rows
            .into_iter()
            .filter(|row| !row.1.is_empty())
            .map(|(name, text)| [name.to_owned(), text]);
        format!("Wrote {file}, with {order} states.\n\n{}", aligned(rows))
    }
}

impl Summary for Outcome<Evaluation> {
    fn summary(&self) -> String {
        let table = match (&self.result, self.file("predictions.csv")) {
            (Evaluation::Points(one), _) if !one.is_table => {
                describe(&one.parameters, &one.points[0], &one.predictions[0])
            }
            (Evaluation::Points(points), None) => points.csv(),
            (Evaluation::Forecast(forecast), _) => forecast.response.csv(),
            (Evaluation::Behavior(own), _) => {
                own.frequency_response.as_ref().map_or_else(|| own.csv(), |response| response.csv())
            }
            (_, path) => format!(
                "Wrote a row for each point to {}.",
                path.unwrap_or(&self.subject).display()
            ),
        };
        table.trim_end().to_owned()
    }
}

fn describe(parameters: &Parameters, point: &[f64], prediction: &Prediction) -> String {
    let row = |name: String, value: f64, bound: f64| [name, number(value), format!("{bound:.2e}")];
    let sensors = prediction.readings.iter().zip(&prediction.reading_bounds).zip(1_usize..);
    let rows = [["", "value", "error bound"].map(String::from)]
        .into_iter()
        .chain([row("objective".to_owned(), prediction.objective, prediction.objective_bound)])
        .chain(sensors.map(|((&value, &bound), i)| row(format!("sensor {i}"), value, bound)));
    format!("At {}:\n\n{}", parameters.describe(point), aligned(rows))
}

impl Summary for Outcome<Solution> {
    fn summary(&self) -> String {
        let solution = &self.result;
        let method = match (solution.grid, solution.levels) {
            (Some(grid), _) => format!("msss, on the grid {grid}"),
            (_, Some(levels)) => format!("msss, on {levels} level sets"),
            _ if solution.method == romopt_case::SolveMethod::Multigrid => "multigrid".to_owned(),
            _ => "direct".to_owned(),
        };
        let rows = [
            ("status", solution.status.to_string()),
            ("method", method),
            ("unknowns", solution.x.shape().0.to_string()),
            ("right-hand sides", solution.x.shape().1.to_string()),
            ("iterations", solution.iterations.to_string()),
            ("relative residual", format!("{:.1e}", solution.relative_residual)),
            ("estimated error", format!("{:.0e}", solution.estimated_error)),
            ("seconds", rounded(solution.seconds, 3)),
        ];
        let table = aligned(rows.map(|(name, value)| [name.to_owned(), value]));
        text::saving_hint(self, "solution")
            .map_or(table.clone(), |hint| format!("{table}\n\n{hint}"))
    }
}

impl Summary for Outcome<Info> {
    fn summary(&self) -> String {
        aligned(text::keys(&serde_json::json!(self.result)))
    }
}

impl Summary for Outcome<TaylorTest> {
    fn summary(&self) -> String {
        let verdict = if self.result.passed { "agrees" } else { "does not agree" };
        format!(
            "The gradient {verdict} with the objective. The remainder has the order {:.2}, where 2 is right and 1 is wrong.",
            self.result.gradient_order
        )
    }
}
