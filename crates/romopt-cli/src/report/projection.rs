//! The report of `romopt run` on a projection.

use romopt::io::escape_markup;
use romopt::linalg::faer::MatRef;
use romopt::optim::Report;
use romopt::rom::{self, PetrovGalerkin, Trajectories};

use super::plots::{self, Curve};
use super::progress::outcome;
use super::{document, figure, table};
use crate::case::Case;
use crate::output::rounded;

pub(crate) const MODELS: [&str; 3] = ["optimized", "POD", "balanced"];

/// The most trajectories that are drawn, and the most outputs that are drawn one by one.
const MOST_TRAJECTORIES: usize = 12;
const MOST_OUTPUTS: usize = 3;

/// What is drawn of the outputs: a list over time for each, or for their norm.
fn signals(outputs: MatRef<f64>) -> Vec<Vec<f64>> {
    match outputs.nrows() {
        ..=MOST_OUTPUTS => outputs.row_iter().map(|row| row.iter().copied().collect()).collect(),
        _ => vec![outputs.col_iter().map(|column| column.norm_l2()).collect()],
    }
}

/// How one model repeats one trajectory.
struct Attempt {
    signals: Vec<Vec<f64>>,
    errors: Vec<f64>,
    error: Option<f64>,
}

/// How the models repeat a set of trajectories.
pub(crate) struct Contest<'a> {
    pub(crate) title: &'static str,
    names: &'a [String],
    truth: &'a Trajectories,
    /// Those of each true trajectory.
    signals: Vec<Vec<Vec<f64>>>,
    /// For each model that there is, an attempt at each trajectory.
    attempts: Vec<Option<Vec<Attempt>>>,
}

impl<'a> Contest<'a> {
    pub(crate) fn new(
        title: &'static str,
        names: &'a [String],
        truth: &'a Trajectories,
        models: [Option<&PetrovGalerkin>; 3],
    ) -> Result<Self, rom::Error> {
        // Each rank has some trajectories, and each trajectory as many lists as any other.
        let gather = |own: Vec<Vec<f64>>| -> Result<Vec<Vec<Vec<f64>>>, rom::Error> {
            let all = truth.ranks().gather(own)?;
            Ok(all.chunks(all.len() / truth.count()).map(<[_]>::to_vec).collect())
        };
        let attempts = |model| {
            let lists = truth.forecast(model)?.into_iter().flat_map(|forecast| {
                let errors = [forecast.errors, forecast.error.into_iter().collect()];
                errors.into_iter().chain(signals(forecast.outputs.as_ref()))
            });
            let brief = |mut lists: Vec<Vec<f64>>| Attempt {
                signals: lists.split_off(2),
                error: lists[1].pop(),
                errors: lists.swap_remove(0),
            };
            Ok(gather(lists.collect())?.into_iter().map(brief).collect())
        };
        let attempts = models.into_iter().map(|model| model.map(attempts).transpose());
        let attempts = attempts.collect::<Result<_, rom::Error>>()?;
        let signals = gather(truth.outputs().flat_map(signals).collect())?;
        Ok(Self { title, names, truth, signals, attempts })
    }

    /// Each model's mean relative error.
    pub(crate) fn errors(&self) -> impl Iterator<Item = Option<f64>> {
        self.attempts.iter().map(|attempts| {
            let sum: Option<f64> = attempts.as_ref()?.iter().map(|attempt| attempt.error).sum();
            Some(sum? / self.names.len() as f64)
        })
    }

    fn cells(&self, name: &str, errors: impl Iterator<Item = Option<f64>>) -> [String; 4] {
        let mut cells =
            errors.zip(&self.attempts).map(|(error, attempts)| match (error, attempts) {
                (Some(error), _) => rounded(error, 4),
                (None, Some(_)) => "blows up".to_owned(),
                (None, None) => "none".to_owned(),
            });
        std::array::from_fn(
            |j| if j == 0 { name.to_owned() } else { cells.next().unwrap_or_default() },
        )
    }

    pub(crate) fn row(&self) -> [String; 4] {
        self.cells(self.title, self.errors())
    }

    /// A curve for each model, as far as it stays within `limit`.
    fn curves(&self, limit: f64, values: impl Fn(&[Attempt]) -> Vec<f64>) -> Vec<Curve> {
        let curve = |(name, attempts): (&'static str, &Option<Vec<Attempt>>)| {
            let points =
                self.truth.times().into_iter().zip(attempts.as_deref().map_or(Vec::new(), &values));
            (name, points.take_while(|point| point.1.abs() <= limit).collect())
        };
        MODELS.into_iter().zip(&self.attempts).map(curve).collect()
    }

    fn section(&self) -> String {
        let rows = self.names.iter().enumerate().map(|(k, name)| {
            self.cells(name, self.attempts.iter().map(|attempts| attempts.as_ref()?[k].error))
        });
        let header = ["relative error", MODELS[0], MODELS[1], MODELS[2]];
        let table = table(header, rows.chain([self.cells("mean", self.errors())]));
        let mean_errors = self.curves(20.0, |attempts| {
            let at = |sample| {
                attempts.iter().map(|attempt| attempt.errors.get(sample)).sum::<Option<f64>>()
            };
            (0..)
                .map_while(at)
                .map(|sum| (sum / attempts.len() as f64).max(1e-16).log10())
                .collect()
        });
        let caption =
            "The squared error over the mean squared output, averaged over the trajectories.";
        let mut figures = figure(plots::in_time("log₁₀ of the error", &mean_errors), caption);
        let is_norm = self.truth.outputs().any(|outputs| outputs.nrows() > MOST_OUTPUTS);
        for (k, (name, signals)) in
            self.names.iter().zip(&self.signals).enumerate().take(MOST_TRAJECTORIES)
        {
            for (i, truth) in signals.iter().cloned().enumerate() {
                let limit = 3.0 * truth.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
                let mut curves = self.curves(limit, |attempts| attempts[k].signals[i].clone());
                curves.push(("full", self.truth.times().into_iter().zip(truth).collect()));
                let label = if is_norm { "‖y‖".to_owned() } else { format!("y{}", i + 1) };
                figures += &figure(plots::in_time(&label, &curves), &escape_markup(name));
            }
        }
        format!(
            "<h2>The {} trajectories</h2>\n{table}\n<div class=\"plots\">{figures}</div>",
            self.title
        )
    }
}

pub(crate) fn page(
    case: &Case,
    report: &Report,
    contests: &[Contest],
    note: Option<&str>,
) -> String {
    let size = contests[0].truth.states().next().map_or(0, |states| states.nrows());
    let mut sections = vec![outcome(report, &format!("{size} unknowns"))];
    sections.extend(note.map(|note| format!("<p class=\"note\">{}</p>", escape_markup(note))));
    sections.extend(contests.iter().rev().map(Contest::section));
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
    document(case.path(), &sections)
}
