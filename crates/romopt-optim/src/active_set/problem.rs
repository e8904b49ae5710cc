//! A steady linear system with a control, a quadratic cost and bounds.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use romopt_linalg::faer::sparse::SymbolicSparseColMat;
use romopt_linalg::{
    Analysis, Direct, Error as LinalgError, Factorization, LinearOperator, LinearSolver,
    SparseMatrix, Tally, check_size, column_entries, dense, is_self_adjoint, sparse_from_triplets,
};

use super::Hold;
use crate::objective::check_vector;
use crate::{Error, Evaluation, Objective};

/// Minimizes `½ (u − û)ᵀ M (u − û) + ½ fᵀ R f` where `K u = B f + d`, over controls `f` in a box.
/// [`ActiveSet`](crate::ActiveSet) solves it.
pub struct LinearQuadratic {
    operator: SparseMatrix,
    input: SparseMatrix,
    load: Vec<f64>,
    state_weight: SparseMatrix,
    target: Vec<f64>,
    control_weight: SparseMatrix,
    /// The diagonal of `R`.
    pub(super) curvatures: Vec<f64>,
    pub(super) bounds: Vec<RangeInclusive<f64>>,
    start: Vec<f64>,
    /// For `K`, and for the optimality system.
    solvers: [Arc<dyn LinearSolver>; 2],
    factors: OnceLock<Box<dyn Factorization>>,
    analysis: OnceLock<Box<dyn Analysis>>,
}

romopt_linalg::brief_debug!(LinearQuadratic);

fn check_weight(what: &'static str, weight: &SparseMatrix, side: usize) -> Result<(), Error> {
    check_size(what, side, weight.nrows()).and(check_size(what, side, weight.ncols()))?;
    match is_self_adjoint(weight.as_ref()) {
        true => Ok(()),
        false => Err(Error::Invalid("the weights must be symmetric; give both triangles".into())),
    }
}

impl LinearQuadratic {
    /// Takes `K`, `B` and the symmetric definite `R`. The other terms are zero until they are set.
    ///
    /// # Errors
    /// The sizes do not fit, or `R` is not symmetric or has a diagonal that is not positive.
    pub fn new(
        operator: SparseMatrix,
        input: SparseMatrix,
        control_weight: SparseMatrix,
    ) -> Result<Self, Error> {
        let (size, width) = input.shape();
        for side in [operator.nrows(), operator.ncols()] {
            check_size("a side of the operator", size, side)?;
        }
        check_weight("a side of the control's weight", &control_weight, width)?;
        let on_diagonal = |j| {
            column_entries(control_weight.as_ref(), j)
                .filter(|entry| entry.0 == j)
                .map(|entry| entry.1)
                .sum()
        };
        let curvatures: Vec<f64> = (0..width).map(on_diagonal).collect();
        if !curvatures.iter().all(|&entry| entry > 0.0) {
            return Err(Error::Invalid(
                "the control's weight must be positive definite".to_owned(),
            ));
        }
        let direct: Arc<dyn LinearSolver> = Arc::new(Direct::default());
        Ok(Self {
            operator,
            input,
            load: vec![0.0; size],
            state_weight: sparse_from_triplets(size, size, [])?,
            target: vec![0.0; size],
            control_weight,
            curvatures,
            bounds: vec![f64::NEG_INFINITY..=f64::INFINITY; width],
            start: vec![0.0; width],
            solvers: [direct.clone(), direct],
            factors: OnceLock::new(),
            analysis: OnceLock::new(),
        })
    }

    /// The load `d`.
    ///
    /// # Errors
    /// Its length is wrong, or it is not finite.
    pub fn load(self, load: Vec<f64>) -> Result<Self, Error> {
        check_vector("the load", &load, self.load.len()).map(|()| Self { load, ..self })
    }

    /// The symmetric semidefinite `M`, and the target `û`.
    ///
    /// # Errors
    /// A size is wrong, `M` is not symmetric, or the target is not finite.
    pub fn tracking(self, state_weight: SparseMatrix, target: Vec<f64>) -> Result<Self, Error> {
        check_vector("the target", &target, self.target.len())?;
        check_weight("a side of the state's weight", &state_weight, target.len())?;
        Ok(Self { state_weight, target, analysis: OnceLock::new(), ..self })
    }

    /// Gives each entry of the control a range.
    ///
    /// # Errors
    /// Their number is wrong, or one holds no finite value.
    pub fn within(self, bounds: Vec<RangeInclusive<f64>>) -> Result<Self, Error> {
        check_size("the number of the control's ranges", self.start.len(), bounds.len())?;
        let is_empty = |range: &RangeInclusive<f64>| {
            range.is_empty() || *range.start() > f64::MAX || *range.end() < f64::MIN
        };
        match bounds.iter().position(is_empty) {
            Some(i) => {
                Err(Error::Invalid(format!("the range of entry {i} of the control is empty")))
            }
            None => Ok(Self { bounds, ..self }),
        }
    }

    /// The control that the optimum is compared with, once moved into the box. The default is zero.
    ///
    /// # Errors
    /// Its length is wrong, or it is not finite.
    pub fn starting_from(self, start: Vec<f64>) -> Result<Self, Error> {
        check_vector("the start", &start, self.start.len()).map(|()| Self { start, ..self })
    }

    /// The solvers for `K`, and for the optimality system `[R 0 −Bᵀ; 0 M Kᵀ; −B K 0]`. The default
    /// for both is [`Direct`].
    pub fn solvers(
        self,
        state: impl LinearSolver + 'static,
        optimality: impl LinearSolver + 'static,
    ) -> Self {
        Self {
            solvers: [Arc::new(state), Arc::new(optimality)],
            factors: OnceLock::new(),
            analysis: OnceLock::new(),
            ..self
        }
    }

    /// The length of a state.
    pub fn size(&self) -> usize {
        self.load.len()
    }

    /// `û`.
    pub fn target(&self) -> &[f64] {
        &self.target
    }

    pub(super) fn clamped(&self, control: &[f64]) -> Vec<f64> {
        control
            .iter()
            .zip(&self.bounds)
            .map(|(x, range)| x.clamp(*range.start(), *range.end()))
            .collect()
    }

    /// The cost of a state that differs from the target only by the error of a solve.
    pub(super) fn negligible_cost(&self) -> Result<f64, LinalgError> {
        Ok(1e-20 * dense::dot(&self.target, &image(&self.state_weight, &self.target)?))
    }

    fn factors(&self) -> Result<&dyn Factorization, Error> {
        if let Some(factors) = self.factors.get() {
            return Ok(&**factors);
        }
        let factors = Tally::factors(self.solvers[0].factor(self.operator.as_ref()))?;
        Ok(&**self.factors.get_or_init(|| factors))
    }

    /// The optimal control with some entries held on their bounds and `R` times `boost`, and the
    /// gradient there.
    pub(super) fn solve_held(
        &self,
        holds: &[Hold],
        boost: f64,
    ) -> Result<[Vec<f64>; 2], LinalgError> {
        let value = |(hold, range): (&Hold, &RangeInclusive<f64>)| match hold {
            Hold::Free => 0.0,
            Hold::AtMin => *range.start(),
            Hold::AtMax => *range.end(),
        };
        let held: Vec<f64> = holds.iter().zip(&self.bounds).map(value).collect();
        let mut x =
            [vec![0.0; held.len()], image(&self.state_weight, &self.target)?, self.load.clone()];
        self.control_weight.apply(-boost, dense::column(&held), dense::column_mut(&mut x[0]))?;
        self.input.apply(1.0, dense::column(&held), dense::column_mut(&mut x[2]))?;
        x[0].iter_mut()
            .zip(holds)
            .filter(|(_, hold)| **hold != Hold::Free)
            .for_each(|(entry, _)| *entry = 0.0);
        let (matrix, mut x) = (self.optimality_matrix(holds, boost)?, x.concat());
        let analysis = match self.analysis.get() {
            Some(known) => known,
            None => {
                let analysis = self.solvers[1].analyze(matrix.as_ref())?;
                self.analysis.get_or_init(|| analysis)
            }
        };
        Tally::factors(analysis.factor(matrix.as_ref()))?.solve(dense::column_mut(&mut x))?;
        let control: Vec<f64> =
            (0..held.len()).map(|i| if holds[i] == Hold::Free { x[i] } else { held[i] }).collect();
        let mut gradient = vec![0.0; control.len()];
        self.control_weight.apply(
            boost,
            dense::column(&control),
            dense::column_mut(&mut gradient),
        )?;
        let multiplier = dense::column(&x[held.len() + self.size()..]);
        self.input.apply_adjoint(-1.0, multiplier, dense::column_mut(&mut gradient))?;
        Ok([control, gradient])
    }

    /// A held entry keeps only its diagonal. The others become zeros, so that the pattern stays.
    fn optimality_matrix(&self, holds: &[Hold], boost: f64) -> Result<SparseMatrix, LinalgError> {
        let (width, size) = (holds.len(), self.size());
        let (input_rows, operator_rows) =
            (self.input.transpose().to_col_major()?, self.operator.transpose().to_col_major()?);
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        let free = |i: usize| f64::from(holds[i] == Hold::Free);
        let mut push = |column: &mut dyn Iterator<Item = (usize, f64)>| {
            for (row, value) in column {
                rows.push(row);
                values.push(value);
            }
            starts.push(rows.len());
        };
        for j in 0..width {
            let kept = |i: usize| if i == j { boost } else { boost * free(i) * free(j) };
            let own = column_entries(self.control_weight.as_ref(), j)
                .map(|(i, value)| (i, kept(i) * value));
            push(
                &mut own.chain(
                    column_entries(self.input.as_ref(), j)
                        .map(|(i, value)| (width + size + i, -free(j) * value)),
                ),
            );
        }
        for j in 0..size {
            let own =
                column_entries(self.state_weight.as_ref(), j).map(|(i, value)| (width + i, value));
            push(
                &mut own.chain(
                    column_entries(self.operator.as_ref(), j)
                        .map(|(i, value)| (width + size + i, value)),
                ),
            );
        }
        for j in 0..size {
            let driven =
                column_entries(input_rows.as_ref(), j).map(|(i, value)| (i, -free(i) * value));
            push(&mut driven.chain(
                column_entries(operator_rows.as_ref(), j).map(|(i, value)| (width + i, value)),
            ));
        }
        let side = width + 2 * size;
        Ok(SparseMatrix::new(
            SymbolicSparseColMat::new_unsorted_checked(side, side, starts, None, rows),
            values,
        ))
    }
}

fn image(matrix: &SparseMatrix, x: &[f64]) -> Result<Vec<f64>, LinalgError> {
    Ok(matrix.times(dense::column(x))?.col_as_slice(0).to_vec())
}

struct Solved<'a> {
    problem: &'a LinearQuadratic,
    state: Vec<f64>,
    /// `M (u − û)` and `R f`.
    slopes: [Vec<f64>; 2],
    value: f64,
}

impl Objective for LinearQuadratic {
    fn start(&self) -> Vec<f64> {
        self.clamped(&self.start)
    }

    fn evaluate(&self, control: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        let mut state = self.load.clone();
        self.input.apply(1.0, dense::column(control), dense::column_mut(&mut state))?;
        self.factors()?.solve(dense::column_mut(&mut state))?;
        let misfit: Vec<f64> =
            state.iter().zip(&self.target).map(|(u, target)| u - target).collect();
        let slopes = [image(&self.state_weight, &misfit)?, image(&self.control_weight, control)?];
        let value = 0.5 * (dense::dot(&misfit, &slopes[0]) + dense::dot(control, &slopes[1]));
        Ok(Box::new(Solved { problem: self, state, slopes, value }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.bounds.get(index).cloned().unwrap_or(f64::NEG_INFINITY..=f64::INFINITY)
    }
}

impl Evaluation for Solved<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let [mut adjoint, mut gradient] = self.slopes.clone();
        self.problem.factors()?.solve_adjoint(dense::column_mut(&mut adjoint))?;
        self.problem.input.apply_adjoint(
            1.0,
            dense::column(&adjoint),
            dense::column_mut(&mut gradient),
        )?;
        Ok(gradient)
    }

    fn state(&self) -> Vec<f64> {
        self.state.clone()
    }
}
