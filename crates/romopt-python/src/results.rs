//! A job's result: the keys of the command's JSON, and the arrays that the command writes as files.

use numpy::PyArray1;
use numpy::prelude::*;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use pythonize::pythonize;
use romopt_case::fit::{Diagnosis, Fit, Measurement, SteadyState};
use romopt_case::in_time::{Columns, Control, Recording};
use romopt_case::kinds::{flow, projection, steady_control, wind_farm};
use romopt_case::romopt::rom::Prediction;
use romopt_case::{
    Details, Evaluation, Export, Field, Info, Outcome, Pages, PodBasis, Points, Reduction, Run,
    Simulation, Solution, TaylorTest, Unknowns,
};
use romopt_report::{Html, Summary};
use serde::Serialize;

use crate::arrays::{Vector, of_rows, to_numpy};
use crate::raised;

type Dict<'py> = Bound<'py, PyDict>;

#[expect(unused_variables, reason = "the names are for the reader")]
pub(crate) trait Shown: Summary + Serialize + Send + Sync + 'static {
    fn keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize(py, self)?)
    }

    /// Adds the arrays. Large ones are moved.
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        Ok(())
    }

    fn page(&self) -> Option<String> {
        None
    }
}

/// It keeps the result, since a page takes time to draw and few are asked for.
trait Drawn: Summary + Send + Sync {
    fn draw(&self) -> Option<String>;
}

impl<T: Shown> Drawn for T {
    fn draw(&self) -> Option<String> {
        self.page()
    }
}

#[pyclass(frozen)]
pub(crate) struct Finished {
    #[pyo3(get)]
    keys: Py<PyAny>,
    #[pyo3(get)]
    arrays: Py<PyDict>,
    outcome: Box<dyn Drawn>,
}

impl Finished {
    pub(crate) fn new(py: Python, mut outcome: impl Shown) -> PyResult<Self> {
        let (keys, arrays) = (outcome.keys(py)?.unbind(), PyDict::new(py));
        outcome.add_arrays(&arrays)?;
        Ok(Self { keys, arrays: arrays.unbind(), outcome: Box::new(outcome) })
    }
}

#[pymethods]
impl Finished {
    fn summary(&self, py: Python) -> String {
        py.detach(|| self.outcome.summary())
    }

    fn page(&self, py: Python) -> Option<String> {
        py.detach(|| self.outcome.draw())
    }
}

impl Shown for Outcome<Export> {}

impl Shown for Outcome<Info> {}

impl Shown for Outcome<TaylorTest> {}

impl Shown for Outcome<Run> {
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        let Run { report, details, .. } = &self.result;
        add_vector(arrays, "solution", &report.solution)?;
        add_vector(arrays, "state", &report.state)?;
        add_details(arrays, details)
    }

    fn page(&self) -> Option<String> {
        Some(Html.run(self))
    }
}

impl Shown for Outcome<Simulation> {
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        add_details(arrays, &self.result.details)
    }
}

impl Shown for Outcome<Reduction> {
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        add_model(arrays, self.result.reduced.to_bytes())
    }

    fn page(&self) -> Option<String> {
        self.result.reduced.linear_model().map(|_| Html.reduction(self))
    }
}

impl Shown for Outcome<Evaluation> {
    fn keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let Evaluation::Points(points) = &self.result else { return Ok(pythonize(py, self)?) };
        let keys = keys_of_points(py, points)?;
        keys.set_item("warnings", &self.warnings)?;
        keys.set_item("total_seconds", self.total_seconds)?;
        Ok(keys.into_any())
    }

    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        let Evaluation::Forecast(forecast) = &self.result else { return Ok(()) };
        arrays.set_item("outputs", to_numpy(arrays.py(), forecast.outputs.transpose().to_owned())?)
    }
}

impl Shown for Outcome<PodBasis> {
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        let (py, PodBasis { spectrum, modes, mesh, .. }) = (arrays.py(), &mut self.result);
        // Only on a mesh does the page draw them.
        let modes = if mesh.is_some() { modes.clone() } else { modes.take() };
        arrays.set_item("basis", modes.map(|own| to_numpy(py, own)).transpose()?)?;
        arrays.set_item("coefficients", to_numpy(py, spectrum.coefficients().to_owned())?)?;
        arrays.set_item("mean", spectrum.mean().map(|own| Vector(own.to_vec())))
    }

    fn page(&self) -> Option<String> {
        Some(Html.pod(self))
    }
}

impl Shown for Outcome<Solution> {
    fn add_arrays(&mut self, arrays: &Dict) -> PyResult<()> {
        match &self.result.x {
            Unknowns::Real(x) => arrays.set_item("x", to_numpy(arrays.py(), x.clone())?),
            Unknowns::Complex(x) => {
                let entries = x.row_iter().flat_map(|row| row.iter().copied());
                arrays.set_item("x", PyArray1::from_iter(arrays.py(), entries).reshape(x.shape())?)
            }
        }
    }
}

/// The keys of a point, each with a first axis over all points.
fn keys_of_points<'py>(py: Python<'py>, all: &Points) -> PyResult<Dict<'py>> {
    let (keys, parameters) = (PyDict::new(py), PyDict::new(py));
    for (index, name) in all.parameters.names().into_iter().enumerate() {
        parameters.set_item(name, Vector(all.points.iter().map(|own| own[index]).collect()))?;
    }
    let each = |read: fn(&Prediction) -> f64| Vector(all.predictions.iter().map(read).collect());
    let width = all.predictions.first().map_or(0, |first| first.readings.len());
    let rows =
        |read: fn(&Prediction) -> &[f64]| of_rows(py, all.predictions.iter().map(read), width);
    keys.set_item("parameters", parameters)?;
    keys.set_item("sensors", rows(|own| &own.readings)?)?;
    keys.set_item("sensor_bounds", rows(|own| &own.reading_bounds)?)?;
    keys.set_item("objective", each(|own| own.objective))?;
    keys.set_item("objective_bound", each(|own| own.objective_bound))?;
    keys.set_item("error_bound", each(|own| own.relative_state_bound))?;
    keys.set_item("seconds", all.seconds)?;
    Ok(keys)
}

fn add_details(arrays: &Dict, details: &Details) -> PyResult<()> {
    if let Some(fit) = details.get::<Fit>() {
        if let Some(first) =
            fit.predictions.first().filter(|own| own.sensors.values.times.len() > 1)
        {
            add_columns(arrays, "sensor_history", &first.sensors.values)?;
            add_columns(arrays, "output_history", &first.outputs.values)?;
        }
        add_measurements(arrays, &fit.diagnosis)?;
        add_field(arrays, fit.temperature.as_ref())
    } else if let Some(steady) = details.get::<SteadyState>() {
        add_vector(arrays, "state", &steady.state)?;
        add_field(arrays, steady.field.as_ref())
    } else if let Some(control) = details.get::<Control>() {
        control.diagnosis.iter().try_for_each(|own| add_measurements(arrays, own))?;
        add_recording(arrays, &control.best)
    } else if let Some(recording) = details.get::<Recording>() {
        add_recording(arrays, recording)
    } else if let Some(steady_control::Distributed { fields: [state, control, _], .. }) =
        details.get()
    {
        add_vector(arrays, "state", &state.values)?;
        add_vector(arrays, "control", &control.values)?;
        add_field(arrays, Some(state))
    } else if let Some(training) = details.get::<projection::Training>() {
        add_model(arrays, training.to_bytes())
    } else if let Some(steady) = details.get::<flow::SteadyFlow>() {
        add_vector(arrays, "state", &steady.state)
    } else {
        let farm = details.get::<wind_farm::Comparison>().map(|own| &own.after).or(details.get());
        add_field(arrays, farm.map(|own| &own.speed))
    }
}

fn add_vector(arrays: &Dict, name: &str, values: &[f64]) -> PyResult<()> {
    if values.is_empty() { Ok(()) } else { arrays.set_item(name, Vector(values.to_vec())) }
}

fn add_model(arrays: &Dict, bytes: Result<Vec<u8>, romopt_case::Error>) -> PyResult<()> {
    arrays.set_item("model", PyBytes::new(arrays.py(), &bytes.map_err(raised)?))
}

fn add_field(arrays: &Dict, field: Option<&Field>) -> PyResult<()> {
    let Some(Field { mesh, values, .. }) = field else { return Ok(()) };
    arrays
        .set_item("points", of_rows(arrays.py(), mesh.points().iter().map(|own| &own[..]), 3)?)?;
    add_vector(arrays, "field", values)
}

fn add_recording(arrays: &Dict, recording: &Recording) -> PyResult<()> {
    add_vector(arrays, "state", &recording.state)?;
    add_columns(arrays, "output_history", &recording.outputs)?;
    add_columns(arrays, "control_history", &recording.control)?;
    add_field(arrays, recording.field.as_ref())
}

/// A table goes as a dict of its columns.
fn add_columns(
    arrays: &Dict,
    name: &str,
    Columns { names, times, rows, .. }: &Columns,
) -> PyResult<()> {
    let table = PyDict::new(arrays.py());
    table.set_item("t", Vector(times.clone()))?;
    for (index, name) in names.iter().enumerate() {
        table.set_item(name, Vector(rows.iter().map(|row| row[index]).collect()))?;
    }
    if names.is_empty() { Ok(()) } else { arrays.set_item(name, table) }
}

fn add_measurements(
    arrays: &Dict,
    Diagnosis { measurements: all, .. }: &Diagnosis,
) -> PyResult<()> {
    let table = PyDict::new(arrays.py());
    let each = |read: fn(&Measurement) -> f64| Vector(all.iter().map(read).collect());
    table.set_item("experiment", Vector(all.iter().map(|own| own.experiment as i64).collect()))?;
    table.set_item("sensor", all.iter().map(|own| &*own.sensor).collect::<Vec<_>>())?;
    table.set_item("t", each(|own| own.time.unwrap_or(f64::NAN)))?;
    table.set_item("value", each(|own| own.value))?;
    table.set_item("fitted", each(|own| own.fitted))?;
    table.set_item("sigma", each(|own| own.sigma.unwrap_or(f64::NAN)))?;
    arrays.set_item("measurements", table)
}
