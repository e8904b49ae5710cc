//! Tables that formulas call as functions.

use crate::Expr;
use crate::parse::FUNCTIONS;

/// A named function of one argument. It is linear between its rows, and constant beyond them. Two
/// rows with one argument make a jump, at which the later row holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Lookup {
    name: String,
    rows: Vec<[f64; 2]>,
}

/// Why rows make no [`Lookup`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{problem}")]
pub struct LookupError {
    row: Option<usize>,
    problem: &'static str,
}

impl LookupError {
    /// The row at fault, counted from zero.
    pub fn row(&self) -> Option<usize> {
        self.row
    }
}

impl Lookup {
    /// Each row is an argument and its value.
    ///
    /// # Errors
    /// The name cannot be a function's, there is no row, a number is not finite, or the arguments
    /// do not rise.
    pub fn new(name: &str, rows: impl IntoIterator<Item = [f64; 2]>) -> Result<Self, LookupError> {
        let rows: Vec<[f64; 2]> = rows.into_iter().collect();
        let fail = |row, problem| Err(LookupError { row, problem });
        if !Expr::is_name(name) || FUNCTIONS.iter().any(|function| function.0 == name) {
            return fail(None, "choose a name of letters, digits and `_` that no function has");
        } else if rows.is_empty() {
            return fail(None, "a table needs a row; add one");
        }
        for (index, &[argument, value]) in rows.iter().enumerate() {
            let earlier = |back: usize| index.checked_sub(back).map(|row| rows[row][0]);
            if !(argument.is_finite() && value.is_finite()) {
                return fail(Some(index), "a number is not finite; replace it");
            } else if earlier(1).is_some_and(|last| argument < last) {
                return fail(Some(index), "the first column must rise, but falls; sort the rows");
            } else if earlier(2) == Some(argument) {
                return fail(Some(index), "three rows have one argument; a jump takes only two");
            }
        }
        Ok(Self { name: name.to_owned(), rows })
    }

    /// The name by which formulas call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its rows.
    pub fn rows(&self) -> &[[f64; 2]] {
        &self.rows
    }

    /// The rows whose argument lies from `low` to `high`.
    #[doc(hidden)]
    pub fn rows_between(&self, low: f64, high: f64) -> &[[f64; 2]] {
        let rest = &self.rows[self.rows.partition_point(|row| row[0] < low)..];
        &rest[..rest.partition_point(|row| row[0] <= high)]
    }

    /// The value and the slope.
    pub(crate) fn at(&self, argument: f64) -> [f64; 2] {
        match self.rows.partition_point(|row| row[0] <= argument) {
            _ if argument.is_nan() => [f64::NAN; 2],
            0 => [self.rows[0][1], 0.0],
            next if next == self.rows.len() => [self.rows[next - 1][1], 0.0],
            next => {
                let ([left, low], [right, high]) = (self.rows[next - 1], self.rows[next]);
                let slope = (high - low) / (right - left);
                [low + slope * (argument - left), slope]
            }
        }
    }
}
