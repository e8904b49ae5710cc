//! What all results share.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use romopt::fem::Mesh;
use serde::Serialize;
use serde_json::Value;

/// The result of a job. serde writes it as the JSON of the `romopt` command.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome<T> {
    /// What the job has found.
    #[serde(flatten)]
    pub result: T,
    /// Each warning, from loading on and from all ranks. A sound case gives none.
    pub warnings: Vec<String>,
    /// The wall time, with loading and writing.
    pub total_seconds: f64,
    /// The case or the file that the job was about.
    #[serde(skip)]
    pub subject: PathBuf,
    #[serde(skip)]
    pub(crate) files: Vec<PathBuf>,
    #[serde(flatten)]
    pub(crate) traffic: Option<Value>,
}

impl<T> Outcome<T> {
    /// The path of a file of this name, if the job has moved one into its folder.
    pub fn file(&self, name: &str) -> Option<&Path> {
        self.files.iter().map(PathBuf::as_path).find(|path| path.ends_with(name))
    }
}

/// The part of a result that depends on the kind of case.
#[derive(Debug)]
pub struct Details {
    value: Box<dyn Any + Send + Sync>,
    keys: Value,
}

impl Details {
    pub(crate) fn new(value: impl Any + Send + Sync, keys: Value) -> Self {
        Self { value: Box::new(value), keys }
    }

    /// The details, if they are of this type.
    pub fn get<T: Any>(&self) -> Option<&T> {
        self.value.downcast_ref()
    }

    /// The keys that they give the JSON.
    pub fn keys(&self) -> &Value {
        &self.keys
    }

    /// `common`, with these keys added or put in their place.
    pub(crate) fn over(&self, mut common: Value) -> Value {
        for (key, value) in self.keys.as_object().into_iter().flatten() {
            common[key] = value.clone();
        }
        common
    }
}

/// A value at each node of a mesh.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// The quantity, such as `temperature`.
    pub name: &'static str,
    /// The mesh.
    pub mesh: Arc<Mesh>,
    /// The values, in the order of its points.
    pub values: Vec<f64>,
}

/// A JSON object from names and values.
pub(crate) fn object<K: ToString, V: Into<Value>>(
    pairs: impl IntoIterator<Item = (K, V)>,
) -> Value {
    Value::Object(pairs.into_iter().map(|(key, value)| (key.to_string(), value.into())).collect())
}

/// The least and the greatest of some values, named `min_QUANTITY` and `max_QUANTITY`.
pub(crate) fn extremes(quantity: &str, values: &[f64]) -> [(String, f64); 2] {
    [
        (format!("min_{quantity}"), values.iter().copied().fold(f64::INFINITY, f64::min)),
        (format!("max_{quantity}"), values.iter().copied().fold(f64::NEG_INFINITY, f64::max)),
    ]
}
