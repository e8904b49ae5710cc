//! A `[system]` whose matrices are sums of terms, each with a coefficient in the parameters.

use std::sync::Arc;

use romopt::dynamics::{self, Instance, MatrixSystem, ParametricDynamics, SharedPattern};
use romopt::expr::Expr;
use romopt::linalg::faer::Mat;
use romopt::linalg::{
    Direct, SparseMatrix, dense, is_self_adjoint, sparse_from_triplets, triplets,
};
use romopt::rom::Parameters;

use crate::Error;
use crate::reading::{Entry, Files, domain};

/// About how many right-hand sides the matrix of a time step gets.
const SOLVES: usize = 1000;

type Sum<T> = Vec<(Expr, T)>;

pub(crate) struct Terms {
    pub(super) size: usize,
    pub(super) mass: Sum<SparseMatrix>,
    pub(super) linear: Sum<SparseMatrix>,
    pub(super) input: Sum<SparseMatrix>,
    pub(super) output: Sum<SparseMatrix>,
    pub(super) initial: Sum<Vec<f64>>,
    pub(super) quadratic: Vec<([usize; 3], f64)>,
    pattern: SharedPattern,
}

/// The coefficients at some values, or their derivatives with respect to one of those.
#[derive(Clone, Copy)]
struct Weights<'a>(&'a [f64], Option<usize>);

impl Weights<'_> {
    fn of(self, coefficient: &Expr) -> Option<f64> {
        match self {
            Self(values, None) => Some(coefficient.value(values)),
            Self(values, Some(index)) => {
                coefficient.variables().contains(&index).then(|| coefficient.slope(values, index))
            }
        }
    }

    fn of_each<T>(self, sum: &Sum<T>) -> Vec<f64> {
        sum.iter().map(|term| self.of(&term.0).unwrap_or(0.0)).collect()
    }

    fn entries(self, sum: &Sum<SparseMatrix>) -> impl Iterator<Item = (usize, usize, f64)> {
        let terms = sum
            .iter()
            .filter_map(move |(coefficient, matrix)| Some((self.of(coefficient)?, matrix)));
        terms.flat_map(|(weight, matrix)| {
            triplets(matrix).map(move |(i, j, entry)| (i, j, weight * entry))
        })
    }
}

/// A file, or a list of tables with a file under `word` and a `coefficient`.
fn sum<T>(
    system: &Entry,
    [key, word]: [&str; 2],
    parameters: &Parameters,
    mut read: impl FnMut(&Entry) -> Result<T, Error>,
) -> Result<Sum<T>, Error> {
    let term = |term: Entry| {
        if !term.value.is_table() {
            return Ok((Expr::constant(1.0), read(&term)?));
        }
        term.allow(&[word, "coefficient"])?;
        let mut coefficient = Expr::constant(1.0);
        if let Some(entry) = term.get("coefficient") {
            coefficient = parameters.parse(entry.formula()?).map_err(|fault| entry.error(fault))?;
            if !coefficient.value(&parameters.start()).is_finite() {
                return Err(entry.error("is not finite at the start values; change it, or them"));
            }
        }
        Ok((coefficient, read(&term.require(word)?)?))
    };
    system.list(key).into_iter().map(term).collect()
}

/// A matrix with a row, or a column, for each unknown. A single vector may lie either way.
pub(super) fn with_side(
    entry: &Entry,
    files: &mut Files,
    (size, of): (usize, &str),
    side: &str,
) -> Result<SparseMatrix, Error> {
    let matrix = files.matrix(entry)?;
    let (rows, columns) = (matrix.nrows(), matrix.ncols());
    match if side == "row" { (rows, columns) } else { (columns, rows) } {
        (own, 1..) if own == size => Ok(matrix.to_sparse()?),
        (1, other) if other == size => matrix.to_sparse()?.transpose().to_col_major().map_err(|e| entry.error(e)),
        _ => Err(entry.error(format!("{} is {rows} by {columns}; it needs a {side} for each of the {size} unknowns of `{of}`", entry.text()?))),
    }
}

impl Terms {
    pub(crate) fn read(
        system: &Entry,
        files: &mut Files,
        parameters: &Parameters,
    ) -> Result<Self, Error> {
        let mut size = None;
        let linear = sum(system, ["linear", "matrix"], parameters, |entry| {
            files.square(entry, size).inspect(|own| size = Some(own.nrows()))
        })?;
        let size = size.ok_or_else(|| system.error("the key `linear` is missing; add it"))?;
        let mut mass =
            sum(system, ["mass", "matrix"], parameters, |entry| files.square(entry, Some(size)))?;
        if mass.is_empty() {
            mass.push((
                Expr::constant(1.0),
                sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)))?,
            ));
        }
        let quadratic = system.get("quadratic").map(|entry| files.tensor(&entry, [size; 3]));
        let quadratic = quadratic.transpose()?.unwrap_or_default();
        let input = sum(system, ["input", "matrix"], parameters, |entry| {
            with_side(entry, files, (size, "linear"), "row")
        })?;
        let output = sum(system, ["output", "matrix"], parameters, |entry| {
            with_side(entry, files, (size, "linear"), "column")
        })?;
        for (key, terms) in [("input", &input), ("output", &output)] {
            if terms.iter().any(|term| term.1.shape() != terms[0].1.shape()) {
                return Err(system.error_below(
                    &[key],
                    "its terms differ in shape; give them all the same rows and columns",
                ));
            }
        }
        let initial =
            sum(system, ["initial", "vector"], parameters, |entry| files.vector(entry, size))?;
        Ok(Self {
            size,
            mass,
            linear,
            input,
            output,
            initial,
            quadratic,
            pattern: SharedPattern::default(),
        })
    }

    pub(super) fn inputs(&self) -> usize {
        self.input.first().map_or(0, |term| term.1.ncols())
    }

    /// `C` at these values, if the system has one.
    pub(super) fn output(&self, values: &[f64]) -> Result<Option<SparseMatrix>, dynamics::Error> {
        let sum = |first: &(Expr, SparseMatrix)| {
            sparse_from_triplets(
                first.1.nrows(),
                self.size,
                Weights(values, None).entries(&self.output),
            )
        };
        Ok(self.output.first().map(sum).transpose()?)
    }

    pub(crate) fn system(&self, values: &[f64]) -> Result<MatrixSystem, dynamics::Error> {
        self.with_output(values)?.build()
    }

    pub(super) fn with_output(
        &self,
        values: &[f64],
    ) -> Result<dynamics::MatrixSystemBuilder, dynamics::Error> {
        let builder = self.builder(Weights(values, None), 0)?;
        Ok(self.output(values)?.into_iter().fold(builder, |builder, output| builder.output(output)))
    }

    pub(super) fn initial(&self, values: &[f64]) -> Vec<f64> {
        self.first_state(Weights(values, None))
    }

    fn first_state(&self, weights: Weights) -> Vec<f64> {
        let mut state = vec![0.0; self.size];
        dense::add_combination(
            &mut state,
            self.initial
                .iter()
                .filter_map(|(coefficient, vector)| Some((weights.of(coefficient)?, &vector[..]))),
        );
        state
    }

    /// With `outputs` more unknowns, which are held at `C x`.
    fn builder(
        &self,
        weights: Weights,
        outputs: usize,
    ) -> Result<dynamics::MatrixSystemBuilder, dynamics::Error> {
        let (size, is_derivative) = (self.size + outputs, weights.1.is_some());
        let held = weights
            .entries(&self.output)
            .filter(|_| outputs > 0)
            .map(|(i, j, entry)| (self.size + i, j, entry));
        let own = (self.size..size).filter(|_| !is_derivative).map(|i| (i, i, -1.0));
        Ok(MatrixSystem::builder(sparse_from_triplets(
            size,
            size,
            weights.entries(&self.linear).chain(held).chain(own),
        )?)
        .solver(domain::automatic_solver(Direct::default().refine_sparingly(), SOLVES))
        .mass(sparse_from_triplets(size, size, weights.entries(&self.mass))?)
        .input(sparse_from_triplets(size, self.inputs(), weights.entries(&self.input))?)
        .quadratic(self.quadratic.iter().copied().filter(|_| !is_derivative)))
    }
}

/// The system of one experiment, whose fixed parameters keep their own values. Where `C` depends on
/// a free one, the outputs are further unknowns, so that the sensors' matrix does not.
#[derive(Clone)]
pub(super) struct Parametric {
    pub(super) terms: Arc<Terms>,
    pub(super) parameters: Parameters,
}

impl Parametric {
    fn held_outputs(&self) -> usize {
        let is_free = |&i: &usize| self.parameters[i].min < self.parameters[i].max;
        let varying = self.terms.output.iter().find(|term| term.0.variables().iter().any(is_free));
        varying.map_or(0, |term| term.1.nrows())
    }

    /// The matrix that reads the outputs off a state.
    pub(super) fn probes(&self) -> Result<SparseMatrix, dynamics::Error> {
        let (size, held) = (self.terms.size, self.held_outputs());
        match self.terms.output(&self.parameters.start())? {
            Some(output) if held == 0 => Ok(output),
            Some(_) => {
                Ok(sparse_from_triplets(held, size + held, (0..held).map(|i| (i, size + i, 1.0)))?)
            }
            None => Ok(sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)))?),
        }
    }

    fn own_values(&self, values: &[f64]) -> Vec<f64> {
        let pairs = self.parameters.iter().zip(values);
        pairs.map(|(own, &value)| if own.min == own.max { own.start } else { value }).collect()
    }

    fn weights(&self, request: &dynamics::Request) -> dynamics::Weights {
        let (terms, values) = (&*self.terms, self.own_values(request.parameters));
        let weights = Weights(&values, request.varied);
        let (inputs, count) = (weights.of_each(&terms.input), terms.inputs());
        let load = |row: usize, stage: usize| {
            stage
                .checked_sub(1)
                .map_or(0.0, |k| inputs[row / count] * request.moments[k].1[row % count])
        };
        dynamics::Weights {
            mass: weights.of_each(&terms.mass),
            linear: weights.of_each(&terms.linear),
            initial: weights.of_each(&terms.initial),
            loads: Mat::from_fn(inputs.len() * count, request.moments.len() + 1, load),
            laws: Default::default(),
        }
    }

    fn instance(&self, values: &[f64], varied: Option<usize>) -> Result<Instance, dynamics::Error> {
        let terms = &self.terms;
        let values = self.own_values(values);
        let held = self.held_outputs();
        let [plain, weights] = [None, varied].map(|varied| Weights(&values, varied));
        let (mut state, mut outputs) = (terms.first_state(weights), vec![0.0; held]);
        // The product rule for `C x`, which has one summand if nothing is varied.
        for (matrix, vector) in [(plain, weights), (weights, plain)]
            .into_iter()
            .take(usize::from(held > 0) * (1 + varied.iter().len()))
        {
            let first = terms.first_state(vector);
            matrix.entries(&terms.output).for_each(|(i, j, entry)| outputs[i] += entry * first[j]);
        }
        state.extend(outputs);
        Ok(Instance::new(
            Arc::new(terms.builder(weights, held)?.pattern(&terms.pattern).build()?),
            state,
        ))
    }
}

impl ParametricDynamics for Parametric {
    fn at(&self, parameters: &[f64]) -> Result<Instance, dynamics::Error> {
        self.instance(parameters, None)
    }

    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, dynamics::Error> {
        self.instance(parameters, Some(index))
    }

    fn terms(&self) -> Result<Option<dynamics::Terms>, dynamics::Error> {
        let Terms { size, mass, linear, input, initial, quadratic, .. } = &*self.terms;
        if !quadratic.is_empty() || self.held_outputs() > 0 {
            return Ok(None);
        }
        let matrices =
            |sum: &Sum<SparseMatrix>| sum.iter().map(|term| Arc::new(term.1.clone())).collect();
        let inputs: Vec<Mat<f64>> = input.iter().map(|term| term.1.to_dense()).collect();
        let none = Mat::zeros(*size, 0);
        let this = self.clone();
        Ok(Some(dynamics::Terms {
            mass: matrices(mass),
            linear: matrices(linear),
            loads: dense::side_by_side([&none].into_iter().chain(&inputs).map(Mat::as_ref)),
            initial: Mat::from_fn(*size, initial.len(), |i, j| initial[j].1[i]),
            laws: Vec::new(),
            held: Vec::new(),
            spread: None,
            starts_steady: false,
            is_symmetric: mass.iter().chain(linear).all(|term| is_self_adjoint(term.1.as_ref())),
            // Nothing proves a user's matrices semidefinite at every point.
            is_dissipative: false,
            weigh: Box::new(move |request| Ok(this.weights(request))),
        }))
    }
}
