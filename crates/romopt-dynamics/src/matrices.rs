//! A system given by its matrices.

use std::sync::{Arc, OnceLock};

use romopt_linalg::{
    Direct, Error as LinalgError, Factorization, LinearOperator, LinearSolver, SparseMatrix,
    check_size, dense, sparse_from_triplets, triplets,
};

use crate::error::largest;
use crate::terms::Quadratic;
use crate::{
    At, Bilinear, Chain, Dynamics, Error, Nonlinear, Pointwise, Products, Refactoring, Sum,
};

type Source = Box<dyn Fn(f64) -> Vec<f64> + Send + Sync>;

type Restraint = Box<dyn Fn(&[f64], &mut [f64]) -> bool + Send + Sync>;

/// The pattern of the matrices of time steps, and its analysis. Clones share them, and so serve
/// systems that differ in their values alone.
#[derive(Clone, Debug, Default)]
pub struct SharedPattern(Arc<OnceLock<Pattern>>);

#[derive(Debug)]
struct Pattern {
    refactoring: Refactoring,
    /// For a nonlinear system, the place among the values of each entry that it sums up.
    slots: OnceLock<Vec<u32>>,
}

/// The system `M x' = A x + H(x, x) + B u + f(t)` with the output `y = C x`, all sparse. It may
/// also have cubic, bilinear and [`Pointwise`] terms.
pub struct MatrixSystem {
    mass: Arc<SparseMatrix>,
    linear: Arc<SparseMatrix>,
    quadratic: Arc<Quadratic>,
    products: Arc<Products>,
    pointwise: Vec<Arc<Chain<Pointwise>>>,
    nonlinear: Sum,
    stored: Vec<Arc<Chain<Pointwise>>>,
    storage: Sum,
    restraint: Option<Restraint>,
    source: Option<Source>,
    input: SparseMatrix,
    output: Option<SparseMatrix>,
    solver: Arc<dyn LinearSolver>,
    pattern: SharedPattern,
}

romopt_linalg::brief_debug!(MatrixSystem);

/// Collects the parts of a [`MatrixSystem`].
#[must_use]
pub struct MatrixSystemBuilder {
    mass: Option<Arc<SparseMatrix>>,
    linear: Arc<SparseMatrix>,
    quadratic: Vec<([usize; 3], f64)>,
    products: Products,
    pointwise: Vec<Pointwise>,
    stored: Vec<Pointwise>,
    restraint: Option<Restraint>,
    pattern: SharedPattern,
    source: Option<Source>,
    input: Option<SparseMatrix>,
    output: Option<SparseMatrix>,
    solver: Arc<dyn LinearSolver>,
}

romopt_linalg::brief_debug!(MatrixSystemBuilder);

impl MatrixSystem {
    /// Starts from `x' = A x`.
    pub fn builder(linear: SparseMatrix) -> MatrixSystemBuilder {
        Self::sharing(None, Arc::new(linear))
    }

    /// Starts from an `M` and an `A` that others hold too.
    #[doc(hidden)]
    pub fn sharing(
        mass: Option<Arc<SparseMatrix>>,
        linear: Arc<SparseMatrix>,
    ) -> MatrixSystemBuilder {
        let solver = Arc::new(Direct::default().refine_sparingly());
        MatrixSystemBuilder {
            mass,
            linear,
            quadratic: Vec::new(),
            products: Products::default(),
            pointwise: Vec::new(),
            stored: Vec::new(),
            restraint: None,
            pattern: SharedPattern::default(),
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

    fn pattern(&self) -> Result<&Pattern, Error> {
        if let Some(pattern) = self.pattern.0.get() {
            return Ok(pattern);
        }
        let places = triplets(&self.mass).chain(triplets(&self.linear)).map(|(i, j, _)| (i, j));
        let quadratic = self.quadratic.entries.iter().flat_map(|&([i, j, k], _)| [(i, j), (i, k)]);
        let terms = self.pointwise.iter().chain(&self.stored).flat_map(|term| term.0.pattern());
        let places = places.chain(quadratic).chain(self.products.pattern()).chain(terms);
        let refactoring = Refactoring::new(self.quadratic.size, places, Arc::clone(&self.solver))?;
        Ok(self.pattern.0.get_or_init(|| Pattern { refactoring, slots: OnceLock::new() }))
    }

    /// Hands `add` the entries of a step's matrix, always in the same order. Those that the weight
    /// multiplies come last, and are left out if it is zero.
    fn step_entries(
        &self,
        weight: f64,
        at: At,
        mut add: impl FnMut(usize, usize, f64),
    ) -> Result<(), Error> {
        self.quadratic.check([at.state])?;
        if self.products.uses_control() {
            check_size("the length of the control", self.input.ncols(), at.control.len())?;
        }
        triplets(&self.mass).for_each(|(i, j, value)| add(i, j, value));
        for Chain(term) in self.stored.iter().map(Arc::as_ref) {
            term.jacobian(at, &term.coefficients(at)?, 1.0, &mut add);
        }
        if weight == 0.0 && !self.nonlinear.uses_rate() {
            return Ok(());
        }
        triplets(&self.linear).for_each(|(i, j, value)| add(i, j, -weight * value));
        for Chain(term) in self.pointwise.iter().map(Arc::as_ref) {
            term.jacobian(at, &term.coefficients(at)?, weight, |i, j, value| add(i, j, -value));
        }
        for &([i, j, k], value) in &self.quadratic.entries {
            add(i, j, -weight * value * at.state[k]);
            add(i, k, -weight * value * at.state[j]);
        }
        self.products.jacobian(at, |i, j, value| add(i, j, -weight * value));
        Ok(())
    }

    fn assemble(&self, weight: f64, at: At) -> Result<(&Refactoring, Vec<f64>), Error> {
        let Pattern { refactoring, slots } = self.pattern()?;
        let mut found = Vec::new();
        if slots.get().is_none() {
            self.step_entries(1.0, at, |i, j, _| found.push(refactoring.slot(i, j)))?;
        }
        let found = found.into_iter().map(u32::try_from).collect::<Result<_, _>>();
        let found = found.map_err(|_| LinalgError::OutOfMemory)?;
        let (slots, mut values, mut next) = (slots.get_or_init(|| found), refactoring.zeros(), 0);
        self.step_entries(weight, at, |_, _, value| {
            values[slots[next] as usize] += value;
            next += 1;
        })?;
        Ok((refactoring, values))
    }
}

impl MatrixSystemBuilder {
    /// `M`. The default is the identity.
    pub fn mass(self, mass: SparseMatrix) -> Self {
        Self { mass: Some(Arc::new(mass)), ..self }
    }

    /// `H`. The entry `([i, j, k], v)` adds `v xⱼ xₖ` to row `i`, counting from zero.
    pub fn quadratic(self, entries: impl IntoIterator<Item = ([usize; 3], f64)>) -> Self {
        Self { quadratic: entries.into_iter().collect(), ..self }
    }

    /// The entry `([i, j, k, l], v)` adds `v xⱼ xₖ xₗ` to row `i`.
    pub fn cubic(mut self, entries: impl IntoIterator<Item = ([usize; 4], f64)>) -> Self {
        self.products.cubic = entries.into_iter().collect();
        self
    }

    /// The entry `([i, j, k], v)` adds `v xⱼ uₖ` to row `i`.
    pub fn bilinear(mut self, entries: impl IntoIterator<Item = ([usize; 3], f64)>) -> Self {
        self.products.bilinear = entries.into_iter().collect();
        self
    }

    /// Adds a term to the right-hand side.
    pub fn pointwise(mut self, term: Pointwise) -> Self {
        self.pointwise.push(term);
        self
    }

    /// Adds a term to [`Dynamics::storage`]. Its entries must stand alone.
    #[doc(hidden)]
    pub fn stored(mut self, term: Pointwise) -> Self {
        self.stored.push(term);
        self
    }

    /// What [`Dynamics::restrain`] does.
    #[doc(hidden)]
    pub fn restraint(
        self,
        rule: impl Fn(&[f64], &mut [f64]) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { restraint: Some(Box::new(rule)), ..self }
    }

    /// Shares the work on the pattern with systems that have the same entries, in the same order.
    #[doc(hidden)]
    pub fn pattern(self, pattern: &SharedPattern) -> Self {
        Self { pattern: pattern.clone(), ..self }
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

    /// The solver for the matrices of time steps. The default is [`Direct`].
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { solver: Arc::new(solver), ..self }
    }

    /// Makes the system.
    ///
    /// # Errors
    /// The sizes disagree, or an entry of a nonlinear term lies outside them or is not finite.
    pub fn build(self) -> Result<MatrixSystem, Error> {
        let Self {
            mass, linear, quadratic: entries, pointwise, stored, source, input, output, ..
        } = self;
        let size = linear.nrows();
        let identity = || sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0)));
        let mass = mass.map_or_else(|| identity().map(Arc::new), Ok)?;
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
        pointwise.iter().chain(&stored).try_for_each(|term| term.check(size))?;
        self.products.check(size, input.ncols())?;
        let products = Arc::new(self.products);
        let quadratic = Arc::new(Quadratic { size, entries });
        let pointwise: Vec<_> = pointwise.into_iter().map(|term| Arc::new(Chain(term))).collect();
        let first = (!quadratic.entries.is_empty()).then(|| Arc::clone(&quadratic) as _);
        let second = (!products.is_empty()).then(|| Arc::clone(&products) as _);
        let terms = first
            .into_iter()
            .chain(second)
            .chain(pointwise.iter().map(|term| Arc::clone(term) as _));
        let nonlinear = Sum(terms.collect());
        let stored: Vec<_> = stored.into_iter().map(|term| Arc::new(Chain(term))).collect();
        Ok(MatrixSystem {
            mass,
            linear,
            quadratic,
            products,
            pointwise,
            nonlinear,
            source,
            input,
            output,
            storage: Sum(stored.iter().map(|term| Arc::clone(term) as _).collect()),
            stored,
            restraint: self.restraint,
            solver: self.solver,
            pattern: self.pattern,
        })
    }
}

impl Dynamics for MatrixSystem {
    fn mass(&self) -> &dyn LinearOperator {
        &*self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &*self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        if let Some(at) = at {
            let (refactoring, values) = self.assemble(weight, at)?;
            return Ok(refactoring.factor_values(&values)?);
        }
        Ok(self.pattern()?.refactoring.factor(|sum| {
            for (matrix, factor) in [(&self.mass, 1.0), (&self.linear, -weight)] {
                triplets(matrix).for_each(|(i, j, value)| sum.add(i, j, factor * value));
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
        (!self.nonlinear.0.is_empty() || !self.stored.is_empty()).then_some(&self.nonlinear)
    }

    fn storage(&self) -> Option<&dyn Nonlinear> {
        (!self.stored.is_empty()).then_some(&self.storage)
    }

    fn step_matrix(&self, weight: f64, at: At) -> Result<Option<SparseMatrix>, Error> {
        self.assemble(weight, at).map(|(refactoring, values)| Some(refactoring.matrix(values)))
    }

    fn restrain(&self, state: &[f64], trial: &mut [f64]) -> bool {
        self.restraint.as_ref().is_some_and(|rule| rule(state, trial))
    }

    fn output(&self) -> Option<&dyn LinearOperator> {
        self.output.as_ref().map(|output| output as _)
    }
}
