pub(crate) mod duals;

use std::sync::Arc;

use rayon::prelude::*;
use romopt_expr::Expr;
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, check_size, dense};

use crate::cost::Terms;
use crate::dense_system::{Dense, Projected};
use crate::estimator::round_off_at;
use crate::stability::Coercivity;
use crate::{AffineProblem, Coefficients, Error, Parameter, Parameters, Solution};
use duals::{DualParts, Duals, Split};

/// How many points share one pass over the residual's columns.
const BATCH: usize = 32;

/// How many of those columns go into one matrix product.
const PANEL: usize = 64;

/// A reduced model that bounds its own errors at every point of its box, at a cost that does not
/// depend on the size of the full model. [`Greedy`](crate::Greedy) makes one, and serde saves it.
#[derive(Clone, Debug)]
pub struct CertifiedModel {
    model: AffineProblem,
    pub(crate) parts: Parts,
    /// The residual's columns again, ready for matrix products.
    panels: Vec<Mat<f64>>,
    /// A model of the first layout has none, and so has looser bounds on readings and cost.
    pub(crate) duals: Option<Arc<Duals>>,
}

/// What a [`CertifiedModel`] predicts at one point.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// What each sensor reads.
    pub readings: Vec<f64>,
    /// For each sensor, a bound on the distance from the full model's reading.
    pub reading_bounds: Vec<f64>,
    /// The cost.
    pub objective: f64,
    /// A bound on the distance from the full model's cost.
    pub objective_bound: f64,
    /// The state, in the coordinates of the basis that the model was made with.
    pub coordinates: Vec<f64>,
    /// A bound on the state's error, in the energy norm at the center of the box.
    pub state_bound: f64,
    /// That bound over the norm of the reduced state. Where loads cancel, a small share of their
    /// sizes stands in for that norm.
    pub relative_state_bound: f64,
}

/// All that a model is made of, as plain data.
#[derive(Clone, Debug)]
pub(crate) struct Parts {
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) operator_formulas: Vec<String>,
    pub(crate) load_formulas: Vec<String>,
    pub(crate) penalty: String,
    pub(crate) full_size: usize,
    pub(crate) system: Projected,
    pub(crate) cost: Terms<Dense>,
    pub(crate) coercivity: Coercivity,
    pub(crate) residual: ResidualNorm,
    pub(crate) constants: Constants,
}

/// The Riesz representers of the residual's terms, in an orthonormal basis of their span.
#[derive(Clone, Debug, Default)]
pub(crate) struct ResidualNorm {
    /// A column for each load, then for each basis vector a column for each operator. The basis
    /// grew with the columns, so each ends where its zeros begin.
    pub(crate) columns: Vec<Vec<f64>>,
    /// The largest entry of each basis vector.
    pub(crate) peaks: Vec<f64>,
    /// For each column, a bound on the norm of what its coordinates leave out.
    pub(crate) dropped: Vec<f64>,
}

/// What turns a bound on the state into the others.
#[derive(Clone, Debug)]
pub(crate) struct Constants {
    pub(crate) round_off: Vec<f64>,
    pub(crate) sensor_norms: Vec<f64>,
    pub(crate) linear_norm: f64,
    pub(crate) cost_continuity: f64,
}

impl CertifiedModel {
    /// The kind under which files hold a model.
    pub const KIND: &str = "certified-model";

    /// The version in those files' header. It stays the same: a model names its own layout, and
    /// later releases read the earlier ones.
    pub const VERSION: u32 = 1;

    pub(crate) fn new(parts: Parts) -> Result<Self, Error> {
        let parameters = Parameters::new(parts.parameters.clone())?;
        let penalty: Expr = parameters.parse(parts.penalty.as_str())?;
        let (operators, loads) = (parts.operator_formulas.clone(), parts.load_formulas.clone());
        let (terms, load_terms) = (operators.len(), loads.len());
        let size = parts.system.operators.first().map_or(0, LinearOperator::nrows);
        let sensors = parts.cost.sensors().map(|misfit| misfit.targets.len()).sum();
        for (expected, found) in [
            (terms, parts.system.operators.len()),
            (terms, parts.constants.round_off.len()),
            (terms, if parts.coercivity.fits(terms) { terms } else { usize::MAX }),
            (load_terms, parts.system.loads.len()),
            (load_terms + terms * size, parts.residual.columns.len()),
            (load_terms + terms * size, parts.residual.dropped.len()),
            (size, parts.residual.peaks.len()),
            (sensors, parts.constants.sensor_norms.len()),
        ] {
            check_size("the size of a part of the model", expected, found)?;
        }
        let coefficients = Coefficients::new(parameters, operators, loads)?;
        let model =
            AffineProblem::reduced(coefficients, parts.system.clone(), &parts.cost, penalty)?;
        Ok(Self { model, panels: parts.residual.panels(), parts, duals: None })
    }

    pub(crate) fn with_duals(self, parts: DualParts) -> Result<Self, Error> {
        if parts.rows > 0 {
            check_size("the number of a model's duals", self.parts.cost.row_count(), parts.rows)?;
        }
        let duals = Duals::new(parts, self.model.coefficients(), self.size())?;
        Ok(Self { duals: Some(Arc::new(duals)), ..self })
    }

    /// The parameters, whose bounds are the box.
    pub fn parameters(&self) -> &Parameters {
        self.model.parameters()
    }

    /// The number of basis vectors.
    pub fn size(&self) -> usize {
        self.model.size()
    }

    /// The number of unknowns of the full model.
    pub fn full_size(&self) -> usize {
        self.parts.full_size
    }

    /// The number of sensors.
    pub fn sensor_count(&self) -> usize {
        self.parts.constants.sensor_norms.len()
    }

    /// The name of the coercivity bound in use.
    pub fn coercivity_method(&self) -> &'static str {
        self.parts.coercivity.name()
    }

    /// Solves the reduced model, and bounds its errors.
    ///
    /// # Errors
    /// The point is outside the box, or the model cannot prove the operator coercive there.
    pub fn evaluate(&self, point: &[f64]) -> Result<Prediction, Error> {
        self.evaluate_batch(&[point]).swap_remove(0).map(|own| own.0)
    }

    /// Does as [`evaluate`](Self::evaluate) at each point, faster and on all threads.
    pub fn evaluate_all(&self, points: &[Vec<f64>]) -> Vec<Result<Prediction, Error>> {
        points
            .par_chunks(BATCH)
            .flat_map_iter(|batch| self.evaluate_batch(batch))
            .map(|own| Ok(own?.0))
            .collect()
    }

    /// The median of bound over estimated error: of the readings or of the cost, whichever is larger.
    pub(crate) fn median_overestimate(&self, points: &[Vec<f64>]) -> Result<f64, Error> {
        let (mut of_readings, mut of_cost) = (Vec::new(), Vec::new());
        for found in self.evaluate_batch(points) {
            let (prediction, splits) = found?;
            let Some((slope, rows)) = splits.split_last() else { continue };
            let ratio = |(bound, split): (&f64, &Split)| {
                Some(bound / split.estimate.abs()).filter(|own| own.is_finite())
            };
            of_readings.extend(prediction.reading_bounds.iter().zip(rows).filter_map(ratio));
            of_cost.extend(ratio((&prediction.objective_bound, slope)));
        }
        let median = |mut all: Vec<f64>| {
            all.sort_by(f64::total_cmp);
            all.get(all.len() / 2).copied().unwrap_or(1.0)
        };
        Ok(median(of_readings).max(median(of_cost)))
    }

    fn evaluate_batch(
        &self,
        points: &[impl AsRef<[f64]>],
    ) -> Vec<Result<(Prediction, Vec<Split>), Error>> {
        let mut all_weights = Mat::zeros(self.parts.operator_formulas.len(), points.len());
        let mut factors = Mat::zeros(self.parts.residual.columns.len(), points.len());
        let solve = |(j, point): (usize, &[f64])| {
            let solution = self.model.solve(point)?;
            let loads = self.model.coefficients().load_weights(point)?;
            let (of_loads, of_operators) = factors.col_as_slice_mut(j).split_at_mut(loads.len());
            of_loads.copy_from_slice(&loads);
            let weights = &solution.solver.weights;
            all_weights.col_as_slice_mut(j).copy_from_slice(weights);
            for (group, y) in of_operators.chunks_mut(weights.len()).zip(solution.unknowns()) {
                group.iter_mut().zip(weights).for_each(|(factor, weight)| *factor = -weight * y);
            }
            Ok((solution, loads))
        };
        let solved: Vec<Result<_, Error>> =
            points.iter().map(AsRef::as_ref).enumerate().map(solve).collect();
        // As norms of coordinates, and not roots of expanded squares, the dual norms of `f − A u`
        // stay accurate down to round-off.
        let height = self.panels.iter().map(Mat::nrows).max().unwrap_or(0);
        let mut residuals = Mat::zeros(height, points.len());
        for (k, panel) in self.panels.iter().enumerate() {
            let (sums, factors) = (
                residuals.subrows_mut(0, panel.nrows()),
                factors.subrows(k * PANEL, panel.ncols()),
            );
            dense::add_product(sums, 1.0, panel.as_ref(), factors);
        }
        let duals =
            self.duals.as_ref().map(|own| (own, own.batch(all_weights.as_ref(), factors.as_ref())));
        let predict = |(j, solved): (usize, Result<(Solution, Vec<f64>), Error>)| {
            let (solution, loads) = solved?;
            let left_out = self.parts.residual.left_out(factors.col_as_slice(j));
            // Where the dual system is singular, the operator is not coercive, and `predict` says so.
            let splits = duals.as_ref().and_then(|(own, batch)| {
                own.splits((batch, j), &solution.solver.weights, solution.unknowns()).ok()
            });
            let (residual, splits) =
                (dense::norm(residuals.col_as_slice(j)) + left_out, splits.unwrap_or_default());
            Ok((self.predict(&solution, &loads, residual, &splits)?, splits))
        };
        solved.into_iter().enumerate().map(predict).collect()
    }

    fn predict(
        &self,
        solution: &Solution,
        load_weights: &[f64],
        residual: f64,
        splits: &[Split],
    ) -> Result<Prediction, Error> {
        let (weights, coordinates) = (&solution.solver.weights, solution.unknowns());
        let alpha = self.parts.coercivity.lower_bound(weights);
        let Constants { round_off, sensor_norms, linear_norm, cost_continuity } =
            &self.parts.constants;
        let peaks = self.parts.residual.peaks.iter().zip(coordinates);
        let noise = round_off_at(round_off, weights) * peaks.map(|(p, y)| p * y.abs()).sum::<f64>();
        let bound = (residual + noise) / alpha;
        if !(alpha > 0.0 && bound.is_finite()) {
            return Err(Error::NoBound(format!(
                "the model cannot prove the operator coercive at {}; make it again on a smaller \
                 box around that point",
                self.parameters().describe(solution.point())
            )));
        }
        let sharp = |split: &Split| {
            split.estimate.abs() + noise * split.dual_norm + bound * split.dual_residual
        };
        let (of_slope, of_rows) =
            splits.split_last().map_or((f64::INFINITY, splits), |(last, rows)| (sharp(last), rows));
        let readings = solution.readings().to_vec();
        let reading_bound = |(i, (norm, reading)): (usize, (&f64, &f64))| {
            (norm * bound).min(of_rows.get(i).map_or(f64::INFINITY, sharp))
                + 4.0 * f64::EPSILON * reading.abs()
        };
        // The quadratic terms are a squared seminorm, which bounds their own derivative.
        let slope = 2.0 * (cost_continuity * solution.value.quadratic.abs()).sqrt() + linear_norm;
        let mut second_order = cost_continuity * bound * bound;
        if self.parts.cost.fields.is_empty() && !of_rows.is_empty() {
            let scales = self.parts.cost.misfits.iter().flat_map(|misfit| &misfit.scales);
            second_order = second_order.min(
                scales.zip(of_rows).map(|(scale, own)| 0.5 * (scale * sharp(own)).powi(2)).sum(),
            );
        }
        let loads = load_weights.iter().zip(&self.parts.residual.columns);
        let uncancelled: f64 = loads.map(|(weight, load)| weight.abs() * dense::norm(load)).sum();
        let cancelled = self.parts.residual.of_load(load_weights) < 1e-4 * uncancelled;
        let size = dense::norm(coordinates).max(if cancelled { 1e-4 * uncancelled } else { 0.0 });
        Ok(Prediction {
            reading_bounds: sensor_norms
                .iter()
                .zip(&readings)
                .enumerate()
                .map(reading_bound)
                .collect(),
            readings,
            objective: solution.objective(),
            objective_bound: (bound * slope).min(of_slope)
                + second_order
                + 4.0 * solution.resolution(),
            coordinates: coordinates.to_vec(),
            state_bound: bound,
            relative_state_bound: if bound == 0.0 { 0.0 } else { bound / size },
        })
    }
}

impl ResidualNorm {
    /// The columns, in panels that each end where its longest column does.
    fn panels(&self) -> Vec<Mat<f64>> {
        let panel = |columns: &[Vec<f64>]| {
            let height = columns.iter().map(Vec::len).max().unwrap_or(0);
            Mat::from_fn(height, columns.len(), |i, j| columns[j].get(i).copied().unwrap_or(0.0))
        };
        self.columns.chunks(PANEL).map(panel).collect()
    }

    fn left_out(&self, factors: &[f64]) -> f64 {
        factors.iter().zip(&self.dropped).map(|(factor, norm)| factor.abs() * norm).sum()
    }

    /// The dual norm of the load.
    fn of_load(&self, weights: &[f64]) -> f64 {
        let columns = self.columns[..weights.len()].iter().map(Vec::as_slice);
        let mut sum = vec![0.0; columns.clone().map(<[f64]>::len).max().unwrap_or(0)];
        dense::add_combination(&mut sum, weights.iter().copied().zip(columns));
        dense::norm(&sum) + self.left_out(weights)
    }
}
