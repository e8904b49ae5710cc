//! The Taylor test of a case's objective.

use romopt::dynamics;
use romopt::optim::{self, Objective, taylor_test};
use serde::Serialize;

use crate::{Case, Error, events};

/// Between the order of a wrong gradient and that of a right one.
const LEAST_ORDER: f64 = 1.8;

/// The share of each variable's size by which the point, and then the longest step, moves it at most.
const SHARE: f64 = 0.2;

/// The result of [`Runner::taylor_test`](crate::Runner::taylor_test).
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct TaylorTest {
    /// Whether the order is that of a right gradient.
    pub passed: bool,
    /// How fast the remainder after the gradient shrinks: 2 or more if that is right, and 1 if not.
    pub gradient_order: f64,
}

pub(crate) fn test(case: &Case) -> Result<TaylorTest, Error> {
    let control = case.model.control_problem().map(|problem| problem.without_limits());
    let objective = control.as_ref().map(|own| own as &dyn Objective).or(case.model.objective());
    let objective =
        objective.ok_or_else(|| case.error("the Taylor test takes a fit or a control in time"))?;
    // Start values of zero and one would hide a missing term or factor.
    let mut random = fastrand::Rng::with_seed(1);
    let mut point = objective.start();
    let away = inward(objective, &point, &mut random);
    point.iter_mut().zip(away).for_each(|(value, step)| *value += step);
    let direction = inward(objective, &point, &mut random);
    events::stage("testing the derivatives");
    let found = taylor_test(objective, &point, &direction).map_err(|fault| match fault {
        optim::Error::Dynamics(dynamics::Error::NoDerivatives) => {
            case.error("there are no derivatives to test; give `system` an `adjoint`")
        }
        other => case.explain(other),
    })?;
    Ok(TaylorTest {
        passed: found.gradient_order > LEAST_ORDER,
        gradient_order: found.gradient_order,
    })
}

/// A random step of each variable, toward the bound that is further off.
fn inward(objective: &dyn Objective, point: &[f64], random: &mut fastrand::Rng) -> Vec<f64> {
    let step = |(index, &value): (usize, &f64)| {
        let (min, max) = objective.bounds(index).into_inner();
        let (room, sign) =
            if max - value >= value - min { (max - value, 1.0) } else { (value - min, -1.0) };
        let size = match value.abs() {
            0.0 if room.is_finite() => room,
            0.0 => 1.0,
            size => size.min(room),
        };
        sign * SHARE * size * (0.3 + 0.7 * random.f64())
    };
    point.iter().enumerate().map(step).collect()
}
