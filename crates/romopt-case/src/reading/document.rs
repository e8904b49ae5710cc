//! A case file as a tree of keys, whose errors name the line.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use romopt::expr::{Expr, Formula, suggest};
use romopt::io::{self, Place};
use romopt::{dynamics, problems, rom};
use toml::Value;
use toml::de::{DeTable, DeValue};

use super::syntax;
use crate::Error;

#[derive(Clone)]
pub(crate) struct Document {
    pub(crate) path: PathBuf,
    text: String,
    root: Value,
    /// The keys that `--set` changed.
    changed: Vec<Vec<String>>,
}

/// A value, and the way to it. Lists count from 1.
#[derive(Clone)]
pub(crate) struct Entry<'a> {
    document: &'a Document,
    key: Vec<String>,
    pub(crate) value: &'a Value,
}

impl Document {
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self, Error> {
        let mut text = text.to_owned();
        let table = syntax::parse(&mut text).map_err(|error| {
            let place = error.span().map_or(Place::Whole, |span| line_at(&text, span.start));
            let hint = "see `romopt new fin` for a case file that works";
            io::Error::content(
                path,
                place,
                format!("this is not TOML: {}; {hint}", error.message()),
            )
        })?;
        Ok(Self { path: path.to_owned(), text, root: Value::Table(table), changed: Vec::new() })
    }

    pub(crate) fn of_values(table: toml::Table, path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            text: String::new(),
            root: Value::Table(table),
            changed: Vec::new(),
        }
    }

    pub(crate) fn root(&self) -> Entry<'_> {
        Entry { document: self, key: Vec::new(), value: &self.root }
    }

    /// Applies `--set name=text`. `top_keys` are those that a case may have at its top.
    pub(crate) fn set(&mut self, name: &str, text: &str, top_keys: &[&str]) -> Result<(), Error> {
        let refuse = |fault: String| Error::Usage(format!("--set {name}: {fault}"));
        let parameters = self.root.get("parameters").and_then(Value::as_table);
        let mut key: Vec<String> =
            name.split('.').map(|part| part.trim_matches('"').to_owned()).collect();
        if let Some(declared) = parameters.and_then(|table| table.get(name)) {
            key.insert(0, "parameters".to_owned());
            key.extend(declared.is_table().then(|| "start".to_owned()));
        } else if !top_keys.contains(&key[0].as_str()) {
            let names = parameters.into_iter().flat_map(|table| table.keys().map(String::as_str));
            let known: Vec<&str> = names.chain(top_keys.iter().copied()).collect();
            return Err(refuse(format!(
                "there is no such parameter or key; {}",
                suggest(&key[0], &known)
            )));
        }
        // A mesh's file and its table stand for each other.
        match self.root.get_mut("mesh").filter(|_| key[0] == "mesh") {
            Some(Value::Table(_)) if key.len() == 1 && !text.starts_with('{') => {
                key.push("file".to_owned())
            }
            Some(file @ Value::String(_)) if key.len() > 1 => {
                *file = Value::Table([("file".to_owned(), file.clone())].into_iter().collect())
            }
            _ => {}
        }
        let mut place = &mut self.root;
        for part in &key {
            place = match place {
                Value::Table(table) => {
                    table.entry(part).or_insert(Value::Table(toml::Table::new()))
                }
                Value::Array(list) => {
                    let (count, item) = (list.len(), index(part).and_then(|i| list.get_mut(i)));
                    item.ok_or_else(|| {
                        refuse(format!("`{part}` must be a number from 1 to {count}"))
                    })?
                }
                _ => return Err(refuse(format!("the value before `{part}` has no keys"))),
            };
        }
        // TOML has no `.5` or `5.`, but a command line does.
        let plain = || text.parse().map_or_else(|_| Value::String(text.to_owned()), Value::Float);
        *place = text.parse().unwrap_or_else(|_| plain());
        self.changed.push(key);
        Ok(())
    }

    /// An error at a key, or as near to it as the file goes.
    pub(crate) fn error(&self, key: &[String], fault: impl Display) -> Error {
        let overlaps = |changed: &Vec<String>| changed.iter().zip(key).all(|(a, b)| a == b);
        let (place, source) = match key.is_empty() {
            true => return Error::about(&self.path, fault),
            false if self.changed.iter().any(overlaps) => (Place::Whole, " (after --set)"),
            false => (self.place(key), ""),
        };
        io::Error::content(&self.path, place, format!("{}{source}: {fault}", key.join("."))).into()
    }

    /// The error of a problem, at its key if it has one.
    pub(crate) fn locate(&self, error: impl Into<problems::Error>) -> Error {
        match error.into() {
            problems::Error::Setting { key, fault, .. } => self.error(&key, fault),
            problems::Error::Dynamics(dynamics::Error::External(cause)) => {
                match cause.downcast::<problems::Error>() {
                    Ok(own) => self.locate(*own),
                    Err(other) => Error::unboxed(&self.path, other),
                }
            }
            problems::Error::Dynamics(fault) => Error::in_time(&self.path, fault),
            problems::Error::Model(rom::Error::Parameter { name, fault, .. }) => {
                self.error(&["parameters".to_owned(), name], fault)
            }
            other => Error::about(&self.path, other),
        }
    }

    fn place(&self, key: &[String]) -> Place {
        let Ok(table) = DeTable::parse(&self.text) else { return Place::Whole };
        let root = DeValue::Table(table.into_inner());
        let (mut value, mut place) = (&root, Place::Whole);
        for part in key {
            let next = match value {
                DeValue::Array(list) => index(part).and_then(|i| list.get(i)),
                other => other.get(part.as_str()),
            };
            let Some(next) = next else { break };
            (value, place) = (next.get_ref(), line_at(&self.text, next.span().start));
        }
        place
    }
}

fn index(part: &str) -> Option<usize> {
    part.parse::<usize>().ok()?.checked_sub(1)
}

fn line_at(text: &str, offset: usize) -> Place {
    Place::Line(1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count())
}

impl<'a> Entry<'a> {
    pub(crate) fn error(&self, fault: impl Display) -> Error {
        self.document.error(&self.key, fault)
    }

    /// An error at a key of this table, which need not be there.
    pub(crate) fn error_below(&self, key: &[&str], fault: impl Display) -> Error {
        let key: Vec<_> =
            self.key.iter().cloned().chain(key.iter().map(|&part| part.to_owned())).collect();
        self.document.error(&key, fault)
    }

    fn expected(&self, what: &str) -> Error {
        self.error(format!("must be {what}, not the {} given", self.value.type_str()))
    }

    fn child(&self, name: &str, value: &'a Value) -> Self {
        let key = self.key.iter().cloned().chain([name.to_owned()]).collect();
        Self { document: self.document, key, value }
    }

    /// The names and values of a table.
    pub(crate) fn entries(&self) -> Result<Vec<(&'a str, Self)>, Error> {
        let table =
            self.value.as_table().ok_or_else(|| self.expected("a table, as in `{ key = 1 }`"))?;
        Ok(table.iter().map(|(name, value)| (name.as_str(), self.child(name, value))).collect())
    }

    /// Refuses a table that has any other key.
    pub(crate) fn allow(&self, known: &[&str]) -> Result<(), Error> {
        match self.entries()?.into_iter().find(|(name, _)| !known.contains(name)) {
            Some((name, entry)) => {
                Err(entry.error(format!("unknown key; {}", suggest(name, known))))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<Self> {
        self.value.get(name).map(|value| self.child(name, value))
    }

    pub(crate) fn require(&self, name: &str) -> Result<Self, Error> {
        self.get(name).ok_or_else(|| self.error(format!("the key `{name}` is missing; add it")))
    }

    /// The entries of the table under `name`, which may be absent.
    pub(crate) fn entries_of(&self, name: &str) -> Result<Vec<(&'a str, Self)>, Error> {
        self.get(name).map_or(Ok(Vec::new()), |table| table.entries())
    }

    /// The items of the list under `name`. A single value is a list of one.
    pub(crate) fn list(&self, name: &str) -> Vec<Self> {
        let Some(entry) = self.get(name) else { return Vec::new() };
        entry.numbered().unwrap_or_else(|| vec![entry])
    }

    fn numbered(&self) -> Option<Vec<Self>> {
        let items = self.value.as_array()?.iter().zip(1_usize..);
        Some(items.map(|(item, number)| self.child(&number.to_string(), item)).collect())
    }

    /// The items of a list that must have so many.
    pub(crate) fn items(&self, count: usize, hint: &str) -> Result<Vec<Self>, Error> {
        let items = self.numbered().filter(|items| items.len() == count);
        items.ok_or_else(|| self.error(format!("must be a list of {count}, {hint}")))
    }

    /// The value that goes with this word.
    pub(crate) fn choice<T: Clone>(&self, choices: &[(impl AsRef<str>, T)]) -> Result<T, Error> {
        let word = self.text()?;
        let found = choices.iter().find(|choice| choice.0.as_ref() == word);
        found.map(|choice| choice.1.clone()).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|choice| choice.0.as_ref()).collect();
            self.error(format!("there is no `{word}`; {}", suggest(word, &words)))
        })
    }

    /// Refuses a name that would not stay plain text at the head of a table.
    pub(crate) fn check_column_name(&self, name: &str) -> Result<(), Error> {
        let is_plain =
            name.starts_with(char::is_alphabetic) && Expr::is_name(&name.replace(['-', ' '], "_"));
        match is_plain && !["t", "running_cost"].contains(&name) {
            true => Ok(()),
            false => Err(self.error("choose a name of letters, digits, `_` and `-` that begins with a letter, other than `t` and `running_cost`")),
        }
    }

    pub(crate) fn text(&self) -> Result<&'a str, Error> {
        self.value.as_str().ok_or_else(|| self.expected("text in quotes"))
    }

    pub(crate) fn flag(&self) -> Result<bool, Error> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false"))
    }

    /// The name or number of a group.
    pub(crate) fn name(&self) -> Result<String, Error> {
        self.value
            .as_integer()
            .map_or_else(|| self.text().map(str::to_owned), |n| Ok(n.to_string()))
    }

    /// A number, which may be infinite.
    pub(crate) fn bound(&self) -> Result<f64, Error> {
        match *self.value {
            Value::Integer(number) => Ok(number as f64),
            Value::Float(number) if !number.is_nan() => Ok(number),
            Value::Float(_) => Err(self.error("must be a number, not NaN")),
            _ => Err(self.expected("a number")),
        }
    }

    pub(crate) fn number(&self) -> Result<f64, Error> {
        Some(self.bound()?)
            .filter(|number| number.is_finite())
            .ok_or_else(|| self.error("must be finite"))
    }

    pub(crate) fn weight(&self) -> Result<f64, Error> {
        Some(self.number()?)
            .filter(|weight| *weight >= 0.0)
            .ok_or_else(|| self.error("must not be negative"))
    }

    pub(crate) fn number_or(&self, name: &str, default: f64) -> Result<f64, Error> {
        self.get(name).map_or(Ok(default), |entry| entry.number())
    }

    pub(crate) fn count(&self) -> Result<usize, Error> {
        let count = self.value.as_integer().and_then(|count| usize::try_from(count).ok());
        count.ok_or_else(|| self.error("must be a whole number, 0 or more"))
    }

    pub(crate) fn formula(&self) -> Result<Formula, Error> {
        match self.value {
            Value::String(text) => Ok(text.as_str().into()),
            Value::Integer(_) | Value::Float(_) => Ok(self.number()?.into()),
            _ => Err(self.expected("a number, or a formula in quotes")),
        }
    }
}
