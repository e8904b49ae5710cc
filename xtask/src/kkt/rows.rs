//! Rows of published iterations beside ours, with a column for each size.

use std::fmt::Display;
use std::time::Instant;

use romopt::linalg::faer::Mat;
use romopt::linalg::{Ending, Factorization, Krylov, SparseMatrix};
use romopt::sss::{self, MsssPreconditioner, MsssSolver};
use serde_json::{Value, json};

use crate::Result;
use crate::table::Table;

/// The applications of a preconditioner, if they were enough, and the seconds with its set-up.
#[derive(Clone, Copy)]
pub struct Count {
    pub steps: Option<usize>,
    pub seconds: f64,
}

pub fn count<P: Factorization>(
    method: Krylov,
    (a, b): (&SparseMatrix, &Mat<f64>),
    build: impl FnOnce() -> std::result::Result<P, sss::Error>,
) -> Result<Count> {
    let (clock, mut x) = (Instant::now(), Mat::zeros(b.nrows(), 1));
    let run = match build() {
        Err(sss::Error::Breakdown) => None,
        built => {
            Some(method.max_iterations(400).solve(a, Some(&built?), b.as_ref(), x.as_mut())?)
        }
    };
    let steps = run.filter(|run| run.ending == Ending::Converged).map(|run| run.iterations);
    Ok(Count { steps, seconds: clock.elapsed().as_secs_f64() })
}

/// The global preconditioner, with the truncation that the solver settles on.
pub fn global(a: &SparseMatrix) -> std::result::Result<MsssPreconditioner, sss::Error> {
    Ok(MsssSolver::default().plan(a.as_ref())?.factors(a.as_ref())?.into_preconditioner())
}

/// Collects cells in any order.
#[derive(Default)]
pub struct Rows(Vec<Value>);

impl Rows {
    pub fn add(&mut self, row: &str, column: &str, published: impl Display, ours: Count) {
        let found = self.0.iter().position(|known| known["case"] == row);
        let place = found.unwrap_or_else(|| {
            self.0.push(json!({ "case": row }));
            self.0.len() - 1
        });
        let cell = format!(
            "{published} / {}",
            ours.steps.map_or("fails".to_owned(), |steps| steps.to_string())
        );
        eprintln!("{row}, {column}: {cell}");
        if let Some(cells) = self.0[place].as_object_mut() {
            cells.shift_remove("last_seconds");
            cells.extend([
                (column.to_owned(), cell.into()),
                ("last_seconds".to_owned(), ours.seconds.into()),
            ]);
        }
    }

    pub fn table(self, title: &str) -> Table {
        let mut table = Table::new(format!("{title}: published iterations / our steps"));
        self.0.into_iter().for_each(|row| table.push(row));
        table
    }
}
