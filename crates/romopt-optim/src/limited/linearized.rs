//! The limits to first order at a center. It holds the rows that have mattered so far.

use std::collections::HashSet;
use std::sync::Arc;

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;

use super::center::Center;
use super::cuts::Slopes;
use super::limits::{Limits, Multipliers, Row, Subject};
use super::responses::{HessianSum, Responses, curvature};
use crate::Error;

/// An excess below this is round-off.
pub(super) const ROUND_OFF: f64 = 1e-11;

#[derive(Clone, Debug)]
pub(super) struct LinearRow {
    pub(super) row: Row,
    pub(super) excess: f64,
    /// The entries of its gradient.
    pub(super) entries: Vec<(usize, f64)>,
}

impl LinearRow {
    pub(super) fn after(&self, step: &[f64]) -> f64 {
        self.excess + self.entries.iter().map(|&(i, slope)| slope * step[i]).sum::<f64>()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Linearized {
    /// Those of all rates come first.
    pub(super) rows: Vec<LinearRow>,
    pub(super) rate_rows: usize,
    known: HashSet<Row>,
    responses: Vec<Arc<Responses>>,
    slopes: Vec<Slopes>,
}

impl Linearized {
    /// It starts with the rows of the rates, those that have multipliers, and those that are broken.
    pub(super) fn new(
        limits: &Limits,
        (center, multipliers): (&Center, &Multipliers),
        responses: Vec<Arc<Responses>>,
    ) -> Result<Self, Error> {
        let slopes = (0..limits.gauges.len()).map(|index| Slopes::new(limits, index, center));
        let slopes = slopes.collect::<Result<_, _>>()?;
        let mut linearized =
            Self { rows: Vec::new(), rate_rows: 0, known: HashSet::new(), responses, slopes };
        for side in limits.sides() {
            let Subject::Rate(control) = side.subject else { continue };
            for step in limits.rate_steps(control) {
                linearized.add(
                    limits,
                    center,
                    Row { side, step: Some(step), place: 0, picks: Vec::new() },
                )?;
            }
        }
        linearized.rate_rows = linearized.rows.len();
        multipliers.iter().try_for_each(|(row, _)| linearized.add(limits, center, row.clone()))?;
        linearized.add_broken(limits, center, &vec![0.0; center.point.len()], 0.0)?;
        Ok(linearized)
    }

    fn add(&mut self, limits: &Limits, center: &Center, row: Row) -> Result<(), Error> {
        if !self.known.insert(row.clone()) {
            return Ok(());
        }
        let (excess, factor) = limits.row_excess(&row, &center.point, &center.tables)?;
        let mut entries = match row.side.subject {
            Subject::Rate(control) => limits.rate_entries(control, row.step.unwrap_or(0)),
            Subject::Constraint(index) => {
                let mut gradient = vec![0.0; center.point.len()];
                limits.for_each_term(
                    (index, &row),
                    &center.tables[index],
                    |moment, outputs, arguments| {
                        if moment.step > 0 && (moment.weight > 0.0 || moment.is_last) {
                            let slopes = limits.slopes(index, moment, arguments)?;
                            let responses = self.responses[index].of_outputs(moment.step, outputs);
                            let sum = dense::column_mut(&mut gradient[..responses.ncols()]);
                            dense::add_product(
                                sum,
                                1.0,
                                responses.transpose(),
                                dense::column(&slopes),
                            );
                        }
                        Ok(())
                    },
                )?;
                gradient.into_iter().enumerate().filter(|entry| entry.1 != 0.0).collect()
            }
        };
        entries.iter_mut().for_each(|entry| entry.1 *= factor);
        self.rows.push(LinearRow { row, excess, entries });
        Ok(())
    }

    /// Adds the rows whose excess after a step is above `allowed`, and tells whether there were any.
    /// Rows that come as near to that as the worst goes beyond it would be next, and so join too.
    pub(super) fn add_broken(
        &mut self,
        limits: &Limits,
        center: &Center,
        step: &[f64],
        allowed: f64,
    ) -> Result<bool, Error> {
        let before = self.rows.len();
        for index in 0..limits.gauges.len() {
            let mut trial = center.tables[index].clone();
            self.responses[index].add_change(step, &mut trial);
            for side in limits.sides().filter(|side| side.subject == Subject::Constraint(index)) {
                let mut rows = self.slopes[index].worst_rows(limits, side, center, &trial);
                rows.retain(|(row, _)| !self.known.contains(row));
                let allowed = allowed.max(-limits.room(side));
                let worst = rows.iter().map(|(_, excess)| excess - allowed).fold(0.0, f64::max);
                for (row, excess) in rows {
                    if worst > ROUND_OFF && excess - allowed > -worst {
                        self.add(limits, center, row)?;
                    }
                }
            }
        }
        Ok(self.rows.len() > before)
    }

    /// Adds what the formulas of the rows give to the Hessian of the Lagrangian.
    pub(super) fn add_curvature(
        &self,
        limits: &Limits,
        (center, multipliers): (&Center, &Multipliers),
        hessian: Mat<f64>,
    ) -> Result<Mat<f64>, Error> {
        let mut sum = HessianSum::new(hessian);
        for (row, multiplier) in multipliers {
            let Subject::Constraint(index) = row.side.subject else { continue };
            let weight = multiplier * limits.row_excess(row, &center.point, &center.tables)?.1;
            limits.for_each_term(
                (index, row),
                &center.tables[index],
                |moment, outputs, arguments| {
                    if moment.step > 0 {
                        let responses = self.responses[index].of_outputs(moment.step, outputs);
                        let image = curvature(
                            (&*limits.gauges[index].cost, moment),
                            arguments,
                            responses.as_ref(),
                        )?;
                        sum.add(responses.as_ref(), image * weight);
                    }
                    Ok(())
                },
            )?;
            if let Some(own) =
                self.rows.iter().find(|own| limits.is_logarithmic(row.side) && own.row == *row)
            {
                let mut gradient = Mat::zeros(1, center.point.len());
                own.entries.iter().for_each(|&(i, slope)| gradient[(0, i)] = slope);
                sum.add(gradient.as_ref(), &gradient * *multiplier);
            }
        }
        Ok(sum.finish())
    }
}
