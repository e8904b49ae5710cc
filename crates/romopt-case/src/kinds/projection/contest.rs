//! How the trained model and its two rivals repeat the full system's trajectories.

use romopt::linalg::faer::MatRef;
use romopt::rom::{self, PetrovGalerkin, Trajectories};

/// The models of a [`Contest`], in its order.
pub const MODELS: [&str; 3] = ["optimized", "POD", "balanced"];

/// The most outputs that are kept one by one.
const MOST_OUTPUTS: usize = 3;

/// How the models repeat a set of trajectories.
#[derive(Debug)]
#[non_exhaustive]
pub struct Contest {
    /// `training` or `test`.
    pub title: &'static str,
    /// The name of each trajectory.
    pub names: Vec<String>,
    /// The times of the samples.
    pub times: Vec<f64>,
    /// For each true trajectory its signals: a list over time for each output.
    pub signals: Vec<Vec<Vec<f64>>>,
    /// Whether the one signal is the outputs' norm, as it is for more than three.
    pub is_norm: bool,
    /// For each model that there is, an attempt at each trajectory.
    pub attempts: Vec<Option<Vec<Attempt>>>,
}

/// How one model repeats one trajectory.
#[derive(Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// Its signals, which end early if it blows up.
    pub signals: Vec<Vec<f64>>,
    /// The squared error at each sample, over the mean squared output.
    pub errors: Vec<f64>,
    /// The relative squared error of the whole, unless it blows up.
    pub error: Option<f64>,
}

fn signals(outputs: MatRef<f64>) -> Vec<Vec<f64>> {
    match outputs.nrows() {
        ..=MOST_OUTPUTS => outputs.row_iter().map(|row| row.iter().copied().collect()).collect(),
        _ => vec![outputs.col_iter().map(|column| column.norm_l2()).collect()],
    }
}

impl Contest {
    pub(super) fn new(
        title: &'static str,
        names: &[String],
        truth: &Trajectories,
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
        let is_norm = truth.outputs().any(|outputs| outputs.nrows() > MOST_OUTPUTS);
        Ok(Self { title, names: names.to_vec(), times: truth.times(), signals, is_norm, attempts })
    }

    /// Each model's mean relative squared error, unless it is missing or blows up.
    pub fn errors(&self) -> impl Iterator<Item = Option<f64>> {
        self.attempts.iter().map(|attempts| {
            let sum: Option<f64> = attempts.as_ref()?.iter().map(|attempt| attempt.error).sum();
            Some(sum? / self.names.len() as f64)
        })
    }
}
