//! The numbers and fields of a case in time, which may be formulas in its constants.

use std::sync::Arc;

use romopt::expr::{Expr, Lookup, suggest};
use romopt::fem::{Mesh, Point};
use romopt::flow::Field;
use romopt::problems::FlowState;
use romopt::rom::{Parameter, Parameters};

use super::{Document, Entry, Files, tables};
use crate::in_time::Channel;
use crate::{Error, fit};

const COORDINATES: [&str; 3] = ["x", "y", "t"];

/// The coordinates, and then the `[parameters]` at their start values.
#[derive(Clone)]
pub(crate) struct Scope {
    names: Vec<String>,
    values: Vec<f64>,
    /// The places of those that are not constants.
    free: Vec<usize>,
    tables: Vec<Arc<Lookup>>,
}

impl Scope {
    /// For a kind of case whose parameters are all constants.
    pub(crate) fn read(root: &Entry) -> Result<Self, Error> {
        let entries = root.entries_of("parameters")?;
        match entries.iter().find(|(_, entry)| entry.value.is_table()) {
            Some((_, entry)) => Err(entry
                .error("the parameters of this kind of case are constants; give a plain number")),
            None => Ok(Self::of(&entries, COORDINATES)?.0),
        }
    }

    /// For a kind whose parameters may be free, with an experiment's settings in place of some
    /// constants. In a steady case of heat, a parameter may take the name of a coordinate.
    pub(crate) fn with_parameters(
        document: &Document,
        settings: &[(&str, Entry)],
    ) -> Result<(Self, Parameters), Error> {
        let root = document.root();
        let mut entries = root.entries_of("parameters")?;
        for (name, setting) in settings {
            let constants: Vec<&str> =
                entries.iter().filter(|own| !own.1.value.is_table()).map(|own| own.0).collect();
            match entries.iter_mut().find(|own| own.0 == *name) {
                Some(own) if !own.1.value.is_table() && !setting.value.is_table() => own.1 = setting.clone(),
                Some(_) => return Err(setting.error("an experiment can only give a number to a constant, and all share the free parameters; for one that differs, declare one for each experiment, and switch between them with a constant")),
                None => return Err(setting.error(format!("there is no such constant under `[parameters]`; {}", suggest(name, &constants)))),
            }
        }
        let is_flow = root.get("problem").is_some_and(|own| own.value.as_str() == Some("flow"));
        let has_coordinates = is_flow || root.get("time").is_some();
        let (scope, list) =
            Self::of(&entries, if has_coordinates { COORDINATES } else { [""; 3] })?;
        Ok((scope, Parameters::new(list).map_err(|error| document.locate(error))?))
    }

    fn of(
        entries: &[(&str, Entry)],
        coordinates: [&str; 3],
    ) -> Result<(Self, Vec<Parameter>), Error> {
        let (names, values) = (coordinates.map(str::to_owned).into(), vec![f64::NAN; 3]);
        let (mut scope, mut list) =
            (Self { names, values, free: Vec::new(), tables: Vec::new() }, Vec::new());
        for &(name, ref entry) in entries {
            if coordinates == COORDINATES && (!Expr::is_name(name) || COORDINATES.contains(&name)) {
                return Err(
                    entry.error("choose a name of letters, digits and `_`, other than x, y and t")
                );
            }
            let parameter = match entry.value.is_table() {
                true => fit::free_parameter(name, entry)?,
                false => {
                    scope.number(entry).map(|value| Parameter::new(name, value, value..=value))?
                }
            };
            scope.free.extend((parameter.min < parameter.max).then_some(scope.names.len()));
            scope.values.push(parameter.start);
            scope.names.push(name.to_owned());
            list.push(parameter);
        }
        Ok((scope, list))
    }

    /// Lets its formulas call the case's `[tables]`.
    pub(crate) fn with_tables(self, root: &Entry, files: &mut Files) -> Result<Self, Error> {
        Ok(Self { tables: tables::read(root, files)?.into_iter().map(Arc::new).collect(), ..self })
    }

    /// The same with all parameters fixed at these values.
    pub(crate) fn at(&self, values: &[f64]) -> Self {
        let values = [&self.values[..COORDINATES.len()], values].concat();
        Self { values, free: Vec::new(), ..self.clone() }
    }

    /// A formula in some variables, then the parameters, and then the time.
    pub(crate) fn formula_with_parameters(
        &self,
        variables: &[String],
        entry: &Entry,
    ) -> Result<Expr, Error> {
        let names = [variables, &self.names[COORDINATES.len()..], &["t".to_owned()]].concat();
        entry.formula()?.parse_with_tables(&names, &self.tables).map_err(|fault| entry.error(fault))
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &Lookup> {
        self.tables.iter().map(Arc::as_ref)
    }

    pub(crate) fn has_free_parameters(&self) -> bool {
        !self.free.is_empty()
    }

    pub(crate) fn constants(&self) -> impl Iterator<Item = (&str, f64)> {
        self.names
            .iter()
            .map(String::as_str)
            .zip(self.values.iter().copied())
            .skip(COORDINATES.len())
    }

    /// A formula in other variables, with the constants filled in.
    pub(crate) fn formula_in(&self, variables: &[String], entry: &Entry) -> Result<Expr, Error> {
        let names = [variables, &self.names[COORDINATES.len()..]].concat();
        let formula = entry
            .formula()?
            .parse_with_tables(&names, &self.tables)
            .map_err(|fault| entry.error(fault))?;
        Ok(formula.with_values(variables.len(), &self.values[COORDINATES.len()..]))
    }

    /// A point whose last coordinates may be left out where the mesh is flat.
    pub(crate) fn point_on(&self, entry: &Entry, mesh: &Mesh) -> Result<Point, Error> {
        let [mut point, high] = mesh.bounding_box();
        let widest = (0..3).map(|axis| high[axis] - point[axis]).fold(0.0, f64::max);
        let needed = (0..3)
            .rfind(|&axis| high[axis] - point[axis] > 1e-9 * widest)
            .map_or(1, |axis| axis + 1);
        let count = entry.value.as_array().map_or(0, Vec::len).clamp(needed, 3);
        for (axis, item) in entry.items(count, "one number for each coordinate")?.iter().enumerate()
        {
            point[axis] = self.number(item)?;
        }
        Ok(point)
    }

    fn parse(&self, entry: &Entry) -> Result<Expr, Error> {
        entry
            .formula()?
            .parse_with_tables(&self.names, &self.tables)
            .map_err(|fault| entry.error(fault))
    }

    pub(crate) fn number(&self, entry: &Entry) -> Result<f64, Error> {
        let formula = self.parse(entry)?;
        if let Some(&free) = self.free.iter().find(|free| formula.variables().contains(free)) {
            return Err(entry.error(format!(
                "must be a constant, but `{}` is free; write the formula where it is used",
                self.names[free]
            )));
        }
        match formula.value(&self.values) {
            value if value.is_finite() => Ok(value),
            _ => Err(entry.error("must be a finite constant; x, y and t have no place here")),
        }
    }

    pub(crate) fn number_or(&self, table: &Entry, key: &str, default: f64) -> Result<f64, Error> {
        table.get(key).map_or(Ok(default), |entry| self.number(&entry))
    }

    pub(crate) fn point(&self, entry: &Entry) -> Result<[f64; 2], Error> {
        let items = entry.items(2, "as in `[x, y]`")?;
        Ok([self.number(&items[0])?, self.number(&items[1])?])
    }

    pub(crate) fn field(&self, entry: &Entry) -> Result<Field, Error> {
        let items = entry.items(2, "as in `[\"y * (1 - y)\", 0]`")?;
        let (formulas, constants) =
            ([self.parse(&items[0])?, self.parse(&items[1])?], self.values.clone());
        let is_steady = !formulas.iter().any(|formula| formula.variables().contains(&2));
        let at = move |[x, y]: [f64; 2], time: f64| {
            let point = [&[x, y, time], &constants[3..]].concat();
            formulas.each_ref().map(|formula| formula.value(&point))
        };
        Ok(if is_steady { Field::steady(move |place| at(place, 0.0)) } else { Field::unsteady(at) })
    }

    /// A field that has no time in it.
    pub(crate) fn steady_field(&self, entry: &Entry, cure: &str) -> Result<Field, Error> {
        Some(self.field(entry)?)
            .filter(Field::is_steady)
            .ok_or_else(|| entry.error(format!("must not depend on t; {cure}")))
    }

    /// A state, or a table with a formula in `t` for actuators. Those that it leaves out are idle.
    pub(crate) fn target(&self, entry: &Entry, channels: &[Channel]) -> Result<FlowState, Error> {
        if !entry.value.is_table() {
            return self.state(entry);
        }
        let signals: Vec<_> = channels.iter().filter(|channel| !channel.is_field()).collect();
        entry.allow(&signals.iter().map(|signal| &*signal.name).collect::<Vec<_>>())?;
        let mut formulas =
            vec![Expr::constant(0.0); channels.last().map_or(0, |last| last.controls.end)];
        for (signal, given) in
            signals.iter().filter_map(|signal| Some((signal, entry.get(&signal.name)?)))
        {
            formulas[signal.controls.start] = self.formula_in(&["t".to_owned()], &given)?;
        }
        Ok(FlowState::Controlled(Arc::new(move |time| {
            formulas.iter().map(|formula| formula.value(&[time])).collect()
        })))
    }

    pub(crate) fn state(&self, entry: &Entry) -> Result<FlowState, Error> {
        if entry.value.is_array() {
            return self.field(entry).map(FlowState::Field);
        }
        entry.choice(&[
            ("rest", FlowState::Rest),
            ("stokes", FlowState::Stokes),
            ("steady", FlowState::Steady),
        ])
    }
}
