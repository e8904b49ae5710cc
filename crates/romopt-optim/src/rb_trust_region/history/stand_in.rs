//! What stands in for one experiment: a reduced model, corrected to match the last observation.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use romopt_dynamics::{LinearSweep, Variable};
use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::{KrylovModel, Measurements, Parameters, SnapshotModel};

use super::agreement::Readings;
use crate::error::at_trial;
use crate::history_fit::{Linearized, joined, linearize};
use crate::{Error, HistoryFit, Loss, ProbedHistory, Simulator};

/// An estimate takes steps so many times longer, but no fewer than the least.
const STRIDE: usize = 10;
const LEAST_STEPS: usize = 16;

/// With fewer unknowns, the many simulations of a model from snapshots cost more than those it spares.
const LEAST_UNKNOWNS: usize = 2000;

/// With more free parameters, their sensitivities do not fit in its modes.
const MOST_PARAMETERS: usize = 12;

/// How a point is observed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Level {
    /// By a refined Krylov space, or by a simulation in long steps.
    Estimate,
    Full,
}

pub(super) struct StandIn {
    full: Arc<dyn Simulator>,
    data: Measurements,
    loss: Loss,
    parameters: Parameters,
    free: Vec<usize>,
    state: Mutex<State>,
}

/// Each matrix has a column of predictions, and then their Jacobian in the free parameters.
#[derive(Default)]
struct State {
    model: Model,
    /// The observation at the current point, and that at the last candidate.
    anchor: Option<(Vec<f64>, Mat<f64>)>,
    trial: Option<(Vec<f64>, Mat<f64>)>,
    /// The anchor less the model there, once it is known.
    correction: Option<Mat<f64>>,
    /// What the model gave last.
    last: Option<(Vec<f64>, Mat<f64>)>,
}

#[derive(Default)]
enum Model {
    /// It predicts zero, so that its correction is the model of Gauss and Newton.
    #[default]
    None,
    Krylov(Box<KrylovModel>),
    Snapshots(Box<SnapshotModel>),
}

impl StandIn {
    pub(super) fn new(
        (full, data, loss): (&Arc<dyn Simulator>, &Measurements, Loss),
        fit: &HistoryFit,
    ) -> Self {
        let (parameters, free) = (fit.parameters().clone(), fit.free());
        Self {
            full: Arc::clone(full),
            data: data.clone(),
            loss,
            parameters,
            free,
            state: Mutex::default(),
        }
    }

    pub(super) fn readings(&self) -> Readings<'_> {
        Readings(&self.data)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the reduced model that pays, by the counts of unknowns, steps, sensors and parameters.
    pub(super) fn choose_model(&self, start: &[f64]) -> Result<(), Error> {
        let Some(probed) = self.full.as_history().filter(|_| !self.free.is_empty()) else {
            return Ok(());
        };
        let (history, probes) = (probed.history(), probed.probes());
        let takes_snapshots =
            probes.ncols() >= LEAST_UNKNOWNS && self.free.len() <= MOST_PARAMETERS;
        if self.data.checked_values()?.is_empty() || history.steps() == 0 && !takes_snapshots {
            return Ok(());
        }
        let Some(terms) = history.system().terms()?.map(Arc::new) else { return Ok(()) };
        self.state().model = match KrylovModel::new(history, &terms, probes, start)? {
            Some(model) => Model::Krylov(Box::new(model)),
            None if takes_snapshots => {
                Model::Snapshots(Box::new(SnapshotModel::new(&terms, probes)))
            }
            None => Model::None,
        };
        Ok(())
    }

    pub(super) fn is_reduced(&self) -> bool {
        !matches!(self.state().model, Model::None)
    }

    pub(super) fn takes_adjoint(&self) -> bool {
        matches!(self.state().model, Model::Krylov(_))
    }

    pub(super) fn can_estimate(&self) -> bool {
        self.takes_adjoint() || self.takes_long_steps()
    }

    pub(super) fn takes_long_steps(&self) -> bool {
        matches!(self.state().model, Model::Snapshots(_)) && self.long_steps().is_some()
    }

    /// Whether its estimates are bounded. Without a model, they are the full simulation.
    pub(super) fn has_bounds(&self) -> bool {
        match &self.state().model {
            Model::None => true,
            Model::Krylov(model) => model.has_bounds(),
            Model::Snapshots(_) => false,
        }
    }

    pub(super) fn size(&self) -> usize {
        match &self.state().model {
            Model::None => 0,
            Model::Krylov(model) => model.size(),
            Model::Snapshots(model) => model.size(),
        }
    }

    /// The number of steps of an estimate, if that is worth taking.
    fn long_steps(&self) -> Option<usize> {
        let steps = self.full.as_history()?.history().steps();
        Some(steps.div_ceil(STRIDE).max(LEAST_STEPS)).filter(|few| 3 * few <= steps)
    }

    /// The bounds on the predictions at a point, those, and their Jacobian. The model learns from
    /// the work. With a Krylov model, the full level is left to [`confirm`](Self::confirm).
    pub(super) fn observe(
        &self,
        point: &[f64],
        units: &[f64],
        level: Level,
        is_far: bool,
    ) -> Result<Mat<f64>, Error> {
        let (state, mut bounds) = (&mut *self.state(), None);
        state.last =
            state.last.take().filter(|_| !is_far && matches!(state.model, Model::Krylov(_)));
        let found = match (&mut state.model, self.full.as_history()) {
            (Model::Krylov(model), Some(probed)) => {
                let deepened = is_far.then(|| {
                    model.deepen(point, |old, new| self.readings().is_settled(probed, old, new))
                });
                match deepened.transpose()? {
                    Some(None) if state.anchor.is_none() => {
                        return Err(Error::Invalid("no small Krylov space serves".to_owned()));
                    }
                    Some(None) => self.without_model(state, point)?,
                    refinement => {
                        if let Some(own) = refinement.flatten().filter(|_| level == Level::Estimate)
                        {
                            bounds = model.bounds(own)?.map(|own| probed.read_bounds(own));
                        }
                        self.reduced(state, point)?
                    }
                }
            }
            (Model::Snapshots(model), Some(probed)) => {
                let coarse = self
                    .long_steps()
                    .filter(|_| level == Level::Estimate)
                    .map(|steps| probed.in_steps(steps))
                    .transpose()?;
                let mut found =
                    self.simulate(model, coarse.as_ref().unwrap_or(probed), point, units)?;
                if let Some(coarse) = coarse {
                    model.build()?;
                    found -= coarse.read(&model.curves(coarse.history(), point, &self.free)?);
                    found += self.reduced(state, point)?;
                }
                found
            }
            _ => self.without_model(state, point)?,
        };
        let bounds = bounds.unwrap_or_else(|| Mat::zeros(found.nrows(), 1));
        let all = dense::side_by_side([bounds.as_ref(), found.as_ref()].into_iter());
        state.trial = Some((point.to_vec(), found));
        Ok(all)
    }

    /// Drops the model, and takes the full one's sensitivities.
    fn without_model(&self, state: &mut State, point: &[f64]) -> Result<Mat<f64>, Error> {
        (state.model, state.last, state.correction) = (Model::None, None, None);
        Ok(joined(linearize(&*self.full, &self.parameters, point, &self.free)?))
    }

    /// Simulates the full model with its sensitivities, and shows them to the reduced one.
    fn simulate(
        &self,
        model: &mut SnapshotModel,
        probed: &ProbedHistory,
        point: &[f64],
        units: &[f64],
    ) -> Result<Mat<f64>, Error> {
        let variables: Vec<Variable> = self.free.iter().copied().map(Variable::Parameter).collect();
        let guess = at_trial(model.first_state(probed.history(), point))?;
        let history =
            guess.iter().fold(probed.history().clone(), |history, guess| history.guess(guess));
        let show =
            model.watch(probed.history(), point, self.free.iter().map(|&i| units[i]).collect());
        Ok(joined(probed.sample_and_show(&history, point, &variables, show)?))
    }

    /// At the full level, puts the full model's predictions in place of those that Krylov models have
    /// found. An adjoint gives the gradient, and the least change of the Jacobian makes that agree.
    /// A model that the full one does not bear out is dropped, and sensitivities take its place.
    pub(super) fn confirm(
        all: &[Arc<Self>],
        mut found: Vec<Mat<f64>>,
        point: &[f64],
        level: Level,
    ) -> Result<Vec<Mat<f64>>, Error> {
        let chosen: Vec<usize> =
            (0..all.len()).filter(|&k| level == Level::Full && all[k].takes_adjoint()).collect();
        let Some(free) = chosen.first().map(|&k| &all[k].free) else { return Ok(found) };
        let weights: Vec<Vec<f64>> = chosen
            .iter()
            .map(|&k| all[k].loss.slopes(&all[k].data, found[k].col_as_slice(1)))
            .collect();
        let mut values: Vec<Vec<f64>> = weights.iter().map(|own| vec![0.0; own.len()]).collect();
        let histories = chosen.iter().filter_map(|&k| all[k].full.as_history());
        let sweeps = histories
            .zip(&weights)
            .zip(&mut values)
            .map(|((own, weights), values)| own.sweep(point, weights, values));
        let gradients = LinearSweep::gradients(sweeps.collect(), point, free)?;
        for (((&k, weights), values), gradient) in
            chosen.iter().zip(weights).zip(values).zip(gradients)
        {
            let mut own = found[k].get_mut(.., 1..);
            let corrected =
                match all[k].readings().match_full(own.to_owned(), &weights, &values, gradient) {
                    Some(corrected) => corrected,
                    None => all[k].without_model(&mut all[k].state(), point)?,
                };
            own.copy_from(&corrected);
            all[k].state().trial = Some((point.to_vec(), corrected));
        }
        Ok(found)
    }

    /// Ends the work on a candidate.
    pub(super) fn settle(&self, accepted: bool) {
        let state = &mut *self.state();
        state.anchor = state.trial.take().filter(|_| accepted).or(state.anchor.take());
        state.correction = None;
    }

    /// What the model gives without its correction.
    fn reduced(&self, state: &mut State, point: &[f64]) -> Result<Mat<f64>, Error> {
        if let Some((_, found)) = state.last.as_ref().filter(|(last, _)| last == point) {
            return Ok(found.clone());
        }
        let found = match (&state.model, self.full.as_history()) {
            (Model::Krylov(model), Some(probed)) => probed.read(&model.curves(point, &self.free)?),
            (Model::Snapshots(model), Some(probed)) => {
                probed.read(&model.curves(probed.history(), point, &self.free)?)
            }
            _ => Mat::zeros(self.data.checked_values()?.len(), 1 + self.free.len()),
        };
        state.last = Some((point.to_vec(), found.clone()));
        Ok(found)
    }

    fn corrected(&self, point: &[f64]) -> Result<Mat<f64>, Error> {
        let state = &mut *self.state();
        let (center, observed) = state
            .anchor
            .clone()
            .ok_or_else(|| Error::Invalid("no point has been observed".to_owned()))?;
        let correction = match state.correction.take() {
            Some(correction) => correction,
            None => {
                if let Model::Snapshots(model) = &mut state.model {
                    model.build()?;
                }
                observed - self.reduced(state, &center)?
            }
        };
        state.correction = Some(correction.clone());
        let mut found = self.reduced(state, point)?;
        dense::add_scaled(found.col_as_slice_mut(0), 1.0, correction.col_as_slice(0));
        for (column, &i) in (1..).zip(&self.free) {
            let (change, slope) = match self.parameters[i].is_logarithmic() {
                true => (center[i] * (point[i] / center[i]).ln(), center[i] / point[i]),
                false => (point[i] - center[i], 1.0),
            };
            dense::add_scaled(found.col_as_slice_mut(0), change, correction.col_as_slice(column));
            dense::add_scaled(
                found.col_as_slice_mut(column),
                slope,
                correction.col_as_slice(column),
            );
        }
        Ok(found)
    }
}

impl Simulator for StandIn {
    fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.corrected(parameters)?.col_as_slice(0).to_vec())
    }

    fn predict_with_jacobian(
        &self,
        parameters: &[f64],
        indices: &[usize],
    ) -> Result<Option<Linearized>, Error> {
        let found = self.corrected(parameters)?;
        let column = |j: usize| 1 + self.free.partition_point(|&own| own < indices[j]);
        let jacobian = Mat::from_fn(found.nrows(), indices.len(), |i, j| found[(i, column(j))]);
        Ok(Some((found.col_as_slice(0).to_vec(), jacobian)))
    }
}
