//! The one description of a heat problem, steady or in time.

mod affine;
mod assembly;
mod audit;
mod body;
mod carried;
mod checks;
mod contacts;
mod doubts;
mod enthalpy;
mod interpolation;
mod linear;
mod model;
mod pool;
mod sampling;
mod separation;
mod terms;
mod ties;
mod values;

use std::ops::RangeInclusive;
use std::sync::Arc;

use romopt_dynamics::Scheme;
use romopt_expr::{Formula, Lookup};
use romopt_fem::Mesh;
use romopt_linalg::LinearSolver;
use romopt_rom::Parameter;

pub use audit::{Audit, HeatBalance, HeatSummary};
pub use model::ThermalModel;

use super::Boundaries;
use crate::{Error, ReducedFlow};

/// The unit of all temperatures, which radiation needs to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TemperatureUnit {
    /// Degrees Celsius.
    Celsius,
    /// Kelvin.
    Kelvin,
}

impl TemperatureUnit {
    /// What turns a temperature into kelvin, when added.
    fn offset(self) -> f64 {
        if self == Self::Celsius { 273.15 } else { 0.0 }
    }
}

/// Heat conduction, `H(T)' + c v · grad T − div(k grad T) = source`, where the enthalpy `H` has the
/// slope `c`. Without a [`horizon`](Self::horizon) it is steady.
///
/// Groups are named as in the mesh, or by number. The name `*` stands for the cells or the outer
/// faces that no other group with a setting covers. Every cell needs one conductivity, and in time
/// one capacity. A boundary without a setting is insulated.
///
/// Each value is a formula in the parameters, the place `x`, `y`, `z`, the time `t` and the
/// temperature `T`, and may call the tables. A capacity is free of `t`, and an ambient or a wall of
/// `T`. Controls may stand in sources, fluxes, ambients and walls: as a summand, times a factor
/// that is free of `t` and `T`. Nothing is checked until [`build`](Self::build).
#[derive(Clone)]
#[must_use]
pub struct Thermal<'m> {
    mesh: &'m Mesh,
    order: usize,
    is_axisymmetric: bool,
    unit: Option<TemperatureUnit>,
    horizon: Option<(f64, usize)>,
    scheme: Scheme,
    initial: Initial,
    parameters: Vec<Parameter>,
    controls: Vec<String>,
    tables: Vec<Arc<Lookup>>,
    /// Each with one value, those along the axes, or a tensor's rows.
    conductivities: Vec<(String, Vec<Formula>)>,
    capacities: Vec<(String, Formula)>,
    sources: Vec<(String, Formula)>,
    boundaries: Boundaries,
    contacts: Vec<Contact>,
    flow: Option<ReducedFlow>,
    solver: Option<Arc<dyn LinearSolver>>,
}

romopt_linalg::brief_debug!(Thermal<'_>: order, is_axisymmetric, horizon, scheme);

#[derive(Clone)]
enum Initial {
    Given(Formula),
    /// Under these controls.
    Steady(Vec<f64>),
}

#[derive(Clone)]
struct Contact {
    name: String,
    /// Two regions. Without them, the name is that of some inner faces.
    between: Option<[String; 2]>,
    conductance: Option<Formula>,
}

impl<'m> Thermal<'m> {
    /// A problem with no settings yet.
    pub fn new(mesh: &'m Mesh) -> Self {
        Self {
            mesh,
            order: mesh.order(),
            is_axisymmetric: false,
            unit: None,
            horizon: None,
            scheme: Scheme::Implicit,
            initial: Initial::Given(0.0.into()),
            parameters: Vec::new(),
            controls: Vec::new(),
            tables: Vec::new(),
            conductivities: Vec::new(),
            capacities: Vec::new(),
            sources: Vec::new(),
            boundaries: Boundaries::default(),
            contacts: Vec::new(),
            flow: None,
            solver: None,
        }
    }

    /// The order of the elements, 1 or 2. The default is the mesh's.
    pub fn order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// Turns a plane mesh, or a line, about the y axis. Then `x` is the radius.
    pub fn axisymmetric(self, is_axisymmetric: bool) -> Self {
        Self { is_axisymmetric, ..self }
    }

    /// States the unit of the temperatures.
    pub fn temperature_unit(self, unit: TemperatureUnit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    /// Lets time run from zero to `end`, in equal steps.
    pub fn horizon(self, end: f64, steps: usize) -> Self {
        Self { horizon: Some((end, steps)), ..self }
    }

    /// The default is [`Scheme::Implicit`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Replaces the default solver, [`Direct`](romopt_linalg::Direct).
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { solver: Some(Arc::new(solver)), ..self }
    }

    /// The temperature at time zero, in the parameters and the place. The default is 0.
    pub fn initial(self, initial: impl Into<Formula>) -> Self {
        Self { initial: Initial::Given(initial.into()), ..self }
    }

    /// Starts from the steady state under the loads just before time zero, and these controls.
    pub fn initially_steady(self, controls: Vec<f64>) -> Self {
        Self { initial: Initial::Steady(controls), ..self }
    }

    /// Declares a parameter. In a steady problem, it may take the name of a coordinate, `t` or `T`.
    pub fn parameter(mut self, name: &str, start: f64, range: RangeInclusive<f64>) -> Self {
        self.parameters.push(Parameter::new(name, start, range));
        self
    }

    /// Declares one that is fixed.
    pub fn constant(self, name: &str, value: f64) -> Self {
        self.parameter(name, value, value..=value)
    }

    /// Names a control. Its entry follows those of the earlier ones.
    pub fn control(mut self, name: &str) -> Self {
        self.controls.push(name.to_owned());
        self
    }

    /// Lets the formulas call a table.
    pub fn table(mut self, table: Lookup) -> Self {
        self.tables.push(Arc::new(table));
        self
    }

    /// Sets `k` in a region.
    pub fn conductivity(self, region: &str, value: impl Into<Formula>) -> Self {
        self.anisotropic_conductivity(region, [value])
    }

    /// Sets `k` along each axis, or as the rows of a symmetric tensor, one after the other.
    pub fn anisotropic_conductivity(
        mut self,
        region: &str,
        values: impl IntoIterator<Item = impl Into<Formula>>,
    ) -> Self {
        self.conductivities.push((region.to_owned(), values.into_iter().map(Into::into).collect()));
        self
    }

    /// Sets `c`, the density times the specific heat, in a region.
    pub fn capacity(mut self, region: &str, value: impl Into<Formula>) -> Self {
        self.capacities.push((region.to_owned(), value.into()));
        self
    }

    /// Adds heat per unit volume in a region.
    pub fn source(mut self, region: &str, value: impl Into<Formula>) -> Self {
        self.sources.push((region.to_owned(), value.into()));
        self
    }

    /// Lets heat flow in through a boundary. This, transfer and radiation add up.
    pub fn flux(mut self, boundary: &str, flux: impl Into<Formula>) -> Self {
        self.boundaries.fluxes.push((boundary.to_owned(), flux.into()));
        self
    }

    /// Lets in the flux `transfer (ambient − T)`.
    pub fn transfer(
        mut self,
        boundary: &str,
        transfer: impl Into<Formula>,
        ambient: impl Into<Formula>,
    ) -> Self {
        self.boundaries.transfers.push((boundary.to_owned(), transfer.into(), ambient.into()));
        self
    }

    /// Lets in the flux `emissivity σ (ambient⁴ − T⁴)`, with both temperatures turned into kelvin
    /// and `σ` in watts and meters.
    pub fn radiation(
        mut self,
        boundary: &str,
        emissivity: impl Into<Formula>,
        ambient: impl Into<Formula>,
    ) -> Self {
        self.boundaries.radiations.push((boundary.to_owned(), emissivity.into(), ambient.into()));
        self
    }

    /// Holds a boundary at a temperature. A node that several such walls share takes their mean.
    pub fn temperature(mut self, boundary: &str, value: impl Into<Formula>) -> Self {
        self.boundaries.walls.push((boundary.to_owned(), value.into()));
        self
    }

    /// Cuts the mesh along a group of inner faces. The flux across them is the conductance times
    /// the jump in temperature.
    pub fn contact(mut self, faces: &str, conductance: impl Into<Formula>) -> Self {
        self.contacts.push(Contact {
            name: faces.to_owned(),
            between: None,
            conductance: Some(conductance.into()),
        });
        self
    }

    /// Joins two regions wherever they touch, whether or not their nodes match. Without a
    /// conductance they are bonded. The name is for messages.
    pub fn joint(mut self, name: &str, regions: [&str; 2], conductance: Option<Formula>) -> Self {
        self.contacts.push(Contact {
            name: name.to_owned(),
            between: Some(regions.map(str::to_owned)),
            conductance,
        });
        self
    }

    /// Carries the heat with a plane flow on the same domain, as in Fahl's (7.34). The capacity
    /// must then be free of `T`, and the flow's horizon at least as long as the heat's.
    pub fn flow(self, flow: ReducedFlow) -> Self {
        Self { flow: Some(flow), ..self }
    }

    /// Checks the settings, and integrates all that is the same for any parameters.
    ///
    /// # Errors
    /// A group or a name is unknown, a cell has no material or two, a value depends on what it may
    /// not, or the regions of a joint do not touch.
    pub fn build(&self) -> Result<ThermalModel, Error> {
        ThermalModel::new(self)
    }
}
