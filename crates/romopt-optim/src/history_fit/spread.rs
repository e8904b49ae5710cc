//! The experiments of a fit, shared out among threads and ranks.

use std::ops::Range;

use rayon::prelude::*;
use romopt_linalg::faer::Mat;
use romopt_linalg::{Tally, dense};

use super::{HistoryFit, Linearized};
use crate::Error;

/// A column of predictions with their Jacobian beside it, as ranks exchange them.
pub(crate) fn joined((values, jacobian): Linearized) -> Mat<f64> {
    dense::side_by_side([dense::column(&values), jacobian.as_ref()].into_iter())
}

impl HistoryFit {
    pub(crate) fn own_experiments(&self) -> Range<usize> {
        self.ranks.share(self.experiments.len())
    }

    /// Does some work for each experiment of this rank. An error is that of the first to have one.
    pub(crate) fn on_own_experiments<T: Send>(
        &self,
        work: impl Fn(usize) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let tally = Tally::current();
        let each = self.own_experiments().into_par_iter().map(|index| tally.count(|| work(index)));
        let mut results: Vec<_> = each.collect();
        results.sort_by_key(|result| !result.as_ref().is_err_and(Error::is_fatal));
        results.into_iter().collect()
    }

    pub(crate) fn on_any_rank(&self, holds: bool) -> Result<bool, Error> {
        Ok(self.ranks.any(holds)?)
    }

    /// The matrices of all experiments. If one fails at a trial point, it does on every rank, so that
    /// all shorten the step alike.
    pub(crate) fn exchange(
        &self,
        own: Result<Vec<Mat<f64>>, Error>,
    ) -> Result<Vec<Mat<f64>>, Error> {
        if self.ranks.size() == 1 || own.as_ref().is_err_and(Error::is_fatal) {
            return own;
        }
        let fault =
            own.as_ref().err().map(|fault| fault.to_string().bytes().map(f64::from).collect());
        let faults = self.ranks.gather(fault.into_iter().collect())?;
        let own = own?;
        if let Some(fault) = faults.first() {
            let bytes: Vec<u8> = fault.iter().map(|&byte| byte as u8).collect();
            return Err(Error::Invalid(String::from_utf8_lossy(&bytes).into_owned()));
        }
        Ok(self
            .ranks
            .broadcast_each(self.experiments.len(), own.into_iter())
            .collect::<Result<_, _>>()?)
    }
}
