//! Where the snapshots live: how their rows lie on the ranks, and their inner product.

use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{
    Diagonal, Error as LinalgError, Euclidean, InnerProduct, Ranks, check_size, dense,
};

use crate::small::{Svd, gaussian_rows, svd};
use crate::{Error, Pod};

/// As an inner product, it takes this rank's rows and gives the product of the whole vectors.
#[derive(Clone, Default)]
pub(crate) struct Space<'a> {
    /// `None` for the Euclidean product.
    pub(crate) weight: Option<&'a dyn InnerProduct>,
    pub(crate) ranks: Ranks,
    /// The rows on earlier ranks.
    pub(crate) first: usize,
    /// The rows on all ranks.
    pub(crate) length: usize,
    /// Whether the weight is diagonal on each rank, or there is none.
    pub(crate) has_separate_rows: bool,
    /// Whether the weight sums over the ranks by itself.
    is_summed: bool,
    /// Stands in for a diagonal weight, whose own product might talk to other ranks.
    diagonal: Option<Arc<Diagonal>>,
}

impl<'a> Space<'a> {
    /// Euclidean, and whole on this rank.
    pub(crate) fn plain(length: usize) -> Self {
        Self { length, has_separate_rows: true, ..Self::default() }
    }

    /// For so many rows here. It checks that the ranks ask for the same, of as many snapshots.
    pub(crate) fn new(options: &Pod<'a>, (rows, count): (usize, usize)) -> Result<Self, Error> {
        let (ranks, weight) = (options.ranks.clone(), options.product);
        let diagonal = weight.and_then(InnerProduct::diagonal);
        diagonal.map_or(Ok(()), |all| check_size("the length of the vectors", all.len(), rows))?;
        let is_coupled = weight.is_some() && diagonal.is_none();
        let all = ranks.concatenate(vec![rows as f64, count as f64, f64::from(is_coupled)])?;
        let all = all.as_chunks::<3>().0;
        if let Some(rank) = all.iter().position(|other| other[1] != all[0][1]) {
            return Err(Error::Invalid(format!(
                "rank {rank} has {} snapshots, but rank 0 has {}; give each rank its rows of all snapshots",
                all[rank][1], all[0][1]
            )));
        }
        ranks.check_same(&options.summary())?;
        let rows_on = |ranks: &[[f64; 3]]| ranks.iter().map(|rank| rank[0] as usize).sum();
        let mut space = Self {
            weight,
            first: rows_on(&all[..ranks.rank()]),
            length: rows_on(all),
            has_separate_rows: all.iter().all(|rank| rank[2] == 0.0),
            is_summed: false,
            diagonal: None,
            ranks,
        };
        if let Some(weight) = weight.filter(|_| space.is_spread() && !space.has_separate_rows) {
            space.is_summed = space.sums_by_itself(weight, rows)?;
        } else if let Some(entries) = diagonal.filter(|_| space.is_spread()) {
            space.diagonal = Some(Arc::new(Diagonal::new(entries.to_vec())?));
        }
        Ok(space)
    }

    /// A vector that is zero but on one rank has the same square on all only if they are summed.
    fn sums_by_itself(&self, weight: &dyn InnerProduct, rows: usize) -> Result<bool, Error> {
        for owner in 0..self.ranks.size() {
            let is_own = owner == self.ranks.rank();
            let probe = if is_own { gaussian_rows(0..rows, 1, 0) } else { Mat::zeros(rows, 1) };
            let square = weight.gram(probe.as_ref(), probe.as_ref())?.sum();
            let squares = self.ranks.concatenate(vec![square])?;
            if squares[owner] != 0.0 {
                return Ok(squares
                    .iter()
                    .all(|other| (other / squares[owner] - 1.0).abs() < 1e-12));
            }
        }
        Ok(false)
    }

    pub(crate) fn is_spread(&self) -> bool {
        self.ranks.size() > 1
    }

    /// The Euclidean product over the same ranks.
    pub(crate) fn unweighted(&self) -> Space<'static> {
        Space { ranks: self.ranks.clone(), first: self.first, ..Space::plain(self.length) }
    }

    /// The SVD of a small matrix that rank 0 has.
    ///
    /// Only that rank computes it. The vectors of close values are sensitive to round-off, so ranks
    /// with other processors or threads would find others, and build their rows of other modes.
    pub(crate) fn svd(&self, matrix: MatRef<f64>) -> Result<Svd, Error> {
        self.on_first_rank(|| svd(matrix))
    }

    pub(crate) fn on_first_rank(
        &self,
        decompose: impl FnOnce() -> Result<Svd, Error>,
    ) -> Result<Svd, Error> {
        if !self.is_spread() {
            return decompose();
        }
        let own = (self.ranks.rank() == 0).then(decompose).transpose()?;
        let parts = own.map(|Svd { left, values, right }| {
            [Some(left), Some(dense::column(&values).to_owned()), Some(right)]
        });
        let [left, values, right] = parts.unwrap_or_default().map(|own| self.ranks.broadcast(own));
        Ok(Svd { left: left?, values: values?.col_as_slice(0).to_vec(), right: right? })
    }

    /// This rank's weight. If that may talk to other ranks, it first learns that none has failed.
    fn own(&self) -> Result<&dyn InnerProduct, LinalgError> {
        if !self.has_separate_rows {
            self.ranks.check_same(&[])?;
        }
        Ok(self.diagonal.as_deref().map(|own| own as _).or(self.weight).unwrap_or(&Euclidean))
    }
}

impl InnerProduct for Space<'_> {
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, LinalgError> {
        let mut gram = self.own()?.gram(left, right)?;
        if !self.is_summed {
            self.ranks.sum_matrix(gram.as_mut())?;
        }
        Ok(gram)
    }

    fn squared_norms(&self, block: MatRef<f64>) -> Result<Vec<f64>, LinalgError> {
        let mut squares = self.own()?.squared_norms(block)?;
        if !self.is_summed {
            self.ranks.sum(&mut squares)?;
        }
        Ok(squares)
    }

    fn norm(&self, vector: &[f64]) -> Result<f64, LinalgError> {
        match self.is_spread() {
            true => Ok(self.squared_norms(dense::column(vector))?[0].max(0.0).sqrt()),
            false => self.own()?.norm(vector),
        }
    }
}
