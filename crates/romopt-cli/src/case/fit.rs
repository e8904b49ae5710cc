//! What the steady cases with parameters share.

use romopt::fem::Mesh;
use romopt::rom::{self, AffineProblem, Parameter, Parameters};

use super::Readings;
use super::document::{Document, Entry};
use crate::error::Error;

pub(crate) struct FitCase {
    pub(crate) problem: AffineProblem,
    /// The mesh whose nodes are the unknowns.
    pub(crate) mesh: Option<Mesh>,
    pub(crate) readings: Readings,
}

impl FitCase {
    pub(crate) fn has_objective(&self, document: &Document) -> bool {
        let objective = document.root().get("objective");
        let has = |name| objective.as_ref().is_some_and(|terms| terms.get(name).is_some());
        ["mean", "field", "penalty"].into_iter().any(has)
            || self.readings.values.iter().any(Option::is_some)
    }
}

/// Places a model's error in the case file.
pub(crate) fn locate(document: &Document, error: rom::Error) -> Error {
    match error {
        rom::Error::Parameter { name, fault, .. } => {
            document.error(&["parameters".to_owned(), name], fault)
        }
        other => Error::about(&document.path, other),
    }
}

pub(super) fn parameters(document: &Document) -> Result<Parameters, Error> {
    let parameter = |(name, entry): (&str, Entry)| {
        if !entry.value.is_table() {
            let value = entry.number()?;
            return Ok(Parameter::new(name, value, value..=value));
        }
        entry.allow(&["start", "min", "max"])?;
        let bound = |key, default| entry.get(key).map_or(Ok(default), |bound| bound.bound());
        let range = bound("min", f64::NEG_INFINITY)?..=bound("max", f64::INFINITY)?;
        Ok(Parameter::new(name, entry.require("start")?.number()?, range))
    };
    let list = document.root().entries_of("parameters")?.into_iter().map(parameter);
    Parameters::new(list.collect::<Result<Vec<_>, Error>>()?)
        .map_err(|error| locate(document, error))
}
