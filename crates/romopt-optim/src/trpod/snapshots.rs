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
        if galerkin.fields().len() > 1 {
            // A lift spans the fields, and so must go before they are parted.
            galerkin.remove_lifts(self.vectors.as_mut())?;
        }
        let modes = weighted_modes(galerkin, self.vectors.as_ref(), galerkin.inner_product())?;
        Set::new(galerkin, modes, noise)
    }

    /// The set of the adjoint states that go with these derivatives.
    pub(crate) fn into_adjoints(self, galerkin: &Galerkin) -> Result<Set, Error> {
        let mut modes = weighted_modes(galerkin, self.vectors.as_ref(), &galerkin.dual_product()?)?;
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

/// What `reduce` makes of each field's part of a block. The fields' columns take turns, so that the
/// first few are a good basis too.
fn by_field(
    galerkin: &Galerkin,
    block: MatRef<f64>,
    reduce: impl Fn(MatRef<f64>) -> Result<Mat<f64>, Error>,
) -> Result<Mat<f64>, Error> {
    let fields = galerkin.fields();
    if block.ncols() == 0 {
        return Ok(block.to_owned());
    } else if fields.len() == 1 {
        return reduce(block);
    }
    let mut parts = Vec::new();
    for field in fields {
        let rows = block.subrows(field.start, field.len());
        let used: Vec<_> = rows.col_iter().filter(|column| column.norm_max() > 0.0).collect();
        let mut part = dense::zeros(block.nrows(), used.len());
        for (j, column) in used.iter().enumerate() {
            part.col_mut(j).subrows_mut(field.start, field.len()).copy_from(column);
        }
        parts.push(if used.is_empty() { part } else { reduce(part.as_ref())? });
    }
    let turn = |j: usize| {
        parts.iter().filter(move |own| j < own.ncols()).map(move |own| own.subcols(j, 1))
    };
    let none = block.subcols(0, 0);
    Ok(dense::side_by_side((0..block.ncols()).flat_map(turn).chain([none])))
}

fn weighted_modes(
    galerkin: &Galerkin,
    snapshots: MatRef<f64>,
    product: &dyn InnerProduct,
) -> Result<Mat<f64>, Error> {
    by_field(galerkin, snapshots, |snapshots| {
        let found = pod(snapshots, product)
            .tolerance(FIDELITY)
            .modes(MOST_MODES)
            .compute(snapshots)
            .map_err(romopt_rom::Error::from)?;
        let (modes, values) = (found.modes(), found.spectrum().singular_values());
        Ok(Mat::from_fn(modes.nrows(), modes.ncols(), |i, j| modes[(i, j)] * values[j]))
    })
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
        let norm = |modes: MatRef<f64>| {
            Ok::<_, Error>(
                galerkin.inner_product().squared_norms(modes)?.iter().sum::<f64>().sqrt(),
            )
        };
        // The round-off of one field says nothing of another's.
        let noise = if galerkin.fields().len() > 1 {
            0.0
        } else {
            noise.max(1e-10 * norm(modes.as_ref())?)
        };
        galerkin.remove_lifts(modes.as_mut())?;
        let scaled = by_field(galerkin, modes.as_ref(), |modes| {
            Ok(match norm(modes)? {
                norm if norm > noise.max(1e-150) => modes / norm,
                _ => Mat::zeros(modes.nrows(), 0),
            })
        });
        scaled.map(Self)
    }

    pub(crate) fn times(self, weight: f64) -> Self {
        Self(self.0 * weight)
    }

    /// How many of its modes rebuild it to a relative error.
    pub(crate) fn modes_for(&self, galerkin: &Galerkin, tolerance: f64) -> Result<usize, Error> {
        let squares = galerkin.inner_product().squared_norms(self.0.as_ref())?;
        let tails = squares.iter().rev().scan(0.0, |sum, square| {
            *sum += square;
            Some(*sum)
        });
        Ok(tails.filter(|&tail| tail > tolerance * tolerance).count())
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
            weighted_modes(galerkin, joined(size, sets).as_ref(), galerkin.inner_product())?,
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
        let mut modes = by_field(galerkin, joined(size, sets).as_ref(), |all| {
            let pod = pod(all, galerkin.inner_product()).tolerance(tolerance).modes(most);
            Ok(pod.compute(all).map_err(romopt_rom::Error::from)?.into_modes())
        })?;
        modes.truncate(size, most.min(modes.ncols()));
        Ok(modes)
    }
}
