#![doc = include_str!("../README.md")]

mod error;
mod heat;
pub mod meshes;

pub use error::Error;
pub use heat::{Over, Sensors, SteadyHeat};
