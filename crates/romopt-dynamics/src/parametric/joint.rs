//! Linear histories and their adjoints, in one pass.
//!
//! A solve with large factors waits for memory, so a block of four costs little more than a single
//! column. An adjoint whose load is known beforehand needs no state. So it runs backward while the
//! state runs forward, and experiments with the same matrices go side by side.

use rayon::prelude::*;
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{SparseMatrix, dense, is_self_adjoint, require_memory};

use super::{History, Instance, Snapshot, Solver};
use crate::dynamics::{add_adjoint_image, add_image, add_right_side};
use crate::error::largest;
use crate::{At, Error};

/// The most histories in one pass. Their states and adjoints fill the widest solve.
const MOST_MEMBERS: usize = 4;

/// Follows a simulation.
pub type Watcher<'a> = Box<dyn FnMut(Snapshot) -> Result<(), Error> + Send + 'a>;

type Slope<'a> = Box<dyn Fn(usize, &mut [f64]) + Send + 'a>;

/// A linear history, and a linear function of its states.
pub struct LinearSweep<'a> {
    /// The history.
    pub history: &'a History,
    /// It is shown each state.
    pub observe: Watcher<'a>,
    /// It takes a number of steps, and adds the function's derivative in the state after them.
    pub add_slope: Slope<'a>,
}

romopt_linalg::brief_debug!(LinearSweep<'_>: history);

/// A vector that waits for its partner, in half the memory. Its seven digits serve only a gradient.
struct Packed {
    scale: f64,
    shares: Vec<f32>,
}

impl Packed {
    fn new(values: &[f64]) -> Self {
        let scale = largest(values).max(f64::MIN_POSITIVE);
        Self { scale, shares: values.iter().map(|value| (value / scale) as f32).collect() }
    }

    fn unpacked(&self) -> Vec<f64> {
        self.shares.iter().map(|&share| self.scale * f64::from(share)).collect()
    }
}

struct Member<'a> {
    sweep: LinearSweep<'a>,
    instance: Instance,
    derivatives: Vec<Instance>,
    first_state: Vec<f64>,
    steady_solver: Option<Solver>,
    /// The stages of the step at hand, from its old state on.
    states: Vec<Vec<f64>>,
    /// The multipliers of the step that the adjoint has reached, from its last stage back.
    multipliers: Vec<Vec<f64>>,
    /// What later steps add to the derivative in that step's new state.
    by_state: Vec<f64>,
    /// For each round of the first half: the states less the first, and the multipliers.
    waiting: Vec<[Vec<Packed>; 2]>,
    gradient: Vec<f64>,
}

impl LinearSweep<'_> {
    /// Simulates each, and returns its function's gradient with respect to some parameters.
    ///
    /// # Errors
    /// As for [`History::gradient`], or a system is not linear.
    pub fn gradients(
        sweeps: Vec<Self>,
        parameters: &[f64],
        indices: &[usize],
    ) -> Result<Vec<Vec<f64>>, Error> {
        let (mut gradients, mut group) = (Vec::new(), Vec::<Member>::new());
        for sweep in sweeps {
            let member = Member::new(sweep, parameters, indices)?;
            if group.len() == MOST_MEMBERS
                || !group.first().map_or(Ok(true), |own| own.steps_like(&member))?
            {
                gradients.extend(run(std::mem::take(&mut group))?);
            }
            group.push(member);
        }
        gradients.extend(run(group)?);
        Ok(gradients)
    }
}

fn run(mut group: Vec<Member>) -> Result<Vec<Vec<f64>>, Error> {
    let Some(first) = group.first() else { return Ok(Vec::new()) };
    let history = first.sweep.history;
    let size = first.first_state.len();
    let count = group.len();
    require_memory(4.0 * (count * size) as f64 * history.last_stage() as f64)?;
    let is_symmetric = first.step_matrix()?.is_some_and(|matrix| is_self_adjoint(matrix.as_ref()));
    let factors = first.instance.dynamics.factor(history.stage_weight(), None)?;
    let (moments, stages) = (history.moments(), history.stages_per_step());
    let mut block = Mat::zeros(size, 2 * count);
    for round in 0..history.steps {
        for stage in 1..=stages {
            block.fill(0.0);
            let mut columns: Vec<_> = dense::columns_mut(&mut block).collect();
            let (forward, backward) = columns.split_at_mut(count);
            let time = moments[round * stages + stage - 1].0;
            (&mut group, forward, backward).into_par_iter().try_for_each(
                |(own, state, adjoint)| {
                    own.add_state_load(round, time, state)?;
                    own.add_adjoint_load(history.steps - round, adjoint)
                },
            )?;
            dense::check_finite(block.as_ref())
                .map_err(|_| Error::blow_up(time, history.step, "the state grows without bound"))?;
            if is_symmetric {
                factors.solve(block.as_mut())?;
            } else {
                factors.solve(block.subcols_mut(0, count))?;
                factors.solve_adjoint(block.subcols_mut(count, count))?;
            }
            for (j, own) in group.iter_mut().enumerate() {
                own.states.push(block.col_as_slice(j).to_vec());
                own.multipliers.push(block.col_as_slice(count + j).to_vec());
            }
        }
        group.par_iter_mut().try_for_each(|own| own.end_round(round))?;
    }
    group.into_iter().map(Member::finish).collect()
}

impl<'a> Member<'a> {
    fn new(
        mut sweep: LinearSweep<'a>,
        parameters: &[f64],
        indices: &[usize],
    ) -> Result<Self, Error> {
        let (history, instance) = (sweep.history, sweep.history.system.at(parameters)?);
        if instance.dynamics.nonlinear().is_some() || !history.scheme.is_implicit() {
            return Err(Error::invalid("this needs a linear system and an implicit scheme"));
        }
        let (first_state, steady_solver) = instance.start(None)?;
        let size = first_state.len();
        let derivatives = indices.iter().map(|&index| history.derivative(parameters, index, size));
        let sensitivities = MatRef::from_column_major_slice(&[], size, 0);
        (sweep.observe)(Snapshot { step: 0, state: &first_state, sensitivities, stages: &[] })?;
        Ok(Self {
            derivatives: derivatives.collect::<Result<_, _>>()?,
            states: vec![first_state.clone()],
            multipliers: Vec::new(),
            by_state: vec![0.0; size],
            waiting: Vec::new(),
            gradient: vec![0.0; indices.len()],
            sweep,
            instance,
            first_state,
            steady_solver,
        })
    }

    fn step_matrix(&self) -> Result<Option<SparseMatrix>, Error> {
        let at = At::new(0.0, &self.first_state, self.sweep.history.control(0));
        self.instance.dynamics.step_matrix(self.sweep.history.stage_weight(), at)
    }

    fn steps_like(&self, other: &Self) -> Result<bool, Error> {
        let grid = |own: &History| (own.scheme, own.step, own.steps);
        let is_same = |(a, b): (SparseMatrix, SparseMatrix)| {
            a.col_ptr() == b.col_ptr() && a.row_idx() == b.row_idx() && a.val() == b.val()
        };
        Ok(grid(self.sweep.history) == grid(other.sweep.history)
            && self.step_matrix()?.zip(other.step_matrix()?).is_some_and(is_same))
    }

    /// `Σ cⱼ Xⱼ` for the stage that follows these.
    fn start_after(&self, earlier: &[Vec<f64>]) -> Vec<f64> {
        let mut start = vec![0.0; self.first_state.len()];
        let shares = self.sweep.history.scheme.start_shares(earlier.len());
        dense::add_combination(&mut start, shares.iter().zip(earlier).map(|(&c, x)| (c, &x[..])));
        start
    }

    fn add_state_load(&self, step: usize, time: f64, load: &mut [f64]) -> Result<(), Error> {
        let (history, dynamics) = (self.sweep.history, &*self.instance.dynamics);
        add_image(dynamics.mass(), 1.0, &self.start_after(&self.states), load)?;
        add_image(dynamics.input(), history.stage_weight(), history.control(step), load)?;
        dynamics.add_source(time, history.stage_weight(), load)
    }

    /// For the next stage back in the step that ends after so many steps.
    fn add_adjoint_load(&self, steps: usize, load: &mut [f64]) -> Result<(), Error> {
        let History { scheme, .. } = self.sweep.history;
        let last = self.sweep.history.stages_per_step();
        if self.multipliers.is_empty() {
            dense::add_scaled(load, 1.0, &self.by_state);
            (self.sweep.add_slope)(steps, load);
            return Ok(());
        }
        let (stage, mut sum) = (last - self.multipliers.len(), vec![0.0; load.len()]);
        for (later, multiplier) in (1..=last).rev().zip(&self.multipliers) {
            dense::add_scaled(&mut sum, scheme.start_shares(later)[stage], multiplier);
        }
        add_adjoint_image(self.instance.dynamics.mass(), &sum, load)
    }

    fn end_round(&mut self, round: usize) -> Result<(), Error> {
        let (history, size) = (self.sweep.history, self.first_state.len());
        let mut by_state = vec![0.0; size];
        self.add_adjoint_load(0, &mut by_state)?;
        self.by_state = by_state;
        let (states, multipliers) =
            (std::mem::take(&mut self.states), std::mem::take(&mut self.multipliers));
        let state = &states[states.len() - 1];
        let stages = history.scheme.weighted(
            (round as f64 * history.step, history.step),
            &states,
            history.control(round),
        );
        let sensitivities = MatRef::from_column_major_slice(&[], size, 0);
        (self.sweep.observe)(Snapshot { step: round + 1, state, sensitivities, stages: &stages })?;
        self.states.push(state.clone());

        let mirror = history.steps - 1 - round;
        if round < mirror {
            let changes = states[1..].iter().map(|state| {
                let mut change = state.clone();
                dense::add_scaled(&mut change, -1.0, &self.first_state);
                Packed::new(&change)
            });
            self.waiting.push([
                changes.collect(),
                multipliers.iter().map(|own| Packed::new(own)).collect(),
            ]);
            return Ok(());
        } else if round == mirror {
            return self.add_products(round, &states, &multipliers);
        }
        let [changes, later] = self.waiting.pop().unwrap_or_default();
        let old = self.waiting.last().and_then(|[changes, _]| changes.last());
        let mut earlier = vec![old.map_or_else(|| vec![0.0; size], Packed::unpacked)];
        earlier.extend(changes.iter().map(Packed::unpacked));
        earlier.iter_mut().for_each(|change| dense::add_scaled(change, 1.0, &self.first_state));
        self.add_products(mirror, &earlier, &multipliers)?;
        self.add_products(round, &states, &later.iter().map(Packed::unpacked).collect::<Vec<_>>())
    }

    /// Adds what one step contributes to the gradient.
    fn add_products(
        &mut self,
        step: usize,
        states: &[Vec<f64>],
        multipliers: &[Vec<f64>],
    ) -> Result<(), Error> {
        let history = self.sweep.history;
        let stages = history.scheme.weighted(
            (step as f64 * history.step, history.step),
            states,
            history.control(step),
        );
        let mut partial = vec![0.0; self.first_state.len()];
        for (stage, multiplier) in (1..stages.len()).rev().zip(multipliers) {
            let mut fall = self.start_after(&states[..stage]);
            dense::add_scaled(&mut fall, -1.0, &states[stage]);
            for (entry, Instance { dynamics, .. }) in
                self.gradient.iter_mut().zip(&self.derivatives)
            {
                partial.fill(0.0);
                add_right_side(
                    &**dynamics,
                    stages[stage].at,
                    history.stage_weight(),
                    &mut partial,
                )?;
                add_image(dynamics.mass(), 1.0, &fall, &mut partial)?;
                *entry += dense::dot(multiplier, &partial);
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Vec<f64>, Error> {
        (self.sweep.add_slope)(0, &mut self.by_state);
        let mut sweep =
            super::adjoint::Sweep { derivatives: &self.derivatives, gradient: self.gradient };
        sweep.add_first_state(
            &self.instance,
            (&self.first_state, self.steady_solver),
            &self.by_state,
        )?;
        Ok(sweep.gradient)
    }
}
