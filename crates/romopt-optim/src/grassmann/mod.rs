//! The optimization of an oblique projection.

mod batches;
mod columns;
mod direction;
mod horizon;
mod pair;
mod scaling;

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{check_tolerance, dense};
use romopt_rom::{Fit, ProjectionProblem, Slopes};
use serde::{Deserialize, Serialize};

pub use pair::GrassmannPair;

use crate::line_search::{Conditions, Trial};
use crate::objective::check_vector;
use crate::{Error, Evaluation, Optimizer, Report, Status};
use columns::Columns;
use direction::{Memory, Taken};
use horizon::{STAGE_LENGTH, next_stage};
use pair::halves_mut;

/// A run ends when so many steps together have gained little.
const WINDOW: usize = 4;

/// The paper's, for conjugate gradients.
const PUBLISHED: Conditions = Conditions { decrease: 0.4, curvature: 0.8 };

/// The smallest relative change of the cost that is not round-off, and a cost that is zero.
const RESOLUTION: f64 = 1e-11;
const NOTHING: f64 = 1e-20;

/// Trains the two subspaces of a [`ProjectionProblem`], on a pair of Grassmann manifolds.
///
/// The default is Riemannian L-BFGS. It starts on as much of the horizon as the first model can
/// follow, and lengthens that in stages. A model that blows up shortens the step.
/// [`ProjectionProblem::subspaces`] reads the report's solution.
///
/// If the trajectories are spread over ranks, each rank runs it and gets the same report. Put the
/// run in [`Ranks::together`](romopt_linalg::Ranks::together) if its observer or checkpoint can
/// fail on one rank alone.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Grassmann {
    is_conjugate: bool,
    tolerance: f64,
    gradient_tolerance: f64,
    has_stages: bool,
    batch: usize,
}

/// The state of a [`Grassmann`] run.
#[derive(Serialize, Deserialize)]
pub struct GrassmannState {
    report: Report,
    /// Those of this stage.
    samples: usize,
    /// The cost at its start, and after each of its steps.
    costs: Vec<f64>,
    /// The least cost on the whole horizon between stages, and its bases. A stage can make it worse.
    best: Option<(f64, Vec<f64>)>,
    /// Those at the solution.
    #[serde(skip)]
    slopes: Option<Gradient>,
    memory: Memory,
    /// How often the minibatches have doubled.
    #[serde(default)]
    doublings: u32,
}

romopt_linalg::brief_debug!(GrassmannState: report, samples);

impl Default for Grassmann {
    fn default() -> Self {
        Self {
            is_conjugate: false,
            tolerance: 1e-6,
            gradient_tolerance: 0.0,
            has_stages: true,
            batch: usize::MAX,
        }
    }
}

impl AsRef<Report> for GrassmannState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for GrassmannState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

struct Cost(f64);

impl Evaluation for Cost {
    fn value(&self) -> f64 {
        self.0
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Err(romopt_dynamics::Error::NoDerivatives.into())
    }
}

struct Point<'a> {
    pair: GrassmannPair<'a>,
    cost: f64,
    slopes: Gradient,
}

struct Gradient {
    derivatives: Vec<f64>,
    /// The derivatives over the weight.
    gradient: Vec<f64>,
    norm: f64,
    spread: Mat<f64>,
}

fn fit<'a>(
    problem: &'a ProjectionProblem,
    bases: &[f64],
    samples: usize,
) -> Result<Fit<'a>, Error> {
    Ok(problem.fit(problem.subspaces(bases)?, samples)?)
}

fn flat(blocks: [MatRef<f64>; 2]) -> Vec<f64> {
    let mut entries = dense::filled(2 * blocks[0].nrows() * blocks[0].ncols(), 0.0);
    let halves = halves_mut(&mut entries, blocks[0].nrows());
    halves.into_iter().zip(blocks).for_each(|(mut half, block)| half.copy_from(block));
    entries
}

impl<'a> Point<'a> {
    fn new(
        problem: &ProjectionProblem,
        pair: GrassmannPair<'a>,
        (fit, samples): (&Fit, usize),
    ) -> Result<Self, Error> {
        let Slopes { derivatives, spread } = fit.slopes(samples)?;
        let derivatives = flat(derivatives.each_ref().map(Mat::as_ref));
        check_vector("the gradient", &derivatives, pair.bases().len())?;
        let columns = Columns(problem);
        let gradient = columns.unweigh(derivatives[columns.own()].to_vec())?;
        let norm = dense::dot(&gradient, &derivatives).max(0.0).sqrt();
        let slopes = Gradient { derivatives, gradient, norm, spread };
        Ok(Self { pair, cost: fit.cost(samples), slopes })
    }
}

impl GrassmannState {
    fn move_to(&mut self, point: Point) {
        self.report.accept(point.pair.bases().to_vec(), &Cost(point.cost), point.slopes.norm);
        self.costs.push(point.cost);
        self.slopes = Some(point.slopes);
    }

    fn record(&mut self, problem: &ProjectionProblem, is_accepted: bool) {
        self.report.record(is_accepted).horizon =
            Some(problem.training().times()[self.samples - 1]);
    }

    fn point<'a>(&mut self, problem: &'a ProjectionProblem) -> Result<Point<'a>, Error> {
        let Report { solution, objective: cost, .. } = &self.report;
        if !(1..=problem.training().times().len()).contains(&self.samples) {
            return Err(Error::Invalid("the saved run has other samples".into()));
        }
        let pair = GrassmannPair::new(problem.weight(), solution)?;
        match self.slopes.take() {
            Some(slopes) => Ok(Point { pair, cost: *cost, slopes }),
            None => {
                // The pair's bases differ from these by round-off, which later steps would magnify.
                let fit = fit(problem, solution, self.samples)?;
                Point::new(problem, pair, (&fit, self.samples))
            }
        }
    }
}

impl Grassmann {
    /// Algorithm 5.1 of Otto, Padovan and Rowley: scaled Dai-Yuan conjugate gradients.
    pub fn conjugate_gradients() -> Self {
        Self { is_conjugate: true, ..Self::default() }
    }

    /// Stops when the last few steps have lowered the cost by no more than this fraction each. The
    /// default is 1e-6. A large model needs far fewer steps for 1e-3, and is about as good.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Also stops when the gradient's norm is at most this. The default is 0.
    pub fn gradient_tolerance(self, gradient_tolerance: f64) -> Self {
        Self { gradient_tolerance, ..self }
    }

    /// Whether the horizon grows in stages. The default is yes.
    pub fn stages(self, has_stages: bool) -> Self {
        Self { has_stages, ..self }
    }

    /// Trains on random minibatches of so many trajectories, as the paper proposes for many. An
    /// iteration takes a step on each batch, and all trajectories then judge it. Whenever it gains
    /// little, the batches double, so the run ends on all trajectories. By default it begins so.
    pub fn batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Starts the next stage, and returns the cost on the whole horizon.
    fn lengthen(
        &self,
        problem: &ProjectionProblem,
        state: &mut GrassmannState,
    ) -> Result<f64, Error> {
        let (training, pair) =
            (problem.training(), GrassmannPair::new(problem.weight(), &state.report.solution)?);
        let all = training.times().len();
        let fit = fit(problem, pair.bases(), all)?;
        let next = next_stage(&fit, (state.samples, all), training.count());
        state.samples = if self.has_stages { next } else { all };
        if !fit.cost(state.samples).is_finite() {
            let fault = "the first model blows up; train it in stages, or start from another";
            return Err(Error::Invalid(fault.into()));
        }
        state.costs.clear();
        state.move_to(Point::new(problem, pair, (&fit, state.samples))?);
        if fit.cost(all) < state.best.as_ref().map_or(f64::INFINITY, |best| best.0) {
            state.best =
                (state.samples < all).then(|| (fit.cost(all), state.report.solution.clone()));
        }
        Ok(fit.cost(all))
    }

    /// Takes a step, and tells whether it could.
    fn descend(
        &self,
        problem: &ProjectionProblem,
        state: &mut GrassmannState,
    ) -> Result<bool, Error> {
        let from = state.point(problem)?;
        let found = self.search(problem, &mut state.memory, &from, (state.samples, None))?;
        let has_moved = found.is_some();
        match found {
            Some(to) => state.move_to(to),
            None => state.slopes = Some(from.slopes),
        }
        Ok(has_moved)
    }

    /// A better point for the first samples of a batch, or of all trajectories.
    fn search<'a>(
        &self,
        problem: &'a ProjectionProblem,
        memory: &mut Memory,
        from: &Point<'a>,
        (samples, batch): (usize, Option<&[usize]>),
    ) -> Result<Option<Point<'a>>, Error> {
        let (direction, first) = memory.direction(from, &Columns(problem))?;
        let slope = dense::dot(&direction, &from.slopes.derivatives);
        // No step turns the subspaces by more than 45 degrees.
        let last = 1.0 / from.pair.inner(&direction, &direction)?.sqrt();
        let trial = |length: f64| {
            let pair = from.pair.retract(&direction, length)?;
            let fit = problem.fit_batch(problem.subspaces(pair.bases())?, samples, batch)?;
            let value = Some(fit.cost(samples)).filter(|cost| cost.is_finite());
            let value = value.unwrap_or(f64::INFINITY);
            if value >= from.cost {
                return Ok(Trial { value, slope: 0.0, kept: None });
            }
            let point = Point::new(problem, pair, (&fit, samples))?;
            let transported = point.pair.transport(&direction)?;
            let slope = dense::dot(&transported, &point.slopes.derivatives);
            Ok(Trial { value, slope, kept: Some((point, transported, length)) })
        };
        let conditions = if self.is_conjugate { PUBLISHED } else { Conditions::LOOSE };
        let found = (slope < 0.0).then(|| {
            conditions.search((from.cost, slope), (first, last), RESOLUTION * from.cost, trial)
        });
        let Some(Trial { slope: after, kept: Some((to, transported, length)), .. }) =
            found.transpose()?.flatten()
        else {
            return Ok(None);
        };
        let taken = Taken { direction: &direction, transported, length, slopes: [slope, after] };
        match self.is_conjugate {
            true => memory.add_conjugate(from, &to, taken)?,
            false => memory.add_pair([from, &to], taken, &Columns(problem))?,
        }
        Ok(Some(to))
    }

    fn begin(&self, problem: &ProjectionProblem) -> Result<GrassmannState, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        check_tolerance("gradient tolerance", self.gradient_tolerance)?;
        if self.batch == 0 {
            return Err(Error::Invalid("a batch needs at least one trajectory".into()));
        }
        let name = if self.is_conjugate { "grassmann-cg" } else { "grassmann-lbfgs" };
        let bases = flat([problem.start().trial(), problem.start().test()]);
        let mut report = Report::new(name, bases, &Cost(0.0), 0.0);
        report.solves.full = problem.training().count();
        report.solves.setup = problem.training().simulations() - report.solves.full;
        report.history.clear();
        let (costs, memory) = Default::default();
        let mut state = GrassmannState {
            report,
            samples: 0,
            costs,
            best: None,
            slopes: None,
            memory,
            doublings: 0,
        };
        state.report.initial_objective = self.lengthen(problem, &mut state)?;
        state.record(problem, true);
        Ok(state)
    }

    fn advance(
        &self,
        problem: &ProjectionProblem,
        state: &mut GrassmannState,
    ) -> Result<(), Error> {
        let Report { objective: cost, gradient_norm: norm, .. } = state.report;
        if state.slopes.is_none() {
            state.memory.restore(state.report.solution.len(), &Columns(problem));
        }
        let is_flat = norm <= self.gradient_tolerance || cost <= NOTHING;
        let is_slow = state
            .costs
            .iter()
            .nth_back(WINDOW)
            .is_some_and(|before| before - cost <= WINDOW as f64 * self.tolerance * cost);
        let is_last = state.samples == problem.training().times().len();
        let mut ending = Status::Converged;
        if !(is_flat || is_slow || !is_last && state.costs.len() > STAGE_LENGTH) {
            if self.pass_over_batches(problem, state)? {
                return Ok(());
            }
            let was_informed = !state.memory.is_empty();
            let has_moved = self.descend(problem, state)?;
            if !has_moved {
                state.memory = Memory::default();
            }
            if has_moved || was_informed {
                state.record(problem, has_moved);
                return Ok(());
            } else if norm * norm > self.tolerance.max(1e-8) * cost {
                ending = Status::Stalled;
            }
        }
        if !is_last {
            let before = state.samples;
            let has_moved = state.costs.len() > STAGE_LENGTH;
            self.lengthen(problem, state)?;
            state.memory.conjugate = None;
            if state.samples > before || has_moved && state.best.is_none() {
                return Ok(());
            }
            ending = Status::Stalled;
        }
        // The stages have led nowhere, or to a poor minimum.
        match state.best.take().filter(|best| !is_last || best.0 < cost) {
            Some((_, bases)) => {
                (state.report.solution, state.memory) = (bases, Memory::default());
                self.stages(false).lengthen(problem, state)?;
            }
            None => state.report.status = ending,
        }
        Ok(())
    }
}

// A line search passes over trials that fail. One that fails on a single rank must end the step.
impl Optimizer<ProjectionProblem> for Grassmann {
    type State = GrassmannState;

    fn start(&self, problem: &ProjectionProblem) -> Result<Self::State, Error> {
        problem.training().ranks().together(|| self.begin(problem))
    }

    fn step(&self, problem: &ProjectionProblem, state: &mut Self::State) -> Result<(), Error> {
        problem.training().ranks().together(|| self.advance(problem, state))
    }

    /// A run that ends early still reports the best cost on the whole horizon.
    fn finish(&self, problem: &ProjectionProblem, state: &mut Self::State) -> Result<(), Error> {
        if state.samples < problem.training().times().len() {
            state.report.objective = problem.cost(&problem.subspaces(&state.report.solution)?)?;
        }
        if let Some(best) = state.best.take().filter(|best| best.0 < state.report.objective) {
            (state.report.objective, state.report.solution) = best;
        }
        Ok(())
    }
}
