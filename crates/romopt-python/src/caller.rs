//! The way from a job's threads back to the thread that waits for it.
//!
//! All Python runs on that thread. So Ctrl-C is raised there, a user's code sees its own thread-local
//! state, and no worker ever needs the interpreter.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, sync_channel};

use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use romopt_case::romopt::linalg;

type Call = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

pub(crate) enum Message {
    Call(Call),
    Done,
}

/// A Python object, as a job's threads hold it.
#[derive(Clone)]
pub(crate) struct Remote {
    object: Arc<Py<PyAny>>,
    sender: Sender<Message>,
    /// The job's switch.
    stop: Arc<AtomicBool>,
}

impl Remote {
    pub(crate) fn new(object: Py<PyAny>, sender: Sender<Message>, stop: Arc<AtomicBool>) -> Self {
        Self { object: Arc::new(object), sender, stop }
    }

    /// Another object of the same job.
    pub(crate) fn sibling(&self, object: Py<PyAny>) -> Self {
        Self { object: Arc::new(object), ..self.clone() }
    }

    /// Calls a method, and waits for its result. An exception ends the job, and is raised as itself.
    pub(crate) fn call<A, R>(&self, method: &'static str, arguments: A) -> Result<R, linalg::Error>
    where
        A: for<'py> PyCallArgs<'py> + Send + 'static,
        R: for<'py> FromPyObjectOwned<'py> + Send + 'static,
    {
        let (object, (reply, answer)) = (Arc::clone(&self.object), sync_channel(1));
        self.send(Box::new(move |py| {
            let result = object.bind(py).call_method1(method, arguments)?;
            // The job waits for this, so it cannot have gone.
            let _ = reply.send(result.extract::<R>().map_err(Into::into)?);
            Ok(())
        }));
        answer.recv().map_err(|_| {
            // The waiting thread may be slower to set it than this one is to write results.
            self.stop.store(true, Relaxed);
            linalg::Error::Aborted("a call to Python has failed".into())
        })
    }

    /// Calls a method, and goes on at once.
    pub(crate) fn notify<A>(&self, method: &'static str, arguments: A)
    where
        A: for<'py> PyCallArgs<'py> + Send + 'static,
    {
        let object = Arc::clone(&self.object);
        self.send(Box::new(move |py| object.bind(py).call_method1(method, arguments).map(drop)));
    }

    fn send(&self, call: Call) {
        // If nobody listens, the job has been told to stop.
        let _ = self.sender.send(Message::Call(call));
    }
}
