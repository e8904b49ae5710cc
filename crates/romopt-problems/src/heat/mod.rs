mod boundaries;
mod control;
mod groups;
mod objective;
mod thermal;
mod transient;

use std::ops::RangeInclusive;

use romopt_expr::Formula;
use romopt_fem::{Mesh, Point};
use romopt_linalg::LinearSolver;
use romopt_rom::{AffineProblem, Measurements};

use crate::Error;
use boundaries::Boundaries;
pub use control::SteadyControl;
pub use objective::Over;
use objective::Term;
pub use thermal::{Audit, HeatBalance, HeatSummary, TemperatureUnit, Thermal, ThermalModel};
pub use transient::{HeatModel, TransientHeat};

/// The name that stands for all that no other setting lists.
const REST: &str = "*";

/// Steady heat conduction or diffusion, `−div(k grad u) = source`, ready to be optimized.
///
/// Groups are named as in the mesh, or by number. The name `*` stands for the cells or the outer
/// faces that no other group with a setting covers. Every cell needs exactly one conductivity. A
/// boundary without a setting is insulated. Any value may be a formula in the parameters. Nothing
/// is checked until [`build`](Self::build).
#[derive(Clone)]
#[must_use]
pub struct SteadyHeat<'m> {
    thermal: Thermal<'m>,
    objective: Vec<Term>,
}

romopt_linalg::brief_debug!(SteadyHeat<'_>: thermal);

/// Point measurements of the temperature.
#[derive(Clone, Debug)]
pub struct Sensors {
    points: Vec<Point>,
    data: Measurements,
}

impl Sensors {
    /// A measurement for each point.
    pub fn new(points: Vec<Point>, data: Measurements) -> Self {
        Self { points, data }
    }
}

impl<'m> SteadyHeat<'m> {
    /// A problem with no settings yet.
    pub fn new(mesh: &'m Mesh) -> Self {
        Thermal::new(mesh).into()
    }

    /// The order of the elements, 1 or 2. The default is the mesh's. The state has a value for
    /// each node of `mesh.with_order(order)`.
    pub fn order(self, order: usize) -> Self {
        Self { thermal: self.thermal.order(order), ..self }
    }

    /// Replaces the default solver, [`Direct`](romopt_linalg::Direct).
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { thermal: self.thermal.solver(solver), ..self }
    }

    /// Declares a parameter.
    pub fn parameter(self, name: &str, start: f64, range: RangeInclusive<f64>) -> Self {
        Self { thermal: self.thermal.parameter(name, start, range), ..self }
    }

    /// Sets `k` in a region. It must be positive throughout the box.
    pub fn conductivity(self, region: &str, value: impl Into<Formula>) -> Self {
        Self { thermal: self.thermal.conductivity(region, value), ..self }
    }

    /// Adds heat per unit volume in a region.
    pub fn source(self, region: &str, value: impl Into<Formula>) -> Self {
        Self { thermal: self.thermal.source(region, value), ..self }
    }

    /// Lets heat flow in through a boundary: `k ∂u/∂n = flux`.
    pub fn flux(self, boundary: &str, flux: impl Into<Formula>) -> Self {
        Self { thermal: self.thermal.flux(boundary, flux), ..self }
    }

    /// Exchanges heat through a boundary: `k ∂u/∂n = transfer (ambient − u)`.
    pub fn transfer(
        self,
        boundary: &str,
        transfer: impl Into<Formula>,
        ambient: impl Into<Formula>,
    ) -> Self {
        Self { thermal: self.thermal.transfer(boundary, transfer, ambient), ..self }
    }

    /// Holds a boundary at a temperature. A node that several such walls share takes their mean.
    pub fn temperature(self, boundary: &str, value: impl Into<Formula>) -> Self {
        Self { thermal: self.thermal.temperature(boundary, value), ..self }
    }

    /// Adds `½ Σ ((u(xᵢ) − valueᵢ) / σᵢ)²` to the cost.
    pub fn sensors(mut self, sensors: &Sensors) -> Self {
        self.objective.push(Term::Sensors(sensors.clone()));
        self
    }

    /// Adds `½ weight (mean of u − target)²` to the cost.
    pub fn target_mean(mut self, over: &Over, target: f64, weight: f64) -> Self {
        self.objective.push(Term::Mean { over: over.clone(), target, weight });
        self
    }

    /// Adds `½ weight ∫ (u − target)²` to the cost. `target` has a value for each node.
    pub fn target_field(mut self, over: &Over, target: Vec<f64>, weight: f64) -> Self {
        self.objective.push(Term::Field { over: over.clone(), target, weight });
        self
    }

    /// Adds a formula in the parameters to the cost.
    pub fn penalty(mut self, formula: impl Into<Formula>) -> Self {
        self.objective.push(Term::Penalty(formula.into()));
        self
    }

    /// Adds the sensors, and builds.
    ///
    /// # Errors
    /// As for [`build`](Self::build).
    pub fn fit(self, sensors: &Sensors) -> Result<AffineProblem, Error> {
        self.sensors(sensors).build()
    }

    /// Checks the settings and assembles.
    ///
    /// # Errors
    /// A group or a name in a formula is unknown, a cell has no conductivity or two, a
    /// conductivity can reach zero, a piece of the mesh is insulated all round, or a sensor lies
    /// outside the mesh.
    pub fn build(&self) -> Result<AffineProblem, Error> {
        self.problem_of(&self.thermal.build()?)
    }

    /// The problem with this cost, for a model that is built already.
    #[doc(hidden)]
    pub fn problem_of(&self, model: &ThermalModel) -> Result<AffineProblem, Error> {
        Ok(AffineProblem::new(
            model.affine_system()?,
            objective::assemble(&self.objective, model)?,
        )?)
    }
}

/// Gives a cost to a steady problem that [is affine](ThermalModel::is_affine).
impl<'m> From<Thermal<'m>> for SteadyHeat<'m> {
    fn from(thermal: Thermal<'m>) -> Self {
        Self { thermal, objective: Vec::new() }
    }
}
