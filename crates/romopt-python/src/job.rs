//! One call from Python. It works on threads of its own, while the calling thread waits without the
//! GIL, looks for Ctrl-C, and runs whatever Python the job needs.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use romopt_case::{self as case, Error, EvalOptions, ExportOptions, PodOptions, Runner};
use romopt_cli::Options;

use crate::arrays::Vector;
use crate::caller::{Message, Remote};
use crate::code::{simulator, solver, stepper};
use crate::inputs::{Input, Settings, Source};
use crate::observer::Events;
use crate::pool::Pool;
use crate::raised;
use crate::results::Finished;

pyo3::import_exception!(romopt._errors, FlagError);

/// How often the waiting thread looks for Ctrl-C, and moves the bar.
const TICK: Duration = Duration::from_millis(50);

/// How long an interrupted call waits for its job to end. One that is inside a large factorization
/// ends after it, in the background.
const GRACE: Duration = Duration::from_millis(400);

#[pyclass(frozen)]
pub(crate) struct SavedModel(Arc<case::SavedModel>);

#[pymethods]
impl SavedModel {
    /// The name, the start and the bounds of each.
    fn parameters(&self) -> Vec<(&str, f64, f64, f64)> {
        self.0.parameters().iter().map(|own| (&*own.name, own.start, own.min, own.max)).collect()
    }
}

#[pyclass]
pub(crate) struct Job {
    runner: Runner,
    threads: Option<NonZero<u16>>,
    progress: Py<PyAny>,
    events: Events,
    stop: Arc<AtomicBool>,
    sender: Sender<Message>,
    receiver: Option<Mutex<Receiver<Message>>>,
}

fn options<T: Options>(flags: &[String]) -> PyResult<T> {
    T::of_flags(flags).map_err(FlagError::new_err)
}

#[pymethods]
impl Job {
    #[new]
    fn new(progress: Bound<PyAny>, out: Option<PathBuf>, threads: Option<NonZero<u16>>) -> Self {
        let ((sender, receiver), stop) = (channel(), Arc::<AtomicBool>::default());
        let events =
            Events::new(Remote::new(progress.clone().unbind(), sender.clone(), stop.clone()));
        let runner = Runner::default().pages(romopt_report::Html).observer(events.clone());
        let runner = out.iter().fold(runner.stopped_by(stop.clone()), Runner::out);
        Self {
            runner,
            threads,
            progress: progress.unbind(),
            events,
            stop,
            sender,
            receiver: Some(receiver.into()),
        }
    }

    fn solver(&self, adapter: Py<PyAny>) -> Input {
        Input(case::Input::code(solver::code(self.remote(adapter))))
    }

    fn simulator(&self, adapter: Py<PyAny>) -> Input {
        Input(case::Input::code(simulator::code(self.remote(adapter))))
    }

    fn stepper(&self, adapter: Py<PyAny>, has_adjoint: bool, has_rate: bool) -> Input {
        Input(case::Input::code(stepper::code(self.remote(adapter), has_adjoint, has_rate)))
    }

    fn run(&mut self, py: Python, source: Source, flags: Vec<String>) -> PyResult<Finished> {
        let options = options(&flags)?;
        Finished::new(py, self.wait(py, move |own| own.run(&own.load(&source.0)?, &options))?)
    }

    fn simulate(&mut self, py: Python, source: Source) -> PyResult<Finished> {
        Finished::new(py, self.wait(py, move |own| own.simulate(&own.load(&source.0)?))?)
    }

    fn taylor_test(&mut self, py: Python, source: Source) -> PyResult<Finished> {
        Finished::new(py, self.wait(py, move |own| own.taylor_test(&own.load(&source.0)?))?)
    }

    fn reduce(&mut self, py: Python, source: Source, flags: Vec<String>) -> PyResult<Finished> {
        let options = options(&flags)?;
        Finished::new(py, self.wait(py, move |own| own.reduce(&own.load(&source.0)?, &options))?)
    }

    fn info(&mut self, py: Python, input: Input) -> PyResult<Finished> {
        Finished::new(py, self.wait(py, move |own| own.info(&input.0))?)
    }

    fn load(&mut self, py: Python, model: Input) -> PyResult<SavedModel> {
        self.wait(py, move |_| case::SavedModel::read(&model.0)).map(|own| SavedModel(own.into()))
    }

    fn evaluate(
        &mut self,
        model: &Bound<SavedModel>,
        settings: Settings,
        points: Option<Input>,
        columns: Vec<(String, Vector)>,
    ) -> PyResult<Finished> {
        let (py, model, mut options) = (model.py(), model.get().0.clone(), EvalOptions::default());
        (options.set, options.inputs) = (settings.texts()?, settings.inputs());
        options.points = points.map(|own| own.0);
        options.columns = columns.into_iter().map(|(name, values)| (name, values.0)).collect();
        Finished::new(py, self.wait(py, move |own| own.evaluate(&model, &options))?)
    }

    fn export(
        &mut self,
        py: Python,
        model: Input,
        to: PathBuf,
        settings: Settings,
        flags: Vec<String>,
    ) -> PyResult<Finished> {
        let mut options: ExportOptions = options(&flags)?;
        (options.set, options.inputs) = (settings.texts()?, settings.inputs());
        Finished::new(py, self.wait(py, move |own| own.export(&model.0, &to, &options))?)
    }

    /// `weights` are the inner product, the mesh, and the weights of the snapshots.
    fn pod(
        &mut self,
        py: Python,
        snapshots: Vec<Input>,
        weights: [Option<Input>; 3],
        flags: Vec<String>,
    ) -> PyResult<Finished> {
        let mut options: PodOptions = options(&flags)?;
        [options.weight, options.mesh, options.snapshot_weights] = weights.map(|own| Some(own?.0));
        options.keep_modes = true;
        let snapshots: Vec<_> = snapshots.into_iter().map(|own| own.0).collect();
        Finished::new(py, self.wait(py, move |own| own.pod(&snapshots, &options))?)
    }

    fn solve(&mut self, py: Python, a: Input, b: Input, flags: Vec<String>) -> PyResult<Finished> {
        let options = options(&flags)?;
        Finished::new(py, self.wait(py, move |own| own.solve(&a.0, &b.0, &options))?)
    }
}

impl Job {
    fn remote(&self, object: Py<PyAny>) -> Remote {
        Remote::new(object, self.sender.clone(), self.stop.clone())
    }

    fn wait<T: Send + 'static>(
        &mut self,
        py: Python,
        work: impl FnOnce(&Runner) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let mut receiver = self
            .receiver
            .take()
            .and_then(|own| own.into_inner().ok())
            .ok_or_else(|| PyRuntimeError::new_err("a job runs only once"))?;
        let (runner, sender) = (self.runner.clone(), self.sender.clone());
        let (pool, (give, result)) = (Pool::take(py, self.threads)?, channel());
        pool.threads.spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&runner)));
            // Nobody listens to a job that has outlived its call.
            let _ = give.send(outcome.unwrap_or(Err(Error::Panic)));
            let _ = sender.send(Message::Done);
        });
        if let Err(exception) = self.serve(py, &mut receiver) {
            self.stop.store(true, Relaxed);
            let deadline = Instant::now() + GRACE;
            let next = move || {
                receiver.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()
            };
            py.detach(|| std::iter::from_fn(next).find(|own| matches!(own, Message::Done)));
            return Err(exception);
        }
        pool.give_back(py);
        result.recv().unwrap_or(Err(Error::Panic)).map_err(raised)
    }

    /// Answers the job until it is done, or until Python raises an exception.
    fn serve(&self, py: Python, receiver: &mut Receiver<Message>) -> PyResult<()> {
        let mut last_tick = Instant::now();
        loop {
            let own = &mut *receiver;
            match py.detach(move || own.recv_timeout(TICK)) {
                Ok(Message::Done) => return Ok(()),
                Ok(Message::Call(call)) => call(py)?,
                Err(_) => {}
            }
            py.check_signals()?;
            if last_tick.elapsed() >= TICK {
                self.progress.call_method1(py, "tick", (self.events.done.load(Relaxed),))?;
                last_tick = Instant::now();
            }
        }
    }
}
