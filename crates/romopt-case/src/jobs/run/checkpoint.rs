//! The checkpoint of a run. Its kind is the method's name.

use std::path::Path;

use romopt::io::container::{self, Format, Saved};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::v1;
use crate::Error;

/// It stores fields by name. So here and in each optimizer's state, a new field needs only
/// `#[serde(default)]`, and a renamed one `#[serde(alias)]`.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
pub(super) struct Checkpoint<S> {
    pub(super) fingerprint: u32,
    pub(super) state: S,
    #[serde(default)]
    pub(super) factorizations: usize,
    #[serde(default)]
    pub(super) right_hand_sides: usize,
    /// Those of the optimizer, which a resumed run would not give again.
    #[serde(default)]
    pub(super) warnings: Vec<String>,
}

impl<S: Serialize> Checkpoint<S> {
    pub(super) fn write(&self, path: &Path, method: &'static str) -> Result<(), Error> {
        Ok(container::save(path, Format::named(method, VERSION), self)?)
    }
}

impl<S: DeserializeOwned> Checkpoint<S> {
    /// Refuses one of another method or case.
    pub(super) fn read(
        bytes: &[u8],
        path: &Path,
        method: &'static str,
        fingerprint: u32,
    ) -> Result<Self, Error> {
        let saved = Saved::parse(bytes, path)?;
        if saved.kind() != method {
            let fault = format!("this is a run of another method; give --method {}", saved.kind());
            return Err(Error::about(path, fault));
        }
        let checkpoint: Self = match saved.version() {
            1 => v1::migrate(&saved, method)?,
            _ => saved.decode(Format::named(method, VERSION))?,
        };
        if checkpoint.fingerprint != fingerprint {
            let fault = "the case, its files or --set have changed since this was saved; \
                         restore them, or start again without --resume";
            return Err(Error::about(path, fault));
        }
        Ok(checkpoint)
    }
}
