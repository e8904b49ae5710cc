#![doc = include_str!("../README.md")]

mod abaqus;
#[doc(hidden)]
pub mod bundle;
pub mod container;
mod error;
pub mod fields;
mod file;
#[doc(hidden)]
pub mod fmu;
#[doc(hidden)]
pub mod foreign;
pub mod gmsh;
mod labels;
mod markup;
mod matrix;
mod mesh;
pub mod npy;
mod numbers;
mod table;
mod text;
pub mod vtu;
mod xml;

pub use error::{Error, Place};
pub use file::write_atomically;
#[doc(hidden)]
pub use file::{read_bytes, read_start};
#[doc(hidden)]
pub use matrix::Hdf5Reader;
pub use matrix::{Hdf5File, MatFile, Matrix, parse_tensor, parse_tensor_of_shape};
pub use mesh::MeshReader;
pub use romopt_fem as fem;
pub use romopt_linalg as linalg;
#[doc(hidden)]
pub use table::{Columns, SnapshotTable};
pub use table::{Log, Table, parse_grid};
#[doc(hidden)]
pub use {markup::escape_markup, mesh::reorder_from_vtk, text::decode_text, text::list_names};
