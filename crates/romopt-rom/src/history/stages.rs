//! A small linear system, solved for all stages of a history at once.
//!
//! A column stands for each stage, so that all but the recurrence itself is a matrix product.

use romopt_dynamics::{History, Weights};
use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::{Mat, MatRef};

use super::projection::SmallTerms;
use crate::Error;

pub(super) struct Stages<'a> {
    history: &'a History,
    terms: &'a SmallTerms,
    mass: Mat<f64>,
    /// Of `M − w A`.
    step: SmallLu,
    /// `(M − w A)⁻¹ M`.
    carry: Mat<f64>,
    /// Of `−A`, if the first state is steady.
    pub(super) steady: Option<SmallLu>,
    /// The solution.
    pub(super) states: Mat<f64>,
}

impl<'a> Stages<'a> {
    pub(super) fn new(
        history: &'a History,
        terms: &'a SmallTerms,
        weights: &Weights,
        starts_steady: bool,
    ) -> Result<Self, Error> {
        let [mass, linear] = terms.pencil(weights, false);
        let step = SmallLu::checked((&mass - &linear * history.stage_weight()).as_ref())?;
        let steady = starts_steady.then(|| SmallLu::checked((-&linear).as_ref())).transpose()?;
        let mut carry = mass.clone();
        step.solve(carry.as_mut())?;
        let mut this = Self { history, terms, mass, step, carry, steady, states: Mat::new() };
        this.states =
            this.solve(dense::product(terms.loads.as_ref(), weights.loads.as_ref()), weights)?;
        Ok(this)
    }

    /// The response to a load at each stage, from the first state of these weights.
    fn solve(&self, mut loads: Mat<f64>, weights: &Weights) -> Result<Mat<f64>, Error> {
        let (mut first, mut later) = loads.as_mut().split_at_col_mut(1);
        match &self.steady {
            Some(steady) => steady.solve(first)?,
            None => dense::set_product(
                first.as_mut(),
                self.terms.initial.as_ref(),
                dense::column(&weights.initial),
            ),
        }
        later *= self.history.stage_weight();
        self.step.solve(later)?;
        let mut start = vec![0.0; loads.nrows()];
        for stage in 1..loads.ncols() {
            start.fill(0.0);
            let earlier = self.history.earlier_stages(stage);
            dense::add_combination(
                &mut start,
                earlier.map(|(j, share)| (share, loads.col_as_slice(j))),
            );
            dense::add_product(
                loads.subcols_mut(stage, 1),
                1.0,
                self.carry.as_ref(),
                dense::column(&start),
            );
        }
        dense::check_finite(loads.as_ref())?;
        Ok(loads)
    }

    /// `(Xₖ − Σ cⱼ Xⱼ) / w`, which stands for the rate. It is zero in the first state.
    pub(super) fn rates(&self) -> Mat<f64> {
        let (mut rates, weight) =
            (Mat::zeros(self.states.nrows(), self.states.ncols()), self.history.stage_weight());
        for (stage, rate) in dense::columns_mut(&mut rates).enumerate().skip(1) {
            let parts = self.history.earlier_stages(stage).chain([(stage, -1.0)]);
            dense::add_combination(
                rate,
                parts.map(|(j, share)| (-share / weight, self.states.col_as_slice(j))),
            );
        }
        rates
    }

    /// The derivative of the states, given that of the weights.
    pub(super) fn sensitivity(
        &self,
        slopes: &Weights,
        rates: MatRef<f64>,
    ) -> Result<Mat<f64>, Error> {
        let [mass, linear] = self.terms.pencil(slopes, true);
        let mut loads = dense::product(self.terms.loads.as_ref(), slopes.loads.as_ref());
        if slopes.linear.iter().any(|&slope| slope != 0.0) {
            dense::add_product(loads.as_mut(), 1.0, linear.as_ref(), self.states.as_ref());
        }
        if slopes.mass.iter().any(|&slope| slope != 0.0) {
            dense::add_product(loads.as_mut(), -1.0, mass.as_ref(), rates);
        }
        self.solve(loads, slopes)
    }

    /// For a reading of the last state: the multiplier of each stage's equation, and the sum of the
    /// later ones that enters its own.
    pub(super) fn dual(&self, reading: &[f64]) -> Result<[Mat<f64>; 2], Error> {
        let (size, count) = self.states.shape();
        let [mut multipliers, mut later] = [(); 2].map(|()| Mat::zeros(size, count));
        let mut carry = self.mass.transpose().to_owned();
        self.step.solve_transposed(carry.as_mut())?;
        multipliers.col_as_slice_mut(count - 1).copy_from_slice(reading);
        self.step.solve_transposed(multipliers.subcols_mut(count - 1, 1))?;
        for stage in (1..count).rev() {
            dense::add_product(
                multipliers.subcols_mut(stage, 1),
                1.0,
                carry.as_ref(),
                later.subcols(stage, 1),
            );
            for (j, share) in self.history.earlier_stages(stage) {
                dense::add_scaled(
                    later.col_as_slice_mut(j),
                    share,
                    multipliers.col_as_slice(stage),
                );
            }
        }
        Ok([multipliers, later])
    }
}
