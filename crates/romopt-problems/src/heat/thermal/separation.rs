//! A heat problem as fixed terms and their weights, for a reduced model.

use std::sync::Arc;

use romopt_dynamics::{Law, LawRole, LawTerm, Request, Terms, Weights};
use romopt_fem::Point;
use romopt_linalg::faer::Mat;
use romopt_linalg::{SparseMatrix, dense, triplets};

use super::ThermalModel;
use super::body::sparse;
use super::enthalpy::Enthalpies;
use super::interpolation::{Interpolant, Shape};
use super::model::Start;
use super::sampling::{Clock, Sampled};
use super::terms::{Role, Term};
use super::values::{Allowed, TEMPERATURE, TIME, Value};
use crate::Error;

/// Where the weights come from, in the order of the terms.
#[derive(Default)]
struct Sources {
    mass: Vec<Interpolant>,
    linear: Vec<Interpolant>,
    loads: Vec<LoadSource>,
    initial: Option<Interpolant>,
    /// Each with the temperature at which an enthalpy is zero, if it is a capacity.
    laws: Vec<(Value, Option<f64>)>,
}

enum LoadSource {
    Load(Interpolant),
    Wall(Interpolant),
    /// An ambient, times the transfer that has this place among the linear sources.
    Ambient(Interpolant, usize),
}

struct Separation<'a> {
    model: &'a ThermalModel,
    sources: Sources,
    mass: Vec<Arc<SparseMatrix>>,
    linear: Vec<Arc<SparseMatrix>>,
    loads: Vec<Vec<f64>>,
    laws: Vec<LawTerm>,
    is_exact: bool,
}

impl ThermalModel {
    /// `None` with a flow, a control, or a formula that takes too many shapes.
    pub(super) fn separated(&self) -> Result<Option<Terms>, Error> {
        let shared = &*self.shared;
        if shared.flow.is_some() || !shared.controls.is_empty() {
            return Ok(None);
        }
        let (sources, mass, linear, loads, laws) = Default::default();
        let mut own =
            Separation { model: self, sources, mass, linear, loads, laws, is_exact: true };
        for term in &shared.terms {
            if own.add(term)?.is_none() {
                return Ok(None);
            }
        }
        for wall in &shared.walls {
            let Some((source, shapes)) = own.interpolate(&wall.value, &wall.nodes) else {
                return Ok(None);
            };
            let shares = |shape: Shape| {
                shape
                    .values
                    .iter()
                    .zip(&shared.holders)
                    .map(|(value, holders)| value / holders.max(1.0))
                    .collect()
            };
            own.loads.extend(shapes.into_iter().map(shares));
            own.sources.loads.push(LoadSource::Wall(source));
        }
        let size = shared.body.points.len();
        let mut initial = vec![self.typical_state.to_vec()];
        if let Start::Given(value) = &shared.start {
            let Some((source, shapes)) = own.interpolate(value, &(0..size).collect::<Vec<_>>())
            else {
                return Ok(None);
            };
            initial = shapes.into_iter().map(|shape| shape.values).collect();
            own.sources.initial = Some(source);
            // Such a state need not meet the ties, as the reduced model takes each to do.
            own.is_exact &= shared.ties.is_empty() || !value.uses_place();
        }
        let held: Vec<usize> = (0..size).filter(|&node| shared.holders[node] > 0.0).collect();
        let is_constrained = !(held.is_empty() && shared.ties.is_empty());
        let spread = is_constrained.then(|| {
            let entries = shared.in_free_rows((0..size).map(|node| (node, node, 1.0)));
            sparse(size, size, entries.into_iter().map(|(free, node, share)| (node, free, share)))
        });
        let Separation { sources, mass, linear, loads, laws, is_exact, .. } = own;
        let columns = |all: &[Vec<f64>]| Mat::from_fn(size, all.len(), |i, j| all[j][i]);
        let model = self.clone();
        Ok(Some(Terms {
            mass,
            linear,
            loads: columns(&loads),
            initial: columns(&initial),
            held,
            spread: spread.transpose()?,
            starts_steady: sources.initial.is_none(),
            is_symmetric: true,
            is_dissipative: is_exact && laws.is_empty(),
            laws,
            weigh: Box::new(move |request| {
                sources.weights(&model, request).map_err(Error::passed_on)
            }),
        }))
    }
}

impl Separation<'_> {
    fn interpolate(&mut self, value: &Value, nodes: &[usize]) -> Option<(Interpolant, Vec<Shape>)> {
        let (interpolant, shapes) = self.model.interpolate(value, nodes)?;
        // A formula that was zero at every sample may still hold a pulse.
        self.is_exact &=
            self.model.is_fixed(value) || value.formula.is_separable(TIME) && !shapes.is_empty();
        Some((interpolant, shapes))
    }

    fn routed_matrix(&self, matrix: &SparseMatrix, sign: f64) -> Result<SparseMatrix, Error> {
        let (shared, size) = (&self.model.shared, matrix.nrows());
        if shared.walls.is_empty() && shared.ties.is_empty() {
            let mut signed = matrix.clone();
            signed.val_mut().iter_mut().for_each(|entry| *entry *= sign);
            return Ok(signed);
        }
        sparse(
            size,
            size,
            self.model
                .shared
                .in_free_rows(triplets(matrix).map(|(i, j, entry)| (i, j, sign * entry))),
        )
    }

    /// The matrices of a term's shapes.
    fn matrices(
        &mut self,
        term: &Term,
        sign: f64,
    ) -> Result<Option<(Interpolant, Vec<SparseMatrix>)>, Error> {
        let Some((source, shapes)) = self.interpolate(&term.value, &term.nodes) else {
            return Ok(None);
        };
        let plain = term.plain_matrix(&self.model.shared.body)?;
        let of_shape = |shape: &Shape| match &plain {
            Some(matrix) => self.routed_matrix(matrix, sign),
            None => {
                let at = |point: Point| shape.bound.at(point, 0.0, 0.0);
                self.routed_matrix(&self.model.shared.body.matrix(&term.form, Some(&at))?, sign)
            }
        };
        Ok(Some((source, shapes.iter().map(of_shape).collect::<Result<_, _>>()?)))
    }

    fn add(&mut self, term: &Term) -> Result<Option<()>, Error> {
        let is_load = matches!(term.role, Role::Load | Role::Exchange { .. });
        if term.value.uses(TEMPERATURE) || term.value.is_law() && !is_load {
            self.add_law(term);
            return Ok(Some(()));
        }
        if let Some(matrix) = term.matrix.as_ref().filter(|_| is_load) {
            let Some((source, shapes)) = self.interpolate(&term.value, &term.nodes) else {
                return Ok(None);
            };
            self.add_loads(&self.routed_matrix(matrix, 1.0)?, 1.0, &shapes);
            self.sources.loads.push(LoadSource::Load(source));
            return Ok(Some(()));
        }
        let is_capacity = matches!(term.role, Role::Capacity);
        let sign = if is_capacity { 1.0 } else { -1.0 };
        let Some((source, matrices)) = self.matrices(term, sign)? else { return Ok(None) };
        if let Some(ambient) = term.ambient() {
            let Some((ambient, shapes)) = self.interpolate(ambient, &term.nodes) else {
                return Ok(None);
            };
            matrices.iter().for_each(|matrix| self.add_loads(matrix, -1.0, &shapes));
            self.sources.loads.push(LoadSource::Ambient(ambient, self.sources.linear.len()));
        }
        let matrices = matrices.into_iter().map(|own| self.model.shared.pool.share(own));
        if is_capacity {
            self.mass.extend(matrices);
            self.sources.mass.push(source);
        } else {
            self.linear.extend(matrices);
            self.sources.linear.push(source);
        }
        Ok(Some(()))
    }

    fn add_loads(&mut self, matrix: &SparseMatrix, sign: f64, shapes: &[Shape]) {
        for shape in shapes {
            let mut load = vec![0.0; shape.values.len()];
            triplets(matrix).for_each(|(i, j, entry)| load[i] += sign * entry * shape.values[j]);
            self.loads.push(load);
        }
    }

    fn add_law(&mut self, term: &Term) {
        let role = match term.role {
            Role::Capacity => LawRole::Stored,
            Role::Conduction => LawRole::TimesState,
            _ => LawRole::Alone,
        };
        let entries = term.law_entries.get_or_init(|| {
            let entries = match term.matrix.as_ref().filter(|_| role != LawRole::TimesState) {
                Some(matrix) => self
                    .model
                    .shared
                    .in_free_rows(triplets(matrix).map(|(i, j, entry)| (i, [j, 0], entry))),
                None => self.model.shared.in_free_rows(
                    term.tensor.iter().map(|&([i, j, k], entry)| (i, [j, k], -entry)),
                ),
            };
            Arc::new(entries.into_iter().map(|(i, [j, k], entry)| ([i, j, k], entry)).collect())
        });
        self.laws.push(LawTerm { entries: Arc::clone(entries), role });
        let origin = (role == LawRole::Stored).then(|| self.model.typical(&term.nodes));
        self.sources.laws.push((term.value.clone(), origin));
    }
}

impl Sources {
    fn weights(&self, model: &ThermalModel, request: &Request) -> Result<Weights, Error> {
        let &Request { varied, step, .. } = request;
        let (parameters, scheme) = (model.own_values(request.parameters)?, model.shared.scheme);
        let (instants, means) = (Clock::Instants { step }, Clock::new(scheme, step, false));
        let constant = |source: &Interpolant, varied| {
            Ok::<_, Error>(
                source
                    .weights(model, (&parameters, varied), instants, &[0.0])?
                    .col_as_slice(0)
                    .to_vec(),
            )
        };
        let constants = |sources: &[Interpolant]| {
            let each = sources.iter().map(|source| constant(source, varied));
            each.collect::<Result<Vec<_>, _>>().map(|lists| lists.concat())
        };
        let times: Vec<f64> = request.moments.iter().map(|moment| moment.0).collect();
        // A row for each time, with the first state's in front.
        let signals = |source: &Interpolant, varied, clock| {
            let first = source.weights(model, (&parameters, varied), instants, &[0.0])?;
            let later = source.weights(model, (&parameters, varied), clock, &times)?;
            Ok::<_, Error>(
                dense::side_by_side([first.as_ref(), later.as_ref()].into_iter())
                    .transpose()
                    .to_owned(),
            )
        };
        let mut loads = vec![Mat::zeros(times.len() + 1, 0)];
        for source in &self.loads {
            match source {
                LoadSource::Load(source) => loads.push(signals(source, varied, means)?),
                LoadSource::Wall(source) => loads.push(signals(source, varied, instants)?),
                LoadSource::Ambient(ambient, transfer) => {
                    let (transfer, own) =
                        (&self.linear[*transfer], signals(ambient, varied, means)?);
                    let mut products: Vec<Mat<f64>> =
                        constant(transfer, None)?.into_iter().map(|weight| &own * weight).collect();
                    if varied.is_some() {
                        let level = signals(ambient, None, means)?;
                        products
                            .iter_mut()
                            .zip(constant(transfer, varied)?)
                            .for_each(|(sum, slope)| *sum += &level * slope);
                    }
                    loads.extend(products);
                }
            }
        }
        let laws = |clock| {
            let each = self.laws.iter().zip(request.sites);
            each.map(|((value, origin), sites)| {
                let bound = value.bind_or_derivative(&parameters, varied)?;
                Some(law(model, Sampled::new(bound, clock), *origin, sites))
            })
            .collect()
        };
        let guess = || Ok(vec![f64::from(varied.is_none())]);
        Ok(Weights {
            mass: constants(&self.mass)?,
            linear: constants(&self.linear)?,
            initial: self.initial.as_ref().map_or_else(guess, |source| constant(source, varied))?,
            loads: dense::side_by_side(loads.iter().map(Mat::as_ref)).transpose().to_owned(),
            laws: [laws(Clock::new(scheme, step, true)), laws(instants)],
        })
    }
}

/// The law of a value, or with an origin that of its enthalpy. It is NaN where the value is not allowed.
fn law(model: &ThermalModel, value: Sampled, origin: Option<f64>, sites: &[usize]) -> Law {
    let points = Arc::clone(&model.shared.body.points);
    let allowed =
        if value.bound.varied.is_some() { Allowed::Finite } else { value.bound.value.allowed };
    let enthalpies =
        origin.map(|origin| Enthalpies::new(value.bound.clone(), sites, &points, origin));
    Arc::new(move |nodes, temperatures, time| {
        let mut jets = match &enthalpies {
            Some(enthalpies) => enthalpies.at(nodes, temperatures),
            None => value.jets(&points, nodes, time, temperatures),
        };
        let checked = jets[usize::from(enthalpies.is_some())].clone();
        let refused = jets[0].iter_mut().zip(checked).filter(|(_, own)| !allowed.holds(*own));
        refused.for_each(|(value, _)| *value = f64::NAN);
        jets
    })
}
