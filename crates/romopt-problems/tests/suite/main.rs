//! The crate's tests, as one program so that it is linked once.

mod calibration;
mod flows;
mod heat;
mod reduced_fits;
mod steady_control;
mod thermal;
mod transient;
mod wind_farm;
