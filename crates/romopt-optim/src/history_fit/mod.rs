//! The misfit of simulations to the readings of one or more experiments.

mod probed;
mod simulator;
mod spread;

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Ranks, dense};
use romopt_rom::{LeastSquares, Measurements, Parameters};

pub use probed::{ProbedHistory, Witness};
pub use simulator::Simulator;
pub(crate) use simulator::{Linearized, linearize};
pub(crate) use spread::joined;

use crate::objective::check_vector;
use crate::{Error, Evaluation, Objective};

/// A prediction carries the round-off of this many operations.
const ROUNDINGS: f64 = 16.0;

/// What a residual `r`, in sigmas, adds to the cost. The robust losses are scaled to keep 95% of
/// the efficiency of least squares under normal noise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// `r² / 2`.
    #[default]
    Squares,
    /// That up to 1.345, and linear beyond. An outlier's pull is bounded.
    Huber,
    /// `c² ln(1 + r² / c²) / 2` with `c = 2.385`. An outlier's pull fades, but the cost may have
    /// several minima.
    Cauchy,
}

impl Loss {
    /// The cost, and its slope over the residual.
    fn at(self, residual: f64) -> (f64, f64) {
        const HUBER: f64 = 1.345;
        const CAUCHY: f64 = 2.385;
        match (self, residual.abs()) {
            (Self::Huber, size) if size > HUBER => (HUBER * (size - 0.5 * HUBER), HUBER / size),
            (Self::Cauchy, size) => {
                let square = (size / CAUCHY).powi(2);
                (0.5 * CAUCHY * CAUCHY * square.ln_1p(), 1.0 / (1.0 + square))
            }
            (_, size) => (0.5 * size * size, 1.0),
        }
    }

    /// The derivative of an experiment's cost in each of its predictions.
    pub(crate) fn slopes(self, data: &Measurements, predictions: &[f64]) -> Vec<f64> {
        let mut slopes = vec![0.0; predictions.len()];
        for (row, value, sigma) in data.given() {
            let residual = (predictions[row] - value) / sigma;
            slopes[row] = self.at(residual).1 * residual / sigma;
        }
        slopes
    }
}

type Penalty = Arc<dyn Fn(&[f64]) -> (f64, Vec<f64>, Vec<f64>) + Send + Sync>;

/// The cost `Σ loss((prediction − reading) / sigma)` over experiments that share parameters.
///
/// [`RbTrustRegion`](crate::RbTrustRegion) suits it best. Each trial of [`GaussNewton`](crate::GaussNewton)
/// takes one simulation with sensitivities for each experiment, and [`Lbfgs`](crate::Lbfgs) takes
/// adjoints instead. The experiments run on all threads.
#[derive(Clone)]
#[must_use]
pub struct HistoryFit {
    parameters: Parameters,
    /// Those with measurements, and then the targets.
    experiments: Vec<(Arc<dyn Simulator>, Measurements)>,
    measured: usize,
    loss: Loss,
    penalty: Option<Penalty>,
    ranks: Ranks,
}

romopt_linalg::brief_debug!(HistoryFit: parameters, loss);

impl HistoryFit {
    /// A fit with no experiment yet.
    pub fn new(parameters: Parameters) -> Self {
        Self {
            parameters,
            experiments: Vec::new(),
            measured: 0,
            loss: Loss::Squares,
            penalty: None,
            ranks: Ranks::serial(),
        }
    }

    /// Adds an experiment, with a measurement or a gap for each of the simulator's predictions.
    pub fn experiment(self, simulator: impl Simulator + 'static, data: Measurements) -> Self {
        self.boxed_experiment(Box::new(simulator), data)
    }

    #[doc(hidden)]
    pub fn boxed_experiment(mut self, simulator: Box<dyn Simulator>, data: Measurements) -> Self {
        self.experiments.insert(self.measured, (simulator.into(), data));
        self.measured += 1;
        self
    }

    /// Adds the squares of other predictions' distances from their targets, over the sigmas. They
    /// are wishes and no measurements, so they have no part in the standard errors.
    pub fn targets(mut self, simulator: impl Simulator + 'static, targets: Measurements) -> Self {
        self.experiments.push((Arc::new(simulator), targets));
        self
    }

    /// The cost at a point where the experiments are known to predict these values.
    #[doc(hidden)]
    pub fn cost_with(&self, point: &[f64], mut values: Vec<Vec<f64>>) -> Result<f64, Error> {
        for (simulator, _) in self.experiments.iter().skip(values.len()) {
            values.push(simulator.predict(point)?);
        }
        Ok(Predicted {
            fit: self,
            point: point.to_vec(),
            sigmas_known: false,
            values,
            jacobians: Vec::new(),
        }
        .value())
    }

    /// The default is [`Loss::Squares`]. The others need sigmas.
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss, ..self }
    }

    /// Adds a formula in the parameters to the cost.
    ///
    /// # Errors
    /// It does not parse.
    pub fn penalty(self, formula: &str) -> Result<Self, Error> {
        let formula = self.parameters.parse(formula)?;
        let penalty = move |point: &[f64]| {
            (formula.value(point), formula.gradient(point), formula.hessian(point))
        };
        Ok(Self { penalty: Some(Arc::new(penalty)), ..self })
    }

    /// Spreads the experiments over ranks that each have the whole fit, and each get the result.
    pub fn ranks(self, ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), ..self }
    }

    /// Shows each witness the simulations of one experiment, in their order.
    #[doc(hidden)]
    pub fn witnessed(mut self, witnesses: impl IntoIterator<Item = Arc<dyn Witness>>) -> Self {
        for ((simulator, _), witness) in self.experiments.iter_mut().zip(witnesses) {
            if let Some(history) = simulator.as_history() {
                *simulator = Arc::new(history.witnessed(witness));
            }
        }
        self
    }

    pub(crate) fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The simulator, the data and the loss of each experiment.
    pub(crate) fn experiments(
        &self,
    ) -> impl Iterator<Item = (&Arc<dyn Simulator>, &Measurements, Loss)> {
        let experiments = self.experiments.iter().enumerate();
        experiments.map(|(index, (simulator, data))| (simulator, data, self.loss_of(index)))
    }

    fn loss_of(&self, experiment: usize) -> Loss {
        if experiment < self.measured { self.loss } else { Loss::Squares }
    }

    /// The same cost of other simulators' predictions, in another box.
    pub(crate) fn with_stand_ins(
        &self,
        parameters: Parameters,
        simulators: impl Iterator<Item = Arc<dyn Simulator>>,
    ) -> Self {
        let data = self.experiments.iter().map(|(_, data)| data.clone());
        Self { parameters, experiments: simulators.zip(data).collect(), ..self.clone() }
    }

    /// The parameters that are not fixed.
    pub(crate) fn free(&self) -> Vec<usize> {
        (0..self.parameters.len())
            .filter(|&i| self.parameters[i].min < self.parameters[i].max)
            .collect()
    }

    fn has_sigmas(&self) -> Result<bool, Error> {
        let answers =
            || self.experiments[..self.measured].iter().filter_map(|(_, data)| data.has_sigmas());
        match answers().all(|has| has) {
            false if answers().any(|has| has) => Err(Error::Invalid(
                "some experiments have sigmas and others none; give them to all".into(),
            )),
            false if self.loss != Loss::Squares => {
                Err(Error::Invalid("a robust loss needs sigmas; give them".into()))
            }
            all => Ok(all),
        }
    }

    fn at(&self, point: &[f64], with_jacobians: bool) -> Result<Box<dyn Evaluation + '_>, Error> {
        check_vector("the parameters", point, self.parameters.len())?;
        self.has_sigmas()?;
        let all = self.simulate(point, with_jacobians)?;
        self.evaluation(point, all.iter().map(Mat::as_ref), with_jacobians)
    }

    /// For each experiment, a column of predictions, and perhaps their Jacobian beside it.
    fn simulate(&self, point: &[f64], with_jacobians: bool) -> Result<Vec<Mat<f64>>, Error> {
        self.exchange(self.on_own_experiments(|index| {
            let simulator = &*self.experiments[index].0;
            Ok(match with_jacobians {
                true => joined(linearize(simulator, &self.parameters, point, &self.free())?),
                false => dense::column(&simulator.predict(point)?).to_owned(),
            })
        }))
    }

    /// The cost at a point where the experiments give such matrices.
    pub(crate) fn evaluation<'a>(
        &self,
        point: &[f64],
        all: impl Iterator<Item = MatRef<'a, f64>>,
        with_jacobians: bool,
    ) -> Result<Box<dyn Evaluation + '_>, Error> {
        let mut at = Predicted {
            fit: self,
            point: point.to_vec(),
            sigmas_known: self.has_sigmas()?,
            values: Vec::new(),
            jacobians: Vec::new(),
        };
        for ((_, data), own) in self.experiments.iter().zip(all) {
            let values: Vec<f64> = own.col(0).iter().copied().collect();
            check_vector("the list of predictions", &values, data.checked_values()?.len())?;
            at.values.push(values);
            at.jacobians.extend(with_jacobians.then(|| own.get(.., 1..).to_owned()));
        }
        Ok(Box::new(at))
    }
}

impl Objective for HistoryFit {
    fn start(&self) -> Vec<f64> {
        self.parameters.start()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        self.at(point, false)
    }

    fn evaluate_with_jacobian(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        self.at(point, true)
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.parameters
            .get(index)
            .map_or(f64::NEG_INFINITY..=f64::INFINITY, |own| own.min..=own.max)
    }

    fn name(&self, index: usize) -> String {
        self.parameters.get(index).map(|own| own.name.clone()).unwrap_or_default()
    }
}

struct Predicted<'a> {
    fit: &'a HistoryFit,
    point: Vec<f64>,
    sigmas_known: bool,
    /// Those of each experiment.
    values: Vec<Vec<f64>>,
    /// Likewise, in the free parameters, once they are known.
    jacobians: Vec<Mat<f64>>,
}

/// A prediction that has a measurement.
struct Residual {
    experiment: usize,
    row: usize,
    sigma: f64,
    in_sigmas: f64,
    loss: Loss,
}

impl Predicted<'_> {
    fn residuals(&self) -> impl Iterator<Item = Residual> {
        let experiments = self.fit.experiments.iter().zip(&self.values).enumerate();
        experiments.flat_map(|(experiment, ((_, data), predictions))| {
            let loss = self.fit.loss_of(experiment);
            data.given().map(move |(row, value, sigma)| Residual {
                experiment,
                row,
                sigma,
                in_sigmas: (predictions[row] - value) / sigma,
                loss,
            })
        })
    }

    /// Its value, its gradient and its Hessian.
    fn penalty(&self) -> (f64, Vec<f64>, Vec<f64>) {
        let count = self.point.len();
        self.fit.penalty.as_ref().map_or_else(
            || (0.0, vec![0.0; count], vec![0.0; count * count]),
            |penalty| penalty(&self.point),
        )
    }
}

impl Evaluation for Predicted<'_> {
    fn value(&self) -> f64 {
        self.residuals().map(|own| own.loss.at(own.in_sigmas).0).sum::<f64>() + self.penalty().0
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let fit = self.fit;
        let free = fit.free();
        let mut gradient = self.penalty().1;
        let parts = fit.exchange(fit.on_own_experiments(|index| {
            let (simulator, data) = &fit.experiments[index];
            let weights = fit.loss_of(index).slopes(data, &self.values[index]);
            let part = match simulator.gradient(&self.point, &free, &weights)? {
                Some(part) => part,
                None => {
                    let (_, jacobian) =
                        linearize(&**simulator, &fit.parameters, &self.point, &free)?;
                    dense::times(jacobian.transpose(), &weights)
                }
            };
            check_vector("a simulator's gradient", &part, free.len())?;
            Ok(dense::column(&part).to_owned())
        }))?;
        for part in parts {
            free.iter().zip(part.col(0).iter()).for_each(|(&i, slope)| gradient[i] += slope);
        }
        Ok(gradient)
    }

    /// Under a robust loss, each row is weighted so that the gradient is exact.
    fn least_squares(&mut self) -> Result<Option<LeastSquares>, Error> {
        let (fit, free, count) = (self.fit, self.fit.free(), self.point.len());
        if self.jacobians.is_empty() {
            let all = fit.simulate(&self.point, true)?;
            self.jacobians = all.iter().map(|own| own.get(.., 1..).to_owned()).collect();
        }
        let (mut residuals, mut jacobian) =
            (Vec::new(), Mat::zeros(self.residuals().count(), count));
        for (row, own) in self.residuals().enumerate() {
            let weight = own.loss.at(own.in_sigmas).1.sqrt();
            residuals.push(weight * own.in_sigmas);
            for (column, &i) in free.iter().enumerate() {
                jacobian[(row, i)] =
                    weight * self.jacobians[own.experiment][(own.row, column)] / own.sigma;
            }
        }
        let (rows, (_, mut gradient, hessian)) =
            (self.residuals().filter(|own| own.experiment < fit.measured).count(), self.penalty());
        let (of_measurements, of_targets) = jacobian.split_at_row(rows);
        dense::add_scaled(
            &mut gradient,
            1.0,
            &dense::times(of_targets.transpose(), &residuals.split_off(rows)),
        );
        let mut squares = LeastSquares::new(residuals, of_measurements.to_owned());
        (squares.sigmas_known, squares.other_gradient) = (self.sigmas_known, gradient);
        squares.other_hessian = Mat::from_fn(count, count, |i, j| hessian[i * count + j])
            + of_targets.transpose() * of_targets;
        Ok(Some(squares))
    }

    fn resolution(&self) -> f64 {
        let error = |own: &Residual| {
            ROUNDINGS * f64::EPSILON * self.values[own.experiment][own.row].abs() / own.sigma
        };
        let effect = |own: Residual| {
            (own.loss.at(own.in_sigmas).1 * own.in_sigmas.abs() + error(&own)) * error(&own)
        };
        self.residuals().map(effect).sum::<f64>() + f64::EPSILON * self.value().abs()
    }

    fn readings(&self) -> Vec<f64> {
        self.values[..self.fit.measured].concat()
    }
}
