#![doc = include_str!("../README.md")]

mod active_set;
mod affine;
mod control;
mod differences;
mod driver;
mod error;
mod estimates;
mod fn_objective;
mod full_newton;
mod function_space;
mod gauss_newton;
mod grassmann;
mod history_fit;
mod input_fit;
mod lbfgs;
mod limited;
mod line_search;
mod newton;
mod objective;
mod projected_newton;
mod quadratic;
mod rb_trust_region;
mod report;
mod scaling;
mod sqp;
mod taylor;
mod trpod;
mod trust_region;
mod two_loop;
mod uncertainty;

pub use active_set::{ActiveSet, ActiveSetState, LinearQuadratic};
#[doc(hidden)]
pub use differences::Differenced;
pub use driver::{Driver, Optimizer};
pub use error::Error;
pub use estimates::{Estimate, Standing};
pub use fn_objective::FnObjective;
pub use full_newton::NewtonState;
pub use gauss_newton::GaussNewton;
#[doc(hidden)]
pub use grassmann::GrassmannPair;
pub use grassmann::{Grassmann, GrassmannState};
#[doc(hidden)]
pub use history_fit::Witness;
pub use history_fit::{HistoryFit, Loss, ProbedHistory, Simulator};
pub use input_fit::{Deconvolution, DeconvolutionState, InputFit};
pub use lbfgs::{Lbfgs, LbfgsState};
pub use limited::{Condensed, CondensedState};
pub use objective::{Evaluation, Metric, Objective};
pub use projected_newton::ProjectedNewton;
pub use rb_trust_region::{RbHistoryState, RbTrustRegion, RbTrustRegionState};
pub use report::{Certification, Conflict, Record, Report, Solves, Status};
pub use romopt_dynamics as dynamics;
pub use romopt_linalg as linalg;
pub use romopt_rom as rom;
pub use romopt_rom::LeastSquares;
pub use sqp::{PlainSqp, PlainSqpState, Sqp, SqpState};
pub use taylor::{TaylorTest, taylor_test};
pub use trpod::{Trpod, TrpodState};
pub use trust_region::{TrustRegion, TrustRegionState};
pub use uncertainty::Uncertainty;
