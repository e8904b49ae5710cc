//! Finds a table's header and delimiter, and cuts its text into fields.

use std::collections::HashSet;

use super::names::Index;

/// How many lines may stand above the header.
const MAX_PREAMBLE: usize = 500;

/// A space stands for any run of white space.
const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];

pub(super) struct Layout {
    pub(super) delimiter: u8,
    /// The number of the header's line, counted from 1.
    pub(super) header_line: usize,
    pub(super) headers: Vec<String>,
}

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) fields: Vec<String>,
}

fn without_comment_mark(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(' ');
    // A spreadsheet's error, such as `#N/A` or `#DIV/0!` in any language, starts a row of data.
    let is_error = |rest: &str| {
        let word = rest.split([',', ';', '\t', '|', ' ']).next().unwrap_or_default();
        let is_shouted = word.starts_with(char::is_alphabetic) && word == word.to_uppercase();
        ["N/A", "NV"].contains(&word) || (is_shouted && word.ends_with(['!', '?']))
    };
    ["#", "%", "//", "```"]
        .iter()
        .find_map(|mark| line.strip_prefix(mark))
        .filter(|rest| !is_error(rest))
}

/// Cuts a line with each delimiter, and returns the first that scores best, with its fields.
pub(super) fn best_cut<S: Ord>(
    line: &str,
    score: impl Fn(u8, &[String]) -> S,
) -> (u8, Vec<String>) {
    let cuts = DELIMITERS.map(|delimiter| {
        let mut fields = split(line, 0, delimiter).pop().map_or(Vec::new(), |row| row.fields);
        // Between spaces, a unit in brackets is no field of its own.
        fields.retain(|field| delimiter != b' ' || !field.starts_with(['[', '(']));
        (delimiter, fields)
    });
    let best = cuts.into_iter().rev().max_by_key(|(delimiter, fields)| score(*delimiter, fields));
    best.unwrap_or_default()
}

/// The line and delimiter that give the most of the `wanted` names. The first such line wins,
/// except that a comment, which is how NumPy writes a header, yields to a later line.
pub(super) fn find(text: &str, wanted: &[&str]) -> Option<Layout> {
    let mut best: Option<((usize, bool), Layout)> = None;
    for (header_line, line) in (1..).zip(text.lines().take(MAX_PREAMBLE)) {
        let comment = without_comment_mark(line);
        let count_names = |headers: &[String]| {
            let index = Index::new(headers);
            let columns: Vec<_> = wanted.iter().map(|name| index.columns(headers, name)).collect();
            // One field `T` matches both `T` and `t`, and counts once.
            let distinct = columns.iter().flatten().collect::<HashSet<_>>().len();
            columns.iter().filter(|own| !own.is_empty()).count().min(distinct)
        };
        // A unit in brackets hides the rest of a line that the wrong delimiter leaves whole.
        let (delimiter, headers) = best_cut(comment.unwrap_or(line), |delimiter, fields| {
            (count_names(fields), delimiter != b' ' && fields.len() > 1)
        });
        let (found, layout) = (count_names(&headers), Layout { delimiter, header_line, headers });
        // Words between spaces may be a title that happens to hold the names.
        let is_firm =
            comment.is_none() && (layout.delimiter != b' ' || layout.headers.len() == found);
        let beats =
            |(rank, _): &((usize, bool), Layout)| found > rank.0 || found == rank.0 && !rank.1;
        if found > 0 && best.as_ref().is_none_or(beats) {
            best = Some(((found, is_firm), layout));
        }
        if best.as_ref().is_some_and(|(rank, _)| *rank == (wanted.len(), true)) {
            break;
        }
    }
    best.map(|(_, layout)| layout)
}

/// The rows of `text` below its first `skipped` lines, without comments and empty rows.
pub(super) fn split(text: &str, skipped: usize, delimiter: u8) -> Vec<Row> {
    // Lines that are left out become empty, so that the others keep their numbers.
    let mut tidy = String::with_capacity(text.len());
    for (index, line) in text.lines().enumerate() {
        if index >= skipped && without_comment_mark(line).is_none() {
            match delimiter {
                b' ' => tidy += &line.split_whitespace().collect::<Vec<_>>().join(" "),
                _ => {
                    tidy += &line.replace(
                        &format!("{} \"", delimiter as char),
                        &format!("{}\"", delimiter as char),
                    )
                }
            }
        }
        tidy.push('\n');
    }
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(tidy.as_bytes());
    // Neither invalid text nor uneven rows can occur, so no record is an error.
    let rows = reader.records().flatten().map(|record| {
        let (line, offset) =
            record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let empty_lines =
            tidy.as_bytes()[offset..].iter().take_while(|&&byte| byte == b'\n').count();
        Row {
            line: line + empty_lines,
            fields: record.iter().map(|field| field.trim().to_owned()).collect(),
        }
    });
    rows.filter(|row| row.fields.iter().any(|field| !field.is_empty())).collect()
}
