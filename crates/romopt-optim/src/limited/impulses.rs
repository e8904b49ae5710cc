//! A linear system, condensed to the responses of its outputs. They give all derivatives exactly.

use std::sync::Arc;

use romopt_dynamics::{ControlProblem, Error as DynamicsError, Gauge};
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Euclidean, OrthonormalBasis, dense, require_memory};

use super::center::{Center, Expansion, Simulation};
use super::limits::{Limits, Table, entries};
use super::responses::{Coordinates, HessianSum, Responses, curvature};
use super::sweeps::{empty_tables, record};
use crate::Error;
use crate::function_space::difference;

/// More outputs than this are kept in an orthonormal basis of their responses.
const MOST_PLAIN_OUTPUTS: usize = 128;

/// The share of a response that this basis may miss.
const FIDELITY: f64 = 1e-9;

/// The work of a convolution grows with the square of the steps.
const MOST_STEPS: usize = 20_000;

/// The responses for each constraint, and then for each cost.
#[derive(Clone, Debug)]
pub(super) struct Impulses(Vec<Arc<Responses>>);

/// The constraints' gauges, and then the costs'.
fn all_gauges(limits: &Limits) -> Result<Vec<Gauge>, Error> {
    Ok([limits.gauges.clone(), limits.problem.cost_gauges()?].concat())
}

impl Impulses {
    pub(super) fn exist(problem: &ControlProblem) -> bool {
        let is_linear =
            problem.stepper().equations().is_some_and(|equations| equations.is_linear());
        is_linear && problem.steps() <= MOST_STEPS
    }

    /// `None` for a system that is not linear.
    pub(super) fn new(limits: &Limits) -> Result<Option<Self>, Error> {
        let (problem, gauges) = (limits.problem, all_gauges(limits)?);
        let Some(equations) = problem.stepper().equations().filter(|_| Self::exist(problem)) else {
            return Ok(None);
        };
        let outputs: usize = gauges.iter().map(|gauge| gauge.outputs.nrows()).sum();
        require_memory(48.0 * (outputs * problem.steps()) as f64)?;
        let basis_for = |gauge: &Gauge| {
            let outputs = gauge.outputs.nrows();
            (outputs > MOST_PLAIN_OUTPUTS).then(|| OrthonormalBasis::new(outputs))
        };
        let mut bases: Vec<_> = gauges.iter().map(basis_for).collect();
        let mut blocks = vec![Vec::new(); gauges.len()];
        let observe = &mut |states: MatRef<f64>| {
            for ((gauge, basis), blocks) in gauges.iter().zip(&mut bases).zip(&mut blocks) {
                let outputs = gauge.outputs.times(states)?;
                dense::check_finite(outputs.as_ref())?;
                blocks.push(match basis {
                    Some(basis) => basis.extend(outputs.as_ref(), &Euclidean, FIDELITY)?,
                    None => outputs,
                });
            }
            Ok::<_, DynamicsError>(())
        };
        equations.impulse_responses((problem.stepper().time_step(), problem.steps()), observe)?;
        let responses = bases.into_iter().zip(blocks).map(|(basis, blocks)| {
            let coordinates = Arc::new(in_variables(problem, &blocks)?);
            Ok(Arc::new(Responses {
                basis: basis.map(OrthonormalBasis::into_vectors),
                coordinates,
            }))
        });
        Ok(Some(Self(responses.collect::<Result<_, Error>>()?)))
    }

    /// Solves the full model.
    pub(super) fn simulate(limits: &Limits, point: &[f64]) -> Result<Center, Error> {
        let outputs: Vec<_> = all_gauges(limits)?.into_iter().map(|gauge| gauge.outputs).collect();
        let (mut tables, mut last_state) = (empty_tables(&outputs, limits.problem), Vec::new());
        let cost = limits.problem.without_limits().simulate(point, |moment, state| {
            last_state.extend_from_slice(if moment.is_last { state } else { &[] });
            record(&outputs, &mut tables, moment, state)
        })?;
        Ok(Center { last_state, ..Center::new(limits, point, cost, tables)? })
    }

    /// A center, ready for its derivatives.
    pub(super) fn at<'a>(
        &'a self,
        limits: &'a Limits,
        center: Center,
    ) -> Result<Convolution<'a>, Error> {
        Ok(Convolution { responses: &self.0, limits, gauges: all_gauges(limits)?, center })
    }

    /// The solution at a point from that at another, with no solve.
    pub(super) fn predict<'a>(
        &'a self,
        limits: &'a Limits,
        from: &Center,
        point: &[f64],
    ) -> Result<Convolution<'a>, Error> {
        let (problem, gauges) = (limits.problem, all_gauges(limits)?);
        let (step, mut tables) = (difference(point, &from.point), from.tables.clone());
        self.0
            .iter()
            .zip(&mut tables)
            .for_each(|(responses, table)| responses.add_change(&step, table));
        let mut cost = 0.5 * problem.control_weight() * dense::dot(&problem.weigh(point)?, point);
        for (gauge, table) in gauges.iter().zip(&tables).skip(limits.gauges.len()) {
            for step in 0..=problem.steps() {
                cost += gauge.cost.value(problem.moment(step), table.col_as_slice(step))?;
            }
        }
        let center = Center::new(limits, point, cost, tables)?;
        Ok(Convolution { responses: &self.0, limits, gauges, center })
    }
}

/// From the response after each step to a unit of each control in the first.
fn in_variables(problem: &ControlProblem, blocks: &[Mat<f64>]) -> Result<Coordinates, Error> {
    let (steps, controls) = (problem.steps(), problem.stepper().controls());
    let rows = blocks.last().map_or(0, Mat::nrows);
    let mut last = Mat::zeros(rows, steps * controls);
    for (step, block) in blocks.iter().rev().enumerate() {
        last.submatrix_mut(0, step * controls, block.nrows(), controls).copy_from(block);
    }
    if (0..steps).all(|step| problem.basis_values(step) == [(step, 1.0)]) {
        return Ok(Coordinates::Shifted { last, controls });
    }
    let functions = problem.start().len() / controls.max(1);
    require_memory(8.0 * (rows.max(8) * functions * controls * steps) as f64)?;
    let mut samples = Mat::zeros(steps, functions);
    for step in 0..steps {
        problem.basis_values(step).iter().for_each(|&(k, value)| samples[(step, k)] = value);
    }
    // With the controls of a step in one column, a moment is a single product.
    let stacked =
        Mat::from_fn(rows * controls, steps, |i, k| last[(i % rows, k * controls + i / rows)]);
    let at = |step: usize| {
        let sums = dense::product(stacked.get(.., steps - step..), samples.get(..step, ..));
        Mat::from_fn(rows, functions * controls, |i, j| {
            sums[(j % controls * rows + i, j / controls)]
        })
    };
    Ok(Coordinates::Listed((0..=steps).map(at).collect()))
}

pub(super) struct Convolution<'a> {
    responses: &'a [Arc<Responses>],
    limits: &'a Limits<'a>,
    gauges: Vec<Gauge>,
    center: Center,
}

impl Convolution<'_> {
    /// Each cost with its table and its responses.
    fn costs(&self) -> impl Iterator<Item = ((&Gauge, &Table), &Arc<Responses>)> {
        self.gauges
            .iter()
            .zip(&self.center.tables)
            .zip(self.responses)
            .skip(self.limits.gauges.len())
    }
}

impl Simulation for Convolution<'_> {
    fn center(&mut self) -> &mut Center {
        &mut self.center
    }

    fn gradient(&mut self, loads: Vec<Table>) -> Result<(Vec<f64>, f64), Error> {
        let (problem, mut leverage) = (self.limits.problem, 0.0);
        let mut gradient = problem.weigh(&self.center.point)?;
        gradient.iter_mut().for_each(|entry| *entry *= problem.control_weight());
        for (responses, loads) in self.responses.iter().zip(&loads) {
            responses.add_gradient(loads, &mut gradient);
        }
        for ((gauge, table), responses) in self.costs() {
            let mut slopes = dense::zeros(table.nrows(), table.ncols());
            for (step, sum) in dense::columns_mut(&mut slopes).enumerate().skip(1) {
                gauge.cost.add_gradient(problem.moment(step), table.col_as_slice(step), sum)?;
            }
            leverage +=
                entries(&slopes).zip(entries(table)).map(|(a, b)| (a * b).abs()).sum::<f64>();
            responses.add_gradient(&slopes, &mut gradient);
        }
        Ok((gradient, 1e-14 * self.center.cost.abs() + 1e-15 * leverage))
    }

    fn expand(&mut self) -> Result<Expansion, Error> {
        let (problem, count) = (self.limits.problem, self.center.point.len());
        let (mut hessian, mut unit) = (dense::zeros(count, count), vec![0.0; count]);
        for (j, column) in dense::columns_mut(&mut hessian).enumerate() {
            unit[j] = problem.control_weight();
            column.copy_from_slice(&problem.weigh(&unit)?);
            unit[j] = 0.0;
        }
        for ((gauge, table), responses) in self.costs() {
            hessian = add_cost_hessian(hessian, problem, (gauge, table), responses)?;
        }
        Ok((hessian, self.responses.to_vec()))
    }
}

fn add_cost_hessian(
    mut hessian: Mat<f64>,
    problem: &ControlProblem,
    (gauge, table): (&Gauge, &Table),
    responses: &Responses,
) -> Result<Mat<f64>, Error> {
    let times = |step: usize, block: MatRef<f64>| {
        curvature((&*gauge.cost, problem.moment(step)), table.col_as_slice(step), block)
    };
    let image = |step: usize| match &responses.basis {
        Some(basis) => {
            let small = dense::product(basis.transpose(), times(step, basis.as_ref())?.as_ref());
            Ok(dense::product(small.as_ref(), responses.at(step)))
        }
        None => times(step, responses.at(step)),
    };
    let (steps, mut random) = (problem.steps(), fastrand::Rng::with_seed(1));
    let probe = Mat::from_fn(table.nrows(), 1, |_, _| 1.0 + random.f64());
    let (first, mut is_steady) = (times(1, probe.as_ref())?, true);
    for step in 2..steps {
        is_steady = is_steady && times(step, probe.as_ref())? == first;
    }
    let mut first_step = 1;
    if let (Coordinates::Shifted { controls, .. }, true) =
        (&*responses.coordinates, is_steady && steps > 1)
    {
        // With one curvature for all inner moments, each one's term is the next one's, shifted.
        let mut sums =
            dense::product(responses.at(steps - 1).transpose(), image(steps - 1)?.as_ref());
        let inner = sums.ncols();
        for j in (0..inner - controls).rev() {
            (0..inner - controls).for_each(|i| sums[(i, j)] += sums[(i + controls, j + controls)]);
        }
        let mut corner = hessian.get_mut(..inner, ..inner);
        corner += sums;
        first_step = steps;
    }
    let mut sum = HessianSum::new(hessian);
    for step in first_step..=steps {
        sum.add(responses.at(step), image(step)?);
    }
    Ok(sum.finish())
}
