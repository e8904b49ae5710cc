//! Heat conduction in time.

use std::sync::Arc;

use romopt_dynamics::{ControlBuilder, ControlProblem, Integrator, Scheme, Tracking};
use romopt_expr::Formula;
use romopt_fem::{Mesh, Point};
use romopt_linalg::LinearSolver;

use super::{Thermal, ThermalModel};
use crate::{Error, Over, ReducedFlow};

/// Heat conduction in time, `c (T' + v · grad T) − div(k grad T) = source`, with controls.
///
/// It is the part of [`Thermal`] that a control problem needs most, and its rules are the same.
#[derive(Clone, Debug)]
#[must_use]
pub struct TransientHeat<'m>(Thermal<'m>);

impl<'m> TransientHeat<'m> {
    /// A horizon from time zero to `end`, in equal steps.
    pub fn new(mesh: &'m Mesh, end: f64, steps: usize) -> Self {
        Self(Thermal::new(mesh).horizon(end, steps))
    }

    /// The order of the elements, 1 or 2. The default is the mesh's.
    pub fn order(self, order: usize) -> Self {
        Self(self.0.order(order))
    }

    /// Turns a plane mesh, or a line, about the y axis. Then `x` is the radius.
    pub fn axisymmetric(self, is_axisymmetric: bool) -> Self {
        Self(self.0.axisymmetric(is_axisymmetric))
    }

    /// The default is [`Scheme::Implicit`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self(self.0.scheme(scheme))
    }

    /// The solver for the matrices of time steps. The default is a direct one.
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self(self.0.solver(solver))
    }

    /// The temperature at time zero. The default is 0.
    pub fn initial(self, initial: impl Into<Formula>) -> Self {
        Self(self.0.initial(initial))
    }

    /// Names a number for the formulas.
    pub fn constant(self, name: &str, value: f64) -> Self {
        Self(self.0.constant(name, value))
    }

    /// Names a control. Its entry follows those of the earlier ones.
    pub fn control(self, name: &str) -> Self {
        Self(self.0.control(name))
    }

    /// Sets `k` in a region. It may depend on `T`.
    pub fn conductivity(self, region: &str, value: impl Into<Formula>) -> Self {
        Self(self.0.conductivity(region, value))
    }

    /// Sets `c`, the density times the specific heat, in a region. It may depend on `T`.
    pub fn capacity(self, region: &str, value: impl Into<Formula>) -> Self {
        Self(self.0.capacity(region, value))
    }

    /// Adds heat per unit volume in a region. It may depend on `t`, `T` and the controls.
    pub fn source(self, region: &str, value: impl Into<Formula>) -> Self {
        Self(self.0.source(region, value))
    }

    /// Lets heat flow in: `k ∂T/∂n = flux`. It may depend on `t`, `T` and the controls.
    pub fn flux(self, boundary: &str, flux: impl Into<Formula>) -> Self {
        Self(self.0.flux(boundary, flux))
    }

    /// Exchanges heat: `k ∂T/∂n = transfer (ambient − T)`. `ambient` may depend on `t` and the
    /// controls.
    pub fn transfer(
        self,
        boundary: &str,
        transfer: impl Into<Formula>,
        ambient: impl Into<Formula>,
    ) -> Self {
        Self(self.0.transfer(boundary, transfer, ambient))
    }

    /// Holds a boundary at a temperature, which may depend on `t` and the controls. A node that
    /// several such walls share takes their mean.
    pub fn temperature(self, boundary: &str, value: impl Into<Formula>) -> Self {
        Self(self.0.temperature(boundary, value))
    }

    /// Carries the heat with a plane flow on the same domain, as in Fahl's (7.34). The capacity
    /// must then be free of `T`, and the flow's horizon at least as long as the heat's.
    pub fn flow(self, flow: ReducedFlow) -> Self {
        Self(self.0.flow(flow))
    }

    /// Checks the settings and assembles.
    ///
    /// # Errors
    /// A group or a name is unknown, a cell has no material or two, a value is not positive or depends
    /// on what it may not, or a control acts nowhere.
    pub fn build(&self) -> Result<HeatModel, Error> {
        HeatModel::new(self.0.build()?)
    }
}

/// The time steps of a heat problem, and the parts of its costs. A state is the temperature at each
/// node of [`mesh`](Self::mesh).
pub struct HeatModel {
    model: ThermalModel,
    stepper: Arc<Integrator>,
    initial: Vec<f64>,
    steps: usize,
}

romopt_linalg::brief_debug!(HeatModel: steps);

impl HeatModel {
    /// Those of a model in time, at the start values of its parameters.
    ///
    /// # Errors
    /// The model is steady, a value is not allowed, a control acts nowhere, or the first state is to
    /// be steady and none is found.
    pub fn new(model: ThermalModel) -> Result<Self, Error> {
        let (instance, (scheme, step, steps)) =
            (model.instance(&model.parameters().start(), None)?, model.stepping()?);
        let stepper = Arc::new(Integrator::new(Arc::clone(instance.dynamics()), scheme, step)?);
        Ok(Self { initial: instance.initial_state()?, model, stepper, steps })
    }

    /// What takes the steps.
    #[doc(hidden)]
    pub fn integrator(&self) -> Arc<Integrator> {
        Arc::clone(&self.stepper)
    }

    /// The mesh whose nodes are the unknowns.
    pub fn mesh(&self) -> &Mesh {
        self.model.mesh()
    }

    /// Starts the control problem, which then takes its costs, bounds and constraints.
    pub fn problem(&self) -> ControlBuilder {
        ControlProblem::builder(self.stepper.clone(), self.initial.clone(), self.steps)
    }

    /// As [`ThermalModel::probe`].
    ///
    /// # Errors
    /// The point lies outside the mesh.
    pub fn probe(&self, point: Point) -> Result<Vec<f64>, Error> {
        self.model.probe(point)
    }

    /// As [`ThermalModel::mean`].
    ///
    /// # Errors
    /// There is no such group, or it lies on the axis.
    pub fn mean(&self, over: &Over) -> Result<Vec<f64>, Error> {
        self.model.mean(over)
    }

    /// As [`ThermalModel::nodes`].
    ///
    /// # Errors
    /// There is no such group.
    pub fn nodes(&self, over: &Over) -> Result<Vec<usize>, Error> {
        self.model.nodes(over)
    }

    /// As [`ThermalModel::tracking`].
    ///
    /// # Errors
    /// There is no such group, or the formula is wrong.
    pub fn tracking(&self, over: &Over, target: impl Into<Formula>) -> Result<Tracking, Error> {
        self.model.tracking(over, target)
    }
}
