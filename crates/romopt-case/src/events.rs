//! Progress and warnings. The libraries tell of them by `tracing`; a [`Watch`] hands them to the
//! observer, and keeps the warnings for the result.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexSet;
use romopt::optim::Report;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Dispatch, Event, Level, Metadata, Subscriber, dispatcher};

/// Follows a job as it goes. A closure that takes a [`Report`] is one that sees only iterations.
#[expect(unused_variables, reason = "the names are for the docs")]
pub trait Observer: Send + Sync {
    /// Receives a run at its start and after each iteration. Breaking ends it as interrupted,
    /// with the best result so far.
    fn iteration(&self, report: &Report) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// A stage begins, which has so many units of work if they can be counted.
    fn stage(&self, name: &str, units: Option<usize>) {}

    /// So many more units of the stage are done.
    fn advance(&self, units: usize) {}

    /// A solver's progress, which the next such line outdates.
    fn progress(&self, line: &str) {}

    /// A choice that was made for the caller.
    fn note(&self, sentence: &str) {}

    /// A warning, once. The result holds it too.
    fn warning(&self, sentence: &str) {}
}

impl<F: Fn(&Report) -> ControlFlow<()> + Send + Sync> Observer for F {
    fn iteration(&self, report: &Report) -> ControlFlow<()> {
        self(report)
    }
}

/// The subscriber of the thread that runs a job.
struct Watch {
    observer: Option<Arc<dyn Observer>>,
    warnings: Mutex<IndexSet<String>>,
    /// The caller's own subscriber, which still gets each event.
    outer: Dispatch,
}

/// Runs `work` under a watch. The observer has seen the `earlier` warnings already.
pub(crate) fn watch<T>(
    observer: Option<Arc<dyn Observer>>,
    earlier: &[String],
    work: impl FnOnce() -> T,
) -> T {
    let warnings = Mutex::new(earlier.iter().cloned().collect());
    let outer = dispatcher::get_default(Dispatch::clone);
    tracing::subscriber::with_default(Watch { observer, warnings, outer }, work)
}

fn with_watch<T>(read: impl Fn(&Watch) -> Option<T>) -> Option<T> {
    read(dispatcher::get_default(Dispatch::clone).downcast_ref()?)
}

fn tell<T>(call: impl Fn(&dyn Observer) -> T) -> Option<T> {
    with_watch(|watch| watch.observer.as_deref().map(&call))
}

/// The warnings so far.
pub(crate) fn warnings() -> Vec<String> {
    with_watch(|watch| Some(watch.warnings().iter().cloned().collect())).unwrap_or_default()
}

pub(crate) fn iteration(report: &Report) -> ControlFlow<()> {
    tell(|observer| observer.iteration(report)).unwrap_or(ControlFlow::Continue(()))
}

pub(crate) fn stage(name: impl AsRef<str>) {
    tell(|observer| observer.stage(name.as_ref(), None));
}

pub(crate) fn counted_stage(name: &str, units: usize) {
    tell(|observer| observer.stage(name, Some(units)));
}

pub(crate) fn advance(units: usize) {
    tell(|observer| observer.advance(units));
}

pub(crate) fn note(sentence: &str) {
    tell(|observer| observer.note(sentence));
}

impl Watch {
    fn warnings(&self) -> MutexGuard<'_, IndexSet<String>> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Subscriber for Watch {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && (*metadata.level() <= Level::INFO || self.outer.enabled(metadata))
    }

    fn event(&self, event: &Event<'_>) {
        if self.outer.enabled(event.metadata()) {
            self.outer.event(event);
        }
        let (mut text, level) = (Text(String::new()), *event.metadata().level());
        event.record(&mut text);
        let is_new_warning = level <= Level::WARN && self.warnings().insert(text.0.clone());
        match &self.observer {
            Some(observer) if is_new_warning => observer.warning(&text.0),
            Some(observer) if level == Level::INFO => observer.progress(&text.0),
            _ => {}
        }
    }

    // No span is enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

struct Text(String);

impl Visit for Text {
    fn record_f64(&mut self, field: &Field, value: f64) {
        self.record_debug(field, &format_args!("{value:.2e}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.0 += &match field.name() {
            "message" => format!("{value:?}"),
            name => format!(", {} {value:?}", name.replace('_', " ")),
        };
    }
}
