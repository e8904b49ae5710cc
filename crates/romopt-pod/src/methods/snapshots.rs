//! The method of snapshots. The Gram matrix squares the condition number, so only the upper part
//! of the spectrum is resolved, and only that part is returned.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use super::{Found, energy_beyond};
use crate::data::Data;
use crate::small::{Svd, svd};
use crate::truncation::{Truncation, count_above};
use crate::{Error, Method};

/// Round-off of `ε σ₁²` in the Gram matrix leaves a residual of `ε σ₁² / σ`, which must be a
/// millionth of `σ`.
pub(super) const REACH: f64 = 3e-5;

pub(super) fn run(data: &Data, request: &Truncation) -> Result<Found, Error> {
    let (length, count) = data.shape();
    if count > length && data.space.is_spread() {
        let fault = "over several ranks, the method of snapshots needs no more snapshots than entries; use the default method";
        return Err(Error::Invalid(fault.to_owned()));
    } else if count > length {
        return run_wide(data, request);
    }
    let gram = data.gram()?;
    let Svd { values, right, .. } = data.space.on_first_rank(|| roots(&gram))?;
    let (resolved, total) = (&values[..count_above(&values, REACH)], data.energy()?);
    let chosen = request.choose(resolved, energy_beyond(resolved, total), total);
    let kept = chosen.unwrap_or(resolved.len());
    let discarded = if kept == count { 0.0 } else { energy_beyond(&values[..kept], total) };
    let found = Found::from_right(data, right.subcols(0, kept), discarded, Method::Snapshots)?;
    Ok(Found { notice: (chosen.is_none() && kept < count).then(|| notice(kept)), ..found })
}

/// With more snapshots than entries, a root `F` of `Y Yᵀ` has the same modes and values.
fn run_wide(data: &Data, request: &Truncation) -> Result<Found, Error> {
    let Svd { values, right: vectors, .. } = roots(&data.transposed().gram()?)?;
    let root = Mat::from_fn(values.len(), values.len(), |i, k| vectors[(i, k)] * values[k]);
    let found = run(&Data::new(root.as_ref(), data.space.clone()), request)?;
    let small = svd(data.coordinates(found.modes.as_ref())?.as_ref())?;
    // That root is resolved in the Euclidean product, which a weight may distort.
    let lost = (0..small.values.len())
        .position(|k| (small.values[k] / found.values[k] - 1.0).abs() > 1e-7);
    let kept = lost.unwrap_or(small.values.len());
    Ok(Found {
        modes: dense::product(found.modes.as_ref(), small.right.subcols(0, kept)),
        right: small.left.subcols(0, kept).to_owned(),
        error: found.error.hypot(dense::norm(&small.values[kept..])),
        values: small.values[..kept].to_vec(),
        notice: lost.map(notice).or(found.notice),
        ..found
    })
}

/// The roots of a Gram matrix's eigenvalues in falling order, and its eigenvectors as `right`.
fn roots(gram: &Mat<f64>) -> Result<Svd, Error> {
    let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(gram.as_ref())?;
    if values[0] < -1e-8 * values[values.len() - 1] {
        return Err(Error::IndefiniteWeight);
    }
    Ok(Svd {
        left: Mat::new(),
        values: values.iter().rev().map(|value| value.max(0.0).sqrt()).collect(),
        right: vectors.reverse_cols().to_owned(),
    })
}

fn notice(kept: usize) -> String {
    format!(
        "the method of snapshots resolves only {kept} modes here; if there are more, the default method finds them"
    )
}
