//! Projections.

use romopt_case::kinds::projection::{Attempt, Contest, MODELS, Training, Trajectory, Untrained};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::io::escape_markup;
use romopt_case::{Outcome, Run, Simulation};

use crate::html::{figure, table};
use crate::plots::{self, Curve};
use crate::{RunView, text};

const HEADER: [&str; 4] = ["relative squared error", MODELS[0], MODELS[1], MODELS[2]];

/// The most trajectories that are drawn.
const MOST_TRAJECTORIES: usize = 12;

fn cells(contest: &Contest, name: &str, errors: impl Iterator<Item = Option<f64>>) -> [String; 4] {
    let mut cells =
        errors.zip(&contest.attempts).map(|(error, attempts)| match (error, attempts) {
            (Some(error), _) => rounded(error, 4),
            (None, Some(_)) => "blows up".to_owned(),
            (None, None) => "none".to_owned(),
        });
    std::array::from_fn(|j| if j == 0 { name.to_owned() } else { cells.next().unwrap_or_default() })
}

/// A curve for each model, as far as it stays within `limit`.
fn curves(contest: &Contest, limit: f64, values: impl Fn(&[Attempt]) -> Vec<f64>) -> Vec<Curve> {
    let curve = |(name, attempts): (&'static str, &Option<Vec<Attempt>>)| {
        let points =
            contest.times.iter().copied().zip(attempts.as_deref().map_or(Vec::new(), &values));
        (name, points.take_while(|point| point.1.abs() <= limit).collect())
    };
    MODELS.into_iter().zip(&contest.attempts).map(curve).collect()
}

fn section(contest: &Contest) -> String {
    let rows = contest.names.iter().enumerate().map(|(k, name)| {
        cells(contest, name, contest.attempts.iter().map(|attempts| attempts.as_ref()?[k].error))
    });
    let table = table(HEADER, rows.chain([cells(contest, "mean", contest.errors())]));
    let mean_errors = curves(contest, 20.0, |attempts| {
        let at =
            |sample| attempts.iter().map(|attempt| attempt.errors.get(sample)).sum::<Option<f64>>();
        (0..).map_while(at).map(|sum| (sum / attempts.len() as f64).max(1e-16).log10()).collect()
    });
    let caption = "The squared error over the mean squared output, averaged over the trajectories.";
    let mut figures = figure(plots::in_time("log₁₀ of the error", &mean_errors), caption);
    for (k, (name, signals)) in
        contest.names.iter().zip(&contest.signals).enumerate().take(MOST_TRAJECTORIES)
    {
        for (i, truth) in signals.iter().cloned().enumerate() {
            let limit = 3.0 * truth.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let mut curves = curves(contest, limit, |attempts| attempts[k].signals[i].clone());
            curves.push(("full", contest.times.iter().copied().zip(truth).collect()));
            let label = if contest.is_norm { "‖y‖".to_owned() } else { format!("y{}", i + 1) };
            figures += &figure(plots::in_time(&label, &curves), &escape_markup(name));
        }
    }
    format!(
        "<h2>The {} trajectories</h2>\n{table}\n<div class=\"plots\">{figures}</div>",
        contest.title
    )
}

fn no_balanced(training: &Training) -> Option<String> {
    training.no_balanced.as_ref().map(|cause| format!("There is no balanced model: {cause}."))
}

impl RunView for Training {
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        let rows =
            self.contests.iter().map(|contest| cells(contest, contest.title, contest.errors()));
        let beside = outcome.file("report.html").map_or("", |_| ", beside report.html");
        let paragraphs = [
            Some(text::headed(HEADER, rows)),
            no_balanced(self),
            outcome
                .file("model.rom")
                .map(|path| format!("The model is in {}{beside}.", path.display())),
            text::saving_hint(outcome, "model"),
        ];
        paragraphs.into_iter().flatten().collect()
    }

    fn sections(&self, Run { report, .. }: &Run) -> Vec<String> {
        let note =
            no_balanced(self).map(|note| format!("<p class=\"note\">{}</p>", escape_markup(&note)));
        let mut sections: Vec<_> =
            note.into_iter().chain(self.contests.iter().rev().map(section)).collect();
        let costs = report.history.iter().map(|row| Some(row.objective).filter(|&cost| cost > 0.0));
        let horizons = report.history.iter().map(|row| row.horizon);
        sections.push(format!(
            "<h2>Convergence</h2>\n<div class=\"plots\">{}{}</div>",
            figure(
                plots::by_iteration("objective", costs, true),
                "The objective on each stage's horizon."
            ),
            figure(plots::by_iteration("horizon", horizons, false), "That horizon."),
        ));
        sections
    }
}

pub(crate) fn simulation(simulation: &Simulation, own: &Untrained) -> Vec<String> {
    let verdict = match simulation.objective {
        cost if cost.is_finite() => {
            format!("The objective of the untrained model is {}.", number(cost))
        }
        _ => "The untrained model blows up, so training begins on a short horizon.".to_owned(),
    };
    let rows = own.trajectories.iter().map(|each @ Trajectory { response, .. }| {
        let (greatest, last) = (
            response.norms.iter().copied().fold(0.0, f64::max),
            response.norms[response.norms.len() - 1],
        );
        [format!("{}_{}", each.set, each.number), each.name.clone(), number(greatest), number(last)]
    });
    let (unknowns, step) = (simulation.unknowns, number(own.time_step));
    vec![
        format!("Simulated {unknowns} unknowns with a time step of {step}. {verdict}"),
        text::headed(["trajectory", "is", "greatest output", "at the end"], rows),
        "The last two columns are Euclidean norms.".to_owned(),
    ]
}
