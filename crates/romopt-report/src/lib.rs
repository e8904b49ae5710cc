#![doc = include_str!("../README.md")]

mod diagnosis;
mod fit;
mod heat;
mod html;
mod in_time;
mod jobs;
mod limits;
mod picture;
mod plots;
mod pod;
mod progress;
mod projection;
mod reduction;
mod steady_control;
mod text;
mod wind_farm;

use romopt_case::numbers::number;
use romopt_case::{Outcome, Pages, PodBasis, Reduction, Run, Simulation};

pub use romopt_case;
#[doc(hidden)]
pub use text::aligned;

/// A result as the text that the `romopt` command prints. It leaves out the warnings.
pub trait Summary {
    /// Some sentences and aligned tables, without a last line end.
    fn summary(&self) -> String;
}

/// Draws `report.html`: one page with no scripts, that loads nothing from elsewhere.
#[derive(Clone, Copy, Debug)]
pub struct Html;

/// How the details of one kind's run are shown.
trait RunView {
    /// What one full solve has.
    fn size(&self, run: &Run) -> String {
        match run.unknowns {
            0 => format!("{} predictions", run.report.readings.len()),
            count => format!("{count} unknowns"),
        }
    }

    /// The paragraphs below the optimizer's own.
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String>;

    /// The page below its status and warnings.
    fn sections(&self, run: &Run) -> Vec<String>;
}

/// A kind without a view of its own is shown by its JSON keys.
fn view(Run { details, .. }: &Run) -> &dyn RunView {
    use romopt_case::kinds::{projection, steady_control, wind_farm};
    let own: [Option<&dyn RunView>; _] = [
        details.get::<romopt_case::fit::Fit>().map(|own| own as _),
        details.get::<romopt_case::in_time::Control>().map(|own| own as _),
        details.get::<steady_control::Distributed>().map(|own| own as _),
        details.get::<wind_farm::Comparison>().map(|own| own as _),
        details.get::<projection::Training>().map(|own| own as _),
    ];
    own.into_iter().flatten().next().unwrap_or(details.keys())
}

impl RunView for serde_json::Value {
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        [aligned(text::keys(self))].into_iter().chain(text::report_place(outcome, "")).collect()
    }

    fn sections(&self, run: &Run) -> Vec<String> {
        let table = html::table(["", "value"], text::keys(self).into_iter());
        vec![format!("<h2>Result</h2>\n{table}"), progress::section(&run.report)]
    }
}

impl Pages for Html {
    fn run(&self, outcome: &Outcome<Run>) -> String {
        let (run, view) = (&outcome.result, view(&outcome.result));
        html::document(
            outcome,
            &progress::status(&run.report, &view.size(run)),
            &view.sections(run),
        )
    }

    fn pod(&self, outcome: &Outcome<PodBasis>) -> String {
        pod::page(outcome)
    }

    fn reduction(&self, outcome: &Outcome<Reduction>) -> String {
        reduction::page(outcome)
    }
}

impl Summary for Outcome<Run> {
    fn summary(&self) -> String {
        [vec![self.result.report.to_string()], view(&self.result).paragraphs(self)]
            .concat()
            .join("\n\n")
    }
}

impl Summary for Outcome<Simulation> {
    fn summary(&self) -> String {
        let simulation @ Simulation { details, unknowns, objective, outputs, .. } = &self.result;
        let solved =
            format!("Solved for {unknowns} unknowns. The objective is {}.", number(*objective));
        let own = [
            details.get().map(|own| fit::simulation(simulation, own)),
            details.get().map(|own| in_time::simulation(simulation, own)),
            details.get().map(|own| in_time::steady_flow(simulation, own)),
            details.get().map(|own| projection::simulation(simulation, own)),
            details.get().map(|own| vec![solved.clone(), wind_farm::simulation(own)]),
        ];
        let own = own.into_iter().flatten().next();
        own.unwrap_or_else(|| vec![solved, text::values(outputs)]).join("\n\n")
    }
}
