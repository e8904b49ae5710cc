//! The step of every Newton-type method here: the least point of a quadratic model in a box.
//! The box is the problem's bounds cut by a trust region in the maximum norm.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use romopt_rom::LeastSquares;

use crate::Error;
use crate::scaling::Scaling;

/// Curvatures below this fraction of the largest are raised to it.
const FLATTEST: f64 = 1e-11;

/// A cost may be this many times noisier than its resolution, since a solver amplifies round-off
/// by its condition number.
pub(crate) const NOISE: f64 = 1e6;

/// A cost near a point, in scaled variables.
pub(crate) struct Quadratic {
    pub(crate) gradient: Vec<f64>,
    pub(crate) hessian: Mat<f64>,
}

pub(crate) struct Step {
    pub(crate) scaled: Vec<f64>,
    /// What the model predicts.
    pub(crate) decrease: f64,
    /// Whether the Hessian had to be changed to make it positive definite.
    pub(crate) indefinite: bool,
}

/// The gradient and the Gauss-Newton Hessian, in the problem's own variables.
pub(crate) fn normal_equations(fit: &LeastSquares) -> (Vec<f64>, Mat<f64>) {
    let mut gradient = dense::times(fit.jacobian.transpose(), &fit.residuals);
    dense::add_scaled(&mut gradient, 1.0, &fit.other_gradient);
    (gradient, dense::product(fit.jacobian.transpose(), fit.jacobian.as_ref()) + &fit.other_hessian)
}

impl Quadratic {
    pub(crate) fn exact(
        scaling: &Scaling,
        point: &[f64],
        gradient: &[f64],
        hessian: &Mat<f64>,
    ) -> Self {
        let hessian = scaling.hessian(point, hessian, Some(gradient));
        Self { gradient: scaling.gradient(point, gradient), hessian }
    }

    pub(crate) fn gauss_newton(scaling: &Scaling, point: &[f64], fit: &LeastSquares) -> Self {
        let (gradient, hessian) = normal_equations(fit);
        let hessian = scaling.hessian(point, &hessian, None);
        Self { gradient: scaling.gradient(point, &gradient), hessian }
    }

    /// The best step within `room`, the least and greatest step of each variable, and `radius`.
    pub(crate) fn step(&self, room: &[(f64, f64)], radius: f64) -> Result<Step, Error> {
        // Pinned variables go first, so that their curvature cannot spoil the others' step.
        let can_move = |&i: &usize| {
            let ((low, high), slope) = (room[i], self.gradient[i]);
            !((low >= 0.0 && slope >= 0.0) || (high <= 0.0 && slope <= 0.0))
        };
        let mut free: Vec<usize> = (0..room.len()).filter(can_move).collect();
        loop {
            let step = self.step_over(&free, room, radius)?;
            // The others' step may turn a pinned variable's slope inward.
            let change = dense::times(self.hessian.as_ref(), &step.scaled);
            let released = |i: &usize| {
                let ((low, high), slope) = (room[*i], self.gradient[*i] + change[*i]);
                !free.contains(i) && ((slope < 0.0 && high > 0.0) || (slope > 0.0 && low < 0.0))
            };
            let released: Vec<usize> = (0..room.len()).filter(released).collect();
            if released.is_empty() {
                return Ok(step);
            }
            free.extend(released);
        }
    }

    /// The full step with each variable in the unit of its own curvature. [`step`](Self::step) takes
    /// one that is far flatter than the others for round-off, but its unit may be at fault instead.
    pub(crate) fn step_in_own_units(&self, room: &[(f64, f64)]) -> Result<Step, Error> {
        let count = room.len();
        let units: Vec<f64> = (0..count).map(|i| self.hessian[(i, i)].sqrt().recip()).collect();
        let units: Vec<f64> =
            units.iter().map(|&own| if own.is_finite() { own } else { 0.0 }).collect();
        let own = Self {
            gradient: self.gradient.iter().zip(&units).map(|(slope, unit)| slope * unit).collect(),
            hessian: Mat::from_fn(count, count, |i, j| units[i] * self.hessian[(i, j)] * units[j]),
        };
        let scaled = |(&(low, high), &unit): (&(f64, f64), &f64)| {
            if unit > 0.0 { (low / unit, high / unit) } else { (0.0, 0.0) }
        };
        let mut step =
            own.step(&room.iter().zip(&units).map(scaled).collect::<Vec<_>>(), f64::INFINITY)?;
        step.scaled.iter_mut().zip(&units).for_each(|(entry, unit)| *entry *= unit);
        Ok(step)
    }

    /// Whether the curvatures are so unlike that those two steps may differ.
    pub(crate) fn is_lopsided(&self) -> bool {
        let curvatures =
            || (0..self.gradient.len()).map(|i| self.hessian[(i, i)]).filter(|&own| own > 0.0);
        curvatures().fold(f64::INFINITY, f64::min) < 1e-12 * curvatures().fold(0.0, f64::max)
    }

    fn step_over(&self, free: &[usize], room: &[(f64, f64)], radius: f64) -> Result<Step, Error> {
        let size = |i: usize| self.hessian[(i, i)].abs().max(1e-9 * self.gradient[i].abs());
        let largest = free.iter().map(|&i| size(i)).fold(0.0, f64::max);
        let mut step = Step { scaled: vec![0.0; room.len()], decrease: 0.0, indefinite: false };
        if largest == 0.0 {
            return Ok(step);
        }
        let floor = 1e-14 * largest;
        let scales: Vec<f64> = free.iter().map(|&i| size(i).max(floor).sqrt()).collect();
        let balanced = Mat::from_fn(free.len(), free.len(), |a, b| match a == b {
            true => {
                if self.hessian[(free[a], free[a])] < -floor {
                    -1.0
                } else {
                    1.0
                }
            }
            false => self.hessian[(free[a], free[b])] / (scales[a] * scales[b]),
        });
        let hessian = positive_definite(&balanced, &mut step.indefinite)?;
        let pairs = || free.iter().zip(&scales);
        let gradient: Vec<f64> = pairs().map(|(&i, scale)| self.gradient[i] / scale).collect();
        let limit = |(&i, scale): (&usize, &f64)| {
            (room[i].0.max(-radius) * scale, room[i].1.min(radius) * scale)
        };
        let least = least_in_box(&hessian, &gradient, &pairs().map(limit).collect::<Vec<_>>())?;
        let curvature = dense::dot(&least, &dense::times(hessian.as_ref(), &least));
        step.decrease = -dense::dot(&gradient, &least) - 0.5 * curvature;
        pairs().zip(least).for_each(|((&i, scale), entry)| step.scaled[i] = entry / scale);
        Ok(step)
    }

    /// Whether the full Newton step is too small to matter, in the variables or in the cost.
    pub(crate) fn is_converged(
        &self,
        scaling: &Scaling,
        point: &[f64],
        tolerance: f64,
        resolution: f64,
    ) -> Result<bool, Error> {
        let step = self.step(&scaling.room(point), f64::INFINITY)?;
        Ok(scaling.relative_size(point, &step.scaled) <= tolerance || step.decrease <= resolution)
    }
}

/// The matrix with each eigenvalue replaced by its size, and raised to a floor.
fn positive_definite(matrix: &Mat<f64>, indefinite: &mut bool) -> Result<Mat<f64>, Error> {
    let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(matrix.as_ref())?;
    let floor = FLATTEST * crate::scaling::longest(&values);
    *indefinite = values.first().is_some_and(|&least| least < -floor);
    let size = values.len();
    let weighted = Mat::from_fn(size, size, |i, j| vectors[(i, j)] * values[j].abs().max(floor));
    Ok(dense::product(weighted.as_ref(), vectors.transpose()))
}

/// Minimizes `gᵀx + ½ xᵀHx` within `limits`, which hold zero, by the primal active-set method.
fn least_in_box(
    hessian: &Mat<f64>,
    gradient: &[f64],
    limits: &[(f64, f64)],
) -> Result<Vec<f64>, Error> {
    let size = gradient.len();
    let (mut x, mut held) = (vec![0.0; size], vec![false; size]);
    let slopes = |x: &[f64]| {
        let mut slopes = dense::times(hessian.as_ref(), x);
        dense::add_scaled(&mut slopes, 1.0, gradient);
        slopes
    };
    // Round-off could make the sets cycle. Every iterate is feasible and no worse than the last.
    for _ in 0..10 * size + 10 {
        let free: Vec<usize> = (0..size).filter(|&i| !held[i]).collect();
        let at_x = slopes(&x);
        let mut direction: Vec<f64> = free.iter().map(|&i| -at_x[i]).collect();
        let block = Mat::from_fn(free.len(), free.len(), |a, b| hessian[(free[a], free[b])]);
        dense::SmallLu::new(block.as_ref()).solve(dense::column_mut(&mut direction))?;
        let wall = |i: usize, along: f64| if along < 0.0 { limits[i].0 } else { limits[i].1 };
        let moves = || free.iter().copied().zip(direction.iter().copied()).filter(|m| m.1 != 0.0);
        let reach = moves().map(|(i, along)| ((wall(i, along) - x[i]) / along, i, wall(i, along)));
        let blocked = reach.filter(|reach| reach.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
        moves().for_each(|(i, along)| x[i] += blocked.map_or(1.0, |hit| hit.0.max(0.0)) * along);
        if let Some((_, i, wall)) = blocked {
            (x[i], held[i]) = (wall, true);
            continue;
        }
        let at_x = slopes(&x);
        let pull = |i: usize| if x[i] <= limits[i].0 { -at_x[i] } else { at_x[i] };
        let released = (0..size).filter(|&i| held[i] && pull(i) > 0.0);
        match released.max_by(|&a, &b| pull(a).total_cmp(&pull(b))) {
            Some(i) => held[i] = false,
            None => break,
        }
    }
    Ok(x)
}
