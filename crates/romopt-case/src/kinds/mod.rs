//! The kinds of case, a folder each. Those with results of their own have them here; the others
//! give those of [`fit`](crate::fit) or [`in_time`](crate::in_time).

mod affine;
mod control;
pub mod flow;
mod function;
pub mod projection;
pub mod steady_control;
mod steady_heat;
mod transient_heat;
pub mod wind_farm;

use romopt::expr::suggest;

use crate::case::Model;
use crate::reading::{Document, Entry, Files};
use crate::{Error, Example};

pub(crate) static KINDS: &[Kind] = &[
    steady_heat::KIND,
    affine::KIND,
    control::KIND,
    flow::KIND,
    steady_control::KIND,
    wind_farm::KIND,
    transient_heat::KIND,
    projection::KIND,
    function::KIND,
];

type Reader = fn(&Document, &mut Files) -> Result<Box<dyn Model>, Error>;

pub(crate) struct Kind {
    /// The value of `problem`.
    name: &'static str,
    /// Those that a case may have at its top.
    pub(crate) keys: &'static [&'static str],
    pub(crate) read: Reader,
    pub(crate) examples: &'static [Example],
    /// The key that a name in `--set` stands for, if that is not the name itself.
    pub(crate) alias: fn(&Document, &str) -> Option<String>,
    /// Less than it takes for each cell of a mesh, without its factors.
    pub(crate) bytes_per_cell: f64,
}

impl Kind {
    const fn new(
        name: &'static str,
        keys: &'static [&'static str],
        read: Reader,
        examples: &'static [Example],
    ) -> Self {
        Self { name, keys, read, examples, alias: |_, _| None, bytes_per_cell: 250.0 }
    }

    pub(crate) fn of(root: &Entry) -> Result<&'static Self, Error> {
        let entry = root.require("problem")?;
        let name = entry.text()?;
        KINDS.iter().find(|kind| kind.name == name).ok_or_else(|| {
            let names: Vec<&str> = KINDS.iter().map(|kind| kind.name).collect();
            entry.error(format!("there is no kind of problem `{name}`; {}", suggest(name, &names)))
        })
    }
}
