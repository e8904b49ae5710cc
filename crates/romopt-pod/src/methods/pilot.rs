//! A cheap look at a sample of the rows, to pick a method and to start it well.
//!
//! The sample has about the same spectrum and right singular vectors as the whole, unless a mode
//! lives in a few rows. Nothing rests on it: each method verifies its result on all the data.

use romopt_linalg::faer::Mat;
use romopt_linalg::{InnerProduct, OrthonormalBasis, dense};

use super::randomized::PROBES;
use super::{energy_beyond, snapshots};
use crate::Error;
use crate::data::Data;
use crate::small::{Svd, gaussian};
use crate::truncation::{ROUND_OFF, Truncation, count_above, sum_of_squares};

/// One randomized pass suffices when it reaches this far below the last wanted value.
const HEADROOM: f64 = 1e-5;

/// The sample is made of this many runs of four rows, which share a cache line.
const RUNS: usize = 512;

pub(super) enum Plan {
    Exact,
    Snapshots,
    Lanczos,
    /// With the right vectors to start from.
    Randomized(Mat<f64>),
}

struct Forecast {
    sample: Svd,
    /// How many modes will be kept, if the forecast reaches that far.
    kept: Option<usize>,
    /// How many vectors make one randomized round enough, if it reaches that far.
    width: Option<usize>,
}

pub(super) fn plan(data: &Data, request: &Truncation) -> Result<Plan, Error> {
    let (length, count) = data.shape();
    let side = length.min(count);
    if request.is_open() || side <= 32 || length.max(count) * side * side < 20_000_000 {
        return Ok(Plan::Exact);
    }
    let forecast = forecast(data, request, side / 2)?;
    let values = &forecast.sample.values;
    let last = forecast.kept.map_or(values.len(), |kept| kept.clamp(1, values.len())) - 1;
    let in_reach = values[last] > 2.0 * snapshots::REACH * values[0];
    Ok(match (forecast.kept, forecast.width) {
        (_, Some(width)) if !in_reach || 3 * (width + PROBES) < side => {
            Plan::Randomized(forecast.start(width))
        }
        (Some(kept), _) if side > 40 * (kept + 10) => Plan::Lanczos,
        _ if in_reach && (count <= length || !data.space.is_spread()) => Plan::Snapshots,
        _ => Plan::Exact,
    })
}

/// The vectors from which the randomized method starts.
pub(super) fn start(data: &Data, request: &Truncation) -> Result<Mat<f64>, Error> {
    let forecast = forecast(data, request, data.space.length.min(data.matrix.ncols()))?;
    Ok(forecast
        .start(forecast.width.or(forecast.kept.map(|kept| 2 * kept + 4)).unwrap_or(usize::MAX)))
}

impl Forecast {
    fn start(&self, width: usize) -> Mat<f64> {
        self.sample.left.subcols(0, width.min(self.sample.values.len())).to_owned()
    }
}

fn forecast(data: &Data, request: &Truncation, widest: usize) -> Result<Forecast, Error> {
    let (length, count) = data.shape();
    let mut random = fastrand::Rng::with_seed(1);
    let stride = length / RUNS;
    let mut rows: Vec<usize> = match stride {
        0..8 => (0..length).collect(),
        _ => (0..RUNS)
            .map(|run| run * stride + random.usize(..stride - 3))
            .flat_map(|i| i..i + 4)
            .collect(),
    };
    // The sample is the same however the rows are spread, and each rank keeps its part of it.
    let (first, space) = (data.space.first, data.space.unweighted());
    rows.retain(|row| (first..first + data.matrix.nrows()).contains(row));
    let sample = Mat::from_fn(rows.len(), count, |i, j| data.matrix[(rows[i] - first, j)]);
    let total = space.ranks.total(sample.squared_norm_l2())?;
    let (mut basis, mut size) = (OrthonormalBasis::new(rows.len()), 0);
    loop {
        let more = if size == 0 { request.count.unwrap_or(20).saturating_add(32) } else { size };
        let more = more.min(widest - size);
        let tests = gaussian(count, more, &mut random);
        basis.extend(dense::product(sample.as_ref(), tests.as_ref()).as_ref(), &space, 0.0)?;
        size += more;
        if basis.is_empty() {
            let sample = Svd { left: tests, values: vec![0.0; more], right: Mat::new() };
            return Ok(Forecast { sample, kept: None, width: None });
        }
        let small = space.svd(space.gram(sample.as_ref(), basis.vectors())?.as_ref())?;
        let values = &small.values[..count_above(&small.values, ROUND_OFF).max(1)];
        let is_complete = values.len() < size;
        let beyond = energy_beyond(values, total)
            .min(10.0 * sum_of_squares(&values[values.len() - 1..]) * count as f64);
        let kept = request
            .choose(values, if is_complete { 0.0 } else { beyond }, total)
            .or(is_complete.then_some(values.len()));
        let last = kept.map(|kept| request.decisive(kept).clamp(1, values.len()) - 1);
        let low_enough =
            last.and_then(|last| values.iter().position(|&value| value <= HEADROOM * values[last]));
        let width = low_enough
            .map(|j| j + 1)
            .filter(|width| width + 4 <= size)
            .or(is_complete.then_some(values.len()));
        // A spectrum that has not fallen tenfold by now will not fall enough.
        let is_slow = last.is_some_and(|last| values[values.len() - 1] > 0.1 * values[last]);
        if width.is_some() || is_slow || size >= widest.min(256) {
            return Ok(Forecast { sample: small, kept, width });
        }
    }
}
