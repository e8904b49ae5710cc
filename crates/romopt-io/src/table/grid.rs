//! A table that is all numbers, read as a matrix.

use std::path::Path;

use romopt_linalg::faer::Mat;

use super::layout::{self, Row};
use super::{MISSING, Table, refuse_workbook};
use crate::{Error, Place, decode_text, text};

/// Headers of a column that says where or when, and is no data. Pandas leaves its index unnamed.
const LABELS: [&str; 11] = ["", "t", "time", "step", "index", "id", "node", "point", "x", "y", "z"];

/// Reads a table of numbers, with or without a header, in any of the forms that [`Table`] takes.
///
/// Leading columns are left out, with a warning, if their header marks them as an index, a time
/// or a coordinate.
///
/// # Errors
/// There are no numbers, rows differ in length, or a field is not a finite number.
pub fn parse_grid(bytes: &[u8], path: impl AsRef<Path>) -> Result<Mat<f64>, Error> {
    let path = path.as_ref();
    refuse_workbook(bytes, path)?;
    let text = decode_text(bytes);
    let delimiter = delimiter(&text);
    let mut rows = layout::split(&text, 0, delimiter);
    let width = |row: &Row| {
        row.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    };
    let above = rows.iter().position(is_data).ok_or_else(|| {
        Error::content(
            path,
            Place::Whole,
            "there is no row of numbers; give a table, or a .npy, .npz, .mtx or .vtu file",
        )
    })?;
    // Pandas numbers the columns that have no names.
    let counts = |row: &Row| {
        let numbered = row.fields.iter().skip_while(|field| field.is_empty());
        row.fields.len() > 2 && numbered.zip(0_usize..).all(|(field, i)| *field == i.to_string())
    };
    let above = above + usize::from(rows.len() > above + 1 && counts(&rows[above]));
    let header = rows.drain(..above).next_back();
    let header = header.filter(|header| width(header) == width(&rows[0]));
    let is_label = |name: &&String| LABELS.iter().any(|label| layout::names_match(name, label));
    let labels =
        header.as_ref().map_or(0, |header| header.fields.iter().take_while(is_label).count());
    let columns = width(&rows[0]);
    let labels = if labels < columns { labels } else { 0 };
    if let Some(header) = header.filter(|header| labels > 0 || counts(header)) {
        let what = match labels {
            0 => "this row is taken as a header".to_owned(),
            _ => format!(
                "`{}` is taken as labels, and left out",
                header.fields[..labels].join("`, `")
            ),
        };
        tracing::warn!("{}", Error::content(path, Place::Line(header.line), what));
    }
    if let Some(row) = rows.iter().find(|row| width(row) != columns) {
        let problem = format!(
            "the row has {} fields, but the first has {columns}; give all the same number",
            width(row)
        );
        return Err(Error::content(path, Place::Line(row.line), problem));
    }
    if delimiter != b',' && text.contains(',') {
        check_decimal_marks(&rows, labels, path, delimiter)?;
    }
    let mut matrix = Mat::zeros(rows.len(), columns - labels);
    for (i, row) in rows.iter().enumerate() {
        for (j, field) in row.fields[labels..columns].iter().enumerate() {
            matrix[(i, j)] = number(field).ok_or_else(|| {
                let problem = format!(
                    "`{}` in column {} is not a finite number; replace it",
                    text::excerpt(field),
                    labels + j + 1
                );
                Error::content(path, Place::Line(row.line), problem)
            })?;
        }
    }
    Ok(matrix)
}

fn number(field: &str) -> Option<f64> {
    text::parse_number(field).or_else(|| text::parse_number(&field.replacen(',', ".", 1)))
}

/// Whether most fields are numbers, or half with the first.
/// A row with a bad entry must be refused, not passed over.
fn is_data(row: &Row) -> bool {
    let fields = || row.fields.iter().filter(|field| !field.is_empty());
    let is_numeric = |field: &&String| {
        number(field).is_some()
            || field.parse::<f64>().is_ok()
            || MISSING.contains(&field.to_lowercase().as_str())
    };
    2 * fields().filter(is_numeric).count()
        + usize::from(fields().next().is_some_and(|first| is_numeric(&first)))
        > fields().count()
}

/// The delimiter of the last line that has a digit. Commas come late, as they may mark decimals.
fn delimiter(text: &str) -> u8 {
    let is_row = |line: &&str| {
        line.contains(|c: char| c.is_ascii_digit())
            && !line.trim_start().starts_with(['#', '%', '/'])
    };
    let line = text.lines().rfind(is_row).unwrap_or_default().trim();
    let spaced = line.split_whitespace().count() > 1
        && line.split_whitespace().all(|word| !word.ends_with(',') && number(word).is_some());
    let marked = [b';', b'\t', b'|'].into_iter().find(|&mark| line.contains(char::from(mark)));
    marked.unwrap_or(if spaced || !line.contains(',') { b' ' } else { b',' })
}

/// Applies a table's rule for decimal commas to all fields together.
fn check_decimal_marks(
    rows: &[Row],
    labels: usize,
    path: &Path,
    delimiter: u8,
) -> Result<(), Error> {
    let fields = rows.iter().flat_map(|row| {
        row.fields.iter().skip(labels).map(|field| (row.line, vec![field.clone()]))
    });
    let (lines, rows) = fields.unzip();
    let (path, headers) = (path.to_owned(), Vec::new());
    Table { path, headers, header_line: 0, lines, rows, required: vec![], delimiter }
        .check_decimal_marks(0)
}
