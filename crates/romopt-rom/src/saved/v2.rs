//! What the second layouts add to the first. Nothing here may change either.

use serde::{Deserialize, Serialize};

use super::v1::Matrix;

/// It stands where the first layout has its name, so that any serde format reads both.
#[derive(Serialize, Deserialize)]
pub(super) enum Layout {
    First,
    Second(Box<Duals>),
}

/// The same for a projection, with the entries of its cubic and its bilinear term.
#[derive(Serialize, Deserialize)]
pub(super) enum ProjectionLayout {
    First,
    Second { cubic: Vec<([usize; 4], f64)>, bilinear: Vec<([usize; 3], f64)> },
}

romopt_linalg::frozen! {
    Duals {
        rows: usize, operators: Vec<Matrix>, functionals: Matrix, residual_terms: Matrix,
        functional_gram: Matrix, mixed_grams: Vec<Matrix>, operator_gram: Matrix
    }
}
