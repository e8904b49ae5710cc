//! The derivatives of some outputs at each moment, in all variables.

use std::sync::Arc;

use romopt_dynamics::{Cost, Moment};
use romopt_linalg::dense;
use romopt_linalg::faer::{Mat, MatRef};

use super::limits::Table;
use crate::Error;

/// So many rows are gathered for one product of matrices.
const BATCH: usize = 256;

/// They are `basis · coordinates`, so that thousands of outputs take the room of a few dozen.
#[derive(Debug)]
pub(super) struct Responses {
    /// `None` stands for the identity.
    pub(super) basis: Option<Mat<f64>>,
    pub(super) coordinates: Arc<Coordinates>,
}

#[derive(Debug)]
pub(super) enum Coordinates {
    /// For a linear system with a variable for each step and control: those at the last moment. Each
    /// earlier moment has the last columns of that.
    Shifted { last: Mat<f64>, controls: usize },
    /// Those at each moment.
    Listed(Vec<Mat<f64>>),
}

impl Responses {
    /// The coordinates at a moment. Variables beyond its columns have no effect yet.
    pub(super) fn at(&self, step: usize) -> MatRef<'_, f64> {
        match &*self.coordinates {
            Coordinates::Shifted { last, controls } => {
                last.get(.., last.ncols() - step * controls..)
            }
            Coordinates::Listed(all) => all[step].as_ref(),
        }
    }

    /// The derivatives of a few outputs at a moment.
    pub(super) fn of_outputs(&self, step: usize, outputs: &[usize]) -> Mat<f64> {
        let rows = |all: MatRef<f64>| {
            Mat::from_fn(outputs.len(), all.ncols(), |i, j| all[(outputs[i], j)])
        };
        match &self.basis {
            Some(basis) => dense::product(rows(basis.as_ref()).as_ref(), self.at(step)),
            None => rows(self.at(step)),
        }
    }

    /// Adds the change of the outputs along a step.
    pub(super) fn add_change(&self, step: &[f64], table: &mut Table) {
        let mut change = Mat::zeros(self.at(0).nrows(), table.ncols());
        for (moment, column) in change.col_iter_mut().enumerate() {
            let at = self.at(moment);
            dense::set_product(column.as_mat_mut(), at, dense::column(&step[..at.ncols()]));
        }
        match &self.basis {
            Some(basis) => dense::add_product(table.as_mut(), 1.0, basis.as_ref(), change.as_ref()),
            None => *table += change,
        }
    }

    /// The adjoint of that.
    pub(super) fn add_gradient(&self, loads: &Table, gradient: &mut [f64]) {
        let projected =
            self.basis.as_ref().map(|basis| dense::product(basis.transpose(), loads.as_ref()));
        for (moment, load) in projected.as_ref().unwrap_or(loads).col_iter().enumerate() {
            let at = self.at(moment);
            let sum = dense::column_mut(&mut gradient[..at.ncols()]);
            dense::add_product(sum, 1.0, at.transpose(), load.as_mat());
        }
    }
}

/// The Hessian of one term of a cost, times each column of a block.
pub(super) fn curvature(
    (cost, moment): (&dyn Cost, Moment),
    arguments: &[f64],
    block: MatRef<f64>,
) -> Result<Mat<f64>, Error> {
    let size = arguments.len();
    if block.ncols() > size {
        let whole = curvature((cost, moment), arguments, Mat::identity(size, size).as_ref())?;
        return Ok(dense::product(whole.as_ref(), block));
    }
    let mut image = Mat::zeros(size, block.ncols());
    for (column, sum) in block.col_iter().zip(dense::columns_mut(&mut image)) {
        let change: Vec<f64> = column.iter().copied().collect();
        cost.add_hessian_product(moment, arguments, &change, sum)?;
    }
    Ok(image)
}

/// Adds products `leftᵀ right` of few rows to a Hessian, many at a time.
pub(super) struct HessianSum {
    hessian: Mat<f64>,
    pending: Vec<[Mat<f64>; 2]>,
    rows: usize,
}

impl HessianSum {
    pub(super) fn new(hessian: Mat<f64>) -> Self {
        Self { hessian, pending: Vec::new(), rows: 0 }
    }

    pub(super) fn add(&mut self, left: MatRef<f64>, right: Mat<f64>) {
        if right.ncols() > 0 && right.norm_max() > 0.0 {
            self.rows += right.nrows();
            self.pending.push([left.to_owned(), right]);
        }
        if self.rows >= BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let width = self.pending.iter().map(|pair| pair[0].ncols()).max().unwrap_or(0);
        let [left, right] = [0, 1].map(|side| {
            let (mut stacked, mut first) = (Mat::zeros(self.rows, width), 0);
            for block in self.pending.iter().map(|pair| &pair[side]) {
                stacked.submatrix_mut(first, 0, block.nrows(), block.ncols()).copy_from(block);
                first += block.nrows();
            }
            stacked
        });
        let corner = self.hessian.get_mut(..width, ..width);
        dense::add_product(corner, 1.0, left.transpose(), right.as_ref());
        (self.pending, self.rows) = Default::default();
    }

    pub(super) fn finish(mut self) -> Mat<f64> {
        self.flush();
        self.hessian
    }
}
