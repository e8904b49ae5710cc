//! The threads of a job. Each job has a pool to itself, so that one which was interrupted holds up no other.

use std::num::NonZero;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// That of a main thread, which the command works on.
const STACK_BYTES: usize = 8 << 20;

const MOST_IDLE: usize = 4;

static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

pub(crate) struct Pool {
    pub(crate) threads: ThreadPool,
    count: Option<NonZero<u16>>,
    process: u32,
}

/// Under the GIL, no other thread forks while this is locked.
fn idle(_: Python) -> MutexGuard<'static, Vec<Pool>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    /// The default count is that of the cores.
    pub(crate) fn take(py: Python, count: Option<NonZero<u16>>) -> PyResult<Self> {
        let (mut idle, process) = (idle(py), std::process::id());
        // The child of a fork has the pools, but not their threads.
        idle.extract_if(.., |pool| pool.process != process).for_each(std::mem::forget);
        if let Some(index) = idle.iter().position(|pool| pool.count == count) {
            return Ok(idle.remove(index));
        }
        let builder = ThreadPoolBuilder::new().stack_size(STACK_BYTES);
        let threads = builder.num_threads(count.map_or(0, |own| own.get().into())).build();
        let threads = threads.map_err(|cause| {
            PyRuntimeError::new_err(format!("cannot start the threads: {cause}"))
        })?;
        Ok(Self { threads, count, process })
    }

    pub(crate) fn give_back(self, py: Python) {
        let mut idle = idle(py);
        idle.insert(0, self);
        idle.truncate(MOST_IDLE);
    }
}
