//! A history with its sensitivities.
//!
//! With `E = M x + S(x)` and the right side `F`, a stage solves `Eᵢ = Σ cᵢⱼ Eⱼ + h a Fᵢ`. So the
//! total derivative of each earlier `E` is all that a later stage needs.

use rayon::prelude::*;
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, dense, require_memory};

use super::{History, Instance, Snapshot, Solver, Variable};
use crate::dynamics::{add_image, add_right_side, add_stored, add_term};
use crate::{Arguments, At, Dynamics, Error, Nonlinear, Stage};

/// Shorter ones are not worth a hand-over between threads.
const LONG_COLUMN: usize = 2000;

/// What drives one column of the sensitivities.
enum Cause {
    Parameter(Instance),
    Control { step: usize, entry: usize },
}

impl Cause {
    fn derivative(&self) -> Option<&Instance> {
        if let Self::Parameter(own) = self { Some(own) } else { None }
    }
}

/// The derivatives at one stage.
struct Tangents {
    state: Mat<f64>,
    stored: Mat<f64>,
}

impl History {
    /// Shows `observe` each state, with its sensitivities to the variables. It stores none of them.
    /// Controls cost least if they come last, in the order of their steps.
    ///
    /// # Errors
    /// The system does not exist at these parameters, or a step or the observer fails.
    pub fn simulate(
        &self,
        parameters: &[f64],
        variables: &[Variable],
        mut observe: impl FnMut(Snapshot) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let instance = self.system.at(parameters)?;
        let (dynamics, size) = (&*instance.dynamics, instance.initial.len());
        require_memory(8.0 * 16.0 * size as f64 * variables.len() as f64)?;
        let cause = |variable: &Variable| match *variable {
            Variable::Parameter(index) => {
                self.derivative(parameters, index, size).map(Cause::Parameter)
            }
            Variable::Control { step, entry }
                if entry < dynamics.input().ncols()
                    && !dynamics.nonlinear().is_some_and(Nonlinear::uses_control) =>
            {
                Ok(Cause::Control { step, entry })
            }
            _ => Err(Error::invalid(
                "a variable names a control that the input matrix alone does not hold",
            )),
        };
        let causes: Vec<Cause> = variables.iter().map(cause).collect::<Result<_, _>>()?;
        let acting = |steps_taken: usize| {
            let acts = |cause: &Cause| !matches!(cause, Cause::Control { step, .. } if *step >= steps_taken);
            &causes[..causes.iter().rposition(acts).map_or(0, |last| last + 1)]
        };
        let (mut state, first) = first_state(&instance, self.guess.as_deref(), acting(0))?;
        let derivatives: Vec<_> = causes.iter().map(Cause::derivative).collect();
        let mut observe = |at: Snapshot| {
            instance.show((at.step as f64 * self.step, at), &derivatives, &mut observe)
        };
        observe(Snapshot { step: 0, state: &state, sensitivities: first.as_ref(), stages: &[] })?;
        if self.steps == 0 {
            return Ok(());
        }

        let mut solver = self.solver(&instance)?;
        let at = At::new(0.0, &state, self.control(0));
        let mut tangents = Tangents::new(dynamics, at, first, stored_partials(acting(0), at)?)?;
        for step in 0..self.steps {
            let (time, control) = (step as f64 * self.step, self.control(step));
            let values =
                solver.integrator.take_stages(time, &mut state, control, &mut solver.memory)?;
            let stages = solver.integrator.weighted(time, &values, control);
            if !causes.is_empty() {
                tangents = solver.step_tangents(tangents, (step, &stages), acting(step + 1))?;
            }
            let sensitivities = tangents.state.as_ref();
            observe(Snapshot { step: step + 1, state: &state, sensitivities, stages: &stages })?;
        }
        Ok(())
    }
}

fn first_state(
    instance: &Instance,
    guess: Option<&[f64]>,
    causes: &[Cause],
) -> Result<(Vec<f64>, Mat<f64>), Error> {
    let (state, solver) = instance.start(guess)?;
    let mut block = Mat::zeros(state.len(), causes.len());
    let steady = instance.steady.as_ref().map(|(_, control)| At::new(0.0, &state, control));
    fill_columns(&mut block, |j, column| {
        match (&causes[j], steady) {
            (Cause::Parameter(own), Some(at)) => {
                add_right_side(own.steady_system()?, at, 1.0, column)?
            }
            (Cause::Parameter(own), None) => column.copy_from_slice(&own.initial),
            (Cause::Control { .. }, _) => {}
        }
        Ok(())
    })?;
    if let Some((Solver { integrator, mut memory }, at)) = solver.zip(steady) {
        block = memory.solve_at(&integrator, at, false, block, None)?;
    }
    Ok((state, block))
}

/// The derivatives of `E` with the state held.
fn stored_partials(causes: &[Cause], at: At) -> Result<Mat<f64>, Error> {
    let mut block = Mat::zeros(at.state.len(), causes.len());
    fill_columns(&mut block, |j, column| match &causes[j] {
        Cause::Parameter(own) => add_stored(&*own.dynamics, 1.0, at.state, column),
        Cause::Control { .. } => Ok(()),
    })?;
    Ok(block)
}

/// Works on each column, on all threads if they are long.
fn fill_columns(
    block: &mut Mat<f64>,
    fill: impl Fn(usize, &mut [f64]) -> Result<(), Error> + Sync,
) -> Result<(), Error> {
    let is_long = block.nrows() >= LONG_COLUMN;
    let mut columns = dense::columns_mut(block).enumerate();
    match is_long {
        true => {
            columns.collect::<Vec<_>>().into_par_iter().try_for_each(|(j, column)| fill(j, column))
        }
        false => columns.try_for_each(|(j, column)| fill(j, column)),
    }
}

/// The total derivatives of an explicit `N` at a stage.
fn explicit_slopes(
    term: &dyn Nonlinear,
    at: At,
    changes: &Mat<f64>,
    causes: &[Cause],
) -> Result<Mat<f64>, Error> {
    let mut block = Mat::zeros(changes.nrows(), changes.ncols());
    fill_columns(&mut block, |j, column| {
        term.add_tangent(at, Arguments::new(changes.col_as_slice(j), &[], &[]), column)?;
        add_term(causes[j].derivative().and_then(|own| own.dynamics.nonlinear()), 1.0, at, column)
    })?;
    Ok(block)
}

impl Tangents {
    fn new(
        dynamics: &dyn Dynamics,
        at: At,
        state: Mat<f64>,
        mut stored: Mat<f64>,
    ) -> Result<Self, Error> {
        let own = stored_slope(dynamics, at)?;
        let slope = own.as_ref().map_or(dynamics.mass(), |matrix| matrix as &dyn LinearOperator);
        slope.apply(1.0, state.as_ref(), stored.as_mut())?;
        Ok(Self { state, stored })
    }
}

/// `∂E/∂x`, where that is more than the mass.
pub(super) fn stored_slope(
    dynamics: &dyn Dynamics,
    at: At,
) -> Result<Option<romopt_linalg::SparseMatrix>, Error> {
    dynamics.storage().map_or(Ok(None), |_| dynamics.step_matrix(0.0, at))
}

impl Solver {
    fn step_tangents(
        &mut self,
        first: Tangents,
        (step, stages): (usize, &[Stage]),
        causes: &[Cause],
    ) -> Result<Tangents, Error> {
        let Self { integrator, memory } = self;
        let (dynamics, weight, mut all) = (integrator.dynamics(), integrator.weight(), vec![first]);
        let mut explicit = Vec::new();
        for (index, &Stage { at, .. }) in stages.iter().enumerate().skip(1) {
            if let Some(term) = integrator.explicit_term() {
                let changes = &all[index - 1].state;
                explicit.push(explicit_slopes(term, stages[index - 1].at, changes, causes)?);
            }
            let partials = stored_partials(causes, at)?;
            let mut right = -&partials;
            fill_columns(&mut right, |j, column| {
                let earlier = integrator.start_shares(index).iter().zip(&all);
                let earlier = earlier.filter(|(_, tangents)| j < tangents.stored.ncols());
                dense::add_combination(
                    column,
                    earlier.map(|(&share, tangents)| (share, tangents.stored.col_as_slice(j))),
                );
                for (weight, slopes) in integrator.explicit_weights(index).zip(&explicit) {
                    if j < slopes.ncols() {
                        dense::add_scaled(column, weight, slopes.col_as_slice(j));
                    }
                }
                match causes[j] {
                    Cause::Parameter(ref own) => {
                        integrator.add_implicit_side(&*own.dynamics, at, column)?
                    }
                    Cause::Control { step: own, entry } if own == step => {
                        let unit: Vec<f64> =
                            (0..at.control.len()).map(|i| f64::from(i == entry)).collect();
                        add_image(dynamics.input(), weight, &unit, column)?;
                    }
                    Cause::Control { .. } => {}
                }
                Ok(())
            })?;
            let state =
                memory.solve_tangents(integrator, (index, at), right, &all[index - 1].state)?;
            all.push(Tangents::new(dynamics, at, state, partials)?);
        }
        Ok(all.swap_remove(stages.len() - 1))
    }
}
