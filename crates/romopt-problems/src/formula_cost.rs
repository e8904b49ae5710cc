//! A cost that is a formula.

use romopt_dynamics::{Cost, Error, Moment};
use romopt_expr::Expr;
use romopt_linalg::dense;

/// A formula whose variables are the entries of a short state, and then the time. Wrap it in
/// [`Observed`](romopt_dynamics::Observed) to make those the outputs of a large one.
#[derive(Clone, Debug)]
pub struct FormulaCost {
    formula: Expr,
    rule: Rule,
}

#[derive(Clone, Copy, Debug)]
enum Rule {
    Trapezoid,
    StepEnds,
    End,
}

impl FormulaCost {
    /// Its integral over time.
    pub fn integral(formula: Expr) -> Self {
        Self { formula, rule: Rule::Trapezoid }
    }

    /// The sum of its values at the end of each step, times the step: the integral of what is
    /// constant over a step, as a control is.
    pub fn over_steps(formula: Expr) -> Self {
        Self { formula, rule: Rule::StepEnds }
    }

    /// Its value at the end.
    pub fn at_end(formula: Expr) -> Self {
        Self { formula, rule: Rule::End }
    }

    /// The moment's weight and the formula's point, unless that weight is zero.
    fn at(&self, moment: Moment, state: &[f64]) -> Option<(f64, Vec<f64>)> {
        let weight = match self.rule {
            Rule::Trapezoid => moment.weight,
            Rule::StepEnds if moment.step == 0 => 0.0,
            Rule::StepEnds => moment.weight * if moment.is_last { 2.0 } else { 1.0 },
            Rule::End => f64::from(moment.is_last),
        };
        (weight != 0.0).then(|| (weight, [state, &[moment.time]].concat()))
    }

    fn finite(&self, number: f64, what: &str, moment: Moment) -> Result<f64, Error> {
        Some(number).filter(|number| number.is_finite()).ok_or_else(|| {
            let (formula, time) = (&self.formula, moment.time as f32);
            Error::Invalid(format!("`{formula}` has no finite {what} at t = {time}; change it, or the control's start or bounds"))
        })
    }
}

impl Cost for FormulaCost {
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
        let Some((weight, point)) = self.at(moment, state) else { return Ok(0.0) };
        self.finite(weight * self.formula.value(&point), "value", moment)
    }

    fn add_gradient(&self, moment: Moment, state: &[f64], sum: &mut [f64]) -> Result<(), Error> {
        romopt_linalg::check_size("the length of the sum", state.len(), sum.len())?;
        if let Some((weight, point)) = self.at(moment, state) {
            for (sum, slope) in sum.iter_mut().zip(self.formula.gradient(&point)) {
                *sum += self.finite(weight * slope, "slope", moment)?;
            }
        }
        Ok(())
    }

    fn add_hessian_product(
        &self,
        moment: Moment,
        state: &[f64],
        change: &[f64],
        sum: &mut [f64],
    ) -> Result<(), Error> {
        romopt_linalg::check_size("the length of a change", state.len(), change.len())?;
        romopt_linalg::check_size("the length of the sum", state.len(), sum.len())?;
        if let Some((weight, point)) = self.at(moment, state) {
            let hessian = self.formula.hessian(&point);
            for (sum, row) in sum.iter_mut().zip(hessian.chunks(point.len())) {
                *sum += weight * dense::dot(&row[..change.len()], change);
            }
        }
        Ok(())
    }
}
