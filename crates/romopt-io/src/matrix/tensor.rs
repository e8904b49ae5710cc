//! Sparse tensors with three or four indices, in the text format of FROSTT.

use std::path::Path;

use super::market::parse_index;
use crate::{Error, Place, decode_text, foreign, text};

/// Reads the lines `i j k value` of a `.tns` file, whose indices count from 1 to `size`. The entries
/// that it returns count from zero. `path` is for messages.
///
/// Fields may be parted by spaces, commas or semicolons. Comments and a header are passed over.
///
/// # Errors
/// A line is malformed, an index is out of range, a value is not finite, or there are no entries.
pub fn parse_tensor(
    bytes: &[u8],
    path: impl AsRef<Path>,
    size: usize,
) -> Result<Vec<([usize; 3], f64)>, Error> {
    parse_tensor_of_shape(bytes, path, [size; 3])
}

/// The same for three or four indices, each with a size of its own.
///
/// # Errors
/// As for [`parse_tensor`].
pub fn parse_tensor_of_shape<const INDICES: usize>(
    bytes: &[u8],
    path: impl AsRef<Path>,
    shape: [usize; INDICES],
) -> Result<Vec<([usize; INDICES], f64)>, Error> {
    foreign::refuse_as_table(bytes, path.as_ref())?;
    let (text, mut entries) = (decode_text(bytes), Vec::new());
    for (line, number) in text.lines().zip(1..) {
        let content = line.split(['#', '%']).next().unwrap_or_default();
        let split = |at_commas: bool| -> Vec<&str> {
            let parts =
                content.split(|c: char| c.is_whitespace() || c == ';' || at_commas && c == ',');
            parts
                .map(|part| part.trim_matches([',', '"']))
                .filter(|part| !part.is_empty())
                .collect()
        };
        let words =
            Some(split(false)).filter(|words| words.len() > INDICES).unwrap_or_else(|| split(true));
        let is_header = || entries.is_empty() && !content.contains(|c: char| c.is_ascii_digit());
        if !words.is_empty() && !is_header() {
            let entry = parse_entry(&words, shape);
            entries.push(entry.map_err(|fault| Error::content(&path, Place::Line(number), fault))?);
        }
    }
    if entries.is_empty() {
        return Err(Error::content(
            path,
            Place::Whole,
            format!("there are no entries; give a line `{}` for each", layout(INDICES)),
        ));
    }
    Ok(entries)
}

fn layout(indices: usize) -> String {
    ('i'..='z').take(indices).flat_map(|letter| [letter, ' ']).collect::<String>() + "value"
}

fn parse_entry<const INDICES: usize>(
    words: &[&str],
    shape: [usize; INDICES],
) -> Result<([usize; INDICES], f64), String> {
    let Some(&[value]) = words.get(INDICES..) else {
        let (count, layout) = (words.len(), layout(INDICES));
        return Err(format!("the line has {count} fields; write each entry as `{layout}`"));
    };
    let mut place = [0; INDICES];
    for ((index, word), size) in place.iter_mut().zip(words).zip(shape) {
        *index = parse_index(Some(word), "index", size)?;
    }
    let number = text::parse_printed(&value.replacen(',', ".", 1));
    let fault = || format!("`{}` is not a finite number; replace it", text::excerpt(value));
    Ok((place, number.ok_or_else(fault)?))
}
