//! Methods that know an operator only by its action.

mod conjugate_gradients;
mod lanczos;

pub use conjugate_gradients::{ConjugateGradients, Convergence};
pub use lanczos::{Eigenpairs, Lanczos};
