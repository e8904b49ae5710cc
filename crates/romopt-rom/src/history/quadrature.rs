//! A law's term on a basis, summed over a few sites with positive weights.
//!
//! This is the method of Farhat, Avery, Chapman and Cortial, *Dimensional reduction of nonlinear finite
//! element dynamic models with finite rotations and energy-based mesh sampling and weighting*, with a
//! law's sites in place of cells. No value is interpolated, so a positive capacity stays positive.

use std::collections::HashMap;

use romopt_dynamics::{Law, LawRole, LawTerm};
use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};

use super::nonnegative::sparse_fit;
use crate::Error;

/// The share of the term that the sum may miss in training.
const TOLERANCE: f64 = 1e-4;

/// The sites among which it chooses. The aims are summed over all.
const CANDIDATES: usize = 1200;

/// About the number of training equations. Up to a third as many sites are taken.
const EQUATIONS: usize = 900;

/// A term with no more sites keeps them all.
const FEW_SITES: usize = 150;

/// The trials that share one pass over a term's entries.
const LANES: usize = 16;

/// A state at which the term is to be right, with its slope.
pub(super) struct Sample<'a> {
    pub(super) coordinates: Vec<f64>,
    pub(super) time: f64,
    /// Each law of the system, at the parameters of that state.
    pub(super) laws: &'a [Option<Law>],
}

pub(super) struct Quadrature {
    pub(super) role: LawRole,
    pub(super) sites: Vec<usize>,
    /// The basis at each site, in a column.
    pub(super) gather: Mat<f64>,
    /// What each site's value multiplies: a column, or a square matrix stored as one.
    pub(super) images: Mat<f64>,
}

/// The test functions and the basis, each with a column for each unknown.
#[derive(Clone, Copy)]
pub(super) struct Bases<'a> {
    pub(super) tests: &'a Mat<f64>,
    pub(super) trials: &'a Mat<f64>,
}

pub(super) fn sites_of(term: &LawTerm, size: usize) -> Vec<usize> {
    let mut is_site = vec![false; size];
    term.entries.iter().for_each(|&([_, j, _], _)| is_site[j] = true);
    (0..size).filter(|&j| is_site[j]).collect()
}

impl Quadrature {
    /// These sites, each with the weight 1.
    fn at_sites(term: &LawTerm, bases: Bases, sites: Vec<usize>) -> Self {
        let (size, unknowns) = bases.trials.shape();
        let mut places = vec![usize::MAX; unknowns];
        sites.iter().enumerate().for_each(|(place, &site)| places[site] = place);
        let width = if term.role == LawRole::TimesState { size } else { 1 };
        // For each site and row, the sum of the entries times what they multiply.
        let (mut sums, mut slots) = (Vec::<([usize; 2], Vec<f64>)>::new(), HashMap::new());
        for &([i, j, k], value) in
            term.entries.iter().filter(|entry| places[entry.0[1]] != usize::MAX)
        {
            let slot = *slots.entry([j, i]).or_insert_with(|| {
                sums.push(([places[j], i], vec![0.0; width]));
                sums.len() - 1
            });
            let factor = if term.role == LawRole::TimesState {
                bases.trials.col_as_slice(k)
            } else {
                &[1.0]
            };
            dense::add_scaled(&mut sums[slot].1, value, factor);
        }
        let mut images = Mat::zeros(size * width, sites.len());
        for ([place, row], sum) in sums {
            for (column, share) in images.col_as_slice_mut(place).chunks_mut(size).zip(sum) {
                dense::add_scaled(column, share, bases.tests.col_as_slice(row));
            }
        }
        let gather = Mat::from_fn(size, sites.len(), |i, place| bases.trials[(i, sites[place])]);
        Self { role: term.role, sites, gather, images }
    }

    /// Trains the term with this index among the laws.
    pub(super) fn train(
        term: &LawTerm,
        index: usize,
        bases: Bases,
        samples: &[Sample],
    ) -> Result<Self, Error> {
        let all = sites_of(term, bases.trials.ncols());
        if all.len() <= FEW_SITES {
            return Ok(Self::at_sites(term, bases, all));
        }
        let candidates = Self::at_sites(term, bases, candidates(&all, bases.trials));
        let mut training = Training {
            term,
            bases,
            all: &all,
            candidates: &candidates,
            rows: Vec::new(),
            aims: Vec::new(),
            random: fastrand::Rng::with_seed(1),
        };
        training.add_all(index, samples);
        let Training { rows, aims, .. } = training;
        let columns = Mat::from_fn(rows.len(), candidates.sites.len(), |i, j| rows[i][j]);
        let chosen = sparse_fit(columns, &aims, TOLERANCE, aims.len() / 3)?;
        let Self { role, sites, gather, images } = &candidates;
        Ok(Self {
            role: *role,
            sites: chosen.iter().map(|&(place, _)| sites[place]).collect(),
            gather: Mat::from_fn(gather.nrows(), chosen.len(), |i, j| gather[(i, chosen[j].0)]),
            images: Mat::from_fn(images.nrows(), chosen.len(), |i, j| {
                chosen[j].1 * images[(i, chosen[j].0)]
            }),
        })
    }

    /// For a term that multiplies the state: what each site's value then multiplies.
    pub(super) fn images_of(&self, state: &[f64]) -> Mat<f64> {
        let mut images = Mat::zeros(state.len(), self.sites.len());
        for (place, image) in dense::columns_mut(&mut images).enumerate() {
            let matrix = MatRef::from_column_major_slice(
                self.images.col_as_slice(place),
                state.len(),
                state.len(),
            );
            dense::add_product(dense::column_mut(image), 1.0, matrix, dense::column(state));
        }
        images
    }
}

/// Sites at even steps through the list, but closer where the basis is large, as it is at a front.
fn candidates(all: &[usize], trials: &Mat<f64>) -> Vec<usize> {
    if all.len() <= CANDIDATES {
        return all.to_vec();
    }
    let sizes: Vec<f64> = all.iter().map(|&site| trials.col(site).squared_norm_l2()).collect();
    let mean = sizes.iter().sum::<f64>() / all.len() as f64;
    let (stride, mut random) =
        (2.0 * mean * all.len() as f64 / CANDIDATES as f64, fastrand::Rng::with_seed(1));
    // Chance keeps the steps from falling in with the rows of a grid.
    all.iter()
        .zip(sizes)
        .filter(|(_, size)| size + mean >= stride * random.f64())
        .map(|(&site, _)| site)
        .collect()
}

/// The equations for the weights: each is a random combination of the rows of the projected term.
struct Training<'a> {
    term: &'a LawTerm,
    bases: Bases<'a>,
    all: &'a [usize],
    candidates: &'a Quadrature,
    rows: Vec<Vec<f64>>,
    aims: Vec<f64>,
    random: fastrand::Rng,
}

/// A value of the law at each unknown, and the reduced state that it multiplies.
struct Trial<'a> {
    values: Vec<f64>,
    factor: &'a [f64],
    lifted_factor: &'a [f64],
}

impl Training<'_> {
    /// Each sample gives the term's value, and its slope along a random direction.
    fn add_all(&mut self, index: usize, samples: &[Sample]) {
        let (trials, role) = (self.bases.trials, self.term.role);
        let (size, unknowns) = trials.shape();
        let directions = Mat::from_fn(size, samples.len(), |_, _| self.random.f64() - 0.5);
        let states = Mat::from_fn(size, samples.len(), |i, k| samples[k].coordinates[i]);
        let reduced = dense::side_by_side([states.as_ref(), directions.as_ref()].into_iter());
        let lifted = dense::product(trials.transpose(), reduced.as_ref());
        let (tests, mut all_trials) =
            (EQUATIONS.div_ceil(2 * samples.len().max(1)).min(size), Vec::new());
        for (k, sample) in samples.iter().enumerate() {
            let Some(law) = &sample.laws[index] else { continue };
            let [state, direction] =
                [k, samples.len() + k].map(|column| lifted.col_as_slice(column));
            let at_sites =
                |state: &[f64]| self.all.iter().map(|&site| state[site]).collect::<Vec<_>>();
            let [mut values, slopes, _] = law(self.all, &at_sites(state), sample.time);
            if role == LawRole::Stored {
                // Only the changes of a stored quantity count.
                let other = lifted.col_as_slice(k.checked_sub(1).unwrap_or(samples.len() - 1));
                dense::add_scaled(
                    &mut values,
                    -1.0,
                    &law(self.all, &at_sites(other), sample.time)[0],
                );
            }
            let changes = match role {
                LawRole::TimesState => values.clone(),
                _ => slopes
                    .iter()
                    .zip(at_sites(direction))
                    .map(|(slope, change)| slope * change)
                    .collect(),
            };
            for (own, column) in [(values, k), (changes, samples.len() + k)] {
                let mut values = vec![0.0; unknowns];
                self.all.iter().zip(own).for_each(|(&site, value)| values[site] = value);
                let (factor, lifted_factor) =
                    (reduced.col_as_slice(column), lifted.col_as_slice(column));
                all_trials.push(Trial { values, factor, lifted_factor });
            }
        }
        for group in all_trials.chunks(LANES) {
            let exact = self.exact_terms(group);
            group
                .iter()
                .enumerate()
                .for_each(|(k, trial)| self.add(trial, exact.col_as_slice(k), tests));
        }
    }

    /// The projected term for each of some trials, summed over all sites.
    fn exact_terms(&self, group: &[Trial]) -> Mat<f64> {
        let unknowns = self.bases.trials.ncols();
        let (mut values, mut factors) =
            (vec![[0.0; LANES]; unknowns], vec![[1.0; LANES]; unknowns]);
        for (lane, trial) in group.iter().enumerate() {
            values.iter_mut().zip(&trial.values).for_each(|(own, value)| own[lane] = *value);
            if self.term.role == LawRole::TimesState {
                factors
                    .iter_mut()
                    .zip(trial.lifted_factor)
                    .for_each(|(own, value)| own[lane] = *value);
            }
        }
        let mut images = vec![[0.0; LANES]; unknowns];
        for run in self.term.entries.chunk_by(|a, b| a.0[0] == b.0[0]) {
            let mut sums = images[run[0].0[0]];
            for &([_, j, k], entry) in run {
                let (values, factors) = (&values[j], &factors[k]);
                (0..LANES).for_each(|lane| sums[lane] += entry * values[lane] * factors[lane]);
            }
            images[run[0].0[0]] = sums;
        }
        dense::product(
            self.bases.tests.as_ref(),
            MatRef::from_row_major_slice(images.as_flattened(), unknowns, LANES),
        )
    }

    fn add(&mut self, Trial { values, factor, .. }: &Trial, exact: &[f64], tests: usize) {
        let multiplies = self.term.role == LawRole::TimesState;
        let own = multiplies.then(|| self.candidates.images_of(factor));
        let images = own.as_ref().unwrap_or(&self.candidates.images);
        let sites = || self.candidates.sites.iter().map(|&site| values[site]);
        // Where the summands cancel to round-off, as for conduction in an even field, nothing is learned.
        let gross: f64 = sites()
            .enumerate()
            .map(|(place, value)| value.abs() * self.candidates.images.col(place).norm_l2())
            .sum();
        let (norm, reach) =
            (dense::norm(exact), if multiplies { dense::norm(factor) } else { 1.0 });
        if !(norm.is_normal() && norm > 1e-10 * gross * reach) {
            return;
        }
        let mixes = Mat::from_fn(exact.len(), tests, |_, _| (self.random.f64() - 0.5) / norm);
        let mixed = dense::product(images.transpose(), mixes.as_ref());
        for test in 0..tests {
            self.rows.push(
                mixed
                    .col_as_slice(test)
                    .iter()
                    .zip(sites())
                    .map(|(image, value)| image * value)
                    .collect(),
            );
            self.aims.push(dense::dot(mixes.col_as_slice(test), exact));
        }
    }
}
