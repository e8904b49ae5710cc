//! The cost of a pair of subspaces, and its discrete adjoint.

use rayon::prelude::*;
use romopt_dynamics::Stepper;
use romopt_linalg::faer::{Mat, MatMut};
use romopt_linalg::{LinearOperator, check_size, dense};

use super::field::Tape;
use super::model::Path;
use super::pull_back::Sums;
use super::subspaces::Coupling;
use super::trajectories::{Plant, Run};
use super::{PetrovGalerkin, Subspaces, Trajectories};
use crate::Error;

/// A trajectory's first samples count with at least this share of its whole squared output.
const LEAST_SHARE: f64 = 1e-6;

/// Which oblique projection repeats the training trajectories best? After Otto, Padovan and Rowley,
/// *Optimizing Oblique Projections for Nonlinear Systems Using Trajectories*.
///
/// The cost is the sum of the trajectories' relative errors, plus the regularization times
/// `ρ = −Σ log cos² θ` over the angles between the two subspaces.
pub struct ProjectionProblem {
    training: Trajectories,
    start: Subspaces,
    regularization: f64,
    precomputes: bool,
}

romopt_linalg::brief_debug!(ProjectionProblem: regularization, precomputes);

impl ProjectionProblem {
    /// The start is mostly [POD](Trajectories::pod) or [balanced](crate::Balanced).
    ///
    /// # Errors
    /// The subspaces do not fit the system, or are nearly perpendicular.
    pub fn new(training: Trajectories, start: &Subspaces) -> Result<Self, Error> {
        let start = training.ranks().together(|| {
            let start = training.plant.orthonormal(start)?;
            Coupling::new(&start, training.plant.space.dynamics.mass()).map(|_| start)
        })?;
        Ok(Self { training, start, regularization: 1e-3, precomputes: true })
    }

    /// The weight of `ρ`. The default is 1e-3.
    #[must_use]
    pub fn regularization(self, regularization: f64) -> Self {
        Self { regularization, ..self }
    }

    /// Whether a quadratic term is projected once for each pair of subspaces, so that no time step
    /// does work of full size. The default is yes; the results are the same.
    #[must_use]
    pub fn precompute(self, precomputes: bool) -> Self {
        Self { precomputes, ..self }
    }

    /// The trajectories to repeat.
    pub fn training(&self) -> &Trajectories {
        &self.training
    }

    /// The first guess, with orthonormal bases.
    pub fn start(&self) -> &Subspaces {
        &self.start
    }

    /// The subspaces in an optimizer's solution, which holds the columns of `Φ` and then of `Ψ`.
    ///
    /// # Errors
    /// The solution is of another problem.
    pub fn subspaces(&self, solution: &[f64]) -> Result<Subspaces, Error> {
        let (size, order) = self.start.trial().shape();
        check_size("the length of the solution", 2 * size * order, solution.len())?;
        let basis = |half| romopt_linalg::faer::MatRef::from_column_major_slice(half, size, order);
        let (trial, test) = solution.split_at(size * order);
        Subspaces::new(basis(trial).to_owned(), basis(test).to_owned())
    }

    /// The cost on the whole horizon. It is infinite if the model blows up.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn cost(&self, subspaces: &Subspaces) -> Result<f64, Error> {
        let samples = self.training.plant.clock.samples;
        let bases =
            self.training.ranks().together(|| self.training.plant.orthonormal(subspaces))?;
        Ok(self.fit(bases, samples)?.cost(samples))
    }

    /// The matrix of the inner product.
    #[doc(hidden)]
    pub fn weight(&self) -> &dyn LinearOperator {
        self.training.plant.space.dynamics.mass()
    }

    /// Turns derivatives into gradients that meet the system's constraints.
    #[doc(hidden)]
    pub fn unweigh(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.training.plant.space.solve(block)
    }

    /// Runs the model of two orthonormal bases over the first samples.
    #[doc(hidden)]
    pub fn fit(&self, bases: Subspaces, samples: usize) -> Result<Fit<'_>, Error> {
        self.fit_batch(bases, samples, None)
    }

    /// The same for only the trajectories of a `batch`, whose errors then stand for all.
    #[doc(hidden)]
    pub fn fit_batch(
        &self,
        bases: Subspaces,
        samples: usize,
        batch: Option<&[usize]>,
    ) -> Result<Fit<'_>, Error> {
        self.training.ranks().together(|| self.fit_share(bases, samples, batch))
    }

    fn fit_share(
        &self,
        bases: Subspaces,
        samples: usize,
        batch: Option<&[usize]>,
    ) -> Result<Fit<'_>, Error> {
        if !(0.0..f64::INFINITY).contains(&self.regularization) {
            return Err(Error::Invalid("the regularization must be zero or positive".into()));
        }
        let (plant, coupling) = (&self.training.plant, Coupling::new(&bases, self.weight())?);
        let (model, test) = PetrovGalerkin::new(plant, (&bases, &coupling), self.precomputes)?;
        let follow = |run: &&Run| {
            let path =
                model.path(&run.experiment, model.clock, samples.clamp(1, run.squares.len()))?;
            let errors =
                plant.reading.squares(&*plant.space.dynamics, &run.gaps(&model, &path)?)?;
            Ok((path, errors))
        };
        let count = self.training.count();
        let runs = plant.ranks.share(count).zip(&self.training.runs);
        let runs = runs.filter(|(index, _)| batch.is_none_or(|own| own.contains(index)));
        let runs: Vec<&Run> = runs.map(|own| own.1).collect();
        let weight = count as f64 / batch.map_or(count, <[usize]>::len) as f64;
        let (paths, squares): (Vec<Path>, Vec<Vec<f64>>) =
            runs.par_iter().map(follow).collect::<Result<_, Error>>()?;
        let mut errors = vec![0.0; plant.clock.samples];
        for (run, squares) in runs.iter().zip(squares) {
            let mut sum = 0.0;
            for (sample, (error, size)) in errors.iter_mut().zip(sizes(run)).enumerate() {
                sum += squares.get(sample).unwrap_or(&f64::INFINITY);
                *error += weight * sum / size;
            }
        }
        plant.ranks.sum(&mut errors)?;
        Ok(Fit { problem: self, bases, coupling, model, test, runs, weight, paths, errors })
    }
}

/// A model's trajectories beside the true ones.
#[doc(hidden)]
pub struct Fit<'a> {
    problem: &'a ProjectionProblem,
    bases: Subspaces,
    coupling: Coupling,
    model: PetrovGalerkin,
    test: Mat<f64>,
    /// Those of this rank in the batch, and for how many each stands.
    runs: Vec<&'a Run>,
    weight: f64,
    paths: Vec<Path>,
    /// The sum of all relative errors up to each sample.
    errors: Vec<f64>,
}

romopt_linalg::brief_debug!(Fit<'_>);

#[derive(Debug)]
#[doc(hidden)]
pub struct Slopes {
    /// For each entry of the two bases.
    pub derivatives: [Mat<f64>; 2],
    /// The second moments of the multipliers, in the coordinates of the test basis.
    pub spread: Mat<f64>,
}

/// What the error of a trajectory up to each sample is relative to.
fn sizes(run: &Run) -> impl Iterator<Item = f64> {
    let least = LEAST_SHARE * run.squares.iter().sum::<f64>();
    run.squares.iter().scan(0.0, move |sum: &mut f64, square| {
        *sum += square;
        Some(sum.max(least))
    })
}

fn size(run: &Run, samples: usize) -> f64 {
    sizes(run).take(samples).last().unwrap_or(f64::NAN)
}

impl Fit<'_> {
    /// The sum of the relative errors over the first samples, or infinity if they were not reached.
    pub fn error(&self, samples: usize) -> f64 {
        let sum = samples.checked_sub(1).map_or(Some(&0.0), |last| self.errors.get(last));
        sum.copied().filter(|sum| sum.is_finite()).unwrap_or(f64::INFINITY)
    }

    pub fn cost(&self, samples: usize) -> f64 {
        self.error(samples) + self.problem.regularization * self.coupling.obliqueness
    }

    /// The derivatives of that cost.
    ///
    /// # Errors
    /// The model blows up within these samples.
    pub fn slopes(&self, samples: usize) -> Result<Slopes, Error> {
        self.problem.training.ranks().together(|| self.summed_slopes(samples))
    }

    fn summed_slopes(&self, samples: usize) -> Result<Slopes, Error> {
        if samples == 0 || !self.cost(samples).is_finite() {
            return Err(Error::Invalid("a model that blows up has no gradient".into()));
        }
        let (plant, runs) = (&self.problem.training.plant, &self.runs);
        let (mass, trial) = (self.problem.weight(), self.bases.trial());
        let sweeps: Vec<_> = (self.paths.par_iter().zip(runs))
            .map(|(path, run)| self.sweep(plant, (run, path), samples))
            .collect::<Result<_, Error>>()?;
        let mut sums = Sums::new(&*plant.space.dynamics, trial, self.test.as_ref());
        if !runs.is_empty() {
            let starts = dense::side_by_side(runs.iter().map(|run| run.states.subcols(0, 1)));
            let multipliers =
                dense::side_by_side(sweeps.iter().map(|sweep| dense::column(&sweep.start)));
            sums.add_starts(starts.as_ref(), multipliers.as_ref())?;
        }
        let tapes: Vec<&Tape> = sweeps.iter().map(|sweep| &sweep.tape).collect();
        let is_quadratic = self.model.field.rest.is_none() && self.model.field.products.is_empty();
        sums.add_field(&tapes, is_quadratic, &plant.ranks)?;
        let Sums { mut by_trial, mut by_test, .. } = sums;
        sweeps.iter().for_each(|sweep| by_trial += &sweep.by_output);
        plant.ranks.sum_matrix(by_trial.as_mut())?;
        plant.ranks.sum_matrix(by_test.as_mut())?;

        // The model divides by `Ψᵀ M Φ`, whose derivative takes out what a change of bases gives.
        let (moments, weighted) =
            (dense::product(self.test.transpose(), by_test.as_ref()), mass.times(trial)?);
        dense::add_product(by_test.as_mut(), -1.0, weighted.as_ref(), moments.as_ref());
        dense::add_product(by_trial.as_mut(), -1.0, self.model.encoder(), moments.transpose());
        let twice = 2.0 * self.problem.regularization;
        for j in 0..trial.ncols() {
            let (own, other) = (weighted.col_as_slice(j), self.model.encoder.col_as_slice(j));
            let terms = [(twice, own), (-twice, other)];
            dense::add_combination(by_trial.col_as_slice_mut(j), terms.into_iter());
            dense::add_scaled(by_test.col_as_slice_mut(j), -twice, own);
        }
        let mut by_test = dense::product(by_test.as_ref(), self.coupling.inverse.as_ref());
        mass.apply(twice, self.bases.test(), by_test.as_mut())?;

        let mut spread = Mat::zeros(trial.ncols(), trial.ncols());
        for (run, tape) in runs.iter().zip(tapes) {
            let weights = tape.weights(trial.ncols());
            dense::add_product(
                spread.as_mut(),
                size(run, samples) / self.weight,
                weights,
                weights.transpose(),
            );
        }
        plant.ranks.sum_matrix(spread.as_mut())?;
        let half = dense::product(spread.as_ref(), self.coupling.inverse.as_ref());
        let spread = dense::product(self.coupling.inverse.transpose(), half.as_ref());
        Ok(Slopes { derivatives: [by_trial, by_test], spread })
    }

    /// The reduced adjoint of one trajectory.
    fn sweep(
        &self,
        plant: &Plant,
        (run, path): (&Run, &Path),
        samples: usize,
    ) -> Result<Sweep, Error> {
        let (clock, trial) = (self.model.clock, self.bases.trial());
        let (order, states) = (trial.ncols(), path.samples.subcols(0, samples));
        let mut gaps = self.model.outputs(states)?;
        gaps -= run.outputs().subcols(0, samples);
        gaps *= 2.0 * self.weight / size(run, samples);
        let full = || dense::product(trial, states);
        let seeds = plant.reading.gradients(&*plant.space.dynamics, full, gaps)?;
        let kicks = dense::product(trial.transpose(), seeds.as_ref());
        let (stepper, system) = self.model.stepper(clock)?;
        let mut multiplier = kicks.col_as_slice(samples - 1).to_vec();
        let (mut state, mut unused) = (vec![0.0; order], vec![0.0; path.controls.nrows()]);
        for step in (0..(samples - 1) * clock.stride).rev() {
            state.copy_from_slice(&path.states[step * order..][..order]);
            let (time, control) = (step as f64 * clock.step(), path.controls.col_as_slice(step));
            stepper.linearize(time, &mut state, control)?.adjoint(&mut multiplier, &mut unused)?;
            if step % clock.stride == 0 {
                dense::add_scaled(&mut multiplier, 1.0, kicks.col_as_slice(step / clock.stride));
            }
        }
        let by_output = dense::product(seeds.as_ref(), states.transpose());
        Ok(Sweep { tape: system.take_tape(), start: multiplier, by_output })
    }
}

struct Sweep {
    tape: Tape,
    /// The derivative for the first reduced state.
    start: Vec<f64>,
    /// That for `Φ` where it makes the outputs.
    by_output: Mat<f64>,
}
