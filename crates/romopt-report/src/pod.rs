//! The summary and the page of a POD.

use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::linalg::dense;
use romopt_case::romopt::linalg::faer::ColRef;
use romopt_case::romopt::pod::Spectrum;
use romopt_case::{Outcome, PodBasis};

use crate::html::{document, figure, table};
use crate::{Summary, picture, plots, text};

/// The modes that are drawn, and the most singular values that the summary shows.
const LEADING: usize = 6;
const SHOWN: usize = 20;

const HEADER: [&str; 3] = ["mode", "singular value", "error with these modes"];

/// The relative error with the first mode, the first two, and so on.
fn errors(spectrum: &Spectrum) -> Vec<f64> {
    let values = spectrum.singular_values();
    let norm = dense::norm(values) / spectrum.energy().sqrt();
    (1..=values.len())
        .map(|k| (dense::norm(&values[k..]) / norm).hypot(spectrum.relative_error()))
        .collect()
}

fn rows(spectrum: &Spectrum) -> impl Iterator<Item = [String; 3]> {
    let rows = spectrum.singular_values().iter().zip(errors(spectrum)).zip(1_usize..);
    rows.map(|((&value, error), k)| [k.to_string(), number(value), format!("{error:.2e}")])
}

fn verdict(spectrum: &Spectrum) -> String {
    format!(
        "by the {} method. They hold {} of the energy, and rebuild the snapshots to a relative error of at most {:.2e}.",
        spectrum.method(),
        rounded(spectrum.energy(), 10),
        spectrum.relative_error()
    )
}

impl Summary for Outcome<PodBasis> {
    fn summary(&self) -> String {
        let spectrum = &self.result.spectrum;
        let (count, table) =
            (spectrum.singular_values().len(), text::headed(HEADER, rows(spectrum).take(SHOWN)));
        let more = if count > SHOWN { "\n... (--json gives all)" } else { "" };
        format!("Modes: {count}, {}\n\n{table}{more}", verdict(spectrum))
    }
}

pub(crate) fn page(outcome: &Outcome<PodBasis>) -> String {
    let PodBasis { spectrum, modes, mesh, snapshots, unknowns, .. } = &outcome.result;
    let (values, errors) = (spectrum.singular_values(), errors(spectrum));
    let status = format!(
        "<p class=\"status\"><strong>Modes: {}</strong>, from {snapshots} snapshots of {unknowns} entries, {}</p>",
        values.len(),
        verdict(spectrum)
    );
    let mut sections = Vec::new();
    if !values.is_empty() {
        sections.push(format!(
            "<h2>Spectrum</h2>\n<div class=\"plots\">{}{}</div>\n<details><summary>Each mode</summary>{}</details>",
            figure(plots::decay(values, ["mode", "singular value"]), "The singular values."),
            figure(plots::decay(&errors, ["modes", "relative error"]), "The error of rebuilding the snapshots."),
            table(HEADER, rows(spectrum)),
        ));
    }
    if let (Some(mesh), Some(modes)) = (mesh, modes) {
        let parts = modes.nrows() / mesh.points().len();
        let draw = |(mode, k): (ColRef<f64>, usize)| {
            let at_node = |i: usize| {
                if parts == 1 { mode[i] } else { mode.subrows(i * parts, parts).norm_l2() }
            };
            let field: Vec<f64> = (0..mesh.points().len()).map(at_node).collect();
            let caption = if parts == 1 {
                format!("Mode {k}.")
            } else {
                format!("The magnitude of mode {k}.")
            };
            figure(picture::of_field(mesh, &field, &[], "mode"), &caption)
        };
        let figures: String = modes.col_iter().zip(1..=LEADING).map(draw).collect();
        sections.push(format!("<h2>Leading modes</h2>\n<div class=\"plots\">{figures}</div>"));
    }
    document(outcome, &status, &sections)
}
