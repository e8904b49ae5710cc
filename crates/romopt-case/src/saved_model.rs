//! A saved model of any kind.

use std::path::{Path, PathBuf};

use romopt::io::container::{self, Saved};
use romopt::rom::{CertifiedModel, LinearModel, Parameter, PetrovGalerkin};

use crate::jobs::{LINEAR, MODEL, PROJECTION};
use crate::kinds::projection::Training;
use crate::{Error, Input, Reduced};

/// A model that is decoded once, for any number of [evaluations](crate::Runner::evaluate).
#[derive(Debug)]
pub struct SavedModel {
    pub(crate) path: PathBuf,
    pub(crate) model: AnyModel,
}

#[derive(Debug)]
pub(crate) enum AnyModel {
    Certified(Box<CertifiedModel>),
    Linear(Box<LinearModel>),
    Projection(Box<PetrovGalerkin>),
}

impl SavedModel {
    /// Reads what `reduce`, or the `run` of a projection, has saved.
    ///
    /// # Errors
    /// The input is no such model, or is damaged.
    pub fn read(input: &Input) -> Result<Self, Error> {
        let bytes = input.read_bytes()?;
        let saved = Saved::parse(&bytes, &input.path)?;
        let model = match saved.kind() {
            PetrovGalerkin::KIND => AnyModel::Projection(Box::new(saved.decode(PROJECTION)?)),
            LinearModel::KIND => AnyModel::Linear(Box::new(saved.decode(LINEAR)?)),
            _ => AnyModel::Certified(Box::new(saved.decode(MODEL)?)),
        };
        Ok(Self { path: input.path.clone(), model })
    }

    /// Its parameters, with their start values and bounds.
    pub fn parameters(&self) -> Vec<&Parameter> {
        match &self.model {
            AnyModel::Certified(own) => own.parameters().iter().collect(),
            AnyModel::Linear(own) => own.parameters().iter().collect(),
            AnyModel::Projection(_) => Vec::new(),
        }
    }
}

/// What messages call a model that has no file.
const IN_MEMORY: &str = "the model";

impl Reduced {
    /// The content of the model's file.
    ///
    /// # Errors
    /// The model cannot be encoded.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let path = Path::new(IN_MEMORY);
        Ok(match self {
            Self::Steady(own) => container::to_bytes(path, MODEL, &own.model),
            Self::Transient(own) => container::to_bytes(path, LINEAR, &own.model),
            Self::Truncated(own) => container::to_bytes(path, LINEAR, &own.model),
        }?)
    }
}

impl Training {
    /// The content of the model's file.
    ///
    /// # Errors
    /// The model cannot be encoded.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        Ok(container::to_bytes(Path::new(IN_MEMORY), PROJECTION, &self.model)?)
    }
}
