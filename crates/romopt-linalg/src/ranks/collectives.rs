//! The collective calls, each of which is one round. All but `sum` serve the other crates only.

use faer::{Mat, MatMut, MatRef};

use super::Ranks;
use super::round::{Kind, OUT_OF_STEP};
use crate::{Error, dense};

fn out_of_step() -> Error {
    Error::Aborted(OUT_OF_STEP.into())
}

/// The entries, column after column, with room for the end of a message.
fn entries(matrix: MatRef<f64>) -> Vec<f64> {
    let (rows, columns) = matrix.shape();
    let mut values = dense::with_capacity(rows * columns + 4);
    values.resize(rows * columns, 0.0);
    dense::copy(MatMut::from_column_major_slice_mut(&mut values, rows, columns), matrix);
    values
}

fn fill(mut matrix: MatMut<f64>, values: &[f64]) -> Result<(), Error> {
    let (rows, columns) = matrix.shape();
    if values.len() != rows * columns {
        return Err(out_of_step());
    }
    matrix.copy_from(MatRef::from_column_major_slice(values, rows, columns));
    Ok(())
}

fn entrywise(
    operation: impl Fn(f64, f64) -> f64,
) -> impl FnMut(&mut Vec<f64>, Vec<f64>) -> Result<(), Error> {
    move |own, theirs| {
        own.iter_mut().zip(&theirs).for_each(|(own, &theirs)| *own = operation(*own, theirs));
        if own.len() == theirs.len() { Ok(()) } else { Err(out_of_step()) }
    }
}

impl Ranks {
    fn round(
        &self,
        kind: Kind,
        own: Vec<f64>,
        mut merge: impl FnMut(&mut Vec<f64>, Vec<f64>) -> Result<(), Error>,
    ) -> Result<Vec<f64>, Error> {
        match &self.0 {
            Some(group) => group.round(kind, Ok(own), &mut merge),
            None => Ok(own),
        }
    }

    /// Replaces each value by its sum over the ranks.
    ///
    /// # Errors
    /// Another rank has failed, or gives another number of values.
    pub fn sum(&self, values: &mut [f64]) -> Result<(), Error> {
        self.sum_matrix(dense::column_mut(values))
    }

    #[doc(hidden)]
    pub fn sum_matrix(&self, matrix: MatMut<f64>) -> Result<(), Error> {
        if self.size() == 1 {
            return Ok(());
        }
        let sums = self.round(Kind::Sum, entries(matrix.as_ref()), entrywise(|a, b| a + b))?;
        fill(matrix, &sums)
    }

    #[doc(hidden)]
    pub fn total(&self, mut value: f64) -> Result<f64, Error> {
        self.sum(std::slice::from_mut(&mut value)).map(|()| value)
    }

    #[doc(hidden)]
    pub fn largest(&self, value: f64) -> Result<f64, Error> {
        Ok(self.round(Kind::Largest, vec![value], entrywise(f64::max))?[0])
    }

    #[doc(hidden)]
    pub fn any(&self, holds: bool) -> Result<bool, Error> {
        Ok(self.largest(f64::from(holds))? > 0.0)
    }

    /// Fails if another rank has, or if the ranks' values differ.
    #[doc(hidden)]
    pub fn check_same(&self, values: &[f64]) -> Result<(), Error> {
        let compare = |own: &mut Vec<f64>, theirs: Vec<f64>| {
            let is_same = own.iter().map(|x| x.to_bits()).eq(theirs.iter().map(|x| x.to_bits()));
            if is_same { Ok(()) } else { Err(out_of_step()) }
        };
        self.round(Kind::Check, values.to_vec(), compare).map(drop)
    }

    /// The ranks' values, end to end.
    #[doc(hidden)]
    pub fn concatenate(&self, own: Vec<f64>) -> Result<Vec<f64>, Error> {
        self.round(Kind::Gather, own, |own, theirs| {
            own.reserve_exact(theirs.len() + 2);
            own.extend(theirs);
            Ok(())
        })
    }

    /// The ranks' lists, one after another.
    #[doc(hidden)]
    pub fn gather(&self, own: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>, Error> {
        if self.size() == 1 {
            return Ok(own);
        }
        let counted = own.into_iter().flat_map(|list| [list.len() as f64].into_iter().chain(list));
        let (words, mut lists) = (self.concatenate(counted.collect())?, Vec::new());
        let mut rest = &words[..];
        while let Some((&length, tail)) = rest.split_first() {
            let (list, tail) = tail.split_at_checked(length as usize).ok_or_else(out_of_step)?;
            lists.push(list.to_vec());
            rest = tail;
        }
        Ok(lists)
    }

    /// Merges the ranks' values in pairs. Only rank 0 gets the result.
    #[doc(hidden)]
    pub fn reduce(
        &self,
        own: Vec<f64>,
        mut merge: impl FnMut(&mut [f64], &[f64]),
    ) -> Result<Option<Vec<f64>>, Error> {
        let merged = self.round(Kind::Reduce, own, |own, theirs| {
            if own.len() != theirs.len() {
                return Err(out_of_step());
            }
            merge(own, &theirs);
            Ok(())
        })?;
        Ok((self.rank() == 0).then_some(merged))
    }

    /// The matrix of the one rank that has it. The others give `None`.
    #[doc(hidden)]
    pub fn broadcast(&self, own: Option<Mat<f64>>) -> Result<Mat<f64>, Error> {
        if self.size() == 1 {
            return own.ok_or_else(out_of_step);
        }
        let own = own.map(|matrix| {
            let mut words = entries(matrix.as_ref());
            words.extend([matrix.nrows() as f64, matrix.ncols() as f64]);
            words
        });
        let words = self.round(Kind::Broadcast, own.unwrap_or_default(), |own, theirs| {
            if own.is_empty() {
                *own = theirs;
            }
            Ok(())
        })?;
        let (values, &[rows, columns]) = words.split_last_chunk().ok_or_else(out_of_step)?;
        let mut matrix = dense::zeros(rows as usize, columns as usize);
        fill(matrix.as_mut(), values).map(|()| matrix)
    }

    /// Each of so many matrices in turn, of which `own` are this rank's [share](Self::share).
    #[doc(hidden)]
    pub fn broadcast_each(
        &self,
        count: usize,
        mut own: impl Iterator<Item = Mat<f64>>,
    ) -> impl Iterator<Item = Result<Mat<f64>, Error>> {
        let share = self.share(count);
        (0..count).map(move |k| self.broadcast(share.contains(&k).then(|| own.next()).flatten()))
    }

    /// Completes a matrix of which each rank has filled its [share](Self::share) of the columns.
    #[doc(hidden)]
    pub fn complete_columns(&self, matrix: MatMut<f64>) -> Result<(), Error> {
        if self.size() == 1 {
            return Ok(());
        }
        let all = self.concatenate(entries(matrix.as_ref().get(.., self.share(matrix.ncols()))))?;
        fill(matrix, &all)
    }

    /// The matrix with so many rows of which `own` is this rank's [share](Self::share).
    #[doc(hidden)]
    pub fn join_rows(&self, own: MatRef<f64>, rows: usize) -> Result<Mat<f64>, Error> {
        let (all, columns) = (self.concatenate(entries(own))?, own.ncols());
        let mut whole = dense::zeros(rows, columns);
        for share in (0..self.size()).map(|rank| self.share_of(rank, rows)) {
            let part = all.get(share.start * columns..share.end * columns);
            fill(whole.get_mut(share, ..), part.ok_or_else(out_of_step)?)?;
        }
        Ok(whole)
    }
}
