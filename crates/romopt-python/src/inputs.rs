//! Values that stand for files, and the cases that name them.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::PathBuf;

use numpy::{PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use romopt_case::romopt::fem::{CellKind, MeshBuilder};
use romopt_case::romopt::io::reorder_from_vtk;
use romopt_case::romopt::linalg::sparse_from_triplets;
use romopt_case::{self as case};

use crate::InputError;
use crate::arrays::Lent;

#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub(crate) struct Input(pub(crate) case::Input);

fn refusal(name: &str, fault: impl Display) -> PyErr {
    InputError::new_err(format!("{name}: {fault}"))
}

/// Its number, its name if it has one, and its elements, which count through all blocks.
type Group<'py> = (i64, Option<String>, PyReadonlyArray1<'py, usize>);

#[pymethods]
impl Input {
    #[staticmethod]
    fn file(path: PathBuf) -> Self {
        Self(case::Input::file(path))
    }

    #[staticmethod]
    fn content(name: &str, content: &[u8]) -> Self {
        Self(case::Input::bytes(content).named(name))
    }

    #[staticmethod]
    fn dense(name: &str, array: Bound<PyArray2<f64>>) -> PyResult<Self> {
        Ok(Self(case::Input::lent(Lent::new(array)?).named(name)))
    }

    #[staticmethod]
    fn sparse(
        name: &str,
        shape: (usize, usize),
        rows: PyReadonlyArray1<i64>,
        columns: PyReadonlyArray1<i64>,
        values: PyReadonlyArray1<f64>,
    ) -> PyResult<Self> {
        let places = rows.as_slice()?.iter().zip(columns.as_slice()?);
        let entries =
            places.zip(values.as_slice()?).map(|((&i, &j), &own)| (i as usize, j as usize, own));
        let matrix = rows.py().detach(|| sparse_from_triplets(shape.0, shape.1, entries));
        Ok(Self(case::Input::sparse(matrix.map_err(|fault| refusal(name, fault))?).named(name)))
    }

    /// Each block has a dimension, and a row of nodes for each element: in VTK's order if its flag
    /// is set, and else in Gmsh's.
    #[staticmethod]
    fn mesh(
        name: &str,
        points: PyReadonlyArray2<f64>,
        blocks: Vec<(usize, PyReadonlyArray2<usize>, bool)>,
        groups: Vec<Group>,
        node_sets: Vec<(String, Vec<usize>)>,
    ) -> PyResult<Self> {
        let (mut builder, mut count) = (MeshBuilder::default(), 0);
        builder.nodes(points.as_slice()?.as_chunks().0.to_vec());
        for (dimension, block, is_vtk) in &blocks {
            let (elements, width) = block.as_array().dim();
            let kind = CellKind::with_nodes(*dimension, width).ok_or_else(|| {
                refusal(
                    name,
                    format!(
                        "no cell in {dimension}D has {width} nodes; cells may be of order 1 or 2"
                    ),
                )
            })?;
            let mut nodes = block.as_slice()?.to_vec();
            if *is_vtk {
                reorder_from_vtk(kind, &mut nodes);
            }
            builder.elements(vec![kind; elements], nodes).map_err(|fault| refusal(name, fault))?;
            count += elements;
        }
        for (number, label, members) in &groups {
            let members = members.as_slice()?;
            if members.iter().any(|&element| element >= count) {
                return Err(refusal(name, "a group has a cell that the mesh lacks"));
            }
            builder.join(*number, label.as_deref(), members.iter().copied());
        }
        node_sets.into_iter().for_each(|(label, nodes)| builder.node_set(&label, nodes));
        let mesh = points.py().detach(|| builder.build()).map_err(|fault| refusal(name, fault))?;
        Ok(Self(case::Input::mesh(mesh).named(name)))
    }
}

/// The values of `set` as the command takes them, and the inputs that they or a case name.
#[derive(FromPyObject)]
pub(crate) struct Settings<'py> {
    values: Vec<(String, Bound<'py, PyAny>)>,
    inputs: HashMap<String, Input>,
}

impl Settings<'_> {
    pub(crate) fn texts(&self) -> PyResult<Vec<(String, String)>> {
        let text = |(name, value): &(String, Bound<PyAny>)| {
            let text = match pythonize::depythonize(value).map_err(|fault| refusal(name, fault))? {
                toml::Value::String(text) => text,
                other => other.to_string(),
            };
            Ok((name.clone(), text))
        };
        self.values.iter().map(text).collect()
    }

    pub(crate) fn inputs(&self) -> Vec<(String, case::Input)> {
        self.inputs.iter().map(|(name, input)| (name.clone(), input.0.clone())).collect()
    }
}

#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub(crate) struct Source(pub(crate) case::Source);

#[pymethods]
impl Source {
    #[staticmethod]
    fn file(path: PathBuf) -> Self {
        Self(case::Source::file(path))
    }

    #[staticmethod]
    fn example(name: &str) -> Self {
        Self(case::Source::example(name))
    }

    #[staticmethod]
    fn values(keys: &Bound<PyAny>) -> PyResult<Self> {
        let keys: toml::Table =
            pythonize::depythonize(keys).map_err(|fault| refusal("case", fault))?;
        Ok(Self(case::Source::values(&keys)))
    }

    fn changed(&self, settings: Settings, start: Option<Input>) -> PyResult<Self> {
        let source = start.into_iter().fold(self.0.clone(), |all, own| all.start(own.0));
        let source = settings.texts()?.iter().fold(source, |all, own| all.set(&own.0, &own.1));
        Ok(Self(settings.inputs().into_iter().fold(source, |all, own| all.with(&own.0, own.1))))
    }
}
