//! The slopes behind the bands of a linear history, from a reduced model.
//!
//! A fit of such a history takes no sensitivities, and a band needs only two digits of them.

use std::sync::Arc;

use romopt::linalg::faer::Mat;
use romopt::linalg::{sparse_from_triplets, triplets};
use romopt::rom::{self, KrylovModel};

use super::experiment::Experiment;
use super::record::Record;
use crate::in_time::outputs::Outputs;

/// The share of a curve's range by which the last block may still move it.
const TOLERANCE: f64 = 1e-4;

/// Gives a record its slopes in the free parameters, and tells whether a reduced model could.
pub(super) fn estimate(
    record: &mut Record,
    Experiment { history, sensors, .. }: &Experiment,
    outputs: Option<&Outputs>,
    free: &[usize],
) -> Result<bool, rom::Error> {
    let mut picked = record.outputs.picks.concat();
    picked.sort_unstable();
    picked.dedup();
    let count = sensors.probes.nrows();
    let row_of = |pick: usize| picked.binary_search(&pick).ok().map(|place| count + place);
    let of_outputs = outputs
        .iter()
        .flat_map(|own| triplets(&own.matrix))
        .filter_map(|(i, j, weight)| Some((row_of(i)?, j, weight)));
    let probes = sparse_from_triplets(
        count + picked.len(),
        sensors.probes.ncols(),
        triplets(&sensors.probes).chain(of_outputs),
    )?;
    let Some(terms) = history.system().terms()?.map(Arc::new) else { return Ok(false) };
    let Some(mut model) = KrylovModel::new(history, &terms, &probes, &record.point)? else {
        return Ok(false);
    };
    let is_settled = |old: &Mat<f64>, new: &Mat<f64>| {
        let range =
            Mat::from_fn(new.nrows(), new.ncols(), |i, j| new[(i, j)] - new[(i, 0)]).norm_l2();
        (new - old).norm_l2() <= TOLERANCE * range
    };
    model.deepen(&record.point, is_settled)?;
    let curves = model.curves(&record.point, free)?;
    for (step, slopes) in record.sensors.slopes.iter_mut().enumerate() {
        *slopes = Mat::from_fn(count, free.len(), |i, j| curves[1 + j][(i, step)]);
    }
    for (step, (slopes, picks)) in
        record.outputs.slopes.iter_mut().zip(&record.outputs.picks).enumerate()
    {
        *slopes = Mat::from_fn(picks.len(), free.len(), |i, j| {
            row_of(picks[i]).map_or(0.0, |row| curves[1 + j][(row, step)])
        });
    }
    Ok(true)
}
