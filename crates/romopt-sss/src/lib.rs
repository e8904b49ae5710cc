#![doc = include_str!("../README.md")]

mod blocks;
mod chain;
mod error;
mod matrix;
mod reduction;
mod solver;
mod tile;

pub use blocks::{BlockPreconditioner, ControlBlocks};
pub use error::Error;
pub use matrix::{Blocks, Generator, Msss, Orders, Sss, SssCholesky, SssLu, SssQr};
pub use reduction::{Reduced, Reduction};
pub use romopt_linalg as linalg;
pub use solver::{
    Grid, MsssAnalysis, MsssConvergence, MsssFactors, MsssOrDirect, MsssPreconditioner, MsssSolver,
};
