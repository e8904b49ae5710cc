use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::LeastSquares;
use serde::{Deserialize, Serialize};

use crate::estimates::estimates;
use crate::newton::{NOISE, Quadratic, next_radius, normal_equations};
use crate::objective::{check_vector, checked_least_squares, checked_start, evaluate};
use crate::report::gradient_norm;
use crate::scaling::{Scaling, longest};
use crate::{Error, Estimate, Evaluation, Objective, Optimizer, Report, Status};

/// The Gauss-Newton method on the full model, with bounds and a trust region.
///
/// An iteration costs a full solve and, if it is accepted, a sensitivity for each variable. The
/// objective must give [residuals and their Jacobian](Evaluation::least_squares).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct GaussNewton {
    tolerance: f64,
}

/// The state of a [`GaussNewton`] run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GaussNewtonState {
    report: Report,
    radius: f64,
    model: Linearization,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Linearization {
    gradient: Vec<f64>,
    #[serde(with = "dense::saved")]
    hessian: Mat<f64>,
    resolution: f64,
    estimates: Vec<Estimate>,
}

impl Default for GaussNewton {
    fn default() -> Self {
        Self { tolerance: 1e-6 }
    }
}

impl GaussNewton {
    /// Stops when the next step would change no variable by more than this fraction. The default
    /// is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance }
    }
}

impl AsMut<Report> for GaussNewtonState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Linearization {
    fn new<P: Objective + ?Sized>(
        problem: &P,
        point: &[f64],
        at: &mut dyn Evaluation,
    ) -> Result<Self, Error> {
        let fit: LeastSquares = checked_least_squares(at, point.len())?.ok_or_else(|| {
            Error::Invalid("gauss-newton needs residuals and their Jacobian; use lbfgs".to_owned())
        })?;
        let (gradient, hessian) = normal_equations(&fit);
        let estimates = estimates(problem, point, Some(&fit))?;
        Ok(Self { gradient, hessian, resolution: at.resolution(), estimates })
    }

    fn scaled(&self, scaling: &Scaling, point: &[f64]) -> Result<Quadratic, Error> {
        check_vector("the saved gradient", &self.gradient, point.len())?;
        if self.hessian.shape() != (point.len(), point.len()) {
            return Err(Error::Invalid("the saved Hessian has the wrong size".to_owned()));
        }
        let hessian = scaling.hessian(point, &self.hessian, None);
        Ok(Quadratic { gradient: scaling.gradient(point, &self.gradient), hessian })
    }
}

impl<P: Objective + ?Sized> Optimizer<P> for GaussNewton {
    type State = GaussNewtonState;

    fn start(&self, problem: &P) -> Result<Self::State, Error> {
        let point = checked_start(problem)?;
        let mut at = evaluate(problem, &point)?;
        let model = Linearization::new(problem, &point, &mut *at)?;
        let mut report = Report::at_start("gauss-newton", problem, &*at, &model.gradient)?;
        report.solves.tangent += report.solution.len();
        Ok(GaussNewtonState { report, radius: 1.0, model })
    }

    fn step(&self, problem: &P, state: &mut Self::State) -> Result<(), Error> {
        let GaussNewtonState { report, radius, model } = state;
        let (scaling, point) = (report.scaling(problem)?, report.solution.clone());
        let quadratic = model.scaled(&scaling, &point)?;
        if quadratic.is_converged(&scaling, &point, self.tolerance, model.resolution)? {
            report.status = Status::Converged;
            return Ok(());
        }
        let step = quadratic.step(&scaling.room(&point), *radius)?;
        let trial = scaling.moved(&point, 1.0, &step.scaled);
        report.solves.full += 1;
        let better = evaluate(problem, &trial).ok().filter(|at| at.value() < report.objective);
        let solved = better.is_some();
        let linearized = better.and_then(|mut at| {
            report.solves.tangent += trial.len();
            Some((Linearization::new(problem, &trial, &mut *at).ok()?, at))
        });
        let gain = linearized.as_ref().map_or(0.0, |(_, at)| report.objective - at.value());
        *radius = next_radius(*radius, longest(&step.scaled), gain / step.decrease);
        if let Some((next, at)) = linearized {
            let norm = gradient_norm(&scaling, &trial, &next.gradient);
            report.accept(trial, &*at, norm);
            *model = next;
        } else if !solved && is_lost_in_noise(&quadratic, &scaling, &point, model.resolution)? {
            report.status = Status::Converged;
        } else if *radius < 1e-12 {
            report.status = Status::Stalled;
        }
        report.record(gain > 0.0);
        Ok(())
    }

    fn finish(&self, _: &P, state: &mut Self::State) -> Result<(), Error> {
        state.report.estimates = state.model.estimates.clone();
        Ok(())
    }
}

/// Whether a step of ordinary length promises no more than the cost's noise.
fn is_lost_in_noise(
    model: &Quadratic,
    scaling: &Scaling,
    point: &[f64],
    resolution: f64,
) -> Result<bool, Error> {
    Ok(model.step(&scaling.room(point), 1.0)?.decrease <= NOISE * resolution)
}
