//! Steps on random minibatches of trajectories.
//!
//! Both ends of a step are on one batch, so what L-BFGS learns from it is free of the sampling's
//! noise, as in Schraudolph, Yu and Günter, *A Stochastic Quasi-Newton Method for Online Convex
//! Optimization*.

use romopt_rom::ProjectionProblem;

use super::{Grassmann, GrassmannPair, GrassmannState, Point, fit};
use crate::Error;
use crate::error::at_trial;

/// A pass that lowers the cost by less than this share is mostly noise.
const LEAST_GAIN: f64 = 0.05;

impl Grassmann {
    /// Takes a step on each batch, and records that as one iteration. It tells whether there are batches.
    pub(super) fn pass_over_batches(
        &self,
        problem: &ProjectionProblem,
        state: &mut GrassmannState,
    ) -> Result<bool, Error> {
        let (count, samples) = (problem.training().count(), state.samples);
        let size = self.batch.saturating_mul(2_usize.saturating_pow(state.doublings));
        if size >= count {
            return Ok(false);
        }
        let mut order: Vec<usize> = (0..count).collect();
        fastrand::Rng::with_seed(state.report.iterations as u64).shuffle(&mut order);
        let (mut bases, batches) = (state.report.solution.clone(), count.div_ceil(size));
        for index in 0..batches {
            let batch = &order[index * count / batches..(index + 1) * count / batches];
            let fit = problem.fit_batch(problem.subspaces(&bases)?, samples, Some(batch))?;
            let pair = GrassmannPair::new(problem.weight(), &bases)?;
            let Some(from) = at_trial(Point::new(problem, pair, (&fit, samples)))? else { break };
            if let Some(to) =
                self.search(problem, &mut state.memory, &from, (samples, Some(batch)))?
            {
                bases = to.pair.bases().to_vec();
            }
            // Directions are conjugate for one cost only, so that method takes plain gradient steps here.
            state.memory.conjugate = None;
        }
        let whole = fit(problem, &bases, samples)?;
        let (before, after) = (state.report.objective, whole.cost(samples));
        state.doublings += u32::from(after > (1.0 - LEAST_GAIN) * before);
        if after < before {
            let pair = GrassmannPair::new(problem.weight(), &bases)?;
            state.move_to(Point::new(problem, pair, (&whole, samples))?);
        }
        state.record(problem, after < before);
        Ok(true)
    }
}
