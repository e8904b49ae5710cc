//! What the states of a fit show on its mesh.

use std::path::Path;
use std::sync::Arc;

use romopt::fem::Mesh;
use romopt::io::vtu;

use crate::{Error, Field};

/// A state of one experiment.
#[derive(Clone, Copy)]
pub(crate) struct Instant<'a> {
    pub(crate) experiment: usize,
    pub(crate) parameters: &'a [f64],
    pub(crate) time: f64,
    pub(crate) state: &'a [f64],
}

pub(crate) trait Fields: Send + Sync {
    /// The name of its series for ParaView.
    fn series(&self) -> &'static str;

    fn write(&self, path: &Path, at: Instant) -> Result<(), Error>;

    /// The one to draw.
    fn drawn(&self, at: Instant) -> Result<Field, Error>;
}

/// The mesh whose nodes are the unknowns of a heat problem.
pub(crate) struct Temperature(pub(crate) Arc<Mesh>);

impl Fields for Temperature {
    fn series(&self) -> &'static str {
        "heat"
    }

    fn write(&self, path: &Path, at: Instant) -> Result<(), Error> {
        Ok(vtu::write(path, &self.0, &[("temperature", at.state)])?)
    }

    fn drawn(&self, at: Instant) -> Result<Field, Error> {
        Ok(Field { name: "temperature", mesh: Arc::clone(&self.0), values: at.state.to_vec() })
    }
}
