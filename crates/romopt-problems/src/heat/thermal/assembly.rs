//! The equations of a heat problem at some values of its parameters.
//!
//! A value that depends on the temperature is interpolated from the nodes, which makes it a
//! pointwise term. Its level at the typical temperature goes into the matrices.
//!
//! The equations are linear in the values. So their derivative with respect to a parameter is
//! assembled in just the same way, from the values' derivatives.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, PoisonError};

use romopt_dynamics::{Law, MatrixSystem, Pointwise};
use romopt_fem::Point;
use romopt_linalg::{Direct, SparseMatrix, SparseSum, triplets};

use super::ThermalModel;
use super::audit::Accounts;
use super::body::{Triplet, finished, sparse};
use super::enthalpy::Enthalpies;
use super::model::Shared;
use super::sampling::{Clock, Sampled};
use super::terms::{Role, Term, Wall};
use super::values::{Allowed, Bound, TEMPERATURE, TIME, Value};
use crate::{Error, ReducedFlow};

#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    Steps,
    Steady,
    /// The rows are summed into the accounts of the heat balance.
    Balance(&'a Accounts),
}

/// A matrix times a formula's values at some nodes.
pub(super) struct Load {
    value: Sampled,
    nodes: Vec<usize>,
    /// Their columns are places in `nodes`.
    entries: Vec<Triplet>,
}

pub(super) struct Assembly<'a> {
    model: &'a ThermalModel,
    shared: &'a Shared,
    parameters: &'a [f64],
    varied: Option<usize>,
    purpose: Purpose<'a>,
    /// That of the term at hand.
    account: Option<usize>,
    pub(super) mass: SparseSum,
    pub(super) linear: SparseSum,
    pub(super) input: Vec<Triplet>,
    pub(super) laws: Vec<Pointwise>,
    pub(super) stored: Vec<Pointwise>,
    pub(super) loads: Vec<Load>,
    enthalpies: Vec<Arc<Enthalpies>>,
}

impl<'a> Assembly<'a> {
    pub(super) fn new(
        model: &'a ThermalModel,
        parameters: &'a [f64],
        varied: Option<usize>,
        purpose: Purpose<'a>,
    ) -> Result<Self, Error> {
        let (input, laws, stored, loads, enthalpies) = Default::default();
        let shared = &*model.shared;
        let size = shared.body.points.len();
        let rows = if let Purpose::Balance(accounts) = purpose { accounts.count() } else { size };
        let [mass, linear] = [(); 2].map(|()| SparseSum::new(rows, size));
        let mut this = Self {
            model,
            shared,
            parameters,
            varied,
            purpose,
            account: None,
            mass,
            linear,
            input,
            laws,
            stored,
            loads,
            enthalpies,
        };
        for term in &shared.terms {
            this.account = this.accounts().and_then(|accounts| accounts.of(term));
            match &term.role {
                Role::Capacity => this.add_capacity(term)?,
                Role::Conduction => this.add_conduction(term)?,
                Role::Transfer { ambient } => this.add_transfer(term, ambient)?,
                Role::Load => this.add_load(term, None)?,
                Role::Exchange { coefficient, ambient } => {
                    model.check_ambient(term, &this.checked(ambient, &term.nodes)?)?;
                    this.add_load(term, Some(coefficient))?;
                }
            }
        }
        if let Some(flow) = &shared.flow {
            this.account = this.accounts().map(Accounts::of_flow);
            this.add_convection(flow)?;
        }
        if this.accounts().is_none() {
            shared.walls.iter().try_for_each(|wall| this.add_wall(wall))?;
        }
        if this.accounts().is_none() && varied.is_none() {
            shared
                .tensors
                .iter()
                .try_for_each(|tensor| model.check_definite(tensor, parameters))?;
            for (&node, sum) in &shared.ties {
                this.linear.extend(
                    sum.iter()
                        .map(|(&other, &weight)| (node, other, weight))
                        .chain([(node, node, -1.0)]),
                );
            }
        }
        Ok(this)
    }

    fn accounts(&self) -> Option<&'a Accounts> {
        if let Purpose::Balance(accounts) = self.purpose { Some(accounts) } else { None }
    }

    fn is_steady(&self) -> bool {
        self.shared.body.is_steady || matches!(self.purpose, Purpose::Steady)
    }

    /// The value at the parameters, once it is known to be allowed at the start.
    fn checked(&self, value: &Value, nodes: &[usize]) -> Result<Bound, Error> {
        let (bound, points, typical) =
            (value.bind(self.parameters), &self.shared.body.points, self.model.typical(nodes));
        if self.varied.is_none() {
            let starts = nodes.iter().map(|&node| (points[node], self.model.typical_state[node]));
            bound.check(starts.flat_map(|(point, own)| [(point, own), (point, typical)]))?;
        }
        Ok(bound)
    }

    /// That, or its derivative if it has one.
    fn bound(&self, value: &Value, nodes: &[usize]) -> Result<Option<Bound>, Error> {
        match self.varied {
            Some(index) => Ok(value.derivative(self.parameters, index)),
            None => self.checked(value, nodes).map(Some),
        }
    }

    fn sampled(&self, bound: Bound, is_nonlinear_term: bool) -> Sampled {
        let step = self.model.step;
        Sampled::new(
            bound,
            if self.is_steady() {
                Clock::Instants { step }
            } else {
                Clock::new(self.shared.scheme, step, is_nonlinear_term)
            },
        )
    }

    /// The entries in the rows that they go to. In a balance, those are the accounts of the term and
    /// of the walls.
    fn routed<C: Copy>(
        &self,
        entries: impl Iterator<Item = (usize, C, f64)>,
    ) -> Vec<(usize, C, f64)> {
        let mut routed = Vec::new();
        self.route(entries, |row, column, value| routed.push((row, column, value)));
        routed
    }

    fn route<C: Copy>(
        &self,
        entries: impl Iterator<Item = (usize, C, f64)>,
        mut add: impl FnMut(usize, C, f64),
    ) {
        let Some(accounts) = self.accounts() else {
            return self.shared.for_free_rows(entries, add);
        };
        for (node, column, value) in entries {
            self.account.into_iter().for_each(|account| add(account, column, value));
            self.shared.untie(node, value, &mut |node, value| {
                let share = value / self.shared.holders[node];
                accounts.of_walls(node).iter().for_each(|&wall| add(wall, column, share));
            });
        }
    }

    /// A term's form with its value at time zero and the typical temperature, as a matrix and a factor.
    fn form<'t>(
        &self,
        term: &'t Term,
        value: &Bound,
    ) -> Result<(Cow<'t, SparseMatrix>, f64), Error> {
        let typical = self.model.typical(&term.nodes);
        let at = |point: Point| value.at(point, 0.0, typical);
        Ok(match term.plain_matrix(&self.shared.body)?.filter(|_| !value.value.uses_place()) {
            Some(matrix) => (matrix, at([0.0; 3])),
            None => (Cow::Owned(self.shared.body.matrix(&term.form, Some(&at))?), 1.0),
        })
    }

    /// Its entries.
    fn entries(&self, term: &Term, value: &Bound) -> Result<Vec<Triplet>, Error> {
        let (matrix, factor) = self.form(term, value)?;
        Ok(self.routed(triplets(&matrix).map(|(i, j, entry)| (i, j, factor * entry))))
    }

    /// Adds them to the mass, or takes them from the linear terms. They are too many for a list.
    fn add_bulk(&mut self, term: &Term, value: &Bound) -> Result<(), Error> {
        let (matrix, factor) = self.form(term, value)?;
        let is_mass = matches!(term.role, Role::Capacity);
        let factor = if is_mass { factor } else { -factor };
        let entries = triplets(&matrix).map(|(i, j, entry)| (i, j, factor * entry));
        let in_accounts = self.accounts().map(|_| self.summed_in_accounts(entries.clone()));
        let sum = if is_mass { &mut self.mass } else { &mut self.linear };
        match in_accounts {
            Some(entries) => sum.extend(entries),
            None => self.shared.for_free_rows(entries, |i, j, entry| sum.add(i, j, entry)),
        }
        Ok(())
    }

    /// As [`routed`](Self::routed), with one entry for each account and column.
    fn summed_in_accounts(&self, entries: impl Iterator<Item = Triplet>) -> Vec<Triplet> {
        let mut sums: Vec<Triplet> = Vec::new();
        self.route(entries, |account, column, value| {
            let in_column = sums.iter_mut().rev().take_while(|sum| sum.1 == column);
            match in_column.into_iter().find(|sum| sum.0 == account) {
                Some(sum) => sum.2 += value,
                None => sums.push((account, column, value)),
            }
        });
        sums
    }

    /// What those entries have of the value at each node.
    fn levels(&self, term: &Term, value: &Bound) -> Vec<f64> {
        let (points, typical) = (&self.shared.body.points, self.model.typical(&term.nodes));
        let mut levels = vec![value.at([0.0; 3], 0.0, typical); points.len()];
        for &node in term.nodes.iter().filter(|_| value.value.uses_place()) {
            levels[node] = value.at(points[node], 0.0, typical);
        }
        levels
    }

    /// Turns a value that is not allowed into NaN, from which Newton's method steps back.
    fn guard(&self, bound: Bound) -> impl Fn(f64, usize, f64, f64) -> f64 + Send + Sync + use<> {
        let (points, last_fault) =
            (Arc::clone(&self.shared.body.points), Arc::clone(&self.shared.last_fault));
        let allowed = if bound.varied.is_some() { Allowed::Finite } else { bound.value.allowed };
        let refuse: Box<dyn Fn(f64, usize, f64, f64) + Send + Sync> =
            Box::new(move |value, node, time, temperature| {
                if temperature.abs() < 1e9 {
                    let fault = bound.fault(value, points[node], Some(time), temperature);
                    *last_fault.lock().unwrap_or_else(PoisonError::into_inner) = Some(fault);
                }
            });
        move |value, node, time, temperature| {
            if allowed.holds(value) {
                return value;
            }
            refuse(value, node, time, temperature);
            f64::NAN
        }
    }

    fn add_conduction(&mut self, term: &Term) -> Result<(), Error> {
        let Some(value) = self.bound(&term.value, &term.nodes)? else { return Ok(()) };
        if self.accounts().is_some() && self.shared.walls.is_empty() {
            return Ok(());
        }
        self.add_bulk(term, &value)?;
        if term.value.is_law() {
            let (levels, guard) = (self.levels(term, &value), self.guard(value.clone()));
            let (law, points) = (self.sampled(value, true), Arc::clone(&self.shared.body.points));
            let excess: Law = Arc::new(move |nodes, temperatures, time| {
                let mut jets = law.jets(&points, nodes, time, temperatures);
                for ((value, &node), &temperature) in
                    jets[0].iter_mut().zip(nodes).zip(temperatures)
                {
                    *value = guard(*value, node, time, temperature) - levels[node];
                }
                jets
            });
            let pack = || {
                let entries =
                    self.routed(term.tensor.iter().map(|&([i, j, k], entry)| (i, [j, k], -entry)));
                let entries = entries.into_iter().map(|(i, [j, k], entry)| ([i, j, k], entry));
                Pointwise::new(|_, _, _| [0.0; 3]).times_state(entries)
            };
            let packed = match self.accounts() {
                Some(_) => pack().with_law(excess),
                None => term.packed_tensor.get_or_init(pack).with_law(excess),
            };
            self.laws.push(packed);
        }
        Ok(())
    }

    fn add_capacity(&mut self, term: &Term) -> Result<(), Error> {
        let Some(value) = self.bound(&term.value, &term.nodes)?.filter(|_| !self.is_steady())
        else {
            return Ok(());
        };
        self.add_bulk(term, &value)?;
        if let Some(matrix) = term.matrix.as_ref().filter(|_| term.value.is_law()) {
            let levels = self.levels(term, &value);
            let guard = self.guard(value.clone());
            let origin = self.model.typical(&term.nodes);
            let enthalpies =
                Arc::new(Enthalpies::new(value, &term.nodes, &self.shared.body.points, origin));
            self.enthalpies.push(Arc::clone(&enthalpies));
            let excess = Pointwise::batched(Arc::new(move |nodes, temperatures, time| {
                let mut jets = enthalpies.at(nodes, temperatures);
                for (n, (&node, &temperature)) in nodes.iter().zip(temperatures).enumerate() {
                    let capacity = guard(jets[1][n], node, time, temperature);
                    jets[0][n] += 0.0 * capacity - levels[node] * (temperature - origin);
                    jets[1][n] = capacity - levels[node];
                }
                jets
            }));
            self.stored.push(excess.alone(
                self.routed(triplets(matrix)).into_iter().map(|(i, j, entry)| ([i, j], entry)),
            ));
        }
        Ok(())
    }

    fn add_transfer(&mut self, term: &Term, ambient: &Value) -> Result<(), Error> {
        if let Some(transfer) = self.bound(&term.value, &term.nodes)? {
            let entries = self.entries(term, &transfer)?;
            self.linear.extend(entries.iter().map(|&(i, j, entry)| (i, j, -entry)));
            self.add_values(
                self.sampled(self.checked(ambient, &term.nodes)?, false),
                &term.nodes,
                entries,
            )?;
        }
        if let Some(change) =
            self.varied.and_then(|index| ambient.derivative(self.parameters, index))
        {
            let entries = self.entries(term, &term.value.bind(self.parameters))?;
            self.add_values(self.sampled(change, false), &term.nodes, entries)?;
        }
        Ok(())
    }

    /// `coefficient` is a factor of the value that must not turn negative.
    fn add_load(&mut self, term: &Term, coefficient: Option<&Value>) -> Result<(), Error> {
        let coefficient = coefficient.map(|own| self.checked(own, &term.nodes)).transpose()?;
        let (Some(value), Some(matrix)) = (self.bound(&term.value, &term.nodes)?, &term.matrix)
        else {
            return Ok(());
        };
        let (entries, is_nonlinear) = (self.routed(triplets(matrix)), term.value.uses(TEMPERATURE));
        let value = self.sampled(value, is_nonlinear);
        if !is_nonlinear {
            return self.add_values(value, &term.nodes, entries);
        }
        self.add_controls(&value.bound, &entries)?;
        let watched =
            coefficient.filter(|own| own.value.is_law()).map(|own| (self.guard(own.clone()), own));
        let points = Arc::clone(&self.shared.body.points);
        let law: Law = Arc::new(move |nodes, temperatures, time| {
            let mut jets = value.jets(&points, nodes, time, temperatures);
            if let Some((guard, coefficient)) = &watched {
                let [factors, ..] = coefficient.jets(&points, nodes, time, temperatures);
                for (n, factor) in factors.into_iter().enumerate() {
                    jets[0][n] += 0.0 * guard(factor, nodes[n], time, temperatures[n]);
                }
            }
            jets
        });
        self.laws.push(
            Pointwise::batched(law).alone(entries.into_iter().map(|(i, j, entry)| ([i, j], entry))),
        );
        Ok(())
    }

    fn add_wall(&mut self, wall: &Wall) -> Result<(), Error> {
        if self.varied.is_none() {
            self.linear.extend(wall.nodes.iter().map(|&node| (node, node, -1.0)));
        }
        let Some(value) = self.bound(&wall.value, &wall.nodes)? else { return Ok(()) };
        let value = Sampled::new(value, Clock::Instants { step: self.model.step });
        self.add_values(
            value,
            &wall.nodes,
            wall.nodes.iter().map(|&node| (node, node, 1.0)).collect(),
        )
    }

    /// Adds some entries times a value at their columns, which are among `nodes`.
    fn add_values(
        &mut self,
        value: Sampled,
        nodes: &[usize],
        entries: Vec<Triplet>,
    ) -> Result<(), Error> {
        self.add_controls(&value.bound, &entries)?;
        let nodes =
            &nodes[..if value.bound.value.uses_place() { nodes.len() } else { nodes.len().min(1) }];
        let place = |node: usize| nodes.binary_search(&node).unwrap_or(0);
        let rows = entries.iter().map(|entry| entry.0 + 1).max().unwrap_or(0);
        let summed = sparse(
            rows,
            nodes.len(),
            entries.into_iter().map(|(i, j, entry)| (i, place(j), entry)),
        )?;
        self.loads.push(Load {
            value,
            nodes: nodes.to_vec(),
            entries: triplets(&summed).collect(),
        });
        Ok(())
    }

    fn add_controls(&mut self, value: &Bound, entries: &[Triplet]) -> Result<(), Error> {
        let mut factors = HashMap::new();
        for &(row, node, entry) in entries.iter().filter(|_| value.value.uses_controls()) {
            let site = if value.value.uses_place() { node } else { entries[0].1 };
            if let std::collections::hash_map::Entry::Vacant(slot) = factors.entry(site) {
                slot.insert(
                    value.factors(self.shared.body.points[site], self.model.typical_state[site])?,
                );
            }
            self.input.extend(
                factors[&site].iter().map(|&(control, factor)| (row, control, entry * factor)),
            );
        }
        Ok(())
    }

    /// A matrix for each of the flow's shapes, whose coefficient is that shape's amplitude.
    fn add_convection(&mut self, flow: &ReducedFlow) -> Result<(), Error> {
        let body = &self.shared.body;
        if body.is_axisymmetric {
            return Err(Error::setting(&["flow"], "a flow is plane; remove it, or `axisymmetric`"));
        } else if self.shared.horizon.is_some_and(|(end, _)| end > (1.0 + 1e-9) * flow.horizon) {
            let fault =
                format!("is known only up to t = {}; run it as long as the heat", flow.horizon);
            return Err(Error::setting(&["flow"], fault));
        }
        let (mut tensors, size, space) = (Vec::new(), body.points.len(), body.space()?);
        for term in self.shared.terms.iter().filter(|term| matches!(term.role, Role::Capacity)) {
            let Some(capacity) = self.bound(&term.value, &term.nodes)? else { continue };
            for axis in 0..2 {
                let entries = space.tensor(&body.part(&term.form), |w, u, v, at| {
                    -capacity.at(at.position, 0.0, 0.0) * w.value * u.gradient[axis] * v.value
                })?;
                tensors.push((
                    axis,
                    self.routed(entries.into_iter().map(|([i, j, k], entry)| (i, [j, k], entry))),
                ));
            }
        }
        let (velocities, amplitudes) =
            (flow.velocities(&body.points)?, Arc::new(flow.amplitudes().clone()));
        let rows = self.accounts().map_or(size, Accounts::count);
        for shape in 0..flow.size() {
            let entries = tensors.iter().flat_map(|(axis, entries)| {
                let velocity = velocities[*axis].col_as_slice(shape);
                entries.iter().map(|&(i, [j, k], value)| (i, k, value * velocity[j]))
            });
            let (matrix, amplitudes) = (sparse(rows, size, entries)?, Arc::clone(&amplitudes));
            let term = Pointwise::of_time(move |time| amplitudes.at(time)[shape]);
            self.laws
                .push(term.times_state(triplets(&matrix).map(|(i, k, entry)| ([i, 0, k], entry))));
        }
        Ok(())
    }

    pub(super) fn system(self) -> Result<MatrixSystem, Error> {
        let Self { shared, mass, linear, input, laws, stored, loads, enthalpies, .. } = self;
        for (control, name) in shared.controls.iter().enumerate().filter(|_| self.varied.is_none())
        {
            if !input.iter().any(|&(_, column, value)| column == control && value != 0.0) {
                let fault = "it acts nowhere; use it in a `source`, a `flux`, an `ambient` or a `temperature`";
                return Err(Error::setting(&["actuators", name], fault));
            }
        }
        let (points, size) = (Arc::clone(&shared.body.points), shared.body.points.len());
        let (varying, steady): (Vec<_>, Vec<_>) =
            loads.into_iter().partition(|load| load.value.bound.value.uses(TIME));
        let constant =
            steady.iter().fold(vec![0.0; size], |sum, load| load.added(sum, &points, 0.0));
        let linear = shared.pool.share(finished(linear)?);
        let mut builder = MatrixSystem::sharing(Some(shared.pool.share(finished(mass)?)), linear)
            .input(sparse(size, shared.controls.len(), input)?)
            .source(move |time| {
                varying.iter().fold(constant.clone(), |sum, load| load.added(sum, &points, time))
            })
            .restraint(move |state, trial| {
                enthalpies.iter().fold(false, |any, own| own.restrain(state, trial) | any)
            });
        if self.varied.is_none() {
            builder = builder
                .pattern(&shared.patterns[usize::from(matches!(self.purpose, Purpose::Steady))]);
        }
        builder = builder.solver(shared.solver(Direct::default().refine_sparingly()));
        builder = laws.into_iter().fold(builder, |builder, term| builder.pointwise(term));
        Ok(stored.into_iter().fold(builder, |builder, term| builder.stored(term)).build()?)
    }
}

impl Load {
    pub(super) fn added(&self, mut sum: Vec<f64>, points: &[Point], time: f64) -> Vec<f64> {
        let values = self.value.values(points, &self.nodes, time);
        self.entries.iter().for_each(|&(i, j, weight)| sum[i] += weight * values[j]);
        sum
    }
}
