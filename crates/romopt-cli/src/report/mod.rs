//! `report.html`: one page with no scripts, that loads nothing from elsewhere.

pub(crate) mod control;
pub(crate) mod fit;
mod picture;
mod plots;
pub(crate) mod pod;
mod progress;
pub(crate) mod projection;
pub(crate) mod steady_control;
pub(crate) mod wind_farm;

use romopt::io::escape_markup;

fn document(subject: &std::path::Path, sections: &[String]) -> String {
    let title = escape_markup(&subject.to_string_lossy());
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>romopt: {title}</title>\n<style>\n{}</style>\n</head>\n\
         <body>\n<h1>{title}</h1>\n{}\n</body>\n</html>\n",
        include_str!("style.css"),
        sections.join("\n")
    )
}

fn figure(content: Option<String>, caption: &str) -> String {
    let content = content.unwrap_or_else(|| "<p>This could not be drawn.</p>".to_owned());
    format!("<figure>{content}<figcaption>{caption}</figcaption></figure>\n")
}

/// A table whose cells are text, whatever they hold.
fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let header: String = header.iter().map(|name| format!("<th>{name}</th>")).collect();
    let cells =
        |row: [String; N]| row.map(|cell| format!("<td>{}</td>", escape_markup(&cell))).concat();
    let body: String = rows.map(|row| format!("<tr>{}</tr>\n", cells(row))).collect();
    format!("<div class=\"scroll\"><table>\n<tr>{header}</tr>\n{body}</table></div>")
}
