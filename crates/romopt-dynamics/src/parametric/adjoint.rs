//! The gradient of a function of a history, by the transpose of each stage's tangent.

use romopt_linalg::{LinearOperator, dense, require_memory};

use super::tangent::stored_slope;
use super::{History, Instance, Solver};
use crate::dynamics::{add_adjoint_image, add_right_side, add_stored, add_term};
use crate::{Arguments, At, Dynamics, Error, Stage};

impl History {
    /// The gradient with respect to some parameters of a cost of the states. `add_slope` takes a
    /// number of steps, and adds the cost's derivative with respect to the state after them.
    ///
    /// It takes one simulation and one backward sweep however many the parameters are, and stores
    /// every stage.
    ///
    /// # Errors
    /// As for [`simulate`](Self::simulate), or the stages do not fit in memory.
    pub fn gradient(
        &self,
        parameters: &[f64],
        indices: &[usize],
        mut add_slope: impl FnMut(usize, &mut [f64]),
    ) -> Result<Vec<f64>, Error> {
        let instance = self.system.at(parameters)?;
        let size = instance.initial.len();
        require_memory(8.0 * 3.0 * size as f64 * self.steps as f64)?;
        let derivatives = indices.iter().map(|&index| self.derivative(parameters, index, size));
        let derivatives: Vec<Instance> = derivatives.collect::<Result<_, _>>()?;
        let (first, steady_solver) = instance.start(None)?;
        let mut sweep = Sweep { derivatives: &derivatives, gradient: vec![0.0; indices.len()] };
        let mut slope_at = |step: usize, state: &[f64], gradient: &mut [f64]| {
            let mut slope = vec![0.0; size + instance.readouts.len()];
            add_slope(step, &mut slope);
            instance.fold_readouts((step as f64 * self.step, state), slope, &derivatives, gradient)
        };

        let mut by_state = vec![0.0; size];
        if self.steps > 0 {
            let (mut solver, mut state) = (self.solver(&instance)?, first.clone());
            let mut taken = Vec::new();
            for step in 0..self.steps {
                let Solver { integrator, memory } = &mut solver;
                taken.push(integrator.take_stages(
                    step as f64 * self.step,
                    &mut state,
                    self.control(step),
                    memory,
                )?);
            }
            let mut by_stored = vec![0.0; size];
            for (step, values) in taken.iter().enumerate().rev() {
                let stages =
                    solver.integrator.weighted(step as f64 * self.step, values, self.control(step));
                let state = stages[stages.len() - 1].at.state;
                let slope = slope_at(step + 1, state, &mut sweep.gradient)?;
                dense::add_scaled(&mut by_state, 1.0, &slope);
                by_stored = sweep.step_back(&mut solver, &stages, &mut by_state, by_stored)?;
            }
            let at = At::new(0.0, &first, self.control(0));
            add_stored_adjoint(&*instance.dynamics, at, &by_stored, &mut by_state)?;
            sweep.add(&by_stored, |own, sum| add_stored(&*own.dynamics, 1.0, &first, sum))?;
        }
        dense::add_scaled(&mut by_state, 1.0, &slope_at(0, &first, &mut sweep.gradient)?);
        sweep.add_first_state(&instance, (&first, steady_solver), &by_state)?;
        Ok(sweep.gradient)
    }
}

pub(super) struct Sweep<'a> {
    pub(super) derivatives: &'a [Instance],
    pub(super) gradient: Vec<f64>,
}

impl Sweep<'_> {
    /// Adds what comes by way of the first state, given the cost's derivative in that.
    pub(super) fn add_first_state(
        &mut self,
        instance: &Instance,
        (first, steady_solver): (&[f64], Option<Solver>),
        by_state: &[f64],
    ) -> Result<(), Error> {
        match steady_solver.zip(instance.steady.as_ref()) {
            Some((mut solver, (_, control))) => {
                let at = At::new(0.0, first, control);
                let multiplier = solver.solve_adjoint(at, by_state)?;
                self.add(&multiplier, |own, sum| add_right_side(own.steady_system()?, at, 1.0, sum))
            }
            None => self.add(by_state, |own, sum| {
                sum.copy_from_slice(&own.initial);
                Ok(())
            }),
        }
    }

    /// Adds to each entry the product of `weights` with what `fill` makes of that parameter's derivative.
    fn add(
        &mut self,
        weights: &[f64],
        fill: impl Fn(&Instance, &mut [f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut partial = vec![0.0; weights.len()];
        for (entry, derivative) in self.gradient.iter_mut().zip(self.derivatives) {
            partial.fill(0.0);
            fill(derivative, &mut partial)?;
            *entry += dense::dot(weights, &partial);
        }
        Ok(())
    }

    /// From the cost's derivatives with respect to the new state and its stored quantity, to those
    /// with respect to the old ones. It overwrites the first, and returns the second.
    fn step_back(
        &mut self,
        solver: &mut Solver,
        stages: &[Stage],
        by_state: &mut [f64],
        by_last_stored: Vec<f64>,
    ) -> Result<Vec<f64>, Error> {
        let mut by_stored = vec![vec![0.0; by_state.len()]; stages.len() - 1];
        let mut by_term = by_stored.clone();
        by_stored.push(by_last_stored);
        for (index, &Stage { at, .. }) in stages.iter().enumerate().skip(1).rev() {
            let mut own = by_stored.swap_remove(index);
            add_stored_adjoint(solver.integrator.dynamics(), at, &own, by_state)?;
            let multiplier = solver.solve_adjoint(at, by_state)?;
            let integrator = &solver.integrator;
            by_state.fill(0.0);
            for (sum, &share) in by_stored.iter_mut().zip(integrator.start_shares(index)) {
                dense::add_scaled(sum, share, &multiplier);
            }
            dense::add_scaled(&mut own, -1.0, &multiplier);
            self.add(&multiplier, |system, sum| {
                integrator.add_implicit_side(&*system.dynamics, at, sum)
            })?;
            self.add(&own, |system, sum| add_stored(&*system.dynamics, 1.0, at.state, sum))?;
            if let Some(term) = integrator.explicit_term() {
                for (sum, weight) in by_term.iter_mut().zip(integrator.explicit_weights(index)) {
                    dense::add_scaled(sum, weight, &multiplier);
                }
                let (at, weights) = (stages[index - 1].at, &by_term[index - 1]);
                let mut unused = vec![0.0; if term.uses_control() { at.control.len() } else { 0 }];
                term.add_adjoint(at, weights, Arguments::new(by_state, &mut unused, &mut []))?;
                self.add(weights, |system, sum| {
                    add_term(system.dynamics.nonlinear(), 1.0, at, sum)
                })?;
            }
        }
        Ok(by_stored.swap_remove(0))
    }
}

impl Solver {
    fn solve_adjoint(&mut self, at: At, right: &[f64]) -> Result<Vec<f64>, Error> {
        let found = self.memory.solve_at(
            &self.integrator,
            at,
            true,
            dense::column(right).to_owned(),
            None,
        )?;
        Ok(found.col_as_slice(0).to_vec())
    }
}

fn add_stored_adjoint(
    dynamics: &dyn Dynamics,
    at: At,
    weights: &[f64],
    sum: &mut [f64],
) -> Result<(), Error> {
    let own = stored_slope(dynamics, at)?;
    add_adjoint_image(
        own.as_ref().map_or(dynamics.mass(), |matrix| matrix as &dyn LinearOperator),
        weights,
        sum,
    )
}
