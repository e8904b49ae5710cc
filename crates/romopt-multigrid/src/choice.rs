//! The choice between multigrid and another solver.

use std::sync::Arc;

use romopt_linalg::{
    Analysis, Attempt, Error, Fallback, FirstChoice, LinearSolver, SparseRef, require_memory,
};

use crate::Multigrid;
use crate::inspection::{
    check_shape, has_strong_convection, is_like_diffusion, is_like_elasticity,
};
use crate::ordering::{self, Ordering};
use crate::rows::Source;
use crate::solver::Plan;

/// Below this many unknowns, a direct solver is as fast.
const LEAST_UNKNOWNS: usize = 10_000;

/// The columns of a plane mesh seldom have more entries.
const PLANE_ENTRIES: usize = 20;

/// A fit holds about so many factorizations, or their like in other memory.
const FACTORS_AT_ONCE: f64 = 5.0;

/// [`Multigrid`] where it is likely to be faster than a direct solver or where that would take too
/// much memory, and another solver elsewhere. That one also takes over if multigrid fails, in the
/// set-up or in any solve.
#[derive(Clone)]
#[must_use]
pub struct MultigridOr {
    multigrid: Multigrid,
    other: Arc<dyn LinearSolver>,
    solves: usize,
}

romopt_linalg::brief_debug!(MultigridOr: multigrid, solves);

impl MultigridOr {
    pub(crate) fn new(multigrid: Multigrid, other: Arc<dyn LinearSolver>) -> Self {
        Self { multigrid, other, solves: 1 }
    }

    /// About how many right-hand sides each matrix will get. The default is 1.
    pub fn solves(self, solves: usize) -> Self {
        Self { solves, ..self }
    }
}

impl Multigrid {
    /// This solver if it is to go first for so many right-hand sides, with no more iterations than
    /// are worth trying. The rule follows measured times, and does not measure.
    #[doc(hidden)]
    pub fn if_faster(self, matrix: SparseRef, solves: usize) -> Option<Self> {
        check_shape(matrix).ok()?;
        let points = matrix.ncols() / self.fields.max(1);
        let fits = match self.roles(matrix).ok()? {
            _ if points * self.fields < LEAST_UNKNOWNS => false,
            Some(roles) => {
                let natural = Ordering::default();
                let operator = roles.operator(matrix, &natural);
                // In 3D, the mass terms help enough to beat the other solvers in any wind.
                let is_plane = operator.entry_count() <= PLANE_ENTRIES * points;
                is_like_diffusion(&operator) && !(is_plane && has_strong_convection(&operator))
            }
            None => {
                is_like_diffusion(&matrix)
                    && !has_strong_convection(&matrix)
                    && !is_like_elasticity(&matrix)
            }
        };
        let is_faster = || solves == 1 || self.fields > 1 || beats_direct(matrix, solves);
        let patience = (points as f64).cbrt() as usize + 30;
        (fits && is_faster()).then(|| self.max_iterations(self.max_iterations.min(patience)))
    }
}

/// By nanoseconds that were fitted to meshes of many shapes.
fn beats_direct(matrix: SparseRef, solves: usize) -> bool {
    let (size, entries) = (matrix.ncols() as f64, matrix.compute_nnz() as f64);
    let width = ordering::width(matrix) as f64;
    let is_plane = width <= 3.0 * size.sqrt() && entries <= PLANE_ENTRIES as f64 * size;
    let fill = size * if is_plane { 60.0 } else { 8.0 * width.sqrt() };
    let direct = fill * (20.0 + 0.5 * width.sqrt() + solves as f64);
    let multigrid = (1 + solves) as f64 * (400.0 * size + 50.0 * entries);
    multigrid < direct || require_memory(8.0 * FACTORS_AT_ONCE * fill).is_err()
}

impl FirstChoice for Plan {
    fn attempt(&self, matrix: SparseRef) -> Result<Attempt, Error> {
        let factors = Arc::new(self.factors(matrix)?);
        if self.has_fields() {
            return Attempt::with_copy(factors, matrix);
        }
        let own = Arc::clone(&factors);
        Ok(Attempt::new(factors, move || own.system.matrix().unwrap_or(Err(Error::PatternChanged))))
    }
}

impl LinearSolver for MultigridOr {
    fn analyze(&self, matrix: SparseRef) -> Result<Box<dyn Analysis>, Error> {
        match self.multigrid.if_faster(matrix, self.solves) {
            Some(first) => {
                Ok(Box::new(Fallback::new(first.plan(matrix)?, Arc::clone(&self.other))))
            }
            None => self.other.analyze(matrix),
        }
    }
}
