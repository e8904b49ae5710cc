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
        // Close to the minimum, costs differ by less than their noise, and gradients decide.
        let (promise, noise) = (promised(&quadratic, &scaling, &point)?, NOISE * model.resolution);
        let ceiling = report.objective + if promise <= noise { noise } else { 0.0 };
        let lower = evaluate(problem, &trial).ok().filter(|at| at.value() < ceiling);
        let linearized = lower.and_then(|mut at| {
            report.solves.tangent += trial.len();
            let next = Linearization::new(problem, &trial, &mut *at).ok()?;
            let left = promised(&next.scaled(&scaling, &trial).ok()?, &scaling, &trial).ok()?;
            (at.value() < report.objective || left < 0.5 * promise).then_some((next, at))
        });
        let (accepted, length) = (linearized.is_some(), longest(&step.scaled));
        if promise > noise {
            let gain = linearized.as_ref().map_or(0.0, |(_, at)| report.objective - at.value());
            *radius = next_radius(*radius, length, gain / step.decrease);
        }
        if let Some((next, at)) = linearized {
            let norm = gradient_norm(&scaling, &trial, &next.gradient);
            report.accept(trial, &*at, norm);
            *model = next;
        } else if promise <= noise {
            report.status = Status::Converged;
        } else if *radius < 1e-12 {
            report.status = Status::Stalled;
        }
        report.record(accepted);
        Ok(())
    }

    fn finish(&self, _: &P, state: &mut Self::State) -> Result<(), Error> {
        state.report.estimates = state.model.estimates.clone();
        Ok(())
    }
}

/// The decrease that a step of ordinary length promises.
fn promised(model: &Quadratic, scaling: &Scaling, point: &[f64]) -> Result<f64, Error> {
    Ok(model.step(&scaling.room(point), 1.0)?.decrease)
}
