//! The crate's tests, as one program so that it is linked once.

mod iterative;
mod krylov;
mod linalg;
mod ranks;
