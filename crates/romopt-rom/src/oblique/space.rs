//! The states that a system allows, and the inner product of its mass.

use std::sync::Arc;

use romopt_dynamics::{At, Dynamics, Error as DynamicsError};
use romopt_linalg::faer::{Mat, MatMut};
use romopt_linalg::{Error as LinalgError, Factorization, LinearOperator, dense};

use crate::Error;
use crate::probing::{random_block, row_sizes};

/// A step of this share of the samples' interval stands for none, where the mass is singular.
const INSTANT: f64 = 1e-8;

pub(crate) struct Space {
    pub(crate) dynamics: Arc<dyn Dynamics>,
    factors: Box<dyn Factorization>,
    /// The unknowns without mass, such as a pressure. Bases are zero there.
    massless: Vec<usize>,
}

impl Space {
    pub(super) fn new(dynamics: Arc<dyn Dynamics>, interval: f64) -> Result<Self, Error> {
        if dynamics.nonlinear().is_some_and(|term| term.uses_rate()) || dynamics.storage().is_some()
        {
            return Err(Error::Invalid("a projection needs a mass that does not vary".into()));
        }
        let masses = row_sizes(dynamics.mass())?;
        let massless: Vec<usize> = (0..masses.len()).filter(|&row| masses[row] == 0.0).collect();
        let weight = if massless.is_empty() { 0.0 } else { INSTANT * interval };
        let unfit = || {
            let fault = "the mass is the inner product of a projection, and so must be symmetric and positive definite, but for rows of zeros; multiply the equations by a matrix that makes it so";
            Error::Invalid(fault.into())
        };
        let factors = match dynamics.factor(weight, None) {
            Err(DynamicsError::Linalg(LinalgError::Singular)) => return Err(unfit()),
            factors => factors?,
        };
        let space = Self { dynamics, factors, massless };
        // Powers of the mass bring out its ends, where a negative eigenvalue is.
        let (mass, mut probes) = (space.dynamics.mass(), vec![random_block(masses.len(), 2, 2)]);
        space.clear(probes[0].as_mut());
        for power in 0..4 {
            let next = mass.times(probes[power].as_ref())?;
            probes.push(&next * next.norm_max().max(f64::MIN_POSITIVE).recip());
        }
        let probes = dense::side_by_side(probes.iter().map(Mat::as_ref));
        let gram = mass.project(probes.as_ref(), probes.as_ref())?;
        let noise = 1e-8 * gram.norm_max();
        let is_symmetric = (&gram - gram.transpose()).norm_max() <= noise;
        match is_symmetric && dense::symmetric_eigen(gram.as_ref())?.values[0] > -noise {
            true => Ok(space),
            false => Err(unfit()),
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.dynamics.mass().nrows()
    }

    pub(crate) fn clear(&self, block: MatMut<f64>) {
        for mut column in block.col_iter_mut() {
            self.massless.iter().for_each(|&row| column[row] = 0.0);
        }
    }

    /// Overwrites right-hand sides with the states that meet the constraints and have these moments.
    pub(crate) fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        self.clear(block.as_mut());
        self.factors.solve(block.as_mut())?;
        self.clear(block);
        Ok(())
    }

    /// The nearest state that meets the constraints.
    pub(super) fn nearest(&self, state: &[f64]) -> Result<Mat<f64>, Error> {
        let mut state = dense::column(state).to_owned();
        self.clear(state.as_mut());
        let mut moments = self.dynamics.mass().times(state.as_ref())?;
        self.solve(moments.as_mut())?;
        Ok(moments)
    }

    /// A model leaves out the unknowns without mass. That is right if they do no work on the states
    /// that meet the constraints, as a pressure does none, if nothing else sees them, and if the
    /// constraints have no data.
    pub(super) fn check_constraints(
        &self,
        state: &[f64],
        output: Option<&dyn LinearOperator>,
    ) -> Result<(), Error> {
        if self.massless.is_empty() {
            return Ok(());
        }
        let (nearest, whole) = (self.nearest(state)?, dense::column(state));
        let mut kept = whole.to_owned();
        self.clear(kept.as_mut());
        let force = self.dynamics.linear().times((whole - &kept).as_ref())?;
        let work = dense::dot(nearest.col_as_slice(0), force.col_as_slice(0)).abs();
        if (&nearest - &kept).norm_l2() <= 1e-3 * kept.norm_l2()
            && work <= 1e-6 * nearest.norm_l2() * force.norm_l2()
            && !self.are_massless_seen([state, kept.col_as_slice(0)], output)?
        {
            return Ok(());
        }
        let fault = "rows without mass must be constraints without inputs, whose unknowns are their multipliers, as in an incompressible flow; eliminate the others";
        Err(Error::Invalid(fault.into()))
    }

    /// Whether the input, the output or the nonlinear term has to do with an unknown without mass.
    fn are_massless_seen(
        &self,
        [whole, kept]: [&[f64]; 2],
        output: Option<&dyn LinearOperator>,
    ) -> Result<bool, Error> {
        let (random, input) = (random_block(self.size(), 1, 3), self.dynamics.input());
        let (mut probe, mut driven) = (Mat::zeros(self.size(), 1), Mat::zeros(input.ncols(), 1));
        self.massless.iter().for_each(|&row| probe[(row, 0)] = random[(row, 0)]);
        input.apply_adjoint(1.0, probe.as_ref(), driven.as_mut())?;
        let control = vec![0.0; input.ncols()];
        let effects = |state: &[f64]| -> Result<[Mat<f64>; 2], Error> {
            let mut force = Mat::zeros(self.size(), 1);
            if let Some(term) = self.dynamics.nonlinear() {
                term.add_value(At::new(0.0, state, &control), force.col_as_slice_mut(0))?;
            }
            let read = output.map(|matrix| matrix.times(dense::column(state))).transpose()?;
            Ok([force, read.unwrap_or_else(Mat::new)])
        };
        let mut both = effects(whole)?.into_iter().zip(effects(kept)?);
        Ok(driven.norm_max() > 0.0 || both.any(|(a, b)| (&a - b).norm_l2() > 1e-6 * a.norm_l2()))
    }
}
