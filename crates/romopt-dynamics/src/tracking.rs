//! The cost of missing a target.

use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{LinearOperator, dense};

use crate::dynamics::{add_adjoint_image, add_image};
use crate::error::check_vector;
use crate::{Cost, Error, Moment, Observed, Series};

type Target = Arc<dyn Fn(f64) -> Vec<f64> + Send + Sync>;

/// The cost `½ ∫ w ‖C x − z(t)‖² dt + ½ wₜ ‖C x − z‖²`, with the second term at the end.
///
/// By default `C` is the identity, `z` is zero, the norm is Euclidean, `w` is 1 and `wₜ` is 0.
#[derive(Clone)]
#[must_use]
pub struct Tracking {
    output: Option<Arc<dyn LinearOperator>>,
    norm: Option<Arc<dyn LinearOperator>>,
    target: Option<Target>,
    weight: f64,
    terminal_weight: f64,
}

romopt_linalg::brief_debug!(Tracking: weight, terminal_weight);

impl Default for Tracking {
    fn default() -> Self {
        Self { output: None, norm: None, target: None, weight: 1.0, terminal_weight: 0.0 }
    }
}

impl Tracking {
    /// `C`.
    pub fn output(self, output: impl LinearOperator + 'static) -> Self {
        Self { output: Some(Arc::new(output)), ..self }
    }

    /// The symmetric semidefinite `W` of the norm `‖e‖² = eᵀ W e`, such as a mass matrix.
    pub fn norm(self, matrix: impl LinearOperator + 'static) -> Self {
        Self { norm: Some(Arc::new(matrix)), ..self }
    }

    /// `z`, as a function of time. See [`Series`](crate::Series) for a table.
    pub fn target(self, target: impl Fn(f64) -> Vec<f64> + Send + Sync + 'static) -> Self {
        Self { target: Some(Arc::new(target)), ..self }
    }

    /// `w`.
    pub fn weight(self, weight: f64) -> Self {
        Self { weight, ..self }
    }

    /// `wₜ`.
    pub fn terminal_weight(self, terminal_weight: f64) -> Self {
        Self { terminal_weight, ..self }
    }

    /// The gap `e = C x − z`, and `W e` times the moment's weight. Both are empty if that is zero.
    fn gap(
        &self,
        moment: Moment,
        x: &[f64],
        target: Option<&Target>,
    ) -> Result<[Vec<f64>; 2], Error> {
        let weight = self.weight * moment.weight + self.terminal_weight * f64::from(moment.is_last);
        if !(self.weight >= 0.0 && self.terminal_weight >= 0.0) {
            return Err(Error::invalid("the weights of a tracking cost must not be negative"));
        } else if weight == 0.0 {
            return Ok(Default::default());
        }
        let mut gap = self.output.as_ref().map_or_else(|| x.to_vec(), |c| vec![0.0; c.nrows()]);
        self.output.iter().try_for_each(|output| add_image(&**output, 1.0, x, &mut gap))?;
        if let Some(wanted) = target.map(|target| target(moment.time)) {
            check_vector("the target", &wanted, gap.len())?;
            dense::add_scaled(&mut gap, -1.0, &wanted);
        }
        let mut image = vec![0.0; gap.len()];
        match &self.norm {
            Some(norm) => add_image(&**norm, weight, &gap, &mut image)?,
            None => dense::add_scaled(&mut image, weight, &gap),
        }
        Ok([gap, image])
    }

    fn pull_back(&self, [_, image]: [Vec<f64>; 2], sum: &mut [f64]) -> Result<(), Error> {
        match &self.output {
            _ if image.is_empty() => {}
            Some(output) => add_adjoint_image(&**output, &image, sum)?,
            None => {
                romopt_linalg::check_size("the length of the sum", image.len(), sum.len())?;
                dense::add_scaled(sum, 1.0, &image);
            }
        }
        Ok(())
    }
}

impl Cost for Tracking {
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
        let [gap, image] = self.gap(moment, state, self.target.as_ref())?;
        Ok(0.5 * dense::dot(&gap, &image))
    }

    fn add_gradient(&self, moment: Moment, state: &[f64], sum: &mut [f64]) -> Result<(), Error> {
        self.pull_back(self.gap(moment, state, self.target.as_ref())?, sum)
    }

    fn add_hessian_product(
        &self,
        moment: Moment,
        _: &[f64],
        change: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error> {
        self.pull_back(self.gap(moment, change, None)?, sum)
    }

    fn observed(&self) -> Option<Observed> {
        let of_outputs = Self { output: None, ..self.clone() };
        Some(Observed::shared(self.output.clone()?, Arc::new(of_outputs)))
    }

    /// It stays a sum of squares, in which nothing cancels. The last square is the part of the
    /// target that the basis cannot reach.
    fn project(&self, basis: MatRef<f64>, times: &[f64]) -> Result<Option<Box<dyn Cost>>, Error> {
        let outputs = self.output.as_ref().map(|output| output.times(basis)).transpose()?;
        let outputs = outputs.as_ref().map_or(basis, Mat::as_ref);
        let weigh = |block: MatRef<f64>| {
            self.norm.as_ref().map_or_else(|| Ok(block.to_owned()), |norm| norm.times(block))
        };
        let weighted = weigh(outputs)?;
        let (root, inverse) = square_root(&dense::product(outputs.transpose(), weighted.as_ref()))?;
        let (rank, mut targets) = (root.nrows(), Mat::zeros(root.nrows() + 1, times.len()));
        for (chunk, target) in (0..times.len()).step_by(16).zip(self.target.iter().cycle()) {
            let mut wanted = Mat::zeros(outputs.nrows(), 16.min(times.len() - chunk));
            for j in 0..wanted.ncols() {
                let values = target(times[chunk + j]);
                check_vector("the target", &values, outputs.nrows())?;
                wanted.col_as_slice_mut(j).copy_from_slice(&values);
            }
            let reached = &inverse * dense::product(weighted.transpose(), wanted.as_ref());
            let image = weigh(wanted.as_ref())?;
            targets.submatrix_mut(0, chunk, rank, wanted.ncols()).copy_from(&reached);
            for j in 0..wanted.ncols() {
                let whole = dense::dot(wanted.col_as_slice(j), image.col_as_slice(j));
                targets[(rank, chunk + j)] =
                    (whole - reached.col(j).squared_norm_l2()).max(0.0).sqrt();
            }
        }
        let output =
            Mat::from_fn(rank + 1, basis.ncols(), |i, j| if i < rank { root[(i, j)] } else { 0.0 });
        let targets = Series::new(times.to_vec(), targets)?;
        let reduced = Self { norm: None, ..self.clone() }.output(output);
        Ok(Some(Box::new(reduced.target(move |time| targets.at(time)))))
    }
}

/// An `R` of full row rank with `Rᵀ R = gram`, and a left inverse of `Rᵀ`.
fn square_root(gram: &Mat<f64>) -> Result<(Mat<f64>, Mat<f64>), Error> {
    let size = gram.nrows();
    let scales: Vec<f64> =
        (0..size).map(|i| if gram[(i, i)] > 0.0 { gram[(i, i)].sqrt() } else { 1.0 }).collect();
    let scaled = Mat::from_fn(size, size, |i, j| gram[(i, j)] / (scales[i] * scales[j]));
    let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(scaled.as_ref())?;
    let kept: Vec<usize> = (0..size).filter(|&i| values[i] > 1e-14 * size as f64).collect();
    let power = |exponent: i32| {
        Mat::from_fn(kept.len(), size, |i, j| {
            vectors[(j, kept[i])] * (values[kept[i]].sqrt() * scales[j]).powi(exponent)
        })
    };
    Ok((power(1), power(-1)))
}
