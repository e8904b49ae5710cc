//! The parts of a summary.

use romopt_case::Outcome;
use romopt_case::numbers::number;
use serde_json::Value;

/// Rows of cells as aligned text.
pub fn aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|j| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// The same under a header.
pub(crate) fn headed<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    aligned([header.map(String::from)].into_iter().chain(rows))
}

pub(crate) fn values<'a>(named: impl IntoIterator<Item = (&'a String, &'a f64)>) -> String {
    aligned(named.into_iter().map(|(name, value)| [name.clone(), number(*value)]))
}

/// Where the report is, if one was written.
pub(crate) fn report_place<T>(outcome: &Outcome<T>, beside: &str) -> Option<String> {
    outcome.file("report.html").map(|path| format!("The report is in {}{beside}.", path.display()))
}

/// How to keep `what`, if the job has had no folder.
pub(crate) fn saving_hint<T>(outcome: &Outcome<T>, what: &str) -> Option<String> {
    outcome.file("result.json").is_none().then(|| format!("Add --out DIR to save the {what}."))
}

/// An object as indented rows of names and values.
pub(crate) fn keys(json: &Value) -> Vec<[String; 2]> {
    rows(json, "")
}

fn rows(json: &Value, indent: &str) -> Vec<[String; 2]> {
    let row = |(name, value): (&String, &Value)| {
        let name =
            if indent.is_empty() { name.replace('_', " ") } else { format!("{indent}{name}") };
        match value.as_object().filter(|inner| indent.is_empty() && !inner.is_empty()) {
            Some(_) => [vec![[name, String::new()]], rows(value, "  ")].concat(),
            None => vec![[name, plain(value)]],
        }
    };
    json.as_object().into_iter().flatten().flat_map(row).collect()
}

fn plain(value: &Value) -> String {
    let joined =
        |parts: Vec<String>| if parts.is_empty() { "none".to_owned() } else { parts.join(", ") };
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => joined(items.iter().map(plain).collect()),
        Value::Object(pairs) => {
            joined(pairs.iter().map(|(key, value)| format!("{key} {}", plain(value))).collect())
        }
        other => {
            other.as_f64().filter(|_| other.is_f64()).map_or_else(|| other.to_string(), number)
        }
    }
}
