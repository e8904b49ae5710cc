//! The trust region, and the search for a candidate in it.

use romopt_rom::Solution;
use serde::{Deserialize, Serialize};

use super::RbTrustRegion;
use super::subproblem::{Path, Subproblem};
use super::workspace::Workspace;
use crate::scaling::{Scaling, longest};
use crate::trust_region::radius::{GOOD, Rule};
use crate::{Error, Report};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Region {
    pub(super) error_tolerance: f64,
    pub(super) radius: f64,
}

/// A point that the reduced model proposes.
pub(super) struct Candidate {
    pub(super) reduced: Solution,
    pub(super) bound: Option<f64>,
    /// The reduced cost at the current point.
    pub(super) from: f64,
    pub(super) cauchy_value: f64,
    /// That of the step, in scaled variables.
    length: f64,
    /// Whether it is the reduced model's own minimum, and not on the region's edge.
    pub(super) interior: bool,
}

/// The size against which the error of a predicted cost is judged.
fn stake(from: f64, predicted: f64) -> f64 {
    predicted.abs().max(from - predicted)
}

impl Region {
    /// Solves the subproblem, and corrects the model at its minimum until that stays put.
    pub(super) fn solve_subproblem(
        &self,
        options: &RbTrustRegion,
        workspace: &mut Workspace,
        scaling: &Scaling,
        report: &mut Report,
    ) -> Result<Option<Candidate>, Error> {
        let (mut last_end, mut last_move, mut corrections) = (report.solution.clone(), 1.0, 0);
        loop {
            let model = workspace.basis.model().clone();
            let Ok(center) = model.solve(&report.solution) else { return Ok(None) };
            let subproblem =
                Subproblem { model: &model, scaling, center: &center, radius: self.radius };
            let Some((path, end)) = subproblem.solve(options.tolerance)? else { return Ok(None) };
            let moved =
                scaling.relative_size(end.point(), &scaling.between(&last_end, end.point()));
            let next_move = moved * (moved / last_move).min(1.0);
            if next_move <= 0.5 * options.tolerance || corrections == options.max_corrections {
                return self.furthest_trusted(&subproblem, &path, end, workspace, report);
            }
            workspace.basis.correct(&end, &workspace.best)?;
            report.solves.correction += 2;
            (last_end, last_move, corrections) = (end.point().to_vec(), moved, corrections + 1);
        }
    }

    /// Walks back from the end of the subproblem's path until the error bound is small enough.
    fn furthest_trusted(
        &self,
        subproblem: &Subproblem,
        path: &Path,
        end: Solution,
        workspace: &mut Workspace,
        report: &mut Report,
    ) -> Result<Option<Candidate>, Error> {
        let Subproblem { model, scaling, center, .. } = *subproblem;
        let from = center.objective();
        // The bound at the center is all round-off, and no shorter step would be rid of it.
        let (mut floor, mut reduced, mut fraction) = (None, Some(end), 1.0);
        while fraction > 1e-8 {
            if let Some(reduced) = reduced.filter(|trial| trial.objective() < from) {
                let bound = workspace.cost_bound(&reduced, report)?;
                let allowed = self.error_tolerance * stake(from, reduced.objective());
                if floor.is_none() && bound.is_some_and(|bound| bound > allowed) {
                    floor = workspace.cost_bound(center, report)?;
                }
                if bound.is_none_or(|bound| bound <= allowed + 4.0 * floor.unwrap_or(0.0)) {
                    let cauchy_value = subproblem.cauchy_value(from - reduced.objective())?;
                    let length = longest(&scaling.between(center.point(), reduced.point()));
                    let interior = fraction == 1.0 && length < 0.99 * self.radius;
                    return Ok(Some(Candidate {
                        reduced,
                        bound,
                        from,
                        cauchy_value,
                        length,
                        interior,
                    }));
                }
            }
            fraction *= if fraction > 0.3 { 0.75 } else { 0.5 };
            reduced = model.solve(&path.at(scaling, fraction)).ok();
        }
        Ok(None)
    }

    /// Resizes after a step whose full cost is `actual`, if that is known.
    pub(super) fn resize(&mut self, candidate: &Candidate, actual: Option<f64>, accepted: bool) {
        let Candidate { from, length, .. } = *candidate;
        let predicted = candidate.reduced.objective();
        let ratio = actual.map_or(0.0, |actual| (from - actual) / (from - predicted));
        let used = candidate.bound.map_or(f64::INFINITY, |bound| bound / stake(from, predicted));
        if !accepted {
            // The enriched model is better, so a rejection need not cost a tight region.
            self.radius = Rule::PUBLISHED.next_radius(self.radius, length, actual.map(|_| 0.0));
            self.error_tolerance = 0.5 * self.error_tolerance.min(used);
        } else if ratio > GOOD {
            self.radius = Rule::NEWTON.next_radius(self.radius, length, Some(ratio));
            self.error_tolerance *= if candidate.interior { 1.0 } else { 10.0 };
        }
    }
}
