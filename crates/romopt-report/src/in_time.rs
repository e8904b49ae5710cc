//! The cases in time, and steady flows.

use romopt_case::in_time::{Columns, Control, Recording};
use romopt_case::kinds::flow::SteadyFlow;
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::io::escape_markup;
use romopt_case::{Field, Outcome, Run, Simulation};

use crate::html::{field_figure, figure, table};
use crate::plots::{self, Curve};
use crate::progress::{convergence, history, trust_region};
use crate::{RunView, diagnosis, heat, limits, picture, text};

/// The most plots of controls, and of outputs.
const MOST_PLOTS: usize = 16;

/// The most outputs that the text lists.
const MOST_ROWS: usize = 40;

impl RunView for Control {
    fn size(&self, run: &Run) -> String {
        format!("{} time steps and {} unknowns", self.best.control.times.len(), run.unknowns)
    }

    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        let Columns { names, rows, .. } = &self.best.control;
        let ranges = names.iter().enumerate().map(|(column, name)| {
            let extreme = |pick| {
                rows.iter().map(|row| row[column]).reduce(pick).map_or(String::new(), number)
            };
            [name.clone(), extreme(f64::min as fn(_, _) -> _), extreme(f64::max)]
        });
        let paragraphs = [
            Some(text::headed(["control", "least", "greatest"], ranges)),
            limits::rows(&self.best).map(|rows| text::headed(limits::HEADS, rows)),
            outcome
                .result
                .report
                .smoothing
                .map(|weight| format!("The smoothing is {}.", rounded(weight, 3))),
            self.diagnosis.as_ref().map(|own| diagnosis::paragraphs(own).join("\n\n")),
            text::report_place(outcome, ", beside control.csv"),
            text::saving_hint(outcome, "control"),
        ];
        paragraphs.into_iter().flatten().collect()
    }

    fn sections(&self, Run { report, .. }: &Run) -> Vec<String> {
        let Self { best, first, target, .. } = self;
        let constraints = limits::rows(best).map(|rows| table(limits::HEADS, rows));
        let convergence = convergence(report) + &trust_region(report);
        let others = [
            ("at the start", first.as_ref().map(|first| &first.outputs)),
            ("target", target.as_ref()),
        ];
        vec![
            match (
                constraints.unwrap_or_default(),
                limits::figures(self).take(MOST_PLOTS).collect::<String>(),
            ) {
                (table, plots) if table.is_empty() && plots.is_empty() => String::new(),
                (table, plots) => {
                    format!("<h2>Constraints</h2>\n{table}<div class=\"plots\">{plots}</div>")
                }
            },
            format!(
                "<h2>Convergence</h2>\n<div class=\"plots\">{convergence}</div>\n{}",
                history(report)
            ),
            plots_of("Control", "control.csv", &best.control, |column| {
                (Vec::new(), self.limits[column].map_or(plots::NO_LIMITS, |own| [own.min, own.max]))
            }),
            self.diagnosis
                .iter()
                .map(|own| diagnosis::curves(own, &[]) + &diagnosis::outliers(own))
                .collect(),
            plots_of("Outputs", "outputs.csv", &best.outputs, |column| {
                let curves =
                    others.iter().filter_map(|&(name, other)| Some((name, other?.curve(column))));
                (curves.collect(), plots::NO_LIMITS)
            }),
            match &best.field {
                Some(field) if field.name == "vorticity" => {
                    flows(first.as_ref().and_then(|first| first.field.as_ref()), field)
                }
                Some(field) => format!(
                    "<h2>Temperature</h2>\n{}",
                    field_figure(field, &[], "At the end, under the result.")
                ),
                None => String::new(),
            },
            heat::section(best.heat.iter()),
        ]
    }
}

fn flows(first: Option<&Field>, best: &Field) -> String {
    // The walls' peaks would take the whole scale.
    let mut sizes: Vec<f64> = best.values.iter().map(|value| value.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let limit = sizes[sizes.len() * 9 / 10];
    let flows =
        first.map(|first| (first, "the first guess")).into_iter().chain([(best, "the result")]);
    let pictures = flows.map(|(field, control)| {
        let cut: Vec<f64> = field.values.iter().map(|value| value.clamp(-limit, limit)).collect();
        let caption =
            format!("The vorticity at the end, under {control}. The scale cuts off its peaks.");
        figure(picture::of_field(&field.mesh, &cut, &[], field.name), &caption)
    });
    format!("<h2>Flow</h2>\n{}", pictures.collect::<String>())
}

/// A plot of each column, beside the curves and the limits that `others` gives for it.
fn plots_of(
    title: &str,
    file: &str,
    columns: &Columns,
    others: impl Fn(usize) -> (Vec<Curve>, [f64; 2]),
) -> String {
    let plot = |(column, name): (usize, &String)| {
        let (others, limits) = others(column);
        let curves: Vec<_> =
            [("result", columns.curve(column))].into_iter().chain(others).collect();
        figure(plots::under_limits(name, &curves, limits), &escape_markup(name))
    };
    let figures: String = columns.names.iter().enumerate().take(MOST_PLOTS).map(plot).collect();
    let note = match columns.names.len() {
        count if count > MOST_PLOTS => {
            format!("<p class=\"note\">These are {MOST_PLOTS} of {count}; {file} has all.</p>")
        }
        _ => String::new(),
    };
    format!("<h2>{title}</h2>\n<div class=\"plots\">{figures}</div>{note}")
}

pub(crate) fn simulation(simulation: &Simulation, recording: &Recording) -> Vec<String> {
    let Simulation { outputs, unknowns, objective, .. } = simulation;
    let columns = outputs.values().zip(recording.outputs.statistics()).enumerate();
    let rows = columns.map(|(column, (&last, (name, late)))| {
        let extreme = |pick: fn(f64, f64) -> f64| {
            recording.outputs.rows.iter().map(|row| row[column]).fold(last, pick)
        };
        let [last, min, max, mean] =
            [last, extreme(f64::min), extreme(f64::max), late.mean].map(number);
        [
            name.to_owned(),
            last,
            min,
            max,
            mean,
            late.frequency.map_or("-".into(), |f| rounded(f, 5)),
        ]
    });
    let (steps, objective) = (recording.control.times.len(), number(*objective));
    let mut paragraphs = vec![
        format!("Took {steps} time steps with {unknowns} unknowns. The objective is {objective}."),
        text::headed(
            ["output", "at the end", "least", "greatest", "mean", "frequency"],
            rows.take(MOST_ROWS),
        ),
        "The last two columns are for the second half of the time.".to_owned(),
    ];
    paragraphs.extend(limits::rows(recording).map(|rows| text::headed(limits::HEADS, rows)));
    paragraphs.extend(heat::paragraphs(recording.heat.as_ref()));
    paragraphs
}

pub(crate) fn steady_flow(simulation: &Simulation, flow: &SteadyFlow) -> Vec<String> {
    let (unknowns, iterations) = (simulation.unknowns, flow.iterations);
    let verdict = match simulation.converged {
        true => format!(
            "Solved for {unknowns} unknowns in {iterations} iteration{}.",
            if iterations == 1 { "" } else { "s" }
        ),
        false => format!(
            "Not converged: this is the flow at {}% of the Reynolds number. Refine the mesh, or add `[time]`: there may be no steady flow. Of the methods, \"newton\" gets furthest.",
            rounded((1e3 * flow.reached).floor() / 10.0, 3)
        ),
    };
    vec![verdict, text::values(&simulation.outputs)]
}
