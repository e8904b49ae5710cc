//! One module for each job of a [`Runner`](crate::Runner), with its options and its result.

pub(crate) mod eval;
pub(crate) mod export;
pub(crate) mod info;
pub(crate) mod pod;
pub(crate) mod reduce;
pub(crate) mod run;
pub(crate) mod simulate;
pub(crate) mod solve;
pub(crate) mod taylor;

use romopt::io::container::Format;
use romopt::rom::{CertifiedModel, LinearModel, PetrovGalerkin};

pub(crate) const MODEL: Format = Format::new(CertifiedModel::KIND, CertifiedModel::VERSION);
pub(crate) const PROJECTION: Format = Format::new(PetrovGalerkin::KIND, PetrovGalerkin::VERSION);
pub(crate) const LINEAR: Format = Format::named(LinearModel::KIND, LinearModel::VERSION);
