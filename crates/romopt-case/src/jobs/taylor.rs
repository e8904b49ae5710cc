//! The Taylor test of a case's objective.

use romopt::dynamics;
use romopt::linalg::dense;
use romopt::optim::{self, Objective, taylor_test};
use serde::Serialize;

use crate::{Case, Error, events};

/// Between the order of a wrong gradient and that of a right one.
const LEAST_ORDER: f64 = 1.8;

/// The share of each variable's size by which the point, and then the longest step, moves it at most.
const SHARE: f64 = 0.2;

/// Up to so many parameters are tested one by one, since a large one would hide the others.
const MOST_ALONE: usize = 20;

/// How often a step is cut to a tenth because the model fails, and because the cost soars.
const MOST_CUTS: [usize; 2] = [14, 4];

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
    events::stage("testing the derivatives");
    let gradient_order = least_order(objective).map_err(|fault| match fault {
        optim::Error::Dynamics(dynamics::Error::NoDerivatives) => {
            case.error("there are no derivatives to test; give `system` an `adjoint`")
        }
        other => case.explain(other),
    })?;
    Ok(TaylorTest { passed: gradient_order > LEAST_ORDER, gradient_order })
}

fn least_order(objective: &dyn Objective) -> Result<f64, optim::Error> {
    let (mut point, mut random) = (objective.start(), fastrand::Rng::with_seed(1));
    let is_free = |&index: &usize| objective.bounds(index).start() < objective.bounds(index).end();
    let free: Vec<usize> = (0..point.len()).filter(is_free).collect();
    let is_few = objective.metric().is_none() && free.len() <= MOST_ALONE;
    let groups: Vec<&[usize]> = free.chunks(if is_few { 1 } else { free.len().max(1) }).collect();
    // Start values of zero and one would hide a missing term or factor.
    for group in &groups {
        let away = modest_step(objective, &point, group, &mut random)?;
        dense::add_scaled(&mut point, 1.0, &away);
    }
    let mut least = Err(optim::Error::Invalid("no variable changes the cost".to_owned()));
    for group in groups {
        match taylor_test(objective, &point, &modest_step(objective, &point, group, &mut random)?) {
            Ok(found) => {
                least = Ok(least.map_or(found.gradient_order, |own| found.gradient_order.min(own)))
            }
            // This one hardly changes the cost.
            Err(optim::Error::Invalid(_)) if is_few => {}
            Err(fault) => return Err(fault),
        }
    }
    least
}

/// A step of some variables after which the model still works, and has a cost of like size.
fn modest_step(
    objective: &dyn Objective,
    point: &[f64],
    group: &[usize],
    random: &mut fastrand::Rng,
) -> Result<Vec<f64>, optim::Error> {
    let (cost, whole) = (objective.evaluate(point)?.value(), inward(objective, point, random));
    let mut step = vec![0.0; point.len()];
    group.iter().for_each(|&index| step[index] = whole[index]);
    let [mut failures, mut rises] = MOST_CUTS;
    loop {
        let moved: Vec<f64> = point.iter().zip(&step).map(|(value, own)| value + own).collect();
        match objective.evaluate(&moved).map(|at| at.value()) {
            Err(fault) if fault.is_fatal() || failures == 0 => return Err(fault),
            Err(_) => failures -= 1,
            Ok(value) if value.abs() > 100.0 * cost.abs() && rises > 0 => rises -= 1,
            Ok(_) => return Ok(step),
        }
        step.iter_mut().for_each(|own| *own *= 0.1);
    }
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
