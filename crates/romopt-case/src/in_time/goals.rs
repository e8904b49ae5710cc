//! Costs and constraints that are formulas in a case's outputs.

use romopt::dynamics::{Constraint, ControlBuilder, Observed, Reading};
use romopt::expr::Expr;
use romopt::linalg::SparseMatrix;
use romopt::problems::FormulaCost;

use super::outputs::{Outputs, Rows};
use crate::Error;
use crate::reading::{Entry, Scope};

/// The keys that hold such a formula. A cost takes the first two.
const KINDS: [&str; 3] = ["integral", "final", "always"];

pub(crate) struct Goals<'a> {
    pub(crate) outputs: &'a Outputs,
    pub(crate) scope: &'a Scope,
    /// What formulas call the value at one place of `everywhere`.
    pub(crate) local_name: &'a str,
    /// The rows of the places that this key names.
    pub(crate) places: &'a dyn Fn(&Entry) -> Result<Rows, Error>,
    pub(crate) signals: Option<Signals>,
}

/// The last names of the outputs, where those are controls. Their matrix then goes on with each output
/// a step earlier.
#[derive(Clone, Copy)]
pub(crate) struct Signals {
    pub(crate) first: usize,
    pub(crate) time_step: f64,
}

/// The mean of a formula at the two ends of a step, under that step's signals. The values at its
/// start are new variables, before the time.
fn mean_over_a_step(formula: &Expr, [outputs, all]: [usize; 2], time_step: f64) -> Expr {
    let time = Expr::variable(all + outputs);
    let earlier = &time - &Expr::constant(time_step);
    let [start, end] = [(all, earlier), (0, time)].map(|(shift, time)| {
        formula.substituted(|index| match index {
            _ if index < outputs => Expr::variable(index + shift),
            _ if index < all => Expr::variable(index),
            _ => time.clone(),
        })
    });
    (&(&start + &end) * &Expr::constant(0.5)).with_text_of(formula)
}

/// A formula, and the readings of `matrix · state` that are its variables.
struct Goal {
    cost: FormulaCost,
    matrix: SparseMatrix,
    readings: Vec<Reading>,
}

impl Goal {
    fn is_smooth_sum(&self) -> bool {
        self.readings.iter().all(|reading| matches!(reading, Reading::One(_)))
    }
}

impl Goals<'_> {
    /// Adds the formulas of `[objective]`, and `[constraints]`.
    pub(crate) fn add(
        &self,
        mut problem: ControlBuilder,
        root: &Entry,
    ) -> Result<ControlBuilder, Error> {
        for (kind, entry) in root.get("objective").iter().flat_map(formulas) {
            let goal = self.goal(kind, &entry, None)?;
            if !goal.is_smooth_sum() {
                let fault = "a cost cannot use a `max` or a `min`, which has kinks; limit that output under `[constraints]`";
                return Err(entry.error(fault));
            }
            problem = problem.cost(Observed::new(goal.matrix, goal.cost));
        }
        for (name, table) in root.entries_of("constraints")? {
            table.check_column_name(name)?;
            problem = problem.limit(self.constraint(name, &table)?);
        }
        Ok(problem)
    }

    fn constraint(&self, name: &str, table: &Entry) -> Result<Constraint, Error> {
        table.allow(&[&KINDS[..], &["everywhere", "min", "max"]].concat())?;
        let [(kind, entry)] = &formulas(table)[..] else {
            return Err(table
                .error("give one of `integral`, `final` and `always`, a formula in the outputs"));
        };
        let bound =
            |key, default| table.get(key).map_or(Ok(default), |entry| self.scope.number(&entry));
        let (min, max) = (bound("min", f64::NEG_INFINITY)?, bound("max", f64::INFINITY)?);
        if min > max || !(min.is_finite() || max.is_finite()) {
            return Err(table.error("give `min`, `max` or both, with `min` not above `max`"));
        }
        let goal = self.goal(kind, entry, table.get("everywhere"))?;
        let constraint = match goal.is_smooth_sum() {
            true => Constraint::new(name, Observed::new(goal.matrix, goal.cost), min..=max),
            false => {
                Constraint::new(name, goal.cost, min..=max).reading(goal.matrix, goal.readings)
            }
        };
        Ok(if *kind == "always" { constraint.always() } else { constraint })
    }

    fn goal(&self, kind: &str, entry: &Entry, everywhere: Option<Entry>) -> Result<Goal, Error> {
        let (names, local) = (&self.outputs.names, self.local_name);
        let is_taken = names.iter().any(|name| name == local)
            || self.scope.constants().any(|own| own.0 == local);
        if let Some(everywhere) = everywhere.as_ref().filter(|_| is_taken) {
            return Err(everywhere.error(format!("here `{local}` is the value at each place, so rename the output or parameter `{local}`")));
        }
        let last_names: Vec<String> =
            everywhere.iter().map(|_| local).chain(["t"]).map(str::to_owned).collect();
        let parse =
            |outputs: &[String]| self.scope.formula_in(&[outputs, &last_names].concat(), entry);
        let mut used = parse(names)?.variables().to_vec();
        if everywhere.is_some() && !used.contains(&names.len()) {
            return Err(entry.error(format!(
                "with `everywhere`, the formula must use `{local}`, the value at each place"
            )));
        }
        used.retain(|&variable| variable < names.len());
        if used.is_empty() && everywhere.is_none() {
            return Err(entry.error("names no output, so the control cannot change it; use one"));
        }
        let formula = parse(&used.iter().map(|&index| names[index].clone()).collect::<Vec<_>>())?;
        let mut stack = self.outputs.select(&used);
        if let Some(everywhere) = &everywhere {
            stack.push((self.places)(everywhere)?, Reading::Each);
        }
        let cost = match self.signals {
            _ if kind != "integral" => FormulaCost::at_end(formula),
            Some(Signals { first, time_step }) if used.iter().any(|&index| index >= first) => {
                used.retain(|&index| index < first);
                let (counts, rows) = ([used.len(), stack.readings.len()], self.outputs.rows());
                for index in used {
                    stack
                        .push(vec![rows[names.len() + index].clone()], |at| Reading::One(at.start));
                }
                FormulaCost::over_steps(mean_over_a_step(&formula, counts, time_step))
            }
            _ => FormulaCost::integral(formula),
        };
        Ok(Goal {
            cost,
            matrix: stack
                .matrix(self.outputs.matrix.ncols())
                .map_err(|fault| entry.error(fault))?,
            readings: stack.readings,
        })
    }
}

pub(crate) fn formulas<'a>(table: &Entry<'a>) -> Vec<(&'static str, Entry<'a>)> {
    KINDS.iter().filter_map(|&kind| Some((kind, table.get(kind)?))).collect()
}
