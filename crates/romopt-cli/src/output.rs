//! Where results go: standard output, the `--out` folder and the exit code.

use std::cell::RefCell;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use romopt::io::{self, npy};
use romopt::linalg::Ranks;
use serde_json::{Value, json};

use crate::args::Arguments;
use crate::error::Error;
use crate::folder::{Folder, make_folder};

/// What a command has to say.
pub(crate) struct Answer {
    pub(crate) json: Value,
    pub(crate) text: String,
    pub(crate) converged: bool,
}

pub(crate) struct Output {
    folder: Option<Folder>,
    /// Arrays that the ranks have written together, or each for itself.
    arrays: RefCell<Vec<npy::Draft>>,
    pub(crate) json: bool,
    /// Only the first of them prints, and writes reports.
    pub(crate) ranks: Ranks,
    started: Instant,
}

impl Output {
    pub(crate) fn new(arguments: &Arguments, ranks: Ranks) -> Self {
        Self {
            folder: arguments.out.clone().map(Folder::new),
            arrays: RefCell::default(),
            json: arguments.json,
            ranks,
            started: Instant::now(),
        }
    }

    /// Where to write a result, if this rank is to. It is a draft until the [answer](Self::answer).
    pub(crate) fn path(&self, name: &str) -> Result<Option<PathBuf>, Error> {
        let folder = self.folder.as_ref().filter(|_| self.ranks.rank() == 0);
        folder.map(|folder| folder.draft(name)).transpose()
    }

    /// The path itself, on any rank, for a file that is replaced on its own. It makes the folder.
    pub(crate) fn final_path(&self, name: &str) -> Result<Option<PathBuf>, Error> {
        let Some(folder) = &self.folder else { return Ok(None) };
        make_folder(&folder.path)?;
        Ok(Some(folder.path.join(name)))
    }

    /// Has an array moved into place with the answer.
    pub(crate) fn add_array(&self, draft: npy::Draft) {
        self.arrays.borrow_mut().push(draft);
    }

    /// Has an earlier result removed with the answer. It returns whether there is one.
    pub(crate) fn outdate(&self, name: &str) -> bool {
        self.folder.as_ref().is_some_and(|folder| folder.outdate(name))
    }

    fn with_final_names(&self, message: &str) -> String {
        self.folder.as_ref().map_or(message.to_owned(), |folder| folder.with_final_names(message))
    }

    /// Stamps the total time on a result, writes it to `result.json`, and moves all into place.
    pub(crate) fn answer(
        &self,
        mut json: Value,
        text: String,
        converged: bool,
    ) -> Result<Answer, Error> {
        if self.ranks.size() > 1 {
            self.ranks.check_same(&[])?;
            json["ranks"] = self.ranks.size().into();
            json["messages"] = self.ranks.traffic().messages.into();
            json["message_bytes"] = self.ranks.traffic().bytes.into();
        }
        json["total_seconds"] = self.started.elapsed().as_secs_f64().into();
        if let Some(path) = self.path("result.json")? {
            write_text(&path, &format!("{json:#}\n"))?;
        }
        if self.folder.is_some() {
            // Nothing is replaced until every rank has written all, and result.json comes last.
            self.ranks.check_same(&[])?;
            self.arrays.take().into_iter().try_for_each(npy::Draft::commit)?;
            self.ranks.check_same(&[])?;
        }
        self.folder.iter().try_for_each(Folder::commit)?;
        Ok(Answer { json, text: self.with_final_names(&text), converged })
    }

    pub(crate) fn deliver(&self, answer: Result<Answer, Error>) -> ExitCode {
        if self.ranks.rank() > 0 {
            return ExitCode::from(answer.map_or(2, |answer| u8::from(!answer.converged)));
        }
        let (text, code) = match answer {
            Ok(answer) if self.json => (answer.json.to_string(), u8::from(!answer.converged)),
            Ok(answer) => (answer.text, u8::from(!answer.converged)),
            Err(error) => {
                let error = self.with_final_names(&error.to_string());
                crate::progress::say(&format!("error: {error}"));
                if !self.json {
                    return ExitCode::from(2);
                }
                (failure(&error).to_string(), 2)
            }
        };
        match writeln!(std::io::stdout(), "{text}") {
            // A reader such as `head` may leave early.
            Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
                crate::progress::say(&format!("error: cannot write to standard output: {cause}"));
                ExitCode::from(2)
            }
            _ => ExitCode::from(code),
        }
    }
}

/// What `--json` prints for bad input.
pub(crate) fn failure(error: &dyn std::fmt::Display) -> Value {
    json!({ "status": "error", "error": error.to_string() })
}

pub(crate) fn write_text(path: &Path, text: &str) -> Result<(), Error> {
    Ok(io::write_atomically(path, |file| file.write_all(text.as_bytes()))?)
}

/// A number to seven digits, without trailing zeros.
pub(crate) fn number(value: f64) -> String {
    rounded(value, 7)
}

pub(crate) fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

/// Rows of cells as aligned text.
pub(crate) fn aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|j| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A JSON object from names and values.
pub(crate) fn object<K: ToString, V: Into<Value>>(
    pairs: impl IntoIterator<Item = (K, V)>,
) -> Value {
    Value::Object(pairs.into_iter().map(|(key, value)| (key.to_string(), value.into())).collect())
}
