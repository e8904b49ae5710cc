//! Finds the rows that a step would break, among as many as there are places times steps.

use romopt_dynamics::Reading;

use super::center::Center;
use super::limits::{Limits, Row, Side, Table, is_extreme};
use crate::Error;

/// The most places that one search gives for a sum over time.
const MOST_PLACES: usize = 20;

/// The derivatives of a constraint in its arguments at a center: by moment, place and argument.
#[derive(Clone, Debug)]
pub(super) struct Slopes {
    index: usize,
    slopes: Vec<f64>,
}

impl Slopes {
    pub(super) fn new(limits: &Limits, index: usize, center: &Center) -> Result<Self, Error> {
        let (gauge, table) = (&limits.gauges[index], &center.tables[index]);
        let count = gauge.readings.len();
        let mut slopes = vec![0.0; table.ncols() * gauge.places() * count];
        for step in 1..table.ncols() {
            let moment = gauge.moment(limits.problem.moment(step));
            gauge.for_each_place(table.col_as_slice(step), |place, arguments| {
                let sum = &mut slopes[(step * gauge.places() + place) * count..][..count];
                gauge.cost.add_gradient(moment, arguments, sum)
            })?;
        }
        Ok(Self { index, slopes })
    }

    /// The worst rows of a side where the outputs have moved to `trial`, with their excess to first
    /// order: one for each step, or a few sums over time.
    pub(super) fn worst_rows(
        &self,
        limits: &Limits,
        side: Side,
        center: &Center,
        trial: &Table,
    ) -> Vec<(Row, f64)> {
        let (gauge, table) = (&limits.gauges[self.index], &center.tables[self.index]);
        let (places, readings, values) =
            (gauge.places(), &gauge.readings, &center.values[self.index]);
        let picks_at = |step: usize| -> Vec<[usize; 2]> {
            let picks = |reading: &Reading| {
                [table, trial].map(|each| reading.pick(each.col_as_slice(step)))
            };
            readings.iter().map(picks).collect()
        };
        let picks: Vec<_> = (0..table.ncols()).map(picks_at).collect();
        // The new extreme counts where it makes the row worse. Elsewhere the old one is a safe choice.
        let terms = |step: usize, place: usize| {
            let slopes = &self.slopes[(step * places + place) * readings.len()..];
            readings.iter().zip(slopes).zip(&picks[step]).map(
                move |((reading, &slope), &[old, new])| {
                    let push = side.sign()
                        * if matches!(reading, Reading::Least(_)) { -slope } else { slope };
                    let pick = if push > 0.0 { new } else { old };
                    let [to, from] = [pick, old].map(|pick| reading.at_place(pick, place));
                    (
                        is_extreme(reading).then_some(pick),
                        slope * (trial[(to, step)] - table[(from, step)]),
                    )
                },
            )
        };
        let moments = |step: Option<usize>| step.map_or(0..=table.ncols() - 1, |step| step..=step);
        let excess = |step: Option<usize>, place: usize| {
            let (excess, slope) =
                limits.excess(side, values[(place, step.map_or(0, |step| step - 1))]);
            let change: f64 =
                moments(step).flat_map(|step| terms(step, place)).map(|term| term.1).sum();
            (step, place, excess + slope * change)
        };
        let mut worst: Vec<_> = match gauge.is_always {
            true => {
                let at = |step| {
                    (0..places)
                        .map(|place| excess(Some(step), place))
                        .max_by(|a, b| a.2.total_cmp(&b.2))
                };
                (1..table.ncols()).filter_map(at).collect()
            }
            false => (0..places).map(|place| excess(None, place)).collect(),
        };
        if !gauge.is_always {
            worst.sort_by(|a, b| b.2.total_cmp(&a.2));
            worst.truncate(MOST_PLACES);
        }
        let row = |(step, place, excess)| {
            let picks = moments(step).flat_map(|step| terms(step, place)).filter_map(|term| term.0);
            (Row { side, step, place, picks: picks.collect() }, excess)
        };
        worst.into_iter().map(row).collect()
    }
}
