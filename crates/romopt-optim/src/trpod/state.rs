//! What a run keeps, and how that changes.

use std::fmt::Display;

use romopt_dynamics::ControlProblem;
use romopt_rom::Galerkin;
use serde::{Deserialize, Serialize};

use super::center::{Center, Simulation};
use super::lagrangian::Lagrangian;
use super::options::{Trpod, Variant};
use super::proposal::{Agreement, Model, Proposal};
use super::snapshots::{CHANGE, EARLIER, FINEST, REFINEMENT, SAMPLES, Set, Sweep};
use crate::error::at_trial;
use crate::function_space::FunctionSpace;
use crate::limited::{Limited, Reduction};
use crate::objective::check_vector;
use crate::trust_region::radius::POOR;
use crate::trust_region::step::Ball;
use crate::{Error, LbfgsState, Record, Report, Status};

/// Reduced models make headway if so many iterations cut the gradient to this share. With
/// constraints, they get a fixed number of iterations.
const WINDOW: usize = 4;
const HEADWAY: f64 = 0.05;
const PATIENCE: usize = 25;

/// The state of a [`Trpod`] run.
#[derive(Serialize, Deserialize)]
pub struct TrpodState {
    pub(super) report: Report,
    pub(super) center: Center,
    pub(super) lagrangian: Lagrangian,
    pub(super) agreement: Agreement,
    pub(super) radius: f64,
    basis_tolerance: f64,
    earlier: Option<Set>,
    pub(super) is_reduced: bool,
    /// With it, the run goes by dense quadratic programs. Of the fields above, only the report counts.
    #[serde(default)]
    pub(super) limited: Option<Limited>,
    #[serde(default)]
    pub(super) reduction: Option<Reduction>,
    /// Likewise, if it goes by L-BFGS.
    #[serde(default)]
    pub(super) descent: Option<LbfgsState>,
    /// Whether the first row of the history is the coarse problem's.
    #[serde(default)]
    pub(super) lacks_first_cost: bool,
    #[serde(skip)]
    pub(super) galerkin: Option<Galerkin>,
    #[serde(skip)]
    pub(super) model: Option<Model>,
    /// The center's snapshots, for that change. They are too large to save.
    #[serde(skip)]
    pub(super) snapshots: Option<Sweep>,
}

romopt_linalg::brief_debug!(TrpodState: report, radius, basis_tolerance, is_reduced);

impl AsRef<Report> for TrpodState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for TrpodState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl TrpodState {
    pub(super) fn new(
        options: &Trpod,
        report: Report,
        center: Center,
        lagrangian: Lagrangian,
        agreement: Agreement,
    ) -> Self {
        Self {
            report,
            center,
            lagrangian,
            agreement,
            radius: 0.0,
            basis_tolerance: options.basis_tolerance,
            earlier: None,
            is_reduced: true,
            limited: None,
            reduction: None,
            descent: None,
            lacks_first_cost: false,
            galerkin: None,
            model: None,
            snapshots: None,
        }
    }

    /// Refuses a state that was saved for another problem.
    pub(super) fn check(&self, problem: &ControlProblem) -> Result<(), Error> {
        let Center { totals, gradients, sets, .. } = &self.center;
        check_vector("the saved list of totals", totals, 1 + problem.constraints().len())?;
        gradients.iter().try_for_each(|gradient| {
            check_vector("a saved gradient", gradient, self.report.solution.len())
        })?;
        match sets
            .iter()
            .chain(&self.earlier)
            .all(|set| set.length() == problem.initial_state().len())
        {
            true => Ok(()),
            false => Err(Error::Invalid("the saved snapshots are of another system".to_owned())),
        }
    }

    /// Whether the last few iterations have done little. With constraints, the full model takes many
    /// solves, and the gradient says less.
    pub(super) fn makes_little_headway(&self) -> bool {
        let history = &self.report.history;
        let norms = |rows: &[Record]| {
            rows.iter().map(|row| row.gradient_norm).fold(f64::INFINITY, f64::min)
        };
        let is_poor = |row: &Record| row.ratio.is_none_or(|ratio| ratio < POOR);
        match history.len().checked_sub(WINDOW) {
            None | Some(0) => false,
            Some(first) if history[first..].iter().all(is_poor) => true,
            Some(_) if !self.lagrangian.is_empty() => history.len() > PATIENCE,
            Some(first) => {
                first > 2 && norms(&history[first..]) > HEADWAY * norms(&history[..first])
            }
        }
    }

    /// Whether the last few steps of a published variant have together gained nothing that counts.
    pub(super) fn has_stopped_gaining(&self, tolerance: f64) -> bool {
        let Report { history, objective, .. } = &self.report;
        let before = history.iter().rev().filter(|row| row.accepted).nth(WINDOW);
        let is_level =
            before.is_some_and(|row| row.objective - objective <= tolerance * objective.abs());
        (self.agreement != Agreement::BySum && self.lagrangian.is_empty() && is_level)
            || (self.agreement == Agreement::InValue && self.has_wrong_slope())
    }

    /// As the radius shrinks, the ratio tends to that of the true slope to the model's. If it has
    /// settled where steps are rejected, no shorter one will gain.
    fn has_wrong_slope(&self) -> bool {
        let Some(rows) = self.report.history.last_chunk::<3>() else { return false };
        let is_settled = |row: &Record| {
            row.ratio.zip(rows[2].ratio).is_some_and(|(ratio, last)| (ratio - last).abs() < 0.25)
        };
        rows.iter().all(|row| !row.accepted && is_settled(row))
    }

    /// Whether it is a hybrid whose radius has yet to fall far enough.
    pub(super) fn awaits_switch(&self, options: &Trpod) -> bool {
        self.has_yet_to_switch(options) && options.switch_radius.is_finite()
    }

    pub(super) fn has_yet_to_switch(&self, options: &Trpod) -> bool {
        options.variant == Variant::Hybrid && self.agreement == Agreement::InValue
    }

    pub(super) fn can_fall_back(&self) -> bool {
        self.is_reduced && self.agreement == Agreement::BySum
    }

    pub(super) fn fall_back(&mut self, reason: impl Display) {
        tracing::info!("going on with the full model in place of the reduced one: {reason}");
        (self.is_reduced, self.galerkin, self.model, self.earlier) = (false, None, None, None);
        (self.center.sets, self.center.samples, self.snapshots) = Default::default();
        self.radius =
            self.report.history.iter().filter_map(|row| row.radius).fold(self.radius, f64::max);
    }

    /// Makes the next basis finer, and tells whether it could.
    pub(super) fn augment(&mut self, options: &Trpod) -> bool {
        let can = options.augments && self.basis_tolerance > FINEST;
        if can {
            (self.basis_tolerance, self.model) =
                ((REFINEMENT * self.basis_tolerance).max(FINEST), None);
        }
        can
    }

    /// Builds the model at the center, unless it is there. If the model blows up, it tries smaller
    /// ones, and at last falls back or stalls.
    pub(super) fn build_model(
        &mut self,
        options: &Trpod,
        problem: &ControlProblem,
        space: &FunctionSpace,
    ) -> Result<(), Error> {
        if self.model.is_none() && self.is_reduced {
            let galerkin = self.galerkin.take().map_or_else(|| Galerkin::new(problem), Ok)?;
            let (offset, center) = (problem.initial_state(), &self.center);
            let sets: Vec<_> = center
                .sets
                .iter()
                .map(|set| (1.0, set))
                .chain(self.earlier.iter().map(|set| (EARLIER, set)))
                .collect();
            let modes = Set::basis(
                &galerkin,
                offset.len(),
                &sets,
                self.basis_tolerance,
                options.max_modes,
            )?;
            let build = |count: usize| {
                let reduced =
                    galerkin.reduce(problem, modes.subcols(0, count), offset, &center.samples)?;
                Model::new(reduced, space, (&self.report.solution, center), self.agreement)
            };
            let smaller = [3, 2, 1].map(|quarters| (quarters * modes.ncols()).div_ceil(4));
            let mut model = build(modes.ncols());
            for count in smaller {
                if model.as_ref().is_err_and(|fault| !fault.is_fatal()) {
                    model = at_trial(build(count))?.map_or(model, Ok);
                }
            }
            self.galerkin = Some(galerkin);
            match model {
                Ok(model) => self.model = Some(model),
                Err(fault) if fault.is_fatal() => return Err(fault),
                Err(fault) if self.can_fall_back() => {
                    self.fall_back(format!("it fails, since {fault}"))
                }
                Err(fault) if self.report.iterations == 0 => {
                    return Err(Error::Invalid(format!("the reduced model fails, since {fault}")));
                }
                Err(fault) => {
                    tracing::warn!("the reduced model fails, since {fault}");
                    self.report.status = Status::Stalled;
                }
            }
        }
        if !self.is_reduced {
            self.model = Some(Model::full(&self.center));
        }
        Ok(())
    }

    /// Minimizes the model within the region. `None` if there is no model, or it has given way to
    /// the full one.
    pub(super) fn solve_subproblem(
        &mut self,
        options: &Trpod,
        problem: &ControlProblem,
        region: &Ball,
    ) -> Result<Option<Proposal>, Error> {
        let Some(model) = &self.model else { return Ok(None) };
        let (lagrangian, solves) = (self.lagrangian.clone(), &mut self.report.solves);
        match model.propose(
            problem,
            (region, &self.center.totals),
            lagrangian,
            options.tolerance,
            solves,
        ) {
            Err(fault) if self.can_fall_back() && !fault.is_fatal() => {
                self.fall_back(fault);
                Ok(None)
            }
            proposal => proposal.map(Some),
        }
    }

    /// Brings the report up to date at a new center. Without an adjoint, that takes a model.
    pub(super) fn arrive(
        &mut self,
        options: &Trpod,
        problem: &ControlProblem,
        space: &FunctionSpace,
    ) -> Result<(), Error> {
        if self.center.gradients.is_empty() {
            self.build_model(options, problem, space)?;
        }
        self.refresh(space)
    }

    /// Puts the constraints' totals and the norm of the Lagrangian's gradient in the report.
    pub(super) fn refresh(&mut self, space: &FunctionSpace) -> Result<(), Error> {
        let Self { report, center, model, .. } = self;
        let gradients = match model {
            Some(model) if center.gradients.is_empty() => &model.gradients,
            _ => &center.gradients,
        };
        let mut gradient = self.lagrangian.gradient(&center.totals, gradients);
        gradient.resize(report.solution.len(), 0.0);
        report.gradient_norm = space.gradient_norm(&report.solution, &gradient)?;
        report.constraints = center.totals[1..].to_vec();
        report.prices = self.lagrangian.derivatives(&center.totals)[0][1..]
            .iter()
            .map(|slope| slope.abs())
            .collect();
        Ok(())
    }

    fn merge_earlier(&mut self, sets: &[Set], earlier_weight: f64) -> Result<(), Error> {
        if let (Some(galerkin), Some(size)) = (&self.galerkin, sets.first().map(Set::length)) {
            let all: Vec<_> = sets
                .iter()
                .map(|set| (1.0, set))
                .chain(self.earlier.iter().map(|set| (earlier_weight, set)))
                .collect();
            (self.earlier, self.model) = (Some(Set::merge(galerkin, size, &all)?), None);
        }
        Ok(())
    }

    /// The set of a trial's states less the center's, if those are kept.
    fn change(&self, trial: &Simulation) -> Result<Option<Set>, Error> {
        let (Some(galerkin), Some(snapshots)) = (&self.galerkin, &self.snapshots) else {
            return Ok(None);
        };
        let mut change = trial.sweep.clone();
        change.subtract(snapshots);
        Ok(Some(change.into_states(galerkin, None)?.times(CHANGE)))
    }

    pub(super) fn keep_snapshots(&mut self, options: &Trpod, at: &Simulation) {
        let is_wanted =
            self.is_reduced && options.enriches && options.variant == Variant::Corrected;
        self.snapshots = is_wanted.then(|| at.sweep.clone());
    }

    pub(super) fn accept(
        &mut self,
        options: &Trpod,
        point: Vec<f64>,
        mut trial: Simulation,
    ) -> Result<(), Error> {
        self.report.accept(point, &trial, self.report.gradient_norm);
        let reducer = self.galerkin.as_ref().filter(|_| self.agreement == Agreement::BySum);
        let mut center = trial.differentiate(reducer, &mut self.report.solves)?;
        center.sets.extend(self.change(&trial)?);
        self.keep_snapshots(options, &trial);
        self.galerkin
            .as_ref()
            .map_or(Ok(()), |galerkin| trial.add_states(galerkin, &mut center))?;
        let left = std::mem::replace(&mut self.center, center);
        self.model = None;
        if options.enriches {
            self.center.samples.extend(left.samples.into_iter().take(SAMPLES).step_by(2));
            self.merge_earlier(&left.sets, 0.5)?;
        }
        Ok(())
    }

    /// After a step that is not taken. There is no simulation if the full model has failed.
    pub(super) fn reject(
        &mut self,
        options: &Trpod,
        problem: &ControlProblem,
        (trial, radius): (Option<Simulation>, f64),
    ) -> Result<(), Error> {
        trial.into_iter().try_for_each(|trial| self.remember(options, trial))?;
        if self.has_yet_to_switch(options) && radius < options.switch_radius {
            self.switch_to_scaled(problem)?;
        }
        Ok(())
    }

    /// Keeps the states of a rejected control, which show what the model lacked.
    fn remember(&mut self, options: &Trpod, trial: Simulation) -> Result<(), Error> {
        let Some(galerkin) = self.galerkin.as_ref().filter(|_| options.enriches) else {
            return Ok(());
        };
        let (mut rejected, change) = (Center::default(), self.change(&trial)?);
        trial.add_states(galerkin, &mut rejected)?;
        self.center.samples.truncate(2 * SAMPLES);
        self.center.samples.extend(rejected.samples.into_iter().step_by(2));
        self.center.sets.extend(change);
        self.merge_earlier(&rejected.sets, 1.0)
    }

    /// The hybrid's second phase. A stepper without an adjoint has none.
    pub(super) fn switch_to_scaled(&mut self, problem: &ControlProblem) -> Result<(), Error> {
        if self.center.gradients.is_empty() {
            self.report.solves.setup += 1;
            let again = Simulation::new(problem, &self.report.solution, true)?
                .differentiate(None, &mut self.report.solves)?;
            (self.center.gradients, self.center.resolution) = (again.gradients, again.resolution);
        }
        if self.center.gradients.is_empty() {
            return Err(romopt_dynamics::Error::NoDerivatives.into());
        }
        (self.agreement, self.model) = (Agreement::ByFactor, None);
        Ok(())
    }
}
