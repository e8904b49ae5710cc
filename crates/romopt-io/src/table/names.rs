//! Which headers a name means. A table may have thousands of columns, so they are indexed.

use std::collections::HashMap;

/// A header without its unit: `x [m]` and `x (m)` are `x`.
pub(super) fn bare(header: &str) -> &str {
    header.split(['[', '(']).next().unwrap_or(header).trim()
}

/// Keysight's loggers write a channel's number, and then its name as in `101 <core> (C)`.
fn number_and_tag(header: &str) -> Option<(&str, &str)> {
    bare(header).strip_suffix('>')?.split_once(" <")
}

pub(super) fn names_match(header: &str, name: &str) -> bool {
    bare(header).to_lowercase() == name.to_lowercase()
        || header.strip_prefix(name).is_some_and(|rest| bare(rest).is_empty() && !name.is_empty())
        || number_and_tag(header).is_some_and(|(number, tag)| number == name || tag == name)
}

/// What a name shares with each header that it matches, or with that header's number or tag.
fn key(name: &str) -> String {
    bare(name).to_lowercase()
}

#[derive(Debug, Default)]
pub(super) struct Index(HashMap<String, Vec<usize>>);

impl Index {
    pub(super) fn new(headers: &[String]) -> Self {
        let mut columns = HashMap::<String, Vec<usize>>::new();
        for (column, header) in headers.iter().enumerate() {
            let aliases = number_and_tag(header).into_iter().flat_map(<[&str; 2]>::from);
            for name in aliases.chain([header.as_str()]) {
                let own = columns.entry(key(name)).or_default();
                own.extend(Some(column).filter(|column| own.last() != Some(column)));
            }
        }
        Self(columns)
    }

    /// The columns that match, of the headers that it was made of.
    pub(super) fn columns(&self, headers: &[String], name: &str) -> Vec<usize> {
        let candidates = self.0.get(&key(name)).into_iter().flatten().copied();
        candidates.filter(|&column| names_match(&headers[column], name)).collect()
    }
}
