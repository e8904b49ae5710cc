//! The `[outputs]` of a flow case.

use romopt::flow::{self, Flow, Gauge, Quantity, Snapshot};

use crate::Error;
use crate::numbers::number;
use crate::reading::{Entry, Scope};

const KINDS: [&str; 12] = [
    "velocity_x",
    "velocity_y",
    "pressure",
    "vorticity",
    "force_x",
    "force_y",
    "energy",
    "enstrophy",
    "power",
    "temperature",
    "mean_temperature",
    "heat_flow",
];

/// Quantities with their factors.
pub(super) type Sum = Vec<(f64, Quantity)>;

/// An output of a case, and the key of each of its quantities.
pub(super) struct Declared<'a> {
    pub(super) name: &'a str,
    pub(super) sum: Sum,
    places: Vec<Entry<'a>>,
}

/// The case's own outputs.
pub(super) fn declared<'a>(root: &Entry<'a>, scope: &Scope) -> Result<Vec<Declared<'a>>, Error> {
    let mut outputs = Vec::new();
    for (name, output) in root.entries_of("outputs")? {
        output.check_column_name(name)?;
        output.allow(&[&KINDS[..], &["minus", "scale"]].concat())?;
        let given: Vec<_> =
            KINDS.iter().filter_map(|kind| Some((*kind, output.get(kind)?))).collect();
        let [(kind, place)] = &given[..] else {
            return Err(output.error(format!("give exactly one of {}", KINDS.join(", "))));
        };
        let mut scale = scope.number_or(&output, "scale", 1.0)?;
        if *kind == "heat_flow" {
            scale *= conductivity(root, place, scope)?;
        } else if let Some(minus) = output.get("minus").filter(|_| *kind == "power") {
            return Err(minus.error("a power stands alone; give each actuator an output"));
        }
        let places: Vec<_> = [place.clone()].into_iter().chain(output.get("minus")).collect();
        let term = |(factor, place)| Ok((factor, quantity(root, kind, place, scope)?));
        let sum =
            [scale, -scale].into_iter().zip(&places).map(term).collect::<Result<_, Error>>()?;
        outputs.push(Declared { name, sum, places });
    }
    Ok(outputs)
}

/// An output that is ready to be read.
struct Gauged {
    name: String,
    sum: Sum,
    gauges: Vec<Gauge>,
}

pub(super) struct Outputs(Vec<Gauged>);

impl Outputs {
    /// Those that the case declares, and the energy and the enstrophy.
    pub(super) fn read(root: &Entry, scope: &Scope, flow: &Flow) -> Result<Self, Error> {
        let mut all = declared(root, scope)?;
        for (name, quantity) in
            [("energy", Quantity::Energy(None)), ("enstrophy", Quantity::Enstrophy(None))]
        {
            if all.iter().all(|own| own.name != name) {
                all.push(Declared { name, sum: vec![(1.0, quantity)], places: vec![root.clone()] });
            }
        }
        let gauged = |Declared { name, sum, places }| {
            let gauges = sum.iter().zip(&places).map(|(term, place)| gauge(flow, &term.1, place));
            Ok(Gauged { name: name.to_owned(), gauges: gauges.collect::<Result<_, Error>>()?, sum })
        };
        all.into_iter().map(gauged).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn sums(&self) -> impl Iterator<Item = (String, Sum)> {
        self.0.iter().map(|own| (own.name.clone(), own.sum.clone()))
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.0.iter().map(|own| own.name.clone()).collect()
    }

    pub(super) fn values(&self, snapshot: &Snapshot) -> Result<Vec<f64>, flow::Error> {
        let term = |((factor, _), gauge): (&(f64, _), _)| Ok(factor * snapshot.read(gauge)?);
        self.0.iter().map(|own| own.sum.iter().zip(&own.gauges).map(term).sum()).collect()
    }
}

fn conductivity(root: &Entry, place: &Entry, scope: &Scope) -> Result<f64, Error> {
    let given = root.get("heat").and_then(|heat| heat.get("conductivity"));
    given.and_then(|entry| scope.number(&entry).ok()).ok_or_else(|| {
        place.error("this needs `[heat]` with one constant `conductivity`; give that, or read a `mean_temperature`")
    })
}

fn quantity(root: &Entry, kind: &str, place: &Entry, scope: &Scope) -> Result<Quantity, Error> {
    let along = if kind.ends_with("_x") { [1.0, 0.0] } else { [0.0, 1.0] };
    let region = || place.name().map(|name| (name != "*").then_some(name));
    Ok(match kind {
        "velocity_x" | "velocity_y" => Quantity::Velocity { at: scope.point(place)?, along },
        "pressure" => Quantity::Pressure(scope.point(place)?),
        "vorticity" => Quantity::Vorticity(scope.point(place)?),
        "force_x" | "force_y" => Quantity::Force { on: place.name()?, along },
        "energy" => Quantity::Energy(region()?),
        "enstrophy" => Quantity::Enstrophy(region()?),
        "temperature" => Quantity::Temperature(scope.point(place)?),
        "mean_temperature" => Quantity::MeanTemperature(region()?),
        "heat_flow" => Quantity::TemperatureSlope(place.name()?),
        _ => {
            let actuators = root.entries_of("actuators")?;
            let choices: Vec<_> = actuators.iter().map(|own| own.0).zip(0..).collect();
            if choices.is_empty() {
                return Err(
                    place.error("the case has no `[actuators]`; add the one that this names")
                );
            }
            Quantity::Power(place.choice(&choices)?)
        }
    })
}

fn gauge(flow: &Flow, quantity: &Quantity, place: &Entry) -> Result<Gauge, Error> {
    flow.gauge(quantity).map_err(|fault| match fault {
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
