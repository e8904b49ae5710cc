//! From a case file to a problem.

mod affine;
mod document;
mod files;
mod heat;
mod readings;

use std::path::Path;

use romopt::fem::Mesh;
use romopt::rom::{self, AffineProblem, Parameter, Parameters};
use romopt::{expr, io};

use crate::args::Source;
use crate::error::Error;
use crate::examples::Example;
use crate::progress;
use document::{Document, Entry};
use files::Files;
pub(crate) use readings::Readings;

pub(crate) struct Case {
    pub(crate) problem: AffineProblem,
    /// The mesh whose nodes are the unknowns.
    pub(crate) mesh: Option<Mesh>,
    pub(crate) readings: Readings,
    /// Changes when a setting or the content of a file does.
    pub(crate) fingerprint: u32,
    pub(crate) has_objective: bool,
    document: Document,
}

type Reader = fn(&Document, &mut Files, Parameters) -> Result<Model, Error>;

/// What the reader of one kind of case makes.
struct Model {
    problem: AffineProblem,
    mesh: Option<Mesh>,
    readings: Readings,
}

impl Case {
    pub(crate) fn load(source: &Source) -> Result<Self, Error> {
        progress::stage("reading and assembling");
        let (mut document, mut files) = open(source)?;
        let kind = document.root().require("problem")?;
        let (keys, read): (&[&str], Reader) = match kind.text()? {
            "steady-heat" => (heat::KEYS, heat::read),
            "affine" => (affine::KEYS, affine::read),
            other => {
                let hint = expr::suggest(other, &["steady-heat", "affine"]);
                return Err(kind.error(format!("there is no kind of problem `{other}`; {hint}")));
            }
        };
        source.set.iter().try_for_each(|(name, value)| document.set(name, value, keys))?;
        document.root().allow(keys)?;
        let Model { problem, mesh, readings } =
            read(&document, &mut files, parameters(&document)?)?;
        files.checksum.update(document.canonical().as_bytes());
        let objective = document.root().entries_of("objective")?;
        let is_term = |name: &str| ["mean", "field", "penalty"].contains(&name);
        let has_objective = objective.iter().any(|(name, _)| is_term(name))
            || readings.values.iter().any(Option::is_some);
        Ok(Self {
            problem,
            mesh,
            readings,
            fingerprint: files.checksum.finalize(),
            has_objective,
            document,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.document.path
    }

    /// Places a model's error in the case file.
    pub(crate) fn error(&self, error: rom::Error) -> Error {
        locate(&self.document, error)
    }
}

fn open(source: &Source) -> Result<(Document, Files), Error> {
    if let Some(path) = &source.case {
        let path = if path.is_dir() { path.join(Example::CASE) } else { path.clone() };
        let document = Document::parse(&io::decode_text(&io::read_bytes(&path)?), &path)?;
        return Ok((document, Files::new(path.parent().unwrap_or(Path::new("")), None)));
    }
    let name = source.example.as_deref().unwrap_or_default();
    let example = Example::named(name)?;
    let document = Document::parse(example.case, Path::new(&format!("example {name}")))?;
    Ok((document, Files::new(Path::new(""), Some(example))))
}

fn locate(document: &Document, error: rom::Error) -> Error {
    match error {
        rom::Error::Parameter { name, fault } => {
            document.error(&["parameters".to_owned(), name], fault)
        }
        other => Error::about(&document.path, other),
    }
}

fn parameters(document: &Document) -> Result<Parameters, Error> {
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
