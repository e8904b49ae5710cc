//! Conjugate gradients with one cycle as the preconditioner `M`, on vectors that lie side by side.
//!
//! They stop on the error. `M⁻¹ r` is the error times at least the least eigenvalue of `M⁻¹ A`,
//! the *gain*, which the iteration's own coefficients show.

use rayon::prelude::*;
use romopt_linalg::faer::Mat;
use romopt_linalg::{Ending, Error, Tally, dense};

use crate::goal::{Goal, MultigridConvergence, VANISHED, root_ratio};
use crate::hierarchy::{Hierarchy, Work};
use crate::rows::part_length;
use crate::split::Side;

/// What a lane is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Solve,
    Trial,
    Idle,
}

/// The least eigenvalue of the Lanczos matrix of a lane.
#[derive(Default)]
struct Coefficients {
    /// The length of each step, and the share of the direction before it that it kept.
    steps: Vec<(f64, f64)>,
}

impl Coefficients {
    fn gain(&self) -> Result<f64, Error> {
        let entry = |row: usize, column: usize| {
            let (length, kept) = self.steps[row];
            let before = row.checked_sub(1).map_or(1.0, |row| self.steps[row].0);
            match row.abs_diff(column) {
                0 => length.recip() + kept / before,
                1 if column < row => kept.sqrt() / before,
                _ => 0.0,
            }
        };
        if self.steps.is_empty() {
            return Ok(1.0);
        }
        let lower = Mat::from_fn(self.steps.len(), self.steps.len(), entry);
        Ok(dense::symmetric_eigen(lower.as_ref())?.values[0].max(f64::EPSILON))
    }
}

/// Sums `terms` over the rows, on all threads and always in the same order.
fn sums<const COUNT: usize, const LANES: usize>(
    size: usize,
    terms: impl Fn(usize, usize) -> [f64; COUNT] + Sync,
) -> [[f64; LANES]; COUNT] {
    let length = part_length(size);
    let of_part = |part: usize| {
        let mut sums = [[0.0; LANES]; COUNT];
        for row in part * length..size.min((part + 1) * length) {
            for lane in 0..LANES {
                sums.iter_mut().zip(terms(row, lane)).for_each(|(sum, term)| sum[lane] += term);
            }
        }
        sums
    };
    let parts: Vec<_> = (0..size.div_ceil(length)).into_par_iter().map(of_part).collect();
    std::array::from_fn(|k| std::array::from_fn(|lane| parts.iter().map(|own| own[k][lane]).sum()))
}

/// `target = kept · target + factor · other`, with numbers for each lane.
fn update<const LANES: usize>(
    target: &mut [[f64; LANES]],
    kept: [f64; LANES],
    factor: [f64; LANES],
    other: &[[f64; LANES]],
) {
    let length = part_length(target.len());
    target.par_chunks_mut(length).zip(other.par_chunks(length)).for_each(|(target, other)| {
        for (own, other) in target.iter_mut().zip(other) {
            *own = std::array::from_fn(|k| kept[k] * own[k] + factor[k] * other[k]);
        }
    });
}

pub(crate) struct Iteration<'a, const LANES: usize> {
    hierarchy: &'a Hierarchy<1>,
    b: &'a [[f64; LANES]],
    x: &'a mut [[f64; LANES]],
    roles: [Role; LANES],
    residual: Vec<[f64; LANES]>,
    /// `M⁻¹` times the residual, and then the image of the direction.
    image: Vec<[f64; LANES]>,
    work: Work<LANES>,
    /// No more than the least that any lane has shown.
    pub(crate) gain: f64,
}

/// The state of each lane after a cycle.
struct Reading<const LANES: usize> {
    /// `rᵀ M⁻¹ r`.
    energies: [f64; LANES],
    /// Relative, and for a gain of 1. In a trial, it is the error's own size.
    errors: [f64; LANES],
    residuals: [f64; LANES],
}

impl<'a, const LANES: usize> Iteration<'a, LANES> {
    /// It starts from `x`.
    pub(crate) fn new(
        hierarchy: &'a Hierarchy<1>,
        (b, x): (&'a [[f64; LANES]], &'a mut [[f64; LANES]]),
        roles: [Role; LANES],
        gain: f64,
    ) -> Self {
        let [residual, image] = [(); 2].map(|()| dense::filled(b.len(), [0.0; LANES]));
        Self { hierarchy, b, x, roles, residual, image, work: hierarchy.work(), gain }
    }

    fn renew_residual(&mut self) {
        if self.x.as_flattened().iter().any(|&entry| entry != 0.0) {
            self.hierarchy.matrix().multiply(Side::Plain, self.x, &mut self.residual);
        }
        update(&mut self.residual, [-1.0; LANES], [1.0; LANES], self.b);
    }

    fn read(&mut self, goal: Goal) -> Result<Reading<LANES>, Error> {
        self.hierarchy.cycle(Side::Plain, &self.residual, &mut self.image, &mut self.work)?;
        let size = self.b.len();
        let (b, x) = (self.b, &self.x[..size]);
        let (residual, image) = (&self.residual[..size], &self.image[..size]);
        let [energies, seen, sizes, works, residuals, loads] = sums::<6, LANES>(size, |i, k| {
            let r = residual[i][k];
            let z = image[i][k];
            let x = x[i][k];
            let b = b[i][k];
            [r * z, z * z, x * x, x * b, r * r, b * b]
        });
        let error = |k: usize| match self.roles[k] {
            Role::Trial => sizes[k].sqrt(),
            _ if goal.in_energy => root_ratio(energies[k], works[k]),
            _ => root_ratio(seen[k], sizes[k]),
        };
        let residuals = std::array::from_fn(|k| root_ratio(residuals[k], loads[k]));
        Ok(Reading { energies, errors: std::array::from_fn(error), residuals })
    }

    fn outcome(&self, reading: &Reading<LANES>, goal: Goal) -> MultigridConvergence {
        let largest = |figures: [f64; LANES]| {
            let solved = (0..LANES).filter(|&k| self.roles[k] == Role::Solve);
            solved.map(|k| figures[k]).fold(0.0, f64::max)
        };
        let gain = if goal.in_energy { self.gain.sqrt() } else { self.gain };
        let estimated_error = largest(reading.errors) / gain;
        let relative_residual = largest(reading.residuals);
        let is_met = estimated_error <= goal.error && relative_residual <= goal.residual;
        let ending = if is_met { Ending::Converged } else { Ending::IterationLimit };
        MultigridConvergence { ending, iterations: 0, relative_residual, estimated_error }
    }

    /// It fails if the matrix shows itself to be singular.
    pub(crate) fn run(&mut self, goal: Goal) -> Result<MultigridConvergence, Error> {
        let mut direction = dense::filled(self.b.len(), [0.0; LANES]);
        let mut coefficients: [Coefficients; LANES] = std::array::from_fn(|_| Default::default());
        let trial = self.roles.iter().position(|&role| role == Role::Trial);
        self.renew_residual();
        let mut reading = self.read(goal)?;
        let first = reading.energies;
        let mut before = [f64::INFINITY; LANES];
        let mut iterations = 1;
        let ending = loop {
            Tally::check_running()?;
            let Reading { energies, errors, .. } = reading;
            // Past this, a lane would soon underflow. A penalty alone makes the first energy 1e30.
            let is_spent = |k: usize| energies[k].abs() <= 1e-100 * first[k].abs();
            let is_tried = trial.is_none_or(|k| errors[k] < VANISHED);
            if trial.is_some_and(is_spent) && !is_tried {
                return Err(Error::Singular);
            } else if is_tried && self.outcome(&reading, goal).ending == Ending::Converged {
                for own in &coefficients {
                    self.gain = self.gain.min(own.gain()?);
                }
                if self.outcome(&reading, goal).ending == Ending::Converged {
                    break Ending::Converged;
                }
            }
            if (0..LANES).all(is_spent) {
                break Ending::Stalled;
            } else if iterations >= goal.most_steps {
                break Ending::IterationLimit;
            }
            let kept =
                std::array::from_fn(|k| if is_spent(k) { 0.0 } else { energies[k] / before[k] });
            update(&mut direction, kept, [1.0; LANES], &self.image);
            self.hierarchy.matrix().multiply(Side::Plain, &direction, &mut self.image);
            let [curvatures] =
                sums::<1, LANES>(direction.len(), |i, k| [direction[i][k] * self.image[i][k]]);
            let mut lengths = [0.0; LANES];
            for k in (0..LANES).filter(|&k| !is_spent(k)) {
                lengths[k] = energies[k] / curvatures[k];
                coefficients[k].steps.push((lengths[k], kept[k]));
            }
            let is_sound = |k: usize| energies[k] > 0.0 && lengths[k] > 0.0 && lengths[k] < 1e100;
            if !(0..LANES).all(|k| is_spent(k) || is_sound(k)) {
                break Ending::Breakdown;
            }
            update(self.x, [1.0; LANES], lengths, &direction);
            update(&mut self.residual, [1.0; LANES], lengths.map(|own| -own), &self.image);
            before = energies;
            reading = self.read(goal)?;
            iterations += 1;
        };
        let mut outcome = MultigridConvergence { ending, ..self.outcome(&reading, goal) };
        if ending == Ending::Converged && goal.is_checked {
            self.renew_residual();
            reading = self.read(goal)?;
            iterations += 1;
            outcome = self.outcome(&reading, goal);
            if outcome.ending != Ending::Converged {
                outcome.ending = Ending::Stalled;
            }
        }
        Ok(MultigridConvergence { iterations, ..outcome })
    }
}
