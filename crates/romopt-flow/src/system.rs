//! The matrices that a flow solves with.
//!
//! A fixed unknown's row says only what its value is. Its column is moved to the right-hand side,
//! which keeps the matrix symmetric where there is no convection.

use std::sync::Arc;

use romopt_dynamics::Refactoring;
use romopt_linalg::faer::MatMut;
use romopt_linalg::{Error, Factorization, LinearSolver, check_right_hand_sides, dense, triplets};

use crate::Flow;
use crate::forms::{Forms, Triplet};

/// The matrix `mass · M + viscous · K − constraint · (D + Dᵀ) − convection · ∂N/∂x`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms<'a> {
    pub(crate) mass: f64,
    pub(crate) viscous: f64,
    /// It is also the diagonal entry of each fixed unknown.
    pub(crate) constraint: f64,
    /// The factor, the velocity, and whether the derivative is whole or Picard's.
    pub(crate) convection: Option<(f64, &'a [f64], bool)>,
}

/// Only the convection couples the two components of the velocity.
pub(crate) fn pattern(
    forms: &Forms,
    is_fixed: &[bool],
    solver: Arc<dyn LinearSolver>,
    is_coupled: bool,
) -> Result<Refactoring, Error> {
    let velocities =
        triplets(&forms.mass).flat_map(|(i, j, _)| [(i, j), (i, j ^ usize::from(is_coupled))]);
    let places = velocities.chain(triplets(&forms.divergence).map(|(i, j, _)| (i, j)));
    let free = places.filter(|&(i, j)| !is_fixed[i] && !is_fixed[j]);
    let all = free.chain((0..is_fixed.len()).map(|i| (i, i)));
    Refactoring::new(is_fixed.len(), all.map(|(i, j)| (forms.place(i), forms.place(j))), solver)
}

impl Flow {
    pub(crate) fn factor_terms(&self, terms: Terms) -> Result<Box<dyn Factorization>, Error> {
        let (pattern, mut coupling) =
            (&self.patterns[usize::from(terms.convection.is_some())], Vec::new());
        let free = pattern.factor(|entries| {
            coupling = self.assemble(terms, |i, j, value| entries.add(i, j, value))
        })?;
        let places = self
            .forms
            .is_equal_order()
            .then(|| (0..self.size()).map(|i| self.forms.place(i)).collect());
        Ok(Box::new(Lifted { free, coupling, places }))
    }

    /// Hands `add` the entries in the solver's order. Returns those of the fixed columns, in the
    /// state's order and over the fixed unknown's diagonal entry.
    pub(crate) fn assemble(
        &self,
        terms: Terms,
        mut add: impl FnMut(usize, usize, f64),
    ) -> Vec<Triplet> {
        let (forms, is_fixed, mut coupling) = (&self.forms, &self.boundary.is_fixed, Vec::new());
        let fixed = (0..is_fixed.len()).filter(|&i| is_fixed[i]).map(|i| forms.place(i));
        fixed.for_each(|i| add(i, i, terms.constraint));
        let mut add = |i: usize, j: usize, value: f64| match (is_fixed[i], is_fixed[j]) {
            (false, false) => add(forms.place(i), forms.place(j), value),
            (false, true) => coupling.push((i, j, value / terms.constraint)),
            (true, _) => {}
        };
        for (matrix, factor) in [
            (&forms.mass, terms.mass),
            (&forms.stiffness, terms.viscous),
            (&forms.divergence, -terms.constraint),
        ] {
            triplets(matrix).for_each(|(i, j, value)| add(i, j, factor * value));
        }
        if let Some((factor, velocity, is_whole)) = terms.convection {
            self.convection.jacobian(velocity, is_whole, |i, j, value| add(i, j, -factor * value));
        }
        coupling
    }
}

/// The product of a unit triangular matrix, whose other entries are `coupling`, and a factored one.
struct Lifted {
    free: Box<dyn Factorization>,
    coupling: Vec<Triplet>,
    /// Where each unknown stands in that one, unless that is where it stands in the state.
    places: Option<Vec<usize>>,
}

impl Lifted {
    fn in_order(
        &self,
        mut block: MatMut<f64>,
        solve: impl Fn(MatMut<f64>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(places) = &self.places else { return solve(block) };
        check_right_hand_sides(self.size(), block.as_ref())?;
        let mut ordered = dense::block(block.nrows(), block.ncols());
        for (x, mut y) in block.as_ref().col_iter().zip(ordered.col_iter_mut()) {
            places.iter().zip(x.iter()).for_each(|(&place, &value)| y[place] = value);
        }
        solve(ordered.as_mut())?;
        for (x, y) in block.as_mut().col_iter_mut().zip(ordered.col_iter()) {
            places.iter().zip(x.iter_mut()).for_each(|(&place, value)| *value = y[place]);
        }
        Ok(())
    }
}

impl Factorization for Lifted {
    fn size(&self) -> usize {
        self.free.size()
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        for mut x in block.as_mut().col_iter_mut() {
            self.coupling.iter().for_each(|&(i, j, value)| x[i] -= value * x[j]);
        }
        self.in_order(block, |block| self.free.solve(block))
    }

    fn solve_adjoint(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        self.in_order(block.as_mut(), |block| self.free.solve_adjoint(block))?;
        for mut x in block.col_iter_mut() {
            self.coupling.iter().for_each(|&(i, j, value)| x[j] -= value * x[i]);
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.free.bytes() + size_of_val(&*self.coupling)
    }
}
