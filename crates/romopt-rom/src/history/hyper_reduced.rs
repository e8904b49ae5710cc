//! A small dense system whose laws are summed over a few sites.

use std::sync::Arc;

use romopt_dynamics::{
    At, Dynamics, Error, History, Instance, Law, LawRole, Nonlinear, ParametricDynamics, Terms,
    Weights,
};
use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::sparse::SymbolicSparseColMat;
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Factorization, LinearOperator, SparseMatrix};

use super::projection::SmallTerms;
use super::quadrature::Quadrature;

pub(super) struct Parts {
    pub(super) terms: Arc<Terms>,
    pub(super) small: SmallTerms,
    pub(super) quadratures: Vec<Arc<Quadrature>>,
    /// For a steady first state.
    pub(super) guess: Vec<f64>,
}

/// The system on the time grid of a history.
pub(super) struct HyperReduced {
    pub(super) parts: Arc<Parts>,
    pub(super) grid: History,
}

impl HyperReduced {
    fn instance(&self, parameters: &[f64], varied: Option<usize>) -> Result<Instance, Error> {
        let Parts { terms, small, quadratures, guess } = &*self.parts;
        let sites: Vec<Vec<usize>> = quadratures.iter().map(|own| own.sites.clone()).collect();
        let weights = self.grid.weights(terms, parameters, varied, &sites)?;
        let steps = Arc::new(self.system(&weights, varied.is_some(), false));
        if !terms.starts_steady {
            return Ok(Instance::new(
                steps,
                dense::times(small.initial.as_ref(), &weights.initial),
            ));
        }
        let steady = Arc::new(self.system(&weights, varied.is_some(), true));
        Ok(Instance::new(steps, guess.clone()).from_steady_state(steady, Vec::new()))
    }

    fn system(&self, weights: &Weights, is_derivative: bool, is_steady: bool) -> SmallSystem {
        let Parts { small, quadratures, .. } = &*self.parts;
        let [mut mass, linear] = small.pencil(weights, is_derivative);
        let laws = quadratures.iter().zip(&weights.laws[usize::from(is_steady)]);
        let laws = laws.filter_map(|(own, law)| Some((Arc::clone(own), law.clone()?)));
        let (mut stored, laws): (Vec<_>, Vec<_>) =
            laws.partition(|law| law.0.role == LawRole::Stored);
        let moments = self.grid.moments();
        let mut times: Vec<f64> =
            [0.0].into_iter().chain(moments.iter().map(|moment| moment.0)).collect();
        if is_steady {
            mass.fill(0.0);
            stored.clear();
            times.truncate(1);
        }
        SmallSystem {
            input: Mat::zeros(
                small.size(),
                moments.first().filter(|_| !is_steady).map_or(0, |moment| moment.1.len()),
            ),
            sources: dense::product(small.loads.as_ref(), weights.loads.subcols(0, times.len())),
            mass,
            linear,
            times,
            laws: Laws(laws),
            stored: Laws(stored),
        }
    }
}

impl ParametricDynamics for HyperReduced {
    fn at(&self, parameters: &[f64]) -> Result<Instance, Error> {
        self.instance(parameters, None)
    }

    fn derivative(&self, parameters: &[f64], index: usize) -> Result<Instance, Error> {
        self.instance(parameters, Some(index))
    }
}

struct SmallSystem {
    mass: Mat<f64>,
    linear: Mat<f64>,
    /// It is zero, since the sources hold the controls.
    input: Mat<f64>,
    /// A column for each of the `times`.
    sources: Mat<f64>,
    times: Vec<f64>,
    laws: Laws,
    stored: Laws,
}

struct Laws(Vec<(Arc<Quadrature>, Law)>);

fn jets(quadrature: &Quadrature, law: &Law, at: At) -> [Vec<f64>; 3] {
    law(&quadrature.sites, &dense::times(quadrature.gather.transpose(), at.state), at.time)
}

impl Laws {
    fn add_jacobian(&self, at: At, factor: f64, sum: &mut Mat<f64>) {
        for (own, law) in &self.0 {
            let ([values, slopes, _], size) = (jets(own, law, at), sum.nrows());
            let mut images = match own.role {
                LawRole::TimesState => {
                    let matrix = dense::times(own.images.as_ref(), &values);
                    *sum += MatRef::from_column_major_slice(&matrix, size, size) * factor;
                    own.images_of(at.state)
                }
                _ => own.images.clone(),
            };
            for (image, slope) in dense::columns_mut(&mut images).zip(slopes) {
                image.iter_mut().for_each(|entry| *entry *= slope);
            }
            dense::add_product(sum.as_mut(), factor, images.as_ref(), own.gather.transpose());
        }
    }
}

impl Nonlinear for Laws {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        for (own, law) in &self.0 {
            let sum = dense::times(own.images.as_ref(), &jets(own, law, at)[0]);
            match own.role {
                LawRole::TimesState => dense::add_combination(
                    target,
                    at.state.iter().copied().zip(sum.chunks(at.state.len())),
                ),
                _ => dense::add_scaled(target, 1.0, &sum),
            }
        }
        Ok(())
    }
}

impl SmallSystem {
    fn matrix(&self, weight: f64, at: Option<At>) -> Mat<f64> {
        let mut matrix = &self.mass - &self.linear * weight;
        if let Some(at) = at {
            self.stored.add_jacobian(at, 1.0, &mut matrix);
        }
        if let Some(at) = at.filter(|_| weight != 0.0) {
            self.laws.add_jacobian(at, -weight, &mut matrix);
        }
        matrix
    }
}

impl Dynamics for SmallSystem {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, Error> {
        // The linear terms lack all that is a law, and so are no guide to the Jacobian.
        if at.is_none() && self.nonlinear().is_some() {
            return Err(romopt_linalg::Error::Singular.into());
        }
        Ok(Box::new(SmallLu::checked(self.matrix(weight, at).as_ref())?))
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), Error> {
        let next = self.times.partition_point(|&own| own < time * (1.0 - 1e-12));
        dense::add_scaled(
            target,
            factor,
            self.sources.col_as_slice(next.min(self.times.len() - 1)),
        );
        Ok(())
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        (!(self.laws.0.is_empty() && self.stored.0.is_empty())).then_some(&self.laws)
    }

    fn storage(&self) -> Option<&dyn Nonlinear> {
        (!self.stored.0.is_empty()).then_some(&self.stored)
    }

    fn step_matrix(&self, weight: f64, at: At) -> Result<Option<SparseMatrix>, Error> {
        let (matrix, size) = (self.matrix(weight, Some(at)), self.mass.nrows());
        let (starts, rows) = ((0..=size).map(|j| j * size), (0..size).flat_map(|_| 0..size));
        let pattern =
            SymbolicSparseColMat::new_checked(size, size, starts.collect(), None, rows.collect());
        let values = (0..size).flat_map(|j| matrix.col_as_slice(j)).copied();
        Ok(Some(SparseMatrix::new(pattern, values.collect())))
    }
}
