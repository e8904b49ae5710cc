//! What a model, full or reduced, tells of one control.

use std::sync::Arc;

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use super::limits::{Limits, Multipliers, Table};
use super::responses::Responses;
use crate::objective::check_vector;
use crate::{Error, Evaluation};

/// The Hessian of a Lagrangian, but for the rows' own formulas, and the responses of each constraint's outputs.
pub(super) type Expansion = (Mat<f64>, Vec<Arc<Responses>>);

/// A model's solution, whose derivatives are still at hand.
pub(super) trait Simulation {
    fn center(&mut self) -> &mut Center;

    /// The gradient of the cost plus these weights times the constraints' outputs, and the round-off
    /// of the cost.
    fn gradient(&mut self, loads: Vec<Table>) -> Result<(Vec<f64>, f64), Error>;

    /// The second derivatives of that sum.
    fn expand(&mut self) -> Result<Expansion, Error>;

    /// Gives the center the gradient of the Lagrangian.
    fn differentiate(&mut self, limits: &Limits, multipliers: &Multipliers) -> Result<(), Error> {
        let Center { point, tables, .. } = self.center();
        let (loads, of_rates) = limits.loads(multipliers, point, tables)?;
        let (mut gradient, resolution) = self.gradient(loads)?;
        check_vector("the gradient", &gradient, of_rates.len())?;
        dense::add_scaled(&mut gradient, 1.0, &of_rates);
        (self.center().gradient, self.center().resolution) = (gradient, resolution);
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Center {
    pub(super) point: Vec<f64>,
    pub(super) cost: f64,
    /// That of each constraint. A linear model adds that of each cost.
    pub(super) tables: Vec<Table>,
    pub(super) values: Vec<Mat<f64>>,
    pub(super) last_state: Vec<f64>,
    pub(super) gradient: Vec<f64>,
    pub(super) resolution: f64,
}

impl Center {
    pub(super) fn new(
        limits: &Limits,
        point: &[f64],
        cost: f64,
        tables: Vec<Table>,
    ) -> Result<Self, Error> {
        check_vector("the cost", &[cost], 1)?;
        let values = limits.values(&tables)?;
        Ok(Self { point: point.to_vec(), cost, tables, values, ..Self::default() })
    }

    /// The largest excess, or zero if all limits are met.
    pub(super) fn violation(&self, limits: &Limits) -> f64 {
        let excesses =
            limits.sides().map(|side| limits.worst_excess(side, &self.point, &self.values));
        excesses.fold(0.0, f64::max)
    }

    /// The sum of each multiplier times `measure` of its row's excess.
    pub(super) fn weighted_excess(
        &self,
        limits: &Limits,
        multipliers: &Multipliers,
        measure: fn(f64) -> f64,
    ) -> Result<f64, Error> {
        let term = |(row, multiplier): &(_, f64)| {
            Ok(multiplier * measure(limits.row_excess(row, &self.point, &self.tables)?.0))
        };
        multipliers.iter().map(term).sum()
    }
}

impl Evaluation for Center {
    fn value(&self) -> f64 {
        self.cost
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(self.gradient.clone())
    }

    fn state(&self) -> Vec<f64> {
        self.last_state.clone()
    }
}
