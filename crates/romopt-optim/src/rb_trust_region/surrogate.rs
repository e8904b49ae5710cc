//! The loop of §4.2 of Qian et al., over whatever stands in for the full model.

use super::acceptance::{Verdict, judge};
use super::region::Region;
use crate::{Error, Report, Status};

/// A point that the surrogate proposes.
pub(super) struct Candidate {
    pub(super) point: Vec<f64>,
    pub(super) predicted: f64,
    /// On the error of that prediction, if it is known before any further work.
    pub(super) bound: Option<f64>,
    /// The surrogate's cost at the current point.
    pub(super) from: f64,
    pub(super) cauchy_value: f64,
    /// That of the step, in scaled variables.
    pub(super) length: f64,
    /// Whether it is the surrogate's own minimum, and not on the region's edge.
    pub(super) interior: bool,
}

/// What has come of a candidate.
#[derive(Default)]
pub(super) struct Finding {
    pub(super) accepted: bool,
    /// The best that is known of its cost, unless the model fails there.
    pub(super) value: Option<f64>,
    /// Whether that is the full model's.
    pub(super) is_full: bool,
    /// On the error of the predicted cost, if one has been found since.
    pub(super) bound: Option<f64>,
}

/// What the trust region asks of a reduced model.
pub(super) trait Surrogate {
    /// The least point that it trusts in the region, if that is lower than the current one.
    fn propose(&mut self, region: &Region, report: &mut Report)
    -> Result<Option<Candidate>, Error>;

    /// Decides on the last candidate by the cheapest means that can, and is enriched by that work.
    /// If it accepts, it moves the report, and ends the run where the full model is stationary.
    fn examine(
        &mut self,
        candidate: &Candidate,
        verdict: Verdict,
        report: &mut Report,
    ) -> Result<Finding, Error>;

    /// The status of a run that can find no better point.
    fn final_status(&self) -> Result<Status, Error>;

    /// The number of basis vectors.
    fn size(&self) -> usize;
}

/// One pass of the loop.
pub(super) fn advance(
    surrogate: &mut impl Surrogate,
    region: &mut Region,
    report: &mut Report,
) -> Result<(), Error> {
    let Some(candidate) = surrogate.propose(region, report)? else {
        report.status = surrogate.final_status()?;
        return Ok(());
    };
    let (size, radius) = (surrogate.size(), region.radius);
    let finding = match judge(candidate.predicted, candidate.bound, candidate.cauchy_value) {
        Verdict::Reject => Finding::default(),
        verdict => surrogate.examine(&candidate, verdict, report)?,
    };
    region.resize(&candidate, finding.value, finding.accepted);

    let record = report.record(finding.accepted);
    record.predicted = Some(candidate.predicted);
    record.bound = finding.bound.or(candidate.bound);
    record.trial = finding.value.filter(|_| finding.is_full);
    (record.basis_size, record.radius) = (Some(size), Some(radius));
    if report.status == Status::Running && last_steps_gained_nothing(report) {
        report.status = Status::Stalled;
    }
    Ok(())
}

/// Whether the last five steps gained next to nothing. Near a minimum that the data determine, two
/// such steps converge. Along a flat valley, they could go on for hundreds of full solves.
fn last_steps_gained_nothing(report: &Report) -> bool {
    let scale = report.objective.abs().min(report.initial_objective - report.objective);
    let earlier = report
        .history
        .iter()
        .rev()
        .filter(|row| row.accepted && (row.trial.is_some() || row.predicted.is_none()))
        .nth(5);
    earlier.is_some_and(|row| row.objective - report.objective <= 1e-4 * scale)
}
