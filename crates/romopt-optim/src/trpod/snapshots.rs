//! From sweeps of the full model to sets of weighted modes, and from those to a basis.

use romopt_dynamics::{ControlProblem, Error as DynamicsError, Moment};
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{InnerProduct, dense};
use romopt_pod::{Method, Pod};
use romopt_rom::Galerkin;
use serde::{Deserialize, Serialize};

use crate::Error;

/// The most snapshots of one sweep, and the most bytes for them. Longer sweeps are thinned.
const MOST_SNAPSHOTS: usize = 400;
const MOST_BYTES: usize = 1 << 30;

/// The states that are kept for the interpolation of pointwise terms.
pub(crate) const SAMPLES: usize = 40;

/// The relative error to which a set holds its snapshots, and the most modes for that.
const FIDELITY: f64 = 1e-6;
const MOST_MODES: usize = 150;

/// The weight of all earlier snapshots, beside 1 for each set of the center.
pub(crate) const EARLIER: f64 = 0.1;

/// That of the change of the states in the last step. It shows the full model's curvature, which
/// the snapshots themselves show less and less as the steps get short.
pub(crate) const CHANGE: f64 = 0.3;

/// Augmenting multiplies the basis's tolerance by this, down to the finest.
pub(crate) const REFINEMENT: f64 = 0.3;
pub(crate) const FINEST: f64 = 1e-4;

/// Modes times their singular values, without lifts, and scaled to a sum of squares of one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Set(#[serde(with = "dense::saved")] Mat<f64>);

/// The vectors of one sweep.
#[derive(Clone)]
pub(crate) struct Sweep {
    vectors: Mat<f64>,
    times: Vec<f64>,
    stride: usize,
}

impl Sweep {
    pub(crate) fn new(problem: &ControlProblem) -> Self {
        let size = problem.initial_state().len();
        let stride = problem
            .steps()
            .div_ceil((MOST_BYTES / (8 * size.max(1))).clamp(SAMPLES, MOST_SNAPSHOTS));
        let count = problem.steps().div_ceil(stride);
        Self { vectors: dense::zeros(size, count), times: vec![0.0; count], stride }
    }

    /// Keeps the vector of the first step, and that of each stride after it.
    pub(crate) fn observe(&mut self, moment: Moment, vector: &[f64]) -> Result<(), DynamicsError> {
        if let Some(index) = moment.step.checked_sub(1).filter(|index| index % self.stride == 0) {
            self.vectors.col_as_slice_mut(index / self.stride).copy_from_slice(vector);
            self.times[index / self.stride] = moment.time;
        }
        Ok(())
    }

    /// A few of the vectors with their times, evenly spread.
    pub(crate) fn samples(&self) -> Vec<(f64, Vec<f64>)> {
        let chosen = (0..self.times.len()).step_by(self.times.len().div_ceil(SAMPLES));
        chosen.map(|j| (self.times[j], self.vectors.col_as_slice(j).to_vec())).collect()
    }

    /// Whether all its vectors are this one, to round-off.
    pub(crate) fn stays_at(&self, state: &[f64]) -> bool {
        let noise = 1e-10 * dense::column(state).norm_max();
        self.vectors
            .col_iter()
            .all(|vector| vector.iter().zip(state).all(|(a, b)| (a - b).abs() <= noise))
    }

    pub(crate) fn subtract(&mut self, other: &Self) {
        self.vectors -= &other.vectors;
    }

    /// The set of these states less `offset`. Without one, they are changes of states.
    pub(crate) fn into_states(
        mut self,
        galerkin: &Galerkin,
        offset: Option<&[f64]>,
    ) -> Result<Set, Error> {
        let mut noise = 0.0;
        if let Some(offset) = offset {
            (0..self.times.len())
                .for_each(|j| dense::add_scaled(self.vectors.col_as_slice_mut(j), -1.0, offset));
            noise =
                1e-12 * galerkin.inner_product().norm(offset)? * (self.times.len() as f64).sqrt();
        }
        Set::new(galerkin, weighted_modes(self.vectors.as_ref(), galerkin.inner_product())?, noise)
    }

    /// The set of the adjoint states that go with these derivatives.
    pub(crate) fn into_adjoints(self, galerkin: &Galerkin) -> Result<Set, Error> {
        let mut modes = weighted_modes(self.vectors.as_ref(), &galerkin.dual_product()?)?;
        galerkin.to_adjoint_states(modes.as_mut())?;
        Set::new(galerkin, modes, 0.0)
    }
}

fn pod<'a>(snapshots: MatRef<f64>, product: &'a dyn InnerProduct) -> Pod<'a> {
    // The Gram matrix resolves enough of a tall set, in a fraction of the time.
    let is_tall = snapshots.nrows() > 20 * snapshots.ncols().max(MOST_SNAPSHOTS);
    Pod::default().inner_product(product).method(if is_tall {
        Method::Snapshots
    } else {
        Method::Automatic
    })
}

fn weighted_modes(snapshots: MatRef<f64>, product: &dyn InnerProduct) -> Result<Mat<f64>, Error> {
    if snapshots.ncols() == 0 {
        return Ok(snapshots.to_owned());
    }
    let found = pod(snapshots, product)
        .tolerance(FIDELITY)
        .modes(MOST_MODES)
        .compute(snapshots)
        .map_err(romopt_rom::Error::from)?;
    let (modes, values) = (found.modes(), found.spectrum().singular_values());
    Ok(Mat::from_fn(modes.nrows(), modes.ncols(), |i, j| modes[(i, j)] * values[j]))
}

fn joined(size: usize, sets: &[(f64, &Set)]) -> Mat<f64> {
    let (mut all, mut first) = (Mat::zeros(size, sets.iter().map(|set| set.1.0.ncols()).sum()), 0);
    for (weight, Set(modes)) in sets {
        for j in 0..modes.ncols() {
            dense::add_scaled(all.col_as_slice_mut(first + j), *weight, modes.col_as_slice(j));
        }
        first += modes.ncols();
    }
    all
}

impl Set {
    /// A set that is no larger than `noise`, or than the round-off of its lifts, is empty.
    fn new(galerkin: &Galerkin, mut modes: Mat<f64>, noise: f64) -> Result<Self, Error> {
        let norm = |modes: &Mat<f64>| {
            Ok::<_, Error>(
                galerkin.inner_product().squared_norms(modes.as_ref())?.iter().sum::<f64>().sqrt(),
            )
        };
        let noise = noise.max(1e-10 * norm(&modes)?).max(1e-150);
        galerkin.remove_lifts(modes.as_mut())?;
        Ok(Self(match norm(&modes)? {
            norm if norm > noise => modes / norm,
            _ => Mat::zeros(modes.nrows(), 0),
        }))
    }

    pub(crate) fn times(self, weight: f64) -> Self {
        Self(self.0 * weight)
    }

    pub(crate) fn length(&self) -> usize {
        self.0.nrows()
    }

    /// One set in place of several weighted ones.
    pub(crate) fn merge(
        galerkin: &Galerkin,
        size: usize,
        sets: &[(f64, &Self)],
    ) -> Result<Self, Error> {
        Self::new(
            galerkin,
            weighted_modes(joined(size, sets).as_ref(), galerkin.inner_product())?,
            0.0,
        )
    }

    /// The fewest modes, up to `most`, that rebuild weighted sets to a relative error.
    pub(crate) fn basis(
        galerkin: &Galerkin,
        size: usize,
        sets: &[(f64, &Self)],
        tolerance: f64,
        most: usize,
    ) -> Result<Mat<f64>, Error> {
        let all = joined(size, sets);
        if all.ncols() == 0 {
            return Ok(all);
        }
        let pod = pod(all.as_ref(), galerkin.inner_product()).tolerance(tolerance).modes(most);
        Ok(pod.compute(all.as_ref()).map_err(romopt_rom::Error::from)?.into_modes())
    }
}
