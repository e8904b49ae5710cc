//! The full-size side of a run: the basis, the error estimator and the last factors.

use romopt_linalg::OrthonormalBasis;
use romopt_linalg::faer::Mat;
use romopt_rom::{AffineProblem, ErrorEstimator, ReducedBasis, Solution};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::at_trial;
use crate::report::gradient_norm;
use crate::scaling::Scaling;
use crate::{Certification, Error, Report};

pub(super) struct Workspace {
    pub(super) basis: ReducedBasis,
    /// The full solution at the best point.
    pub(super) best: Solution,
    /// `None` once it is known that there are no bounds.
    estimator: Option<ErrorEstimator>,
}

/// The full model at a point that may be accepted.
pub(super) struct Trial {
    pub(super) full: Solution,
    pub(super) gradient: Vec<f64>,
}

impl Trial {
    pub(super) fn new(full: Solution) -> Result<Self, romopt_rom::Error> {
        Ok(Self { gradient: full.gradient()?, full })
    }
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
                let mut basis = ReducedBasis::new(problem)?;
                basis.extend(space.vectors())?;
                let workspace = Workspace::new(basis, problem.solve(&report.solution)?, report)?;
                *self = Self::Live(Box::new(workspace));
                self.live(problem, report)
            }
        }
    }
}

impl Workspace {
    pub(super) fn new(
        basis: ReducedBasis,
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
        Ok(Self { basis, best, estimator })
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

    /// `None` if the full model fails at the point.
    pub(super) fn solve_full(
        &self,
        point: &[f64],
        report: &mut Report,
    ) -> Result<Option<Trial>, Error> {
        report.solves.full += 1;
        report.solves.adjoint += 1;
        at_trial(self.basis.solve_full(point, &self.best).and_then(Trial::new))
    }

    /// Makes a trial point the best one, and takes its factors as the norm.
    pub(super) fn move_to(
        &mut self,
        Trial { full, gradient }: Trial,
        scaling: &Scaling,
        report: &mut Report,
    ) -> Result<(), Error> {
        report.accept(
            full.point().to_vec(),
            &full,
            gradient_norm(scaling, full.point(), &gradient),
        );
        self.best = full;
        if let Some(estimator) = &mut self.estimator
            && or_uncertified(estimator.recenter(&self.best), report)?.is_none()
        {
            self.estimator = None;
        }
        Ok(())
    }
}

/// Adds the state, the adjoint and the listed sensitivities of a full solution to the basis.
pub(super) fn enrich(
    basis: &mut ReducedBasis,
    solution: &Solution,
    parameters: &[usize],
    report: &mut Report,
) -> Result<(), Error> {
    report.solves.tangent += parameters.len();
    let sensitivities = solution.sensitivities(parameters)?;
    let mut columns = vec![solution.unknowns(), solution.adjoint()?];
    columns.extend((0..parameters.len()).map(|j| sensitivities.col_as_slice(j)));
    let snapshots = Mat::from_fn(columns[0].len(), columns.len(), |i, j| columns[j][i]);
    Ok(basis.extend(snapshots.as_ref())?)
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
