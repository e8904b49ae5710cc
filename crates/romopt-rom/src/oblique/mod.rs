//! Petrov-Galerkin models of systems in time, and the cost by which their subspaces are trained.

pub(crate) mod clock;
mod experiment;
pub(crate) mod field;
mod model;
mod output;
mod problem;
mod pull_back;
mod sampling;
mod space;
mod subspaces;
mod trajectories;

pub use experiment::Experiment;
pub use model::PetrovGalerkin;
pub use output::Output;
pub use problem::{Fit, ProjectionProblem, Slopes};
pub use sampling::Sampling;
pub use subspaces::Subspaces;
pub use trajectories::{Forecast, Trajectories};
