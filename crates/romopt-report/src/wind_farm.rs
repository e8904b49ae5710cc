//! Wind farms.

use romopt_case::kinds::wind_farm::{Comparison, Farm};
use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::fem::{CellKind, Mesh, Point, Space};
use romopt_case::{Outcome, Run};

use crate::html::{figure, table};
use crate::{RunView, picture, progress, text};

const HEADER: [&str; 7] =
    ["turbine", "x", "y", "CT before", "CT after", "power before", "power after"];

/// The pictures show this many diameters around the turbines.
const SURROUNDINGS: f64 = 8.0;

impl RunView for Comparison {
    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        let own = [text::headed(HEADER, rows(self)), gain(self)];
        own.into_iter().chain(text::report_place(outcome, "")).collect()
    }

    fn sections(&self, run: &Run) -> Vec<String> {
        let note = "The flow is plane and laminar. Powers are per unit of density and height.";
        let (gain, table) = (gain(self), table(HEADER, rows(self)));
        vec![
            format!("<h2>Turbines</h2>\n<p>{gain}</p>\n{table}\n<p class=\"note\">{note}</p>"),
            format!("<h2>Wakes</h2>\n{}", wakes(self).unwrap_or_else(|| figure(None, ""))),
            progress::section(&run.report),
        ]
    }
}

pub(crate) fn simulation(Farm { names, thrusts, powers, .. }: &Farm) -> String {
    let rows = (0..names.len()).map(|k| [names[k].clone(), number(thrusts[k]), number(powers[k])]);
    text::headed(["turbine", "CT", "power"], rows)
}

fn rows(Comparison { before, after, .. }: &Comparison) -> impl Iterator<Item = [String; 7]> {
    before.names.iter().enumerate().map(|(k, name)| {
        let [x, y] = before.turbines[k].center.map(number);
        let values = [before.thrusts[k], after.thrusts[k], before.powers[k], after.powers[k]];
        let [a, b, c, d] = values.map(|value| rounded(value, 5));
        [name.clone(), x, y, a, b, c, d]
    })
}

fn gain(Comparison { before, after, .. }: &Comparison) -> String {
    let [before, after] = [before, after].map(|farm| farm.powers.iter().sum::<f64>());
    let gain = (before > 0.0)
        .then(|| format!(", a gain of {}%", rounded(100.0 * (after / before - 1.0), 3)));
    format!(
        "The power went from {} to {}{}.",
        rounded(before, 5),
        rounded(after, 5),
        gain.unwrap_or_default()
    )
}

fn wakes(Comparison { before, after, .. }: &Comparison) -> Option<String> {
    let (mesh, turbines) = (&before.speed.mesh, &before.turbines);
    let [low, high] = mesh.bounding_box();
    let edge = |axis: usize, sign: f64| {
        let reaches = turbines
            .iter()
            .map(|turbine| sign * turbine.center[axis] + SURROUNDINGS * turbine.diameter);
        (sign * reaches.fold(f64::MIN, f64::max)).clamp(low[axis], high[axis])
    };
    let [near, far] = [-1.0, 1.0].map(|sign| [edge(0, sign), edge(1, sign)]);
    let window = Mesh::rectangle(near, far, [300, 200], CellKind::Quadrilateral4).ok()?;
    let probes = Space::new(mesh, 1).ok()?.probes(window.points()).ok()?;
    let [before, after] = [before, after].map(|farm| {
        let mut speeds = vec![0.0; window.points().len()];
        probes.triplet_iter().for_each(|at| speeds[at.row] += at.val * farm.speed.values[at.col]);
        speeds
    });
    let change: Vec<f64> =
        after.iter().zip(&before).map(|(after, before)| after - before).collect();
    let marks: Vec<(&str, Point)> =
        turbines.iter().map(|turbine| ("", [turbine.center[0], turbine.center[1], 0.0])).collect();
    let pictures = [
        (before, "The wind speed at the start. Rings mark the turbines."),
        (after, "The wind speed at the end."),
        (change, "The change of the wind speed."),
    ];
    let draw = |(values, caption): (Vec<f64>, &str)| {
        figure(picture::of_field(&window, &values, &marks, "wind speed"), caption)
    };
    Some(pictures.map(draw).concat())
}
