//! A term that applies a function to single entries of the state.

use std::collections::HashMap;
use std::sync::Arc;

use romopt_linalg::{SparseMatrix, sparse_from_triplets};

use super::rows::{Entry, Rows};
use super::{Bilinear, Factors};
use crate::{Arguments, At, Error, Summand};

/// From the indices of some entries, their values and the time, to `g`, `g'` and `g''` at each.
pub type Law = Arc<dyn Fn(&[usize], &[f64], f64) -> [Vec<f64>; 3] + Send + Sync>;

/// A term made of the numbers `gⱼ = g(xⱼ, t)`: a reaction, a conductivity or a capacity that depends
/// on the state, or a coefficient that varies in time. Indices count from zero.
///
/// A reduced model evaluates `g` at a few entries only.
#[derive(Clone)]
#[must_use]
pub struct Pointwise {
    law: Law,
    sites: Vec<usize>,
    places: HashMap<usize, usize>,
    /// With the state, with the rate, and alone.
    entries: Arc<[Rows; 3]>,
    /// One more than the largest index.
    extent: usize,
    reads_state: bool,
}

romopt_linalg::brief_debug!(Pointwise: extent, reads_state);

impl Pointwise {
    /// `law` takes `j`, `xⱼ` and `t`, and returns `gⱼ` with its first and second derivative in `xⱼ`.
    /// It returns NaN where `g` has no value.
    pub fn new(law: impl Fn(usize, f64, f64) -> [f64; 3] + Send + Sync + 'static) -> Self {
        Self::batched(Arc::new(move |sites, values, time| {
            let jets: Vec<_> =
                sites.iter().zip(values).map(|(&j, &value)| law(j, value, time)).collect();
            [0, 1, 2].map(|order| jets.iter().map(|jet| jet[order]).collect())
        }))
    }

    /// The same for a law that takes many entries at once.
    #[doc(hidden)]
    pub fn batched(law: Law) -> Self {
        let (sites, places, entries) = Default::default();
        Self { law, sites, places, entries, extent: 0, reads_state: true }
    }

    /// Its entries under another law. They are shared, and not copied.
    #[doc(hidden)]
    pub fn with_law(&self, law: Law) -> Self {
        Self { law, ..self.clone() }
    }

    /// The same for a `g` that depends on the time alone. The entries' `j` is then ignored.
    pub fn of_time(law: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self { reads_state: false, ..Self::new(move |_, _, time| [law(time), 0.0, 0.0]) }
    }

    fn with(mut self, kind: usize, entries: impl IntoIterator<Item = Entry>) -> Self {
        let rows = &mut Arc::make_mut(&mut self.entries)[kind];
        for ([i, j, k], value) in entries {
            let j = if self.reads_state { j } else { 0 };
            let place = *self.places.entry(j).or_insert_with(|| {
                self.sites.push(j);
                self.sites.len() - 1
            });
            self.extent = self.extent.max(i.max(j).max(k).saturating_add(1));
            rows.push(([i, place, k], value));
        }
        self
    }

    /// The entry `([i, j], v)` adds `v gⱼ` to row `i`.
    pub fn alone(self, entries: impl IntoIterator<Item = ([usize; 2], f64)>) -> Self {
        self.with(2, entries.into_iter().map(|([i, j], value)| ([i, j, 0], value)))
    }

    /// The entry `([i, j, k], v)` adds `v gⱼ xₖ` to row `i`.
    pub fn times_state(self, entries: impl IntoIterator<Item = ([usize; 3], f64)>) -> Self {
        self.with(0, entries)
    }

    /// The entry `([i, j, k], v)` adds `v gⱼ x'ₖ` to row `i`. That needs an implicit scheme.
    pub fn times_rate(self, entries: impl IntoIterator<Item = ([usize; 3], f64)>) -> Self {
        self.with(1, entries)
    }

    /// `−d/dt` of the entries that stand alone, which puts a stored quantity on the right side.
    /// The third derivative of `g` is taken as zero.
    #[doc(hidden)]
    pub fn negated_rate(&self) -> Self {
        let law = Arc::clone(&self.law);
        let slopes: Law = Arc::new(move |sites, values, time| {
            let [_, slopes, curvatures] = law(sites, values, time);
            [slopes, curvatures, vec![0.0; sites.len()]]
        });
        let entries = self.entries[2]
            .iter()
            .map(|([i, j, _], value)| ([i, self.sites[j], self.sites[j]], -value));
        Self::batched(slopes).times_rate(entries)
    }

    /// The entries of the state that `g` is applied to, and `g`.
    #[doc(hidden)]
    pub fn law(&self) -> (&[usize], &Law) {
        (&self.sites, &self.law)
    }

    /// For these values of `g`: the matrix that multiplies the state, that of the rate, and the
    /// column that stands alone. One without entries is `None`.
    #[doc(hidden)]
    pub fn matrices(&self, size: usize, g: &[f64]) -> Result<[Option<SparseMatrix>; 3], Error> {
        let matrix = |kind: usize, columns: usize| {
            let entries = self.entries[kind].iter().map(|([i, j, k], value)| (i, k, value * g[j]));
            (!self.entries[kind].is_empty())
                .then(|| sparse_from_triplets(size, columns, entries))
                .transpose()
        };
        Ok([matrix(0, size)?, matrix(1, size)?, matrix(2, 1)?])
    }

    /// Refuses entries that do not suit a state of this length.
    #[doc(hidden)]
    pub fn check(&self, size: usize) -> Result<(), Error> {
        match self.extent <= size.min(u32::MAX as usize)
            && self.entries.iter().flat_map(Rows::iter).all(|e| e.1.is_finite())
        {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "a pointwise term needs finite values, and indices below {size}"
            ))),
        }
    }

    /// Where its derivatives may have entries.
    pub(crate) fn pattern(&self) -> impl Iterator<Item = (usize, usize)> {
        let [state, rate, _] = &*self.entries;
        let by_site =
            self.entries.iter().flat_map(Rows::iter).map(|([i, j, _], _)| (i, self.sites[j]));
        by_site
            .filter(|_| self.reads_state)
            .chain(state.iter().chain(rate.iter()).map(|([i, _, k], _)| (i, k)))
    }

    /// Hands `add` the entries of `∂N/∂x' + weight · ∂N/∂x`, always in the same places and order.
    pub(crate) fn jacobian(
        &self,
        at: At,
        [g, slopes, _]: &[Vec<f64>; 3],
        weight: f64,
        mut add: impl FnMut(usize, usize, f64),
    ) {
        let lists = self.entries.iter().zip([at.state, at.rate, &[1.0]]);
        for ((entries, y), share) in lists.zip([Some(weight), Some(1.0), None]) {
            entries.iter().for_each(|([i, j, k], value)| {
                share.inspect(|share| add(i, k, share * value * g[j]));
                if self.reads_state {
                    add(i, self.sites[j], weight * value * slopes[j] * y[k]);
                }
            });
        }
    }
}

impl Bilinear for Pointwise {
    fn coefficients(&self, at: At) -> Result<[Vec<f64>; 3], Error> {
        let shortest =
            if self.uses_rate() { at.rate.len().min(at.state.len()) } else { at.state.len() };
        if shortest < self.extent {
            return Err(Error::invalid("a state or its rate is too short for a pointwise term"));
        }
        Ok((self.law)(&self.sites, &self.gather(at.state), at.time))
    }

    fn gather(&self, state: &[f64]) -> Vec<f64> {
        self.sites.iter().map(|&j| state[j]).collect()
    }

    fn scatter(&self, values: &[f64], sum: &mut [f64]) {
        self.sites.iter().zip(values).for_each(|(&j, value)| sum[j] += value);
    }

    fn add_image(&self, g: &[f64], y: Factors, target: &mut [f64]) {
        for (entries, y) in self.entries.iter().zip([y.state, y.rate, &[y.one]]) {
            entries.add_image(g, y, target);
        }
    }

    fn pull_back(
        &self,
        weights: &[f64],
        g: &[f64],
        y: Factors,
        sums: Arguments<&mut [f64]>,
    ) -> Vec<f64> {
        let (mut pulled, one, mut unused) = (vec![0.0; g.len()], [y.one], [0.0]);
        let lists = self.entries.iter().zip([y.state, y.rate, &one]);
        for ((entries, y), sum) in lists.zip([sums.state, sums.rate, &mut unused]) {
            entries.iter().for_each(|([i, j, k], value)| {
                pulled[j] += value * weights[i] * y[k];
                sum[k] += value * weights[i] * g[j];
            });
        }
        pulled
    }

    fn uses_rate(&self) -> bool {
        !self.entries[1].is_empty()
    }

    fn summand(&self) -> Option<Summand<'_>> {
        Some(Summand::Pointwise(self))
    }
}
