//! A system given by its matrices.

use std::sync::Arc;

use romopt_linalg::{
    Factorization, LinearOperator, LinearSolver, Lu, SparseMatrix, check_size, dense,
    sparse_from_triplets,
};

use crate::error::largest;
use crate::terms::Quadratic;
use crate::{At, Bilinear, Chain, Dynamics, Error, Nonlinear, Pointwise, Refactoring, Sum};

type Source = Box<dyn Fn(f64) -> Vec<f64> + Send + Sync>;

/// The system `M x' = A x + H(x, x) + B u + f(t)` with the output `y = C x`, all sparse. It may
/// also have [`Pointwise`] terms.
pub struct MatrixSystem {
    mass: SparseMatrix,
    linear: SparseMatrix,
    quadratic: Arc<Quadratic>,
    pointwise: Vec<Arc<Chain<Pointwise>>>,
    nonlinear: Sum,
    source: Option<Source>,
    input: SparseMatrix,
    output: Option<SparseMatrix>,
    jacobian: Refactoring,
}

romopt_linalg::brief_debug!(MatrixSystem);

/// Collects the parts of a [`MatrixSystem`].
#[must_use]
pub struct MatrixSystemBuilder {
    mass: Option<SparseMatrix>,
    linear: SparseMatrix,
    quadratic: Vec<([usize; 3], f64)>,
    pointwise: Vec<Pointwise>,
    source: Option<Source>,
    input: Option<SparseMatrix>,
    output: Option<SparseMatrix>,
    solver: Arc<dyn LinearSolver>,
}

romopt_linalg::brief_debug!(MatrixSystemBuilder);

impl MatrixSystem {
    /// Starts from `x' = A x`.
    pub fn builder(linear: SparseMatrix) -> MatrixSystemBuilder {
        let solver = Arc::new(Lu::default().refine_sparingly());
        MatrixSystemBuilder {
            mass: None,
            linear,
            quadratic: Vec::new(),
            pointwise: Vec::new(),
            source: None,
            input: None,
            output: None,
            solver,
        }
    }

    /// `M` and `A`.
    #[doc(hidden)]
    pub fn pencil(&self) -> [&SparseMatrix; 2] {
        [&self.mass, &self.linear]
    }
}

impl MatrixSystemBuilder {
    /// `M`. The default is the identity.
    pub fn mass(self, mass: SparseMatrix) -> Self {
        Self { mass: Some(mass), ..self }
    }

    /// `H`. The entry `([i, j, k], v)` adds `v xⱼ xₖ` to row `i`, counting from zero.
    pub fn quadratic(self, entries: impl IntoIterator<Item = ([usize; 3], f64)>) -> Self {
        Self { quadratic: entries.into_iter().collect(), ..self }
    }

    /// Adds a term to the right-hand side.
    pub fn pointwise(mut self, term: Pointwise) -> Self {
        self.pointwise.push(term);
        self
    }

    /// `f`, as a function of time. By default it is zero.
    pub fn source(self, source: impl Fn(f64) -> Vec<f64> + Send + Sync + 'static) -> Self {
        Self { source: Some(Box::new(source)), ..self }
    }

    /// `B`. By default there is no control.
    pub fn input(self, input: SparseMatrix) -> Self {
        Self { input: Some(input), ..self }
    }

    /// `C`. By default the output is the state.
    pub fn output(self, output: SparseMatrix) -> Self {
        Self { output: Some(output), ..self }
    }

    /// The solver for the matrices of time steps. The default is a sparse LU factorization.
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { solver: Arc::new(solver), ..self }
    }

    /// Makes the system.
    ///
    /// # Errors
    /// The sizes disagree, or an entry of a nonlinear term lies outside them or is not finite.
    pub fn build(self) -> Result<MatrixSystem, Error> {
        let Self { mass, linear, quadratic: entries, pointwise, source, input, output, solver } =
            self;
        let size = LinearOperator::nrows(&linear);
        let identity = || sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)));
        let mass = mass.map_or_else(identity, Ok)?;
        let input = input.map_or_else(|| sparse_from_triplets(size, 0, []), Ok)?;
        for (what, found) in [
            ("the number of the linear term's columns", linear.ncols()),
            ("the number of the mass's rows", mass.nrows()),
            ("the number of the mass's columns", mass.ncols()),
            ("the number of the input's rows", input.nrows()),
            ("the number of the output's columns", output.as_ref().map_or(size, |c| c.ncols())),
        ] {
            check_size(what, size, found)?;
        }
        let is_wrong = |(at, value): &&([usize; 3], f64)| {
            at.iter().any(|&index| index >= size) || !value.is_finite()
        };
        if let Some((at, value)) = entries.iter().find(is_wrong) {
            return Err(Error::invalid(format!(
                "the quadratic term has {value} at {at:?}; it needs finite values, and indices below {size}"
            )));
        }
        pointwise.iter().try_for_each(|term| term.check(size))?;
        let places = mass.triplet_iter().chain(linear.triplet_iter()).map(|e| (e.row, e.col));
        let places = places.chain(entries.iter().flat_map(|&([i, j, k], _)| [(i, j), (i, k)]));
        let places = places.chain(pointwise.iter().flat_map(Pointwise::pattern));
        let jacobian = Refactoring::new(size, places, solver)?;
        let quadratic = Arc::new(Quadratic { size, entries });
        let pointwise: Vec<_> = pointwise.into_iter().map(|term| Arc::new(Chain(term))).collect();
        let first = (!quadratic.entries.is_empty()).then(|| Arc::clone(&quadratic) as _);
        let terms = first.into_iter().chain(pointwise.iter().map(|term| Arc::clone(term) as _));
        let nonlinear = Sum(terms.collect());
        Ok(MatrixSystem {
            mass,
            linear,
            quadratic,
            pointwise,
            nonlinear,
            source,
            input,
            output,
            jacobian,
        })
    }
}

impl Dynamics for MatrixSystem {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        at.iter().try_for_each(|at| self.quadratic.check([at.state]))?;
        let terms = at.iter().flat_map(|&at| self.pointwise.iter().map(move |term| (at, &term.0)));
        let coefficients: Vec<_> =
            terms.map(|(at, term)| term.coefficients(at)).collect::<Result<_, _>>()?;
        Ok(self.jacobian.factor(|sum| {
            for (matrix, factor) in [(&self.mass, 1.0), (&self.linear, -weight)] {
                matrix.triplet_iter().for_each(|e| sum.add(e.row, e.col, factor * e.val));
            }
            let Some(at @ At { state: x, .. }) = at else { return };
            for (term, coefficients) in self.pointwise.iter().zip(&coefficients) {
                term.0.jacobian(at, coefficients, weight, |i, j, value| sum.add(i, j, -value));
            }
            for &([i, j, k], value) in &self.quadratic.entries {
                sum.add(i, j, -weight * value * x[k]);
                sum.add(i, k, -weight * value * x[j]);
            }
        })?)
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), Error> {
        let Some(values) = self.source.as_ref().map(|source| source(time)) else { return Ok(()) };
        if values.len() != target.len() || !largest(&values).is_finite() {
            return Err(Error::invalid(format!(
                "at t = {}, the source is not {} finite numbers",
                time as f32,
                target.len()
            )));
        }
        dense::add_scaled(target, factor, &values);
        Ok(())
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        (!self.nonlinear.0.is_empty()).then_some(&self.nonlinear)
    }

    fn output(&self) -> Option<&dyn LinearOperator> {
        self.output.as_ref().map(|output| output as _)
    }
}
