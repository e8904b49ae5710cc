//! What all the iterative solvers share: their options, and the loop that checks the true residual
//! after each cycle of a method.

use std::cell::Cell;

use faer::{Mat, MatMut, MatRef};

use super::{conjugate_gradients, gmres, idr, minres};
use crate::error::{check_size, check_tolerance};
use crate::{Error, Factorization, LinearOperator, Scalar, dense};

/// A cycle that leaves more than this share of the residual has stagnated.
const LEAST_PROGRESS: f64 = 0.999;

/// An iterative solver for `A x = b`, real or complex.
///
/// A column has converged when `‖b − A x‖ ≤ tolerance · ‖b‖`, with the residual computed afresh and
/// not preconditioned. If a method's own recurrence has drifted from that, it restarts.
///
/// ```
/// use romopt_linalg::faer::Mat;
/// use romopt_linalg::{Ending, Krylov};
///
/// let a = Mat::from_fn(50, 50, |i, j| if i == j { 4.0 } else { 1.0 / (1 + i + 3 * j) as f64 });
/// let (b, mut x) = (Mat::ones(50, 1), Mat::zeros(50, 1));
/// let outcome = Krylov::idr(4).tolerance(1e-12).solve(&a, None, b.as_ref(), x.as_mut())?;
/// assert_eq!(outcome.ending, Ending::Converged);
/// # Ok::<(), romopt_linalg::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Krylov {
    method: Method,
    tolerance: f64,
    max_iterations: usize,
}

#[derive(Clone, Copy, Debug)]
enum Method {
    ConjugateGradients { in_energy: bool },
    Minres,
    Gmres { restart: usize },
    Idr { shadows: usize, in_blocks: bool },
}

/// How an iterative solve went.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Convergence {
    /// Why it stopped. Of several columns, one that did not converge decides.
    pub ending: Ending,
    /// The iterations that the slowest column took. Each applies the operator and the preconditioner once.
    pub iterations: usize,
    /// The largest `‖b − A x‖ / ‖b‖` among the columns.
    pub relative_residual: f64,
    /// For GMRES: about the least singular value of `A M⁻¹` on the spaces that it searched.
    #[doc(hidden)]
    pub least_gain: f64,
}

/// Why an iterative solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It met the tolerance.
    Converged,
    /// It used all its iterations.
    IterationLimit,
    /// The residual stopped falling: the tolerance is below round-off, the restart is too short, or
    /// the system has no solution.
    Stalled,
    /// The recurrence could not go on: the operator is singular, or it or the preconditioner lacks
    /// the definiteness that the method needs.
    Breakdown,
}

/// What a cycle works with.
pub(super) struct System<'a, T: Scalar> {
    operator: &'a dyn LinearOperator<T>,
    pub(super) preconditioner: Option<&'a dyn Factorization<T>>,
    /// The residual norm at which each column may stop.
    pub(super) targets: Vec<f64>,
    /// The iterations that are left.
    pub(super) budget: usize,
    pub(super) least_gain: Cell<f64>,
}

/// How a cycle ended. It has left its correction in the block that it was given.
pub(super) struct Cycle {
    pub(super) iterations: usize,
    pub(super) broke_down: bool,
}

impl<T: Scalar> System<'_, T> {
    pub(super) fn apply(&self, x: MatRef<T>, mut image: MatMut<T>) -> Result<(), Error> {
        crate::Tally::check_running()?;
        image.fill(T::ZERO);
        self.operator.apply(T::of_real(1.0), x, image)
    }

    pub(super) fn precondition(&self, x: MatRef<T>, mut image: MatMut<T>) -> Result<(), Error> {
        image.copy_from(x);
        self.preconditioner.map_or(Ok(()), |inverse| inverse.solve(image))
    }
}

impl Krylov {
    fn new(method: Method) -> Self {
        Self { method, tolerance: 1e-10, max_iterations: 1000 }
    }

    /// Conjugate gradients, for an operator and a preconditioner that are both Hermitian positive
    /// definite. The columns iterate side by side, and share each pass over the two.
    pub fn conjugate_gradients() -> Self {
        Self::new(Method::ConjugateGradients { in_energy: false })
    }

    /// Conjugate gradients that stop when `√(rᵀM⁻¹r) ≤ tolerance · √(xᵀb)`, and not on the
    /// residual's size. Where `M` is close to the operator, that is the error in the energy norm.
    #[doc(hidden)]
    pub fn conjugate_gradients_in_energy() -> Self {
        Self::new(Method::ConjugateGradients { in_energy: true })
    }

    /// MINRES, for a Hermitian operator and a Hermitian positive definite preconditioner.
    pub fn minres() -> Self {
        Self::new(Method::Minres)
    }

    /// Flexible GMRES, for any operator. The preconditioner may differ from call to call. It keeps
    /// two vectors for each step, and starts anew after `restart` iterations.
    pub fn gmres(restart: usize) -> Self {
        Self::new(Method::Gmres { restart: restart.max(1) })
    }

    /// IDR(s), for any operator, in the memory of `3 s + 4` vectors. An `s` of 4 suits most systems.
    pub fn idr(s: usize) -> Self {
        Self::new(Method::Idr { shadows: s.max(1), in_blocks: false })
    }

    /// IDR(s) on all columns at once. They share one search space, and so need fewer iterations.
    pub fn block_idr(s: usize) -> Self {
        Self::new(Method::Idr { shadows: s.max(1), in_blocks: true })
    }

    /// The relative residual to reach. The default is 1e-10.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most iterations to take for a column. The default is 1000.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Solves `A x = b`, starting from the `x` given. However it ends, `x` is finite, and its
    /// residual is no larger than at the start unless the solve converged.
    ///
    /// # Errors
    /// The tolerance is negative, the sizes differ, an entry is not finite, or the operator or
    /// preconditioner fails.
    pub fn solve<T: Scalar>(
        &self,
        operator: &dyn LinearOperator<T>,
        preconditioner: Option<&dyn Factorization<T>>,
        b: MatRef<T>,
        mut x: MatMut<T>,
    ) -> Result<Convergence, Error> {
        check_tolerance("tolerance", self.tolerance)?;
        let size = operator.nrows();
        check_size("the number of the operator's columns", size, operator.ncols())?;
        check_size("the preconditioner's size", size, preconditioner.map_or(size, |p| p.size()))?;
        check_size("the length of the right-hand sides", size, b.nrows())?;
        check_size("the length of the solutions", size, x.nrows())?;
        check_size("the number of solutions", b.ncols(), x.ncols())?;
        dense::check_finite(b)?;
        dense::check_finite(x.as_ref())?;
        let width = match self.method {
            Method::ConjugateGradients { .. } | Method::Idr { in_blocks: true, .. } => b.ncols(),
            _ => 1,
        };
        let mut system = System {
            operator,
            preconditioner,
            targets: Vec::new(),
            budget: 0,
            least_gain: Cell::new(f64::INFINITY),
        };
        let mut all = Convergence {
            ending: Ending::Converged,
            iterations: 0,
            relative_residual: 0.0,
            least_gain: f64::INFINITY,
        };
        for j in (0..b.ncols()).step_by(width.max(1)) {
            let part =
                self.restart(&mut system, b.subcols(j, width), x.as_mut().subcols_mut(j, width))?;
            all.ending = if all.ending == Ending::Converged { part.ending } else { all.ending };
            all.least_gain = part.least_gain;
            all.iterations = all.iterations.max(part.iterations);
            all.relative_residual = all.relative_residual.max(part.relative_residual);
        }
        Ok(all)
    }

    /// One cycle from zero for one column, with no preconditioner and no check of the outcome. It
    /// returns the solution, the iterations and the least gain.
    #[doc(hidden)]
    pub fn one_cycle<T: Scalar>(
        &self,
        operator: &dyn LinearOperator<T>,
        mut b: Mat<T>,
    ) -> Result<(Mat<T>, usize, f64), Error> {
        let system = System {
            operator,
            preconditioner: None,
            targets: vec![self.tolerance * b.norm_l2()],
            budget: self.max_iterations,
            least_gain: Cell::new(f64::INFINITY),
        };
        let (none, mut x) = (Mat::new(), dense::block(b.nrows(), 1));
        let cycle = self.cycle(&system, (none.as_ref(), none.as_ref()), &mut b, &mut x)?;
        Ok((x, cycle.iterations, system.least_gain.get()))
    }

    /// Runs cycles until the true residuals are small, or a cycle fails to lower them.
    fn restart<T: Scalar>(
        &self,
        system: &mut System<T>,
        b: MatRef<T>,
        mut x: MatMut<T>,
    ) -> Result<Convergence, Error> {
        let sizes: Vec<f64> = b.col_iter().map(|column| column.norm_l2()).collect();
        let (operator, columns) = (system.operator, 0..b.ncols());
        columns
            .clone()
            .filter(|&j| sizes[j] == 0.0)
            .for_each(|j| x.as_mut().col_mut(j).fill(T::ZERO));
        let measure = |x: MatRef<T>, residual: &mut Mat<T>| {
            residual.copy_from(b);
            if x.col_iter().any(|column| column.iter().any(|&entry| entry != T::ZERO)) {
                operator.apply(T::of_real(-1.0), x, residual.as_mut())?;
            }
            Ok::<Vec<f64>, Error>(residual.col_iter().map(|column| column.norm_l2()).collect())
        };
        let [mut residual, mut trial] = [(); 2].map(|()| dense::block(b.nrows(), b.ncols()));
        let mut norms = measure(x.as_ref(), &mut residual)?;
        dense::check_finite(residual.as_ref())?;
        let in_energy = matches!(self.method, Method::ConjugateGradients { in_energy: true });
        system.targets = sizes.iter().map(|size| self.tolerance * size).collect();
        let (mut iterations, mut ending) = (0, None);
        loop {
            let is_open = |j: usize| norms[j] > if in_energy { 0.0 } else { system.targets[j] };
            let open: Vec<usize> = columns.clone().filter(|&j| is_open(j)).collect();
            ending = if open.is_empty() { Some(Ending::Converged) } else { ending };
            if let Some(ending) =
                ending.or((iterations >= self.max_iterations).then_some(Ending::IterationLimit))
            {
                let ratios = norms.iter().zip(&sizes).map(|(norm, size)| norm / size);
                return Ok(Convergence {
                    ending,
                    iterations,
                    relative_residual: ratios.fold(0.0, f64::max),
                    least_gain: system.least_gain.get(),
                });
            }
            system.budget = self.max_iterations - iterations;
            trial.fill(T::ZERO);
            let cycle = self.cycle(system, (b, x.as_ref()), &mut residual, &mut trial)?;
            iterations += cycle.iterations;
            trial += x.as_ref();
            let is_finite = dense::check_finite(trial.as_ref()).is_ok();
            let after =
                if is_finite { measure(trial.as_ref(), &mut residual)? } else { norms.clone() };
            let done =
                in_energy && is_finite && !cycle.broke_down && iterations < self.max_iterations;
            let advanced = open.iter().any(|&j| after[j] < LEAST_PROGRESS * norms[j]);
            let mut is_stale = false;
            for j in columns.clone() {
                if after[j] < norms[j] || done {
                    x.as_mut().col_mut(j).copy_from(trial.col(j));
                    norms[j] = after[j];
                } else {
                    is_stale |= after[j] != 0.0;
                }
            }
            // Only IDR can recover from a breakdown, since it draws new shadow vectors.
            let recovers = advanced && matches!(self.method, Method::Idr { .. });
            if done {
                ending = Some(Ending::Converged);
            } else if !is_finite || (cycle.broke_down && !recovers) {
                ending = Some(Ending::Breakdown);
            } else if !advanced && iterations < self.max_iterations {
                ending = Some(Ending::Stalled);
            } else if is_stale {
                measure(x.as_ref(), &mut residual)?;
            }
        }
    }

    /// Finds a correction from the residual, which it may overwrite.
    fn cycle<T: Scalar>(
        &self,
        system: &System<T>,
        (b, x): (MatRef<T>, MatRef<T>),
        residual: &mut Mat<T>,
        correction: &mut Mat<T>,
    ) -> Result<Cycle, Error> {
        match self.method {
            Method::ConjugateGradients { in_energy } => {
                let energy = conjugate_gradients::Energy { b, x, tolerance: self.tolerance };
                conjugate_gradients::cycle(
                    system,
                    in_energy.then_some(energy),
                    residual,
                    correction,
                )
            }
            Method::Minres => minres::cycle(system, residual, correction),
            Method::Gmres { restart } => gmres::cycle(system, restart, residual, correction),
            Method::Idr { shadows, .. } => idr::cycle(system, shadows, residual, correction),
        }
    }
}
