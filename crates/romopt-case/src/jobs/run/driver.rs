//! Runs any optimizer with the observer and checkpoints.

use std::ops::ControlFlow;
use std::path::PathBuf;

use romopt::io::{self, container};
use romopt::optim::{self, Driver, Optimizer, Report};

use super::checkpoint::Checkpoint;
use crate::output::Output;
use crate::{Case, Details, Error, Run, RunOptions, events};

pub(crate) struct Job<'a> {
    case: &'a Case,
    options: &'a RunOptions,
    output: &'a Output,
    pub(crate) method: &'static str,
    unknowns: usize,
    checkpoint: Option<PathBuf>,
    /// The content of that file, if the run goes on from it.
    saved: Option<Vec<u8>>,
    /// The case's tally when this job began, and the counts of the run before it was resumed.
    first_counts: [usize; 2],
    resumed_counts: [usize; 2],
}

impl<'a> Job<'a> {
    /// The first of the `methods` is the default.
    pub(crate) fn new(
        (case, options, output): (&'a Case, &'a RunOptions, &'a Output),
        (what, methods): (&str, &[&'static str]),
        unknowns: usize,
    ) -> Result<Self, Error> {
        let checkpoint = output.final_path("checkpoint.bin")?;
        let (mut saved, mut saved_method) = (None, None);
        if options.resume {
            let fault = "--resume needs --out, the folder of the run to go on with";
            let path = checkpoint.as_ref().ok_or_else(|| Error::Usage(fault.to_owned()))?;
            if output.ranks.any(path.exists())? {
                let bytes = saved.insert(io::read_bytes(path)?);
                output.ranks.check_same(&[crc32fast::hash(bytes).into()])?;
                let header = container::Saved::parse(bytes, path)?;
                saved_method = methods.iter().copied().find(|&name| name == header.kind());
            } else {
                tracing::warn!(
                    "there is no {}, so the run starts from the beginning",
                    path.display()
                );
            }
        }
        let wanted =
            options.method.as_deref().or(saved_method).or(case.method).unwrap_or(methods[0]);
        let Some(&method) = methods.iter().find(|&&name| name == wanted) else {
            let (last, others) =
                (methods[methods.len() - 1], methods[..methods.len() - 1].join(", "));
            let or = if others.is_empty() { "" } else { " or " };
            return Err(Error::Usage(format!("{what} takes --method {others}{or}{last}")));
        };
        let (first_counts, resumed_counts) = (case.tally.counts(), [0; 2]);
        Ok(Self {
            case,
            options,
            output,
            method,
            unknowns,
            checkpoint,
            saved,
            first_counts,
            resumed_counts,
        })
    }

    pub(crate) fn tolerance(&self) -> f64 {
        self.options.tolerance.unwrap_or(1e-6)
    }

    pub(crate) fn drive<P, O: Optimizer<P>>(
        &mut self,
        optimizer: O,
        problem: &P,
    ) -> Result<Report, Error> {
        let (mut resumed, known_warnings) = (None, events::warnings().len());
        if let (Some(bytes), Some(path)) = (self.saved.take(), &self.checkpoint) {
            let saved = Checkpoint::read(&bytes, path, self.method, self.case.fingerprint)?;
            saved.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            self.resumed_counts = [saved.factorizations, saved.right_hand_sides];
            resumed = Some(saved.state);
        }
        let ranks = &self.output.ranks;
        let save = |state: &O::State| {
            let Some(path) = &self.checkpoint else { return Ok(()) };
            let [factorizations, right_hand_sides] = self.counts()?;
            let (fingerprint, warnings) =
                (self.case.fingerprint, events::warnings().split_off(known_warnings));
            let checkpoint =
                Checkpoint { fingerprint, state, factorizations, right_hand_sides, warnings };
            if ranks.rank() == 0 { checkpoint.write(path, self.method) } else { Ok(()) }
        };
        // All ranks stop at the same iteration, if one is interrupted or has failed.
        let observe = |report: &Report| match ranks.any(events::iteration(report).is_break()) {
            Ok(false) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        let driver = Driver::default()
            .max_iterations(self.options.max_iterations)
            .observer(observe)
            .checkpoint(|state| save(state).map_err(|error| optim::Error::External(error.into())));
        events::stage(match self.unknowns {
            0 => self.method.to_owned(),
            count => format!("{} on {count} unknowns", self.method),
        });
        let report = resumed.into_iter().fold(driver, Driver::resume).run(&optimizer, problem);
        events::stage("writing the results");
        report.map_err(|error| self.case.explain(error))
    }

    /// The factorizations and the right-hand sides of all ranks so far.
    fn counts(&self) -> Result<[usize; 2], Error> {
        let (now, loading) = (self.case.tally.counts(), self.case.loading.counts);
        let mut own = [0, 1].map(|k| (loading[k] + now[k] - self.first_counts[k]) as f64);
        self.output.ranks.sum(&mut own)?;
        Ok([0, 1].map(|k| self.resumed_counts[k] + own[k] as usize))
    }

    pub(crate) fn finish(self, report: Report, details: Details) -> Result<Run, Error> {
        if self.options.check && self.case.model.objective().is_none() {
            tracing::warn!("--check is for fits of parameters, and is passed over");
        }
        let [factorizations, right_hand_sides] = self.counts()?;
        Ok(Run { report, unknowns: self.unknowns, factorizations, right_hand_sides, details })
    }
}
