//! The options and the result of a run.

mod checkpoint;
mod driver;
mod v1;

use romopt::optim::Report;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

pub(crate) use driver::Job;

use crate::Details;

/// Each optimizer's name, and what it is.
pub const METHODS: &[(&str, &str)] = &[
    ("rb-trust-region", "The certified reduced-basis trust region"),
    ("gauss-newton", "Gauss-Newton on the full model"),
    ("projected-newton", "Newton's method with the exact Hessian, on the full model"),
    ("active-set", "The primal-dual active set method, for a steady control"),
    ("lbfgs", "Limited-memory BFGS on the full model"),
    ("condensed", "The control of a linear system as a dense quadratic program, with any limits"),
    ("trpod", "Trust-region POD with adjoint snapshots and a corrected model, with any limits"),
    ("trpod-basic", "Fahl's basic method, which needs no adjoint"),
    ("trpod-scaled", "Fahl's method with scaled models"),
    ("trpod-hybrid", "Basic at first, and then scaled"),
    ("sqp", "Newton-CG on a control, globalized, with any limits"),
    ("sqp-plain", "Hinze's SQP as published: full steps, and no bounds"),
    ("grassmann-lbfgs", "Limited-memory BFGS on a projection's subspaces"),
    ("grassmann-cg", "Dai-Yuan conjugate gradients on them"),
];

/// How [`Runner::run`](crate::Runner::run) optimizes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunOptions {
    /// One of [`METHODS`]. The default is that of the checkpoint, or of the case, or of its kind.
    pub method: Option<String>,
    /// The relative change of a parameter, or else of the cost, that counts as none. The default
    /// is 1e-6, but for a projection.
    pub tolerance: Option<f64>,
    /// The most iterations, counting those before a resume. The default is 500.
    pub max_iterations: usize,
    /// Whether to go on from the checkpoint in the runner's folder.
    pub resume: bool,
    /// Whether a fit is to estimate how far its values move with half the time step, and with a
    /// refined mesh. Each takes one simulation of that finer model.
    pub check: bool,
}

impl Default for RunOptions {
    fn default() -> Self {
        Self { method: None, tolerance: None, max_iterations: 500, resume: false, check: false }
    }
}

/// The result of [`Runner::run`](crate::Runner::run).
#[derive(Debug)]
#[non_exhaustive]
pub struct Run {
    /// The status, the best point with its objective, the estimates and the history.
    pub report: Report,
    /// The size of the full model.
    pub unknowns: usize,
    /// All factorizations of that size, from loading on and for whatever purpose.
    pub factorizations: usize,
    /// All right-hand sides that were solved with them.
    pub right_hand_sides: usize,
    /// A [`Fit`](crate::fit::Fit), a [`Control`](crate::in_time::Control), or a type of the
    /// [kind](crate::kinds).
    pub details: Details,
}

impl Serialize for Run {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.details.over(common_keys(self)).serialize(serializer)
    }
}

/// The keys that every method has.
fn common_keys(run @ Run { report, .. }: &Run) -> Value {
    let history = report.history.iter().map(|row| {
        json!({
            "objective": row.objective,
            "full_solves": row.full_solves,
            "seconds": row.seconds,
            "gradient_norm": row.gradient_norm,
            "accepted": row.accepted,
            "trial_objective": row.trial,
            "predicted_objective": row.predicted,
            "objective_bound": row.bound,
            "hessian_products": row.hessian_products,
            "radius": row.radius,
            "ratio": row.ratio,
            "basis_size": row.basis_size,
            "gradient_error": row.gradient_error,
            "violation": row.violation,
            "horizon": row.horizon,
        })
    });
    json!({
        "status": report.status.to_string(),
        "method": report.method,
        "objective": report.objective,
        "initial_objective": report.initial_objective,
        "gradient_norm": report.gradient_norm,
        "full_solves": report.solves.full,
        "adjoint_solves": report.solves.adjoint,
        "tangent_solves": report.solves.tangent,
        "hessian_products": report.solves.hessian,
        "correction_solves": report.solves.correction,
        "setup_solves": report.solves.setup,
        "bound_evaluations": report.solves.bounds,
        "bound_factorizations": report.solves.bound_factorizations,
        "factorizations": run.factorizations,
        "right_hand_sides": run.right_hand_sides,
        "unknowns": run.unknowns,
        "iterations": report.iterations,
        "seconds": report.seconds,
        "history": history.collect::<Vec<_>>(),
    })
}
