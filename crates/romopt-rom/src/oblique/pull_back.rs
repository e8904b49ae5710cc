//! From the stages of reduced adjoints to derivatives for the two bases.

use rayon::prelude::*;
use romopt_dynamics::{Arguments, At, Dynamics};
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Ranks, dense};

use super::field::Tape;
use crate::Error;
use crate::galerkin::pairs;

/// The stages that are handled at full size at once, and those in one product of reduced size.
const BATCH: usize = 64;
const REDUCED_BATCH: usize = 256;

/// The derivatives of `Σ λᵀ Ψᵀ f(Φ z, u)` over stages, for `Φ` and `Ψ`.
pub(super) struct Sums<'a> {
    full: &'a dyn Dynamics,
    trial: MatRef<'a, f64>,
    test: MatRef<'a, f64>,
    pub(super) by_trial: Mat<f64>,
    pub(super) by_test: Mat<f64>,
}

fn columns(entries: &[f64], rows: usize, count: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(&entries[..rows * count], rows, count)
}

impl<'a> Sums<'a> {
    pub(super) fn new(
        full: &'a dyn Dynamics,
        trial: MatRef<'a, f64>,
        test: MatRef<'a, f64>,
    ) -> Self {
        let [by_trial, by_test] = [(); 2].map(|()| dense::zeros(trial.nrows(), trial.ncols()));
        Self { full, trial, test, by_trial, by_test }
    }

    /// Adds the terms `λᵀ Ψᵀ M x(0)`.
    pub(super) fn add_starts(
        &mut self,
        states: MatRef<f64>,
        weights: MatRef<f64>,
    ) -> Result<(), Error> {
        let moments = self.full.mass().times(states)?;
        dense::add_product(self.by_test.as_mut(), 1.0, moments.as_ref(), weights.transpose());
        Ok(())
    }

    /// Adds this rank's part of the field's terms: only the sum over the ranks has a meaning.
    pub(super) fn add_field(
        &mut self,
        tapes: &[&Tape],
        is_quadratic: bool,
        ranks: &Ranks,
    ) -> Result<(), Error> {
        let (order, inputs) = (self.trial.ncols(), self.full.input().ncols());
        let (mut by_linear, mut by_input) = (Mat::zeros(order, order), Mat::zeros(inputs, order));
        for tape @ Tape { times, states, controls, .. } in tapes {
            let weights = tape.weights(order).transpose();
            dense::add_product(
                by_linear.as_mut(),
                1.0,
                columns(states, order, times.len()),
                weights,
            );
            dense::add_product(
                by_input.as_mut(),
                1.0,
                columns(controls, inputs, times.len()),
                weights,
            );
        }
        // The work of full size is shared out by modes, and no longer by trajectories.
        ranks.sum_matrix(by_linear.as_mut())?;
        let (linear, own) = (self.full.linear(), ranks.share(order));
        let mixed = dense::product(self.trial, by_linear.get(.., own.clone()));
        linear.apply(1.0, mixed.as_ref(), self.by_test.get_mut(.., own.clone()))?;
        let mixed = dense::product(self.test, by_linear.transpose().get(.., own.clone()));
        linear.apply_adjoint(1.0, mixed.as_ref(), self.by_trial.get_mut(.., own))?;
        self.full.input().apply(1.0, by_input.as_ref(), self.by_test.as_mut())?;
        match (is_quadratic, self.full.nonlinear()) {
            (true, None) => Ok(()),
            (true, Some(_)) => self.add_stages(&condensed(tapes, order, ranks)?, false),
            (false, _) => tapes.iter().try_for_each(|tape| self.add_stages(tape, true)),
        }
    }

    /// Adds the nonlinear term of each stage, and perhaps the source.
    fn add_stages(&mut self, tape: &Tape, with_source: bool) -> Result<(), Error> {
        let (full, (size, order), count) = (self.full, self.trial.shape(), tape.times.len());
        let inputs = tape.controls.len() / count.max(1);
        let [mut points, mut tests] = [(); 2].map(|()| dense::zeros(size, BATCH.min(count)));
        for first in (0..count).step_by(BATCH) {
            let width = BATCH.min(count - first);
            let [states, weights] = [&tape.states, &tape.weights]
                .map(|entries| columns(&entries[first * order..], order, width));
            dense::set_product(points.subcols_mut(0, width), self.trial, states);
            dense::set_product(tests.subcols_mut(0, width), self.test, weights);
            // Each point makes way for its value, and each weight for its gradient.
            let both = dense::columns_mut(&mut points).zip(dense::columns_mut(&mut tests));
            let both: Vec<_> = both.take(width).zip(first..).collect();
            both.into_par_iter().try_for_each_init(
                || [(); 2].map(|()| vec![0.0; size]),
                |[value, gradient], ((point, weights), stage)| {
                    let at = At::new(
                        tape.times[stage],
                        point,
                        &tape.controls[stage * inputs..][..inputs],
                    );
                    value.fill(0.0);
                    gradient.fill(0.0);
                    if with_source {
                        full.add_source(at.time, 1.0, value)?;
                    }
                    if let Some(term) = full.nonlinear() {
                        let mut unused = vec![0.0; if term.uses_control() { inputs } else { 0 }];
                        term.add_value(at, value)?;
                        term.add_adjoint(
                            at,
                            weights,
                            Arguments::new(gradient, &mut unused, &mut []),
                        )?;
                    }
                    point.copy_from_slice(value);
                    weights.copy_from_slice(gradient);
                    Ok::<_, Error>(())
                },
            )?;
            dense::add_product(
                self.by_test.as_mut(),
                1.0,
                points.subcols(0, width),
                weights.transpose(),
            );
            dense::add_product(
                self.by_trial.as_mut(),
                1.0,
                tests.subcols(0, width),
                states.transpose(),
            );
        }
        Ok(())
    }
}

/// Stages that give the same sum as the tapes for any quadratic term, one for each pair of modes.
/// Each rank gets its share of them.
///
/// It rests on `H(z, z) = Σ zⱼ² Hⱼ + Σ zⱼ zₖ (Hⱼₖ − Hⱼ − Hₖ)`, with `H` at `eⱼ` and at `eⱼ + eₖ`.
fn condensed(tapes: &[&Tape], order: usize, ranks: &Ranks) -> Result<Tape, Error> {
    let all: Vec<_> = pairs(order).collect();
    let mut by_tensor = Mat::zeros(order, all.len());
    let mut products = Vec::with_capacity(all.len() * REDUCED_BATCH);
    for Tape { states, weights, .. } in tapes {
        let length = order * REDUCED_BATCH;
        for (states, weights) in states.chunks(length).zip(weights.chunks(length)) {
            products.clear();
            for z in states.chunks(order) {
                (0..order).for_each(|j| products.extend(z[..=j].iter().map(|zk| z[j] * zk)));
            }
            let width = states.len() / order;
            let products = columns(&products, all.len(), width).transpose();
            dense::add_product(by_tensor.as_mut(), 1.0, columns(weights, order, width), products);
        }
    }
    ranks.sum_matrix(by_tensor.as_mut())?;
    let mut tape = Tape::default();
    for (pair, &(j, k)) in all.iter().enumerate() {
        tape.states.extend((0..order).map(|i| f64::from(i == j || i == k)));
        tape.weights.extend_from_slice(by_tensor.col_as_slice(pair));
    }
    for (pair, &(j, k)) in all.iter().enumerate().filter(|(_, (j, k))| j != k) {
        for square in [j, k].map(|i| i * (i + 3) / 2) {
            let weights = &mut tape.weights[square * order..][..order];
            dense::add_scaled(weights, -1.0, by_tensor.col_as_slice(pair));
        }
    }
    let own = ranks.share(all.len());
    let [states, weights] = [tape.states, tape.weights]
        .map(|entries| entries[own.start * order..own.end * order].to_vec());
    Ok(Tape { times: vec![0.0; own.len()], states, weights, controls: Vec::new() })
}
