//! Controls as sums of functions of time, and the inner product of their coefficients.

use std::f64::consts::TAU;

use romopt_linalg::faer::{MatMut, MatRef};
use romopt_linalg::{
    Cholesky, Factorization, LinearOperator, LinearSolver, SparseMatrix, dense,
    sparse_from_triplets,
};

use crate::Error;

/// The functions of time that a control is made of. They are sampled in the middle of each step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// A value for each time step.
    #[default]
    Steps,
    /// A constant, and this many pairs of a cosine and a sine whose periods divide the horizon.
    /// It takes no bounds.
    Fourier(usize),
    /// Cubic B-splines on this many equal intervals. Bounds hold for the coefficients, and so for
    /// the control.
    Spline(usize),
}

impl Basis {
    fn count(self, steps: usize) -> usize {
        match self {
            Self::Steps => steps,
            Self::Fourier(pairs) => pairs.saturating_mul(2).saturating_add(1),
            Self::Spline(intervals) => intervals.saturating_add(3),
        }
    }

    /// The functions that are not zero in a step, with their values.
    fn sample(self, step: usize, steps: usize) -> Vec<(usize, f64)> {
        let share = (step as f64 + 0.5) / steps as f64;
        match self {
            Self::Steps => vec![(step, 1.0)],
            Self::Fourier(pairs) => {
                let wave = |k: usize| (TAU * k as f64 * share).sin_cos();
                let waves = (1..=pairs).map(wave).flat_map(|(sine, cosine)| [cosine, sine]);
                [1.0].into_iter().chain(waves).enumerate().collect()
            }
            Self::Spline(intervals) => {
                let place = share * intervals as f64;
                let knot = |i: usize| i.saturating_sub(3).min(intervals) as f64;
                let (first, mut values) = (place as usize, vec![1.0]);
                // The recursion of Cox and de Boor, on knots that repeat at the ends.
                for degree in 1..=3 {
                    let mut raised = vec![0.0; degree + 1];
                    for (j, value) in values.iter().enumerate() {
                        let (low, high) = (knot(first + 4 + j - degree), knot(first + 4 + j));
                        raised[j] += value * (high - place) / (high - low);
                        raised[j + 1] += value * (place - low) / (high - low);
                    }
                    values = raised;
                }
                (first..).zip(values).collect()
            }
        }
    }
}

/// A symmetric positive definite matrix with its factors.
struct Gram(SparseMatrix, Box<dyn Factorization>);

impl Gram {
    fn new(matrix: SparseMatrix, fault: &str) -> Result<Self, Error> {
        let factors = Cholesky::default().factor(matrix.as_ref());
        Ok(Self(matrix, factors.map_err(|_| Error::invalid(fault))?))
    }
}

/// The variables are the coefficients, function after function. As a matrix, they have a row for
/// each entry of the control.
pub(super) struct Signal {
    pub(super) samples: Vec<Vec<(usize, f64)>>,
    pub(super) basis: Basis,
    width: usize,
    in_time: Gram,
    in_space: Option<Gram>,
}

impl Signal {
    pub(super) fn new(
        basis: Basis,
        (steps, step_size): (usize, f64),
        width: usize,
        norm: Option<SparseMatrix>,
    ) -> Result<Self, Error> {
        let count = basis.count(steps);
        let too_fine = format!(
            "the control's basis has {count} functions, which {steps} time steps cannot tell apart; use fewer, or more steps"
        );
        if basis == Basis::Spline(0) {
            return Err(Error::invalid("a spline needs at least one interval"));
        } else if count > steps {
            return Err(Error::invalid(too_fine));
        }
        let samples: Vec<_> = (0..steps).map(|step| basis.sample(step, steps)).collect();
        let entries: Vec<_> = match basis {
            // On equal steps, the waves are orthogonal.
            Basis::Fourier(_) => {
                let square = |k| steps as f64 * step_size * if k == 0 { 1.0 } else { 0.5 };
                (0..count).map(|k| (k, k, square(k))).collect()
            }
            _ => {
                let pairs =
                    samples.iter().flat_map(|row| row.iter().map(move |first| (first, row)));
                let products = pairs.flat_map(|(&(i, a), row)| {
                    row.iter().map(move |&(j, b)| (i, j, step_size * (a * b)))
                });
                products.collect()
            }
        };
        let in_time = Gram::new(sparse_from_triplets(count, count, entries)?, &too_fine)?;
        let fault =
            format!("the control's norm must be a positive definite matrix of {width} rows");
        if norm.as_ref().is_some_and(|norm| norm.nrows() != width) {
            return Err(Error::invalid(fault));
        }
        let in_space = norm.map(|norm| Gram::new(norm, &fault)).transpose()?;
        Ok(Self { samples, basis, width, in_time, in_space })
    }

    pub(super) fn norm(&self) -> Option<&SparseMatrix> {
        self.in_space.as_ref().map(|gram| &gram.0)
    }

    pub(super) fn size(&self) -> usize {
        self.width * self.in_time.1.size()
    }

    pub(super) fn control(&self, variables: &[f64], step: usize) -> Vec<f64> {
        let mut control = vec![0.0; self.width];
        for &(k, value) in &self.samples[step] {
            dense::add_scaled(&mut control, value, &variables[k * self.width..][..self.width]);
        }
        control
    }

    /// The adjoint of [`control`](Self::control).
    pub(super) fn add_adjoint(&self, control: &[f64], step: usize, sum: &mut [f64]) {
        for &(k, value) in &self.samples[step] {
            dense::add_scaled(&mut sum[k * self.width..][..self.width], value, control);
        }
    }

    fn matrix<'a>(&self, variables: &'a mut [f64]) -> MatMut<'a, f64> {
        MatMut::from_column_major_slice_mut(variables, self.width, self.in_time.1.size())
    }

    /// The variables whose control is nearest to the one given for each step.
    pub(super) fn fit(&self, step_size: f64, controls: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
        if self.samples.iter().enumerate().all(|(step, row)| row[..] == [(step, 1.0)]) {
            return Ok(controls.concat());
        }
        let mut variables = vec![0.0; self.size()];
        controls.iter().enumerate().for_each(|(n, u)| self.add_adjoint(u, n, &mut variables));
        variables.iter_mut().for_each(|entry| *entry *= step_size);
        self.in_time.1.solve(self.matrix(&mut variables).transpose_mut())?;
        Ok(variables)
    }

    /// The product with the matrix of `∫ ‖u‖² dt`.
    pub(super) fn weigh(&self, variables: &[f64]) -> Result<Vec<f64>, Error> {
        let (width, mut sum) = (self.width, vec![0.0; variables.len()]);
        for entry in self.in_time.0.triplet_iter() {
            let (target, source) = (&mut sum[entry.row * width..], &variables[entry.col * width..]);
            dense::add_scaled(&mut target[..width], *entry.val, &source[..width]);
        }
        let Some(Gram(norm, _)) = &self.in_space else { return Ok(sum) };
        let mut image = vec![0.0; sum.len()];
        let block = MatRef::from_column_major_slice(&sum, width, self.in_time.1.size());
        norm.apply_adjoint(1.0, block, self.matrix(&mut image))?;
        Ok(image)
    }

    /// The inverse of [`weigh`](Self::weigh).
    pub(super) fn unweigh(&self, gradient: &[f64]) -> Result<Vec<f64>, Error> {
        let mut variables = gradient.to_vec();
        self.in_time.1.solve(self.matrix(&mut variables).transpose_mut())?;
        self.in_space.iter().try_for_each(|gram| gram.1.solve(self.matrix(&mut variables)))?;
        Ok(variables)
    }
}
