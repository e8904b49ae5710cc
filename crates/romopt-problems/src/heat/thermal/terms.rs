//! The terms of a heat problem, each with the integrals that no parameter changes.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use romopt_dynamics::Pointwise;
use std::collections::HashMap;

use romopt_dynamics::Scheme;
use romopt_expr::{Expr, Formula};
use romopt_fem::{Face, Part};
use romopt_linalg::SparseMatrix;

use super::Thermal;
use super::body::{Body, Form, Tensor};
use super::values::{Allowed, Freedom, Names, TEMPERATURE, Value};
use crate::Error;
use crate::heat::REST;
use crate::heat::groups::{Groups, place};

/// In watts, meters and kelvin.
const STEFAN_BOLTZMANN: f64 = 5.670_374_419e-8;

/// The matrix of a term on more nodes is integrated anew for each use. Kept, those of a few terms
/// would take more memory than all the rest of a simulation.
const MOST_KEPT_NODES: usize = 500_000;

/// A form times a value.
pub(super) struct Term {
    pub(super) role: Role,
    pub(super) form: Form,
    pub(super) value: Value,
    pub(super) nodes: Vec<usize>,
    /// The form's matrix. It is left out where the value's own dependence on the place takes its
    /// part, and where it is too large to keep.
    pub(super) matrix: Option<SparseMatrix>,
    /// For a conductance that is a law.
    pub(super) tensor: Tensor,
    /// That in the rows of the free nodes, packed for a simulation. All parameters share it.
    pub(super) packed_tensor: OnceLock<Pointwise>,
    /// Likewise the entries of its law, for the reduced models of all experiments.
    pub(super) law_entries: OnceLock<Arc<Tensor>>,
    /// The boundary under whose name its heat counts.
    pub(super) boundary: Option<String>,
}

pub(super) enum Role {
    Capacity,
    /// In a region, or across a contact.
    Conduction,
    /// The value is the coefficient of `ambient − T`, and is no law.
    Transfer {
        ambient: Value,
    },
    /// The value is a source or a flux, interpolated from the nodes.
    Load,
    /// Likewise, for the flux that a `coefficient` lets in from an `ambient`.
    Exchange {
        coefficient: Value,
        ambient: Value,
    },
}

impl Term {
    /// The form's matrix, unless the value's own dependence on the place takes its part.
    pub(super) fn plain_matrix(&self, body: &Body) -> Result<Option<Cow<'_, SparseMatrix>>, Error> {
        Ok(match &self.matrix {
            Some(matrix) => Some(Cow::Borrowed(matrix)),
            None if self.value.uses_place() => None,
            None => Some(Cow::Owned(body.matrix(&self.form, None)?)),
        })
    }

    pub(super) fn ambient(&self) -> Option<&Value> {
        match &self.role {
            Role::Transfer { ambient } | Role::Exchange { ambient, .. } => Some(ambient),
            _ => None,
        }
    }
}

/// Nodes that are held at a temperature.
pub(super) struct Wall {
    pub(super) name: String,
    pub(super) form: Form,
    pub(super) value: Value,
    pub(super) nodes: Vec<usize>,
}

/// The entries of a conductivity tensor with more than a diagonal, row after row.
pub(super) struct FullTensor {
    pub(super) entries: Vec<Value>,
    pub(super) nodes: Vec<usize>,
}

/// A conductivity with its row and column, unless it is the only one.
type Entry = (Option<[usize; 2]>, Value);

pub(super) struct Reader<'a> {
    pub(super) heat: &'a Thermal<'a>,
    pub(super) body: &'a Body,
    pub(super) groups: Groups<'a>,
    pub(super) names: &'a Names,
}

fn product(part: &Part, on_facets: bool) -> Form {
    Form::Product { on_facets, members: part.members().into(), less: Arc::new([]) }
}

impl Reader<'_> {
    fn term(&self, role: Role, form: Form, value: Value) -> Result<Term, Error> {
        let is_interpolated = matches!(role, Role::Load | Role::Exchange { .. })
            || matches!(role, Role::Capacity) && value.is_law();
        let nodes = self.body.nodes(&form);
        let is_kept = value.is_law() || nodes.len() <= MOST_KEPT_NODES;
        let matrix = (is_interpolated || is_kept && !value.uses_place())
            .then(|| self.body.matrix(&form, None))
            .transpose()?;
        let tensor = if matches!(role, Role::Conduction) && value.is_law() {
            self.body.tensor(&form)?
        } else {
            Vec::new()
        };
        Ok(Term {
            role,
            nodes,
            form,
            value,
            matrix,
            tensor,
            packed_tensor: OnceLock::new(),
            law_entries: OnceLock::new(),
            boundary: None,
        })
    }

    fn covering<T>(&self, quantity: &str, list: &[(String, T)]) -> Result<Vec<Part<'_>>, Error> {
        let parts: Vec<Part> = list
            .iter()
            .map(|(name, _)| self.groups.part("regions", name))
            .collect::<Result<_, _>>()?;
        self.groups.check_coverage(quantity, list.iter().map(|(name, _)| &**name).zip(&parts))?;
        Ok(parts)
    }

    pub(super) fn conduction(&self) -> Result<(Vec<Term>, Vec<FullTensor>), Error> {
        let (mut terms, mut tensors, list) = (Vec::new(), Vec::new(), &self.heat.conductivities);
        for ((name, formulas), part) in list.iter().zip(self.covering("conductivity", list)?) {
            let key = ["regions", name, "conductivity"];
            let entries = self.conductivity_entries(&key, formulas)?;
            let (cells, first): (Arc<[usize]>, _) = (part.members().into(), terms.len());
            for (axes, value) in &entries {
                if axes.is_none_or(|[a, b]| {
                    a == b || a < b && value.formula.as_constant() != Some(0.0)
                }) {
                    terms.push(self.term(
                        Role::Conduction,
                        Form::Gradients { cells: cells.clone(), axes: *axes },
                        value.clone(),
                    )?);
                }
            }
            if terms[first..].iter().any(|term| term.value.allowed == Allowed::Finite) {
                let entries = entries.into_iter().map(|(_, value)| value).collect();
                tensors.push(FullTensor { entries, nodes: terms[first].nodes.clone() });
            }
        }
        for (contact, own) in self.heat.contacts.iter().enumerate() {
            if let Some(formula) = &own.conductance {
                let value = self.names.parse(
                    &["contacts", &own.name, "conductance"],
                    formula,
                    Freedom::Coefficient,
                    Allowed::NotNegative,
                )?;
                terms.push(self.term(Role::Conduction, Form::Jumps { contact }, value)?);
            }
        }
        Ok((terms, tensors))
    }

    fn conductivity_entries(
        &self,
        key: &[&str],
        formulas: &[Formula],
    ) -> Result<Vec<Entry>, Error> {
        let [low, high] = self.body.geometry.bounding_box();
        let widest = (0..3).map(|axis| high[axis] - low[axis]).fold(0.0, f64::max);
        let spanned =
            (0..3).rfind(|&axis| high[axis] - low[axis] > 1e-9 * widest).map_or(1, |axis| axis + 1);
        let axes = |index: usize| match formulas.len() {
            1 => Ok(None),
            count @ (2 | 3) if count >= spanned => Ok(Some([index; 2])),
            count @ (4 | 9) if count.isqrt() >= spanned => {
                Ok(Some([index / count.isqrt(), index % count.isqrt()]))
            }
            _ => Err(Error::setting(
                key,
                format!(
                    "give one value, one for each of the {spanned} axes, or the {spanned} rows of a tensor"
                ),
            )),
        };
        let entry = |(index, formula)| {
            let axes = axes(index)?;
            let allowed =
                if axes.is_none_or(|[a, b]| a == b) { Allowed::Positive } else { Allowed::Finite };
            Ok((axes, self.names.parse(key, formula, Freedom::Coefficient, allowed)?))
        };
        axes(0)?;
        let entries: Vec<Entry> =
            formulas.iter().enumerate().map(entry).collect::<Result<_, Error>>()?;
        for (axes, value) in &entries {
            let mirror = entries.iter().find(|other| other.0 == axes.map(|[a, b]| [b, a]));
            if mirror.is_some_and(|mirror| mirror.1.formula != value.formula) {
                return Err(value.error("the tensor must be symmetric; write the same value on both sides of its diagonal"));
            }
        }
        Ok(entries)
    }

    pub(super) fn capacities(&self) -> Result<Vec<Term>, Error> {
        let list = &self.heat.capacities;
        let term = |((name, formula), part): (&(String, Formula), Part)| {
            let value = self.names.parse(
                &["regions", name, "capacity"],
                formula,
                Freedom::Capacity,
                Allowed::Positive,
            )?;
            if value.is_law() && !self.heat.scheme.is_implicit() {
                return Err(value.error(
                    "depends on `T`, so set `time.scheme` to \"implicit\" or \"backward-euler\"",
                ));
            } else if value.is_law() && self.heat.flow.is_some() {
                return Err(value.error("with a flow, it must not depend on T"));
            }
            self.term(Role::Capacity, product(&part, false), value)
        };
        list.iter().zip(self.covering("capacity", list)?).map(term).collect()
    }

    /// The faces of a boundary without what contacts cover, which meets no ambient.
    fn exposed(&self, part: &Part) -> Form {
        if self.body.overlaps.is_empty() {
            return product(part, true);
        }
        let shares = self.covered_shares();
        let faces =
            self.body.geometry.sides(part).into_iter().map(|sides| sides.0).zip(part.members());
        let (mut less, members): (Vec<Face>, Vec<usize>) =
            faces.filter(|(face, _)| shares.get(face).is_none_or(|&share| share < 1.0)).unzip();
        less.sort_unstable();
        Form::Product { on_facets: true, members: members.into(), less: less.into() }
    }

    pub(super) fn exchanges(&self) -> Result<Vec<Term>, Error> {
        let (boundaries, mut terms) = (&self.heat.boundaries, Vec::new());
        for (key, list) in
            [("transfer", &boundaries.transfers), ("emissivity", &boundaries.radiations)]
        {
            for (name, coefficient, ambient) in list {
                let part = self.groups.part("boundaries", name)?;
                let coefficient = self.names.parse(
                    &["boundaries", name, key],
                    coefficient,
                    Freedom::Coefficient,
                    Allowed::NotNegative,
                )?;
                let ambient = self.names.parse(
                    &["boundaries", name, "ambient"],
                    ambient,
                    Freedom::Ambient,
                    Allowed::Finite,
                )?;
                self.warn_of_inner_faces(&part, &coefficient);
                let (role, value) = match key {
                    "transfer" if !coefficient.is_law() => {
                        (Role::Transfer { ambient }, coefficient)
                    }
                    _ => {
                        let flux =
                            self.exchange_law(key == "emissivity", &coefficient, &ambient)?;
                        (Role::Exchange { coefficient, ambient }, flux)
                    }
                };
                terms.push(Term {
                    boundary: Some(name.clone()),
                    ..self.term(role, self.exposed(&part), value)?
                });
            }
        }
        Ok(terms)
    }

    fn exchange_law(
        &self,
        is_radiation: bool,
        coefficient: &Value,
        ambient: &Value,
    ) -> Result<Value, Error> {
        if ambient.uses_controls() {
            return Err(ambient.error("a control can be the ambient only of a `transfer` that is free of t and T, and not of radiation; let it drive a `flux`"));
        }
        let temperature = Expr::variable(TEMPERATURE);
        let drive = match self.heat.unit {
            _ if !is_radiation => &ambient.formula - &temperature,
            None => return Err(coefficient.error("radiation needs absolute temperatures; add `temperature_unit = \"celsius\"` or `\"kelvin\"` at the top of the case, or in a flow's `[heat]`")),
            Some(unit) => {
                // With its sign kept, the law has no second root below absolute zero.
                let emission = |level: &Expr| {
                    let kelvin = level + &Expr::constant(unit.offset());
                    &(&kelvin * &kelvin) * &(&kelvin * &kelvin.abs())
                };
                &Expr::constant(STEFAN_BOLTZMANN) * &(&emission(&ambient.formula) - &emission(&temperature))
            }
        };
        Ok(coefficient.with_formula(&coefficient.formula * &drive))
    }

    fn warn_of_inner_faces(&self, part: &Part, coefficient: &Value) {
        let mesh = &self.body.geometry;
        let inner =
            mesh.sides(part).into_iter().zip(part.members()).find(|(sides, _)| sides.1.is_some());
        if let Some(facet) = inner.and_then(|(_, &facet)| mesh.facets().get(facet)) {
            let fault = format!(
                "the face at {} lies inside the body, and takes heat out of it there; for a resistance between its two sides, list it under `[contacts]`",
                place(mesh.center(facet))
            );
            tracing::warn!("{}", coefficient.error(fault));
        }
    }

    pub(super) fn loads(&self) -> Result<Vec<Term>, Error> {
        let mut terms = Vec::new();
        for (table, key, list) in [
            ("regions", "source", &self.heat.sources),
            ("boundaries", "flux", &self.heat.boundaries.fluxes),
        ] {
            for (name, formula) in list {
                let (part, on_facets) = (self.groups.part(table, name)?, key == "flux");
                let value = self.names.parse(
                    &[table, name, key],
                    formula,
                    Freedom::Load,
                    Allowed::Finite,
                )?;
                // A flux that is named for a joint's own faces is a heater foil in it.
                let form = if on_facets && name == REST {
                    self.exposed(&part)
                } else {
                    product(&part, on_facets)
                };
                terms.push(Term {
                    boundary: on_facets.then(|| name.clone()),
                    ..self.term(Role::Load, form, value)?
                });
            }
        }
        Ok(terms)
    }

    pub(super) fn walls(&self) -> Result<Vec<Wall>, Error> {
        if self.heat.scheme == Scheme::RungeKutta4 && !self.heat.boundaries.walls.is_empty() {
            return Err(Error::setting(
                &["time", "scheme"],
                "a wall's `temperature` needs an implicit scheme; choose one",
            ));
        }
        let wall = |(name, formula): &(String, Formula)| {
            let mut part = self.groups.part("boundaries", name)?;
            if name == REST && !self.body.overlaps.is_empty() {
                let (covers, mut sides) =
                    (self.covered_shares(), self.body.geometry.sides(&part).into_iter());
                part = part.filter(|_| {
                    sides
                        .next()
                        .and_then(|sides| covers.get(&sides.0))
                        .is_none_or(|&share| share < 0.5)
                });
            }
            let value = self.names.parse(
                &["boundaries", name, "temperature"],
                formula,
                Freedom::Ambient,
                Allowed::Finite,
            )?;
            let form = product(&part, true);
            Ok(Wall { name: name.clone(), nodes: self.body.nodes(&form), form, value })
        };
        self.heat.boundaries.walls.iter().map(wall).collect()
    }

    /// The share of each face that contacts cover. Two meshes of a curved surface differ in area, so
    /// there a face that is nearly covered counts as whole.
    fn covered_shares(&self) -> HashMap<Face, f64> {
        let mut shares = HashMap::new();
        for overlap in self.body.overlaps.iter().flatten() {
            let area: f64 = overlap.points.iter().map(|point| point.weight).sum();
            (0..2).for_each(|side| {
                let (share, slack) = (
                    shares.entry(overlap.faces[side]).or_default(),
                    if overlap.is_curved { 1.1 } else { 1.0 + 1e-9 },
                );
                *share += slack * area / overlap.measures[side];
            });
        }
        shares
    }
}
