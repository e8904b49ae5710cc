//! Randomized subspace iteration, after Halko, Martinsson and Tropp, *Finding structure with
//! randomness*, with a check on every triplet.
//!
//! A round takes two passes. The first makes a basis `Q` of `Y V`, and the second gives `QᵀY`,
//! whose SVD has the triplets. What `Q` leaves, `E`, is zero on `V`. So the residual `‖E v‖` of a
//! triplet is at most `‖E‖` times the part of `v` outside `V`. Gaussian probes that ride along in
//! the first pass bound `‖E‖`, with no cancellation and no third pass.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Euclidean, OrthonormalBasis, dense};

use super::{Found, energy_beyond, is_resolved};
use crate::data::Data;
use crate::small::{beside, gaussian, svd};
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
    let (length, count) = data.matrix.shape();
    let (mut random, mut next, mut spent) = (fastrand::Rng::with_seed(2), start, 0);
    let mut round = 0;
    loop {
        round += 1;
        let mut right = OrthonormalBasis::new(count);
        right.extend(next.as_ref(), &Euclidean, 0.0)?;
        let tests = beside(right.vectors(), gaussian(count, PROBES, &mut random).as_ref());
        let (image, mut basis) = (data.times(tests.as_ref())?, OrthonormalBasis::new(length));
        let along = basis.extend(image.as_ref(), data.product(), 0.0)?;
        // The basis vectors that only the probes brought in hold what `Y V` misses.
        let missed = along.get(spanned_by(along.get(.., ..right.len())).., right.len()..).norm_l2();
        let leftover = SAFETY * missed / (PROBES as f64).sqrt();
        drop(image);

        let small = svd(data.coordinates(basis.vectors())?.as_ref())?;
        let (total, rank) = (data.energy()?, count_above(&small.values, ROUND_OFF));
        let values = &small.values[..rank];
        let is_complete = right.len() == count
            || basis.len() == length
            || leftover <= SAFETY * ROUND_OFF * total.sqrt();
        let leftover = if is_complete { 0.0 } else { leftover };
        let beyond = energy_beyond(&small.values, total).min(leftover * leftover)
            + sum_of_squares(&small.values[rank..]);
        let kept = request.choose(values, beyond, total).or(is_complete.then_some(rank));

        let mut outside = small.left.subcols(0, rank).to_owned();
        let inside = dense::product(right.vectors().transpose(), outside.as_ref());
        dense::add_product(outside.as_mut(), -1.0, right.vectors(), inside.as_ref());
        let resolved = (0..rank)
            .take_while(|&j| is_resolved(values, j, leftover * outside.col(j).norm_l2()))
            .count();
        // A mode that `Q` misses would show in `E`, or within two more rounds through the probes.
        let none_missed = |kept: usize| kept == 0 || round >= 3 || leftover < values[kept - 1];
        let verified =
            kept.filter(|&kept| request.decisive(kept).min(rank) <= resolved && none_missed(kept));
        spent += tests.ncols();
        if verified.is_some() || spent + basis.len() > budget {
            let kept = verified.unwrap_or(0);
            basis.combine(small.right.subcols(0, kept))?;
            return Ok(Found {
                modes: basis.into_vectors(),
                values: values[..kept].to_vec(),
                right: small.left.subcols(0, kept).to_owned(),
                norm: total.sqrt(),
                error: (beyond + sum_of_squares(&values[kept..])).sqrt(),
                method: Method::Randomized,
                notice: verified
                    .is_none()
                    .then(|| "the randomized method did not converge".to_owned()),
            });
        }
        let wanted =
            kept.map_or(2 * basis.len(), |kept| 2 * kept + 4).max(right.len() + 1).min(count);
        let fresh = gaussian(count, wanted.saturating_sub(rank), &mut random);
        next = beside(small.left.subcols(0, rank), fresh.as_ref());
    }
}

/// The number of basis vectors that the columns with these coordinates use.
fn spanned_by(coordinates: MatRef<f64>) -> usize {
    (0..coordinates.nrows())
        .rfind(|&i| coordinates.row(i).norm_max() > 0.0)
        .map_or(0, |last| last + 1)
}
