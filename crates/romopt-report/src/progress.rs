//! How a run went, for the report of any method.

use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::io::escape_markup;
use romopt_case::romopt::optim::{Record, Report, Status};

use crate::html::{figure, table};
use crate::plots;

/// `size` says what one full solve has.
pub(crate) fn status(report: &Report, size: &str) -> String {
    let (class, outcome) = match report.status {
        Status::Converged => ("status", "Converged".to_owned()),
        other => ("warning", format!("Not converged ({other})")),
    };
    format!(
        "<p class=\"{class}\"><strong>{outcome}.</strong> Full solves: {}, of {size} each, \
         in {} s with {}. The objective went from {}{} to {}.</p>",
        report.solves.full,
        rounded(report.seconds, 2),
        escape_markup(&report.method),
        if report.starts_from_estimate() { "an estimated " } else { "" },
        number(report.initial_objective),
        number(report.objective),
    )
}

pub(crate) fn convergence(report: &Report) -> String {
    figure(
        plots::convergence(&report.history),
        match report.starts_from_estimate() {
            true => {
                "The full model's objective at the best point so far. Before the first full solve, it is estimated."
            }
            false => "The full model's objective at the best point so far.",
        },
    )
}

/// The convergence and the history, under a heading.
pub(crate) fn section(report: &Report) -> String {
    format!(
        "<h2>Progress</h2>\n<div class=\"plots\">{}</div>\n{}",
        convergence(report),
        history(report)
    )
}

/// The radius, the ratio and the basis size, for a method that has them.
pub(crate) fn trust_region(report: &Report) -> String {
    let plot = |label, value: fn(&Record) -> Option<f64>, caption| {
        let plot = plots::by_iteration(label, report.history.iter().map(value), label == "radius");
        plot.map_or(String::new(), |plot| figure(Some(plot), caption))
    };
    plot("radius", |row| row.radius, "How far the model was trusted.")
        + &plot(
            "ratio",
            |row| row.ratio.map(|ratio| ratio.clamp(-1.0, 3.0)),
            "The actual decrease over the predicted one, cut to the range from −1 to 3.",
        )
        + &plot(
            "basis size",
            |row| row.basis_size.map(|size| size as f64),
            "The modes of the reduced model.",
        )
}

fn verdict(iteration: usize, row: &Record) -> String {
    match (iteration, row.accepted) {
        (0, _) => "start",
        (_, true) => "accepted",
        (_, false) => "rejected",
    }
    .to_owned()
}

fn trust_region_table(report: &Report) -> String {
    let short = |value: Option<f64>| value.map_or("–".to_owned(), |value| rounded(value, 3));
    let rows = report.history.iter().enumerate().map(|(i, row)| {
        [
            i.to_string(),
            row.full_solves.to_string(),
            number(row.objective),
            rounded(row.gradient_norm, 2),
            optional(row.predicted),
            short(row.radius),
            short(row.ratio),
            short(row.basis_size.map(|size| size as f64)),
            short(row.gradient_error),
            verdict(i, row),
        ]
    });
    table(
        [
            "iteration",
            "full solves",
            "objective",
            "gradient",
            "predicted",
            "radius",
            "ratio",
            "basis size",
            "gradient error",
            "step",
        ],
        rows,
    )
}

pub(crate) fn optional(value: Option<f64>) -> String {
    value.map_or("–".to_owned(), number)
}

pub(crate) fn history(report: &Report) -> String {
    let has_radius = report.history.iter().any(|row| row.radius.is_some());
    let table = if has_radius { trust_region_table(report) } else { plain_table(report) };
    format!("<details><summary>Each iteration</summary>{table}</details>")
}

fn plain_table(report: &Report) -> String {
    let has_products = report.solves.hessian > 0;
    let rows = report.history.iter().enumerate().map(|(i, row)| {
        let detail = match has_products {
            true => row.hessian_products.to_string(),
            false => row.bound.map_or("–".to_owned(), |bound| format!("{bound:.2e}")),
        };
        let (solves, gradient) = (row.full_solves.to_string(), rounded(row.gradient_norm, 2));
        [
            i.to_string(),
            solves,
            number(row.objective),
            gradient,
            optional(row.predicted),
            detail,
            verdict(i, row),
        ]
    });
    let detail = if has_products { "Hessian products" } else { "its error bound" };
    let header = ["iteration", "full solves", "objective", "gradient", "predicted", detail, "step"];
    table(header, rows)
}
