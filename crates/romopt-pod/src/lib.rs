#![doc = include_str!("../README.md")]

mod by_rows;
mod data;
mod decomposition;
mod error;
mod methods;
mod options;
mod small;
mod space;
mod span;
mod stream;
mod tall_qr;
mod truncation;

pub use by_rows::{RowDecomposition, RowSource};
pub use decomposition::{Decomposition, Spectrum};
pub use error::Error;
pub use options::{Method, Pod};
#[cfg(feature = "mpi")]
pub use romopt_linalg::mpi;
pub use romopt_linalg::{
    Diagonal, InnerProduct, LinearOperator, Ranks, SparseMatrix, Weighted, faer,
    sparse_from_triplets,
};
pub use stream::Stream;
