//! The rows without mass, and the lifts that carry their data.

use std::sync::Arc;

use romopt_dynamics::Dynamics;
use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Euclidean, Factorization, OrthonormalBasis, dense};

use crate::Error;
use crate::probing::{random_block, row_sizes};

const MAX_LIFTS: usize = 100;

/// A residual below this share of its terms is round-off.
const ROUND_OFF: f64 = 1e-10;

pub(super) struct Constraints {
    dynamics: Arc<dyn Dynamics>,
    factors: Option<Arc<dyn Factorization>>,
    pub(super) rows: Vec<usize>,
    /// Those of the linear term in these rows.
    row_sizes: Vec<f64>,
    /// An orthonormal basis of what controls and sources put in these rows.
    pub(super) data: Mat<f64>,
    /// States whose linear term has that data. Each is what a time step makes of its data.
    pub(super) lifts: Mat<f64>,
}

impl Constraints {
    pub(super) fn new(
        dynamics: &Arc<dyn Dynamics>,
        masses: &[f64],
        sources: MatRef<f64>,
        factors: Option<Arc<dyn Factorization>>,
    ) -> Result<Self, Error> {
        let rows: Vec<usize> = (0..masses.len()).filter(|&row| masses[row] == 0.0).collect();
        let (data, lifts) = (Mat::zeros(rows.len(), 0), Mat::zeros(masses.len(), 0));
        let dynamics = Arc::clone(dynamics);
        let mut this = Self { dynamics, factors, rows, row_sizes: Vec::new(), data, lifts };
        if this.rows.is_empty() {
            return Ok(this);
        }
        let sizes = row_sizes(this.dynamics.linear())?;
        this.row_sizes = this.rows.iter().map(|&row| sizes[row]).collect();
        let (mut data, input) = (OrthonormalBasis::new(this.rows.len()), this.dynamics.input());
        for shape in this.restrict(sources).col_iter().filter(|shape| shape.norm_l2() > ROUND_OFF) {
            data.extend(shape.as_mat(), &Euclidean, ROUND_OFF / shape.norm_l2())?;
        }
        // Random controls find the range, however many entries a control has.
        for seed in 0.. {
            let (before, controls) = (data.len(), random_block(input.ncols(), 4, seed));
            data.extend(
                this.restrict(input.times(controls.as_ref())?.as_ref()).as_ref(),
                &Euclidean,
                ROUND_OFF,
            )?;
            if data.len() > MAX_LIFTS {
                return Err(Error::Invalid(format!(
                    "the constraints' data take more than {MAX_LIFTS} shapes, which is too many to reduce"
                )));
            } else if data.len() == before {
                break;
            }
        }
        this.data = data.into_vectors();
        this.lifts = this.lift(this.data.as_ref())?;
        Ok(this)
    }

    fn restrict(&self, block: MatRef<f64>) -> Mat<f64> {
        Mat::from_fn(self.rows.len(), block.ncols(), |i, j| block[(self.rows[i], j)])
    }

    /// The linear term of each state in these rows.
    pub(super) fn residuals(&self, states: MatRef<f64>) -> Result<Mat<f64>, Error> {
        Ok(self.restrict(self.dynamics.linear().times(states)?.as_ref()))
    }

    /// Vectors that have `values` in these rows, and zeros elsewhere.
    pub(super) fn embed(&self, values: MatRef<f64>) -> Mat<f64> {
        let mut block = Mat::zeros(self.lifts.nrows(), values.ncols());
        self.rows
            .iter()
            .zip(values.row_iter())
            .for_each(|(&row, values)| block.row_mut(row).copy_from(values));
        block
    }

    fn lift(&self, residuals: MatRef<f64>) -> Result<Mat<f64>, Error> {
        let fault =
            "a system with constraints needs solves with its linear terms, which must be regular";
        let factors = self.factors.as_ref().ok_or_else(|| Error::Invalid(fault.to_owned()))?;
        let mut states = self.embed(residuals);
        if states.ncols() > 0 {
            factors.solve(states.as_mut())?;
            // The solve divides by the scheme's weight, which this undoes.
            let found = self.residuals(states.as_ref())?.norm_l2();
            states *= -residuals.norm_l2() / found;
        }
        Ok(states)
    }

    pub(super) fn remove_from(&self, mut states: MatMut<f64>) -> Result<(), Error> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let sizes: Vec<f64> = states.as_ref().col_iter().map(|state| state.norm_max()).collect();
        let mut residuals = self.residuals(states.as_ref())?;
        let shares = dense::product(self.data.transpose(), residuals.as_ref());
        dense::add_product(states.as_mut(), -1.0, self.lifts.as_ref(), shares.as_ref());
        dense::add_product(residuals.as_mut(), -1.0, self.data.as_ref(), shares.as_ref());
        let is_met = |(j, size): (usize, &f64)| {
            residuals
                .col(j)
                .iter()
                .zip(&self.row_sizes)
                .all(|(left, row)| left.abs() <= ROUND_OFF * row * size)
        };
        if !sizes.iter().enumerate().all(is_met) {
            states -= self.lift(residuals.as_ref())?;
        }
        Ok(())
    }

    /// Zeroes these rows.
    pub(super) fn clear(&self, block: MatMut<f64>) {
        for mut column in block.col_iter_mut() {
            self.rows.iter().for_each(|&row| column[row] = 0.0);
        }
    }
}
