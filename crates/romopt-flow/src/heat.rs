//! A temperature that the flow carries, and that drives the flow by Boussinesq's approximation.

use std::sync::Arc;

use romopt_dynamics::{Arguments, At, Dynamics, Error as DynamicsError, MatrixSystem, Nonlinear};
use romopt_fem::Point;
use romopt_linalg::{SparseMatrix, sparse_from_triplets, triplets};

use crate::Error;
use crate::convection::{Convection, Operation, Varied};
use crate::forms::{Forms, Triplet};

/// The heat in a fluid, for [`FlowBuilder::heat`](crate::FlowBuilder::heat). `Thermal::carried` of
/// `romopt-problems` makes one.
#[derive(Clone)]
#[must_use]
pub struct Heat {
    /// Conduction, sources and boundaries, in the fluid at rest.
    pub(crate) system: Arc<MatrixSystem>,
    pub(crate) points: Arc<[Point]>,
    /// At each node, or zero where a wall holds the temperature.
    capacities: Vec<f64>,
    pub(crate) initial: Vec<f64>,
    buoyancy: [f64; 2],
    reference: f64,
}

romopt_linalg::brief_debug!(Heat: buoyancy, reference);

impl Heat {
    /// Takes the fields in their order.
    #[doc(hidden)]
    pub fn new(
        system: MatrixSystem,
        points: Arc<[Point]>,
        capacities: Vec<f64>,
        initial: Vec<f64>,
    ) -> Self {
        let system = Arc::new(system);
        Self { system, points, capacities, initial, buoyancy: [0.0; 2], reference: 0.0 }
    }

    /// Adds the force `buoyancy · (T − reference)` per unit mass. It is the coefficient of expansion
    /// times gravity, and points up.
    pub fn buoyancy(self, buoyancy: [f64; 2], reference: f64) -> Self {
        Self { buoyancy, reference, ..self }
    }

    pub(crate) fn is_buoyant(&self) -> bool {
        self.buoyancy != [0.0; 2]
    }

    /// The force at a temperature of zero.
    pub(crate) fn constant_force(&self) -> [f64; 2] {
        self.buoyancy.map(|own| -own * self.reference)
    }
}

/// A [`Heat`] in the last entries of a flow's state.
pub(crate) struct Carried {
    pub(crate) heat: Heat,
    pub(crate) start: usize,
    /// From a state to the load at all nodes, the fixed ones too.
    pub(crate) buoyancy: SparseMatrix,
    convection: Arc<Convection>,
}

impl Carried {
    pub(crate) fn new(
        heat: Heat,
        forms: &Forms,
        convection: Arc<Convection>,
    ) -> Result<Self, Error> {
        let size = forms.mass.nrows();
        let start = size - heat.points.len();
        let loads = triplets(&forms.mass)
            .map(|(i, j, mass)| (i, start + j / 2, mass * heat.buoyancy[i % 2]))
            .filter(|entry| entry.2 != 0.0);
        let buoyancy = sparse_from_triplets(size, size, loads)?;
        Ok(Self { heat, start, buoyancy, convection })
    }

    /// The entries of one of its own matrices, at their places in the state.
    pub(crate) fn placed(&self, matrix: &SparseMatrix) -> impl Iterator<Item = Triplet> + Clone {
        triplets(matrix).map(|(i, j, value)| (self.start + i, self.start + j, value))
    }

    /// The temperatures of a state as a field of two components, as the kernels take it.
    fn paired(&self, state: &[f64]) -> Vec<f64> {
        state[self.start..].iter().flat_map(|&own| [own, 0.0]).collect()
    }

    fn add_to_temperatures(&self, operation: Operation, sum: &mut [f64]) {
        let mut pairs = vec![0.0; 2 * self.heat.points.len()];
        self.convection.add(operation, &self.heat.capacities, &mut pairs);
        sum[self.start..]
            .iter_mut()
            .zip(pairs.iter().step_by(2))
            .for_each(|(sum, own)| *sum += own);
    }

    /// Adds `−c u · ∇T`, with the velocity of one state and the temperature of another.
    fn add_advection(&self, carrier: &[f64], carried: &[f64], sum: &mut [f64]) {
        self.add_to_temperatures(Operation::Carried(carrier, &self.paired(carried)), sum);
    }

    fn add_advection_gradient(&self, state: &[f64], weights: &[f64], sum: &mut [f64]) {
        let (temperatures, weights) = (self.paired(state), self.paired(weights));
        let by_velocity = Operation::ByCarrier(&temperatures, &weights);
        self.convection.add(by_velocity, &self.heat.capacities, sum);
        self.add_to_temperatures(Operation::ByCarried(state, &weights), sum);
    }

    /// What depends on the temperature besides, such as a conductivity or radiation.
    pub(crate) fn laws(&self) -> Option<&dyn Nonlinear> {
        self.heat.system.nonlinear()
    }

    fn own<'a>(&self, at: At<'a>) -> At<'a> {
        At::new(at.time, &at.state[self.start..], &[])
    }

    /// Hands `add` the entries of the derivative of its nonlinear terms.
    pub(crate) fn jacobian(
        &self,
        at: At,
        varied: Varied,
        mut add: impl FnMut(usize, usize, f64),
    ) -> Result<(), DynamicsError> {
        let mut in_row = |i: usize, j: usize, value: f64| {
            if i.is_multiple_of(2) {
                add(self.start + i / 2, j, self.heat.capacities[i / 2] * value);
            }
        };
        self.convection.jacobian(at.state, Varied::Carried, |i, j, value| {
            if j.is_multiple_of(2) {
                in_row(i, self.start + j / 2, value);
            }
        });
        if varied == Varied::Both {
            self.convection.jacobian(&self.paired(at.state), Varied::Carrier, in_row);
        }
        if self.laws().is_some() {
            let [mass, linear] = self.heat.system.pencil();
            let whole = self.heat.system.step_matrix(1.0, self.own(at))?;
            let terms = whole.iter().map(|own| (own, -1.0)).chain([(mass, 1.0), (linear, -1.0)]);
            for (matrix, sign) in terms {
                self.placed(matrix).for_each(|(i, j, value)| add(i, j, sign * value));
            }
        }
        Ok(())
    }
}

impl Nonlinear for Carried {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.add_advection(at.state, at.state, target);
        self.laws().map_or(Ok(()), |laws| laws.add_value(self.own(at), &mut target[self.start..]))
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), DynamicsError> {
        self.add_advection(at.state, change.state, target);
        self.add_advection(change.state, at.state, target);
        let change = Arguments::new(&change.state[self.start..], &[], &[]);
        let target = &mut target[self.start..];
        self.laws().map_or(Ok(()), |laws| laws.add_tangent(self.own(at), change, target))
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.add_advection_gradient(at.state, weights, sums.state);
        let sums = Arguments::new(&mut sums.state[self.start..], &mut [], &mut []);
        let weights = &weights[self.start..];
        self.laws().map_or(Ok(()), |laws| laws.add_adjoint(self.own(at), weights, sums))
    }

    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.add_advection_gradient(change.state, weights, sums.state);
        let change = Arguments::new(&change.state[self.start..], &[], &[]);
        let sums = Arguments::new(&mut sums.state[self.start..], &mut [], &mut []);
        let weights = &weights[self.start..];
        self.laws().map_or(Ok(()), |laws| laws.add_curvature(self.own(at), weights, change, sums))
    }
}
