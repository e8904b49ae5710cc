//! The state of a system without mass: `A x + B u + f(0) + N = 0`.

use romopt_linalg::dense;

use super::Integrator;
use super::march::Memory;
use super::newton::Equation;
use crate::dynamics::add_image;
use crate::error::check_vector;
use crate::{Error, Stepper};

const MOST_ATTEMPTS: usize = 200;

/// A guess far from the answer may need a first stride this short.
const LEAST_STRIDE: f64 = 1e-14;

impl Integrator {
    /// For backward Euler with a step of 1, which then solves just that.
    ///
    /// Where Newton's method fails from the guess, it follows the states whose residual is a
    /// shrinking share of the guess's own.
    pub(crate) fn settle(
        &self,
        guess: &[f64],
        control: &[f64],
        memory: &mut Memory,
    ) -> Result<Vec<f64>, Error> {
        check_vector("the first guess", guess, self.size())?;
        check_vector("the control", control, self.controls())?;
        let mut load = vec![0.0; guess.len()];
        add_image(self.dynamics.input(), 1.0, control, &mut load)?;
        self.dynamics.add_source(0.0, 1.0, &mut load)?;
        let Some(term) = self.implicit_term() else {
            self.linear_factors()?.solve(dense::column_mut(&mut load))?;
            return Ok(load);
        };
        let (start, known) = (guess.to_vec(), load.clone());
        let mut equation = Equation { integrator: self, term, time: 0.0, control, start, known };
        let first_residual = equation.residual(guess)?;
        let (mut state, mut reached, mut stride) = (guess.to_vec(), 0.0, 1.0_f64);
        for _ in 0..MOST_ATTEMPTS {
            let aim = (reached + stride).min(1.0);
            equation.known.clone_from(&load);
            dense::add_scaled(&mut equation.known, aim - 1.0, &first_residual);
            match equation.solve(&state, &mut memory.chord)? {
                Some((root, _)) if aim == 1.0 => return Ok(root),
                Some((root, _)) => (state, reached, stride) = (root, aim, 4.0 * stride),
                None if stride > LEAST_STRIDE.max(1e-3 * reached) => {
                    stride = 0.125 * (aim - reached)
                }
                None => break,
            }
        }
        Err(Error::NoSteadyState { reached })
    }
}
