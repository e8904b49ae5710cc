use std::ops::Range;
use std::sync::Arc;

use romopt_dynamics::Dynamics;
use romopt_fem::{Mesh, Space};
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearSolver, Lu, sparse_from_triplets, triplets};

use crate::actuator::Rotation;
use crate::boundary::{Boundary, Condition};
use crate::convection::Convection;
use crate::forms::{Forms, Triplet};
use crate::heat::Carried;
use crate::{Actuator, Error, Field, Flow, Heat, system};

/// The finite elements of a [`Flow`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Elements {
    /// Quadratic velocity and linear pressure.
    #[default]
    TaylorHood,
    /// Linear velocity and pressure, Q1/Q1 or P1/P1, stabilized by `∫ h²/12ν (∇p − f) · ∇q`. They serve
    /// steady flows without actuators, and need a cell's Reynolds number below about 10. The solver
    /// gets the three unknowns of each node side by side, so on a grid it gets a grid's matrix.
    EqualOrder,
}

/// Collects the parts of a [`Flow`].
///
/// Every face on the edge of the mesh needs a condition. Boundaries go by name or number, and `"*"`
/// stands for the rest. Where two meet, a wall wins, and otherwise the velocity that was given later.
#[must_use]
pub struct FlowBuilder<'m> {
    mesh: &'m Mesh,
    viscosity: f64,
    elements: Elements,
    conditions: Vec<(String, Condition)>,
    force: Option<Field>,
    actuators: Vec<Actuator>,
    heat: Option<Heat>,
    solver: Arc<dyn LinearSolver>,
    twin: Option<&'m Flow>,
}

romopt_linalg::brief_debug!(FlowBuilder<'_>: viscosity);

impl Flow {
    /// Starts a flow with this kinematic viscosity on a mesh in a plane of constant z.
    pub fn builder(mesh: &Mesh, viscosity: f64) -> FlowBuilder<'_> {
        let solver = Arc::new(Lu::default().refine_sparingly());
        FlowBuilder {
            mesh,
            viscosity,
            elements: Elements::default(),
            conditions: Vec::new(),
            force: None,
            actuators: Vec::new(),
            heat: None,
            solver,
            twin: None,
        }
    }
}

impl<'m> FlowBuilder<'m> {
    fn condition(mut self, boundary: &str, condition: Condition) -> Self {
        self.conditions.push((boundary.to_owned(), condition));
        self
    }

    /// A boundary at rest.
    pub fn wall(self, boundary: &str) -> Self {
        self.condition(boundary, Condition::Wall)
    }

    /// An inflow, or a wall that moves along itself.
    pub fn velocity(self, boundary: &str, velocity: impl Into<Field>) -> Self {
        self.condition(boundary, Condition::Velocity(velocity.into()))
    }

    /// A free boundary, on which `ν ∂u/∂n = p n`.
    pub fn outflow(self, boundary: &str) -> Self {
        self.condition(boundary, Condition::Outflow)
    }

    /// A force per unit mass on all of the fluid.
    pub fn force(self, force: impl Into<Field>) -> Self {
        Self { force: Some(force.into()), ..self }
    }

    /// Adds an actuator. Its controls follow those of the earlier ones.
    pub fn actuator(mut self, actuator: Actuator) -> Self {
        self.actuators.push(actuator);
        self
    }

    /// Makes the flow carry a temperature. Each control of the heat needs an [`Actuator::heat`].
    pub fn heat(self, heat: Heat) -> Self {
        Self { heat: Some(heat), ..self }
    }

    /// Shares the work on the mesh with a flow that differs from this one in its values alone.
    #[doc(hidden)]
    pub fn like(self, twin: &'m Flow) -> Self {
        Self { twin: Some(twin), ..self }
    }

    /// The default is [`Elements::TaylorHood`].
    pub fn elements(self, elements: Elements) -> Self {
        Self { elements, ..self }
    }

    /// The solver for the saddle-point systems. The default is a sparse LU factorization.
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { solver: Arc::new(solver), ..self }
    }

    /// Assembles the flow.
    ///
    /// # Errors
    /// The mesh is not plane, the viscosity is not positive, a name is unknown, a face has no
    /// condition or two, a field is not finite, or fluid enters where it cannot leave.
    pub fn build(self) -> Result<Flow, Error> {
        self.check()?;
        let Self { viscosity, twin, .. } = self;
        let order = if self.elements == Elements::TaylorHood { 2 } else { 1 };
        let mesh = match twin {
            Some(twin) => twin.mesh.clone(),
            None => Space::new(self.mesh, order)?.layout().clone().with_centers(),
        };
        if self.heat.as_ref().is_some_and(|heat| *heat.points != *mesh.points()) {
            return Err(Error::Invalid("the heat is on another mesh than the flow".to_owned()));
        }
        let further = self.actuators.iter().filter_map(Actuator::center).count()
            + self.heat.as_ref().map_or(0, |heat| heat.points.len());
        // The stabilization of equal orders depends on the viscosity.
        let forms = match twin.filter(|_| order == 2) {
            Some(twin) => Arc::clone(&twin.forms),
            None => Arc::new(Forms::new(&mesh, viscosity, further)?),
        };
        let convection = match twin {
            Some(twin) => Arc::clone(&twin.convection),
            None => Arc::new(Convection::new(&Space::new(&mesh, order)?)),
        };
        let mut driven = Vec::new();
        for (index, actuator) in self.actuators.iter().enumerate() {
            driven.extend(actuator.faces(&mesh).map_err(|fault| Error::actuator(index, fault))?);
        }
        let mut boundary = Boundary::new(&mesh, &forms, &self.conditions, &driven)?;
        let size = boundary.is_fixed.len();
        boundary.is_fixed[size - further..].fill(true);
        let heat =
            self.heat.clone().map(|heat| Carried::new(heat, &forms, Arc::clone(&convection)));
        let heat = heat.transpose()?;
        let inputs = self.inputs(&mesh, &forms, &boundary, heat.as_ref())?;

        let is_fixed = &boundary.is_fixed;
        let is_free = |entry: &Triplet| !is_fixed[entry.0];
        let of_heat = |which: usize| {
            heat.iter().flat_map(move |own| own.placed(own.heat.system.pencil()[which]))
        };
        let inertia = inputs.rotation.iter().flat_map(|own| own.inertia.iter().copied());
        let mass = triplets(&forms.mass).chain(inertia).filter(is_free).chain(of_heat(0));
        let viscous = triplets(&forms.stiffness).map(|(i, j, value)| (i, j, -viscosity * value));
        let buoyancy = heat.iter().flat_map(|own| triplets(&own.buoyancy));
        let held = (0..heat.as_ref().map_or(size, |own| own.start)).filter(|&i| is_fixed[i]);
        let linear = viscous.chain(triplets(&forms.divergence)).chain(buoyancy).filter(is_free);
        let linear = linear.chain(held.map(|i| (i, i, -1.0))).chain(of_heat(1));
        let width = inputs.layouts.last().map_or(0, |last| last.0.end);
        let pattern = |is_coupled: bool| {
            system::pattern(&forms, is_fixed, heat.as_ref(), Arc::clone(&self.solver), is_coupled)
        };
        let mut flow = Flow {
            viscosity,
            mass: sparse_from_triplets(size, size, mass)?,
            linear: sparse_from_triplets(size, size, linear)?,
            input: sparse_from_triplets(size, width, inputs.entries)?,
            input_on_walls: sparse_from_triplets(size, width, inputs.on_walls)?,
            control_norm: sparse_from_triplets(width, width, inputs.norm)?,
            actuators: inputs.layouts,
            rotation: inputs.rotation,
            convection,
            mask: (0..mesh.points().len()).map(|node| f64::from(!is_fixed[2 * node])).collect(),
            patterns: match twin {
                Some(twin) => Arc::clone(&twin.patterns),
                None => Arc::new([pattern(false)?, pattern(true)?]),
            },
            steady_source: None,
            projection: twin.map(|own| Arc::clone(&own.projection)).unwrap_or_default(),
            recovery: twin.map(|own| Arc::clone(&own.recovery)).unwrap_or_default(),
            force: self.whole_force(),
            mesh,
            forms,
            boundary,
            heat,
        };
        let source = flow.source(0.0)?;
        let mut fields = flow.boundary.velocities.iter().map(|moving| &moving.1).chain(&flow.force);
        flow.steady_source = fields.all(Field::is_steady).then_some(source);
        Ok(flow)
    }

    fn check(&self) -> Result<(), Error> {
        let Self { mesh, viscosity, actuators, heat, .. } = self;
        let [low, high] = mesh.bounding_box();
        let heat_controls = heat.as_ref().map_or(0, |own| own.system.input().ncols());
        let fault = if mesh.dimension() != 2 || high[2] - low[2] > 1e-9 * (high[0] - low[0]) {
            "a flow needs a mesh of triangles or quadrilaterals in the x-y plane; in Gmsh, put the surface in a physical group".to_owned()
        } else if !(*viscosity > 0.0 && viscosity.is_finite()) {
            format!("the viscosity is {viscosity}; make it positive")
        } else if self.elements != Elements::TaylorHood && !actuators.is_empty() {
            "actuators need Taylor-Hood elements".to_owned()
        } else if self.elements != Elements::TaylorHood && heat.is_some() {
            "heat needs Taylor-Hood elements".to_owned()
        } else if actuators.iter().filter(|own| own.is_heat()).count() != heat_controls {
            format!("the heat has {heat_controls} controls; add an `Actuator::heat` for each")
        } else {
            return self.check_rotation();
        };
        Err(Error::Invalid(fault))
    }

    fn check_rotation(&self) -> Result<(), Error> {
        let mut turning = self.actuators.iter().enumerate().filter(|own| own.1.center().is_some());
        let Some((index, _)) = turning.next() else { return Ok(()) };
        let fault = if turning.next().is_some() {
            "a container has one rotation; remove the other"
        } else if self.conditions.iter().any(|own| matches!(own.1, Condition::Outflow)) {
            "only a closed container can turn; remove the outflow"
        } else if self.heat.as_ref().is_some_and(Heat::is_buoyant) {
            "a container that turns has no fixed direction of gravity; remove the buoyancy"
        } else {
            return Ok(());
        };
        Err(Error::actuator(index, fault))
    }

    /// With the part of the buoyancy that is free of the temperature.
    fn whole_force(&self) -> Option<Field> {
        let more = self.heat.as_ref().map(Heat::constant_force).filter(|own| *own != [0.0; 2]);
        let Some([x, y]) = more else { return self.force.clone() };
        let given = self.force.clone().unwrap_or_else(|| [0.0; 2].into());
        let is_steady = given.is_steady();
        let sum = move |place: [f64; 2], time: f64| {
            let [u, v] = given.at(place, time);
            [u + x, v + y]
        };
        Some(if is_steady { Field::steady(move |at| sum(at, 0.0)) } else { Field::unsteady(sum) })
    }

    fn inputs(
        &self,
        mesh: &Mesh,
        forms: &Forms,
        boundary: &Boundary,
        heat: Option<&Carried>,
    ) -> Result<Inputs, Error> {
        let mut all = Inputs::default();
        let mut of_heat = Vec::new();
        for (index, actuator) in self.actuators.iter().enumerate() {
            let action =
                actuator.action(mesh, boundary).map_err(|fault| Error::actuator(index, fault))?;
            let first = all.layouts.last().map_or(0, |last| last.0.end);
            let shifted = |(i, j, value)| (i, first + j, value);
            all.entries.extend(action.input.into_iter().map(shifted));
            all.on_walls.extend(action.on_walls.into_iter().map(shifted));
            all.norm.extend(action.norm.into_iter().map(|(i, j, own)| (first + i, first + j, own)));
            all.layouts.push((first..first + action.unknowns.len().max(1), action.unknowns));
            of_heat.extend(actuator.is_heat().then_some(first));
            if let Some(center) = actuator.center() {
                let rotation = all.rotation.insert(Rotation::new(center, first, mesh, forms)?);
                all.entries.push((rotation.unknown, first, 1.0));
            }
        }
        if let Some(Carried { heat, start, .. }) = heat {
            let count = of_heat.len();
            let columns = heat.system.input().times(Mat::identity(count, count).as_ref())?;
            for (column, control) in columns.col_iter().zip(of_heat) {
                let entries = (*start..).zip(column.iter()).filter(|entry| *entry.1 != 0.0);
                all.entries.extend(entries.map(|(i, &value)| (i, control, value)));
            }
        }
        Ok(all)
    }
}

/// The actions of all actuators, side by side.
#[derive(Default)]
struct Inputs {
    entries: Vec<Triplet>,
    on_walls: Vec<Triplet>,
    norm: Vec<Triplet>,
    layouts: Vec<(Range<usize>, Vec<usize>)>,
    rotation: Option<Rotation>,
}
