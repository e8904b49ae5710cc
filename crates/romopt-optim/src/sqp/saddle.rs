//! The way off a start that looks like a minimum and is none.

use romopt_linalg::{Truncated, dense};

use crate::error::at_trial;
use crate::function_space::FunctionSpace;
use crate::objective::evaluate;
use crate::{Error, Evaluation, Objective, Report};

const PRODUCTS: usize = 8;

/// A better point along negative curvature, if a few conjugate gradients meet any.
#[expect(clippy::type_complexity)]
pub(crate) fn escape<'a>(
    problem: &'a (impl Objective + ?Sized),
    space: &FunctionSpace,
    (at, gradient): (&mut dyn Evaluation, &[f64]),
    report: &mut Report,
) -> Result<Option<(Vec<f64>, Box<dyn Evaluation + 'a>)>, Error> {
    let mut found = None;
    let product = |direction: &[f64]| {
        report.solves.hessian += 1;
        let image = super::product(at, direction)?;
        let curvature = dense::dot(direction, &image);
        found = (curvature < 0.0).then(|| (direction.to_vec(), curvature));
        Ok(image)
    };
    // Smooth and rough parts, and no symmetry.
    let probe = (0..gradient.len()).map(|i| 1.0 + ((i * i) as f64).sin()).collect();
    let steepest = |slopes: &[f64]| space.steepest(slopes, &[]);
    Truncated::minimize(probe, f64::INFINITY, product, steepest, |run| run.products >= PRODUCTS)?;
    let Some((direction, curvature)) = found else { return Ok(None) };
    let first = (0.2 * report.objective.abs() / -curvature).sqrt();
    for length in [1.0, -1.0, 0.1, -0.1].map(|share| share * first) {
        let point = space.moved(&report.solution, length, &direction);
        report.solves.full += 1;
        match at_trial(evaluate(problem, &point))? {
            Some(next) if next.value() < report.objective - 10.0 * at.resolution() => {
                return Ok(Some((point, next)));
            }
            _ => {}
        }
    }
    Ok(None)
}
