//! Progress and warnings, on standard error. A terminal also gets a spinner or a bar.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use romopt::linalg::Ranks;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::launch::gather_texts;

static SPINNER: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::new_spinner);

static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// This rank's warnings so far.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The most warnings of other ranks that are shown.
const MOST_FOREIGN: usize = 5;

/// Runs `work`, and shows the libraries' events meanwhile. Only rank 0 shows anything.
pub(crate) fn with_display<T>(ranks: &Ranks, work: impl FnOnce() -> T) -> T {
    if ranks.rank() > 0 {
        IS_SILENT.store(true, Ordering::Relaxed);
        SPINNER.set_draw_target(ProgressDrawTarget::hidden());
    }
    let result =
        tracing::subscriber::with_default(tracing_subscriber::registry().with(Events), work);
    SPINNER.finish_and_clear();
    pass_on_warnings(ranks);
    result
}

/// Shows the warnings that rank 0 has not had itself, as those about other ranks' files.
fn pass_on_warnings(ranks: &Ranks) {
    let mut seen = std::mem::take(&mut *WARNINGS.lock().unwrap_or_else(PoisonError::into_inner));
    let all = gather_texts(ranks, &seen[..seen.len().min(MOST_FOREIGN)]).unwrap_or_default();
    let most = seen.len() + MOST_FOREIGN;
    for warning in all {
        if seen.len() < most && !seen.contains(&warning) {
            say(&format!("warning: {warning}"));
            seen.push(warning);
        }
    }
}

/// Names what is going on, beside the spinner.
pub(crate) fn stage(message: impl Into<String>) {
    show("{spinner} {elapsed} {wide_msg}", message.into());
}

/// Shows a bar that is full after `total` units of work.
pub(crate) fn bar(message: &str, total: usize) {
    SPINNER.set_length(total as u64);
    SPINNER.set_position(0);
    show("{msg} {wide_bar} {percent}%, {eta} left", message.to_owned());
}

pub(crate) fn advance(units: usize) {
    SPINNER.inc(units as u64);
}

fn show(template: &str, message: String) {
    if let Ok(style) = ProgressStyle::with_template(template) {
        SPINNER.set_style(style);
    }
    SPINNER.set_message(message);
    SPINNER.enable_steady_tick(Duration::from_millis(100));
}

/// Prints a line that stays.
pub(crate) fn say(line: &str) {
    if IS_SILENT.load(Ordering::Relaxed) {
        return;
    }
    // There is nowhere left to report that standard error is closed.
    SPINNER.suspend(|| drop(writeln!(std::io::stderr(), "{line}")));
}

struct Events;

impl<S: Subscriber> Layer<S> for Events {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = Text(String::new());
        event.record(&mut text);
        match *event.metadata().level() {
            Level::ERROR | Level::WARN => {
                say(&format!("warning: {}", text.0));
                WARNINGS.lock().unwrap_or_else(PoisonError::into_inner).push(text.0);
            }
            Level::INFO if SPINNER.is_hidden() => say(&text.0),
            Level::INFO => stage(text.0),
            _ => {}
        }
    }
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
