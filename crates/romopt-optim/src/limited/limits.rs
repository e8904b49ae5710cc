//! A problem's constraints and rate limits, as rows whose excess must not be positive.

use std::ops::RangeInclusive;

use romopt_dynamics::{ControlProblem, Gauge, Moment, Reading};
use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use serde::{Deserialize, Serialize};

use crate::Error;

/// A limit near zero is measured by this share of the terms that make up its value.
const SHARE_OF_TERMS: f64 = 1e-3;

/// What a row limits, by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Subject {
    Constraint(usize),
    Rate(usize),
}

/// One end of a subject's range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Side {
    pub(super) subject: Subject,
    pub(super) is_upper: bool,
}

/// One smooth inequality.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) side: Side,
    /// `None` stands for a sum over time.
    pub(super) step: Option<usize>,
    pub(super) place: usize,
    /// At each of its moments, the output that stands for each greatest or least reading.
    pub(super) picks: Vec<usize>,
}

pub(super) type Multipliers = Vec<(Row, f64)>;

/// How the excess of a constraint is made free of units.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Scale {
    /// It is relative to the limit, or to this if that is larger.
    pub(super) least_size: f64,
    /// A sum of exponentials has no slope far below its minimum, but its logarithm has.
    pub(super) is_logarithmic: bool,
}

/// The outputs of a gauge, with a column for each moment.
pub(super) type Table = Mat<f64>;

pub(super) struct Limits<'a> {
    pub(super) problem: &'a ControlProblem,
    /// That of each constraint.
    pub(super) gauges: Vec<Gauge>,
    pub(super) scales: Vec<Scale>,
}

pub(super) fn is_extreme(reading: &Reading) -> bool {
    matches!(reading, Reading::Greatest(_) | Reading::Least(_))
}

impl Side {
    pub(super) fn sign(self) -> f64 {
        if self.is_upper { 1.0 } else { -1.0 }
    }
}

impl<'a> Limits<'a> {
    pub(super) fn new(problem: &'a ControlProblem, scales: &[Scale]) -> Result<Self, Error> {
        let size = problem.initial_state().len();
        let gauges: Vec<_> =
            problem.constraints().iter().map(|each| each.gauge(size)).collect::<Result<_, _>>()?;
        let mut scales = scales.to_vec();
        scales.resize(gauges.len(), Scale::default());
        Ok(Self { problem, gauges, scales })
    }

    pub(super) fn controls(&self) -> usize {
        self.problem.stepper().controls()
    }

    fn range(&self, subject: Subject) -> RangeInclusive<f64> {
        match subject {
            Subject::Constraint(index) => self.problem.constraints()[index].range.clone(),
            Subject::Rate(control) => {
                let change =
                    self.problem.rate_limits()[control].max * self.problem.stepper().time_step();
                -change..=change
            }
        }
    }

    pub(super) fn bound(&self, side: Side) -> f64 {
        let (min, max) = self.range(side.subject).into_inner();
        if side.is_upper { max } else { min }
    }

    /// Those whose bound is finite.
    pub(super) fn sides(&self) -> impl Iterator<Item = Side> {
        let constraints = (0..self.gauges.len()).map(Subject::Constraint);
        let subjects = constraints.chain((0..self.controls()).map(Subject::Rate));
        let sides =
            subjects.flat_map(|subject| [false, true].map(|is_upper| Side { subject, is_upper }));
        sides.filter(|&side| self.bound(side).is_finite())
    }

    fn scale(&self, side: Side) -> Scale {
        match side.subject {
            Subject::Constraint(index) => self.scales[index],
            Subject::Rate(_) => Scale::default(),
        }
    }

    pub(super) fn is_logarithmic(&self, side: Side) -> bool {
        !side.is_upper && self.scale(side).is_logarithmic
    }

    /// It is unknown for a limit of zero on a system that has not moved yet.
    fn size(&self, side: Side) -> Option<f64> {
        Some(self.bound(side).abs().max(self.scale(side).least_size))
            .filter(|size| size.is_normal())
    }

    /// How far inside its limit a side can aim. An equality has no room.
    pub(super) fn room(&self, side: Side) -> f64 {
        let (min, max) = self.range(side.subject).into_inner();
        self.size(side).map_or(0.0, |size| 0.25 * (max - min) / size)
    }

    /// How far a value is past a side's limit, and the derivative of that.
    pub(super) fn excess(&self, side: Side, value: f64) -> (f64, f64) {
        let (bound, size) = (self.bound(side), self.size(side).unwrap_or(1.0));
        match self.is_logarithmic(side) {
            true => (-(value / bound).max(0.0).ln(), -1.0 / value),
            false => (side.sign() * (value - bound) / size, side.sign() / size),
        }
    }

    /// The steps into which the change of a control is limited.
    pub(super) fn rate_steps(&self, control: usize) -> std::ops::Range<usize> {
        usize::from(self.problem.rate_limits()[control].initial.is_none())..self.problem.steps()
    }

    /// The weights of the variables in the change of a control into a step.
    pub(super) fn rate_entries(&self, control: usize, step: usize) -> Vec<(usize, f64)> {
        let entries = |step: usize, sign: f64| {
            let values = self.problem.basis_values(step).iter();
            values
                .map(move |&(function, value)| (function * self.controls() + control, sign * value))
        };
        let before = step.checked_sub(1).into_iter().flat_map(|step| entries(step, -1.0));
        entries(step, 1.0).chain(before).collect()
    }

    fn change_into(&self, control: usize, step: usize, point: &[f64]) -> f64 {
        let initial = self.problem.rate_limits()[control].initial.filter(|_| step == 0);
        let terms =
            self.rate_entries(control, step).into_iter().map(|(i, weight)| weight * point[i]);
        terms.sum::<f64>() - initial.unwrap_or(0.0)
    }

    /// For each constraint, its value at each place. One that always holds has a column for each step.
    pub(super) fn values(&self, tables: &[Table]) -> Result<Vec<Mat<f64>>, Error> {
        let values_of = |(gauge, table): (&Gauge, &Table)| {
            let steps = self.problem.steps();
            let mut values = Mat::zeros(gauge.places(), if gauge.is_always { steps } else { 1 });
            for step in usize::from(gauge.is_always)..=steps {
                let sums = values.col_as_slice_mut(if gauge.is_always { step - 1 } else { 0 });
                gauge.add_terms(self.problem.moment(step), table.col_as_slice(step), sums)?;
            }
            dense::check_finite(values.as_ref())?;
            Ok(values)
        };
        self.gauges.iter().zip(tables).map(values_of).collect()
    }

    /// The largest excess of any row of a side.
    pub(super) fn worst_excess(&self, side: Side, point: &[f64], values: &[Mat<f64>]) -> f64 {
        let worst = |all: &mut dyn Iterator<Item = f64>| {
            all.map(|value| side.sign() * value).fold(f64::NEG_INFINITY, f64::max)
        };
        let signed = match side.subject {
            Subject::Constraint(index) => worst(&mut entries(&values[index])),
            Subject::Rate(control) => worst(
                &mut self.rate_steps(control).map(|step| self.change_into(control, step, point)),
            ),
        };
        self.excess(side, side.sign() * signed).0
    }

    /// Shows `visit` each moment of a constraint's row, with the outputs that it reads and their values.
    pub(super) fn for_each_term(
        &self,
        (index, row): (usize, &Row),
        table: &Table,
        mut visit: impl FnMut(Moment, &[usize], &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (gauge, mut picks) = (&self.gauges[index], row.picks.iter().copied());
        for step in row.step.map_or(0..=self.problem.steps(), |step| step..=step) {
            let output = |reading: &Reading| {
                let pick = if is_extreme(reading) { picks.next() } else { None };
                reading.at_place(pick.unwrap_or(reading.outputs().start), row.place)
            };
            let outputs: Vec<usize> = gauge.readings.iter().map(output).collect();
            let arguments: Vec<f64> = outputs.iter().map(|&output| table[(output, step)]).collect();
            visit(gauge.moment(self.problem.moment(step)), &outputs, &arguments)?;
        }
        Ok(())
    }

    /// The excess of a row, and its derivative in the row's value.
    pub(super) fn row_excess(
        &self,
        row: &Row,
        point: &[f64],
        tables: &[Table],
    ) -> Result<(f64, f64), Error> {
        let mut value = 0.0;
        match row.side.subject {
            Subject::Rate(control) => {
                value = self.change_into(control, row.step.unwrap_or(0), point)
            }
            Subject::Constraint(index) => {
                self.for_each_term((index, row), &tables[index], |moment, _, arguments| {
                    value += self.gauges[index].cost.value(moment, arguments)?;
                    Ok(())
                })?;
            }
        }
        Ok(self.excess(row.side, value))
    }

    pub(super) fn slopes(
        &self,
        index: usize,
        moment: Moment,
        arguments: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let mut slopes = vec![0.0; arguments.len()];
        self.gauges[index].cost.add_gradient(moment, arguments, &mut slopes)?;
        Ok(slopes)
    }

    /// The derivatives of the multipliers' terms: in each constraint's table, and in the variables.
    pub(super) fn loads(
        &self,
        multipliers: &Multipliers,
        point: &[f64],
        tables: &[Table],
    ) -> Result<(Vec<Table>, Vec<f64>), Error> {
        let own = tables.iter().take(self.gauges.len());
        let mut loads: Vec<Table> =
            own.map(|table| dense::zeros(table.nrows(), table.ncols())).collect();
        let mut gradient = vec![0.0; point.len()];
        for (row, multiplier) in multipliers {
            let weight = multiplier * self.row_excess(row, point, tables)?.1;
            match row.side.subject {
                Subject::Rate(control) => {
                    let entries = self.rate_entries(control, row.step.unwrap_or(0));
                    entries.into_iter().for_each(|(i, value)| gradient[i] += weight * value);
                }
                Subject::Constraint(index) => {
                    self.for_each_term(
                        (index, row),
                        &tables[index],
                        |moment, outputs, arguments| {
                            for (&output, slope) in
                                outputs.iter().zip(self.slopes(index, moment, arguments)?)
                            {
                                loads[index][(output, moment.step)] += weight * slope;
                            }
                            Ok(())
                        },
                    )?;
                }
            }
        }
        Ok((loads, gradient))
    }

    /// The scale that suits a constraint at these outputs.
    pub(super) fn measure(
        &self,
        index: usize,
        table: &Table,
        values: &Mat<f64>,
    ) -> Result<Scale, Error> {
        let (gauge, range) = (&self.gauges[index], &self.problem.constraints()[index].range);
        let peak = |reading: &Reading| table.get(reading.outputs(), ..).norm_max();
        let peaks: Vec<f64> = gauge.readings.iter().map(peak).collect();
        let side = Side { subject: Subject::Constraint(index), is_upper: false };
        let row = Row { side, step: None, place: 0, picks: Vec::new() };
        let (mut terms, mut is_convex) = (0.0, false);
        // The formula need not be defined at the start, or at the first place of an extreme.
        crate::error::at_trial(self.for_each_term(
            (index, &row),
            table,
            |moment, _, arguments| {
                if gauge.is_always && moment.step == 0 {
                    return Ok(());
                }
                let slopes = self.slopes(index, moment, arguments)?;
                let term: f64 =
                    slopes.iter().zip(&peaks).map(|(slope, peak)| slope.abs() * peak).sum();
                terms = if gauge.is_always { term.max(terms) } else { terms + term };
                let mut image = vec![0.0; peaks.len()];
                gauge.cost.add_hessian_product(moment, arguments, &peaks, &mut image)?;
                is_convex |= dense::dot(&image, &peaks) > 1e-6 * term;
                Ok(())
            },
        ))?;
        let is_positive = *range.start() > 0.0 && entries(values).all(|value| value > 0.0);
        let is_logarithmic = is_convex && is_positive && *range.end() > 2.0 * range.start();
        Ok(Scale { least_size: SHARE_OF_TERMS * terms, is_logarithmic })
    }

    /// Whether a saved row is one of this problem.
    pub(super) fn has(&self, row: &Row) -> bool {
        let fits = match row.side.subject {
            Subject::Rate(control) => control < self.controls(),
            Subject::Constraint(index) => self.gauges.get(index).is_some_and(|gauge| {
                row.place < gauge.places()
                    && row.picks.iter().all(|&pick| pick < gauge.outputs.nrows())
            }),
        };
        fits && row.step.is_none_or(|step| step <= self.problem.steps())
    }
}

pub(super) fn entries(matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied())
}
