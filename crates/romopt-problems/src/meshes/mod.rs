//! The meshes of the built-in examples.

mod fluids;
mod irregular;
mod solids;

#[doc(hidden)]
pub use fluids::square_cavity;
pub use fluids::{cavity, cylinder_channel, graded_square};
pub use irregular::irregular;
pub use solids::{bar, board, can_section, heat_sink, mold, rod, thermal_fin};
