//! The crate's tests, as one program so that it is linked once.

mod calibration;
mod commands;
mod common;
mod constraints;
mod control;
mod flows;
mod limits;
mod manual;
mod meshes;
mod models;
mod nothing_lost;
mod pod;
mod pod_exports;
mod projection;
mod refusals;
mod released;
mod solve;
mod steady;
