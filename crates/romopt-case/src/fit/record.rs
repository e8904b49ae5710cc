//! What the results need of one simulation. A fit records its own, so that none is run twice.

use std::sync::{Mutex, PoisonError};

use romopt::dynamics::{self, Snapshot, Watcher};
use romopt::linalg::faer::{Mat, MatRef};
use romopt::linalg::{LinearOperator, SparseMatrix, dense};
use romopt::optim::Witness;
use romopt::problems::{Audit, ThermalModel};

use super::FitCase;
use super::experiment::Experiment;
use crate::in_time::outputs::Outputs;

/// Frames that would take more bytes than this are not kept, and so cost a second simulation.
const MOST_KEPT: usize = 1 << 29;

/// Some readings at each point of the time grid.
#[derive(Default)]
pub(super) struct Track {
    pub(super) values: Vec<Vec<f64>>,
    /// The row of the matrix that each value is of.
    pub(super) picks: Vec<Vec<usize>>,
    /// A row for each value, and a column for each sensitivity.
    pub(super) slopes: Vec<Mat<f64>>,
}

impl Track {
    /// Adds some entries of `matrix · state`, which `pick` chooses by their values.
    fn push(
        &mut self,
        matrix: &SparseMatrix,
        (state, sensitivities): (&[f64], MatRef<f64>),
        pick: impl Fn(&[f64]) -> Vec<usize>,
    ) -> Result<(), dynamics::Error> {
        let (all, slopes) = (matrix.times(dense::column(state))?, matrix.times(sensitivities)?);
        let rows = pick(all.col_as_slice(0));
        self.values.push(rows.iter().map(|&row| all[(row, 0)]).collect());
        self.slopes.push(Mat::from_fn(rows.len(), slopes.ncols(), |i, j| slopes[(rows[i], j)]));
        self.picks.push(rows);
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Record {
    pub(super) point: Vec<f64>,
    pub(super) sensors: Track,
    pub(super) outputs: Track,
    /// A steady simulation has none yet, since its last state is all that one needs.
    pub(super) audit: Option<Audit>,
    /// The states that were asked for, each with its number of steps.
    pub(super) frames: Vec<(usize, Vec<f64>)>,
    pub(super) last_state: Vec<f64>,
}

/// Records the simulations of one experiment, and keeps the last.
pub(super) struct Recorder {
    probes: SparseMatrix,
    outputs: Option<Outputs>,
    heat: Option<ThermalModel>,
    steps: usize,
    /// The numbers of steps after which the state is kept. It is `None` if they are too many.
    frames: Option<Vec<usize>>,
    last: Mutex<Option<Record>>,
}

impl Recorder {
    pub(super) fn new(model: &FitCase, experiment: &Experiment, frames: Vec<usize>) -> Self {
        Self {
            probes: experiment.sensors.probes.clone(),
            outputs: model.outputs.clone(),
            heat: experiment.heat.clone(),
            steps: experiment.history.steps(),
            frames: Some(frames).filter(|own| 8 * own.len() * model.unknowns <= MOST_KEPT),
            last: Mutex::default(),
        }
    }

    pub(super) fn add_state(
        &self,
        record: &mut Record,
        at: (&[f64], MatRef<f64>),
    ) -> Result<(), dynamics::Error> {
        record.sensors.push(&self.probes, at, |all| (0..all.len()).collect())?;
        if let Some(Outputs { matrix, readings, .. }) = &self.outputs {
            record
                .outputs
                .push(matrix, at, |all| readings.iter().map(|own| own.pick(all)).collect())?;
        }
        if record.sensors.values.len() > self.steps {
            record.last_state = at.0.to_vec();
        }
        Ok(())
    }

    pub(super) fn add(&self, record: &mut Record, at: Snapshot) -> Result<(), dynamics::Error> {
        if let Some(heat) = self.heat.as_ref().filter(|_| at.step == 0 && self.steps > 0) {
            let audit = heat.audit(&record.point, at.state);
            record.audit = Some(audit.map_err(|fault| dynamics::Error::External(fault.into()))?);
        }
        record.audit.iter_mut().try_for_each(|audit| audit.step(at.stages))?;
        self.add_state(record, (at.state, at.sensitivities))
    }

    /// The last whole record, if it is of this point.
    pub(super) fn take(&self, point: &[f64]) -> Option<Record> {
        let last = self.last.lock().unwrap_or_else(PoisonError::into_inner).take();
        last.filter(|record| record.point == point)
    }
}

impl Witness for Recorder {
    fn follow(&self, parameters: &[f64]) -> Watcher<'_> {
        let mut record = Record { point: parameters.to_vec(), ..Record::default() };
        Box::new(move |at| {
            let Some(frames) = &self.frames else { return Ok(()) };
            self.add(&mut record, at)?;
            if frames.binary_search(&at.step).is_ok() {
                record.frames.push((at.step, at.state.to_vec()));
            }
            if at.step == self.steps {
                *self.last.lock().unwrap_or_else(PoisonError::into_inner) =
                    Some(std::mem::take(&mut record));
            }
            Ok(())
        })
    }
}
