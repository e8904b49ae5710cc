//! From a case file to a problem.

mod affine;
mod control;
mod document;
mod domain;
mod files;
mod fit;
mod flow;
mod formulas;
mod goals;
mod heat;
pub(crate) mod projection;
mod readings;
mod steady_control;
mod syntax;
mod time;
mod transient;
mod wind_farm;

use std::path::Path;
use std::sync::Arc;

use romopt::dynamics::{ControlProblem, Series};
use romopt::fem::Mesh;
use romopt::flow::Flow;
use romopt::linalg::SparseMatrix;
use romopt::{expr, io, optim};

use crate::args::{Method, Source};
use crate::error::Error;
use crate::examples::Example;
use crate::progress;
use document::Document;
use files::Files;
pub(crate) use fit::{FitCase, locate};
pub(crate) use flow::{Outputs, SteadyCase};
pub(crate) use readings::Readings;
pub(crate) use steady_control::SteadyControlCase;
pub(crate) use time::Channel;
pub(crate) use wind_farm::FarmCase;

pub(crate) struct Case {
    pub(crate) model: Model,
    /// The optimizer that it asks for.
    pub(crate) method: Option<Method>,
    /// Changes when a setting or the content of a file does.
    pub(crate) fingerprint: u32,
    pub(crate) document: Document,
}

#[expect(clippy::large_enum_variant, reason = "a command has one")]
pub(crate) enum Model {
    Fit(FitCase),
    Control(ControlCase),
    SteadyFlow(SteadyCase),
    SteadyControl(SteadyControlCase),
    WindFarm(FarmCase),
    Projection(projection::ProjectionCase),
}

pub(crate) struct ControlCase {
    pub(crate) problem: ControlProblem,
    pub(crate) channels: Vec<Channel>,
    pub(crate) has_objective: bool,
    pub(crate) plant: Plant,
    /// The simulations that made its targets.
    pub(crate) setup_solves: usize,
}

/// What a state means.
pub(crate) enum Plant {
    Matrices { output: SparseMatrix, names: Vec<String>, target: Option<Series> },
    Flow { flow: Arc<Flow>, outputs: Outputs, frames: usize },
    Heat { mesh: Mesh, output: SparseMatrix, names: Vec<String>, frames: usize },
}

type Reader = fn(&Document, &mut Files) -> Result<Model, Error>;

const KINDS: [(&str, &[&str], Reader); 8] = [
    ("steady-heat", heat::KEYS, |document, files| heat::read(document, files).map(Model::Fit)),
    ("affine", affine::KEYS, |document, files| affine::read(document, files).map(Model::Fit)),
    ("control", control::KEYS, |document, files| {
        control::read(document, files).map(Model::Control)
    }),
    ("flow", flow::KEYS, flow::read),
    ("steady-control", steady_control::KEYS, |document, files| {
        steady_control::read(document, files).map(Model::SteadyControl)
    }),
    ("wind-farm", wind_farm::KEYS, |document, files| {
        wind_farm::read(document, files).map(Model::WindFarm)
    }),
    ("transient-heat", transient::KEYS, |document, files| {
        transient::read(document, files).map(Model::Control)
    }),
    ("projection", projection::KEYS, |document, files| {
        projection::read(document, files).map(Model::Projection)
    }),
];

impl Case {
    pub(crate) fn load(source: &Source) -> Result<Self, Error> {
        progress::stage("reading and assembling");
        let (mut document, mut files) = open(source)?;
        let kind = document.root().require("problem")?;
        let name = kind.text()?;
        let Some(&(_, keys, read)) = KINDS.iter().find(|known| known.0 == name) else {
            let hint = expr::suggest(name, &KINDS.map(|known| known.0));
            return Err(kind.error(format!("there is no kind of problem `{name}`; {hint}")));
        };
        let is_farm = name == "wind-farm";
        for (name, value) in &source.set {
            if name == "problem"
                && document.root().get("parameters").is_none_or(|all| all.get(name).is_none())
            {
                let fault =
                    "--set problem: the kind decides all other keys, so change it in the case";
                return Err(Error::Usage(fault.to_owned()));
            }
            let key = is_farm.then(|| wind_farm::undeclared_thrust(&document, name)).flatten();
            document.set(key.as_ref().unwrap_or(name), value, keys)?;
        }
        document.root().allow(keys)?;
        let method =
            document.root().get("method").map(|entry| entry.choice(&Method::all())).transpose()?;
        let model = read(&document, &mut files)?;
        files.checksum.update(document.canonical().as_bytes());
        Ok(Self { model, method, fingerprint: files.checksum.finalize(), document })
    }

    /// An optimizer's error, at its place in the case.
    pub(crate) fn explain(&self, error: optim::Error) -> Error {
        match error {
            optim::Error::Model(error) => locate(&self.document, error),
            optim::Error::Dynamics(error) => Error::in_time(self.path(), error),
            optim::Error::External(error) if error.is::<io::Error>() => {
                Error::Usage(error.to_string())
            }
            other => Error::about(self.path(), other),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.document.path
    }
}

/// The `time.steps` of a case, after `--set`.
pub(crate) fn time_steps(source: &Source) -> Option<usize> {
    let (mut document, _) = open(source).ok()?;
    for (name, value) in source.set.iter().filter(|(name, _)| name.starts_with("time")) {
        document.set(name, value, &["time"]).ok()?;
    }
    document.root().get("time")?.get("steps")?.count().ok()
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
