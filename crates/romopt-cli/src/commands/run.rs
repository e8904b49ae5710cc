use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use romopt::io::container::{self, Format};
use romopt::optim::{self, Certification, Driver, Optimizer, Report, Standing, Status};
use romopt::prelude::{AffineProblem, GaussNewton, Lbfgs, RbTrustRegion};
use serde_json::{Value, json};

use crate::args::{Method, Run};
use crate::case::Case;
use crate::error::Error;
use crate::output::{Answer, Output, object, write_text};
use crate::{progress, report};

/// A change to any optimizer's state, or to the report in it, needs a new version.
const CHECKPOINT_VERSION: u32 = 1;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub(crate) fn run(options: &Run, output: &Output) -> Result<Answer, Error> {
    let case = Case::load(&options.source)?;
    if !case.has_objective {
        let fault = "there is nothing to minimize; add readings or a target under `[objective]`";
        return Err(Error::about(case.path(), fault));
    }
    let checkpoint = output.path("checkpoint.bin")?;
    if options.resume && checkpoint.is_none() {
        return Err(Error::Usage(
            "--resume needs --out, the folder of the run to go on with".to_owned(),
        ));
    }
    catch_interrupts();
    let (job, tolerance) =
        (Job { case: &case, options, checkpoint: checkpoint.as_deref() }, options.tolerance);
    let report = match options.method {
        Method::RbTrustRegion => {
            job.drive("rb-trust-region", RbTrustRegion::default().tolerance(tolerance))
        }
        Method::GaussNewton => {
            job.drive("gauss-newton", GaussNewton::default().tolerance(tolerance))
        }
        Method::Lbfgs => job.drive("lbfgs", Lbfgs::default().tolerance(tolerance)),
    }?;

    progress::stage("writing the results");
    super::write_state(&case, &report.state, output)?;
    let mut text = format!("{report}");
    if let Some(note) = report::fit::misfit_note(&case.readings, &report) {
        text += &format!("\n\n{note}");
    }
    if let Some(path) = output.path("report.html")? {
        write_text(&path, &report::fit::page(&case, &report))?;
        text += &format!("\n\nThe report is in {}.", path.display());
    }
    output.answer(to_json(&case, &report), text, report.status == Status::Converged)
}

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

struct Job<'a> {
    case: &'a Case,
    options: &'a Run,
    checkpoint: Option<&'a Path>,
}

impl Job<'_> {
    fn drive<O: Optimizer<AffineProblem>>(
        &self,
        name: &'static str,
        optimizer: O,
    ) -> Result<Report, Error> {
        let (format, fingerprint) = (Format::new(name, CHECKPOINT_VERSION), self.case.fingerprint);
        let mut driver =
            Driver::default().max_iterations(self.options.max_iterations).observer(observe);
        if let Some(path) = self.checkpoint {
            driver = driver.checkpoint(move |state: &O::State| {
                let saved = container::save(path, format, &(fingerprint, state));
                saved.map_err(|error| optim::Error::External(error.into()))
            });
            if self.options.resume && path.exists() {
                let bytes = romopt::io::read_bytes(path)?;
                let saved = container::Saved::parse(&bytes, path)?;
                if saved.kind() != name {
                    return Err(Error::about(
                        path,
                        format!("this is a run of another method; give --method {}", saved.kind()),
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
        progress::stage(format!("{name} on {} unknowns", self.case.problem.size()));
        driver.run(&optimizer, &self.case.problem).map_err(|error| match error {
            optim::Error::Model(error) => self.case.error(error),
            optim::Error::External(error) => Error::Usage(error.to_string()),
            other => Error::about(self.case.path(), other),
        })
    }
}

fn observe(report: &Report) -> ControlFlow<()> {
    if let Some(row) = report.history.last() {
        let bound = row.bound.map_or(String::new(), |bound| format!("  cost bound {bound:.1e}"));
        let verdict = if row.accepted { "" } else { "  rejected" };
        progress::say(&format!(
            "iteration {:>3}  full solves {:>3}  objective {:<12.6e}  gradient {:<7.1e}{bound}{verdict}",
            report.iterations, row.full_solves, row.objective, row.gradient_norm
        ));
    }
    if INTERRUPTED.load(Ordering::Relaxed) {
        ControlFlow::Break(())
    } else {
        ControlFlow::Continue(())
    }
}

fn to_json(case: &Case, report: &Report) -> Value {
    let estimates = || report.estimates.iter();
    let marked = |wanted: &[Standing]| -> Vec<&str> {
        estimates()
            .filter(|estimate| wanted.contains(&estimate.standing))
            .map(|e| &*e.name)
            .collect()
    };
    let (certified, note) = match &report.certification {
        Certification::Certified(bound) => (true, Some(format!("coercivity by {bound}"))),
        Certification::Uncertified(reason) => (false, Some(reason.clone())),
        _ => (false, None),
    };
    let history = report.history.iter().map(|row| {
        json!({
            "objective": row.objective,
            "full_solves": row.full_solves,
            "gradient_norm": row.gradient_norm,
            "accepted": row.accepted,
            "trial_objective": row.trial,
            "predicted_objective": row.predicted,
            "objective_bound": row.bound,
        })
    });
    json!({
        "status": report.status.to_string(),
        "method": report.method,
        "objective": report.objective,
        "initial_objective": report.initial_objective,
        "gradient_norm": report.gradient_norm,
        "parameters": object(estimates().map(|estimate| (&estimate.name, estimate.value))),
        "standard_errors": object(estimates().map(|estimate| (&estimate.name, estimate.standard_error))),
        "on_bound": marked(&[Standing::AtMin, Standing::AtMax]),
        "undetermined": marked(&[Standing::Undetermined]),
        "sensors": report.readings,
        "certified": certified,
        "certification": note,
        "unknowns": case.problem.size(),
        "full_solves": report.solves.full,
        "adjoint_solves": report.solves.adjoint,
        "tangent_solves": report.solves.tangent,
        "correction_solves": report.solves.correction,
        "setup_solves": report.solves.setup,
        "bound_evaluations": report.solves.bounds,
        "bound_factorizations": report.solves.bound_factorizations,
        "iterations": report.iterations,
        "seconds": report.seconds,
        "history": history.collect::<Vec<_>>(),
    })
}
