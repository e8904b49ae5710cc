//! The tangent, adjoint and second-order adjoint of one step, for any of the schemes.

use romopt_linalg::faer::Mat;
use romopt_linalg::{Factorization, check_size, dense};

use super::scheme::Stage;
use super::{Integrator, Stages};
use crate::dynamics::{add_adjoint_image, add_image};
use crate::{Arguments, At, DenseQuadratic, Error, Linearization, Nonlinear, Stepper};

pub(super) struct Derivatives<'a> {
    integrator: &'a Integrator,
    time: f64,
    control: Vec<f64>,
    stages: Stages,
    /// Those of the stages after the first, if `N` is implicit. They are factored on first use.
    jacobians: Vec<Box<dyn Factorization>>,
    /// From the last tangent.
    changes: Stages,
    control_change: Vec<f64>,
    /// From the last adjoint: what multiplies `N` at each stage.
    weights: Vec<Vec<f64>>,
    /// For an explicit term that is dense: its derivative at each stage but the last, from the first
    /// tangent on, and the Hessian for those weights, from the first second-order adjoint on.
    slopes: Vec<Mat<f64>>,
    curvatures: Vec<Mat<f64>>,
}

/// The gradients that a reverse sweep sums up.
struct Sums<'a> {
    stages: Vec<Vec<f64>>,
    control: &'a mut [f64],
}

impl<'a> Derivatives<'a> {
    pub(super) fn new(
        integrator: &'a Integrator,
        time: f64,
        control: &[f64],
        stages: Stages,
    ) -> Self {
        let is_linear = integrator.dynamics.nonlinear().is_none();
        Self {
            integrator,
            time,
            control: control.to_vec(),
            stages: if is_linear { Stages::default() } else { stages },
            jacobians: Vec::new(),
            changes: Stages::default(),
            control_change: Vec::new(),
            weights: Vec::new(),
            slopes: Vec::new(),
            curvatures: Vec::new(),
        }
    }

    fn at(&self, stage: usize) -> At<'_> {
        At {
            time: self.integrator.time_of(stage, self.time),
            state: &self.stages.values[stage],
            control: &self.control,
            rate: &self.stages.rates[stage],
        }
    }

    fn prepare(&mut self, state: &[f64], control: &[f64]) -> Result<(), Error> {
        let integrator = self.integrator;
        check_size("the length of the state", integrator.size(), state.len())?;
        check_size("the length of the control", integrator.controls(), control.len())?;
        if integrator.implicit_term().is_some() && self.jacobians.is_empty() {
            let factor = |i| integrator.dynamics.factor(integrator.weight(), Some(self.at(i)));
            self.jacobians = (1..self.stages.values.len()).map(factor).collect::<Result<_, _>>()?;
        }
        Ok(())
    }

    fn factors(&self, stage: usize) -> Result<&dyn Factorization, Error> {
        let own = self.jacobians.get(stage - 1);
        own.map_or_else(|| self.integrator.linear_factors(), |factors| Ok(&**factors))
    }

    fn dense_term(&self) -> Option<&'a dyn DenseQuadratic> {
        self.integrator.explicit_term()?.as_dense()
    }

    /// The implicit term, if its stage's factors do not cover all of its derivative.
    fn term_with_more_arguments(&self) -> Option<&'a dyn Nonlinear> {
        self.integrator.implicit_term().filter(|term| term.uses_control() || term.uses_rate())
    }

    /// `h Σ weight · multiplier` over the stages after this one. It is empty if all weights are zero.
    fn later_sum(
        &self,
        stage: usize,
        list: fn(&Stage) -> &[f64],
        multipliers: &[Vec<f64>],
    ) -> Vec<f64> {
        let rows = self.integrator.scheme.stages().iter().zip(multipliers);
        let terms = rows.filter_map(|(row, multiplier)| {
            Some((self.integrator.step * list(row).get(stage)?, &multiplier[..]))
        });
        let mut sum = vec![0.0; terms.clone().next().map_or(0, |term| term.1.len())];
        if !sum.is_empty() {
            dense::add_combination(&mut sum, terms);
        }
        sum
    }

    /// Lets `add` add to the gradients for the arguments of `N` at a stage.
    fn add_at(
        &self,
        (term, stage): (&dyn Nonlinear, usize),
        sums: &mut Sums,
        add: impl FnOnce(Arguments<&mut [f64]>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut rate = vec![0.0; self.stages.rates[stage].len()];
        let control = if term.uses_control() { &mut *sums.control } else { &mut [] };
        add(Arguments::new(&mut sums.stages[stage], control, &mut rate))?;
        let shares = self.integrator.scheme.stages()[stage].start.iter().map(|c| -c).chain([1.0]);
        for (sum, share) in sums.stages.iter_mut().zip(shares).filter(|_| !rate.is_empty()) {
            dense::add_scaled(sum, share / self.integrator.weight(), &rate);
        }
        Ok(())
    }

    fn add_curvature(&self, stage: usize, sums: &mut Sums) -> Result<(), Error> {
        let weights = self.weights.get(stage).filter(|weights| !weights.is_empty());
        let (Some(term), Some(weights), Some(state)) =
            (self.integrator.dynamics.nonlinear(), weights, self.changes.values.get(stage))
        else {
            return Ok(());
        };
        if let Some(hessian) = self.curvatures.get(stage) {
            add_columns(hessian, state, &mut sums.stages[stage]);
            return Ok(());
        }
        let change = Arguments::new(&state[..], &self.control_change, &self.changes.rates[stage]);
        self.add_at((term, stage), sums, |to| {
            term.add_curvature(self.at(stage), weights, change, to)
        })
    }

    /// `S` stands in its own stage's equation, and in those of the later ones.
    fn add_storage_curvature(&self, stage: usize, sum: &mut [f64]) -> Result<(), Error> {
        let integrator = self.integrator;
        let (Some(storage), Some(change)) =
            (integrator.dynamics.storage(), self.changes.values.get(stage))
        else {
            return Ok(());
        };
        let mut total = vec![0.0; sum.len()];
        for (later, weights) in self.weights.iter().enumerate().skip(stage.max(1)) {
            let share = integrator.start_shares(later).get(stage).unwrap_or(&-1.0);
            dense::add_scaled(&mut total, share / integrator.weight(), weights);
        }
        let (change, sums) =
            (Arguments::new(&change[..], &[], &[]), Arguments::new(sum, &mut [], &mut []));
        storage.add_curvature(self.at(stage), &total, change, sums)
    }

    /// The adjoint, through the stages from last to first. Returns the weights of `N`.
    fn reverse(
        &mut self,
        state: &mut [f64],
        control: &mut [f64],
        with_curvature: bool,
    ) -> Result<Vec<Vec<f64>>, Error> {
        self.prepare(state, control)?;
        let (integrator, rows) = (self.integrator, self.integrator.scheme.stages());
        let (dynamics, zeros) = (&integrator.dynamics, vec![0.0; state.len()]);
        let mut sums = Sums { stages: vec![zeros.clone(); rows.len() - 1], control };
        sums.stages.push(state.to_vec());
        let (mut multipliers, mut weights) =
            (vec![Vec::new(); rows.len()], vec![Vec::new(); rows.len()]);
        let (mut drive, mut image) = (zeros.clone(), zeros);
        for stage in (0..rows.len()).rev() {
            let linear = self.later_sum(stage, |row| row.linear, &multipliers);
            if !linear.is_empty() {
                add_adjoint_image(dynamics.linear(), &linear, &mut sums.stages[stage])?;
                dense::add_scaled(&mut drive, 1.0, &linear);
            }
            if let Some(term) = integrator.explicit_term().filter(|_| stage + 1 < rows.len()) {
                let sum = self.later_sum(stage, |row| row.nonlinear, &multipliers);
                match self.slopes.get(stage) {
                    Some(slopes) => (0..sum.len()).for_each(|j| {
                        sums.stages[stage][j] += dense::dot(slopes.col_as_slice(j), &sum)
                    }),
                    None => self.add_at((term, stage), &mut sums, |to| {
                        term.add_adjoint(self.at(stage), &sum, to)
                    })?,
                }
                weights[stage] = sum;
            }
            if with_curvature {
                self.add_curvature(stage, &mut sums)?;
                self.add_storage_curvature(stage, &mut sums.stages[stage])?;
            }
            if stage == 0 {
                break;
            }
            let mut multiplier = sums.stages[stage].clone();
            self.factors(stage)?.solve_adjoint(dense::column_mut(&mut multiplier))?;
            image.fill(0.0);
            add_adjoint_image(dynamics.mass(), &multiplier, &mut image)?;
            for (earlier, (sum, &share)) in
                sums.stages.iter_mut().zip(rows[stage].start).enumerate()
            {
                dense::add_scaled(sum, share, &image);
                if let Some(storage) = dynamics.storage() {
                    storage.add_adjoint(
                        self.at(earlier),
                        &scaled(share, &multiplier),
                        Arguments::new(sum, &mut [], &mut []),
                    )?;
                }
            }
            dense::add_scaled(&mut drive, integrator.weight(), &multiplier);
            if integrator.implicit_term().is_some() {
                weights[stage] = scaled(integrator.weight(), &multiplier);
            }
            // What this adds to the stage's own sum is in the factors, and is not read again.
            if let Some(term) = self.term_with_more_arguments() {
                let (at, weights) = (self.at(stage), &weights[stage]);
                self.add_at((term, stage), &mut sums, |to| term.add_adjoint(at, weights, to))?;
            }
            multipliers[stage] = multiplier;
        }
        state.copy_from_slice(&sums.stages[0]);
        add_adjoint_image(dynamics.input(), &drive, control)?;
        Ok(weights)
    }
}

fn add_columns(matrix: &Mat<f64>, factors: &[f64], target: &mut [f64]) {
    let columns = (0..matrix.ncols()).map(|j| matrix.col_as_slice(j));
    dense::add_combination(target, factors.iter().copied().zip(columns));
}

fn scaled(factor: f64, values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

impl Linearization for Derivatives<'_> {
    fn tangent(&mut self, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        self.prepare(state, control)?;
        if let Some(term) = self.dense_term().filter(|_| self.slopes.is_empty()) {
            let values = &self.stages.values;
            self.slopes = values[..values.len() - 1].iter().map(|own| term.slopes(own)).collect();
        }
        let (integrator, size) = (self.integrator, state.len());
        let (dynamics, weight) = (&integrator.dynamics, integrator.weight());
        let mut drive = vec![0.0; size];
        add_image(dynamics.input(), 1.0, control, &mut drive)?;
        let control =
            if dynamics.nonlinear().is_some_and(Nonlinear::uses_control) { control } else { &[] };
        let mut changes = Stages { values: vec![state.to_vec()], rates: vec![Vec::new()] };
        let mut slopes = Vec::new();
        for stage in 1..integrator.scheme.stages().len() {
            let (last, mut linear, mut nonlinear) = (&changes.values[stage - 1], vec![], vec![]);
            if weight == 0.0 {
                linear.clone_from(&drive);
                add_image(dynamics.linear(), 1.0, last, &mut linear)?;
            }
            if let Some(term) = integrator.explicit_term() {
                nonlinear = vec![0.0; size];
                let change = Arguments::new(&last[..], control, &[]);
                match self.slopes.get(stage - 1) {
                    Some(slopes) => add_columns(slopes, last, &mut nonlinear),
                    None => term.add_tangent(self.at(stage - 1), change, &mut nonlinear)?,
                }
            }
            slopes.push([linear, nonlinear]);
            let (start, mut change) =
                integrator.known_part(stage, &changes.values, &slopes, &drive)?;
            if let Some(storage) = dynamics.storage() {
                for (earlier, &share) in integrator.start_shares(stage).iter().enumerate() {
                    let moved = scaled(share, &changes.values[earlier]);
                    storage.add_tangent(
                        self.at(earlier),
                        Arguments::new(&moved, &[], &[]),
                        &mut change,
                    )?;
                }
            }
            let mut rate = Vec::new();
            if let Some(term) = self.term_with_more_arguments() {
                rate.extend(start.iter().take(self.at(stage).rate.len()).map(|x| -x / weight));
                let (none, mut slope) = (vec![0.0; size], vec![0.0; size]);
                term.add_tangent(
                    self.at(stage),
                    Arguments::new(&none, control, &rate),
                    &mut slope,
                )?;
                dense::add_scaled(&mut change, weight, &slope);
            }
            self.factors(stage)?.solve(dense::column_mut(&mut change))?;
            rate.iter_mut().zip(&change).for_each(|(rate, change)| *rate += change / weight);
            changes.values.push(change);
            changes.rates.push(rate);
        }
        state.copy_from_slice(&changes.values[changes.values.len() - 1]);
        if dynamics.nonlinear().is_some() {
            (self.changes, self.control_change) = (changes, control.to_vec());
        }
        Ok(())
    }

    fn adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        self.weights = self.reverse(state, control, false)?;
        self.curvatures.clear();
        Ok(())
    }

    fn second_adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        if let Some(term) = self.dense_term().filter(|_| self.curvatures.is_empty()) {
            let weights = self.weights.iter().take_while(|own| !own.is_empty());
            self.curvatures = weights.map(|own| term.curvatures(own)).collect();
        }
        self.reverse(state, control, true).map(drop)
    }

    fn bytes(&self) -> usize {
        let Stages { values, rates } = &self.stages;
        let entries: usize = values.iter().chain(rates).map(Vec::len).sum();
        // A Jacobian is seldom symmetric, and so has two triangles where the linear terms have one.
        let factors = self.integrator.factors.as_ref().map_or(0, |factors| 2 * factors.bytes());
        let jacobians = self.integrator.implicit_term().map_or(0, |_| values.len() - 1);
        let dense =
            self.dense_term().map_or(0, |_| 2 * (values.len() - 1) * values[0].len().pow(2));
        8 * (3 * entries + dense + self.control.len()) + jacobians * factors
    }
}
