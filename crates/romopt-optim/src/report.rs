use std::fmt;

use romopt_linalg::dense;
use serde::{Deserialize, Serialize};

use crate::function_space::FunctionSpace;
use crate::objective::check_vector;
use crate::scaling::Scaling;
use crate::{Error, Estimate, Evaluation, Objective, Standing};

/// Why a run stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Status {
    /// It has not stopped yet. Only observers and saved states show this.
    Running,
    /// The full model's optimality conditions hold, to its tolerance or to round-off.
    Converged,
    /// It used all its iterations.
    IterationLimit,
    /// It found no point that is much better, although the gradient promises one.
    Stalled,
    /// Its reduced model is stationary, but without an adjoint it cannot tell whether the full one is.
    Unverified,
    /// It found no point nearby that meets the constraints.
    Infeasible,
    /// Its observer stopped it.
    Interrupted,
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Running => "running",
            Self::Converged => "converged",
            Self::IterationLimit => "iteration-limit",
            Self::Stalled => "stalled",
            Self::Unverified => "unverified",
            Self::Infeasible => "infeasible",
            Self::Interrupted => "interrupted",
        })
    }
}

/// The work that a run asked of the full model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Solves {
    /// The points at which the full model was solved, by any means, failed ones included.
    pub full: usize,
    /// Adjoint right-hand sides.
    pub adjoint: usize,
    /// Sensitivity right-hand sides.
    pub tangent: usize,
    /// Products with the Hessian, each a tangent and a second-order adjoint solve.
    pub hessian: usize,
    /// Right-hand sides that corrected a reduced model with the factors of an earlier solve.
    pub correction: usize,
    /// Solves repeated at a point already counted: on resuming, or for standard errors.
    pub setup: usize,
    /// The reduced solutions whose error was bounded, each for two right-hand sides.
    pub bounds: usize,
    /// Factorizations that served only the coercivity bound.
    pub bound_factorizations: usize,
}

/// Whether a run on a reduced model had error bounds. That need not mean that one changed a step.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Certification {
    /// The method took no reduced model, or one that has no bounds by its nature.
    NotNeeded,
    /// It had, with the named coercivity bound.
    Certified(String),
    /// There are none, for the reason given. Steps were judged by the full model's cost alone.
    Uncertified(String),
}

/// One of the limits that cannot all be met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// The constraint with this index.
    Constraint(usize),
    /// The limit on the rate of this entry of the control.
    Rate(usize),
    /// Its lower bound.
    Min(usize),
    /// Its upper bound.
    Max(usize),
}

/// One row of a run's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    /// The full model's cost at the best point so far. Before the first full solve, it is a reduced
    /// model's estimate of that.
    pub objective: f64,
    /// The norm of the projected gradient there.
    pub gradient_norm: f64,
    /// The full solves so far.
    pub full_solves: usize,
    /// The wall time so far. The [`Driver`](crate::Driver) fills it in.
    pub seconds: f64,
    /// The Hessian products so far.
    pub hessian_products: usize,
    /// Whether this iteration moved.
    pub accepted: bool,
    /// The reduced or quadratic model's cost at this iteration's trial point.
    pub predicted: Option<f64>,
    /// The bound on the error of that prediction.
    pub bound: Option<f64>,
    /// The full model's cost at the trial point, if it was solved there.
    pub trial: Option<f64>,
    /// The trust region's radius for this iteration's step.
    pub radius: Option<f64>,
    /// The step's actual decrease over the predicted one.
    pub ratio: Option<f64>,
    /// The modes of this iteration's POD basis.
    pub basis_size: Option<usize>,
    /// How far the model's own gradient was from the true one, over its own norm.
    pub gradient_error: Option<f64>,
    /// The most by which the point so far breaks a constraint, relative to that constraint's limit.
    pub violation: Option<f64>,
    /// Where the horizon grows in stages, the part of it that this row's objective covers.
    pub horizon: Option<f64>,
}

/// The first field of a saved [`Report`], which callers' own files in bincode begin with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Layout {
    First,
}

/// Where a run stands, and at its end the result. It prints as a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    layout: Layout,
    /// Why it stopped.
    pub status: Status,
    /// The method's name.
    pub method: String,
    /// The best point found.
    pub solution: Vec<f64>,
    /// The full model's cost there.
    pub objective: f64,
    /// The full model's cost at the start, or [an estimate](Self::starts_from_estimate) of it.
    pub initial_objective: f64,
    /// The norm of the full model's gradient, without the entries that a bound blocks. Where the
    /// objective has a metric, it is the dual norm. [`Trpod`](crate::Trpod) without an adjoint gives
    /// the reduced model's, and [`Grassmann`](crate::Grassmann) that of its last step.
    pub gradient_norm: f64,
    /// The full model's state at the solution, if the objective gives one.
    pub state: Vec<f64>,
    /// What the sensors read at the solution, if the objective has any.
    pub readings: Vec<f64>,
    /// The value of each of the problem's constraints at the solution, on the full model.
    pub constraints: Vec<f64>,
    /// For each of those, the fall in the cost for each unit by which its limit is eased. Serde
    /// leaves it out.
    #[serde(skip)]
    pub prices: Vec<f64>,
    /// After an infeasible run, the limits that pull against each other. Serde leaves it out.
    #[serde(skip)]
    pub conflicts: Vec<Conflict>,
    /// Each variable with its standard error. The methods for a few parameters fill it when the run
    /// ends. It stays empty for a control, a projection, or any other objective with a metric, and
    /// for [`Sqp`](crate::Sqp) and [`TrustRegion`](crate::TrustRegion).
    pub estimates: Vec<Estimate>,
    /// With the estimates of a fit: their correlations, and which measurements fix them. Serde
    /// leaves it out.
    #[serde(skip)]
    pub uncertainty: Option<crate::Uncertainty>,
    /// The weight of the smoothing in an [`InputFit`](crate::InputFit). Serde leaves it out.
    #[serde(skip)]
    pub smoothing: Option<f64>,
    /// With the estimates of a fit: an estimate, and no bound, of each variable's distance from the
    /// full model's optimum. It is the step of Gauss and Newton from the full model's gradient, and
    /// `None` where the variable is not determined. Serde leaves it out.
    #[serde(skip)]
    pub distances: Vec<Option<f64>>,
    /// The work done.
    pub solves: Solves,
    /// The iterations taken, rejected ones included.
    pub iterations: usize,
    /// The method's wall time, without observers and checkpoints.
    pub seconds: f64,
    /// A row for the start, and one for each iteration.
    pub history: Vec<Record>,
    /// Whether the reduced model had error bounds.
    pub certification: Certification,
    /// For each variable, the first cost over the first slope. It is part of the scaling.
    reach: Vec<Option<f64>>,
}

impl Report {
    /// The report of a run that has solved once, at `point`. An optimizer keeps it up to date.
    pub fn new(method: &str, point: Vec<f64>, at: &dyn Evaluation, gradient_norm: f64) -> Self {
        let mut report = Self {
            layout: Layout::First,
            status: Status::Running,
            method: method.to_owned(),
            solution: point,
            objective: at.value(),
            initial_objective: at.value(),
            gradient_norm,
            state: at.state(),
            readings: at.readings(),
            constraints: Vec::new(),
            prices: Vec::new(),
            conflicts: Vec::new(),
            estimates: Vec::new(),
            uncertainty: None,
            smoothing: None,
            distances: Vec::new(),
            solves: Solves { full: 1, ..Solves::default() },
            iterations: 0,
            seconds: 0.0,
            history: Vec::new(),
            certification: Certification::NotNeeded,
            reach: Vec::new(),
        };
        report.record(true);
        report
    }

    /// The report of a run that has solved once, at the objective's start.
    pub(crate) fn at_start(
        method: &str,
        objective: &(impl Objective + ?Sized),
        at: &dyn Evaluation,
        gradient: &[f64],
    ) -> Result<Self, Error> {
        let point = objective.start();
        let norm = gradient_norm(&Scaling::of(objective, &[])?, &point, gradient);
        if (0..point.len()).map(|i| objective.bounds(i)).any(|range| range.start() < range.end()) {
            warn_of_saddle(gradient);
        }
        let reach =
            gradient.iter().map(|slope| Some((at.value() / slope).abs()).filter(|r| r.is_normal()));
        Ok(Self { reach: reach.collect(), ..Self::new(method, point, at, norm) })
    }

    /// The same for a method that works in a function space. It counts the adjoint too.
    pub(crate) fn in_function_space(
        method: &str,
        space: &FunctionSpace,
        point: Vec<f64>,
        at: &dyn Evaluation,
        gradient: &[f64],
    ) -> Result<Self, Error> {
        let norm = space.gradient_norm(&point, gradient)?;
        let mut report = Self::new(method, point, at, norm);
        report.solves.adjoint += 1;
        Ok(report)
    }

    /// Whether the run began on a reduced model, so that the full one was never solved at its start.
    pub fn starts_from_estimate(&self) -> bool {
        self.history.first().is_some_and(|row| row.full_solves == 0)
    }

    /// Moves to a better point.
    pub fn accept(&mut self, point: Vec<f64>, at: &dyn Evaluation, gradient_norm: f64) {
        (self.solution, self.objective, self.gradient_norm) = (point, at.value(), gradient_norm);
        (self.state, self.readings) = (at.state(), at.readings());
    }

    /// Ends an iteration: adds a row to the history, and returns it.
    pub fn record(&mut self, accepted: bool) -> &mut Record {
        self.iterations = self.history.len();
        self.history.push(Record {
            objective: self.objective,
            gradient_norm: self.gradient_norm,
            full_solves: self.solves.full,
            seconds: self.seconds,
            hessian_products: self.solves.hessian,
            accepted,
            predicted: None,
            bound: None,
            trial: None,
            radius: None,
            ratio: None,
            basis_size: None,
            gradient_error: None,
            violation: None,
            horizon: None,
        });
        &mut self.history[self.iterations]
    }

    /// The scaling of an objective, once this report is known to belong to it.
    pub(crate) fn scaling(&self, objective: &(impl Objective + ?Sized)) -> Result<Scaling, Error> {
        check_vector("the saved point", &self.solution, objective.start().len())?;
        if self.solution.iter().enumerate().any(|(i, x)| !objective.bounds(i).contains(x)) {
            return Err(Error::Invalid("the saved point is outside the bounds".to_owned()));
        }
        Scaling::of(objective, &self.reach)
    }
}

pub(crate) fn warn_of_saddle(gradient: &[f64]) {
    if !gradient.is_empty() && gradient.iter().all(|&slope| slope == 0.0) {
        tracing::warn!("the gradient is zero at the start, which may be a saddle; try another");
    }
}

/// The norm of the gradient without the entries that a bound blocks.
pub(crate) fn gradient_norm(scaling: &Scaling, point: &[f64], gradient: &[f64]) -> f64 {
    dense::norm(&scaling.projected(point, gradient))
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |n: usize, noun: &str| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
        let (steps, solves) =
            (count(self.iterations, "iteration"), count(self.solves.full, "full solve"));
        match self.status {
            Status::Converged => write!(out, "Converged")?,
            status => write!(out, "Not converged ({status})")?,
        }
        writeln!(out, " after {steps} and {solves} of {}.", self.method)?;
        write!(
            out,
            "The objective went from {}{:.6e} to {:.6e}.",
            if self.starts_from_estimate() { "an estimated " } else { "" },
            self.initial_objective,
            self.objective
        )?;
        if self.status == Status::Stalled {
            let is_flat =
                self.estimates.iter().any(|estimate| estimate.standing == Standing::Undetermined);
            out.write_str(match is_flat {
                true => "\nThe cost is nearly flat here. Fix a parameter that is not determined, or add a penalty.",
                false if self.method == "active-set" => "\nThe optimality system is not solved well enough. Choose another solver, or raise the control's weight.",
                false => "\nThe cost has stopped falling. Try another start or method.",
            })?;
        }
        out.write_str(match self.status {
            Status::Unverified => "\nThe reduced model sees no further gain. Only an adjoint can tell whether there is one.",
            Status::Infeasible => "\nNo control near this one meets the constraints. Loosen them or the bounds, or start from one that meets them.",
            _ => "",
        })?;
        if let Certification::Uncertified(reason) = &self.certification {
            write!(out, "\nThe steps are uncertified: {reason}.")?;
        }
        let names = self.estimates.iter().map(|estimate| estimate.name.chars().count());
        let Some(width) = names.max().map(|longest| longest.max(9)) else { return Ok(()) };
        write!(out, "\n\n{:width$}  {:>13}  {:>14}", "parameter", "value", "standard error")?;
        for estimate in &self.estimates {
            let error =
                estimate.standard_error.map_or("-".to_owned(), |error| significant(error, 2));
            let value = significant(estimate.value, 7);
            write!(out, "\n{:width$}  {value:>13}  {error:>14}", estimate.name)?;
            if estimate.standing != Standing::Free {
                write!(out, "  {}", estimate.standing)?;
            }
        }
        Ok(())
    }
}

fn significant(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".to_owned(),
        power @ -4.0..=5.0 => {
            format!("{value:.*}", (digits as f64 - 1.0 - power).max(0.0) as usize)
        }
        _ => format!("{value:.*e}", digits - 1),
    }
}
