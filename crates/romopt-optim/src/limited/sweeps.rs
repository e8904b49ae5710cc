//! Any system, full or reduced, with derivatives by tangent and adjoint sweeps.

use std::sync::Arc;

use romopt_dynamics::{ControlProblem, Error as DynamicsError, Moment, Trajectory};
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, dense, require_memory};

use super::center::{Center, Expansion, Simulation};
use super::limits::{Limits, Table};
use super::responses::{Coordinates, Responses};
use crate::Error;
use crate::function_space::difference;
use crate::trpod::snapshots::Sweep;

/// The derivatives of a state up to this size are kept in place of those of its outputs.
const SMALL_STATE: usize = 200;

type Outputs = Arc<dyn LinearOperator>;

pub(super) fn empty_tables(outputs: &[Outputs], problem: &ControlProblem) -> Vec<Table> {
    outputs.iter().map(|outputs| dense::zeros(outputs.nrows(), problem.steps() + 1)).collect()
}

/// Adds the outputs of a state to their tables.
pub(super) fn record(
    outputs: &[Outputs],
    tables: &mut [Table],
    moment: Moment,
    state: &[f64],
) -> Result<(), DynamicsError> {
    outputs.iter().zip(tables).try_for_each(|(outputs, table)| {
        Ok(outputs.apply(1.0, dense::column(state), table.subcols_mut(moment.step, 1))?)
    })
}

pub(super) struct Model {
    /// It has no limits of its own.
    problem: ControlProblem,
    /// Those of each constraint, from this problem's state.
    outputs: Vec<Outputs>,
    correction: Option<Correction>,
}

/// What a reduced model lacks at a center: in its cost, its outputs, and the Lagrangian's gradient.
struct Correction {
    center: Vec<f64>,
    cost: f64,
    tables: Vec<Table>,
    slope: Vec<f64>,
}

pub(super) struct Sweeps<'a> {
    model: &'a Model,
    pub(super) trajectory: Trajectory<'a>,
    pub(super) center: Center,
    /// Those of the states and of the adjoints, if they are wanted.
    pub(super) snapshots: Option<[Sweep; 2]>,
}

impl Model {
    pub(super) fn full(limits: &Limits) -> Self {
        let outputs = limits.gauges.iter().map(|gauge| gauge.outputs.clone()).collect();
        Self { problem: limits.problem.without_limits(), outputs, correction: None }
    }

    /// A reduced model that agrees with the full one at a center. One adjoint of the Lagrangian is
    /// enough for that, however many rows there are.
    pub(super) fn reduced(
        limits: &Limits,
        reduced: &romopt_rom::GalerkinModel,
        (center, multipliers): (&Center, &super::limits::Multipliers),
    ) -> Result<Self, Error> {
        let projected = limits
            .gauges
            .iter()
            .map(|gauge| Ok(Arc::new(gauge.outputs.times(reduced.basis())?) as _));
        let outputs: Vec<Outputs> = projected.collect::<Result<_, Error>>()?;
        let mut model = Self { problem: reduced.problem().clone(), outputs, correction: None };
        let mut tables = empty_tables(&model.outputs, &model.problem);
        let observe =
            &mut |moment, state: &[f64]| record(&model.outputs, &mut tables, moment, state);
        let trajectory = Trajectory::new(&model.problem, &center.point, observe)?;
        let cost = center.cost - trajectory.cost();
        let mut at = Sweeps { model: &model, trajectory, center: center.clone(), snapshots: None };
        at.differentiate(limits, multipliers)?;
        let slope = difference(&center.gradient, &at.center.gradient);
        let tables = center.tables.iter().zip(tables).map(|(exact, own)| exact - own).collect();
        drop(at);
        model.correction = Some(Correction { center: center.point.clone(), cost, tables, slope });
        Ok(model)
    }

    pub(super) fn simulate(
        &self,
        limits: &Limits,
        point: &[f64],
        keeps_snapshots: bool,
    ) -> Result<Sweeps<'_>, Error> {
        let (mut cost, mut tables) = match &self.correction {
            Some(Correction { center, cost, tables, slope }) => {
                (cost + dense::dot(slope, &difference(point, center)), tables.clone())
            }
            None => (0.0, empty_tables(&self.outputs, &self.problem)),
        };
        let mut snapshots = keeps_snapshots.then(|| [(); 2].map(|()| Sweep::new(&self.problem)));
        let trajectory = Trajectory::new(&self.problem, point, &mut |moment, state| {
            snapshots.iter_mut().try_for_each(|[states, _]| states.observe(moment, state))?;
            record(&self.outputs, &mut tables, moment, state)
        })?;
        cost += trajectory.cost();
        let last_state = trajectory.last_state().to_vec();
        let center = Center { last_state, ..Center::new(limits, point, cost, tables)? };
        Ok(Sweeps { model: self, trajectory, center, snapshots })
    }
}

impl Simulation for Sweeps<'_> {
    fn center(&mut self) -> &mut Center {
        &mut self.center
    }

    fn gradient(&mut self, loads: Vec<Table>) -> Result<(Vec<f64>, f64), Error> {
        let Self { model, trajectory, snapshots, .. } = self;
        trajectory.set_loads(model.outputs.iter().cloned().zip(loads).collect());
        let mut gradient = trajectory.weighted_gradient(&[1.0], &mut |moment, adjoint| {
            snapshots.iter_mut().try_for_each(|[_, adjoints]| adjoints.observe(moment, adjoint))
        })?;
        model.correction.iter().for_each(|own| dense::add_scaled(&mut gradient, 1.0, &own.slope));
        Ok((gradient, trajectory.round_off()))
    }

    fn expand(&mut self) -> Result<Expansion, Error> {
        let Model { problem, outputs, .. } = self.model;
        let (size, count) = (problem.initial_state().len(), self.center.point.len());
        let keeps_state =
            size <= SMALL_STATE && size < outputs.iter().map(|each| each.nrows()).sum();
        let identity = keeps_state.then(|| Arc::new(Mat::<f64>::identity(size, size)));
        let kept =
            identity.clone().map_or_else(|| outputs.clone(), |identity| vec![identity as Outputs]);
        let rows: usize = kept.iter().map(|each| each.nrows().max(8)).sum();
        require_memory(8.0 * (rows * count) as f64 * problem.steps() as f64)?;
        let list = |each: &Outputs| vec![Mat::zeros(each.nrows(), count); problem.steps() + 1];
        let (mut lists, mut hessian): (Vec<_>, _) =
            (kept.iter().map(list).collect(), dense::zeros(count, count));
        for j in 0..count {
            let column = self.trajectory.hessian_column(j, &mut |moment, change| {
                kept.iter().zip(&mut lists).try_for_each(|(outputs, list)| {
                    Ok(outputs.apply(
                        1.0,
                        dense::column(change),
                        list[moment.step].subcols_mut(j, 1),
                    )?)
                })
            })?;
            (j..count).for_each(|i| (hessian[(i, j)], hessian[(j, i)]) = (column[i], column[i]));
        }
        let lists: Vec<_> =
            lists.into_iter().map(|list| Arc::new(Coordinates::Listed(list))).collect();
        let responses = outputs.iter().zip(lists.iter().cycle()).map(|(outputs, coordinates)| {
            let basis = identity
                .as_ref()
                .map(|identity| outputs.times(Mat::as_ref(identity)))
                .transpose()?;
            Ok(Arc::new(Responses { basis, coordinates: Arc::clone(coordinates) }))
        });
        Ok((hessian, responses.collect::<Result<_, Error>>()?))
    }
}
