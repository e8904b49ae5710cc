//! Progress and warnings on standard error, and Ctrl-C. A terminal also gets a spinner or a bar.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use romopt_case::Observer;
use romopt_case::numbers::rounded;
use romopt_case::romopt::linalg::Ranks;
use romopt_case::romopt::optim::Report;

static SPINNER: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::new_spinner);
static IS_SILENT: AtomicBool = AtomicBool::new(false);
static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Only rank 0 shows anything.
pub(crate) fn start(ranks: &Ranks) -> impl Observer + use<> {
    if ranks.rank() > 0 {
        IS_SILENT.store(true, Ordering::Relaxed);
        SPINNER.set_draw_target(ProgressDrawTarget::hidden());
    }
    Display
}

pub(crate) fn finish() {
    SPINNER.finish_and_clear();
}

/// Those so far, for a command that fails and so has no result to hold them.
pub(crate) fn warnings() -> MutexGuard<'static, Vec<String>> {
    WARNINGS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The first Ctrl-C ends the run after its current iteration, and the second at once.
pub(crate) fn catch_interrupts() {
    let handler = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        say("stopping after this iteration; press Ctrl-C again to quit now");
    });
    if let Err(cause) = handler {
        say(&format!("Ctrl-C will quit without writing results: {cause}"));
    }
}

/// Prints a line that stays.
pub(crate) fn say(line: &str) {
    if IS_SILENT.load(Ordering::Relaxed) {
        return;
    }
    // There is nowhere left to report that standard error is closed.
    SPINNER.suspend(|| drop(writeln!(std::io::stderr(), "{line}")));
}

struct Display;

impl Observer for Display {
    fn iteration(&self, report: &Report) -> ControlFlow<()> {
        show_iteration(report);
        if INTERRUPTED.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    fn stage(&self, name: &str, units: Option<usize>) {
        let template = match units {
            Some(_) => "{msg} {wide_bar} {percent}%, {eta} left",
            None => "{spinner} {elapsed} {wide_msg}",
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            SPINNER.set_style(style);
        }
        SPINNER.set_length(units.unwrap_or(0) as u64);
        SPINNER.set_position(0);
        SPINNER.set_message(name.to_owned());
        SPINNER.enable_steady_tick(Duration::from_millis(100));
    }

    fn advance(&self, units: usize) {
        SPINNER.inc(units as u64);
    }

    fn progress(&self, line: &str) {
        if SPINNER.is_hidden() { say(line) } else { self.stage(line, None) }
    }

    fn note(&self, sentence: &str) {
        say(sentence);
    }

    fn warning(&self, sentence: &str) {
        say(&format!("warning: {sentence}"));
        warnings().push(sentence.to_owned());
    }
}

fn show_iteration(report: &Report) {
    if let Some(row) = report.history.last() {
        let bound = row.bound.map_or(String::new(), |bound| format!("  cost bound {bound:.1e}"));
        let products = match row.hessian_products {
            0 => String::new(),
            count => format!("  Hessian products {count}"),
        };
        let region = [
            row.radius.map(|radius| format!("  radius {radius:<7.1e}")),
            row.ratio.map(|ratio| format!("  ratio {:<6}", rounded(ratio, 3))),
            row.basis_size.map(|modes| format!("  modes {modes}")),
            row.horizon.map(|horizon| format!("  horizon {}", rounded(horizon, 4))),
            row.violation.map(|violation| format!("  violation {violation:.1e}")),
        ];
        let region: String = region.into_iter().flatten().collect();
        let value = if row.full_solves == 0 { "estimate " } else { "objective" };
        let verdict = if row.accepted { "" } else { "  rejected" };
        say(&format!(
            "iteration {:>3}  full solves {:>3}  {value} {:<12.6e}  gradient {:<7.1e}{bound}{region}{products}{verdict}",
            report.iterations, row.full_solves, row.objective, row.gradient_norm
        ));
    }
}
