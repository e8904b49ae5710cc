//! The matrices that a flow solves with.
//!
//! A fixed unknown's row says only what its value is. Its column is moved to the right-hand side,
//! which keeps the matrix symmetric where there is no convection. The temperature then acts on the
//! flow and not the other way, so it is solved for first, and counts as fixed.

use std::sync::Arc;

use romopt_dynamics::{At, Dynamics, Error as DynamicsError, Refactoring};
use romopt_linalg::faer::MatMut;
use romopt_linalg::{Error, Factorization, LinearSolver, check_right_hand_sides, dense, triplets};

use crate::Flow;
use crate::convection::Varied;
use crate::forms::{Forms, Triplet};
use crate::heat::Carried;

/// The matrix `mass · M + viscous · K − constraint · (D + Dᵀ) − convection · ∂N/∂x`.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    pub(crate) mass: f64,
    /// Without it, the heat has no terms either.
    pub(crate) viscous: f64,
    /// It is also the diagonal entry of each fixed unknown, and the factor of the heat's linear terms.
    pub(crate) constraint: f64,
    /// The factor, the point, and the kind of derivative.
    pub(crate) convection: Option<(f64, At<'a>, Varied)>,
}

impl<'a> Terms<'a> {
    pub(crate) const PROJECTION: Self =
        Self { mass: 1.0, viscous: 0.0, constraint: 1.0, convection: None };

    /// Those of a steady flow, with a share of the convection at a state.
    pub(crate) fn steady(flow: &Flow, convection: Option<(f64, &'a [f64], Varied)>) -> Self {
        let convection = convection.map(|(share, x, varied)| (share, At::new(0.0, x, &[]), varied));
        Self { mass: 0.0, viscous: flow.viscosity, constraint: 1.0, convection }
    }

    fn heat(self, flow: &Flow) -> Option<&Carried> {
        flow.heat.as_ref().filter(|_| self.viscous != 0.0)
    }

    /// Whether all fields are factored together. The heat's own factors would have its mass in them.
    fn is_coupled(self, flow: &Flow) -> bool {
        self.convection.is_some() || self.heat(flow).is_some() && self.mass == 0.0
    }
}

/// Only the convection couples the two components of the velocity, and the temperature to them.
pub(crate) fn pattern(
    forms: &Forms,
    is_fixed: &[bool],
    heat: Option<&Carried>,
    solver: Arc<dyn LinearSolver>,
    is_coupled: bool,
) -> Result<Refactoring, Error> {
    let start = heat.filter(|_| is_coupled).map_or(is_fixed.len(), |own| own.start);
    let velocities =
        triplets(&forms.mass).flat_map(|(i, j, _)| [(i, j), (i, j ^ usize::from(is_coupled))]);
    let temperatures = triplets(&forms.mass).filter(|_| start < is_fixed.len());
    let temperatures = temperatures.flat_map(|(i, j, _)| {
        let [row, column] = [i, j].map(|own| start + own / 2);
        [(row, column), (row, j), (i, column)]
    });
    let places = velocities.chain(triplets(&forms.divergence).map(|(i, j, _)| (i, j)));
    let is_free = |i: usize| !is_fixed[i] || i >= start;
    let free = places.chain(temperatures).filter(|&(i, j)| is_free(i) && is_free(j));
    let all = free.chain((0..is_fixed.len()).map(|i| (i, i)));
    Refactoring::new(is_fixed.len(), all.map(|(i, j)| (forms.place(i), forms.place(j))), solver)
}

fn of_heat(fault: DynamicsError) -> Error {
    match fault {
        DynamicsError::Linalg(own) => own,
        other => Error::External(other.into()),
    }
}

impl Flow {
    pub(crate) fn factor_terms(&self, terms: Terms) -> Result<Box<dyn Factorization>, Error> {
        let heat = terms.heat(self);
        let is_coupled = terms.is_coupled(self);
        let mut coupling = Ok(Vec::new());
        let free = self.patterns[usize::from(is_coupled)].factor(|entries| {
            coupling = self.assemble(terms, |i, j, value| entries.add(i, j, value))
        });
        let (coupling, free) = (coupling?, free?);
        let temperatures = heat.filter(|_| !is_coupled).map(|own| {
            let factors = own.heat.system.factor(terms.constraint, None).map_err(of_heat)?;
            Ok::<_, Error>((factors, terms.constraint))
        });
        let places = self
            .forms
            .is_equal_order()
            .then(|| (0..self.size()).map(|i| self.forms.place(i)).collect());
        Ok(Box::new(Lifted { free, coupling, temperatures: temperatures.transpose()?, places }))
    }

    /// Hands `add` the entries in the solver's order. Returns those of the fixed columns, in the
    /// state's order and over the fixed unknown's diagonal entry.
    pub(crate) fn assemble(
        &self,
        terms: Terms,
        mut add: impl FnMut(usize, usize, f64),
    ) -> Result<Vec<Triplet>, Error> {
        let (forms, mut coupling) = (&self.forms, Vec::new());
        let heat = terms.heat(self);
        let coupled = heat.filter(|_| terms.is_coupled(self));
        let start = coupled.map_or(self.size(), |own| own.start);
        let is_fixed = |i: usize| self.boundary.is_fixed[i] && i < start;
        let fixed = (0..self.size()).filter(|&i| is_fixed(i)).map(|i| forms.place(i));
        fixed.for_each(|i| add(i, i, terms.constraint));
        let mut add = |i: usize, j: usize, value: f64| match (is_fixed(i), is_fixed(j)) {
            (false, false) => add(forms.place(i), forms.place(j), value),
            (false, true) => coupling.push((i, j, value / terms.constraint)),
            (true, _) => {}
        };
        let matrices = [
            (&forms.mass, terms.mass),
            (&forms.stiffness, terms.viscous),
            (&forms.divergence, -terms.constraint),
        ];
        let buoyancy = heat.map(|own| (&own.buoyancy, -terms.constraint));
        for (matrix, factor) in matrices.into_iter().chain(buoyancy) {
            triplets(matrix).for_each(|(i, j, value)| add(i, j, factor * value));
        }
        for &(i, j, value) in self.rotation.iter().flat_map(|own| &own.inertia) {
            add(i, j, terms.mass * value);
        }
        if let Some(own) = coupled {
            let factors = [terms.mass, -terms.constraint];
            for (matrix, factor) in own.heat.system.pencil().into_iter().zip(factors) {
                own.placed(matrix).for_each(|(i, j, value)| add(i, j, factor * value));
            }
        }
        if let Some((factor, at, varied)) = terms.convection {
            let mut add = |i: usize, j: usize, value: f64| add(i, j, -factor * value);
            self.convection.jacobian(at.state, varied, &mut add);
            coupled.map_or(Ok(()), |own| own.jacobian(at, varied, add)).map_err(of_heat)?;
        }
        Ok(coupling)
    }
}

/// The product of a unit triangular matrix, whose other entries are `coupling`, and a factored one.
struct Lifted {
    free: Box<dyn Factorization>,
    coupling: Vec<Triplet>,
    /// The factors for the last unknowns, and the diagonal entry that stands for them in `free`.
    temperatures: Option<(Box<dyn Factorization>, f64)>,
    /// Where each unknown stands in that one, unless that is where it stands in the state.
    places: Option<Vec<usize>>,
}

impl Lifted {
    fn solve_temperatures(
        &self,
        block: MatMut<f64>,
        solve: impl Fn(&dyn Factorization, MatMut<f64>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some((factors, diagonal)) = &self.temperatures else { return Ok(()) };
        let mut own = block.subrows_mut(self.size() - factors.size(), factors.size());
        own *= *diagonal;
        solve(&**factors, own)
    }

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
        self.solve_temperatures(block.as_mut(), |factors, own| factors.solve(own))?;
        for mut x in block.as_mut().col_iter_mut() {
            self.coupling.iter().for_each(|&(i, j, value)| x[i] -= value * x[j]);
        }
        self.in_order(block, |block| self.free.solve(block))
    }

    fn solve_adjoint(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        self.in_order(block.as_mut(), |block| self.free.solve_adjoint(block))?;
        for mut x in block.as_mut().col_iter_mut() {
            self.coupling.iter().for_each(|&(i, j, value)| x[j] -= value * x[i]);
        }
        self.solve_temperatures(block, |factors, own| factors.solve_adjoint(own))
    }

    fn bytes(&self) -> usize {
        let temperatures = self.temperatures.as_ref().map_or(0, |own| own.0.bytes());
        self.free.bytes() + temperatures + size_of_val(&*self.coupling)
    }
}
