//! The derivatives of a term `K(g(S x), y)`, where `y` holds the state, its rate and a one.

use crate::{Arguments, At, Error, Nonlinear, Summand};

/// The `y` of a [`Bilinear`] term, or a change of it.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    /// `x`.
    pub state: &'a [f64],
    /// `x'`.
    pub rate: &'a [f64],
    /// One, or zero for a change.
    pub one: f64,
}

romopt_linalg::brief_debug!(Factors<'_>: one);

/// The pieces of such a term, be it sparse or reduced.
pub trait Bilinear: Send + Sync {
    /// `g`, `g'` and `g''` at each site. It checks the lengths of the point's vectors.
    ///
    /// # Errors
    /// One of them is wrong.
    fn coefficients(&self, at: At) -> Result<[Vec<f64>; 3], Error>;

    /// `S state`.
    fn gather(&self, state: &[f64]) -> Vec<f64>;

    /// Adds `Sᵀ values`.
    fn scatter(&self, values: &[f64], sum: &mut [f64]);

    /// Adds `K(g, y)`.
    fn add_image(&self, g: &[f64], y: Factors, target: &mut [f64]);

    /// Of `weightsᵀ K(g, y)`, adds the gradient in `y` to `sums`, and returns that in `g`.
    fn pull_back(
        &self,
        weights: &[f64],
        g: &[f64],
        y: Factors,
        sums: Arguments<&mut [f64]>,
    ) -> Vec<f64>;

    /// Whether `K` reads the rate.
    fn uses_rate(&self) -> bool;

    /// How a reduced model sees it.
    fn summand(&self) -> Option<Summand<'_>> {
        None
    }
}

/// The chain rule around a [`Bilinear`] term.
pub struct Chain<T>(pub T);

romopt_linalg::brief_debug!([T] Chain<T>);

impl<'a> From<At<'a>> for Factors<'a> {
    fn from(At { state, rate, .. }: At<'a>) -> Self {
        Self { state, rate, one: 1.0 }
    }
}

impl<'a> From<Arguments<&'a [f64]>> for Factors<'a> {
    fn from(Arguments { state, rate, .. }: Arguments<&'a [f64]>) -> Self {
        Self { state, rate, one: 0.0 }
    }
}

fn products(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left * right).collect()
}

impl<T: Bilinear> Chain<T> {
    /// The coefficients, once the other vectors are known to fit the point.
    fn at(&self, at: At, states: &[&[f64]], rates: &[&[f64]]) -> Result<[Vec<f64>; 3], Error> {
        let rates = if self.0.uses_rate() { rates } else { &[] };
        for vector in states.iter().chain(rates) {
            romopt_linalg::check_size("the length of a state", at.state.len(), vector.len())?;
        }
        self.0.coefficients(at)
    }
}

impl<T: Bilinear> Nonlinear for Chain<T> {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        let [g, ..] = self.at(at, &[target], &[at.rate])?;
        self.0.add_image(&g, at.into(), target);
        Ok(())
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), Error> {
        let [g, slopes, _] = self.at(at, &[change.state, target], &[at.rate, change.rate])?;
        self.0.add_image(&products(&slopes, &self.0.gather(change.state)), at.into(), target);
        self.0.add_image(&g, change.into(), target);
        Ok(())
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        mut sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        let [g, slopes, _] = self.at(at, &[weights, sums.state], &[at.rate, sums.rate])?;
        let pulled = self.0.pull_back(weights, &g, at.into(), sums.reborrow());
        self.0.scatter(&products(&slopes, &pulled), sums.state);
        Ok(())
    }

    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        mut sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        let [g, slopes, curvatures] =
            self.at(at, &[weights, change.state, sums.state], &[at.rate, change.rate, sums.rate])?;
        let moved = self.0.gather(change.state);
        let pulled =
            self.0.pull_back(weights, &products(&slopes, &moved), at.into(), sums.reborrow());
        let mixed = self.0.pull_back(weights, &vec![0.0; g.len()], change.into(), sums.reborrow());
        let site = |j: usize| curvatures[j] * moved[j] * pulled[j] + slopes[j] * mixed[j];
        self.0.scatter(&(0..g.len()).map(site).collect::<Vec<_>>(), sums.state);
        Ok(())
    }

    fn uses_rate(&self) -> bool {
        self.0.uses_rate()
    }

    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        self.0.summand().map(|summand| vec![summand])
    }
}
