//! Passes a job's events to the package's `Progress`.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use romopt_case::Observer;
use romopt_case::romopt::optim::Report;

use crate::arrays::Vector;
use crate::caller::Remote;

#[derive(Clone)]
pub(crate) struct Events {
    progress: Remote,
    /// The units of the stage that are done. They come too often for a call each.
    pub(crate) done: Arc<AtomicUsize>,
}

impl Events {
    pub(crate) fn new(progress: Remote) -> Self {
        Self { progress, done: Arc::default() }
    }
}

impl Observer for Events {
    fn iteration(&self, report: &Report) -> ControlFlow<()> {
        let Report { iterations, objective, gradient_norm, .. } = *report;
        let solution = Vector(report.solution.clone());
        let row = (iterations, objective, gradient_norm, report.solves.full, solution);
        match self.progress.call("iteration", row) {
            Ok(false) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    }

    fn stage(&self, name: &str, units: Option<usize>) {
        self.done.store(0, Relaxed);
        self.progress.notify("stage", (name.to_owned(), units));
    }

    fn advance(&self, units: usize) {
        self.done.fetch_add(units, Relaxed);
    }

    fn progress(&self, line: &str) {
        self.stage(line, None);
    }

    fn note(&self, sentence: &str) {
        self.progress.notify("note", (sentence.to_owned(),));
    }

    fn warning(&self, sentence: &str) {
        self.progress.notify("warning", (sentence.to_owned(),));
    }
}
