//! The full model at the center of a run under limits, and the model that proposes the next step.

use romopt_linalg::dense;

use super::center::{Center, Simulation};
use super::impulses::Impulses;
use super::limits::Limits;
use super::program::Program;
use super::reduction::Reduction;
use super::search::{Accuracy, Proposal, Search};
use super::sweeps::{Model, Sweeps};
use crate::error::at_trial;
use crate::function_space::FunctionSpace;
use crate::trpod::snapshots::Sweep;
use crate::{Error, Solves};

/// A linear system's outputs are predicted to round-off, so this margin is enough.
const LINEAR_MARGIN: f64 = 1e-8;

/// The search on a POD model ends when its next step promises no more than this share of its gain.
const SHARE_LEFT: f64 = 1e-4;

#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    pub(super) center: Center,
    /// Without a POD model it has one of these two, as the system is linear or not.
    impulses: Option<Impulses>,
    program: Option<Program>,
}

/// How a step has fared on the full model.
pub(super) struct Trial {
    pub(super) cost: Option<f64>,
    pub(super) ratio: Option<f64>,
    pub(super) is_accepted: bool,
}

impl Workspace {
    /// Simulates at a point. The caller counts that solve.
    pub(super) fn new(
        limits: &mut Limits,
        search: &mut Search,
        point: &[f64],
        reduction: &mut Option<Reduction>,
        solves: &mut Solves,
    ) -> Result<Self, Error> {
        let mut workspace = Self::default();
        if let Some(impulses) =
            reduction.is_none().then(|| Impulses::new(limits)).transpose()?.flatten()
        {
            solves.tangent += limits.controls();
            search.margin = search.margin.min(LINEAR_MARGIN);
            let center = Impulses::simulate(limits, point)?;
            workspace.impulses = Some(impulses);
            return workspace.arrive_by_impulses(limits, search, center).map(|()| workspace);
        }
        let model = Model::full(limits);
        let at =
            model.simulate(limits, point, reduction.as_ref().is_some_and(Reduction::is_empty))?;
        workspace.arrive_by_sweeps(limits, search, at, reduction, solves).map(|()| workspace)
    }

    fn arrive_by_impulses(
        &mut self,
        limits: &mut Limits,
        search: &mut Search,
        center: Center,
    ) -> Result<(), Error> {
        search.rescale(limits, &center)?;
        if let Some(impulses) = &self.impulses {
            let mut at = impulses.at(limits, center)?;
            at.differentiate(limits, &search.multipliers)?;
            self.center = std::mem::take(at.center());
        }
        Ok(())
    }

    fn arrive_by_sweeps(
        &mut self,
        limits: &mut Limits,
        search: &mut Search,
        mut at: Sweeps,
        reduction: &mut Option<Reduction>,
        solves: &mut Solves,
    ) -> Result<(), Error> {
        search.rescale(limits, &at.center)?;
        at.differentiate(limits, &search.multipliers)?;
        solves.adjoint += 1;
        match (reduction, at.snapshots.take()) {
            (Some(reduction), Some([states, adjoints])) => {
                let response =
                    reduction.is_empty().then(|| response(limits, &mut at)).transpose()?;
                solves.tangent += usize::from(response.is_some());
                drop(at.trajectory);
                reduction.learn(limits.problem, states, Some(adjoints), response)?;
            }
            (Some(_), None) => {}
            (None, _) => {
                solves.hessian += at.center.point.len();
                let expansion = at.expand()?;
                self.program =
                    Some(Program::new(limits, (&at.center, &search.multipliers), expansion)?);
            }
        }
        self.center = at.center;
        Ok(())
    }

    /// The next step, and the modes of its model. If a POD model fails, there is none, and the
    /// reduction is dropped.
    pub(super) fn propose(
        &mut self,
        limits: &Limits,
        search: &mut Search,
        accuracy: Accuracy,
        reduction: &mut Option<Reduction>,
    ) -> Result<Option<(Proposal, Option<usize>)>, Error> {
        let center = &self.center;
        if let Some(impulses) = &self.impulses {
            let predict = |point: &[f64]| impulses.predict(limits, center, point);
            return Ok(Some((search.minimize(limits, (center, accuracy, 0.0), predict)?, None)));
        } else if let Some(program) = &mut self.program {
            if search.units.is_empty() {
                search.units.clone_from(&program.units);
            }
            let region = search.region_at(limits.problem, &center.point);
            return Ok(Some((program.propose(limits, center, search, &region)?, None)));
        }
        let on_pod_model = |reduction: &mut Reduction| {
            let reduced = reduction.model(limits.problem)?;
            let model = Model::reduced(limits, &reduced, (center, &search.multipliers))?;
            let simulate = |point: &[f64]| model.simulate(limits, point, false);
            Ok((
                search.minimize(limits, (center, accuracy, SHARE_LEFT), simulate)?,
                Some(reduced.modes()),
            ))
        };
        match reduction.as_mut().map(on_pod_model).transpose() {
            Err::<_, Error>(fault) if !fault.is_fatal() => {
                tracing::info!(
                    "going on with the full model in place of the reduced one: it fails, since {fault}"
                );
                *reduction = None;
                Ok(None)
            }
            proposal => proposal,
        }
    }

    /// Simulates a proposal, and moves there if it is good.
    pub(super) fn try_step(
        &mut self,
        limits: &mut Limits,
        search: &mut Search,
        proposal: &Proposal,
        reduction: &mut Option<Reduction>,
        solves: &mut Solves,
    ) -> Result<Trial, Error> {
        let mut judge = |limits: &Limits, trial: Option<&Center>| {
            let (ratio, is_accepted) = search.judge(limits, (&self.center, proposal), trial)?;
            Ok::<_, Error>(Trial { cost: trial.map(|trial| trial.cost), ratio, is_accepted })
        };
        if self.impulses.is_some() {
            let center = at_trial(Impulses::simulate(limits, &proposal.point))?;
            let trial = judge(limits, center.as_ref())?;
            if let Some(center) = center.filter(|_| trial.is_accepted) {
                self.arrive_by_impulses(limits, search, center)?;
            }
            return Ok(trial);
        }
        let model = Model::full(limits);
        let at = at_trial(model.simulate(limits, &proposal.point, reduction.is_some()))?;
        let trial = judge(limits, at.as_ref().map(|at| &at.center))?;
        if let Some(reduction) = reduction
            .as_mut()
            .filter(|_| trial.ratio.is_none_or(|ratio| (ratio - 1.0).abs() > 0.01))
        {
            reduction.refine();
        }
        match (at, &mut *reduction) {
            (Some(at), _) if trial.is_accepted => {
                self.arrive_by_sweeps(limits, search, at, reduction, solves)?
            }
            // The states of a rejected control show what the model lacked.
            (Some(Sweeps { snapshots: Some([states, _]), .. }), Some(reduction)) => {
                reduction.learn(limits.problem, states, None, None)?;
            }
            _ => {}
        }
        Ok(trial)
    }
}

/// The snapshots of one control say nothing of what another does. These are of a change that is half
/// downhill and half at random, since the limits may call for any.
fn response(limits: &Limits, at: &mut Sweeps) -> Result<Sweep, Error> {
    let Center { point, gradient, .. } = &at.center;
    let space = FunctionSpace::of(limits.problem, point)?;
    let mut direction = vec![0.0; point.len()];
    for part in [space.wandering(point, limits.controls()), space.steepest(gradient, &[])?] {
        let factor = 1.0 / space.norm(&part)?;
        dense::add_scaled(&mut direction, if factor.is_finite() { factor } else { 0.0 }, &part);
    }
    let mut sweep = Sweep::new(limits.problem);
    at.trajectory.sensitivities(&direction, &mut |moment, change| sweep.observe(moment, change))?;
    Ok(sweep)
}
