//! Fahl's POD-Lanczos iteration (Algorithm 4.10): Golub-Kahan bidiagonalization in the snapshots'
//! inner product.
//!
//! It keeps `Y V = Q T` with orthonormal `V` and `Q`. The SVD of the small `T` has the triplets,
//! and the part of `YᵀQ` outside `V` has their residuals. It stops when the wanted triplets have
//! converged and hold the wanted energy, which is known beforehand from the snapshots' norms.
//!
//! Past the thesis, it works on blocks, and restarts from the best triplets when the bases grow
//! long. A Krylov space sees only as many copies of a repeated value as it has start vectors. So
//! unless the energy left rules out another copy, it starts afresh beside what it has found,
//! until that brings nothing new.

use romopt_linalg::faer::Mat;
use romopt_linalg::{Euclidean, OrthonormalBasis, dense};

use super::{Found, energy_beyond, is_resolved};
use crate::data::Data;
use crate::small::{Svd, gaussian_rows};
use crate::truncation::{ROUND_OFF, Truncation, count_above, sum_of_squares};
use crate::{Error, Method};

/// The iteration gives up after this many vectors for each snapshot.
const PATIENCE: usize = 20;

struct Bases<'a> {
    data: &'a Data<'a>,
    left: OrthonormalBasis,
    /// Its vectors past the columns of `small` are the next block.
    right: OrthonormalBasis,
    small: Mat<f64>,
    random: fastrand::Rng,
}

pub(super) fn run(data: &Data, request: &Truncation, block: usize) -> Result<Found, Error> {
    let ((length, count), total) = (data.matrix.shape(), data.energy()?);
    let (left, right) = (OrthonormalBasis::new(length), OrthonormalBasis::new(count));
    let mut bases =
        Bases { data, left, right, small: Mat::new(), random: fastrand::Rng::with_seed(3) };
    let block = block.min(count);
    // The energy of the wanted triplets when the last fresh start was made, and their number.
    let mut confirming: Option<(f64, usize)> = None;
    for lanczos_steps in 1..PATIENCE * count / block + 100 {
        let is_fresh = bases.right.len() == bases.small.ncols();
        let is_exhausted = is_fresh && !bases.start_afresh(block)?;
        let coupling = bases.step()?;
        let ritz = data.space.svd(bases.small.as_ref())?;
        let values = &ritz.values[..count_above(&ritz.values, ROUND_OFF)];
        let residuals = dense::product(coupling.as_ref(), ritz.left.as_ref());
        let residual = |j: usize| residuals.col(j).norm_l2();
        let resolved =
            (0..values.len()).take_while(|&j| is_resolved(values, j, residual(j))).count();

        let beyond = if is_exhausted {
            sum_of_squares(&ritz.values[values.len()..])
        } else {
            energy_beyond(values, total)
        };
        let kept = request.choose(values, beyond, total).or(is_exhausted.then_some(values.len()));
        let Some(kept) = kept else { continue };
        let decisive = request.decisive(kept).min(values.len());
        if decisive > resolved {
            if bases.left.len() > 2 * kept + 12 * block.max(4) {
                bases.restart(&ritz, (kept + 4 * block).min(values.len()), true)?;
            }
            continue;
        }
        let (least, found) = (values[decisive.max(1) - 1], sum_of_squares(&values[..decisive]));
        let no_room = energy_beyond(&values[..resolved], total) <= least * least;
        let since_start = confirming
            .filter(|&(energy, _)| found - energy <= 1e-9 * least * least + 1e-14 * found);
        // The best of the new triplets is surely no larger than those found.
        let is_settled = |(_, locked): (f64, usize)| {
            locked < resolved
                || values.get(locked).is_none_or(|next| residual(locked) <= 1e-4 * (least - next))
        };
        if is_exhausted || no_room || since_start.is_some_and(is_settled) {
            bases.left.combine(ritz.left.subcols(0, kept))?;
            return Ok(Found {
                modes: bases.left.into_vectors(),
                values: values[..kept].to_vec(),
                right: dense::product(
                    bases.right.vectors().subcols(0, ritz.right.nrows()),
                    ritz.right.subcols(0, kept),
                ),
                norm: total.sqrt(),
                error: (beyond + sum_of_squares(&values[kept..])).sqrt(),
                method: Method::Lanczos,
                lanczos_steps,
                notice: None,
            });
        }
        if since_start.is_none() {
            confirming = Some((found, decisive));
            bases.restart(&ritz, decisive, false)?;
        }
    }
    let notice = Some("the Lanczos iteration did not converge; use the default method".to_owned());
    Ok(Found {
        norm: total.sqrt(),
        error: total.sqrt(),
        method: Method::Lanczos,
        notice,
        ..Found::nothing((length, count))
    })
}

impl Bases<'_> {
    /// Makes the next block from random vectors in the range of `Yᵀ`. Returns whether that range
    /// has anything new.
    fn start_afresh(&mut self, block: usize) -> Result<bool, Error> {
        let known = self.right.len();
        let rows = self.data.space.first..self.data.space.first + self.data.matrix.nrows();
        let start = gaussian_rows(rows, block, self.random.u64(..));
        self.right.extend(
            self.data.coordinates(start.as_ref())?.as_ref(),
            &Euclidean,
            ROUND_OFF,
        )?;
        Ok(self.right.len() > known)
    }

    /// Takes in the next block. Returns the coordinates of `YᵀQ` in the block after it.
    fn step(&mut self) -> Result<Mat<f64>, Error> {
        let (rows, columns) = self.small.shape();
        let image = self.data.times_transposed(self.right.vectors().get(.., columns..));
        let along = self.left.extend(image.transpose(), &self.data.space, 0.0)?;
        let entry = |i: usize, j: usize| if j < columns { 0.0 } else { along[(i, j - columns)] };
        self.small.resize_with(self.left.len(), self.right.len(), entry);
        let back = self.data.coordinates(self.left.vectors().get(.., rows..))?;
        let along = self.right.extend(back.as_ref(), &Euclidean, 0.0)?;
        let next = along.get(self.small.ncols().., ..);
        Ok(Mat::from_fn(next.nrows(), self.left.len(), |i, j| {
            if j < rows { 0.0 } else { next[(i, j - rows)] }
        }))
    }

    /// Shrinks the bases to the best `count` triplets, with or without the next block.
    fn restart(&mut self, ritz: &Svd, count: usize, keep_next: bool) -> Result<(), Error> {
        let used = self.small.ncols();
        let next = if keep_next { self.right.len() - used } else { 0 };
        let combinations =
            Mat::from_fn(self.right.len(), count + next, |i, j| match (i < used, j < count) {
                (true, true) => ritz.right[(i, j)],
                (false, false) => f64::from(i - used == j - count),
                _ => 0.0,
            });
        self.right.combine(combinations.as_ref())?;
        self.left.combine(ritz.left.subcols(0, count))?;
        self.small = Mat::from_fn(count, count, |i, j| if i == j { ritz.values[i] } else { 0.0 });
        Ok(())
    }
}
