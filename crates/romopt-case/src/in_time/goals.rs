//! Costs and constraints that are formulas in a case's outputs.

use romopt::dynamics::{ControlBuilder, Observed};
use romopt::linalg::{SparseMatrix, sparse_from_triplets};
use romopt::problems::FormulaCost;

use crate::Error;
use crate::reading::{Entry, Scope};

/// The keys that hold such a formula.
const KINDS: [&str; 2] = ["integral", "final"];

/// The outputs `matrix · state`, and the constants.
pub(crate) struct Goals<'a> {
    pub(crate) matrix: &'a SparseMatrix,
    pub(crate) names: &'a [String],
    pub(crate) scope: &'a Scope,
}

impl Goals<'_> {
    /// Adds the formulas of `[objective]`, and `[constraints]`.
    pub(crate) fn add(
        &self,
        mut problem: ControlBuilder,
        root: &Entry,
    ) -> Result<ControlBuilder, Error> {
        for (kind, entry) in root.get("objective").iter().flat_map(formulas) {
            problem = problem.cost(self.cost(kind, &entry)?);
        }
        for (name, table) in root.entries_of("constraints")? {
            table.check_column_name(name)?;
            table.allow(&["integral", "final", "min", "max"])?;
            let [(kind, entry)] = &formulas(&table)[..] else {
                return Err(
                    table.error("give either `integral` or `final`, a formula in the outputs")
                );
            };
            let bound = |key, default| {
                table.get(key).map_or(Ok(default), |entry| self.scope.number(&entry))
            };
            let (min, max) = (bound("min", f64::NEG_INFINITY)?, bound("max", f64::INFINITY)?);
            if min >= max || !(min.is_finite() || max.is_finite()) {
                return Err(table.error("give `min`, `max` or both, with `min` below `max`"));
            }
            problem = problem.constraint(name, self.cost(kind, entry)?, min..=max);
        }
        Ok(problem)
    }

    /// It observes only the outputs that the formula names, of which a system may have thousands.
    fn cost(&self, kind: &str, entry: &Entry) -> Result<Observed, Error> {
        let parse = |outputs: &[String]| {
            self.scope.formula_in(&[outputs, &["t".to_owned()]].concat(), entry)
        };
        let mut used = parse(self.names)?.variables().to_vec();
        used.retain(|&variable| variable < self.names.len());
        if used.is_empty() {
            return Err(entry.error("names no output, so the control cannot change it; use one"));
        }
        let formula = parse(&used.iter().map(|&row| self.names[row].clone()).collect::<Vec<_>>())?;
        let entries = self
            .matrix
            .triplet_iter()
            .filter_map(|e| Some((used.binary_search(&e.row).ok()?, e.col, *e.val)));
        let rows = sparse_from_triplets(used.len(), self.matrix.ncols(), entries)
            .map_err(|fault| entry.error(fault))?;
        Ok(Observed::new(
            rows,
            if kind == "integral" {
                FormulaCost::integral(formula)
            } else {
                FormulaCost::at_end(formula)
            },
        ))
    }
}

pub(crate) fn formulas<'a>(table: &Entry<'a>) -> Vec<(&'static str, Entry<'a>)> {
    KINDS.iter().filter_map(|&kind| Some((kind, table.get(kind)?))).collect()
}
