//! The `[outputs]` of a flow case.

use romopt::flow::{self, Flow, Gauge, Quantity, Snapshot};

use crate::Error;
use crate::numbers::number;
use crate::reading::{Entry, Scope};

const KINDS: [&str; 8] = [
    "velocity_x",
    "velocity_y",
    "pressure",
    "vorticity",
    "force_x",
    "force_y",
    "energy",
    "enstrophy",
];

/// Each output's name, and the gauges with their factors whose sum it is.
pub(super) struct Outputs(Vec<(String, Vec<(f64, Gauge)>)>);

impl Outputs {
    pub(super) fn read(root: &Entry, scope: &Scope, flow: &Flow) -> Result<Self, Error> {
        let mut outputs = Vec::new();
        for (name, output) in root.entries_of("outputs")? {
            output.check_column_name(name)?;
            output.allow(&[&KINDS[..], &["minus", "scale"]].concat())?;
            let given: Vec<_> =
                KINDS.iter().filter_map(|kind| Some((*kind, output.get(kind)?))).collect();
            let [(kind, place)] = &given[..] else {
                return Err(output.error(format!("give exactly one of {}", KINDS.join(", "))));
            };
            let scale = scope.number_or(&output, "scale", 1.0)?;
            let places = [(scale, place.clone())]
                .into_iter()
                .chain(output.get("minus").map(|other| (-scale, other)));
            let terms =
                places.map(|(factor, place)| Ok((factor, gauge(kind, &place, scope, flow)?)));
            outputs.push((name.to_owned(), terms.collect::<Result<_, Error>>()?));
        }
        for (name, quantity) in
            [("energy", Quantity::Energy(None)), ("enstrophy", Quantity::Enstrophy(None))]
        {
            if outputs.iter().all(|(taken, _)| taken != name) {
                outputs.push((
                    name.to_owned(),
                    vec![(1.0, flow.gauge(&quantity).map_err(|e| root.error(e))?)],
                ));
            }
        }
        Ok(Self(outputs))
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.0.iter().map(|(name, _)| name.clone()).collect()
    }

    pub(super) fn values(&self, snapshot: &Snapshot) -> Result<Vec<f64>, flow::Error> {
        let term = |(factor, gauge): &(f64, Gauge)| Ok(factor * snapshot.read(gauge)?);
        self.0.iter().map(|(_, terms)| terms.iter().map(term).sum()).collect()
    }
}

fn gauge(kind: &str, place: &Entry, scope: &Scope, flow: &Flow) -> Result<Gauge, Error> {
    let along = if kind.ends_with("_x") { [1.0, 0.0] } else { [0.0, 1.0] };
    let region = || place.name().map(|name| (name != "*").then_some(name));
    let quantity = match kind {
        "velocity_x" | "velocity_y" => Quantity::Velocity { at: scope.point(place)?, along },
        "pressure" => Quantity::Pressure(scope.point(place)?),
        "vorticity" => Quantity::Vorticity(scope.point(place)?),
        "force_x" | "force_y" => Quantity::Force { on: place.name()?, along },
        "energy" => Quantity::Energy(region()?),
        _ => Quantity::Enstrophy(region()?),
    };
    flow.gauge(&quantity).map_err(|fault| match fault {
        flow::Error::Mesh(romopt::fem::Error::Outside { nearest: [x, y, _], .. }) => {
            place.error(format!(
                "lies outside the mesh; the nearest point inside is [{}, {}]",
                number(x),
                number(y)
            ))
        }
        other => place.error(other),
    })
}
