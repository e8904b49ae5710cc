//! Arrays on their way between NumPy and faer.

use std::convert::Infallible;

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use romopt_case::lent::Dense;
use romopt_case::romopt::linalg::faer::{Mat, MatRef};

/// A one-dimensional array, where a plain `Vec` would be a list.
pub(crate) struct Vector<T = f64>(pub(crate) Vec<T>);

impl<'py, T: Element> IntoPyObject<'py> for Vector<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, PyArray1<T>>;
    type Error = Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Infallible> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

impl<'py> FromPyObject<'_, 'py> for Vector {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(object.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec()))
    }
}

/// A NumPy array that a job reads in place.
#[derive(Debug)]
pub(crate) struct Lent {
    /// It keeps the memory alive, also for a job that outlives its interrupted call.
    _owner: Py<PyArray2<f64>>,
    view: MatRef<'static, f64>,
}

impl Lent {
    #[expect(unsafe_code, reason = "a borrow that Rust could check would end with the GIL")]
    pub(crate) fn new(array: Bound<PyArray2<f64>>) -> PyResult<Self> {
        let (rows, columns) = (array.shape()[0], array.shape()[1]);
        let width = size_of::<f64>() as isize;
        if !array.data().is_aligned() || array.strides().iter().any(|bytes| bytes % width != 0) {
            return Err(PyValueError::new_err("the array is not aligned"));
        }
        let [down, across] = [0, 1].map(|axis| array.strides()[axis] / width);
        // SAFETY: the pointer, shape and strides are NumPy's own, and aligned. NumPy neither frees nor
        // resizes an array that is referenced, and `view` lends it no longer than `_owner` lives. As
        // in NumPy's own routines, another thread must not write to it meanwhile.
        let view = unsafe { MatRef::from_raw_parts(array.data(), rows, columns, down, across) };
        Ok(Self { _owner: array.unbind(), view })
    }
}

impl Dense for Lent {
    fn view(&self) -> MatRef<'_, f64> {
        self.view
    }
}

/// A result that NumPy takes over without a copy. Rust never reads it again.
#[pyclass(frozen)]
struct Given(Mat<f64>);

#[pymethods]
impl Given {
    #[getter]
    fn __array_interface__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (interface, width) = (PyDict::new(py), size_of::<f64>() as isize);
        interface.set_item("version", 3)?;
        interface
            .set_item("typestr", if cfg!(target_endian = "little") { "<f8" } else { ">f8" })?;
        interface.set_item("shape", self.0.shape())?;
        interface.set_item("strides", (width, width * self.0.col_stride()))?;
        interface.set_item("data", (self.0.as_ptr() as usize, false))?;
        Ok(interface)
    }
}

pub(crate) fn to_numpy(py: Python<'_>, matrix: Mat<f64>) -> PyResult<Bound<'_, PyAny>> {
    py.import("numpy")?.call_method1("asarray", (Given(matrix),))
}

/// A matrix from its rows, each of this length.
pub(crate) fn of_rows<'py, 'a>(
    py: Python<'py>,
    rows: impl ExactSizeIterator<Item = &'a [f64]>,
    width: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let shape = [rows.len(), width];
    let mut entries = Vec::with_capacity(shape[0] * width);
    rows.for_each(|row| entries.extend_from_slice(row));
    PyArray1::from_vec(py, entries).reshape(shape)
}
