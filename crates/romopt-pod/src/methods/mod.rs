//! The methods for snapshots in memory, and the choice among them.

mod exact;
mod lanczos;
mod pilot;
mod randomized;
mod snapshots;

use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};

use crate::data::Data;
use crate::small::{Svd, svd};
use crate::space::Space;
use crate::span::Span;
use crate::truncation::{ROUND_OFF, Truncation, count_above, sum_of_squares};
use crate::{Error, Method, Pod};
use pilot::Plan;

/// A triplet is resolved when `‖Y v − σ u‖` is below this fraction of `σ`, or is round-off. The
/// error of `σ` is then the square of that, over its relative gap.
const RESIDUAL: f64 = 1e-6;

/// A difference of energies is uncertain by this fraction of the total.
const CANCELLATION: f64 = 2e-14;

/// `Y ≈ modes · diag(values) · rightᵀ`.
pub(crate) struct Found {
    pub(crate) modes: Mat<f64>,
    pub(crate) values: Vec<f64>,
    pub(crate) right: Mat<f64>,
    /// The norms of `Y` and of what is left of it.
    pub(crate) norm: f64,
    pub(crate) error: f64,
    pub(crate) method: Method,
    pub(crate) lanczos_steps: usize,
    /// Set if the method could not resolve all that was asked for.
    pub(crate) notice: Option<String>,
}

pub(crate) fn run(method: Method, data: &Data, options: &Pod) -> Result<Found, Error> {
    let (length, count) = data.shape();
    if count > length && data.space.weight.is_none() && !data.space.is_spread() {
        let found = run(method, &data.transposed(), options)?;
        return Ok(Found { modes: found.right, right: found.modes, ..found });
    }
    let request = &options.truncation;
    let plan = match method {
        Method::Snapshots => return snapshots::run(data, request),
        Method::Lanczos => return lanczos::run(data, request, options.block_size),
        Method::Randomized => {
            return randomized::run(data, request, pilot::start(data, request)?, usize::MAX);
        }
        Method::Automatic => pilot::plan(data, request)?,
        _ => Plan::Exact,
    };
    let found = match plan {
        Plan::Exact => return exact::run(data, request),
        Plan::Snapshots => snapshots::run(data, request)?,
        Plan::Lanczos => lanczos::run(data, request, options.block_size)?,
        // Past this many vectors in all, the exact method would have been cheaper.
        Plan::Randomized(start) => randomized::run(data, request, start, count.min(length))?,
    };
    if found.notice.is_none() { Ok(found) } else { exact::run(data, request) }
}

impl Found {
    pub(crate) fn nothing((length, count): (usize, usize)) -> Self {
        let (modes, right) = (Mat::zeros(length, 0), Mat::zeros(count, 0));
        Self {
            modes,
            values: vec![],
            right,
            norm: 0.0,
            error: 0.0,
            method: Method::Exact,
            lanczos_steps: 0,
            notice: None,
        }
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().chain([&mut self.norm, &mut self.error]).for_each(|x| *x *= factor);
        self
    }

    /// The best triplets whose right vectors lie in the span of `right`, which is orthonormal.
    /// The snapshots themselves give the values, which squares the error of that span.
    fn from_right(
        data: &Data,
        right: MatRef<f64>,
        discarded: f64,
        method: Method,
    ) -> Result<Self, Error> {
        let span = Span::new(data, right, right.ncols())?;
        let small = data.space.svd(span.coordinates.as_ref())?;
        Ok(Self {
            modes: span.combine(small.left.as_ref()),
            right: dense::product(right, small.right.as_ref()),
            values: small.values,
            norm: data.energy()?.sqrt(),
            error: discarded.max(0.0).sqrt(),
            method,
            lanczos_steps: 0,
            notice: None,
        })
    }
}

/// All singular values of a factor that rank 0 has, and the right vectors of those to keep.
pub(crate) fn kept_of_factor(
    factor: MatRef<f64>,
    request: &Truncation,
    space: &Space,
) -> Result<(Vec<f64>, Mat<f64>), Error> {
    let Svd { values, right, .. } = space.on_first_rank(|| {
        let Svd { values, right, .. } = svd(factor)?;
        let right = right.subcols(0, keep_of_all(request, &values)).to_owned();
        Ok(Svd { left: Mat::new(), values, right })
    })?;
    Ok((values, right))
}

/// How many to keep of all the singular values that there are.
fn keep_of_all(request: &Truncation, values: &[f64]) -> usize {
    let rank = count_above(values, ROUND_OFF);
    let values =
        &values.iter().map(|value| value / values[0].max(f64::MIN_POSITIVE)).collect::<Vec<_>>();
    let (rest, total) = (sum_of_squares(&values[rank..]), sum_of_squares(values));
    request.choose(&values[..rank], rest, total).unwrap_or(rank)
}

/// Whether a residual resolves the `j`-th of `values`.
fn is_resolved(values: &[f64], j: usize, residual: f64) -> bool {
    residual <= RESIDUAL * values[j] + 0.5 * ROUND_OFF * values[0]
}

/// A bound on the energy that `values` leave of the total.
fn energy_beyond(values: &[f64], total: f64) -> f64 {
    (total - sum_of_squares(values)).max(0.0) + CANCELLATION * total
}
