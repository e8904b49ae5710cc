//! The power, and its exact gradient and Hessian.
//!
//! With the adjoint state `λ` and `μ = Lᵀλ`, the Lagrangian is `λᵀs(x) − Σ T (û + μ)`. The Hessian
//! is its second derivative along the sensitivities of the state.

use std::ops::RangeInclusive;

use romopt_dynamics::{Arguments, At, Nonlinear};
use romopt_linalg::faer::Mat;
use romopt_linalg::{LinearOperator, check_right_hand_sides, dense};
use romopt_optim::{Error, Evaluation, Objective};

use super::WindFarm;
use super::wakes::Linearized;

struct Settled<'a> {
    farm: &'a WindFarm,
    coefficients: Vec<f64>,
    state: Vec<f64>,
    speeds: Vec<f64>,
    /// The gradient and the Hessian, once asked for.
    derivatives: Option<(Vec<f64>, Mat<f64>)>,
}

fn external(fault: crate::Error) -> Error {
    if super::wakes::is_fatal(&fault) {
        Error::Aborted(fault.into())
    } else {
        Error::External(fault.into())
    }
}

impl Objective for WindFarm {
    fn start(&self) -> Vec<f64> {
        self.thrusts.start()
    }

    fn evaluate(&self, coefficients: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        check_right_hand_sides(self.turbines.len(), dense::column(coefficients))?;
        let state = self.settle(coefficients).map_err(external)?;
        let (coefficients, speeds) = (coefficients.to_vec(), self.speeds(&state));
        Ok(Box::new(Settled { farm: self, coefficients, state, speeds, derivatives: None }))
    }

    fn bounds(&self, index: usize) -> RangeInclusive<f64> {
        self.thrusts.get(index).map_or(f64::NEG_INFINITY..=f64::INFINITY, |own| own.min..=own.max)
    }

    fn name(&self, index: usize) -> String {
        self.thrusts.get(index).map(|own| own.name.clone()).unwrap_or_default()
    }
}

impl Settled<'_> {
    fn derivatives(&mut self) -> Result<&(Vec<f64>, Mat<f64>), Error> {
        let known = match self.derivatives.take() {
            Some(known) => known,
            None => {
                let linearized = self.farm.linearize(&self.state).map_err(external)?;
                self.farm.set_anchor(linearized.clone());
                self.differentiate(&linearized)?
            }
        };
        Ok(self.derivatives.insert(known))
    }

    fn differentiate(&self, linearized: &Linearized) -> Result<(Vec<f64>, Mat<f64>), Error> {
        let Self { farm, coefficients, speeds, .. } = self;
        let (count, stiffness) = (speeds.len(), farm.stiffness(coefficients, speeds));
        let (feedback, turbines) = (linearized.feedback(&stiffness), 0..count);
        // ∂²T/∂C_T∂û over 2, which makes the other derivatives of the thrust.
        let grip: Vec<f64> =
            turbines.clone().map(|j| farm.turbines[j].diameter * speeds[j].abs()).collect();

        // The adjoint's load is `W weights`, with `weights = −∂P/∂û − ∂T/∂û μ`.
        let direct: Vec<f64> = turbines.clone().map(|j| -1.5 * stiffness[j] * speeds[j]).collect();
        let mut mu = dense::times(linearized.influence.transpose(), &direct);
        feedback.solve_transposed(dense::column_mut(&mut mu))?;
        let gradient =
            turbines.clone().map(|j| -grip[j] * speeds[j] * (speeds[j] + mu[j])).collect();
        let weights: Vec<f64> =
            turbines.clone().map(|j| direct[j] - stiffness[j] * mu[j]).collect();
        let mut adjoint = farm.disks.times(dense::column(&weights))?;
        linearized.factors.solve_adjoint(adjoint.as_mut())?;

        let mut of_thrusts =
            Mat::from_fn(count, count, |i, j| if i == j { grip[j] * speeds[j] } else { 0.0 });
        feedback.solve(of_thrusts.as_mut())?;
        let of_speeds = -(&linearized.influence * &of_thrusts);
        let convective = self.convective_curvature(linearized, adjoint.col_as_slice(0))?;
        let mixed = Mat::from_fn(count, count, |i, j| {
            -grip[i] * (3.0 * speeds[i] + 2.0 * mu[i]) * of_speeds[(i, j)]
        });
        let bent = Mat::from_fn(count, count, |i, j| {
            let factor = coefficients[i] * farm.turbines[i].diameter * speeds[i].signum();
            -factor * (6.0 * speeds[i] + 2.0 * mu[i]) * of_speeds[(i, j)]
        });
        let through_flow =
            of_thrusts.transpose() * convective * &of_thrusts + of_speeds.transpose() * bent;
        Ok((gradient, through_flow + &mixed + mixed.transpose()))
    }

    /// The second derivative of `λᵀs(x)` between each two responses.
    fn convective_curvature(
        &self,
        linearized: &Linearized,
        adjoint: &[f64],
    ) -> Result<Mat<f64>, Error> {
        let (responses, mut columns) = (&linearized.responses, Vec::new());
        for j in 0..responses.ncols() {
            let mut image = vec![0.0; adjoint.len()];
            let change = Arguments::new(responses.col_as_slice(j), &[][..], &[][..]);
            let sums = Arguments::new(&mut image[..], &mut [][..], &mut [][..]);
            self.farm.flow.add_curvature(At::new(0.0, &self.state, &[]), adjoint, change, sums)?;
            columns.push(dense::times(responses.transpose(), &image));
        }
        Ok(Mat::from_fn(columns.len(), columns.len(), |i, j| columns[j][i]))
    }
}

impl Evaluation for Settled<'_> {
    fn value(&self) -> f64 {
        0.0 - self.readings().iter().sum::<f64>()
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(self.derivatives()?.0.clone())
    }

    fn hessian_product(&mut self, direction: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        check_right_hand_sides(self.speeds.len(), dense::column(direction))?;
        Ok(Some(dense::times(self.derivatives()?.1.as_ref(), direction)))
    }

    fn resolution(&self) -> f64 {
        1e-14 * self.value().abs()
    }

    fn state(&self) -> Vec<f64> {
        self.state.clone()
    }

    fn readings(&self) -> Vec<f64> {
        let stiffness = self.farm.stiffness(&self.coefficients, &self.speeds);
        stiffness
            .iter()
            .zip(&self.speeds)
            .map(|(stiffness, speed)| 0.5 * stiffness * speed * speed)
            .collect()
    }
}
