//! The values that options take.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

/// A word, the value that it stands for, and its help.
pub(super) type Choice<T> = (&'static str, T, &'static str);

pub(super) fn choice<T: Copy + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = Choice<T>>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<_> = choices.into_iter().collect();
    let words = choices.iter().map(|&(word, _, help)| PossibleValue::new(word).help(help));
    PossibleValuesParser::new(words).try_map(move |word| {
        choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or("no such value")
    })
}

pub(crate) fn sides(text: &str) -> Result<[usize; 3], &'static str> {
    let side = |word: &str| word.trim().parse().ok().filter(|&side: &usize| side > 0);
    match text.split(['x', 'X', '×', ',']).map(side).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[nx, ny]) => Ok([nx, ny, 1]),
        Some(&[nx, ny, nz]) => Ok([nx, ny, nz]),
        _ => Err("give the points in each direction, such as 200x100"),
    }
}

pub(crate) fn fraction(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && *number <= 1.0);
    number.ok_or("give a fraction above 0 and at most 1")
}

pub(crate) fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}
