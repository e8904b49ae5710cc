//! A flow as a dynamical system.

use std::ops::Range;
use std::sync::OnceLock;

use romopt_dynamics::{
    Arguments, At, Dynamics, Error as DynamicsError, Nonlinear, Refactoring, Summand,
};
use romopt_fem::{Mesh, Space};
use romopt_linalg::{
    Error as LinalgError, Factorization, LinearOperator, SparseMatrix, check_size, dense,
    sparse_from_triplets,
};

use crate::actuator::region;
use crate::boundary::Boundary;
use crate::convection::{Convection, Operation};
use crate::forms::{Forms, curl_curl, for_both};
use crate::snapshot::Curl;
use crate::system::Terms;
use crate::{Error, Field};

/// Incompressible flow of density 1, `u' + (u · ∇) u = ν Δu − ∇p + f`.
///
/// A state holds both components of the velocity at each node of [`mesh`](Self::mesh), and then the
/// pressure at each corner. Prescribed velocities stay in the state, as constraints.
pub struct Flow {
    pub(crate) mesh: Mesh,
    pub(crate) viscosity: f64,
    pub(crate) forms: Forms,
    pub(crate) boundary: Boundary,
    pub(crate) force: Option<Field>,
    pub(crate) mass: SparseMatrix,
    pub(crate) linear: SparseMatrix,
    pub(crate) input: SparseMatrix,
    /// The actuators' load on fixed nodes.
    pub(crate) input_on_walls: SparseMatrix,
    pub(crate) control_norm: SparseMatrix,
    /// Each actuator's controls, and for a field the unknowns that they belong to.
    pub(crate) actuators: Vec<(Range<usize>, Vec<usize>)>,
    pub(crate) convection: Convection,
    /// 1 at each node that is free, and 0 at the others.
    pub(crate) mask: Vec<f64>,
    /// Without convection, and with it.
    pub(crate) patterns: [Refactoring; 2],
    pub(crate) steady_source: Option<Vec<f64>>,
    pub(crate) projection: OnceLock<Box<dyn Factorization>>,
    pub(crate) curl: OnceLock<Curl>,
}

romopt_linalg::brief_debug!(Flow: viscosity);

impl Flow {
    /// The mesh whose nodes carry the velocity.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// The length of a state.
    pub fn size(&self) -> usize {
        self.boundary.is_fixed.len()
    }

    /// The controls of each actuator, as a range of the whole control.
    pub fn actuator_controls(&self) -> impl Iterator<Item = Range<usize>> {
        self.actuators.iter().map(|(controls, _)| controls.clone())
    }

    /// The matrix of the control's squared norm: the square of each signal, and the integral of the
    /// square of each force field.
    pub fn control_norm(&self) -> &SparseMatrix {
        &self.control_norm
    }

    /// The sum of the actuators' force fields under a control, with both components at each node.
    ///
    /// # Errors
    /// The control's length is wrong.
    pub fn force_field(&self, control: &[f64]) -> Result<Vec<f64>, Error> {
        check_size("the length of the control", self.input.ncols(), control.len())?;
        let mut force = vec![0.0; 2 * self.mask.len()];
        for (controls, unknowns) in &self.actuators {
            unknowns
                .iter()
                .zip(&control[controls.clone()])
                .for_each(|(&i, value)| force[i] += value);
        }
        Ok(force)
    }

    /// The matrix `W` for which `xᵀ W x` is the integral of the squared speed, over a region or the
    /// whole mesh.
    ///
    /// # Errors
    /// There is no such region.
    pub fn velocity_norm(&self, over: Option<&str>) -> Result<SparseMatrix, Error> {
        let mass = Space::new(&self.mesh, self.mesh.order())?.mass(&region(&self.mesh, over)?)?;
        Ok(sparse_from_triplets(self.size(), self.size(), for_both(&mass))?)
    }

    /// The same for the squared vorticity.
    ///
    /// # Errors
    /// There is no such region.
    pub fn vorticity_norm(&self, over: Option<&str>) -> Result<SparseMatrix, Error> {
        let entries =
            curl_curl(&Space::new(&self.mesh, self.mesh.order())?, &region(&self.mesh, over)?)?;
        Ok(sparse_from_triplets(self.size(), self.size(), entries)?)
    }

    /// The state with this velocity at the nodes, and no pressure.
    ///
    /// # Errors
    /// The field is not finite somewhere.
    pub fn interpolate(&self, velocity: &Field, time: f64) -> Result<Vec<f64>, Error> {
        let (mut state, points) = (vec![0.0; self.size()], self.mesh.points());
        let sampled = velocity.sample((points, time), 0..points.len(), &mut state);
        sampled.map(|()| state).map_err(|fault| Error::Invalid(format!("the field {fault}")))
    }

    /// The state to start from: the nearest to this velocity that has no divergence and meets the
    /// boundary conditions, without a control.
    ///
    /// # Errors
    /// As for [`interpolate`](Self::interpolate), or the solve fails.
    pub fn project(&self, velocity: &Field, time: f64) -> Result<Vec<f64>, Error> {
        let (wanted, mut state) = (self.interpolate(velocity, time)?, self.constraints(time)?);
        self.mass.apply(1.0, dense::column(&wanted), dense::column_mut(&mut state))?;
        self.projection()?.solve(dense::column_mut(&mut state))?;
        state[2 * self.mask.len()..].fill(0.0);
        Ok(state)
    }

    pub(crate) fn projection(&self) -> Result<&dyn Factorization, Error> {
        if let Some(factors) = self.projection.get() {
            return Ok(&**factors);
        }
        self.check_in_time()?;
        let factors = self.factor_terms(Terms { mass: 1.0, constraint: 1.0, ..Terms::default() });
        let factors = factors.map_err(explained)?;
        Ok(&**self.projection.get_or_init(|| factors))
    }

    /// The stabilized pressure is no multiplier, which the schemes and models in time take it to be.
    fn check_in_time(&self) -> Result<(), DynamicsError> {
        let fault =
            || DynamicsError::Invalid("a flow in time needs Taylor-Hood elements".to_owned());
        (!self.forms.is_equal_order()).then_some(()).ok_or_else(fault)
    }

    /// The part of the source that lies in the rows of the constraints.
    pub(crate) fn constraints(&self, time: f64) -> Result<Vec<f64>, Error> {
        let mut source = vec![0.0; self.size()];
        for (name, field, nodes) in &self.boundary.velocities {
            let sampled =
                field.sample((self.mesh.points(), time), nodes.iter().copied(), &mut source);
            sampled.map_err(|fault| Error::boundary(name, format!("the velocity {fault}")))?;
        }
        let when = if time == 0.0 { String::new() } else { format!("at t = {}, ", time as f32) };
        self.boundary.balance(&mut source).map_err(|fault| Error::Invalid(when + &fault))?;
        Ok(source)
    }

    /// Adds the body force, times `mass`.
    pub(crate) fn add_load(
        &self,
        mass: &SparseMatrix,
        time: f64,
        sum: &mut [f64],
    ) -> Result<(), Error> {
        let Some(force) = &self.force else { return Ok(()) };
        let (mut values, points) = (vec![0.0; self.size()], self.mesh.points());
        let sampled = force.sample((points, time), 0..points.len(), &mut values);
        sampled.map_err(|fault| Error::Invalid(format!("the force {fault}")))?;
        Ok(mass.apply(1.0, dense::column(&values), dense::column_mut(sum))?)
    }

    pub(crate) fn source(&self, time: f64) -> Result<Vec<f64>, Error> {
        let mut source = self.constraints(time)?;
        if self.forms.is_equal_order() {
            self.add_load(&self.forms.force_leak, time, &mut source)?;
            self.boundary
                .enclosures
                .iter()
                .for_each(|enclosure| source[enclosure.pressures[0].0] = 0.0);
        }
        self.add_load(&self.mass, time, &mut source).map(|()| source)
    }

    fn convect(&self, operation: Operation, sum: &mut [f64]) -> Result<(), DynamicsError> {
        let (Operation::Value(a @ b) | Operation::Tangent(a, b) | Operation::Adjoint(a, b)) =
            operation;
        for length in [a.len(), b.len(), sum.len()] {
            check_size("the length of a state", self.size(), length)?;
        }
        self.convection.add(operation, &self.mask, sum);
        Ok(())
    }
}

/// What a singular matrix without convection means.
pub(crate) fn explained(fault: LinalgError) -> Error {
    match fault {
        LinalgError::Singular => Error::Invalid(
            "the flow is not determined; give each piece of the mesh a wall or a velocity, and more than one cell across"
                .to_owned(),
        ),
        other => other.into(),
    }
}

impl Dynamics for Flow {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, DynamicsError> {
        self.check_in_time()?;
        if weight == 0.0 {
            return Err(LinalgError::Singular.into());
        }
        at.iter()
            .try_for_each(|at| check_size("the length of a state", self.size(), at.state.len()))?;
        let convection = at.map(|at| (weight, at.state, true));
        let terms =
            Terms { mass: 1.0, viscous: weight * self.viscosity, constraint: weight, convection };
        Ok(self.factor_terms(terms)?)
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), DynamicsError> {
        check_size("the length of a state", self.size(), target.len())?;
        match &self.steady_source {
            Some(source) => dense::add_scaled(target, factor, source),
            None => {
                let source =
                    self.source(time).map_err(|fault| DynamicsError::Invalid(fault.to_string()))?;
                dense::add_scaled(target, factor, &source);
            }
        }
        Ok(())
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(self)
    }
}

impl Nonlinear for Flow {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.convect(Operation::Value(at.state), target)
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), DynamicsError> {
        self.convect(Operation::Tangent(at.state, change.state), target)
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.convect(Operation::Adjoint(at.state, weights), sums.state)
    }

    /// The term is quadratic, so its gradient is linear in the state.
    fn add_curvature(
        &self,
        _: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.convect(Operation::Adjoint(change.state, weights), sums.state)
    }

    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        Some(vec![Summand::Quadratic(self)])
    }
}
