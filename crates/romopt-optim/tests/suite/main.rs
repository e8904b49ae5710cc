//! The crate's tests, as one program so that it is linked once.

mod affine;
mod control;
mod grassmann;
mod histories;
mod limits;
mod objectives;
mod random_control;
mod trpod;
