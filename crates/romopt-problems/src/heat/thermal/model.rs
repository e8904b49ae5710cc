//! A heat problem that is ready for any values of its parameters.

use std::sync::{Arc, Mutex, PoisonError};

use romopt_dynamics::{
    self as dynamics, History, Instance, ParametricDynamics, Scheme, SharedPattern, Tracking,
};
use romopt_expr::Formula;
use romopt_fem::{Mesh, Point, Space};
use romopt_linalg::{Direct, LinearOperator, LinearSolver, SparseMatrix, check_size};
use romopt_multigrid::Multigrid;
use romopt_rom::{Parameter, Parameters};

use super::assembly::{Assembly, Purpose};
use super::body::Body;
use super::pool::Pool;
use super::terms::{FullTensor, Reader, Role, Term, Wall};
use super::ties::{self, Ties};
use super::values::{Allowed, Freedom, Names, TEMPERATURE, Value};
use super::{Initial, TemperatureUnit, Thermal, contacts};
use crate::heat::REST;
use crate::heat::groups::{Groups, check_outlets};
use crate::heat::objective::misplaced;
use crate::{Error, Over, ReducedFlow};

/// About how many right-hand sides a matrix gets in a steady fit.
const STEADY_SOLVES: usize = 8;

/// The equations of a [`Thermal`]. A state is the temperature at each node of [`mesh`](Self::mesh).
/// Clones share all that is large.
#[derive(Clone)]
pub struct ThermalModel {
    pub(super) shared: Arc<Shared>,
    parameters: Parameters,
    /// The state at time zero for the start values, or a first guess of the steady one.
    pub(super) typical_state: Arc<[f64]>,
    /// The length of the steps over which tables of time are averaged.
    pub(super) step: f64,
}

romopt_linalg::brief_debug!(ThermalModel: parameters);

pub(super) struct Shared {
    pub(super) body: Body,
    names: Names,
    pub(super) terms: Vec<Term>,
    pub(super) tensors: Vec<FullTensor>,
    pub(super) walls: Vec<Wall>,
    /// The number of walls that hold each node.
    pub(super) holders: Vec<f64>,
    pub(super) ties: Ties,
    pub(super) controls: Vec<String>,
    pub(super) horizon: Option<(f64, usize)>,
    pub(super) scheme: Scheme,
    pub(super) unit: Option<TemperatureUnit>,
    pub(super) start: Start,
    pub(super) flow: Option<ReducedFlow>,
    solver: Option<Arc<dyn LinearSolver>>,
    /// Of the steps in time, and of the steady equations.
    pub(super) patterns: [SharedPattern; 2],
    pub(super) pool: Pool,
    /// The last property that has had a value that it must not have.
    pub(super) last_fault: Arc<Mutex<Option<Error>>>,
}

pub(super) enum Start {
    Given(Value),
    Steady(Vec<f64>),
}

impl Body {
    fn new(heat: &Thermal) -> Result<Self, Error> {
        let [low, high] = heat.mesh.bounding_box();
        let slack = 1e-9 * (high[0] - low[0]);
        if heat.is_axisymmetric && (low[0] < -slack || high[2] - low[2] > slack) {
            let fault =
                "this needs a mesh in the x-y plane on which x, the radius, is not negative";
            return Err(Error::setting(&["axisymmetric"], fault));
        }
        let whole = match heat.horizon {
            Some(_) => heat.mesh.clone().with_boundary(REST, |_| true),
            None => heat.boundaries.complete(heat.mesh).into_owned(),
        };
        let (geometry, seams) = contacts::cut(whole, &heat.contacts)?;
        let space =
            Space::new(&geometry, heat.order).map_err(|fault| Error::setting(&["order"], fault))?;
        let overlaps =
            heat.contacts.iter().zip(&seams).map(|(own, seam)| own.overlaps(seam, &space));
        let overlaps: Vec<_> = overlaps.collect::<Result<_, _>>()?;
        contacts::check_distinct(&heat.contacts, &overlaps)?;
        contacts::warn_of_cracks(&geometry, &space, &overlaps);
        let layout = space.layout().clone();
        let (is_axisymmetric, is_steady) = (heat.is_axisymmetric, heat.horizon.is_none());
        Ok(Self {
            points: layout.points().into(),
            layout,
            geometry,
            is_axisymmetric,
            is_steady,
            overlaps,
        })
    }
}

impl Shared {
    fn new(heat: &Thermal) -> Result<Self, Error> {
        let (body, names) = (Body::new(heat)?, Names::new(heat)?);
        let regions = heat
            .conductivities
            .iter()
            .map(|own| &*own.0)
            .chain(heat.capacities.iter().map(|own| &*own.0));
        let groups = Groups {
            mesh: &body.geometry,
            regions: regions.collect(),
            boundaries: heat.boundaries.names().collect(),
        };
        let start = match &heat.initial {
            Initial::Steady(controls) => Start::Steady(controls.clone()),
            _ if body.is_steady => Start::Steady(vec![0.0; heat.controls.len()]),
            Initial::Given(formula) => Start::Given(names.parse(
                &["time", "initial"],
                formula,
                Freedom::None,
                Allowed::Finite,
            )?),
        };
        let reader = Reader { heat, body: &body, groups, names: &names };
        let (walls, (mut terms, tensors)) = (reader.walls()?, reader.conduction()?);
        terms.extend(if body.is_steady { Vec::new() } else { reader.capacities()? });
        terms.extend(reader.exchanges()?.into_iter().chain(reader.loads()?));

        let (mut holders, mut ties) = (vec![0.0; body.points.len()], Ties::new());
        walls.iter().flat_map(|wall| &wall.nodes).for_each(|&node| holders[node] += 1.0);
        for (contact, overlaps) in
            heat.contacts.iter().zip(&body.overlaps).filter(|(own, _)| own.conductance.is_none())
        {
            let is_whole = ties::add(
                &mut ties,
                overlaps,
                |node| holders[node] > 0.0,
                |point| body.measure(point),
            )?;
            if !is_whole {
                let fault = "walls and other bonds hold all nodes of some of its faces, so those pass no heat; refine the mesh there, or give it a large `conductance`";
                tracing::warn!("{}", Error::setting(&["contacts", &contact.name], fault));
            }
        }
        if heat.scheme == Scheme::RungeKutta4 && !ties.is_empty() {
            return Err(Error::setting(
                &["time", "scheme"],
                "a bonded joint needs an implicit scheme; choose one",
            ));
        }
        Ok(Self {
            body,
            names,
            terms,
            tensors,
            walls,
            holders,
            ties,
            controls: heat.controls.clone(),
            horizon: heat.horizon,
            scheme: heat.scheme,
            unit: heat.unit,
            start,
            flow: heat.flow.clone(),
            solver: heat.solver.clone(),
            patterns: Default::default(),
            pool: Pool::default(),
            last_fault: Arc::default(),
        })
    }

    /// The one that was asked for. By default it is `direct`, or multigrid where that is faster.
    pub(super) fn solver(&self, direct: Direct) -> Arc<dyn LinearSolver> {
        let solves = self.horizon.map_or(STEADY_SOLVES, |(_, steps)| 2 * steps);
        let automatic = || Arc::new(Multigrid::default().or(direct).solves(solves)) as _;
        self.solver.clone().unwrap_or_else(automatic)
    }

    pub(super) fn time_step(&self) -> f64 {
        self.horizon.map_or(1.0, |(end, steps)| end / steps as f64)
    }

    /// Hands `add` each node that takes a share of this one's equation. A tied node hands it on.
    pub(super) fn untie(&self, node: usize, share: f64, add: &mut dyn FnMut(usize, f64)) {
        match self.ties.get(&node) {
            Some(sum) => {
                sum.iter().for_each(|(&other, weight)| self.untie(other, share * weight, add))
            }
            None => add(node, share),
        }
    }

    /// The entries in the rows of the free nodes. A wall's own equation takes the place of the others.
    pub(super) fn in_free_rows<C: Copy>(
        &self,
        entries: impl Iterator<Item = (usize, C, f64)>,
    ) -> Vec<(usize, C, f64)> {
        let mut routed = Vec::new();
        self.for_free_rows(entries, |row, column, value| routed.push((row, column, value)));
        routed
    }

    /// Hands them to `add`.
    pub(super) fn for_free_rows<C: Copy>(
        &self,
        entries: impl Iterator<Item = (usize, C, f64)>,
        mut add: impl FnMut(usize, C, f64),
    ) {
        for (node, column, value) in entries {
            self.untie(node, value, &mut |row, value| {
                if self.holders[row] == 0.0 {
                    add(row, column, value);
                }
            });
        }
    }

    /// The given first state, or else the mean of the temperatures that the body meets. Radiation
    /// alone may go to a sky so cold that no solver could start from it, and so starts in a room.
    fn typical_state(&self, parameters: &[f64]) -> Result<Vec<f64>, Error> {
        let points = &self.body.points;
        let controls = match &self.start {
            Start::Given(value) => {
                let first = value.bind(parameters);
                first.check(points.iter().map(|&point| (point, 0.0)))?;
                return Ok(points.iter().map(|&point| first.at(point, 0.0, 0.0)).collect());
            }
            Start::Steady(controls) => controls,
        };
        let ambients = self.terms.iter().filter_map(|term| match &term.role {
            Role::Transfer { ambient } => Some((ambient, &term.nodes)),
            Role::Exchange { ambient, .. } if self.unit.is_none() => Some((ambient, &term.nodes)),
            _ => None,
        });
        let levels = self.walls.iter().map(|wall| (&wall.value, &wall.nodes)).chain(ambients);
        let level = |(value, nodes): (&Value, &Vec<usize>)| {
            Some(value.bind(parameters).under(points[*nodes.first()?], 0.0, 0.0, controls))
        };
        let levels: Vec<f64> = levels.filter_map(level).filter(|level| level.is_finite()).collect();
        let room = self.unit.map_or(0.0, |unit| 293.15 - unit.offset());
        let mean =
            if levels.is_empty() { room } else { levels.iter().sum::<f64>() / levels.len() as f64 };
        // A law of free convection has no slope where the body is as warm as the air.
        let has_laws = self.terms.iter().any(|term| term.value.uses(TEMPERATURE));
        Ok(vec![mean + f64::from(has_laws) * 1e-3 * (1.0 + mean.abs()); points.len()])
    }

    /// Refuses a piece of the body that has no steady state, since no heat can leave it.
    pub(super) fn check_cooling(&self, parameters: &[f64]) -> Result<(), Error> {
        let is_off = |value: &Value| {
            value.bind(parameters).idle.as_constant().is_some_and(|value| value <= 0.0)
        };
        let outlets = self.terms.iter().filter(|term| match &term.role {
            Role::Transfer { .. } => !is_off(&term.value),
            Role::Exchange { coefficient, .. } => !is_off(coefficient),
            Role::Load => term.value.uses(TEMPERATURE),
            _ => false,
        });
        let nodes = outlets
            .flat_map(|term| &term.nodes)
            .chain(self.walls.iter().flat_map(|wall| &wall.nodes));
        let links = self
            .body
            .overlaps
            .iter()
            .flatten()
            .map(|overlap| overlap.nodes.each_ref().map(|nodes| nodes[0]));
        check_outlets(&self.body.layout, nodes.copied(), &links.collect::<Vec<_>>())
    }
}

impl ThermalModel {
    pub(super) fn new(heat: &Thermal) -> Result<Self, Error> {
        let shared = Arc::new(Shared::new(heat)?);
        let parameters = Parameters::new(heat.parameters.clone())?;
        Ok(Self {
            typical_state: shared.typical_state(&parameters.start())?.into(),
            step: shared.time_step(),
            shared,
            parameters,
        })
    }

    /// The same model with other values of its fixed parameters, as for another experiment.
    ///
    /// # Errors
    /// A name is not that of a fixed parameter, or the first state is not finite.
    pub fn with_constants(&self, values: &[(&str, f64)]) -> Result<Self, Error> {
        let mut list = self.parameters.to_vec();
        for &(name, value) in values {
            let own = list.iter_mut().find(|own| own.name == name && own.min == own.max);
            *own.ok_or_else(|| {
                Error::setting(&["parameters", name], "there is no such constant")
            })? = Parameter::new(name, value, value..=value);
        }
        let parameters = Parameters::new(list)?;
        let typical_state = self.shared.typical_state(&parameters.start())?.into();
        Ok(Self { parameters, typical_state, ..self.clone() })
    }

    /// Its parameters, the fixed ones too.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The mesh whose nodes are the unknowns. At a contact, each side has its own.
    pub fn mesh(&self) -> &Mesh {
        &self.shared.body.layout
    }

    /// Its simulation. That of a steady problem has no steps. In it, a fixed parameter keeps its
    /// own value whatever is passed, so that experiments can share one list of values.
    pub fn history(&self) -> History {
        let steps = self.shared.horizon.map_or(0, |horizon| horizon.1);
        History::new(Arc::new(self.clone()), self.shared.time_step(), steps)
            .scheme(self.shared.scheme)
    }

    /// After a solver has failed: the property that was last seen with a value that it must not have.
    pub fn take_fault(&self) -> Option<Error> {
        match self.shared.last_fault.lock().unwrap_or_else(PoisonError::into_inner).take()? {
            Error::Setting { key, fault } => Some(Error::Setting {
                key,
                fault: format!(
                    "{fault}; the solver has failed on its way there, so make the formula or its table hold that far"
                ),
            }),
            other => Some(other),
        }
    }

    /// The matrix that gives the temperature at each point.
    ///
    /// # Errors
    /// A point lies outside the mesh.
    pub fn probes(&self, points: &[Point]) -> Result<SparseMatrix, Error> {
        let body = &self.shared.body;
        body.space()?.probes(points).map_err(|fault| misplaced(points, &body.geometry, fault))
    }

    /// The weights of the nodes that give the temperature at a point.
    ///
    /// # Errors
    /// The point lies outside the mesh.
    pub fn probe(&self, point: Point) -> Result<Vec<f64>, Error> {
        let mut weights = vec![0.0; self.typical_state.len()];
        self.shared
            .body
            .space()?
            .probes(&[point])?
            .triplet_iter()
            .for_each(|entry| weights[entry.col] = *entry.val);
        Ok(weights)
    }

    /// Those that give the mean temperature.
    ///
    /// # Errors
    /// There is no such group, or it lies on the axis.
    pub fn mean(&self, over: &Over) -> Result<Vec<f64>, Error> {
        let body = &self.shared.body;
        let weights = body.shares(&over.part(&body.geometry)?)?;
        match weights.iter().sum::<f64>() {
            total if total > 0.0 => Ok(weights.iter().map(|weight| weight / total).collect()),
            _ => Err(romopt_fem::Error::Invalid(
                "the group has no size, and so no mean; use a point".to_owned(),
            )
            .into()),
        }
    }

    /// The nodes of a group.
    ///
    /// # Errors
    /// There is no such group.
    pub fn nodes(&self, over: &Over) -> Result<Vec<usize>, Error> {
        let body = &self.shared.body;
        Ok(body.space()?.nodes_on(&over.part(&body.geometry)?)?)
    }

    /// The cost `½ ∫∫ (T − target)²`, where the target is a formula in the place and the time.
    ///
    /// # Errors
    /// There is no such group, or the formula is wrong.
    pub fn tracking(&self, over: &Over, target: impl Into<Formula>) -> Result<Tracking, Error> {
        let body = &self.shared.body;
        let target =
            self.shared.names.parse(&["target"], &target.into(), Freedom::Time, Allowed::Finite)?;
        let target = target.bind(&self.parameters.start());
        let nodes: Vec<_> =
            self.nodes(over)?.into_iter().map(|node| (node, body.points[node])).collect();
        target.check(nodes.iter().map(|&(_, point)| (point, 0.0)))?;
        let norm = body.space()?.matrix(&over.part(&body.geometry)?, |u, v, at| {
            body.measure(at.position) * u.value * v.value
        })?;
        let size = LinearOperator::nrows(&norm);
        Ok(Tracking::default().norm(norm).target(move |time| {
            let mut values = vec![0.0; size];
            nodes.iter().for_each(|&(node, point)| values[node] = target.at(point, time, 0.0));
            values
        }))
    }

    /// The scheme, the length of a step, and their number.
    pub(in crate::heat) fn stepping(&self) -> Result<(Scheme, f64, usize), Error> {
        let steps = self
            .shared
            .horizon
            .ok_or_else(|| Error::setting(&["time"], "this needs a horizon; give one"))?
            .1;
        Ok((self.shared.scheme, self.shared.time_step(), steps))
    }

    pub(in crate::heat) fn geometry(&self) -> &Mesh {
        &self.shared.body.geometry
    }

    /// The factor of each integrand.
    #[doc(hidden)]
    pub fn measure(&self, point: Point) -> f64 {
        self.shared.body.measure(point)
    }

    /// These values, with the model's own for the fixed parameters.
    pub(super) fn own_values(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        check_size("the number of parameter values", self.parameters.len(), values.len())
            .map_err(dynamics::Error::from)?;
        Ok(self
            .parameters
            .iter()
            .zip(values)
            .map(|(own, &value)| if own.min == own.max { own.start } else { value })
            .collect())
    }

    /// The system, or its derivative with respect to one parameter.
    pub(in crate::heat) fn instance(
        &self,
        values: &[f64],
        varied: Option<usize>,
    ) -> Result<Instance, Error> {
        let (shared, values) = (&self.shared, self.own_values(values)?);
        let system =
            |purpose| Assembly::new(self, &values, varied, purpose)?.system().map(Arc::new);
        match &shared.start {
            Start::Given(value) => {
                let first = value.bind_or_derivative(&values, varied);
                let at =
                    |&point: &Point| first.as_ref().map_or(0.0, |first| first.at(point, 0.0, 0.0));
                Ok(Instance::new(
                    system(Purpose::Steps)?,
                    shared.body.points.iter().map(at).collect(),
                ))
            }
            Start::Steady(controls) => {
                let steady = system(Purpose::Steady)?;
                if varied.is_none() {
                    shared.check_cooling(&values)?;
                }
                let steps =
                    if shared.body.is_steady { steady.clone() } else { system(Purpose::Steps)? };
                Ok(Instance::new(steps, self.typical_state.to_vec())
                    .from_steady_state(steady, controls.clone()))
            }
        }
    }
}

impl ParametricDynamics for ThermalModel {
    fn at(&self, parameters: &[f64]) -> Result<Instance, dynamics::Error> {
        self.instance(parameters, None).map_err(Error::passed_on)
    }

    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, dynamics::Error> {
        if index >= self.parameters.len() {
            return Err(dynamics::Error::Invalid(format!(
                "there is no parameter with the index {index}"
            )));
        }
        self.instance(parameters, Some(index)).map_err(Error::passed_on)
    }

    fn terms(&self) -> Result<Option<dynamics::Terms>, dynamics::Error> {
        self.separated().map_err(Error::passed_on)
    }

    fn for_step(&self, step: f64) -> Option<Arc<dyn ParametricDynamics>> {
        Some(Arc::new(Self { step, ..self.clone() }))
    }
}
