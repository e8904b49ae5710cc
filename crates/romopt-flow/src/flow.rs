//! A flow as a dynamical system.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use romopt_dynamics::{
    Arguments, At, Dynamics, Error as DynamicsError, Nonlinear, Refactoring, Summand,
};
use romopt_fem::Mesh;
use romopt_linalg::{
    Error as LinalgError, Factorization, LinearOperator, SparseMatrix, check_size, dense,
    sparse_from_triplets,
};

use crate::actuator::{Rotation, region};
use crate::boundary::Boundary;
use crate::convection::{Convection, Operation, Varied};
use crate::forms::{Forms, curl_curl, for_both};
use crate::heat::Carried;
use crate::snapshot::Recovery;
use crate::system::Terms;
use crate::{Error, Field};

/// Incompressible flow of density 1, `u' + (u · ∇) u = ν Δu − ∇p + f`.
///
/// A state holds both components of the velocity at each node of [`mesh`](Self::mesh), and then the
/// pressure at each corner. Prescribed velocities stay in the state, as constraints. A container's
/// angular speed follows if it turns, and then the temperature at each node if there is heat.
pub struct Flow {
    pub(crate) mesh: Mesh,
    pub(crate) viscosity: f64,
    pub(crate) forms: Arc<Forms>,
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
    pub(crate) rotation: Option<Rotation>,
    pub(crate) heat: Option<Carried>,
    pub(crate) convection: Arc<Convection>,
    /// 1 at each node that is free, and 0 at the others.
    pub(crate) mask: Vec<f64>,
    /// Without convection, and with it.
    pub(crate) patterns: Arc<[Refactoring; 2]>,
    pub(crate) steady_source: Option<Vec<f64>>,
    pub(crate) projection: Arc<OnceLock<Box<dyn Factorization>>>,
    pub(crate) recovery: Arc<OnceLock<Recovery>>,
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

    /// Where a state has the temperature at each node, if there is heat.
    pub fn temperatures(&self) -> Option<Range<usize>> {
        self.heat.as_ref().map(|own| own.start..self.size())
    }

    pub(crate) fn pressures(&self) -> Range<usize> {
        2 * self.mask.len()..2 * self.mask.len() + self.forms.corners.len()
    }

    /// Makes a state that of a container which has long been turning as this control says.
    #[doc(hidden)]
    pub fn set_rotation(&self, state: &mut [f64], control: &[f64]) {
        self.rotation.iter().for_each(|own| state[own.unknown] = control[own.control]);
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
        let mass = self.space()?.mass(&region(&self.mesh, over)?)?;
        Ok(sparse_from_triplets(self.size(), self.size(), for_both(&mass))?)
    }

    /// The same for the squared vorticity.
    ///
    /// # Errors
    /// There is no such region.
    pub fn vorticity_norm(&self, over: Option<&str>) -> Result<SparseMatrix, Error> {
        let entries = curl_curl(&self.space()?, &region(&self.mesh, over)?)?;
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
    /// boundary conditions, without a control. Its temperature is the heat's first.
    ///
    /// # Errors
    /// As for [`interpolate`](Self::interpolate), or the solve fails.
    pub fn project(&self, velocity: &Field, time: f64) -> Result<Vec<f64>, Error> {
        let mut wanted = self.interpolate(velocity, time)?;
        self.heat.iter().for_each(|own| wanted[own.start..].copy_from_slice(&own.heat.initial));
        self.admissible(&wanted, time)
    }

    /// The same for a state of this flow on a mesh that was refined from this one.
    #[doc(hidden)]
    pub fn restrict(&self, fine: &Self, state: &[f64]) -> Result<Vec<f64>, Error> {
        check_size("the length of the state", fine.size(), state.len())?;
        let probes = fine.space()?.probes(self.mesh.points())?;
        let mut wanted = vec![0.0; self.size()];
        for (i, j, weight) in for_both(&probes) {
            wanted[i] += weight * state[j];
        }
        if let Some((own, theirs)) = self.temperatures().zip(fine.temperatures()) {
            probes.apply(
                1.0,
                dense::column(&state[theirs]),
                dense::column_mut(&mut wanted[own]),
            )?;
        }
        self.admissible(&wanted, 0.0)
    }

    fn admissible(&self, wanted: &[f64], time: f64) -> Result<Vec<f64>, Error> {
        let mut state = self.constraints(time)?;
        self.mass.apply(1.0, dense::column(wanted), dense::column_mut(&mut state))?;
        self.projection()?.solve(dense::column_mut(&mut state))?;
        let velocities = self.pressures().start;
        state[velocities..].copy_from_slice(&wanted[velocities..]);
        Ok(state)
    }

    pub(crate) fn projection(&self) -> Result<&dyn Factorization, Error> {
        if let Some(factors) = self.projection.get() {
            return Ok(&**factors);
        }
        self.check_in_time()?;
        let factors = self.factor_terms(Terms::PROJECTION).map_err(explained)?;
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

    /// Those of the arguments and the result of a nonlinear term.
    fn check_lengths(&self, vectors: [&[f64]; 3]) -> Result<(), LinalgError> {
        vectors
            .iter()
            .try_for_each(|own| check_size("the length of a state", self.size(), own.len()))
    }

    /// `mass · M − weight · (A + ∂N/∂x)`, factored.
    pub(crate) fn factor_step(
        &self,
        mass: f64,
        weight: f64,
        at: Option<At>,
    ) -> Result<Box<dyn Factorization>, DynamicsError> {
        if weight == 0.0 {
            return Err(LinalgError::Singular.into());
        }
        at.iter()
            .try_for_each(|at| check_size("the length of a state", self.size(), at.state.len()))?;
        let convection = at.map(|at| (weight, at, Varied::Both));
        let viscous = weight * self.viscosity;
        Ok(self.factor_terms(Terms { mass, viscous, constraint: weight, convection })?)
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
        self.factor_step(1.0, weight, at)
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), DynamicsError> {
        check_size("the length of a state", self.size(), target.len())?;
        match &self.steady_source {
            Some(source) => dense::add_scaled(target, factor, source),
            None => dense::add_scaled(target, factor, &self.source(time).map_err(Error::in_time)?),
        }
        let mut heat = self.heat.iter();
        heat.try_for_each(|own| own.heat.system.add_source(time, factor, &mut target[own.start..]))
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(self)
    }

    fn field_starts(&self) -> Vec<usize> {
        self.heat.iter().map(|own| own.start).collect()
    }
}

impl Nonlinear for Flow {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.check_lengths([at.state, at.state, target])?;
        self.convection.add(Operation::Value(at.state), &self.mask, target);
        self.heat.as_ref().map_or(Ok(()), |heat| heat.add_value(at, target))
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), DynamicsError> {
        self.check_lengths([at.state, change.state, target])?;
        self.convection.add(Operation::Tangent(at.state, change.state), &self.mask, target);
        self.heat.as_ref().map_or(Ok(()), |heat| heat.add_tangent(at, change, target))
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.check_lengths([at.state, weights, sums.state])?;
        self.convection.add(Operation::Adjoint(at.state, weights), &self.mask, sums.state);
        self.heat.as_ref().map_or(Ok(()), |heat| heat.add_adjoint(at, weights, sums))
    }

    /// Convection is quadratic, so its gradient is linear in the state.
    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), DynamicsError> {
        self.check_lengths([change.state, weights, sums.state])?;
        self.convection.add(Operation::Adjoint(change.state, weights), &self.mask, sums.state);
        self.heat.as_ref().map_or(Ok(()), |heat| heat.add_curvature(at, weights, change, sums))
    }

    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        let is_quadratic = self.heat.as_ref().and_then(Carried::laws).is_none();
        is_quadratic.then(|| vec![Summand::Quadratic(self)])
    }
}
