//! The snapshots from which a run under limits makes its POD models.

use romopt_dynamics::ControlProblem;
use romopt_rom::{Galerkin, GalerkinModel};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::trpod::snapshots::{CHANGE, EARLIER, FINEST, REFINEMENT, SAMPLES, Set, Sweep};

#[derive(Serialize, Deserialize)]
pub(crate) struct Reduction {
    tolerance: f64,
    max_modes: usize,
    /// Those of the last simulation, and one for all before it.
    sets: Vec<Set>,
    earlier: Option<Set>,
    samples: Vec<(f64, Vec<f64>)>,
    #[serde(skip)]
    galerkin: Option<Galerkin>,
    #[serde(skip)]
    last_states: Option<Sweep>,
}

impl Reduction {
    /// It fails if the problem allows no reduced model.
    pub(crate) fn new(
        problem: &ControlProblem,
        tolerance: f64,
        max_modes: usize,
    ) -> Result<Self, Error> {
        let galerkin = Some(Galerkin::new(problem)?);
        let (sets, earlier, samples, last_states) = Default::default();
        Ok(Self { tolerance, max_modes, sets, earlier, samples, galerkin, last_states })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.sets.is_empty()
    }

    /// Adds the snapshots of a simulation. `response` is that to a change of its control.
    pub(super) fn learn(
        &mut self,
        problem: &ControlProblem,
        states: Sweep,
        adjoints: Option<Sweep>,
        response: Option<Sweep>,
    ) -> Result<(), Error> {
        let galerkin = self.galerkin.take().map_or_else(|| Galerkin::new(problem), Ok)?;
        let offset = problem.initial_state();
        if !self.sets.is_empty() {
            self.earlier = Some(Set::merge(&galerkin, offset.len(), &self.weighted_sets(0.5))?);
        }
        self.sets.clear();
        if let Some(mut change) = self.last_states.replace(states.clone()) {
            change.subtract(&states);
            self.sets.push(change.into_states(&galerkin, None)?.times(CHANGE));
        }
        if galerkin.needs_samples() {
            let earlier = self.samples.drain(..).take(SAMPLES).step_by(2);
            self.samples = states.samples().into_iter().chain(earlier).collect();
        }
        self.sets.push(states.into_states(&galerkin, Some(offset))?);
        self.sets.extend(adjoints.map(|sweep| sweep.into_adjoints(&galerkin)).transpose()?);
        self.sets.extend(response.map(|sweep| sweep.into_states(&galerkin, None)).transpose()?);
        self.galerkin = Some(galerkin);
        Ok(())
    }

    fn weighted_sets(&self, earlier_weight: f64) -> Vec<(f64, &Set)> {
        let earlier = self.earlier.iter().map(|set| (earlier_weight, set));
        self.sets.iter().map(|set| (1.0, set)).chain(earlier).collect()
    }

    pub(super) fn refine(&mut self) {
        self.tolerance = (REFINEMENT * self.tolerance).max(FINEST.min(self.tolerance));
    }

    pub(super) fn model(&mut self, problem: &ControlProblem) -> Result<GalerkinModel, Error> {
        let galerkin = self.galerkin.take().map_or_else(|| Galerkin::new(problem), Ok)?;
        let (offset, sets) = (problem.initial_state(), self.weighted_sets(EARLIER));
        if sets.iter().any(|(_, set)| set.length() != offset.len()) {
            return Err(Error::Invalid("the saved snapshots are of another system".to_owned()));
        }
        let modes = Set::basis(&galerkin, offset.len(), &sets, self.tolerance, self.max_modes)?;
        let model =
            galerkin.reduce(&problem.without_limits(), modes.as_ref(), offset, &self.samples);
        self.galerkin = Some(galerkin);
        Ok(model?)
    }
}
