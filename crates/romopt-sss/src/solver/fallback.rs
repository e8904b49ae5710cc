//! The choice between the MSSS solver and a direct one.

use std::sync::OnceLock;

use romopt_linalg::{
    Analysis, Direct, Error as LinalgError, Factorization, LinearSolver, Scalar, SparseRef,
};

use super::{MsssAnalysis, MsssSolver};
use crate::Error;

/// An [`MsssSolver`] where it [beats](MsssAnalysis::beats_direct) a [`Direct`] solver for one
/// right-hand side and does not break down, and that solver elsewhere. It chooses when it factors,
/// so a later solve that does not converge is an error.
#[derive(Clone, Copy, Debug)]
pub struct MsssOrDirect(pub(super) MsssSolver);

struct MsssFirst<T: Scalar> {
    plan: MsssAnalysis,
    /// It takes over for good after a breakdown.
    direct: OnceLock<Box<dyn Analysis<T>>>,
}

impl MsssOrDirect {
    /// The plan of MSSS if that is to go first, for so many right-hand sides.
    #[doc(hidden)]
    pub fn plan<T: Scalar>(
        &self,
        matrix: SparseRef<T>,
        right_hand_sides: usize,
    ) -> Result<Option<MsssAnalysis>, Error> {
        match self.0.plan(matrix) {
            Err(Error::NoLevels) => Ok(None),
            plan => Ok(Some(plan?).filter(|plan| plan.beats_direct(matrix, right_hand_sides))),
        }
    }

    /// Whether the direct solver takes over after this failure of MSSS.
    #[doc(hidden)]
    pub fn takes_over(fault: &Error) -> bool {
        use LinalgError::{NotConverged, NotFinite};
        matches!(fault, Error::Breakdown | Error::Linalg(NotConverged(_) | NotFinite { .. }))
    }
}

impl<T: Scalar> LinearSolver<T> for MsssOrDirect {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, LinalgError> {
        match self.plan(matrix, 1)? {
            Some(plan) => Ok(Box::new(MsssFirst { plan, direct: OnceLock::new() })),
            None => Direct::default().analyze(matrix),
        }
    }
}

impl<T: Scalar> Analysis<T> for MsssFirst<T> {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, LinalgError> {
        if let Some(direct) = self.direct.get() {
            return direct.factor(matrix);
        }
        match self.plan.factors(matrix) {
            Err(fault) if MsssOrDirect::takes_over(&fault) => {
                tracing::debug!("MSSS breaks down, so the direct solver takes over");
                let direct = Direct::default().analyze(matrix)?;
                self.direct.get_or_init(|| direct).factor(matrix)
            }
            result => Ok(Box::new(result?)),
        }
    }
}
