//! The parts of a page.

use romopt_case::romopt::fem::Point;
use romopt_case::romopt::io::escape_markup;
use romopt_case::{Field, Outcome};

/// The warnings stand at the top, below the status.
pub(crate) fn document<T>(outcome: &Outcome<T>, status: &str, sections: &[String]) -> String {
    let title = escape_markup(&outcome.subject.to_string_lossy());
    let warning =
        |text: &String| format!("\n<p class=\"warning\">Warning: {}.</p>", escape_markup(text));
    let warnings: String = outcome.warnings.iter().map(warning).collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>romopt: {title}</title>\n<style>\n{}</style>\n</head>\n\
         <body>\n<h1>{title}</h1>\n{status}{warnings}\n{}\n</body>\n</html>\n",
        include_str!("style.css"),
        sections.join("\n")
    )
}

pub(crate) fn figure(content: Option<String>, caption: &str) -> String {
    let content = content.unwrap_or_else(|| "<p>This could not be drawn.</p>".to_owned());
    format!("<figure>{content}<figcaption>{caption}</figcaption></figure>\n")
}

/// A picture of a field, with a ring and a name at each of the `marks`.
pub(crate) fn field_figure(field: &Field, marks: &[(&str, Point)], caption: &str) -> String {
    figure(crate::picture::of_field(&field.mesh, &field.values, marks, field.name), caption)
}

/// A table whose cells are text, whatever they hold.
pub(crate) fn table<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    wide_table(header.into_iter(), rows.map(Vec::from))
}

/// The same with any number of columns.
pub(crate) fn wide_table<'a>(
    header: impl Iterator<Item = &'a str>,
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let header: String = header.map(|name| format!("<th>{}</th>", escape_markup(name))).collect();
    let cells = |row: Vec<String>| {
        row.iter().map(|cell| format!("<td>{}</td>", escape_markup(cell))).collect::<String>()
    };
    let body: String = rows.map(|row| format!("<tr>{}</tr>\n", cells(row))).collect();
    format!("<div class=\"scroll\"><table>\n<tr>{header}</tr>\n{body}</table></div>")
}
