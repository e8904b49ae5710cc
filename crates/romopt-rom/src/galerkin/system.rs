//! The projected equations.

use std::sync::Arc;

use romopt_dynamics::{
    Arguments, At, Chain, Dynamics, Error as DynamicsError, Nonlinear, Products, Series, Sum,
    Summand,
};
use romopt_linalg::faer::{Mat, MatRef, concat};
use romopt_linalg::{Factorization, LinearOperator, dense};

use super::constraints::Constraints;
use super::interpolation::Interpolated;
use super::quadratic::Packed;
use super::source::Source;
use super::unreduced::Unreduced;
use crate::Error;

/// The columns of `trial` are the modes, the lifts and the offset. Those of `test` are the modes,
/// the constraints' data, and zeros: the offset's coordinate is a state that does not change.
pub(crate) struct Projection {
    pub(crate) trial: Arc<Mat<f64>>,
    pub(crate) test: Mat<f64>,
    pub(super) modes: usize,
    /// The offset's coordinate.
    level: Option<f64>,
}

impl Projection {
    pub(super) fn new(
        constraints: &Constraints,
        modes: MatRef<f64>,
        offset: &[f64],
    ) -> Result<Self, Error> {
        let (mut modes, mut offset) = (modes.to_owned(), dense::column(offset).to_owned());
        constraints.remove_from(modes.as_mut())?;
        constraints.remove_from(offset.as_mut())?;
        // It gets entries of the modes' size, so that all coordinates have one unit.
        let unit = Some(modes.norm_max()).filter(|&unit| unit > 0.0).unwrap_or(1.0);
        let level = Some(offset.norm_max() / unit).filter(|level| level.is_normal());
        let offset = level.map_or_else(|| Mat::zeros(modes.nrows(), 0), |level| offset / level);
        let trial = concat![[modes, constraints.lifts, offset]];
        dense::check_finite(trial.as_ref())?;
        constraints.clear(modes.as_mut());
        let test = concat![[modes, constraints.embed(constraints.data.as_ref()), offset * 0.0]];
        Ok(Self { trial: Arc::new(trial), test, modes: modes.ncols(), level })
    }

    /// One with neither lifts nor an offset.
    pub(crate) fn plain(trial: Mat<f64>, test: Mat<f64>) -> Self {
        Self { modes: trial.ncols(), trial: Arc::new(trial), test, level: None }
    }

    pub(super) fn size(&self) -> usize {
        self.trial.ncols()
    }

    pub(super) fn trial(&self) -> MatRef<'_, f64> {
        Mat::as_ref(&self.trial)
    }

    /// `testᵀ block`.
    pub(super) fn tested(&self, block: MatRef<f64>) -> Mat<f64> {
        dense::product(self.test.transpose(), block)
    }

    /// `testᵀ operator trial`.
    pub(crate) fn of(&self, operator: &dyn LinearOperator) -> Result<Mat<f64>, Error> {
        Ok(self.tested(operator.times(self.trial())?.as_ref()))
    }
}

/// A reduced nonlinear term.
pub(crate) trait Term: Nonlinear {
    /// Subtracts `∂N/∂x' + weight · ∂N/∂x`. The default takes a tangent for each column.
    fn subtract_jacobian(
        &self,
        at: At,
        weight: f64,
        matrix: &mut Mat<f64>,
    ) -> Result<(), DynamicsError> {
        let control = vec![0.0; if self.uses_control() { at.control.len() } else { 0 }];
        for j in 0..matrix.ncols() {
            let unit = |length: usize, value: f64| -> Vec<f64> {
                (0..length).map(|i| if i == j { value } else { 0.0 }).collect()
            };
            let (state, rate) = (unit(at.state.len(), -weight), unit(at.rate.len(), -1.0));
            self.add_tangent(
                at,
                Arguments::new(&state, &control, &rate),
                matrix.col_as_slice_mut(j),
            )?;
        }
        Ok(())
    }
}

impl Term for Products {
    fn subtract_jacobian(
        &self,
        at: At,
        weight: f64,
        matrix: &mut Mat<f64>,
    ) -> Result<(), DynamicsError> {
        self.jacobian(at, |i, j, value| matrix[(i, j)] -= weight * value);
        Ok(())
    }
}

pub(super) struct ReducedSystem {
    mass: Mat<f64>,
    linear: Mat<f64>,
    input: Mat<f64>,
    source: Option<Series>,
    terms: Vec<Arc<dyn Term>>,
    nonlinear: Sum,
}

impl ReducedSystem {
    pub(super) fn new(
        full: &Arc<dyn Dynamics>,
        projection: &Projection,
        source: &Source,
        samples: &[(f64, Vec<f64>)],
    ) -> Result<Self, Error> {
        let (size, mut mass) = (projection.size(), projection.of(full.mass())?);
        if projection.level.is_some() {
            mass[(size - 1, size - 1)] = 1.0;
        }
        let mut input = Mat::zeros(full.input().ncols(), size);
        full.input().apply_adjoint(1.0, projection.test.as_ref(), input.as_mut())?;
        let reduce = |summand: Summand| -> Result<Arc<dyn Term>, Error> {
            Ok(match summand {
                Summand::Quadratic(term) => {
                    Arc::new(Packed::new(term, projection, &romopt_linalg::Ranks::serial())?)
                }
                Summand::Pointwise(term) => {
                    Arc::new(Chain(Interpolated::new(term, projection, samples)?))
                }
                Summand::Products(term) => {
                    Arc::new(term.project(projection.test.as_ref(), projection.trial())?)
                }
                _ => return Err(Error::Invalid("this kind of term cannot be reduced".to_owned())),
            })
        };
        let mut terms = match full.nonlinear().map(Nonlinear::summands) {
            None => Vec::new(),
            Some(Some(summands)) => summands.into_iter().map(reduce).collect::<Result<_, _>>()?,
            Some(None) => vec![Arc::new(Unreduced::new(full, projection)) as _],
        };
        for summand in full.storage().and_then(Nonlinear::summands).into_iter().flatten() {
            if let Summand::Pointwise(stored) = summand {
                let term = Interpolated::new(&stored.negated_rate(), projection, samples)?;
                terms.push(Arc::new(Chain(term)));
            }
        }
        Ok(Self {
            mass,
            linear: projection.of(full.linear())?,
            input: input.transpose().to_owned(),
            source: source.project(projection.test.as_ref())?,
            nonlinear: Sum(terms.iter().map(|term| Arc::clone(term) as _).collect()),
            terms,
        })
    }

    /// The reduced state with the same moments against the modes, and the same data of constraints.
    pub(super) fn coordinates(
        &self,
        full: &dyn Dynamics,
        projection: &Projection,
        state: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let tested = |operator: &dyn LinearOperator| {
            Ok::<_, Error>(projection.tested(operator.times(dense::column(state))?.as_ref()))
        };
        let (mut matrix, mut moments, data) =
            (self.mass.clone(), tested(full.mass())?, tested(full.linear())?);
        let last = projection.size() - usize::from(projection.level.is_some());
        for row in projection.modes..last {
            matrix.row_mut(row).copy_from(self.linear.row(row));
            moments[(row, 0)] = data[(row, 0)];
        }
        projection.level.inspect(|&level| moments[(last, 0)] = level);
        dense::SmallLu::new(matrix.as_ref()).solve(moments.as_mut())?;
        Ok(moments.col_as_slice(0).to_vec())
    }
}

impl Dynamics for ReducedSystem {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, DynamicsError> {
        let size = self.mass.nrows();
        let mut matrix =
            Mat::from_fn(size, size, |i, j| self.mass[(i, j)] - weight * self.linear[(i, j)]);
        if let Some(at) = at {
            self.terms
                .iter()
                .try_for_each(|term| term.subtract_jacobian(at, weight, &mut matrix))?;
        }
        Ok(Box::new(dense::SmallLu::checked(matrix.as_ref())?))
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.source.iter().for_each(|source| dense::add_scaled(target, factor, &source.at(time)));
        Ok(())
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        (!self.terms.is_empty()).then_some(&self.nonlinear)
    }
}
