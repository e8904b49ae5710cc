//! The affine system of a heat problem.
//!
//! Its unknown is the temperature above a reference, the first ambient or wall temperature. So a
//! problem in kelvin loses no digits, and has the same relative errors as in degrees Celsius.

use romopt_expr::{Expr, Formula, Sign};
use romopt_fem::{Dirichlet, Mesh, Part, Point, Space};
use romopt_linalg::SparseMatrix;
use romopt_rom::{Parameters, SparseSystem};

use super::{REST, SteadyHeat};
use crate::Error;

/// A setting, with its group found and its formula parsed.
struct Setting<'m> {
    part: Part<'m>,
    value: Expr,
}

struct Reader<'a, 'm> {
    heat: &'a SteadyHeat<'a>,
    mesh: &'m Mesh,
    parameters: &'a Parameters,
}

pub(super) fn assemble(
    heat: &SteadyHeat,
    mesh: &Mesh,
    space: &Space,
    parameters: &Parameters,
) -> Result<SparseSystem, Error> {
    let reader = Reader { heat, mesh, parameters };
    let all = |list: &[(String, Formula)], table: &str, key: &str| -> Result<Vec<Setting>, Error> {
        list.iter().map(|(name, value)| reader.setting([table, name, key], value)).collect()
    };
    let conductivities = all(&heat.conductivities, "regions", "conductivity")?;
    let (sources, fluxes) =
        (all(&heat.sources, "regions", "source")?, all(&heat.fluxes, "boundaries", "flux")?);
    let walls = all(&heat.walls, "boundaries", "temperature")?;
    let (mut transfers, mut ambients) = (Vec::new(), Vec::new());
    for (name, transfer, ambient) in &heat.transfers {
        transfers.push(reader.setting(["boundaries", name, "transfer"], transfer)?);
        ambients.push(reader.setting(["boundaries", name, "ambient"], ambient)?.value);
    }
    reader.check_coverage(&conductivities)?;
    let start = parameters.start();
    let cooled = transfers.iter().filter(|transfer| transfer.value.value(&start) > 0.0);
    check_cooling(space, walls.iter().chain(cooled))?;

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

    let mut builder =
        SparseSystem::builder(parameters.clone()).offset(vec![reference; space.size()]);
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
        let part = self.part(table, name)?;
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

    fn part(&self, table: &str, name: &str) -> Result<Part<'m>, Error> {
        let is_region = table == "regions";
        let find = |name: &str| {
            let found = if is_region { self.mesh.region(name) } else { self.mesh.boundary(name) };
            found.map_err(|fault| Error::setting(&[table, name], fault))
        };
        if name != REST {
            return find(name);
        }
        let (mut rest, listed): (Part, Vec<&str>) = match is_region {
            true => (
                self.mesh.whole(),
                self.heat.conductivities.iter().map(|(name, _)| &**name).collect(),
            ),
            false => (find(REST)?, self.heat.boundary_names().collect()),
        };
        for other in listed.into_iter().filter(|&other| other != REST) {
            let other = find(other)?;
            rest = rest.filter(|member| other.members().binary_search(&member).is_err());
        }
        Ok(rest)
    }

    fn check_coverage(&self, conductivities: &[Setting]) -> Result<(), Error> {
        let mut owners: Vec<Option<&str>> = vec![None; self.mesh.cells().len()];
        for ((name, _), setting) in self.heat.conductivities.iter().zip(conductivities) {
            for &cell in setting.part.members() {
                if let Some(other) = owners[cell].replace(name) {
                    let fault = format!(
                        "shares cells with `{other}`, and a cell takes one conductivity; \
                         list the smaller one, and \"*\" for the rest"
                    );
                    return Err(Error::setting(&["regions", name], fault));
                }
            }
        }
        let bare = self.mesh.cells().iter().zip(&owners).filter(|(_, owner)| owner.is_none());
        let bare: Vec<_> = bare.map(|(cell, _)| cell).collect();
        let Some(&first) = bare.first() else { return Ok(()) };
        let regions = self.mesh.regions().iter();
        let lacking =
            regions.filter(|region| region.members().iter().any(|&cell| owners[cell].is_none()));
        let names: Vec<String> = lacking.map(|region| format!("`{}`", region.name())).collect();
        let cure = match names.is_empty() {
            true => {
                "they are in no group, so give one to \"*\", which stands for the rest".to_owned()
            }
            false => format!("give one to {}", names.join(" and ")),
        };
        let (count, at) = (bare.len(), place(self.mesh.center(first)));
        let fault = format!("{count} cells have no conductivity, such as the one at {at}; {cure}");
        Err(Error::setting(&["regions"], fault))
    }
}

/// Refuses a piece of the mesh from which heat cannot leave.
fn check_cooling<'a>(
    space: &Space,
    outlets: impl Iterator<Item = &'a Setting<'a>>,
) -> Result<(), Error> {
    let pieces = space.layout().pieces();
    let mut cooled = vec![false; pieces.len()];
    for outlet in outlets {
        space.nodes_on(&outlet.part)?.into_iter().for_each(|node| cooled[pieces[node]] = true);
    }
    let Some(node) = pieces.iter().position(|&piece| !cooled[piece]) else { return Ok(()) };
    let (what, also) = match pieces.iter().all(|&piece| piece == pieces[0]) {
        true => ("the body".to_owned(), ""),
        false => (
            format!("the piece of the mesh around {}", place(space.layout().points()[node])),
            ", or mesh touching parts so that they share nodes",
        ),
    };
    let fault = format!(
        "the system is singular, because {what} is insulated all round and nothing sets the level \
         of its temperature; give one of its boundaries a `temperature` or a positive `transfer`{also}"
    );
    Err(Error::setting(&["boundaries"], fault))
}

/// A point as text, to six digits.
pub(super) fn place(point: Point) -> String {
    let [x, y, z] = point.map(|x| format!("{x:.5e}").parse().unwrap_or(x));
    format!("({x:?}, {y:?}, {z:?})")
}
