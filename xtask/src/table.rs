//! Results, printed as Markdown tables.

use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value};

#[derive(Serialize)]
pub struct Table {
    title: String,
    rows: Vec<Map<String, Value>>,
}

impl Table {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), rows: Vec::new() }
    }

    /// Adds a JSON object. The first row's keys are the columns.
    pub fn push(&mut self, row: Value) {
        self.rows.extend(row.as_object().cloned());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<&String> = self.rows.iter().take(1).flat_map(Map::keys).collect();
        let mut lines = vec![columns.iter().map(|name| name.replace('_', " ")).collect::<Vec<_>>()];
        lines.extend(
            self.rows.iter().map(|row| columns.iter().map(|&key| cell(row.get(key))).collect()),
        );
        let width = |j: usize| lines.iter().map(|line| line[j].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..columns.len()).map(width).collect();
        lines.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
        writeln!(out, "{}\n", self.title)?;
        for line in lines {
            line.iter()
                .zip(&widths)
                .try_for_each(|(cell, &width)| write!(out, "| {cell:width$} "))?;
            writeln!(out, "|")?;
        }
        Ok(())
    }
}

fn cell(value: Option<&Value>) -> String {
    match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(value) => match value.as_f64().filter(|_| value.is_f64()) {
            Some(number) if number >= 100.0 || number == 0.0 => format!("{number:.0}"),
            Some(number) if number >= 10.0 => format!("{number:.1}"),
            Some(number) if number >= 0.01 => format!("{number:.2}"),
            Some(number) => format!("{number:.1e}"),
            None => value.to_string(),
        },
    }
}
