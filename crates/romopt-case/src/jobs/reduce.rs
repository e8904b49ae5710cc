use std::path::{Path, PathBuf};
use std::time::Instant;

use romopt::io::write_atomically;
use romopt::rom::{
    AffineProblem, Greedy, GreedyResult, LinearModel, TransientGreedyResult, Truncated,
};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::folder::check_writable;
use crate::linear::{self, Comparison};
use crate::output::Output;
use crate::{Case, Error};

/// A way to reduce a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReduceMethod {
    /// A certified model for the whole parameter box.
    Greedy,
    /// Balanced truncation, at the start values.
    Balanced,
    /// IRKA, likewise.
    Irka,
}

/// How [`Runner::reduce`](crate::Runner::reduce) builds its model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReduceOptions {
    /// The default is balanced truncation for a `control` case without free parameters, and else the greedy search.
    pub method: Option<ReduceMethod>,
    /// The bound to reach. That of a greedy search is relative, and that of a truncation absolute. Without
    /// it or an order, either is a relative 1e-4.
    pub tolerance: Option<f64>,
    /// The number of states.
    pub order: Option<usize>,
    /// The most states that a tolerance may take. The default is 300.
    pub max_size: usize,
    /// Whether a balanced model has the exact steady gain.
    pub keep_gain: bool,
    /// Whether a steady model gets a [dual basis](Greedy::duals), as by default.
    pub duals: bool,
    /// Where to save the model. The default is `model.rom` in the runner's folder, if it has one.
    pub model: Option<PathBuf>,
}

impl Default for ReduceOptions {
    fn default() -> Self {
        Self {
            method: None,
            tolerance: None,
            order: None,
            max_size: 300,
            keep_gain: false,
            duals: true,
            model: None,
        }
    }
}

impl ReduceOptions {
    /// The tolerance and the most states of a greedy search. An order alone is a tolerance that is out of reach.
    pub(crate) fn greedy_limits(&self) -> (f64, usize) {
        let default = if self.order.is_some() { 1e-12 } else { 1e-4 };
        (self.tolerance.unwrap_or(default), self.order.unwrap_or(self.max_size))
    }
}

/// A model, with what its method has found.
#[derive(Debug)]
#[non_exhaustive]
pub enum Reduced {
    /// That of a steady case.
    Steady(Box<GreedyResult>),
    /// That of a case in time, for its box.
    Transient(TransientGreedyResult),
    /// That of a case in time, at its start values.
    Truncated(Truncated),
}

impl Reduced {
    /// The model, if it is one in time.
    pub fn linear_model(&self) -> Option<&LinearModel> {
        match self {
            Self::Steady(_) => None,
            Self::Transient(own) => Some(&own.model),
            Self::Truncated(own) => Some(&own.model),
        }
    }
}

/// The result of [`Runner::reduce`](crate::Runner::reduce).
#[derive(Debug)]
#[non_exhaustive]
pub struct Reduction {
    /// The model and its bound.
    pub reduced: Reduced,
    /// Whether that meets the tolerance. It does if only an order was asked for.
    pub converged: bool,
    /// Whether the model has as many states as it may.
    pub is_at_max_size: bool,
    /// The responses of a model in time and of its full system. They are made only for a `report.html`.
    pub comparison: Option<Comparison>,
    /// Where the model was saved.
    pub path: Option<PathBuf>,
    /// The time of the reduction alone.
    pub seconds: f64,
}

impl Serialize for Reduction {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let own = match &self.reduced {
            Reduced::Steady(greedy) => json!({
                "basis_size": greedy.model.size(),
                "max_error_bound": greedy.max_error_bound,
                "full_solves": greedy.full_solves,
                "coercivity_method": greedy.model.coercivity_method(),
                "unknowns": greedy.model.full_size(),
            }),
            Reduced::Transient(greedy) => {
                json!({ "method": "greedy", "max_error_bound": greedy.max_error_bound })
            }
            Reduced::Truncated(own) => json!({
                "method": if own.h2_error.is_some() { "irka" } else { "balanced" },
                "error_bound": own.error_bound,
                "h2_error": own.h2_error,
                "hankel_singular_values": own.hankel_values,
                "gramian_residual": own.gramian_residual,
                "unstable_poles": own.kept_poles.iter().map(|pole| [pole.re, pole.im]).collect::<Vec<_>>(),
            }),
        };
        let parts = [
            json!({ "status": if self.converged { "converged" } else { "tolerance-not-met" } }),
            self.reduced.linear_model().map(linear::keys).unwrap_or_default(),
            own,
            json!({ "model": self.path.as_ref().map(|path| path.to_string_lossy()), "seconds": self.seconds }),
        ];
        serializer.collect_map(parts.iter().filter_map(|part| part.as_object()).flatten())
    }
}

fn check_target(case: &Case, path: &Path, output: &Output) -> Result<(), Error> {
    if path.is_dir() {
        return Err(Error::about(path, "is a folder; give --model the name of a file"));
    }
    case.protect(path, "give another --model")?;
    if ["result.json", "report.html"].iter().any(|name| path.ends_with(name))
        && output.final_path("")?.is_some()
    {
        return Err(Error::about(path, "that is the name of a result; give another --model"));
    }
    if output.ranks.rank() == 0 { check_writable(path) } else { Ok(()) }
}

fn steady(
    case: &Case,
    problem: &AffineProblem,
    options: &ReduceOptions,
    output: &Output,
) -> Result<Reduced, Error> {
    if options.keep_gain || options.method.is_some_and(|own| own != ReduceMethod::Greedy) {
        return Err(case.error(
            "a steady case has only the greedy search; leave out --method and --keep-gain",
        ));
    }
    let (tolerance, max_size) = options.greedy_limits();
    let search = Greedy::default().tolerance(tolerance).max_size(max_size).duals(options.duals);
    let greedy =
        search.ranks(&output.ranks).reduce(problem).map_err(|error| case.document.locate(error))?;
    Ok(Reduced::Steady(Box::new(greedy)))
}

pub(crate) fn reduce(
    case: &Case,
    options: &ReduceOptions,
    output: &Output,
) -> Result<Reduction, Error> {
    let path = options.model.clone().or(output.final_path("model.rom")?);
    path.iter().try_for_each(|path| check_target(case, path, output))?;

    let clock = Instant::now();
    let (reduced, full) = match case.model.affine_problem() {
        Some(problem) => (steady(case, problem, options, output)?, None),
        None => {
            let full = case
                .model
                .linear_system(case)?
                .build()
                .map_err(|fault| case.document.locate(fault))?;
            output.require_one_rank("`reduce` of a case in time")?;
            (linear::reduce(case, &full, options)?, Some(full))
        }
    };
    let seconds = clock.elapsed().as_secs_f64();
    let (size, meets_tolerance) = match &reduced {
        Reduced::Steady(own) => (own.model.size(), own.converged),
        Reduced::Transient(own) => (own.model.order(), own.converged),
        Reduced::Truncated(own) => (own.model.order(), own.converged),
    };
    let target = match &options.model {
        Some(path) => (output.ranks.rank() == 0).then(|| path.clone()),
        None => output.path("model.rom")?,
    };
    if let Some(target) = target {
        let bytes = reduced.to_bytes()?;
        write_atomically(target, |file| file.write_all(&bytes))?;
    }
    let compared = full.as_ref().zip(reduced.linear_model()).filter(|_| output.has_page);
    let comparison = compared.and_then(|(full, model)| {
        let found = Comparison::new(full, model);
        found.inspect_err(|fault| tracing::warn!("the report has no responses: {fault}")).ok()
    });
    Ok(Reduction {
        converged: meets_tolerance || options.order.is_some() && options.tolerance.is_none(),
        is_at_max_size: size >= options.order.unwrap_or(options.max_size),
        reduced,
        comparison,
        path,
        seconds,
    })
}
