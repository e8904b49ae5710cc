#![doc = include_str!("../README.md")]

pub mod container;
mod error;
mod file;
pub mod gmsh;
mod markup;
mod matrix;
pub mod npy;
mod table;
mod text;
pub mod vtu;

pub use error::{Error, Place};
#[doc(hidden)]
pub use file::read_bytes;
pub use file::write_atomically;
pub use matrix::{MatFile, Matrix, parse_tensor};
pub use romopt_fem as fem;
pub use romopt_linalg as linalg;
pub use table::{Log, Table, parse_grid};
#[doc(hidden)]
pub use {markup::escape_markup, text::decode_text};
