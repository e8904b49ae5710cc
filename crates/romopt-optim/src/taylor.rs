use romopt_linalg::dense;

use crate::objective::{check_vector, checked_gradient, evaluate};
use crate::{Error, Objective};

/// A remainder counts if it is so many times the round-off.
const CLEAR: f64 = 1e5;

/// How fast the remainders of an objective's Taylor expansions shrink with the step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TaylorTest {
    /// The order of the remainder after the gradient: 2 or more if the gradient is right, and 1
    /// if it is wrong. It is infinite if the objective is linear along the direction.
    pub gradient_order: f64,
    /// The order of the remainder after the Hessian, if the objective has one: 3 or more if the
    /// Hessian is right, and 2 if it is wrong.
    pub hessian_order: Option<f64>,
}

/// Checks an objective's derivatives at `point`, on 13 steps that halve from `direction` down.
///
/// # Errors
/// `point + direction` is outside the bounds, the cost hardly changes along the direction, or the
/// objective fails.
pub fn taylor_test(
    objective: &(impl Objective + ?Sized),
    point: &[f64],
    direction: &[f64],
) -> Result<TaylorTest, Error> {
    check_vector("the point", point, objective.start().len())?;
    check_vector("the direction", direction, point.len())?;
    let moved = |length: f64| -> Vec<f64> {
        point.iter().zip(direction).map(|(x, along)| x + length * along).collect()
    };
    for end in [moved(0.0), moved(1.0)] {
        if let Some(i) = (0..end.len()).find(|&i| !objective.bounds(i).contains(&end[i])) {
            let name = objective.name(i);
            return Err(Error::Invalid(format!(
                "the test leaves the bounds of `{name}`; shorten it"
            )));
        }
    }
    let mut at = evaluate(objective, point)?;
    let slope = dense::dot(&checked_gradient(&mut *at, point.len())?, direction);
    let product = at.hessian_product(direction)?;
    product.iter().try_for_each(|image| check_vector("the Hessian product", image, point.len()))?;
    let rise = |k: i32| {
        let length = 0.5_f64.powi(k);
        Ok((length, evaluate(objective, &moved(length))?.value() - at.value()))
    };
    let rises = (0..13).map(rise).collect::<Result<Vec<(f64, f64)>, Error>>()?;
    if slope.abs().max(rises[0].1.abs()) <= 1e3 * CLEAR * at.resolution() {
        let fault = "the cost changes too little along the direction to test it; lengthen it";
        return Err(Error::Invalid(fault.to_owned()));
    }
    // The order between the two shortest steps whose remainders stand clear of round-off.
    let order = |curvature: f64| {
        let rests =
            rises.iter().map(|(t, rise)| (rise - t * slope - 0.5 * t * t * curvature).abs());
        let clear: Vec<f64> = rests.take_while(|&rest| rest > CLEAR * at.resolution()).collect();
        clear.last_chunk().map_or(f64::INFINITY, |[longer, shorter]| (longer / shorter).log2())
    };
    let hessian_order = product.map(|image| order(dense::dot(&image, direction)));
    Ok(TaylorTest { gradient_order: order(0.0), hessian_order })
}
