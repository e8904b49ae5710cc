#![doc = include_str!("../README.md")]

mod control;
mod cost;
mod dynamics;
mod error;
mod integrator;
mod matrices;
mod observed;
mod parametric;
mod perturbation;
mod readout;
mod refactoring;
mod series;
mod stepper;
mod terms;
mod tracking;

pub use control::{
    Basis, Constraint, ControlBuilder, ControlProblem, RateLimit, Reading, Trajectory,
};
#[doc(hidden)]
pub use control::{Gauge, Shooting};
pub use cost::{Cost, Moment};
#[doc(hidden)]
pub use dynamics::DenseQuadratic;
pub use dynamics::{Arguments, At, Dynamics, Nonlinear};
pub use error::Error;
pub use integrator::{Integrator, Scheme, Stage};
#[doc(hidden)]
pub use matrices::SharedPattern;
pub use matrices::{MatrixSystem, MatrixSystemBuilder};
pub use observed::Observed;
pub use parametric::{History, Instance, ParametricDynamics, Snapshot, Variable};
#[doc(hidden)]
pub use parametric::{LawRole, LawTerm, LinearSweep, Request, Terms, Watcher, Weights};
pub use perturbation::Perturbation;
#[doc(hidden)]
pub use readout::{Instrumented, Readout};
#[doc(hidden)]
pub use refactoring::Refactoring;
pub use romopt_linalg as linalg;
pub use series::Series;
pub use stepper::{Equations, Linearization, Stepper};
#[doc(hidden)]
pub use terms::{Bilinear, Chain, Factors, Law, Products, Sum, is_quadratic};
pub use terms::{Pointwise, Summand};
pub use tracking::Tracking;
