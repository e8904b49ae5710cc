//! Flows made ready to control, to fit, and to carry heat.

mod control;
mod parametric;
mod reduced;

pub use control::{FlowControl, FlowState};
pub use parametric::ParametricFlow;
pub use reduced::ReducedFlow;
