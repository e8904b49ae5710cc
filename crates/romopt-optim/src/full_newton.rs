//! The trust region of the two Newton methods on the full model.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use serde::{Deserialize, Serialize};

use crate::error::at_trial;
use crate::estimates;
use crate::newton::{NOISE, Quadratic, normal_equations};
use crate::objective::{
    check_vector, checked_gradient, checked_least_squares, checked_start, evaluate,
    evaluate_with_jacobian,
};
use crate::report::gradient_norm;
use crate::scaling::{Scaling, longest};
use crate::trust_region::radius::Rule;
use crate::{Error, Evaluation, LeastSquares, Objective, Report, Status};

/// The share of the cost that a next step may still promise, where the misfit sets the standard errors.
const MISFIT_TOLERANCE: f64 = 1e-2;

/// With sigmas, it may promise this much, which is a tenth of a standard error. A cost above a
/// thousand raises that in proportion.
const NEGLIGIBLE: f64 = 5e-3;

/// No longer step counts as none, however large the standard errors are.
const SHORT_STEP: f64 = 1e-3;

pub(crate) const FIRST_RADIUS: f64 = 1.0;

/// The state of a [`GaussNewton`](crate::GaussNewton) or a [`ProjectedNewton`](crate::ProjectedNewton) run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewtonState {
    report: Report,
    radius: f64,
    model: Linearization,
}

/// Where the quadratic model's Hessian comes from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Curvature {
    GaussNewton,
    Exact,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Linearization {
    gradient: Vec<f64>,
    #[serde(with = "dense::saved")]
    hessian: Mat<f64>,
    curvature: Curvature,
    resolution: f64,
    #[serde(default)]
    misfit_sets_errors: bool,
    #[serde(default)]
    has_sigmas: bool,
    /// Whether a step along the flattest variables has failed, so that they are taken for round-off.
    #[serde(default)]
    flat_is_noise: bool,
    /// It is too large to save, and is found anew if a resumed run ends where it was.
    #[serde(skip)]
    fit: Option<LeastSquares>,
}

impl AsRef<Report> for NewtonState {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl AsMut<Report> for NewtonState {
    fn as_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl Curvature {
    /// Counts the solves of one linearization.
    fn count(self, report: &mut Report) {
        report.solves.tangent += report.solution.len();
        report.solves.adjoint += usize::from(self == Self::Exact);
    }
}

fn exact_hessian(at: &mut dyn Evaluation, count: usize) -> Result<Mat<f64>, Error> {
    let mut columns = Vec::new();
    for j in 0..count {
        let unit: Vec<f64> = (0..count).map(|i| f64::from(i == j)).collect();
        let lacking = || {
            Error::Invalid("projected-newton needs products with the Hessian; use lbfgs".to_owned())
        };
        columns.push(at.hessian_product(&unit)?.ok_or_else(lacking)?);
        check_vector("the Hessian product", &columns[j], count)?;
    }
    Ok(Mat::from_fn(count, count, |i, j| 0.5 * (columns[j][i] + columns[i][j])))
}

impl Linearization {
    fn new(curvature: Curvature, point: &[f64], at: &mut dyn Evaluation) -> Result<Self, Error> {
        let (fit, is_exact) =
            (checked_least_squares(at, point.len())?, curvature == Curvature::Exact);
        let (gradient, hessian) = match &fit {
            _ if is_exact => (checked_gradient(at, point.len())?, exact_hessian(at, point.len())?),
            Some(fit) => normal_equations(fit),
            None => {
                return Err(Error::Invalid(
                    "gauss-newton needs residuals and their Jacobian; use lbfgs".to_owned(),
                ));
            }
        };
        let misfit_sets_errors =
            fit.as_ref().is_some_and(|fit| !fit.sigmas_known && fit.residuals.len() > point.len());
        Ok(Self {
            gradient,
            hessian,
            curvature,
            resolution: at.resolution(),
            misfit_sets_errors,
            has_sigmas: fit
                .as_ref()
                .is_some_and(|fit| fit.sigmas_known && !fit.residuals.is_empty()),
            flat_is_noise: false,
            fit,
        })
    }

    /// Precise readings fix the variables more closely than the tolerance does. So the misfit must be
    /// near its least too, or the standard errors would be wrong or be exceeded.
    fn is_settled(&self, promise: f64, objective: f64) -> bool {
        let allowed = match (self.misfit_sets_errors, self.has_sigmas) {
            (true, _) => MISFIT_TOLERANCE * objective.abs(),
            (_, true) => NEGLIGIBLE * (1e-3 * objective.abs()).max(1.0),
            _ => f64::INFINITY,
        };
        promise <= allowed.max(self.resolution)
    }

    /// Whether the step to the least point is below `tolerance` in each variable, or, if it is
    /// short, below `standard_errors` in every combination of them.
    pub(crate) fn is_stationary(
        &self,
        scaling: &Scaling,
        (point, objective): (&[f64], f64),
        [tolerance, standard_errors]: [f64; 2],
    ) -> Result<bool, Error> {
        let step = self.scaled(scaling, point)?.step(&scaling.room(point), f64::INFINITY)?;
        let size = scaling.relative_size(point, &step.scaled);
        // Readings that are better than their sigmas fix the variables more closely than those say.
        let variance = self.fit.as_ref().map_or(0.0, |fit| {
            let scatter =
                dense::dot(&fit.residuals, &fit.residuals) / fit.residuals.len().max(1) as f64;
            if fit.sigmas_known { scatter.min(1.0) } else { scatter }
        });
        let is_noise =
            size <= SHORT_STEP && step.decrease <= 0.5 * standard_errors.powi(2) * variance;
        Ok(self.is_settled(step.decrease, objective)
            && (size <= tolerance || is_noise || step.decrease <= self.resolution))
    }

    pub(crate) fn gauss_newton(point: &[f64], at: &mut dyn Evaluation) -> Result<Self, Error> {
        Self::new(Curvature::GaussNewton, point, at)
    }

    pub(crate) fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    /// Changes of the cost below this may be round-off.
    pub(crate) fn noise(&self) -> f64 {
        NOISE * self.resolution
    }

    fn scaled(&self, scaling: &Scaling, point: &[f64]) -> Result<Quadratic, Error> {
        check_vector("the saved gradient", &self.gradient, point.len())?;
        if self.hessian.shape() != (point.len(), point.len()) {
            return Err(Error::Invalid("the saved Hessian has the wrong size".to_owned()));
        }
        let is_exact = self.curvature == Curvature::Exact;
        let hessian = scaling.hessian(point, &self.hessian, is_exact.then_some(&self.gradient));
        Ok(Quadratic { gradient: scaling.gradient(point, &self.gradient), hessian })
    }
}

impl NewtonState {
    pub(crate) fn new<P: Objective + ?Sized>(
        curvature: Curvature,
        problem: &P,
    ) -> Result<Self, Error> {
        Self::from_start(
            curvature,
            problem,
            &mut *evaluate_with_jacobian(problem, &checked_start(problem)?)?,
        )
    }

    /// The same, where the start has been evaluated.
    pub(crate) fn from_start<P: Objective + ?Sized>(
        curvature: Curvature,
        problem: &P,
        at: &mut dyn Evaluation,
    ) -> Result<Self, Error> {
        let model = Linearization::new(curvature, &problem.start(), at)?;
        let name = if curvature == Curvature::Exact { "projected-newton" } else { "gauss-newton" };
        let mut report = Report::at_start(name, problem, at, &model.gradient)?;
        curvature.count(&mut report);
        Ok(Self { report, radius: FIRST_RADIUS, model })
    }

    pub(crate) fn into_parts(self) -> (Report, Linearization) {
        (self.report, self.model)
    }

    pub(crate) fn step<P: Objective + ?Sized>(
        &mut self,
        problem: &P,
        tolerance: f64,
    ) -> Result<(), Error> {
        self.model.step(problem, tolerance, &mut self.radius, &mut self.report)
    }

    pub(crate) fn publish_estimates<P: Objective + ?Sized>(
        &mut self,
        problem: &P,
    ) -> Result<(), Error> {
        self.model.publish_estimates(problem, &mut self.report)
    }
}

impl Linearization {
    /// Takes up another method's run at this point, for steps of Gauss and Newton.
    pub(crate) fn taking_over(
        point: Vec<f64>,
        at: &mut dyn Evaluation,
        scaling: &Scaling,
        report: &mut Report,
    ) -> Result<Self, Error> {
        let model = Self::new(Curvature::GaussNewton, &point, at)?;
        let norm = gradient_norm(scaling, &point, &model.gradient);
        report.accept(point, at, norm);
        Curvature::GaussNewton.count(report);
        Ok(model)
    }

    pub(crate) fn step<P: Objective + ?Sized>(
        &mut self,
        problem: &P,
        tolerance: f64,
        radius: &mut f64,
        report: &mut Report,
    ) -> Result<(), Error> {
        let curvature = self.curvature;
        let (scaling, point) = (report.scaling(problem)?, report.solution.clone());
        let quadratic = self.scaled(&scaling, &point)?;
        let promise = promised(&quadratic, &scaling, &point)?;
        if self.takes_flat_step(problem, (&scaling, &quadratic), tolerance, report)? {
            return Ok(());
        } else if self.is_settled(promise, report.objective)
            && quadratic.is_converged(&scaling, &point, tolerance, self.resolution)?
        {
            report.status = Status::Converged;
            return Ok(());
        }
        let step = quadratic.step(&scaling.room(&point), *radius)?;
        let trial = scaling.moved(&point, 1.0, &step.scaled);
        report.solves.full += 1;
        // Close to the minimum, costs differ by less than their noise, and gradients decide.
        let noise = NOISE * self.resolution;
        let ceiling = report.objective + if promise <= noise { noise } else { 0.0 };
        let mut is_too_long = true;
        let linearized = evaluate_with_jacobian(problem, &trial).and_then(|mut at| {
            if at.value() >= ceiling {
                is_too_long = at.value() > ceiling;
                return Ok(None);
            }
            curvature.count(report);
            let next = Linearization::new(curvature, &trial, &mut *at)?;
            let left = promised(&next.scaled(&scaling, &trial)?, &scaling, &trial)?;
            is_too_long = false;
            Ok((at.value() < report.objective || left < 0.5 * promise).then_some((next, at)))
        });
        let linearized = at_trial(linearized)?.flatten();
        let (accepted, length) = (linearized.is_some(), longest(&step.scaled));
        if promise > noise || is_too_long {
            let gain = linearized.as_ref().map(|(_, at)| report.objective - at.value());
            let ratio = gain.map(|gain| gain / step.decrease);
            *radius = Rule::NEWTON.next_radius(*radius, length, ratio);
        }
        if let Some((next, at)) = linearized {
            let norm = gradient_norm(&scaling, &trial, &next.gradient);
            report.accept(trial, &*at, norm);
            *self = Self { flat_is_noise: self.flat_is_noise, ..next };
        } else if promise <= noise && !is_too_long {
            report.status = Status::Converged;
        } else if *radius < 1e-12 {
            report.status = Status::Stalled;
        }
        report.record(accepted);
        Ok(())
    }

    /// A start that is far too large or small makes a variable look like round-off beside the others.
    /// Where such ones promise most of the gain, this tries their step, and takes it if the gain is real.
    fn takes_flat_step<P: Objective + ?Sized>(
        &mut self,
        problem: &P,
        (scaling, quadratic): (&Scaling, &Quadratic),
        tolerance: f64,
        report: &mut Report,
    ) -> Result<bool, Error> {
        if self.flat_is_noise || !quadratic.is_lopsided() {
            return Ok(false);
        }
        let (point, room) = (report.solution.clone(), scaling.room(&report.solution));
        let (step, usual) =
            (quadratic.step_in_own_units(&room)?, promised(quadratic, scaling, &point)?);
        let least =
            (10.0 * usual).max(self.noise()).max(tolerance.powi(2) * report.objective.abs());
        if step.decrease <= least {
            return Ok(false);
        }
        for length in [1.0, 0.25, 0.0625] {
            let trial = scaling.moved(&point, length, &step.scaled);
            report.solves.full += 1;
            let Some(mut at) = at_trial(evaluate(problem, &trial))? else { continue };
            if report.objective - at.value() >= 0.25 * length * step.decrease
                && let Some(next) = at_trial(Self::new(self.curvature, &trial, &mut *at))?
            {
                self.curvature.count(report);
                let norm = gradient_norm(scaling, &trial, &next.gradient);
                report.accept(trial, &*at, norm);
                report.record(true);
                *self = next;
                return Ok(true);
            }
        }
        self.flat_is_noise = true;
        Ok(false)
    }

    pub(crate) fn publish_estimates<P: Objective + ?Sized>(
        &mut self,
        problem: &P,
        report: &mut Report,
    ) -> Result<(), Error> {
        if self.fit.is_none()
            && (self.curvature == Curvature::GaussNewton || !report.readings.is_empty())
        {
            let mut at = evaluate_with_jacobian(problem, &report.solution)?;
            self.fit = checked_least_squares(&mut *at, report.solution.len())?;
        }
        estimates::publish(problem, report, self.fit.as_ref())
    }
}

/// The decrease that a step of ordinary length promises.
fn promised(model: &Quadratic, scaling: &Scaling, point: &[f64]) -> Result<f64, Error> {
    Ok(model.step(&scaling.room(point), 1.0)?.decrease)
}
