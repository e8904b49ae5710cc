//! What the measurements of a fit say of its variables, by the linearized model at the solution.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::LeastSquares;

use crate::Error;
use crate::scaling::longest;

/// Directions of the balanced normal matrix below this fraction of its norm hold no information.
pub(crate) const SINGULAR: f64 = 1e-10;

/// A function with more than this share of its gradient in such directions is not determined.
const UNSEEN: f64 = 1e-3;

/// The covariance of a fit's variables, and what follows from it. Variables on a bound are held
/// there. Where sigmas are not known, the residuals' scatter stands in.
#[derive(Clone, Debug)]
pub struct Uncertainty {
    /// The variables that may move, and the change of each that shifts the residuals by 1.
    free: Vec<(usize, f64)>,
    /// The Jacobian in those units.
    jacobian: Mat<f64>,
    /// The directions that the measurements do not see.
    blind: Mat<f64>,
    /// The others, each over its singular value. Times its transpose, it is the covariance.
    root: Mat<f64>,
    /// That product.
    covariance: Mat<f64>,
    /// For each variable that may move, whether it has a part in the blind directions.
    unseen: Vec<bool>,
    residuals: Vec<f64>,
    sigmas_known: bool,
    count: usize,
}

impl Uncertainty {
    /// `free` ascends. `units` has a size for each variable, by which its effect is judged.
    pub(crate) fn new(fit: &LeastSquares, free: &[usize], units: &[f64]) -> Result<Self, Error> {
        let effects: Vec<f64> =
            free.iter().map(|&i| fit.jacobian.col(i).norm_l2() * units[i]).collect();
        // A column that is round-off beside the others must not be balanced up to their size.
        let noise = 1e-10 * longest(&effects);
        let scale = |(&i, &effect): (&usize, &f64)| {
            (i, if effect > noise { units[i] / effect } else { units[i] })
        };
        let free: Vec<(usize, f64)> = free.iter().zip(&effects).map(scale).collect();
        let jacobian =
            Mat::from_fn(fit.residuals.len(), free.len(), |row, a| match effects[a] > noise {
                true => fit.jacobian[(row, free[a].0)] * free[a].1,
                false => 0.0,
            });
        let normal = dense::product(jacobian.transpose(), jacobian.as_ref());
        let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(normal.as_ref())?;
        let unseen = values.partition_point(|&value| value <= SINGULAR * longest(&values));
        let root = Mat::from_fn(free.len(), free.len() - unseen, |a, k| {
            vectors[(a, unseen + k)] / values[unseen + k].sqrt()
        });
        let (blind, residuals) = (vectors.get(.., ..unseen).to_owned(), fit.residuals.clone());
        Ok(Self {
            free,
            jacobian,
            covariance: dense::product(root.as_ref(), root.transpose()),
            unseen: blind.row_iter().map(|row| row.norm_l2() > UNSEEN).collect(),
            blind,
            root,
            residuals,
            sigmas_known: fit.sigmas_known,
            count: units.len(),
        })
    }

    /// Each measurement's misfit over its sigma. Under a robust loss, it is weighted down.
    pub fn residuals(&self) -> &[f64] {
        &self.residuals
    }

    /// The number of measurements, less that of the directions that they determine.
    pub fn degrees_of_freedom(&self) -> usize {
        self.residuals.len().saturating_sub(self.root.ncols())
    }

    /// The standard deviation of a residual, if it is known or can be estimated.
    pub fn scatter(&self) -> Option<f64> {
        let spare = self.degrees_of_freedom() as f64;
        if self.sigmas_known {
            Some(1.0)
        } else {
            (spare > 0.0).then(|| dense::norm(&self.residuals) / spare.sqrt())
        }
    }

    fn place(&self, variable: usize) -> Option<usize> {
        self.free.binary_search_by_key(&variable, |free| free.0).ok()
    }

    /// Whether a variable may move, and can change with no effect on the measurements.
    pub(crate) fn is_unseen(&self, variable: usize) -> bool {
        self.place(variable).is_some_and(|a| self.unseen[a])
    }

    /// The place of a variable that may move, and is determined.
    fn seen(&self, variable: usize) -> Option<usize> {
        self.place(variable).filter(|_| !self.is_unseen(variable))
    }

    pub(crate) fn standard_error(&self, variable: usize) -> Option<f64> {
        let a = self.seen(variable)?;
        Some(self.scatter()? * self.free[a].1 * self.covariance[(a, a)].sqrt())
    }

    /// The standard error of a function of the variables that has this gradient, unless the
    /// measurements leave it open.
    pub fn standard_error_of(&self, gradient: &[f64]) -> Option<f64> {
        let balanced: Vec<f64> = self
            .free
            .iter()
            .map(|&(i, scale)| Some(gradient.get(i)? * scale))
            .collect::<Option<_>>()?;
        let along =
            |directions: &Mat<f64>| dense::norm(&dense::times(directions.transpose(), &balanced));
        (along(&self.blind) <= UNSEEN * dense::norm(&balanced))
            .then_some(self.scatter()? * along(&self.root))
    }

    /// The correlation of two variables, unless one is held or left open.
    pub fn correlation(&self, first: usize, second: usize) -> Option<f64> {
        let [a, b] = [self.seen(first)?, self.seen(second)?];
        let covariance = &self.covariance;
        let cosine = covariance[(a.max(b), a.min(b))]
            / (covariance[(a, a)].sqrt() * covariance[(b, b)].sqrt());
        Some(if first == second { 1.0 } else { cosine.clamp(-1.0, 1.0) })
    }

    /// How far a variable moves for each unit by which a residual rises. Its squares sum to the
    /// variable's variance, and so tell which measurements fix it.
    pub fn gains(&self, variable: usize) -> Option<Vec<f64>> {
        let a = self.seen(variable)?;
        let row: Vec<f64> = self.root.row(a).iter().map(|entry| -self.free[a].1 * entry).collect();
        Some(dense::times(self.jacobian.as_ref(), &dense::times(self.root.as_ref(), &row)))
    }

    /// Changes of the variables that leave the measurements as they are. Each moves a variable that
    /// the others do not, and leaves out those whose part is round-off.
    pub fn free_combinations(&self) -> Vec<Vec<f64>> {
        let mut basis = self.blind.clone();
        for k in 0..basis.ncols() {
            let sizes = (0..basis.nrows()).map(|a| (a, basis[(a, k)].abs()));
            let pivot =
                sizes.fold((0, 0.0), |best, own| if own.1 > 1.001 * best.1 { own } else { best }).0;
            let unit = basis.col(k) / basis[(pivot, k)];
            for other in 0..basis.ncols() {
                let share = basis[(pivot, other)] - f64::from(other == k);
                dense::add_scaled(
                    basis.col_as_slice_mut(other),
                    -share,
                    &unit.iter().copied().collect::<Vec<_>>(),
                );
            }
        }
        let combination = |k: usize| {
            let mut change = vec![0.0; self.count];
            let parts =
                self.free.iter().zip(basis.col_as_slice(k)).filter(|(_, part)| part.abs() > UNSEEN);
            parts.for_each(|(&(i, scale), part)| change[i] = scale * part);
            change
        };
        (0..basis.ncols()).map(combination).collect()
    }
}
