//! The weight of a smoothness penalty, by Wahba's generalized maximum likelihood: *A Comparison of
//! GCV and GML for Choosing the Smoothing Parameter in the Generalized Spline Smoothing Problem*.
//!
//! The input is taken for a random walk, and the weight is the one under which the readings are
//! likeliest. The level of the noise is estimated with it, so the sigmas may be off by a factor.

use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef, Side};

use crate::Error;

/// The search spans this many decades on each side of the weight that balances the two matrices.
const DECADES: i32 = 12;
const POINTS_PER_DECADE: i32 = 50;

pub(super) const UNSEEN_INPUT: &str = "the readings do not see one of the inputs, or cannot tell two apart; add a sensor near it, or remove it";

/// For the cost `½ |J u − d|² + ½ α uᵀ L u`, where `normal` is `JᵀJ`, and `L` leaves `levels`
/// directions free.
pub(super) fn likeliest_weight(
    jacobian: MatRef<f64>,
    normal: &Mat<f64>,
    data: &[f64],
    roughness: &Mat<f64>,
    levels: usize,
) -> Result<f64, Error> {
    let trace = |matrix: &Mat<f64>| (0..matrix.nrows()).map(|i| matrix[(i, i)]).sum::<f64>();
    let balance = trace(normal) / trace(roughness);
    if data.len() <= levels || !balance.is_normal() {
        return Err(Error::Invalid(
            "there are too few readings or steps to choose the smoothing; give it as a number"
                .into(),
        ));
    }
    // In the basis that makes both matrices diagonal, each direction is a share of each.
    let sum = (normal + roughness * balance)
        .llt(Side::Lower)
        .map_err(|_| Error::Invalid(UNSEEN_INPUT.into()))?;
    let mut whitened = jacobian.transpose().to_owned();
    sum.L().solve_lower_triangular_in_place(whitened.as_mut());
    let dense::SymmetricEigen { values, vectors } =
        dense::symmetric_eigen(dense::product(whitened.as_ref(), whitened.transpose()).as_ref())?;
    let moments = dense::times(vectors.transpose(), &dense::times(whitened.as_ref(), data));

    let (total, spare) = (dense::dot(data, data), (data.len() - levels) as f64);
    let unlikelihood = |ratio: f64| {
        let curvatures = || {
            values
                .iter()
                .map(|share| share.clamp(0.0, 1.0))
                .map(|share| share + ratio * (1.0 - share))
        };
        let explained: f64 = moments
            .iter()
            .zip(curvatures())
            .map(|(moment, curvature)| moment * moment / curvature)
            .sum();
        let least_cost = (total - explained).max(1e-13 * total).max(f64::MIN_POSITIVE);
        spare * least_cost.ln() + curvatures().map(f64::ln).sum::<f64>()
            - (values.len() - levels) as f64 * ratio.ln()
    };
    let ratios = (-DECADES * POINTS_PER_DECADE..=DECADES * POINTS_PER_DECADE)
        .map(|k| 10_f64.powf(f64::from(k) / f64::from(POINTS_PER_DECADE)));
    let best = ratios.map(|ratio| (unlikelihood(ratio), ratio)).min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(balance * best.map_or(1.0, |best| best.1))
}
