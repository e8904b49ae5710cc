//! An unknown input's history from readings, such as a heat flux from buried sensors.

mod smoothing;

use std::ops::RangeInclusive;

use romopt_dynamics::{History, Variable};
use romopt_linalg::faer::linalg::solvers::Solve;
use romopt_linalg::faer::{Mat, Side};
use romopt_linalg::{check_tolerance, dense};
use romopt_rom::Measurements;
use serde::{Deserialize, Serialize};

use crate::error::at_trial;
use crate::objective::check_vector;
use crate::quadratic::{Inequalities, Quadratic};
use crate::{Error, Evaluation, Optimizer, ProbedHistory, Report, Status};
use smoothing::{UNSEEN_INPUT, likeliest_weight};

/// The matrices are dense, and the choice of the smoothing takes their eigenvalues.
const MOST_UNKNOWNS: usize = 5000;

/// The smoothing is chosen anew in at most so many iterations, and only until it changes by less
/// than this share.
const CHOICES: usize = 10;
const SETTLED: f64 = 0.1;

const HALVINGS: usize = 12;

/// The cost `½ Σ ((prediction − reading) / sigma)² + ½ α Σ |u[k+1] − u[k]|² / Δt`, over the control
/// in each step of a history. Its variables are those controls, step after step.
#[derive(Clone, Debug)]
#[must_use]
pub struct InputFit {
    probed: ProbedHistory,
    parameters: Vec<f64>,
    data: Measurements,
    start: Vec<Vec<f64>>,
    bounds: Vec<RangeInclusive<f64>>,
    smoothing: Option<f64>,
}

impl InputFit {
    /// Takes the values of the system's parameters, and a first guess of the control in each step.
    ///
    /// # Errors
    /// The guess has another number of steps, there is no control, or there are more than 5,000 variables.
    pub fn new(
        probed: ProbedHistory,
        parameters: Vec<f64>,
        data: Measurements,
        start: Vec<Vec<f64>>,
    ) -> Result<Self, Error> {
        let (steps, controls) = (probed.history().steps(), start.first().map_or(0, Vec::len));
        if start.len() != steps || controls == 0 || start.iter().any(|row| row.len() != controls) {
            return Err(Error::Invalid(
                "the first guess needs the same controls in each step".into(),
            ));
        } else if steps * controls > MOST_UNKNOWNS {
            return Err(Error::Invalid(format!(
                "{steps} steps make {} unknown values, and the limit is {MOST_UNKNOWNS}; take fewer steps",
                steps * controls
            )));
        }
        data.checked_values()?;
        let bounds = vec![f64::NEG_INFINITY..=f64::INFINITY; controls];
        Ok(Self { probed, parameters, data, start, bounds, smoothing: None })
    }

    /// The range of each entry of the control. By default there is no bound.
    pub fn bounds(self, bounds: Vec<RangeInclusive<f64>>) -> Self {
        Self { bounds, ..self }
    }

    /// Sets `α`. By default it is chosen by Wahba's generalized maximum likelihood.
    pub fn smoothing(self, weight: f64) -> Self {
        Self { smoothing: Some(weight), ..self }
    }

    /// The cost of the first guess. A smoothing that is yet to be chosen counts as none.
    ///
    /// # Errors
    /// The simulation fails.
    pub fn first_cost(&self) -> Result<f64, Error> {
        Ok(self.evaluate(&self.start.concat(), self.smoothing.unwrap_or(0.0))?.value)
    }

    fn controls(&self) -> usize {
        self.start[0].len()
    }

    fn range(&self, variable: usize) -> (f64, f64) {
        self.bounds[variable % self.controls()].clone().into_inner()
    }

    fn history(&self, point: &[f64]) -> History {
        self.probed
            .history()
            .clone()
            .controls(point.chunks(self.controls()).map(<[f64]>::to_vec).collect())
    }

    /// The pairs of variables that follow each other in time.
    fn neighbors(&self) -> impl Iterator<Item = (usize, usize)> {
        (self.controls()..self.start.len() * self.controls())
            .map(|later| (later - self.controls(), later))
    }

    fn roughness(&self) -> Mat<f64> {
        let (count, weight) =
            (self.start.len() * self.controls(), 1.0 / self.probed.history().time_step());
        let mut matrix = Mat::zeros(count, count);
        for (a, b) in self.neighbors() {
            [(a, a, weight), (b, b, weight), (a, b, -weight), (b, a, -weight)]
                .into_iter()
                .for_each(|(i, j, entry)| matrix[(i, j)] += entry);
        }
        matrix
    }

    fn costed(
        &self,
        point: &[f64],
        predictions: Vec<f64>,
        smoothing: f64,
    ) -> Result<Costed, Error> {
        check_vector("the list of predictions", &predictions, self.data.checked_values()?.len())?;
        let residuals: Vec<f64> = self
            .data
            .given()
            .map(|(row, value, sigma)| (predictions[row] - value) / sigma)
            .collect();
        let jumps: f64 = self.neighbors().map(|(a, b)| (point[b] - point[a]).powi(2)).sum();
        let value = 0.5 * dense::dot(&residuals, &residuals)
            + 0.5 * smoothing * jumps / self.probed.history().time_step();
        Ok(Costed { value, residuals, predictions })
    }

    fn evaluate(&self, point: &[f64], smoothing: f64) -> Result<Costed, Error> {
        self.costed(
            point,
            self.probed.sample(&self.history(point), &self.parameters, &[])?.0,
            smoothing,
        )
    }

    /// That of the residuals, and the number of tangents that it has taken.
    fn jacobian(&self, point: &[f64], is_linear: bool) -> Result<(Mat<f64>, usize), Error> {
        let (history, controls) = (self.history(point), self.controls());
        let variables: Vec<Variable> = (0..point.len())
            .map(|i| Variable::Control { step: i / controls, entry: i % controls })
            .collect();
        let (all, tangents) = match is_linear {
            true => (self.probed.impulse_jacobian(&history, &self.parameters, controls)?, controls),
            false => (self.probed.sample(&history, &self.parameters, &variables)?.1, point.len()),
        };
        let rows: Vec<(usize, f64, f64)> = self.data.given().collect();
        Ok((
            Mat::from_fn(rows.len(), point.len(), |i, j| all[(rows[i].0, j)] / rows[i].2),
            tangents,
        ))
    }

    /// The step to the least point of a quadratic model within the bounds, whose cost is now `value`.
    fn best_step(
        &self,
        point: &[f64],
        hessian: &Mat<f64>,
        gradient: &[f64],
        value: f64,
    ) -> Result<Vec<f64>, Error> {
        let factors = hessian
            .llt(Side::Lower)
            .map_err(|_| Error::Invalid(format!("{UNSEEN_INPUT}; or raise the smoothing")))?;
        let free: Vec<f64> = factors
            .solve(dense::column(gradient))
            .col_as_slice(0)
            .iter()
            .map(|entry| -entry)
            .collect();
        let room = |i: usize| (self.range(i).0 - point[i], self.range(i).1 - point[i]);
        if free.iter().enumerate().all(|(i, step)| (room(i).0..=room(i).1).contains(step)) {
            return Ok(free);
        }
        let count = point.len();
        let units: Vec<f64> = (0..count).map(|i| (value / hessian[(i, i)]).sqrt()).collect();
        let sides = (0..count)
            .flat_map(|i| [(i, -1.0, -room(i).0 / units[i]), (i, 1.0, room(i).1 / units[i])]);
        let (sparse, limits): (Vec<_>, Vec<f64>) = sides
            .filter(|side| side.2.is_finite())
            .map(|(i, sign, limit)| (vec![(i, sign)], limit))
            .unzip();
        let slacks = limits.iter().map(|limit| limit.max(1.0)).collect();
        let solution = Quadratic {
            hessian: Mat::from_fn(count, count, |i, j| {
                units[i] * hessian[(i, j)] * units[j] / value
            })
            .as_ref(),
            gradient: &gradient
                .iter()
                .zip(&units)
                .map(|(slope, unit)| slope * unit / value)
                .collect::<Vec<_>>(),
            constant: 1.0,
            inequalities: &Inequalities { sparse, dense: Mat::zeros(count, 0), limits },
        }
        .solve(slacks, 10.0);
        Ok((0..count).map(|i| (solution.point[i] * units[i]).clamp(room(i).0, room(i).1)).collect())
    }
}

struct Costed {
    value: f64,
    residuals: Vec<f64>,
    predictions: Vec<f64>,
}

impl Evaluation for Costed {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Err(Error::Invalid("an input's gradient comes from its Jacobian".into()))
    }

    fn readings(&self) -> Vec<f64> {
        self.predictions.clone()
    }
}

/// The Gauss-Newton method for an [`InputFit`], with a line search. It solves a linear system's in
/// one step, from one response to each entry of the control.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Deconvolution {
    tolerance: f64,
}

impl Default for Deconvolution {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl Deconvolution {
    /// Stops when the next step would lower the cost by less than this fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

/// The state of a [`Deconvolution`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeconvolutionState {
    report: Report,
    smoothing: f64,
    is_settled: bool,
    is_linear: bool,
    /// A linear system's, which is the same everywhere.
    #[serde(skip)]
    jacobian: Option<Mat<f64>>,
}

impl AsRef<Report> for DeconvolutionState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for DeconvolutionState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Optimizer<InputFit> for Deconvolution {
    type State = DeconvolutionState;

    fn start(&self, problem: &InputFit) -> Result<Self::State, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let (point, smoothing) = (problem.start.concat(), problem.smoothing.unwrap_or(0.0));
        let is_inside =
            |(i, value): (usize, &f64)| (problem.range(i).0..=problem.range(i).1).contains(value);
        if problem.bounds.len() != problem.controls() || !point.iter().enumerate().all(is_inside) {
            return Err(Error::Invalid(
                "each control needs one range, which holds its first guess".into(),
            ));
        } else if !(0.0..f64::INFINITY).contains(&smoothing) {
            return Err(Error::Invalid(
                "the smoothing must be a number that is not negative".into(),
            ));
        }
        let is_linear = problem
            .probed
            .history()
            .system()
            .at(&problem.parameters)?
            .dynamics()
            .nonlinear()
            .is_none();
        let at = problem.evaluate(&point, smoothing)?;
        let report = Report::new("gauss-newton", point, &at, 0.0);
        Ok(DeconvolutionState {
            report,
            smoothing,
            is_settled: problem.smoothing.is_some(),
            is_linear,
            jacobian: None,
        })
    }

    fn step(&self, problem: &InputFit, state: &mut Self::State) -> Result<(), Error> {
        let (report, roughness) = (&mut state.report, problem.roughness());
        check_vector("the saved point", &report.solution, roughness.nrows())?;
        let point = report.solution.clone();
        let (jacobian, tangents) = state
            .jacobian
            .take()
            .map_or_else(|| problem.jacobian(&point, state.is_linear), |kept| Ok((kept, 0)))?;
        report.solves.tangent += tangents;
        let normal = dense::product(jacobian.transpose(), jacobian.as_ref());
        let mut here = problem.costed(&point, report.readings.clone(), state.smoothing)?;
        if !state.is_settled {
            let mut data = dense::times(jacobian.as_ref(), &point);
            dense::add_scaled(&mut data, -1.0, &here.residuals);
            let chosen = likeliest_weight(
                jacobian.as_ref(),
                &normal,
                &data,
                &roughness,
                problem.controls(),
            )?;
            state.is_settled = state.is_linear
                || (chosen / state.smoothing - 1.0).abs() < SETTLED
                || report.iterations + 1 >= CHOICES;
            (state.smoothing, here) = (chosen, problem.costed(&point, here.predictions, chosen)?);
        }
        let mut gradient = dense::times(jacobian.transpose(), &here.residuals);
        dense::add_scaled(
            &mut gradient,
            state.smoothing,
            &dense::times(roughness.as_ref(), &point),
        );
        let hessian = normal + roughness * state.smoothing;
        let step = problem.best_step(&point, &hessian, &gradient, here.value)?;
        state.jacobian = state.is_linear.then_some(jacobian);

        let is_blocked = |i: usize| {
            if gradient[i] > 0.0 {
                point[i] + step[i] <= problem.range(i).0
            } else {
                point[i] + step[i] >= problem.range(i).1
            }
        };
        let norm = (0..point.len())
            .filter(|&i| !is_blocked(i))
            .map(|i| gradient[i].powi(2))
            .sum::<f64>()
            .sqrt();
        report.accept(point.clone(), &here, norm);
        report.history.last_mut().into_iter().for_each(|row| row.gradient_norm = norm);
        let promise = -dense::dot(&gradient, &step)
            - 0.5 * dense::dot(&step, &dense::times(hessian.as_ref(), &step));
        if promise <= self.tolerance * here.value + 1e-20 * report.initial_objective {
            report.status = Status::Converged;
            return Ok(());
        }
        for length in (0..HALVINGS).map(|halvings| 0.5_f64.powi(halvings as i32)) {
            let trial: Vec<f64> = (0..point.len())
                .map(|i| {
                    (point[i] + length * step[i]).clamp(problem.range(i).0, problem.range(i).1)
                })
                .collect();
            report.solves.full += 1;
            if let Some(there) = at_trial(problem.evaluate(&trial, state.smoothing))?
                .filter(|there| there.value < here.value - 0.1 * length * promise)
            {
                report.accept(trial, &there, norm);
                report.record(true);
                return Ok(());
            }
        }
        report.status = Status::Stalled;
        report.record(false);
        Ok(())
    }

    fn finish(&self, _: &InputFit, state: &mut Self::State) -> Result<(), Error> {
        state.report.smoothing = Some(state.smoothing);
        Ok(())
    }
}
