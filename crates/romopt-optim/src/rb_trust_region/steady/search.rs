//! A reduced basis as the surrogate.

use romopt_rom::Solution;

use super::subproblem::{Path, Subproblem};
use super::workspace::{Trial, Workspace, enrich};
use crate::newton::{NOISE, Quadratic};
use crate::rb_trust_region::acceptance::{Verdict, sufficient_decrease};
use crate::rb_trust_region::region::{Region, stake};
use crate::rb_trust_region::surrogate::{Candidate, Finding, Surrogate};
use crate::report::gradient_norm;
use crate::scaling::{Scaling, longest};
use crate::{Error, RbTrustRegion, Report, Status};

pub(super) struct Search<'a> {
    pub(super) options: &'a RbTrustRegion,
    pub(super) workspace: &'a mut Workspace,
    pub(super) scaling: Scaling,
    pub(super) sampled_at: &'a mut [Option<f64>],
    pub(super) ahead: &'a mut Option<Vec<f64>>,
    /// The reduced solution at the last candidate.
    pub(super) proposed: Option<Solution>,
}

impl Surrogate for Search<'_> {
    /// If the bounds have led to the least point, the full model is to confirm just that.
    fn propose(
        &mut self,
        region: &Region,
        report: &mut Report,
    ) -> Result<Option<Candidate>, Error> {
        let start = self.ahead.clone().unwrap_or_else(|| report.solution.clone());
        if self.ahead.is_some()
            && let Ok(reduced) = self.workspace.basis.model().solve(&start)
        {
            self.workspace.basis.correct(&reduced, &self.workspace.best)?;
            report.solves.correction += 2;
        }
        let candidate = self.descend(&start, region, report)?;
        if candidate.is_some() || self.ahead.is_none() {
            return Ok(candidate);
        }
        let reduced = self.proposed.insert(self.workspace.basis.model().solve(&start)?);
        let (predicted, from) = (reduced.objective(), report.objective);
        Ok(Some(Candidate {
            point: start,
            predicted,
            bound: None,
            from,
            cauchy_value: from,
            length: region.radius,
            interior: true,
        }))
    }

    fn examine(
        &mut self,
        candidate: &Candidate,
        verdict: Verdict,
        report: &mut Report,
    ) -> Result<Finding, Error> {
        let Self { options, workspace, scaling, .. } = self;
        *self.ahead = None;
        // On the edge of the region, a full solve could only confirm what the bound has proved.
        let may_skip = options.max_corrections > 0 && !candidate.interior;
        let ceiling = candidate.predicted + candidate.bound.unwrap_or(f64::INFINITY);
        if may_skip && verdict == Verdict::Accept && ceiling < report.objective {
            *self.ahead = Some(candidate.point.clone());
            return Ok(Finding { accepted: true, value: Some(ceiling), ..Finding::default() });
        }
        let trial = workspace.solve_full(&candidate.point, report)?;
        let Some((trial, reduced)) = trial.zip(self.proposed.take()) else {
            return Ok(Finding::default());
        };
        // Close to the minimum, costs differ by less than their noise, and gradients decide.
        let (value, noise) = (trial.full.objective(), NOISE * workspace.best.resolution());
        let change = value - report.objective;
        let is_stationary = options.is_stationary(scaling, &trial, &reduced)?;
        let accepted =
            change <= noise && (is_stationary || sufficient_decrease(verdict, candidate, change));
        if accepted && is_stationary {
            report.status = Status::Converged;
        } else {
            let chosen = options.choose_sensitivities(scaling, &trial, self.sampled_at);
            enrich(&mut workspace.basis, &trial.full, &chosen, report)?;
        }
        if accepted {
            workspace.move_to(trial, scaling, report)?;
        } else if candidate.from - candidate.predicted <= noise
            && self.final_status()? == Status::Converged
        {
            report.status = Status::Converged;
        }
        Ok(Finding { accepted, value: Some(value), is_full: true, bound: None })
    }

    fn final_status(&self) -> Result<Status, Error> {
        let Workspace { basis, best, .. } = &*self.workspace;
        let Ok(reduced) = basis.model().solve(best.point()) else { return Ok(Status::Stalled) };
        let (gradient, resolution) = (best.gradient()?, NOISE * best.resolution());
        let converged =
            self.options.is_converged(&self.scaling, best, &gradient, &reduced, resolution)?;
        Ok(if converged { Status::Converged } else { Status::Stalled })
    }

    fn size(&self) -> usize {
        self.workspace.basis.space().len()
    }
}

impl Search<'_> {
    /// Solves the subproblem, and corrects the model at its minimum until that stays put.
    fn descend(
        &mut self,
        start: &[f64],
        region: &Region,
        report: &mut Report,
    ) -> Result<Option<Candidate>, Error> {
        let Self { options, workspace, scaling, .. } = self;
        let mut last_end = start.to_vec();
        let mut last_move = 1.0;
        let mut corrections = 0;
        loop {
            let model = workspace.basis.model().clone();
            let Ok(center) = model.solve(start) else { return Ok(None) };
            let subproblem =
                Subproblem { model: &model, scaling, center: &center, radius: region.radius };
            let Some((path, end)) = subproblem.solve(options.tolerance)? else { return Ok(None) };
            let moved =
                scaling.relative_size(end.point(), &scaling.between(&last_end, end.point()));
            let next_move = moved * (moved / last_move).min(1.0);
            if next_move <= 0.5 * options.tolerance || corrections == options.max_corrections {
                let candidate;
                (candidate, self.proposed) =
                    furthest_trusted(region, &subproblem, (&path, end), workspace, report)?.unzip();
                return Ok(candidate);
            }
            workspace.basis.correct(&end, &workspace.best)?;
            report.solves.correction += 2;
            (last_end, last_move, corrections) = (end.point().to_vec(), moved, corrections + 1);
        }
    }
}

/// Walks back from the end of the subproblem's path until the error bound is small enough.
fn furthest_trusted(
    region: &Region,
    subproblem: &Subproblem,
    (path, end): (&Path, Solution),
    workspace: &mut Workspace,
    report: &mut Report,
) -> Result<Option<(Candidate, Solution)>, Error> {
    let Subproblem { model, scaling, center, .. } = *subproblem;
    let from = center.objective();
    // The bound at the center is all round-off, and no shorter step would be rid of it.
    let mut floor = None;
    let mut reduced = Some(end);
    let mut fraction = 1.0;
    while fraction > 1e-8 {
        if let Some(reduced) = reduced.filter(|trial| trial.objective() < from) {
            let bound = workspace.cost_bound(&reduced, report)?;
            let allowed = region.error_tolerance * stake(from, reduced.objective());
            if floor.is_none() && bound.is_some_and(|bound| bound > allowed) {
                floor = workspace.cost_bound(center, report)?;
            }
            if bound.is_none_or(|bound| bound <= allowed + 4.0 * floor.unwrap_or(0.0)) {
                let cauchy_value = subproblem.cauchy_value(from - reduced.objective())?;
                let length = longest(&scaling.between(center.point(), reduced.point()));
                let interior = fraction == 1.0 && length < 0.99 * region.radius;
                let (point, predicted) = (reduced.point().to_vec(), reduced.objective());
                let candidate =
                    Candidate { point, predicted, bound, from, cauchy_value, length, interior };
                return Ok(Some((candidate, reduced)));
            }
        }
        fraction *= if fraction > 0.3 { 0.75 } else { 0.5 };
        reduced = model.solve(&path.at(scaling, fraction)).ok();
    }
    Ok(None)
}

impl RbTrustRegion {
    /// The parameters whose sensitivities to add at a trial point.
    pub(super) fn choose_sensitivities(
        &self,
        scaling: &Scaling,
        Trial { full, gradient }: &Trial,
        sampled_at: &mut [Option<f64>],
    ) -> Vec<usize> {
        let point = full.point();
        let last: Vec<f64> = sampled_at.iter().zip(point).map(|(at, &x)| at.unwrap_or(x)).collect();
        let (moved, room) = (scaling.between(&last, point), scaling.room(point));
        let slopes = scaling.gradient(point, &scaling.projected(point, gradient));
        let urgency =
            |i: usize| (sampled_at[i].map_or(f64::MAX, |_| moved[i].abs()), slopes[i].abs());
        let mut chosen: Vec<usize> = (0..point.len()).filter(|&i| room[i] != (0.0, 0.0)).collect();
        chosen.sort_by(|&a, &b| {
            urgency(b).partial_cmp(&urgency(a)).unwrap_or(std::cmp::Ordering::Equal)
        });
        chosen.truncate(self.max_sensitivities);
        chosen.iter().for_each(|&i| sampled_at[i] = Some(point[i]));
        chosen
    }

    /// Tests the full gradient against the reduced model's curvature at the same point.
    fn is_converged(
        &self,
        scaling: &Scaling,
        full: &Solution,
        gradient: &[f64],
        reduced: &Solution,
        resolution: f64,
    ) -> Result<bool, Error> {
        let point = full.point();
        let model = Quadratic::exact(scaling, point, gradient, &reduced.hessian()?);
        // A model that misses the cost itself has no curvature to go by.
        let slack = 1e-3 * full.objective().abs() + 1e4 * NOISE * full.resolution();
        let is_faithful = (reduced.objective() - full.objective()).abs() <= slack;
        Ok(gradient_norm(scaling, point, gradient) <= self.gradient_tolerance
            || (is_faithful && model.is_converged(scaling, point, self.tolerance, resolution)?))
    }

    pub(super) fn is_stationary(
        &self,
        scaling: &Scaling,
        at: &Trial,
        reduced: &Solution,
    ) -> Result<bool, Error> {
        self.is_converged(scaling, &at.full, &at.gradient, reduced, at.full.resolution())
    }
}
