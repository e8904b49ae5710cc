use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use romopt::linalg::{Ranks, Tally};
use serde::Serialize;
use serde_json::json;

use crate::case::Loading;
use crate::in_time::with_advice;
use crate::jobs::{eval, export, info, pod, reduce, solve, taylor};
use crate::output::{Output, gather_texts, write_text};
use crate::{
    Case, Error, EvalOptions, Evaluation, Export, ExportOptions, Info, Input, Observer, Outcome,
    PodBasis, PodOptions, ReduceOptions, Reduction, Run, RunOptions, SavedModel, Simulation,
    Solution, SolveOptions, Source, TaylorTest, events,
};

/// Draws the results that have a `report.html`. `romopt_report::Html` does so.
pub trait Pages: Send + Sync {
    /// The page of a run.
    fn run(&self, outcome: &Outcome<Run>) -> String;

    /// The page of a POD.
    fn pod(&self, outcome: &Outcome<PodBasis>) -> String;

    /// The page of a model in time.
    fn reduction(&self, outcome: &Outcome<Reduction>) -> String;
}

/// Does the jobs of the `romopt` command. By default it prints nothing and writes no file.
#[derive(Clone, Default)]
#[must_use]
pub struct Runner {
    folder: Option<PathBuf>,
    pages: Option<Arc<dyn Pages>>,
    observer: Option<Arc<dyn Observer>>,
    ranks: Ranks,
    stop: Arc<AtomicBool>,
}

romopt::linalg::brief_debug!(Runner: folder, ranks);

type Page<'a, T> = Option<&'a dyn Fn(&dyn Pages, &Outcome<T>) -> String>;

impl Runner {
    /// Writes `result.json`, the fields and the checkpoint to this folder. A job that fails leaves
    /// the earlier results there as they were.
    pub fn out(self, folder: impl AsRef<Path>) -> Self {
        Self { folder: Some(folder.as_ref().to_owned()), ..self }
    }

    /// Adds `report.html` to those files.
    pub fn pages(self, pages: impl Pages + 'static) -> Self {
        Self { pages: Some(Arc::new(pages)), ..self }
    }

    /// Tells `observer` of progress and warnings, on the thread that calls the job.
    pub fn observer(self, observer: impl Observer + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Spreads `pod`, `reduce`, and the `run` of a projection or of several experiments over these ranks. Each rank must then
    /// make the same calls.
    pub fn ranks(self, ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), ..self }
    }

    /// Once `stop` is set, its jobs, and all jobs on the cases that it has loaded, fail at their
    /// next solve or time step, and write no results.
    #[doc(hidden)]
    pub fn stopped_by(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..self }
    }

    /// Reads a case and its files, and assembles its model.
    ///
    /// # Errors
    /// A key or a file is at fault, or the model has no initial state.
    pub fn load(&self, source: &Source) -> Result<Case, Error> {
        self.watched(&[], || with_advice(source, || Case::read(source)))
    }

    /// Minimizes the case's objective.
    ///
    /// # Errors
    /// There is no objective, the method does not suit the case, the model fails at the start, or
    /// the checkpoint is of another case. Like each job, it also fails if a file cannot be written.
    pub fn run(&self, case: &Case, options: &RunOptions) -> Result<Outcome<Run>, Error> {
        self.on_case(case, Some(&|pages, outcome| pages.run(outcome)), |output| {
            if !case.model.spreads_over_ranks() {
                output.require_one_rank("this kind of case")?;
            }
            case.model.run(case, options, output)
        })
    }

    /// Solves the full model once, at the start values or under the first guess.
    ///
    /// # Errors
    /// The model fails there.
    pub fn simulate(&self, case: &Case) -> Result<Outcome<Simulation>, Error> {
        self.on_case(case, None, on_one_rank(|output| case.model.simulate(case, output)))
    }

    /// Checks the derivatives of the case's objective against its values, near the start.
    ///
    /// # Errors
    /// The case has no such derivatives, or the model fails.
    pub fn taylor_test(&self, case: &Case) -> Result<Outcome<TaylorTest>, Error> {
        self.on_case(case, None, on_one_rank(|_| taylor::test(case)))
    }

    /// Builds a model with error bounds: of an affine steady case, or of a linear one in time.
    ///
    /// # Errors
    /// The case is of another kind, has no error bound, or does not suit the options.
    pub fn reduce(
        &self,
        case: &Case,
        options: &ReduceOptions,
    ) -> Result<Outcome<Reduction>, Error> {
        let page: Page<Reduction> = Some(&|pages, outcome| pages.reduction(outcome));
        let page = page.filter(|_| case.model.affine_problem().is_none());
        self.on_case(case, page, |output| reduce::reduce(case, options, output))
    }

    /// Evaluates a saved certified model, or simulates a saved model in time.
    ///
    /// # Errors
    /// The input is no such model, or a setting or a point does not suit it.
    pub fn eval(&self, model: &Input, options: &EvalOptions) -> Result<Outcome<Evaluation>, Error> {
        let work = on_one_rank(|output| eval::eval(&SavedModel::read(model)?, options, output));
        self.job(&model.path, &Loading::default(), None, work)
    }

    /// The same for a model that has been read.
    ///
    /// # Errors
    /// A setting or a point does not suit it.
    pub fn evaluate(
        &self,
        model: &SavedModel,
        options: &EvalOptions,
    ) -> Result<Outcome<Evaluation>, Error> {
        let work = on_one_rank(|output| eval::eval(model, options, output));
        self.job(&model.path, &Loading::default(), None, work)
    }

    /// Writes a saved model in time as a `.mat` or `.npz` file, or as an `.fmu`, by the name of the target.
    ///
    /// # Errors
    /// The input is no such model, a setting does not suit it, or the target cannot be written.
    pub fn export(
        &self,
        model: &Input,
        target: &Path,
        options: &ExportOptions,
    ) -> Result<Outcome<Export>, Error> {
        let work = on_one_rank(|_| export::export(model, target, options));
        self.job(&model.path, &Loading::default(), None, work)
    }

    /// Finds the modes of snapshots: one matrix of all, a file for each, or the folder of those.
    ///
    /// # Errors
    /// The snapshots cannot be read, or they or their weights do not fit together.
    pub fn pod(
        &self,
        snapshots: &[Input],
        options: &PodOptions,
    ) -> Result<Outcome<PodBasis>, Error> {
        let first = snapshots.first().ok_or_else(|| Error::Usage("give some snapshots".into()))?;
        let work = |output: &Output| pod::pod(snapshots, options, output);
        self.job(&first.path, &Loading::default(), Some(&|pages, outcome| pages.pod(outcome)), work)
    }

    /// Solves `A x = b`, with a right-hand side in each column of `b`.
    ///
    /// # Errors
    /// The sizes do not fit, or the matrix is singular.
    pub fn solve(
        &self,
        a: &Input,
        b: &Input,
        options: &SolveOptions,
    ) -> Result<Outcome<Solution>, Error> {
        let work = on_one_rank(|output| solve::solve(a, b, options, output));
        self.job(&a.path, &Loading::default(), None, work)
    }

    /// Describes a mesh, a matrix, an array or a saved file.
    ///
    /// # Errors
    /// It is none of those, or is damaged.
    pub fn info(&self, input: &Input) -> Result<Outcome<Info>, Error> {
        self.job(&input.path, &Loading::default(), None, on_one_rank(|_| info::info(input)))
    }

    fn on_case<T: Serialize>(
        &self,
        case: &Case,
        page: Page<T>,
        work: impl FnOnce(&Output) -> Result<T, Error>,
    ) -> Result<Outcome<T>, Error> {
        self.job(case.path(), &case.loading, page, |output| {
            output.ranks.check_same(&[case.fingerprint.into()])?;
            // A run may start from its own `control.npy`, but a mesh would be scaled and refined again.
            for folder in self.folder.iter() {
                case.protect(&folder.join("solution.vtu"), "give another --out")?;
            }
            with_advice(&case.source, || case.tally.count(|| work(output)))
        })
    }

    /// Does the work, adds what all results share, and moves the files into place.
    fn job<T: Serialize>(
        &self,
        subject: &Path,
        loading: &Loading,
        page: Page<T>,
        work: impl FnOnce(&Output) -> Result<T, Error>,
    ) -> Result<Outcome<T>, Error> {
        let (clock, ranks, page) = (Instant::now(), &self.ranks, page.zip(self.pages.as_deref()));
        let output = Output::new(self.folder.clone(), ranks.clone(), page.is_some());
        let job = || {
            let result = work(&output)?;
            Tally::check_running()?;
            ranks.check_same(&[])?;
            let sent = ranks.traffic();
            let traffic = json!({ "ranks": ranks.size(), "messages": sent.messages, "message_bytes": sent.bytes });
            let json_path = output.path("result.json")?;
            output.warn_of_leftovers(output.has_page.then_some("report.html"));
            share_warnings(ranks)?;
            let mut outcome = Outcome {
                result,
                warnings: events::warnings(),
                total_seconds: 0.0,
                subject: subject.to_owned(),
                files: Vec::new(),
                traffic: (ranks.size() > 1).then_some(traffic),
            };
            if let (Some((draw, pages)), Some(path)) = (page, output.path("report.html")?) {
                write_text(&path, &draw(pages, &outcome))?;
            }
            outcome.total_seconds = (loading.time + clock.elapsed()).as_secs_f64();
            if let Some(path) = json_path {
                romopt::io::write_atomically(path, |file| {
                    serde_json::to_writer_pretty(&mut *file, &outcome)?;
                    writeln!(file)
                })?;
            }
            Ok(Outcome { files: output.commit()?, ..outcome })
        };
        self.watched(&loading.warnings, || job().map_err(|error| output.with_final_names(error)))
    }

    /// Runs `work` under the observer, and fails on all ranks if it does on one.
    fn watched<T>(
        &self,
        warnings: &[String],
        work: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error> {
        // A rank that panics, as when memory runs out, must still take part in the ending.
        let work = || catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Error::Panic));
        let work = || Tally::stopped_by(self.stop.clone()).count(work);
        events::watch(self.observer.clone(), warnings, || {
            // The first error is the one to tell, also if a rank is lost by now.
            self.ranks.together(work).inspect_err(|_| drop(share_warnings(&self.ranks)))
        })
    }
}

fn on_one_rank<T>(
    work: impl FnOnce(&Output) -> Result<T, Error>,
) -> impl FnOnce(&Output) -> Result<T, Error> {
    |output| output.require_one_rank("this command").and_then(|()| work(output))
}

/// Gives each rank the warnings of the others, such as those about their own files.
fn share_warnings(ranks: &Ranks) -> Result<(), Error> {
    if ranks.size() > 1 {
        gather_texts(ranks, &events::warnings())?.iter().for_each(|text| tracing::warn!("{text}"));
    }
    Ok(())
}
