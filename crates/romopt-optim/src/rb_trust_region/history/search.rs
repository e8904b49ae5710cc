//! The reduced models of all experiments as the surrogate.
//!
//! Far from the minimum, a cheap estimate decides on each step and enriches the models. Once a step
//! is short, the full model confirms it. From then on it examines each step, and the models are
//! corrected to match its predictions and their slopes.

use std::sync::Arc;

use romopt_linalg::faer::Mat;
use romopt_rom::{Parameter, Parameters};

use super::stand_in::{Level, StandIn};
use crate::error::at_trial;
use crate::full_newton::{Curvature, Linearization, NewtonState};
use crate::rb_trust_region::NAME;
use crate::rb_trust_region::acceptance::{Verdict, judge};
use crate::rb_trust_region::region::Region;
use crate::rb_trust_region::surrogate::{Candidate, Finding, Surrogate};
use crate::report::gradient_norm;
use crate::scaling::{Scaling, longest};
use crate::{
    Certification, Error, Evaluation, HistoryFit, RbTrustRegion, Report, Simulator, Status,
};

/// A model that is built at one point is as good as at that point within this scaled distance.
const NEAR: f64 = 0.1;

/// A simulation in long steps costs little beside the second fine one that it spares. So those go on
/// until a step is this short.
const CLOSE: f64 = 2e-3;

/// After so many iterations, the full model examines each step.
const MOST_ESTIMATES: usize = 8;

/// After so many rejections by the full model, the reduced ones are given up.
const MOST_MISSES: usize = 3;

const MOST_REDUCED_STEPS: usize = 60;

/// The first models are rough where the first step ends, so that end need not be found closely.
const FIRST_TOLERANCE: f64 = 1e-2;

pub(super) struct Search {
    options: RbTrustRegion,
    fit: HistoryFit,
    scaling: Scaling,
    /// One for each experiment. Those of other ranks stay idle.
    stand_ins: Vec<Arc<StandIn>>,
    has_bounds: bool,
    takes_long_steps: bool,
    /// `None` before the start.
    center: Option<Observed>,
    misses: usize,
}

/// The cost near a point.
struct Observed {
    point: Vec<f64>,
    level: Level,
    /// For each experiment, the bounds on its predictions, those, and their Jacobian.
    experiments: Vec<Mat<f64>>,
    value: f64,
    bound: Option<f64>,
    model: Linearization,
}

impl Search {
    /// The search with its first point, unless no reduced model pays or the first fails.
    fn at(
        options: &RbTrustRegion,
        fit: &HistoryFit,
        point: &[f64],
        may_estimate: bool,
    ) -> Result<Option<Self>, Error> {
        let stand_ins: Vec<_> =
            fit.experiments().map(|own| Arc::new(StandIn::new(own, fit))).collect();
        let chosen =
            at_trial(fit.on_own_experiments(|index| stand_ins[index].choose_model(point)))?;
        let own = || stand_ins[fit.own_experiments()].iter();
        if fit.on_any_rank(chosen.is_none())?
            || !fit.on_any_rank(own().any(|own| own.is_reduced()))?
        {
            return Ok(None);
        }
        let can_estimate = fit.on_any_rank(own().any(|own| own.can_estimate()))?;
        let has_bounds = !fit.on_any_rank(own().any(|own| !own.has_bounds()))?;
        let takes_long_steps = fit.on_any_rank(own().any(|own| own.takes_long_steps()))?;
        let scaling = Scaling::of(fit, &[])?;
        let mut this = Self {
            options: *options,
            fit: fit.clone(),
            scaling,
            stand_ins,
            has_bounds,
            takes_long_steps,
            center: None,
            misses: 0,
        };
        let level = if can_estimate && may_estimate { Level::Estimate } else { Level::Full };
        this.center = this.observe(point, level, true)?;
        this.stand_ins.iter().for_each(|own| own.settle(true));
        Ok(this.center.is_some().then_some(this))
    }

    pub(super) fn start(
        options: &RbTrustRegion,
        fit: &HistoryFit,
        point: &[f64],
    ) -> Result<Option<(Self, Report)>, Error> {
        let Some(mut this) = Self::at(options, fit, point, true)? else { return Ok(None) };
        let Some(center) = &this.center else { return Ok(None) };
        let mut report =
            Report::at_start(NAME, fit, &*this.evaluation(center)?, center.model.gradient())?;
        report.solves.full = 0;
        this.count(center.level, &mut report);
        report.history[0].full_solves = report.solves.full;
        report.history[0].bound = center.bound;
        if this.has_bounds {
            report.certification = Certification::Certified("the energy at each point".to_owned());
        }
        this.scaling = report.scaling(fit)?;
        if this.is_stationary(center)? {
            report.status = Status::Converged;
        }
        Ok(Some((this, report)))
    }

    pub(super) fn resume(
        options: &RbTrustRegion,
        fit: &HistoryFit,
        report: &mut Report,
    ) -> Result<Option<Self>, Error> {
        let scaling = report.scaling(fit)?;
        report.solves.setup += usize::from(report.solves.full > 0);
        Ok(Self::at(options, fit, &report.solution, report.solves.full == 0)?
            .map(|this| Self { scaling, ..this }))
    }

    /// Whether the reduced models have misled too often.
    pub(super) fn is_lost(&self) -> bool {
        self.misses >= MOST_MISSES
    }

    /// The full model's cost near the best point, if it has been there.
    pub(super) fn into_confirmed(self) -> Option<Linearization> {
        self.center.filter(|center| center.level == Level::Full).map(|center| center.model)
    }

    fn evaluation(&self, at: &Observed) -> Result<Box<dyn Evaluation + '_>, Error> {
        self.fit.evaluation(&at.point, at.experiments.iter().map(|own| own.get(.., 1..)), true)
    }

    /// `None` if a model fails there.
    fn observe(
        &self,
        point: &[f64],
        level: Level,
        is_far: bool,
    ) -> Result<Option<Observed>, Error> {
        let (fit, units) = (&self.fit, self.scaling.units(point));
        let own = fit
            .on_own_experiments(|index| self.stand_ins[index].observe(point, &units, level, is_far))
            .and_then(|found| {
                StandIn::confirm(&self.stand_ins[fit.own_experiments()], found, point, level)
            });
        let observed = fit.exchange(own).and_then(|experiments| {
            let mut at =
                fit.evaluation(point, experiments.iter().map(|own| own.get(.., 1..)), true)?;
            let bounds = self
                .stand_ins
                .iter()
                .zip(&experiments)
                .map(|(own, found)| own.readings().cost_bound(found));
            let bound = (self.has_bounds && level == Level::Estimate).then(|| bounds.sum());
            let (value, model) = (at.value(), Linearization::gauss_newton(point, &mut *at)?);
            Ok(Observed { point: point.to_vec(), level, experiments, value, bound, model })
        });
        Ok(at_trial(observed)?.filter(|at| at.value.is_finite()))
    }

    fn count(&self, level: Level, report: &mut Report) {
        report.solves.full += usize::from(level == Level::Full);
        report.solves.bounds += usize::from(level == Level::Estimate && self.has_bounds);
        if level == Level::Full && self.stand_ins.iter().any(|own| own.takes_adjoint()) {
            report.solves.adjoint += 1;
        } else if level == Level::Full {
            report.solves.tangent += report.solution.len();
        }
    }

    fn counted(
        &self,
        point: &[f64],
        level: Level,
        is_far: bool,
        report: &mut Report,
    ) -> Result<Option<Observed>, Error> {
        self.count(level, report);
        self.observe(point, level, is_far)
    }

    fn is_stationary(&self, at: &Observed) -> Result<bool, Error> {
        let RbTrustRegion { tolerance, statistical_tolerance, gradient_tolerance, .. } =
            self.options;
        Ok(at.level == Level::Full
            && (gradient_norm(&self.scaling, &at.point, at.model.gradient()) <= gradient_tolerance
                || at.model.is_stationary(
                    &self.scaling,
                    (&at.point, at.value),
                    [tolerance, statistical_tolerance],
                )?))
    }

    fn move_to(&mut self, at: Observed, report: &mut Report) -> Result<(), Error> {
        let norm = gradient_norm(&self.scaling, &at.point, at.model.gradient());
        report.accept(at.point.clone(), &*self.evaluation(&at)?, norm);
        if self.is_stationary(&at)? {
            report.status = Status::Converged;
        }
        self.stand_ins.iter().for_each(|own| own.settle(true));
        self.center = Some(at);
        Ok(())
    }

    /// The fit of the stand-ins, from the current point and within the region.
    fn subproblem(&self, point: &[f64], radius: f64) -> Result<HistoryFit, Error> {
        let [low, high] = [-radius, radius]
            .map(|reach| self.scaling.moved(point, reach, &vec![1.0; point.len()]));
        let within =
            |(i, own): (usize, &Parameter)| Parameter::new(&*own.name, point[i], low[i]..=high[i]);
        let parameters = Parameters::new(self.fit.parameters().iter().enumerate().map(within))?;
        let simulators = self.stand_ins.iter().map(|own| Arc::clone(own) as Arc<dyn Simulator>);
        Ok(self.fit.with_stand_ins(parameters, simulators))
    }

    /// Decides by estimates, or by their bounds. It is `None` where those cannot tell.
    fn examine_cheaply(
        &mut self,
        candidate: &Candidate,
        report: &mut Report,
    ) -> Result<Option<Finding>, Error> {
        let Some(at) = self.counted(&candidate.point, Level::Estimate, true, report)? else {
            return Ok(None);
        };
        let slack = at.bound.unwrap_or(0.0)
            + self.center.as_ref().and_then(|center| center.bound).unwrap_or(0.0);
        let accepted = match judge(at.value, Some(slack), report.objective) {
            // Each estimate has a better model than the last, so a small rise says nothing.
            _ if candidate.length <= NEAR => true,
            Verdict::Undecided => return Ok(None),
            verdict => verdict == Verdict::Accept,
        };
        let bound = at.bound.map(|bound| bound + (at.value - candidate.predicted).abs());
        let finding = Finding { accepted, value: Some(at.value), is_full: false, bound };
        match accepted {
            true => self.move_to(at, report)?,
            false => self.stand_ins.iter().for_each(|own| own.settle(false)),
        }
        Ok(Some(finding))
    }
}

impl Surrogate for Search {
    fn propose(
        &mut self,
        region: &Region,
        report: &mut Report,
    ) -> Result<Option<Candidate>, Error> {
        let (start, from) = (&report.solution, report.objective);
        let subproblem = self.subproblem(start, region.radius)?;
        let Some(mut state) = at_trial(NewtonState::new(Curvature::GaussNewton, &subproblem))?
        else {
            return Ok(None);
        };
        let tolerance =
            if report.iterations == 0 { FIRST_TOLERANCE } else { 0.3 * self.options.tolerance };
        for steps in 0..MOST_REDUCED_STEPS {
            // A start near the minimum is confirmed at once, and so needs all digits.
            let gone = longest(&self.scaling.between(start, &state.as_ref().solution));
            state.step(
                &subproblem,
                if gone > NEAR && steps > 0 { tolerance } else { 0.3 * self.options.tolerance },
            )?;
            if state.as_ref().status != Status::Running {
                break;
            }
        }
        let (Report { solution: point, objective: predicted, .. }, _) = state.into_parts();
        let length = longest(&self.scaling.between(start, &point));
        let candidate = Candidate {
            point,
            predicted,
            bound: None,
            from,
            cauchy_value: from,
            length,
            interior: length < 0.99 * region.radius,
        };
        Ok(Some(candidate).filter(|_| length > 0.0 || report.solves.full == 0))
    }

    fn examine(
        &mut self,
        candidate: &Candidate,
        _: Verdict,
        report: &mut Report,
    ) -> Result<Finding, Error> {
        let (is_first, is_far) = (report.solves.full == 0, candidate.length > NEAR);
        if is_first
            && (is_far || candidate.length > CLOSE && self.takes_long_steps)
            && report.iterations < MOST_ESTIMATES
            && let Some(finding) = self.examine_cheaply(candidate, report)?
        {
            return Ok(finding);
        }
        let found = self.counted(&candidate.point, Level::Full, is_far || !is_first, report)?;
        let mut finding = Finding {
            value: found.as_ref().map(|at| at.value),
            is_full: true,
            ..Finding::default()
        };
        if let Some(at) = found {
            // Close to the minimum, costs differ by less than their noise, and gradients decide.
            let change = at.value - report.objective;
            if change < 0.0
                || is_first && !is_far
                || change <= at.model.noise() && self.is_stationary(&at)?
            {
                finding.accepted = true;
                return self.move_to(at, report).map(|()| finding);
            }
        }
        self.stand_ins.iter().for_each(|own| own.settle(false));
        self.misses += 1;
        if is_first {
            // From the first full solve on, the report holds no estimate.
            match self.counted(&report.solution.clone(), Level::Full, false, report)? {
                Some(center) => self.move_to(center, report)?,
                None => self.misses = MOST_MISSES,
            }
        }
        Ok(finding)
    }

    /// The full model has been tested at each point that it accepted, and takes over from here.
    fn final_status(&self) -> Result<Status, Error> {
        Ok(Status::Stalled)
    }

    fn size(&self) -> usize {
        self.stand_ins.iter().map(|own| own.size()).max().unwrap_or(0)
    }
}
