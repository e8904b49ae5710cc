//! Randomized subspace iteration, after Halko, Martinsson and Tropp, *Finding structure with
//! randomness*, with a check on every triplet.
//!
//! One pass gives `Y V`, whose SVD has the triplets. Gaussian probes outside `V` ride along in
//! that pass. Their images bound what `V` leaves of `Y`, and their products with a mode bound its
//! residual `‖Yᵀu − σv‖`, with no cancellation. Only if that check fails does a second pass
//! improve and widen `V`. From a good start, one pass is all.

use romopt_linalg::faer::Mat;
use romopt_linalg::{Euclidean, OrthonormalBasis, dense};

use super::{Found, energy_beyond, is_resolved};
use crate::data::{Data, check_energy};
use crate::small::{beside, gaussian};
use crate::span::Span;
use crate::truncation::{ROUND_OFF, Truncation, count_above, sum_of_squares};
use crate::{Error, Method};

pub(super) const PROBES: usize = 6;

/// Six probes understate a norm by this factor once in 200,000 draws.
const SAFETY: f64 = 10.0;

/// Iterates from the span of `start`. It gives up, with a notice, after `budget` vectors in all.
pub(super) fn run(
    data: &Data,
    request: &Truncation,
    start: Mat<f64>,
    budget: usize,
) -> Result<Found, Error> {
    let count = data.matrix.ncols();
    let (mut random, mut next) = (fastrand::Rng::with_seed(2), start);
    let (mut round, mut spent) = (0, 0);
    loop {
        let mut right = OrthonormalBasis::new(count);
        right.extend(next.as_ref(), &Euclidean, 0.0)?;
        let (right, width) = (right.vectors(), right.len());
        let mut probes = gaussian(count, if width < count { PROBES } else { 0 }, &mut random);
        for _ in 0..2 {
            let inside = dense::product(right.transpose(), probes.as_ref());
            dense::add_product(probes.as_mut(), -1.0, right, inside.as_ref());
        }
        let span = Span::new(data, beside(right, probes.as_ref()).as_ref(), width)?;
        (round, spent) = (round + 1, spent + 2 * (width + PROBES));

        let small = data.space.svd(span.coordinates.get(.., ..width))?;
        let (captured, rank) =
            (sum_of_squares(&small.values), count_above(&small.values, ROUND_OFF));
        let values = &small.values[..rank];
        let missed = span.squared_norms[width..].iter().sum::<f64>() / PROBES as f64;
        let is_complete = missed <= ROUND_OFF.powi(2) * captured;
        let leftover = if is_complete { 0.0 } else { SAFETY * missed.sqrt() };
        let is_negligible = leftover * leftover <= 1e-11 * captured;
        let total = if is_negligible { check_energy(captured + missed)? } else { data.energy()? };
        let beyond = energy_beyond(&small.values, total).min(leftover * leftover)
            + sum_of_squares(&small.values[rank..]);
        let kept = request.choose(values, beyond, total).or(is_complete.then_some(rank));

        let echoes = dense::product(small.left.transpose(), span.coordinates.get(.., width..));
        let resolves = |&j: &usize| {
            let residual = SAFETY * echoes.row(j).norm_l2() / (PROBES as f64).sqrt();
            // Far above all that is left, no small gap magnifies the error, and the mode's own
            // error is of second order.
            is_complete
                || is_resolved(
                    values,
                    j,
                    if leftover < 0.1 * values[j] { 0.1 * residual } else { residual },
                )
        };
        let resolved = (0..rank).take_while(resolves).count();
        // A mode that `V` misses shows in what is left, or within three rounds through the probes.
        let none_missed = |kept: usize| kept == 0 || round > 3 || leftover < values[kept - 1];
        let verified =
            kept.filter(|&kept| request.decisive(kept).min(rank) <= resolved && none_missed(kept));
        if verified.is_some() || spent > budget {
            let kept = verified.unwrap_or(0);
            return Ok(Found {
                modes: span.combine(small.left.subcols(0, kept)),
                values: values[..kept].to_vec(),
                right: dense::product(right, small.right.subcols(0, kept)),
                norm: total.sqrt(),
                error: (beyond + sum_of_squares(&values[kept..])).sqrt(),
                method: Method::Randomized,
                lanczos_steps: 0,
                notice: verified
                    .is_none()
                    .then(|| "the randomized method did not converge".to_owned()),
            });
        }
        let improved = data.space.svd(span.project(data)?.as_ref())?;
        let sound = count_above(&improved.values, ROUND_OFF);
        let wanted = kept.map_or(2 * width, |kept| 2 * kept + 4).max(width + PROBES).min(count);
        next = beside(
            improved.left.subcols(0, sound),
            gaussian(count, wanted.saturating_sub(sound), &mut random).as_ref(),
        );
    }
}
