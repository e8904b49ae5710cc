#![doc = include_str!("../README.md")]

mod actuator;
mod boundary;
mod builder;
mod convection;
mod error;
mod field;
mod flow;
mod forms;
mod gauge;
mod heat;
mod jet;
mod parametric;
mod readout;
mod snapshot;
mod steady;
mod step_system;
mod system;

pub use actuator::Actuator;
pub use builder::{Elements, FlowBuilder};
pub use error::Error;
pub use field::Field;
pub use flow::Flow;
pub use gauge::{Gauge, Quantity};
pub use heat::Heat;
pub use jet::Jet;
#[doc(hidden)]
pub use readout::Regime;
pub use romopt_dynamics as dynamics;
pub use romopt_fem as fem;
pub use snapshot::Snapshot;
pub use steady::{Steady, SteadyFlow};
pub use step_system::StepSystem;
