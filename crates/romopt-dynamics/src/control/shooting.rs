//! The problem with its states as unknowns beside the control, and each step as a constraint.

use romopt_linalg::dense;

use super::ControlProblem;
use super::step::{Step, hessian_product};
use crate::Error;
use crate::error::check_vector;

/// A vector for the end of each step.
type Path = Vec<Vec<f64>>;

/// The quadratic program of one SQP step, around states that need not follow from one another.
pub struct Shooting<'a> {
    problem: &'a ControlProblem,
    variables: Vec<f64>,
    steps: Vec<Step<'a>>,
    /// Where each step leads, less the state that stands for its end.
    defects: Path,
}

romopt_linalg::brief_debug!(Shooting<'_>);

impl<'a> Shooting<'a> {
    /// Linearizes at the states, and weighs the steps' curvature with the multipliers. Without
    /// states, it takes those of a simulation and their adjoint.
    ///
    /// # Errors
    /// A length is wrong, or a step fails or has no derivatives.
    pub fn new(
        problem: &'a ControlProblem,
        variables: &[f64],
        guess: Option<&(Path, Path)>,
    ) -> Result<Self, Error> {
        problem.check(variables)?;
        let size = problem.initial.len();
        for path in guess.iter().flat_map(|(states, multipliers)| [states, multipliers]) {
            romopt_linalg::check_size("the number of saved steps", problem.steps, path.len())?;
            path.iter().try_for_each(|vector| check_vector("a saved state", vector, size))?;
        }
        let (mut steps, mut defects) = (Vec::<Step>::new(), Vec::new());
        for index in 0..problem.steps {
            let start = steps.last().map_or(&problem.initial, |step| &step.end);
            let mut step = Step::take(problem, variables, index, start)?;
            let mut defect = step.end.clone();
            guess.inspect(|(states, _)| step.end.clone_from(&states[index]));
            dense::add_scaled(&mut defect, -1.0, &step.end);
            steps.push(step);
            defects.push(defect);
        }
        let (mut multiplier, mut unused) = (vec![0.0; size], vec![0.0; variables.len()]);
        for (index, step) in steps.iter_mut().enumerate().rev() {
            match guess {
                Some((_, multipliers)) => multiplier.clone_from(&multipliers[index]),
                None => _ = step.add_cost_gradient(&[1.0], &mut multiplier)?,
            }
            step.pull_back(false, &mut multiplier, &mut unused)?;
        }
        Ok(Self { problem, variables: variables.to_vec(), steps, defects })
    }

    /// The reduced Hessian times a direction.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>, Error> {
        hessian_product(self.problem, &[1.0], &mut self.steps, direction)
    }

    /// The program's reduced gradient after a move of the variables, and the states and multipliers
    /// that go with that move.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn after(&mut self, direction: &[f64]) -> Result<(Vec<f64>, (Path, Path)), Error> {
        let mut gradient = self.problem.effort_gradient(1.0, direction)?;
        dense::add_scaled(&mut gradient, 1.0, &self.problem.effort_gradient(1.0, &self.variables)?);
        let (mut vector, mut states) = (vec![0.0; self.problem.initial.len()], Vec::new());
        for (step, defect) in self.steps.iter_mut().zip(&self.defects) {
            step.tangent(direction, &mut vector)?;
            dense::add_scaled(&mut vector, 1.0, defect);
            step.change.clone_from(&vector);
            states.push(step.end.iter().zip(&vector).map(|(x, change)| x + change).collect());
        }
        vector.fill(0.0);
        let mut multipliers = Vec::new();
        for step in self.steps.iter_mut().rev() {
            step.add_cost_gradient(&[1.0], &mut vector)?;
            step.add_cost_curvature(&[1.0], &mut vector)?;
            multipliers.push(vector.clone());
            step.pull_back(true, &mut vector, &mut gradient)?;
        }
        multipliers.reverse();
        Ok((gradient, (states, multipliers)))
    }
}
