//! Every operation on SSS and multilevel SSS matrices, against dense algebra.

mod algebra;
mod construction;
mod random;
mod reduction;
