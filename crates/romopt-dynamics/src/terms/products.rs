//! Cubic terms in the state, and bilinear ones in the state and the control.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{dense, require_memory};

use crate::{Arguments, At, Error, Nonlinear, Summand};

/// The entries that are projected at once.
const BATCH: usize = 256;

/// The term `G(x, x, x) + N(x, u)`. Its projection is another of its kind.
#[derive(Clone, Debug, Default)]
pub struct Products {
    /// The entry `([i, j, k, l], v)` adds `v xⱼ xₖ xₗ` to row `i`.
    pub cubic: Vec<([usize; 4], f64)>,
    /// The entry `([i, j, k], v)` adds `v xⱼ uₖ` to row `i`.
    pub bilinear: Vec<([usize; 3], f64)>,
}

/// Each factor of a product of three, and then the other two.
fn turns([j, k, l]: [usize; 3]) -> [[usize; 3]; 3] {
    [[j, k, l], [k, l, j], [l, j, k]]
}

impl Products {
    /// Whether it has no entry.
    pub fn is_empty(&self) -> bool {
        self.cubic.is_empty() && self.bilinear.is_empty()
    }

    /// Refuses entries that do not suit a system of this size.
    ///
    /// # Errors
    /// An index is too large, or a value is not finite.
    pub fn check(&self, size: usize, controls: usize) -> Result<(), Error> {
        let is_cubic =
            |(at, value): &([usize; 4], f64)| at.iter().all(|&i| i < size) && value.is_finite();
        let is_bilinear = |&([i, j, k], value): &([usize; 3], f64)| {
            i.max(j) < size && k < controls && value.is_finite()
        };
        match self.cubic.iter().all(is_cubic) && self.bilinear.iter().all(is_bilinear) {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "cubic and bilinear terms need finite values, states below {size} and controls below {controls}"
            ))),
        }
    }

    /// Where its derivative in the state has entries.
    pub(crate) fn pattern(&self) -> impl Iterator<Item = (usize, usize)> {
        let cubic = self.cubic.iter().flat_map(|&([i, j, k, l], _)| [(i, j), (i, k), (i, l)]);
        cubic.chain(self.bilinear.iter().map(|&([i, j, _], _)| (i, j)))
    }

    /// Hands `add` those entries, always in the same order.
    pub fn jacobian(
        &self,
        At { state: x, control, .. }: At,
        mut add: impl FnMut(usize, usize, f64),
    ) {
        for &([i, j, k, l], value) in &self.cubic {
            turns([j, k, l]).into_iter().for_each(|[a, b, c]| add(i, a, value * x[b] * x[c]));
        }
        self.bilinear.iter().for_each(|&([i, j, k], value)| add(i, j, value * control[k]));
    }

    /// `testᵀ` times the term at `trial · z`.
    ///
    /// # Errors
    /// That does not fit in memory.
    pub fn project(&self, test: MatRef<f64>, trial: MatRef<f64>) -> Result<Self, Error> {
        let order = trial.ncols();
        let mut reduced = Self::default();
        if !self.cubic.is_empty() {
            require_memory(8.0 * (order as f64).powi(4) + (BATCH as f64) * (order as f64).powi(3))?;
            let triples: Vec<[usize; 3]> = (0..order)
                .flat_map(|a| (0..=a).flat_map(move |b| (0..=b).map(move |c| [a, b, c])))
                .collect();
            let mut sums = Mat::zeros(order, triples.len());
            for batch in self.cubic.chunks(BATCH) {
                let rows =
                    Mat::from_fn(order, batch.len(), |i, e| batch[e].1 * test[(batch[e].0[0], i)]);
                let products = Mat::from_fn(batch.len(), triples.len(), |e, t| {
                    let [_, j, k, l] = batch[e].0;
                    let pair = |b: usize, c: usize| {
                        trial[(k, b)] * trial[(l, c)] + trial[(k, c)] * trial[(l, b)]
                    };
                    turns(triples[t])
                        .into_iter()
                        .map(|[a, b, c]| trial[(j, a)] * pair(b, c))
                        .sum::<f64>()
                });
                dense::add_product(sums.as_mut(), 1.0, rows.as_ref(), products.as_ref());
            }
            for (column, &[a, b, c]) in sums.col_iter().zip(&triples) {
                // So often has each order of the three factors been counted.
                let repeats = [1.0, 2.0, 6.0][usize::from(a == b) + usize::from(b == c)];
                reduced.cubic.extend(
                    column.iter().enumerate().map(|(i, sum)| ([i, a, b, c], sum / repeats)),
                );
            }
        }
        let controls = self.bilinear.iter().map(|entry| entry.0[2] + 1).max().unwrap_or(0);
        let mut sums = vec![Mat::<f64>::zeros(order, order); controls];
        for &([i, j, k], value) in &self.bilinear {
            dense::add_product(
                sums[k].as_mut(),
                value,
                test.subrows(i, 1).transpose(),
                trial.subrows(j, 1),
            );
        }
        for (k, sum) in sums.iter().enumerate() {
            let places = (0..order * order).map(|place| (place % order, place / order));
            reduced.bilinear.extend(places.map(|(i, j)| ([i, j, k], sum[(i, j)])));
        }
        Ok(reduced)
    }
}

impl Nonlinear for Products {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        let x = at.state;
        self.cubic
            .iter()
            .for_each(|&([i, j, k, l], value)| target[i] += value * x[j] * x[k] * x[l]);
        self.bilinear
            .iter()
            .for_each(|&([i, j, k], value)| target[i] += value * x[j] * at.control[k]);
        Ok(())
    }

    fn add_tangent(
        &self,
        at: At,
        change: Arguments<&[f64]>,
        target: &mut [f64],
    ) -> Result<(), Error> {
        self.jacobian(at, |i, j, value| target[i] += value * change.state[j]);
        for &([i, j, k], value) in &self.bilinear {
            target[i] += value * at.state[j] * change.control.get(k).unwrap_or(&0.0);
        }
        Ok(())
    }

    fn add_adjoint(
        &self,
        at: At,
        weights: &[f64],
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        self.jacobian(at, |i, j, value| sums.state[j] += value * weights[i]);
        for &([i, j, k], value) in &self.bilinear {
            sums.control
                .get_mut(k)
                .into_iter()
                .for_each(|sum| *sum += value * weights[i] * at.state[j]);
        }
        Ok(())
    }

    fn add_curvature(
        &self,
        at: At,
        weights: &[f64],
        change: Arguments<&[f64]>,
        sums: Arguments<&mut [f64]>,
    ) -> Result<(), Error> {
        let (x, dx) = (at.state, change.state);
        for &([i, j, k, l], value) in &self.cubic {
            for [a, b, c] in turns([j, k, l]) {
                sums.state[a] += value * weights[i] * (dx[b] * x[c] + x[b] * dx[c]);
            }
        }
        for &([i, j, k], value) in &self.bilinear {
            sums.state[j] += value * weights[i] * change.control[k];
            sums.control[k] += value * weights[i] * dx[j];
        }
        Ok(())
    }

    fn uses_control(&self) -> bool {
        !self.bilinear.is_empty()
    }

    fn summands(&self) -> Option<Vec<Summand<'_>>> {
        Some(vec![Summand::Products(self)])
    }
}
