//! The crate's tests, as one program so that it is linked once.

mod heat;
mod steady_control;
mod transient;
mod wind_farm;
