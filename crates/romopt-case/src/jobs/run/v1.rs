//! The checkpoints of format version 1. They are in bincode, which stores fields by their order, so
//! nothing here may change. The names are those by which the live states are filled.

use romopt::io::container::{Format, Saved};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(super) fn migrate<T: DeserializeOwned>(
    saved: &Saved,
    method: &'static str,
) -> Result<T, romopt::io::Error> {
    let migrate = match method {
        "rb-trust-region" => Saved::migrate::<Checkpoint<RbTrustRegion>, T>,
        "gauss-newton" | "projected-newton" => Saved::migrate::<Checkpoint<Newton>, T>,
        "active-set" => Saved::migrate::<Checkpoint<ActiveSet>, T>,
        "lbfgs" => Saved::migrate::<Checkpoint<Lbfgs>, T>,
        "sqp" => Saved::migrate::<Checkpoint<Sqp>, T>,
        "sqp-plain" => Saved::migrate::<Checkpoint<PlainSqp>, T>,
        "grassmann-lbfgs" | "grassmann-cg" => Saved::migrate::<Checkpoint<Grassmann>, T>,
        _ => Saved::migrate::<Checkpoint<Trpod>, T>,
    };
    migrate(saved, Format::new(method, 1))
}

#[derive(Serialize, Deserialize)]
struct Checkpoint<S> {
    fingerprint: u32,
    state: S,
}

type Vector = Vec<f64>;

/// The rows, the columns, and the entries by column.
type Matrix = (usize, usize, Vector);

macro_rules! enums {
    ($($name:ident $variants:tt)*) => {$(
        #[derive(Serialize, Deserialize)]
        pub(super) enum $name $variants
    )*};
}

enums! {
    Layout { First }
    Status { Running, Converged, IterationLimit, Stalled, Unverified, Infeasible, Interrupted }
    Standing { Free, Undetermined, AtMin, AtMax, Fixed }
    Certification { NotNeeded, Certified(String), Uncertified(String) }
    Curvature { GaussNewton, Exact }
    Hold { Free, AtMin, AtMax }
    Agreement { InValue, ByFactor, BySum }
}

romopt::linalg::frozen! {
    Report {
        layout: Layout, status: Status, method: String, solution: Vector, objective: f64,
        initial_objective: f64, gradient_norm: f64, state: Vector, readings: Vector,
        constraints: Vector, estimates: Vec<Estimate>, solves: Solves, iterations: usize,
        seconds: f64, history: Vec<Record>, certification: Certification, reach: Vec<Option<f64>>
    }
    Estimate { name: String, value: f64, standard_error: Option<f64>, standing: Standing }
    Solves {
        full: usize, adjoint: usize, tangent: usize, hessian: usize, correction: usize,
        setup: usize, bounds: usize, bound_factorizations: usize
    }
    Record {
        objective: f64, gradient_norm: f64, full_solves: usize, seconds: f64,
        hessian_products: usize, accepted: bool, predicted: Option<f64>, bound: Option<f64>,
        trial: Option<f64>, radius: Option<f64>, ratio: Option<f64>, basis_size: Option<usize>,
        gradient_error: Option<f64>, violation: Option<f64>, horizon: Option<f64>
    }

    RbTrustRegion { report: Report, region: Region, sampled_at: Vec<Option<f64>>, workspace: Basis }
    Region { error_tolerance: f64, radius: f64 }
    Basis { vectors: Matrix }

    Newton { report: Report, radius: f64, model: Linearization }
    Linearization {
        gradient: Vector, hessian: Matrix, curvature: Curvature, resolution: f64,
        estimates: Vec<Estimate>
    }

    ActiveSet { report: Report, promise: f64, stage: Stage, settled: Option<Stage>, stride: f64 }
    Stage { boost: f64, holds: Vec<Hold>, fewest_changes: usize, idle_steps: usize }

    Lbfgs {
        report: Report, gradient: Vector, resolution: f64, pairs: Vec<(Vector, Vector)>,
        small_steps: usize
    }

    Sqp { report: Report, gradient: Vector, resolution: f64, radius: Option<f64>, proposal: Step }
    Step { target: Vector, decrease: f64, is_cut_short: bool, is_negligible: bool }
    PlainSqp {
        report: Report, variables: Vector, states_and_multipliers: Option<(Vec<Vector>, Vec<Vector>)>
    }

    Grassmann {
        report: Report, samples: usize, costs: Vector, best: Option<(f64, Vector)>, memory: Memory
    }
    Memory { pairs: Vec<(f64, Vector, Vector)>, scaling: Scaling, conjugate: Option<(Vector, f64)> }
    Scaling { curvatures: [f64; 2], trial: f64, test: Matrix }

    Trpod {
        report: Report, center: Center, lagrangian: Lagrangian, agreement: Agreement, radius: f64,
        basis_tolerance: f64, earlier: Option<Matrix>, is_reduced: bool
    }
    Center {
        totals: Vector, gradients: Vec<Vector>, resolution: f64, sets: Vec<Matrix>,
        samples: Vec<(f64, Vector)>
    }
    Lagrangian { limits: Vec<Limit>, margin: f64, penalty: f64, most_penalty: f64 }
    Limit { total: usize, bound: f64, sign: f64, size: Option<f64>, multiplier: f64 }
}
