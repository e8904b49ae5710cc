//! The full-size side of a run: the basis, the error estimator and the last factors.

use romopt_linalg::OrthonormalBasis;
use romopt_linalg::faer::Mat;
use romopt_rom::{AffineProblem, ErrorEstimator, ReducedBasis, Solution};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Certification, Error, Report};

pub(super) struct Workspace {
    pub(super) basis: ReducedBasis,
    /// The full solution at the best point.
    pub(super) best: Solution,
    /// `None` once it is known that there are no bounds.
    estimator: Option<ErrorEstimator>,
}

/// A workspace is saved as its basis. The rest is made again on the next step.
pub(super) enum Savable {
    Live(Box<Workspace>),
    Saved(OrthonormalBasis),
}

impl Serialize for Savable {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Live(workspace) => workspace.basis.space().serialize(serializer),
            Self::Saved(space) => space.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Savable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        OrthonormalBasis::deserialize(deserializer).map(Self::Saved)
    }
}

impl Savable {
    pub(super) fn live(
        &mut self,
        problem: &AffineProblem,
        report: &mut Report,
    ) -> Result<&mut Workspace, Error> {
        match self {
            Self::Live(workspace) => Ok(workspace),
            Self::Saved(space) => {
                report.solves.setup += 1;
                let mut workspace =
                    Workspace::new(problem, problem.solve(&report.solution)?, report)?;
                workspace.basis.extend(space.vectors())?;
                *self = Self::Live(Box::new(workspace));
                self.live(problem, report)
            }
        }
    }
}

impl Workspace {
    pub(super) fn new(
        problem: &AffineProblem,
        best: Solution,
        report: &mut Report,
    ) -> Result<Self, Error> {
        let mut estimator = None;
        if !matches!(report.certification, Certification::Uncertified(_)) {
            estimator = or_uncertified(ErrorEstimator::new(&best), report)?;
        }
        if let Some(estimator) = &estimator {
            report.certification = Certification::Certified(estimator.method().to_owned());
            report.solves.bound_factorizations += estimator.factorizations();
        }
        Ok(Self { basis: ReducedBasis::new(problem)?, best, estimator })
    }

    /// The bound on the error of a reduced cost, if there are bounds.
    pub(super) fn cost_bound(
        &mut self,
        reduced: &Solution,
        report: &mut Report,
    ) -> Result<Option<f64>, Error> {
        let Some(estimator) = &mut self.estimator else { return Ok(None) };
        let before = estimator.factorizations();
        let bounds = or_uncertified(estimator.bounds(&self.basis, reduced), report)?;
        report.solves.bounds += 1;
        report.solves.bound_factorizations += estimator.factorizations() - before;
        if bounds.is_none() {
            self.estimator = None;
        }
        Ok(bounds.map(|bounds| bounds.cost))
    }

    /// Makes `solution` the best one, and takes its factors as the norm.
    pub(super) fn move_to(&mut self, solution: Solution, report: &mut Report) -> Result<(), Error> {
        self.best = solution;
        if let Some(estimator) = &mut self.estimator
            && or_uncertified(estimator.recenter(&self.best), report)?.is_none()
        {
            self.estimator = None;
        }
        Ok(())
    }
}

/// The state, the adjoint and the listed sensitivities of a full solution.
pub(super) fn snapshots(solution: &Solution, parameters: &[usize]) -> Result<Mat<f64>, Error> {
    let sensitivities = solution.sensitivities(parameters)?;
    let mut columns = vec![solution.unknowns(), solution.adjoint()?];
    columns.extend((0..parameters.len()).map(|j| sensitivities.col_as_slice(j)));
    Ok(Mat::from_fn(columns[0].len(), columns.len(), |i, j| columns[j][i]))
}

/// Turns "there is no bound" into a note in the report.
fn or_uncertified<T>(
    result: Result<T, romopt_rom::Error>,
    report: &mut Report,
) -> Result<Option<T>, Error> {
    match result {
        Err(romopt_rom::Error::NoBound(reason)) => {
            tracing::warn!("going on without error bounds: {reason}");
            report.certification = Certification::Uncertified(reason);
            Ok(None)
        }
        other => Ok(Some(other?)),
    }
}
