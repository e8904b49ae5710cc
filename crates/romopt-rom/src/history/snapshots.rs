//! The reduced model of any history, from the states and the sensitivities of its simulations.
//!
//! The sensitivities make its derivatives in the parameters right. Without them, a fit on it stops
//! at a point that only looks like a minimum.

use std::sync::Arc;

use romopt_dynamics::{History, Snapshot, Terms, Variable};
use romopt_linalg::faer::Mat;
use romopt_linalg::{SparseMatrix, dense};
use romopt_pod::Pod;

use super::hyper_reduced::{HyperReduced, Parts};
use super::projection::Projection;
use super::quadrature::{Bases, Quadrature, Sample, sites_of};
use crate::Error;

/// The share of each kind of snapshot that the modes may miss, in time and in a steady problem.
const TOLERANCES: [f64; 2] = [3e-5, 1e-6];

const MOST_MODES: usize = 48;

/// What earlier simulations count for, beside the last.
const EARLIER_WEIGHT: f64 = 0.2;

/// About so many steps of a simulation are kept.
const KEPT_STEPS: usize = 30;

/// The fewest states on which a quadrature is trained. Sensitivities make more from too few.
const LEAST_SAMPLES: usize = 24;

/// A reduced model of a [`History`] and its sensors, which learns from each simulation that it is shown.
pub struct SnapshotModel {
    terms: Arc<Terms>,
    probes: SparseMatrix,
    /// The modes of all earlier simulations, each times its singular value.
    memory: Mat<f64>,
    /// Those that it has been shown since it was built, and one before.
    runs: Vec<Run>,
    built: Option<Built>,
}

romopt_linalg::brief_debug!(SnapshotModel);

struct Run {
    history: History,
    point: Vec<f64>,
    /// The size of an ordinary change in each parameter whose sensitivities it has.
    units: Vec<f64>,
    times: Vec<f64>,
    states: Vec<Vec<f64>>,
    /// They are dropped once the modes hold them.
    sensitivities: Vec<Mat<f64>>,
}

struct Built {
    parts: Arc<Parts>,
    basis: Mat<f64>,
    readout: Mat<f64>,
}

#[expect(clippy::missing_errors_doc)]
impl SnapshotModel {
    /// A model that has seen nothing yet.
    pub fn new(terms: &Arc<Terms>, probes: &SparseMatrix) -> Self {
        let memory = Mat::zeros(terms.loads.nrows(), 0);
        Self {
            terms: Arc::clone(terms),
            probes: probes.clone(),
            memory,
            runs: Vec::new(),
            built: None,
        }
    }

    /// The number of basis vectors.
    pub fn size(&self) -> usize {
        self.built.as_ref().map_or(0, |built| built.basis.ncols())
    }

    /// Returns what takes in the snapshots of a simulation at this point. `units` has the size of
    /// an ordinary change in the parameter of each sensitivity.
    pub fn watch(
        &mut self,
        history: &History,
        point: &[f64],
        units: Vec<f64>,
    ) -> impl FnMut(&Snapshot) {
        self.runs.retain(Run::is_whole);
        let (times, states, sensitivities) = Default::default();
        self.runs.push(Run {
            history: history.clone(),
            point: point.to_vec(),
            units,
            times,
            states,
            sensitivities,
        });
        let (last, steps, step) = (self.runs.len() - 1, history.steps(), history.time_step());
        let (run, stride) = (&mut self.runs[last], steps.div_ceil(KEPT_STEPS).max(1));
        move |at| {
            // The first steps are kept more closely, since most changes are fastest then.
            if at.step % stride == 0
                || at.step == steps
                || at.step < stride && at.step.is_power_of_two()
            {
                run.times.push(at.step as f64 * step);
                run.states.push(at.state.to_vec());
                run.sensitivities.push(at.sensitivities.to_owned());
            }
        }
    }

    /// Builds the model anew, if it has been shown more.
    pub fn build(&mut self) -> Result<(), Error> {
        self.runs.retain(Run::is_whole);
        let Some(last) = self.runs.last().filter(|run| !run.sensitivities.is_empty()) else {
            return Ok(());
        };
        self.built = None;
        let mut blocks = vec![&self.memory * EARLIER_WEIGHT];
        blocks.extend(self.runs.iter().flat_map(Run::scaled_snapshots));
        let snapshots = dense::side_by_side(blocks.iter().map(Mat::as_ref));
        drop(blocks);
        let tolerance =
            TOLERANCES[usize::from(last.history.steps() == 0)] / snapshots.norm_l2().max(1.0);
        let pod =
            Pod::default().tolerance(tolerance).modes(MOST_MODES).compute(snapshots.as_ref())?;
        let (modes, values) = (pod.modes(), pod.spectrum().singular_values());
        self.memory = Mat::from_fn(modes.nrows(), modes.ncols(), |i, j| modes[(i, j)] * values[j]);

        let (terms, mut projection) = (&self.terms, Projection::new(&self.terms));
        // A steady state is kept whole, and an even field takes the offset of a temperature scale.
        projection.extend(terms.initial.as_ref(), 1e-10)?;
        projection.extend(dense::column(&last.states[0]), 1e-10)?;
        projection.extend(modes, 1e-6)?;
        let (small, basis) = (projection.small_terms(terms)?, projection.vectors().to_owned());
        let guess = dense::times(basis.transpose(), &last.states[0]);
        let quadratures = self.train(&basis, &small.tests)?;
        let parts = Arc::new(Parts { terms: Arc::clone(terms), small, quadratures, guess });
        self.built = Some(Built { parts, basis, readout: projection.readout(&self.probes)? });
        self.runs.drain(..self.runs.len() - 1);
        self.runs[0].sensitivities.clear();
        Ok(())
    }

    fn train(&self, basis: &Mat<f64>, tests: &Mat<f64>) -> Result<Vec<Arc<Quadrature>>, Error> {
        let terms = &*self.terms;
        let sites: Vec<Vec<usize>> =
            terms.laws.iter().map(|term| sites_of(term, basis.nrows())).collect();
        let runs = &self.runs[self.runs.len().saturating_sub(2)..];
        let weights = runs.iter().map(|run| run.history.weights(terms, &run.point, None, &sites));
        let weights: Vec<_> = weights.collect::<Result<_, _>>()?;
        let (mut samples, mut random) = (Vec::new(), fastrand::Rng::with_seed(1));
        for (run, weights) in runs.iter().zip(&weights) {
            let laws = &weights.laws[usize::from(run.history.steps() == 0)];
            let (stride, repeats) = (
                if run.sensitivities.is_empty() { 2 } else { 1 },
                LEAST_SAMPLES.div_ceil(run.states.len()),
            );
            for (k, (state, &time)) in run.states.iter().zip(&run.times).enumerate().step_by(stride)
            {
                let center = dense::times(basis.transpose(), state);
                if let Some(slopes) = run.sensitivities.get(k).filter(|_| repeats > 1) {
                    let slopes = dense::product(basis.transpose(), slopes.as_ref());
                    for _ in 1..repeats {
                        let change: Vec<f64> = run
                            .units
                            .iter()
                            .map(|unit| 0.5 * unit * (random.f64() - 0.5))
                            .collect();
                        let mut coordinates = center.clone();
                        dense::add_scaled(
                            &mut coordinates,
                            1.0,
                            &dense::times(slopes.as_ref(), &change),
                        );
                        samples.push(Sample { coordinates, time, laws });
                    }
                }
                samples.push(Sample { coordinates: center, time, laws });
            }
        }
        let trials = basis.transpose().to_owned();
        let bases =
            Bases { tests: &dense::product(tests.as_ref(), trials.as_ref()), trials: &trials };
        let each = terms.laws.iter().enumerate();
        each.map(|(index, term)| Quadrature::train(term, index, bases, &samples).map(Arc::new))
            .collect()
    }

    fn on_grid(&self, grid: &History) -> Result<(&Built, History), Error> {
        let unbuilt = || Error::Invalid("the reduced model has seen no simulation".to_owned());
        let built = self.built.as_ref().ok_or_else(unbuilt)?;
        let system = HyperReduced { parts: Arc::clone(&built.parts), grid: grid.clone() };
        Ok((built, grid.of_system(Arc::new(system))))
    }

    /// The sensors' curves on the steps of `grid`, and their derivatives with respect to the
    /// parameters with these indices.
    pub fn curves(
        &self,
        grid: &History,
        point: &[f64],
        indices: &[usize],
    ) -> Result<Vec<Mat<f64>>, Error> {
        let (Built { readout, .. }, history) = self.on_grid(grid)?;
        let mut curves = vec![Mat::zeros(readout.nrows(), grid.steps() + 1); 1 + indices.len()];
        let variables: Vec<Variable> = indices.iter().copied().map(Variable::Parameter).collect();
        history.simulate(point, &variables, |at| {
            let columns =
                [dense::column(at.state).col(0)].into_iter().chain(at.sensitivities.col_iter());
            for (curve, column) in curves.iter_mut().zip(columns) {
                dense::set_product(
                    curve.subcols_mut(at.step, 1),
                    readout.as_ref(),
                    column.as_mat(),
                );
            }
            Ok(())
        })?;
        Ok(curves)
    }

    /// Its first state, at full size.
    pub fn first_state(&self, grid: &History, point: &[f64]) -> Result<Vec<f64>, Error> {
        let (Built { basis, .. }, history) = self.on_grid(grid)?;
        Ok(dense::times(basis.as_ref(), &history.system().at(point)?.initial_state()?))
    }
}

impl Run {
    /// Whether the simulation has come to its end.
    fn is_whole(&self) -> bool {
        self.times.last() == Some(&(self.history.steps() as f64 * self.history.time_step()))
    }

    /// The changes of the state, and each parameter's sensitivities, in blocks of unit norm.
    fn scaled_snapshots(&self) -> Vec<Mat<f64>> {
        let (size, count) = (self.states[0].len(), self.sensitivities.len());
        let mean = self.states[0].iter().sum::<f64>() / size as f64;
        let changes = Mat::from_fn(size, count, |i, k| {
            self.states[k][i] - if count == 1 { mean } else { self.states[0][i] }
        });
        let slopes = (0..self.units.len())
            .map(|j| Mat::from_fn(size, count, |i, k| self.sensitivities[k][(i, j)]));
        let mut blocks: Vec<Mat<f64>> = [changes].into_iter().chain(slopes).collect();
        for block in &mut blocks {
            let norm = block.norm_l2();
            *block *= if norm.is_normal() { 1.0 / norm } else { 0.0 };
        }
        blocks
    }
}
