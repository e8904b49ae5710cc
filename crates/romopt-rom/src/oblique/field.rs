//! The right-hand side of a reduced model, as a system for the integrators.

use std::sync::{Arc, Mutex, PoisonError};

use romopt_dynamics::{Arguments, At, Dynamics, Error, Nonlinear, Products};
use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Error as LinalgError, Factorization, LinearOperator, dense};

use crate::galerkin::{Packed, Term, Unreduced};

/// `z' = linear z + input u + quadratic(z, z) + products + the rest`.
pub(crate) struct Field {
    pub(crate) linear: Mat<f64>,
    pub(crate) input: Mat<f64>,
    pub(crate) quadratic: Option<Packed>,
    pub(crate) products: Products,
    /// The source and the nonlinear term, where they are evaluated at full size.
    pub(crate) rest: Option<Unreduced>,
}

/// The point and the multiplier of each stage that an adjoint has met, end to end.
#[derive(Default)]
pub(super) struct Tape {
    pub(super) times: Vec<f64>,
    pub(super) states: Vec<f64>,
    pub(super) controls: Vec<f64>,
    pub(super) weights: Vec<f64>,
}

impl Tape {
    pub(super) fn weights(&self, order: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.weights, order, self.times.len())
    }
}

/// All of the field is in the nonlinear term, which an adjoint then calls once for each stage.
pub(super) struct Taped {
    field: Arc<Field>,
    operators: [Multiple; 3],
    tape: Mutex<Tape>,
}

impl Taped {
    pub(super) fn new(field: &Arc<Field>) -> Self {
        let (rows, inputs) = field.input.shape();
        let operators = [(rows, 1.0), (rows, 0.0), (inputs, 0.0)]
            .map(|(columns, factor)| Multiple { rows, columns, factor });
        Self { field: Arc::clone(field), operators, tape: Mutex::default() }
    }

    pub(super) fn take_tape(&self) -> Tape {
        std::mem::take(&mut self.tape.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn terms(&self) -> impl Iterator<Item = &dyn Term> {
        let Field { quadratic, products, rest, .. } = &*self.field;
        let products = Some(products).filter(|own| !own.is_empty()).map(|term| term as _);
        quadratic
            .iter()
            .map(|term| term as _)
            .chain(products)
            .chain(rest.iter().map(|term| term as _))
    }
}

fn add_columns(matrix: &Mat<f64>, factors: &[f64], target: &mut [f64]) {
    for (j, &factor) in factors.iter().enumerate() {
        dense::add_scaled(target, factor, matrix.col_as_slice(j));
    }
}

impl Nonlinear for Taped {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        add_columns(&self.field.linear, at.state, target);
        add_columns(&self.field.input, at.control, target);
        self.field.rest.iter().try_for_each(|rest| rest.add_source(at.time, target))?;
        self.terms().try_for_each(|term| term.add_value(at, target))
    }

    /// The gradient for the control is left out, since nothing reads it.
    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        let mut tape = self.tape.lock().unwrap_or_else(PoisonError::into_inner);
        tape.times.push(at.time);
        tape.states.extend_from_slice(at.state);
        tape.controls.extend_from_slice(at.control);
        tape.weights.extend_from_slice(weights);
        for (j, sum) in sums.state.iter_mut().enumerate() {
            *sum += dense::dot(self.field.linear.col_as_slice(j), weights);
        }
        self.terms().try_for_each(|term| {
            let control = if term.uses_control() { &mut *sums.control } else { &mut [] };
            term.add_adjoint(at, weights, Arguments::new(&mut *sums.state, control, &mut []))
        })
    }

    fn uses_control(&self) -> bool {
        true
    }
}

impl Dynamics for Taped {
    fn mass(&self) -> &dyn LinearOperator {
        &self.operators[0]
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.operators[1]
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.operators[2]
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        let Some(at) = at else { return Ok(Box::new(self.operators[0])) };
        let (linear, size) = (&self.field.linear, at.state.len());
        let mut matrix =
            Mat::from_fn(size, size, |i, j| f64::from(i == j) - weight * linear[(i, j)]);
        self.terms().try_for_each(|term| term.subtract_jacobian(at, weight, &mut matrix))?;
        Ok(Box::new(dense::SmallLu::checked(matrix.as_ref())?))
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(self)
    }
}

/// The identity, or zero.
#[derive(Clone, Copy)]
struct Multiple {
    rows: usize,
    columns: usize,
    factor: f64,
}

impl LinearOperator for Multiple {
    fn nrows(&self) -> usize {
        self.rows
    }

    fn ncols(&self) -> usize {
        self.columns
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, y: MatMut<f64>) -> Result<(), LinalgError> {
        for (x, y) in x.col_iter().zip(y.col_iter_mut()).filter(|_| self.factor != 0.0) {
            y.iter_mut().zip(x.iter()).for_each(|(y, x)| *y += factor * x);
        }
        Ok(())
    }

    fn apply_adjoint(
        &self,
        factor: f64,
        x: MatRef<f64>,
        y: MatMut<f64>,
    ) -> Result<(), LinalgError> {
        self.apply(factor, x, y)
    }
}

impl Factorization for Multiple {
    fn size(&self) -> usize {
        self.rows
    }

    fn solve(&self, _: MatMut<f64>) -> Result<(), LinalgError> {
        Ok(())
    }

    fn solve_adjoint(&self, _: MatMut<f64>) -> Result<(), LinalgError> {
        Ok(())
    }
}
