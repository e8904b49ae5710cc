#![doc = include_str!("../README.md")]

mod affine;
mod error;
mod interval;
mod jet;
mod lanes;
mod lookup;
mod parse;
mod products;
mod program;
mod separable;
mod sign;
mod written;

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub use error::Error;
use jet::Jet;
use lanes::{LANES, Lanes};
pub use lookup::{Lookup, LookupError};
#[doc(hidden)]
pub use products::Product;
use program::{Binary, Instruction};
pub use sign::Sign;

/// A parsed formula. Its variables are numbered as in the list of names that it was parsed with.
///
/// Evaluation follows IEEE arithmetic: outside a function's domain, or at a point with too few
/// coordinates, the result is NaN.
#[derive(Clone, Debug)]
pub struct Expr {
    text: String,
    program: Vec<Instruction>,
    /// The variables that occur, in rising order.
    variables: Vec<usize>,
}

impl Expr {
    /// Parses `text`, in which `names` may occur.
    ///
    /// # Errors
    /// The text is malformed, or uses an unknown name. The error gives the column.
    pub fn parse(text: &str, names: &[impl AsRef<str>]) -> Result<Self, Error> {
        Formula::from(text).parse(names)
    }

    /// A formula that is positive where a condition holds, such as `0 < x <= 1 and (y == 0 or z > 2)`.
    /// A plain formula is itself.
    #[doc(hidden)]
    pub fn parse_condition(text: &str, names: &[&str]) -> Result<Self, Error> {
        Ok(Self::new(text.trim().to_owned(), parse::parse(text, names, &[], true)?))
    }

    /// A number.
    pub fn constant(value: f64) -> Self {
        Self::new(format!("{value:?}"), vec![Instruction::Number(value)])
    }

    /// Whether `name` can be a variable's name.
    #[doc(hidden)]
    pub fn is_name(name: &str) -> bool {
        name.starts_with(parse::starts_name) && name.chars().all(parse::continues_name)
    }

    fn new(text: String, program: Vec<Instruction>) -> Self {
        let mut variables: Vec<usize> = program.iter().filter_map(Instruction::variable).collect();
        variables.sort_unstable();
        variables.dedup();
        Self { text, program, variables }
    }

    fn join(&self, operation: Binary, symbol: char, other: &Self) -> Self {
        let program = [&self.program[..], &other.program, &[Instruction::Binary(operation)]];
        // A long sum must not nest ever deeper, or its text would no longer parse.
        let text = match operation {
            Binary::Add | Binary::Subtract => format!("{} {symbol} ({})", self.text, other.text),
            _ => format!("({}) {symbol} ({})", self.text, other.text),
        };
        Self::new(text, program.concat())
    }

    /// The variables that occur in it, in rising order.
    pub fn variables(&self) -> &[usize] {
        &self.variables
    }

    /// Its value, if no variable occurs in it.
    pub fn as_constant(&self) -> Option<f64> {
        self.variables.is_empty().then(|| self.value(&[]))
    }

    /// Its value at a point.
    pub fn value(&self, point: &[f64]) -> f64 {
        program::run(&self.program, |i| coordinate(point, i))
    }

    fn jet(&self, point: &[f64], first: usize, second: Option<usize>) -> Jet {
        program::run(&self.program, |i| {
            Jet::variable(coordinate(point, i), i == first, Some(i) == second)
        })
    }

    fn variables_of(&self, point: &[f64]) -> &[usize] {
        &self.variables[..self.variables.partition_point(|&i| i < point.len())]
    }

    /// Its derivative with respect to each coordinate of the point.
    pub fn gradient(&self, point: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; point.len()];
        for &i in self.variables_of(point) {
            gradient[i] = self.jet(point, i, None).first;
        }
        gradient
    }

    /// Its values at `count` points, and its first and second derivatives with respect to the variable
    /// `index`. `coordinate` takes the number of a point and that of a variable.
    #[doc(hidden)]
    pub fn derivatives(
        &self,
        index: usize,
        count: usize,
        coordinate: impl Fn(usize, usize) -> f64,
    ) -> [Vec<f64>; 3] {
        let mut all = [(); 3].map(|()| Vec::with_capacity(count));
        for first in (0..count).step_by(LANES) {
            let Lanes(found) = program::run(&self.program, |i| {
                let values =
                    std::array::from_fn(|lane| coordinate((first + lane).min(count - 1), i));
                Lanes([values, [f64::from(i == index); LANES], [0.0; LANES]])
            });
            all.iter_mut()
                .zip(found)
                .for_each(|(list, lanes)| list.extend(&lanes[..LANES.min(count - first)]));
        }
        all
    }

    /// The formula with these numbers in place of the variables from `first` on. Its text stays.
    #[doc(hidden)]
    pub fn with_values(&self, first: usize, values: &[f64]) -> Self {
        let value = |step: &Instruction| values.get(step.variable()?.checked_sub(first)?).copied();
        let program =
            self.program.iter().map(|step| value(step).map_or(step.clone(), Instruction::Number));
        Self::new(self.text.clone(), program::folded(program))
    }

    /// The formula with another in place of each variable. Its text stays.
    #[doc(hidden)]
    pub fn substituted(&self, formula_of: impl Fn(usize) -> Self) -> Self {
        let replaced = |step: &Instruction| match step.variable() {
            Some(index) => formula_of(index).program,
            None => vec![step.clone()],
        };
        Self::new(self.text.clone(), program::folded(self.program.iter().flat_map(replaced)))
    }

    /// The same formula, which messages show as that one.
    #[doc(hidden)]
    pub fn with_text_of(self, other: &Self) -> Self {
        Self { text: other.text.clone(), ..self }
    }

    /// The formula with another variable in place of one.
    #[doc(hidden)]
    pub fn with_variable_moved(&self, from: usize, to: usize) -> Self {
        let moved = |step: &Instruction| {
            if step.variable() == Some(from) { Instruction::Variable(to) } else { step.clone() }
        };
        Self::new(self.text.clone(), self.program.iter().map(moved).collect())
    }

    /// The variable with this index. Its text does not parse.
    #[doc(hidden)]
    pub fn variable(index: usize) -> Self {
        Self::new(format!("#{index}"), vec![Instruction::Variable(index)])
    }

    /// Its absolute value.
    #[doc(hidden)]
    pub fn abs(&self) -> Self {
        let program = [&self.program[..], &[Instruction::Unary(program::Unary::Abs)]];
        Self::new(format!("abs({})", self.text), program.concat())
    }

    /// Each table that it calls, with the argument of that call.
    #[doc(hidden)]
    pub fn calls(&self) -> Vec<(Arc<Lookup>, Self)> {
        let call = |(place, step): (usize, &Instruction)| {
            let Instruction::Call(table) = step else { return None };
            let argument = program::last_operand(&self.program[..place]).to_vec();
            Some((Arc::clone(table), Self::new(String::new(), argument)))
        };
        self.program.iter().enumerate().filter_map(call).collect()
    }

    /// Two numbers between which all its values over a box lie, or NaN if it may have none somewhere.
    #[doc(hidden)]
    pub fn enclosure(&self, range: impl Fn(usize) -> [f64; 2]) -> [f64; 2] {
        let interval = |[low, high]: [f64; 2]| interval::Interval { low, high };
        let found = program::run(&self.program, |i| interval(range(i)));
        [found.low, found.high]
    }

    /// Its derivative with respect to one coordinate of the point.
    #[doc(hidden)]
    pub fn slope(&self, point: &[f64], index: usize) -> f64 {
        self.jet(point, index, None).first
    }

    /// Its second derivative with respect to two.
    #[doc(hidden)]
    pub fn mixed_slope(&self, point: &[f64], first: usize, second: usize) -> f64 {
        self.jet(point, first, Some(second)).mixed
    }

    /// Whether it is affine in the variables from `first` on, with factors in those below `factors`.
    #[doc(hidden)]
    pub fn is_affine(&self, first: usize, factors: usize) -> bool {
        use affine::Dependence::{Affine, Factor, Other};
        let kind = |i| {
            if i >= first {
                Affine
            } else if i < factors {
                Factor
            } else {
                Other
            }
        };
        program::run(&self.program, kind) <= Affine
    }

    /// Whether it is written as a factor in the variables below `split` times one in the others.
    #[doc(hidden)]
    pub fn is_separable(&self, split: usize) -> bool {
        use separable::Factors::{First, Mixed, Second};
        program::run(&self.program, |i| if i < split { First } else { Second }) != Mixed
    }

    /// Its second derivatives, as a square matrix stored row after row.
    pub fn hessian(&self, point: &[f64]) -> Vec<f64> {
        let (n, variables) = (point.len(), self.variables_of(point));
        let mut hessian = vec![0.0; n * n];
        for (count, &i) in variables.iter().enumerate() {
            for &j in &variables[..=count] {
                let entry = self.jet(point, i, Some(j)).mixed;
                (hessian[i * n + j], hessian[j * n + i]) = (entry, entry);
            }
        }
        hessian
    }

    /// Its sign over a box, given as a range for each variable. Ranges may be infinite.
    pub fn sign(&self, ranges: &[RangeInclusive<f64>]) -> Sign {
        sign::classify(self, ranges)
    }
}

fn coordinate(point: &[f64], index: usize) -> f64 {
    point.get(index).copied().unwrap_or(f64::NAN)
}

/// Formulas are equal when they do the same operations, whatever their spacing.
impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.program == other.program
    }
}

/// Writes text that parses to the same formula, if its constants are finite and it is nested at
/// most 200 deep.
impl fmt::Display for Expr {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl std::ops::Add for &Expr {
    type Output = Expr;
    fn add(self, other: Self) -> Expr {
        self.join(Binary::Add, '+', other)
    }
}

impl std::ops::Sub for &Expr {
    type Output = Expr;
    fn sub(self, other: Self) -> Expr {
        self.join(Binary::Subtract, '-', other)
    }
}

impl std::ops::Mul for &Expr {
    type Output = Expr;
    fn mul(self, other: Self) -> Expr {
        self.join(Binary::Multiply, '*', other)
    }
}

/// A number or the text of a formula, as builders take them before all names are known.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula(Source);

#[derive(Clone, Debug, PartialEq)]
enum Source {
    Number(f64),
    Text(String),
}

impl Formula {
    /// Turns it into an expression in `names`.
    ///
    /// # Errors
    /// As for [`Expr::parse`].
    pub fn parse(&self, names: &[impl AsRef<str>]) -> Result<Expr, Error> {
        self.parse_with_tables(names, &[])
    }

    /// The same for a formula that may call these tables.
    ///
    /// # Errors
    /// As for [`Expr::parse`].
    pub fn parse_with_tables(
        &self,
        names: &[impl AsRef<str>],
        tables: &[Arc<Lookup>],
    ) -> Result<Expr, Error> {
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
        Ok(match &self.0 {
            Source::Number(value) => Expr::constant(*value),
            Source::Text(text) => {
                Expr::new(text.trim().to_owned(), parse::parse(text, &names, tables, false)?)
            }
        })
    }
}

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        Self(Source::Number(value))
    }
}

impl From<&str> for Formula {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<String> for Formula {
    fn from(text: String) -> Self {
        Self(Source::Text(text))
    }
}

/// The sentence that answers an unknown name: the nearest known one, or else all of them. The
/// workspace's crates share it, and it is no part of the public API.
#[doc(hidden)]
pub fn suggest(name: &str, known: &[impl AsRef<str>]) -> String {
    let known: Vec<&str> =
        known.iter().map(AsRef::as_ref).filter(|name| !name.is_empty()).collect();
    let distance =
        |other: &&&str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    let nearest = known.iter().min_by_key(distance);
    let mut list = known[..known.len().min(40)].join(", ");
    if known.len() > 40 {
        list += ", ...";
    }
    match nearest.filter(|nearest| 2 * distance(nearest) <= name.chars().count()) {
        Some(nearest) => format!("did you mean `{nearest}`? Known: {list}"),
        None if known.is_empty() => "there are none".to_owned(),
        None => format!("known: {list}"),
    }
}
