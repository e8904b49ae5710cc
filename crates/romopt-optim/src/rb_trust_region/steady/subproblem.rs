//! The reduced side of an iteration. Nothing here touches a full-size vector.

use romopt_linalg::dense;
use romopt_rom::{AffineProblem, Solution};

use crate::Error;
use crate::newton::Quadratic;
use crate::scaling::{Scaling, longest};
use crate::trust_region::radius::Rule;

const MAX_NEWTON_STEPS: usize = 200;

/// The Cauchy step aims at this share of the decrease that the subproblem found.
const CAUCHY_SHARE: f64 = 0.1;

/// The reduced cost within a radius of the current point.
pub(super) struct Subproblem<'a> {
    pub(super) model: &'a AffineProblem,
    pub(super) scaling: &'a Scaling,
    pub(super) center: &'a Solution,
    pub(super) radius: f64,
}

/// The Newton iterates of a subproblem, from its center to its least point.
pub(super) struct Path(Vec<Vec<f64>>);

impl Subproblem<'_> {
    /// The least and greatest step of each variable from `point`.
    fn room(&self, point: &[f64]) -> Vec<(f64, f64)> {
        let gone = self.scaling.between(self.center.point(), point);
        let cut = |((low, high), gone): ((f64, f64), f64)| {
            let left = |room: f64| if room < 1e-12 * self.radius { 0.0 } else { room };
            (low.max(-left(self.radius + gone)), high.min(left(self.radius - gone)))
        };
        self.scaling.room(point).into_iter().zip(gone).map(cut).collect()
    }

    /// Minimizes by Newton's method with the exact reduced Hessian. Where that is indefinite, the
    /// Gauss-Newton step competes with it. Returns the path and its end, unless it has no length.
    pub(super) fn solve(&self, tolerance: f64) -> Result<Option<(Path, Solution)>, Error> {
        let mut path = vec![self.center.point().to_vec()];
        let (mut best, mut radius) = (None::<Solution>, 1.0_f64.min(self.radius));
        for _ in 0..MAX_NEWTON_STEPS {
            let at = best.as_ref().unwrap_or(self.center);
            let (point, room) = (at.point(), self.room(at.point()));
            let (Ok(gradient), Ok(hessian)) = (at.gradient(), at.hessian()) else { break };
            let mut steps = vec![
                Quadratic::exact(self.scaling, point, &gradient, &hessian).step(&room, radius)?,
            ];
            if steps[0].indefinite {
                let model = Quadratic::gauss_newton(self.scaling, point, &at.least_squares()?);
                steps.push(model.step(&room, radius)?);
            }
            let size = self.scaling.relative_size(point, &steps[0].scaled);
            if size <= 1e-3 * tolerance || steps[0].decrease <= at.resolution() {
                break;
            }
            let trials = steps.iter().filter_map(|step| {
                Some((step, self.model.solve(&self.scaling.moved(point, 1.0, &step.scaled)).ok()?))
            });
            let lowest = trials.min_by(|a, b| a.1.objective().total_cmp(&b.1.objective()));
            match lowest.filter(|(_, trial)| trial.objective() < at.objective()) {
                Some((step, trial)) => {
                    let ratio = (at.objective() - trial.objective()) / step.decrease;
                    radius = Rule::NEWTON.next_radius(radius, longest(&step.scaled), Some(ratio));
                    path.push(trial.point().to_vec());
                    best = Some(trial);
                }
                None => radius = Rule::NEWTON.next_radius(radius, longest(&steps[0].scaled), None),
            }
        }
        Ok(best.map(|end| (Path(path), end)))
    }

    /// The reduced cost at the approximate generalized Cauchy point: an Armijo step along the
    /// projected gradient. Any accepted point must do at least as well.
    pub(super) fn cauchy_value(&self, decrease: f64) -> Result<f64, Error> {
        let (point, value) = (self.center.point(), self.center.objective());
        let slopes =
            self.scaling.gradient(point, &self.scaling.projected(point, &self.center.gradient()?));
        let mut length = (CAUCHY_SHARE * decrease / dense::dot(&slopes, &slopes))
            .min(self.radius / longest(&slopes));
        while length.is_finite() && length * dense::dot(&slopes, &slopes) > self.center.resolution()
        {
            let trial = self.scaling.moved(point, -length, &slopes);
            let promised = dense::dot(&slopes, &self.scaling.between(point, &trial));
            match self.model.solve(&trial).map(|at| at.objective()) {
                Ok(lower) if lower <= value + 1e-4 * promised => return Ok(lower),
                _ => length *= 0.25,
            }
        }
        Ok(value)
    }
}

impl Path {
    /// The point that lies `fraction` of the way along the path.
    pub(super) fn at(&self, scaling: &Scaling, fraction: f64) -> Vec<f64> {
        let legs = || self.0.windows(2).map(|ends| (&ends[0], scaling.between(&ends[0], &ends[1])));
        let mut left = fraction * legs().map(|(_, step)| dense::norm(&step)).sum::<f64>();
        for (from, step) in legs() {
            if left < dense::norm(&step) {
                return scaling.moved(from, left / dense::norm(&step), &step);
            }
            left -= dense::norm(&step);
        }
        self.0[self.0.len() - 1].clone()
    }
}
