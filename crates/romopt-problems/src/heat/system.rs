//! The affine system of a heat problem.
//!
//! Its unknown is the temperature above a reference, the first ambient or wall temperature. So a
//! problem in kelvin loses no digits, and has the same relative errors as in degrees Celsius.

use romopt_expr::{Expr, Formula, Sign};
use romopt_fem::{Dirichlet, Mesh, Part, Space};
use romopt_linalg::SparseMatrix;
use romopt_rom::{Parameters, SparseSystem};

use super::SteadyHeat;
use super::groups::{Groups, check_cooling};
use crate::Error;

/// A setting, with its group found and its formula parsed.
struct Setting<'m> {
    part: Part<'m>,
    value: Expr,
}

struct Reader<'a, 'm> {
    groups: Groups<'m>,
    parameters: &'a Parameters,
}

pub(super) fn assemble(
    heat: &SteadyHeat,
    mesh: &Mesh,
    space: &Space,
    parameters: &Parameters,
) -> Result<SparseSystem, Error> {
    let regions = heat.conductivities.iter().map(|(name, _)| &**name).collect();
    let groups = Groups { mesh, regions, boundaries: heat.boundaries.names().collect() };
    let reader = Reader { groups, parameters };
    let all = |list: &[(String, Formula)], table: &str, key: &str| -> Result<Vec<Setting>, Error> {
        list.iter().map(|(name, value)| reader.setting([table, name, key], value)).collect()
    };
    let conductivities = all(&heat.conductivities, "regions", "conductivity")?;
    let (sources, fluxes) = (
        all(&heat.sources, "regions", "source")?,
        all(&heat.boundaries.fluxes, "boundaries", "flux")?,
    );
    let walls = all(&heat.boundaries.walls, "boundaries", "temperature")?;
    let (mut transfers, mut ambients) = (Vec::new(), Vec::new());
    for (name, transfer, ambient) in &heat.boundaries.transfers {
        transfers.push(reader.setting(["boundaries", name, "transfer"], transfer)?);
        ambients.push(reader.setting(["boundaries", name, "ambient"], ambient)?.value);
    }
    let parts = heat.conductivities.iter().zip(&conductivities);
    reader.groups.check_coverage(
        "conductivity",
        parts.map(|((name, _), setting)| (&**name, &setting.part)),
    )?;
    let start = parameters.start();
    let cooled = transfers.iter().filter(|transfer| transfer.value.value(&start) > 0.0);
    check_cooling(space, walls.iter().chain(cooled).map(|outlet| &outlet.part))?;

    let temperatures = walls.iter().map(|wall| &wall.value).chain(&ambients);
    let reference = temperatures.map(|formula| formula.value(&start)).next().unwrap_or(0.0);
    let excess = |temperature: &Expr| temperature - &Expr::constant(reference);
    let mut terms = Terms::default();
    for Setting { part, value } in conductivities {
        terms.operators.push((value, space.stiffness(&part)?));
    }
    for (Setting { part, value }, ambient) in transfers.into_iter().zip(&ambients) {
        terms.add_load(&value, &excess(ambient), space.load(&part)?);
        terms.operators.push((value, space.mass(&part)?));
    }
    for Setting { part, value } in sources.into_iter().chain(fluxes) {
        terms.loads.push((value, space.load(&part)?));
    }
    terms.fix(space, walls.into_iter().map(|wall| (wall.part, excess(&wall.value))).collect())?;

    let mut builder = SparseSystem::builder(parameters.clone())
        .solver(heat.solver.clone())
        .offset(vec![reference; space.size()]);
    for (coefficient, matrix) in terms.operators {
        builder = builder.semidefinite_operator(coefficient.to_string(), matrix);
    }
    for (coefficient, vector) in terms.loads {
        builder = builder.load(coefficient.to_string(), vector);
    }
    Ok(builder.build()?)
}

#[derive(Default)]
struct Terms {
    operators: Vec<(Expr, SparseMatrix)>,
    loads: Vec<(Expr, Vec<f64>)>,
}

impl Terms {
    /// Adds `first · second · vector`. A constant goes into the vector, so that terms can merge.
    fn add_load(&mut self, first: &Expr, second: &Expr, mut vector: Vec<f64>) {
        let (coefficient, factor) = match (first.as_constant(), second.as_constant()) {
            (_, Some(factor)) => (first.clone(), factor),
            (Some(factor), _) => (second.clone(), factor),
            _ => (first * second, 1.0),
        };
        vector.iter_mut().for_each(|entry| *entry *= factor);
        self.loads.push((coefficient, vector));
    }

    /// Prescribes a value on each wall.
    fn fix(&mut self, space: &Space, walls: Vec<(Part, Expr)>) -> Result<(), Error> {
        let Some((first, _)) = walls.first() else { return Ok(()) };
        let all = walls.iter().try_fold(first.clone(), |all, (part, _)| all.union(part))?;
        let fixed = Dirichlet::new(space, &all)?;
        self.loads.iter_mut().try_for_each(|(_, load)| fixed.clear(load))?;
        let nodes =
            walls.iter().map(|(part, _)| space.nodes_on(part)).collect::<Result<Vec<_>, _>>()?;
        let mut sharers = vec![0.0; space.size()];
        nodes.iter().flatten().for_each(|&node| sharers[node] += 1.0);
        for (coefficient, matrix) in std::mem::take(&mut self.operators) {
            for ((_, value), nodes) in walls.iter().zip(&nodes) {
                let mut shares = vec![0.0; space.size()];
                nodes.iter().for_each(|&node| shares[node] = 1.0 / sharers[node]);
                self.add_load(&coefficient, value, fixed.lift(&matrix, &shares)?);
            }
            self.operators.push((coefficient, fixed.decouple(&matrix)?));
        }
        Ok(())
    }
}

impl<'m> Reader<'_, 'm> {
    fn setting(&self, key: [&str; 3], formula: &Formula) -> Result<Setting<'m>, Error> {
        let [table, name, quantity] = key;
        let part = self.groups.part(table, name)?;
        let value =
            self.parameters.parse(formula.clone()).map_err(|fault| Error::setting(&key, fault))?;
        let trouble = match (quantity, value.sign(&self.parameters.ranges())) {
            ("conductivity", Sign::Zero { at }) => Some(("reaches zero", at, "positive")),
            ("conductivity", Sign::Negative { at }) => Some(("is negative", at, "positive")),
            ("transfer", Sign::Negative { at }) => Some(("is negative", at, "zero or more")),
            ("conductivity" | "transfer", Sign::Undefined { at }) => {
                Some(("has no value", at, "finite"))
            }
            _ if !value.value(&self.parameters.start()).is_finite() => {
                Some(("has no value", self.parameters.start(), "finite"))
            }
            _ => None,
        };
        let Some((what, at, wanted)) = trouble else { return Ok(Setting { part, value }) };
        if value.variables().is_empty() {
            return Err(Error::setting(&key, format!("is {value}, but must be {wanted}")));
        }
        let used = Parameters::new(value.variables().iter().map(|&i| self.parameters[i].clone()))?;
        let at = used.describe(&value.variables().iter().map(|&i| at[i]).collect::<Vec<_>>());
        let fault =
            format!("`{value}` {what} at {at}; set `min` and `max` so that it stays {wanted}");
        Err(Error::setting(&key, fault))
    }
}
