//! Runs any optimizer with progress, checkpoints and Ctrl-C.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use romopt::io::container::{self, Format};
use romopt::linalg::Ranks;
use romopt::optim::{self, Driver, Optimizer, Report};
use serde_json::{Value, json};

use crate::args::{Method, Run};
use crate::case::Case;
use crate::error::Error;
use crate::output::{Output, rounded};
use crate::progress;

/// A change to any optimizer's state, or to the report in it, needs a new version.
const CHECKPOINT_VERSION: u32 = 1;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// The first Ctrl-C ends the run after its current iteration, and the second at once.
fn catch_interrupts() {
    let handler = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        progress::say("stopping after this iteration; press Ctrl-C again to quit now");
    });
    if let Err(cause) = handler {
        tracing::warn!("Ctrl-C will quit without writing results: {cause}");
    }
}

pub(super) struct Job<'a> {
    pub(super) case: &'a Case,
    pub(super) options: &'a Run,
    /// That of the command line, or else of the case.
    pub(super) method: Option<Method>,
    checkpoint: Option<PathBuf>,
    ranks: Ranks,
}

impl<'a> Job<'a> {
    pub(super) fn new(case: &'a Case, options: &'a Run, output: &Output) -> Result<Self, Error> {
        let checkpoint = output.final_path("checkpoint.bin")?;
        if options.resume && checkpoint.is_none() {
            let fault = "--resume needs --out, the folder of the run to go on with";
            return Err(Error::Usage(fault.to_owned()));
        }
        catch_interrupts();
        Ok(Self {
            case,
            options,
            method: options.method.or(case.method),
            checkpoint,
            ranks: output.ranks.clone(),
        })
    }

    pub(super) fn tolerance(&self) -> f64 {
        self.options.tolerance.unwrap_or(1e-6)
    }

    pub(super) fn drive<P, O: Optimizer<P>>(
        &self,
        name: &'static str,
        optimizer: O,
        (problem, unknowns): (&P, usize),
    ) -> Result<Report, Error> {
        let (format, fingerprint) = (Format::new(name, CHECKPOINT_VERSION), self.case.fingerprint);
        let mut driver =
            Driver::default().max_iterations(self.options.max_iterations).observer(|report| {
                show(report);
                self.verdict()
            });
        if let Some(path) = &self.checkpoint {
            let is_writer = self.ranks.rank() == 0;
            driver = driver.checkpoint(move |state: &O::State| {
                let saved = is_writer.then(|| container::save(path, format, &(fingerprint, state)));
                saved.unwrap_or(Ok(())).map_err(|error| optim::Error::External(error.into()))
            });
            if self.options.resume && self.ranks.any(path.exists())? {
                let bytes = romopt::io::read_bytes(path)?;
                self.ranks.check_same(&[crc32fast::hash(&bytes).into()])?;
                let saved = container::Saved::parse(&bytes, path)?;
                if saved.kind() != name {
                    let method = saved.kind();
                    return Err(Error::about(
                        path,
                        format!("this is a run of another method; give --method {method}"),
                    ));
                }
                let (saved_for, state): (u32, O::State) = saved.decode(format)?;
                if saved_for != fingerprint {
                    let fault = "the case, its files or --set have changed since this was saved; \
                                 restore them, or start again without --resume";
                    return Err(Error::about(path, fault));
                }
                driver = driver.resume(state);
            } else if self.options.resume {
                tracing::warn!(
                    "there is no {}, so the run starts from the beginning",
                    path.display()
                );
            }
        }
        progress::stage(format!("{name} on {unknowns} unknowns"));
        driver.run(&optimizer, problem).map_err(|error| self.case.explain(error))
    }

    /// All ranks stop at the same iteration, if one is interrupted or has failed.
    fn verdict(&self) -> ControlFlow<()> {
        match self.ranks.any(INTERRUPTED.load(Ordering::Relaxed)) {
            Ok(false) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    }
}

fn show(report: &Report) {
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
        let verdict = if row.accepted { "" } else { "  rejected" };
        progress::say(&format!(
            "iteration {:>3}  full solves {:>3}  objective {:<12.6e}  gradient {:<7.1e}{bound}{region}{products}{verdict}",
            report.iterations, row.full_solves, row.objective, row.gradient_norm
        ));
    }
}

/// The keys that every method has.
pub(super) fn to_json(report: &Report) -> Value {
    let history = report.history.iter().map(|row| {
        json!({
            "objective": row.objective,
            "full_solves": row.full_solves,
            "seconds": row.seconds,
            "gradient_norm": row.gradient_norm,
            "accepted": row.accepted,
            "trial_objective": row.trial,
            "predicted_objective": row.predicted,
            "objective_bound": row.bound,
            "hessian_products": row.hessian_products,
            "radius": row.radius,
            "ratio": row.ratio,
            "basis_size": row.basis_size,
            "gradient_error": row.gradient_error,
            "violation": row.violation,
            "horizon": row.horizon,
        })
    });
    json!({
        "status": report.status.to_string(),
        "method": report.method,
        "objective": report.objective,
        "initial_objective": report.initial_objective,
        "gradient_norm": report.gradient_norm,
        "full_solves": report.solves.full,
        "adjoint_solves": report.solves.adjoint,
        "tangent_solves": report.solves.tangent,
        "hessian_products": report.solves.hessian,
        "correction_solves": report.solves.correction,
        "setup_solves": report.solves.setup,
        "bound_evaluations": report.solves.bounds,
        "bound_factorizations": report.solves.bound_factorizations,
        "iterations": report.iterations,
        "seconds": report.seconds,
        "history": history.collect::<Vec<_>>(),
    })
}
