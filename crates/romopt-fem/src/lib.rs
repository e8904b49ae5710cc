#![doc = include_str!("../README.md")]

mod assembly;
mod cell;
mod dirichlet;
mod error;
mod geometry;
mod mesh;
mod overlap;
mod probe;
mod quadrature;
mod space;
mod tabulation;

pub use assembly::{At, Shape};
pub use cell::CellKind;
pub use dirichlet::Dirichlet;
pub use error::Error;
#[doc(hidden)]
pub use geometry::cross;
pub use geometry::{Point, dot};
pub use mesh::{Element, Elements, Group, Mesh, MeshBuilder, Part};
#[doc(hidden)]
pub use mesh::{Face, Sides};
#[doc(hidden)]
pub use overlap::{Overlap, OverlapPoint};
pub use romopt_linalg as linalg;
pub use space::Space;
