//! The report of `romopt run` on a wind farm.

use std::path::Path;

use romopt::fem::{CellKind, Mesh, Point, Space};
use romopt::optim::{Evaluation, Objective, Report};

use super::progress::{outcome, section};
use super::{document, figure, picture, table};
use crate::case::FarmCase;
use crate::output::rounded;

pub(crate) const HEADER: [&str; 7] =
    ["turbine", "x", "y", "CT before", "CT after", "power before", "power after"];

/// The pictures show this many diameters around the turbines.
const SURROUNDINGS: f64 = 8.0;

/// The farm at the start and at the end of a run.
pub(crate) struct Comparison<'a> {
    pub(crate) model: &'a FarmCase,
    pub(crate) first: &'a dyn Evaluation,
    pub(crate) report: &'a Report,
}

impl Comparison<'_> {
    pub(crate) fn rows(&self) -> impl Iterator<Item = [String; 7]> {
        let (FarmCase { farm, names }, report) = (self.model, self.report);
        let (thrusts, powers) = (farm.start(), self.first.readings());
        names.iter().enumerate().map(move |(k, name)| {
            let [x, y] = farm.turbines()[k].center.map(|coordinate| rounded(coordinate, 7));
            let [a, b, c, d] = [thrusts[k], report.solution[k], powers[k], report.readings[k]]
                .map(|value| rounded(value, 5));
            [name.clone(), x, y, a, b, c, d]
        })
    }

    pub(crate) fn gain(&self) -> String {
        let [before, after] =
            [self.report.initial_objective, self.report.objective].map(|cost| 0.0 - cost);
        let gain = if before > 0.0 {
            format!(", a gain of {}%", rounded(100.0 * (after / before - 1.0), 3))
        } else {
            String::new()
        };
        format!("The power went from {} to {}{gain}.", rounded(before, 5), rounded(after, 5))
    }

    pub(crate) fn page(&self, path: &Path) -> String {
        let report = self.report;
        let note = "The flow is plane and laminar. Powers are per unit of density and height.";
        let sections = [
            outcome(report, &format!("{} unknowns", self.model.farm.flow().size())),
            format!(
                "<h2>Turbines</h2>\n<p>{}</p>\n{}\n<p class=\"note\">{note}</p>",
                self.gain(),
                table(HEADER, self.rows())
            ),
            format!("<h2>Wakes</h2>\n{}", self.wakes().unwrap_or_else(|| figure(None, ""))),
            section(report),
        ];
        document(path, &sections)
    }

    fn wakes(&self) -> Option<String> {
        let (mesh, turbines) = (self.model.farm.flow().mesh(), self.model.farm.turbines());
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
        let speeds = |state: &[f64]| {
            let mut speeds = vec![0.0; window.points().len()];
            probes.triplet_iter().for_each(|at| {
                speeds[at.row] += at.val * state[2 * at.col].hypot(state[2 * at.col + 1])
            });
            speeds
        };
        let (before, after) = (speeds(&self.first.state()), speeds(&self.report.state));
        let change: Vec<f64> =
            after.iter().zip(&before).map(|(after, before)| after - before).collect();
        let marks: Vec<Point> =
            turbines.iter().map(|turbine| [turbine.center[0], turbine.center[1], 0.0]).collect();
        let pictures = [
            (before, "The wind speed at the start. Rings mark the turbines."),
            (after, "The wind speed at the end."),
            (change, "The change of the wind speed."),
        ];
        Some(
            pictures
                .map(|(values, caption)| {
                    figure(picture::of_field(&window, &values, &marks, "wind speed"), caption)
                })
                .concat(),
        )
    }
}
