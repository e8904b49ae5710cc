//! The report of `romopt pod`.

use romopt::fem::Mesh;
use romopt::io::escape_markup;
use romopt::linalg::dense;
use romopt::linalg::faer::MatRef;
use romopt::pod::Spectrum;

use super::{document, figure, picture, plots, table};
use crate::output::{number, rounded};
use crate::snapshots::Snapshots;

/// The modes that are drawn.
const LEADING: usize = 6;

/// The relative error with the first mode, the first two, and so on.
pub(crate) fn errors(spectrum: &Spectrum) -> Vec<f64> {
    let values = spectrum.singular_values();
    let norm = dense::norm(values) / spectrum.energy().sqrt();
    (1..=values.len())
        .map(|k| (dense::norm(&values[k..]) / norm).hypot(spectrum.relative_error()))
        .collect()
}

pub(crate) fn page(
    snapshots: &Snapshots,
    spectrum: &Spectrum,
    on_mesh: Option<(&Mesh, MatRef<f64>)>,
) -> String {
    let (values, errors) = (spectrum.singular_values(), errors(spectrum));
    let mut sections = vec![format!(
        "<p class=\"status\"><strong>Modes: {}</strong>, from {} snapshots of {} entries, by the {} method. \
         They hold {} of the energy, and rebuild the snapshots to a relative error of at most {:.2e}.</p>",
        values.len(),
        snapshots.count,
        snapshots.length,
        spectrum.method(),
        rounded(spectrum.energy(), 10),
        spectrum.relative_error()
    )];
    sections.extend(
        spectrum
            .notice()
            .map(|notice| format!("<p class=\"warning\">Note: {}.</p>", escape_markup(notice))),
    );
    if !values.is_empty() {
        let rows = (0..values.len())
            .map(|k| [(k + 1).to_string(), number(values[k]), format!("{:.2e}", errors[k])]);
        sections.push(format!(
            "<h2>Spectrum</h2>\n<div class=\"plots\">{}{}</div>\n<details><summary>Each mode</summary>{}</details>",
            figure(plots::decay(values, ["mode", "singular value"]), "The singular values."),
            figure(plots::decay(&errors, ["modes", "relative error"]), "The error of rebuilding the snapshots."),
            table(["mode", "singular value", "error with these modes"], rows),
        ));
    }
    if let Some((mesh, modes)) = on_mesh {
        let parts = modes.nrows() / mesh.points().len();
        let draw = |(mode, k): (romopt::linalg::faer::ColRef<f64>, usize)| {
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
    document(&snapshots.path, &sections)
}
