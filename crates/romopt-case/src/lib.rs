#![doc = include_str!("../README.md")]

mod case;
mod error;
mod events;
mod examples;
pub mod fit;
mod folder;
mod heat;
pub mod in_time;
mod input;
mod jobs;
pub mod kinds;
#[doc(hidden)]
pub mod lent;
pub mod linear;
mod named_arrays;
#[doc(hidden)]
pub mod numbers;
mod outcome;
mod output;
mod reading;
mod runner;
mod saved_model;
mod source;

pub use case::Case;
pub use error::Error;
pub use events::Observer;
pub use examples::{Example, examples};
pub use input::Input;
pub use jobs::eval::{EvalOptions, Evaluation, Points};
pub use jobs::export::{Export, ExportOptions};
pub use jobs::info::{Info, MatrixInfo};
pub use jobs::pod::{Axis, PodBasis, PodOptions};
pub use jobs::reduce::{ReduceMethod, ReduceOptions, Reduced, Reduction};
pub use jobs::run::{METHODS, Run, RunOptions};
pub use jobs::simulate::Simulation;
pub use jobs::solve::{Solution, SolveMethod, SolveOptions, Unknowns};
pub use jobs::taylor::TaylorTest;
pub use outcome::{Details, Field, Outcome};
pub use romopt;
pub use runner::{Pages, Runner};
pub use saved_model::SavedModel;
pub use source::Source;

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct FrontPage;
