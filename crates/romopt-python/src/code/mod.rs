//! A user's own code, behind the traits of romopt. It is reached through the adapters of the
//! package's `_own_code`, which check each shape.

pub(crate) mod simulator;
pub(crate) mod solver;
pub(crate) mod stepper;
