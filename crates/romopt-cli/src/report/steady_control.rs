//! The report of `romopt run` on a steady control.

use std::path::Path;

use romopt::optim::Report;

use super::progress::{outcome, section};
use super::{document, figure, picture};
use crate::case::SteadyControlCase;

pub(crate) fn page(path: &Path, model: &SteadyControlCase, report: &Report) -> String {
    let fields = [
        ("control", &report.solution[..]),
        ("state", &report.state),
        ("target", model.problem.target()),
    ];
    let pictures = fields.map(|(label, values)| {
        let picture = picture::of_field(&model.mesh, values, &[], label);
        figure(picture, &format!("The {label}."))
    });
    let sections = [
        outcome(report, &format!("3 × {} unknowns", model.problem.size())),
        format!("<h2>Fields</h2>\n{}", pictures.concat()),
        section(report),
    ];
    document(path, &sections)
}
