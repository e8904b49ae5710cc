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

/// The share by which the model may miss the recorded curves.
const FAITHFUL: f64 = 3e-3;

fn range(curves: &Mat<f64>) -> f64 {
    Mat::from_fn(curves.nrows(), curves.ncols(), |i, j| curves[(i, j)] - curves[(i, 0)]).norm_l2()
}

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
    let is_settled =
        |old: &Mat<f64>, new: &Mat<f64>| (new - old).norm_l2() <= TOLERANCE * range(new);
    if model.deepen(&record.point, is_settled)?.is_none() {
        return Ok(false);
    }
    let curves = model.curves(&record.point, free)?;
    let mut missed = Mat::<f64>::zeros(curves[0].nrows(), curves[0].ncols());
    for (step, sensors) in record.sensors.values.iter().enumerate() {
        let picks =
            record.outputs.picks.get(step).into_iter().flatten().filter_map(|&pick| row_of(pick));
        for (row, value) in (0..count)
            .chain(picks)
            .zip(sensors.iter().chain(record.outputs.values.get(step).into_iter().flatten()))
        {
            missed[(row, step)] = value - curves[0][(row, step)];
        }
    }
    if !(0.0..=FAITHFUL * range(&curves[0]).min(f64::MAX)).contains(&missed.norm_l2()) {
        return Ok(false);
    }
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
