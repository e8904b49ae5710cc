//! The CRC-32 of a case's files and settings, by which a checkpoint knows its case.
//!
//! Users' checkpoints hold such sums, so the bytes that go into one may never change. That is why
//! the settings are spelled out here, and not by the `toml` crate.

use romopt::fem::Mesh;
use romopt::linalg::triplets;
use toml::Value;

use crate::Input;
use crate::input::Content;

#[derive(Clone, Default)]
pub(crate) struct Fingerprint(crc32fast::Hasher);

impl Fingerprint {
    pub(super) fn add_input(&mut self, input: &Input) {
        match &input.content {
            Content::OnDisk | Content::Code(_) => {}
            Content::Bytes(bytes) => self.0.update(bytes),
            Content::Dense(matrix) => {
                self.add(matrix.view().col_iter().flat_map(|column| column.iter().copied()))
            }
            Content::Sparse(matrix) => {
                self.add(triplets(&**matrix).flat_map(|(i, j, value)| [i as f64, j as f64, value]))
            }
            Content::Mesh(mesh) => self.add_mesh(mesh),
        }
    }

    pub(super) fn add_mesh(&mut self, mesh: &Mesh) {
        self.add(mesh.points().as_flattened().iter().copied());
        self.add(mesh.cells().iter().flat_map(|cell| cell.nodes).map(|&node| node as f64));
        for (name, part) in mesh.named_regions().into_iter().chain(mesh.named_boundaries()) {
            self.0.update(name.as_bytes());
            self.add(part.members().iter().map(|&member| member as f64));
        }
    }

    pub(crate) fn add(&mut self, numbers: impl Iterator<Item = f64>) {
        // The sum is many times as fast over long slices.
        let mut waiting = Vec::with_capacity(512);
        numbers.for_each(|number| {
            if waiting.len() == waiting.capacity() {
                self.0.update(waiting.as_flattened());
                waiting.clear();
            }
            waiting.push(number.to_le_bytes());
        });
        self.0.update(waiting.as_flattened());
    }

    pub(crate) fn finish(mut self, settings: &Value) -> u32 {
        self.0.update(spelled(settings).as_bytes());
        self.0.finalize()
    }
}

/// A value as inline TOML.
fn spelled(value: &Value) -> String {
    let joined = |parts: Vec<String>| parts.join(", ");
    match value {
        Value::String(text) => quoted(text, true),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) if number.fract() == 0.0 => format!("{number}.0"),
        Value::Float(number) => number.to_string().to_lowercase(),
        Value::Boolean(flag) => flag.to_string(),
        // No key takes a date.
        Value::Datetime(_) => String::new(),
        Value::Array(items) => format!("[{}]", joined(items.iter().map(spelled).collect())),
        Value::Table(table) if table.is_empty() => "{}".to_owned(),
        Value::Table(table) => {
            let pairs =
                table.iter().map(|(name, value)| format!("{} = {}", key(name), spelled(value)));
            format!("{{ {} }}", joined(pairs.collect()))
        }
    }
}

fn key(name: &str) -> String {
    let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare && !name.is_empty() { name.to_owned() } else { quoted(name, false) }
}

/// Text in the first kind of quotes that needs no escapes but `\t`, or else in double ones.
fn quoted(text: &str, may_span_lines: bool) -> String {
    let spans_lines = may_span_lines && text.contains('\n');
    let has_control =
        text.contains(|c: char| c.is_ascii_control() && c != '\t' && !(c == '\n' && spans_lines));
    let fits = |mark: &&str| {
        let is_allowed = if mark.len() == 3 { may_span_lines } else { !spans_lines };
        let needs_escapes = text.contains(mark) || (mark.contains('"') && text.contains('\\'));
        is_allowed && !has_control && !needs_escapes
    };
    let marks = ["\"", "'", "\"\"\"", "'''"];
    let mark = marks.into_iter().find(fits).unwrap_or(marks[2 * usize::from(spans_lines)]);
    let escape = |c: char| match "\u{8}\t\n\u{c}\r\\".find(c) {
        _ if c == '\n' && spans_lines => c.to_string(),
        Some(index) => format!("\\{}", &"btnfr\\"[index..=index]),
        None if c.is_ascii_control() => format!("\\u{:04X}", c as u32),
        None => c.to_string(),
    };
    let body = match mark.contains('"') {
        true => text
            .chars()
            .map(escape)
            .collect::<String>()
            .replace(mark, &format!("{}\\\"", &mark[1..])),
        false => text.to_owned(),
    };
    format!("{mark}{}{body}{mark}", if spans_lines { "\n" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text that toml 0.9.12 prints, which is in the sums of version 1.
    const RELEASED: &str = "{ a-1 = [1, 2.0, -0.0, 0.0000001, inf, true, []], \"ä b\" = {}, 'x\"' = { \
        path = 'C:\\x', tab = \"a\\tb\", both = \"\"\"'a\"b\"\"\", lines = \"\"\"\na\nb\"\"\", bell = \"\\u0007\\\"\" } }";

    #[test]
    fn settings_are_spelled_as_they_were_for_released_checkpoints() {
        assert_eq!(spelled(&RELEASED.parse().unwrap()), RELEASED);
    }
}
