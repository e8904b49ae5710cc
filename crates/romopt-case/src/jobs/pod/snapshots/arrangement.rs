//! Which axis is space, and which rows each rank takes.

use std::ops::Range;
use std::sync::Arc;

use romopt::linalg::Ranks;

use super::{Snapshots, Store, parts};
use crate::{Axis, Error};

impl Snapshots {
    /// Takes the length and the count as they are stored in this rank's files.
    pub(super) fn arrange(&mut self, axis: Option<Axis>, ranks: &Ranks) -> Result<(), Error> {
        let all = ranks.concatenate(vec![self.length as f64, self.count as f64])?;
        let mut shapes: Vec<_> =
            all.chunks(2).map(|pair| [pair[0] as usize, pair[1] as usize]).collect();
        let is_series = ranks.any(self.is_series)?;
        if !is_series {
            self.choose_axis(axis, &shapes)?;
        } else if axis.is_some() {
            tracing::warn!("--snapshots-in is ignored, since each file or array is one snapshot");
        }
        if self.in_rows {
            shapes.iter_mut().for_each(|shape| shape.reverse());
        }
        self.spread(&shapes, ranks)?;
        if let Store::Memory(matrix) = &mut self.store
            && !self.has_parts
            && ranks.size() > 1
        {
            tracing::warn!(
                "each rank reads all of {}; of a .npy file, it reads its own rows only",
                self.path.display()
            );
            let rows = self.rows.clone();
            let all = matrix.view();
            let own = if self.in_rows { all.get(.., rows) } else { all.get(rows, ..) };
            *matrix = Arc::new(own.to_owned());
        }
        Ok(())
    }

    fn choose_axis(&mut self, given: Option<Axis>, shapes: &[[usize; 2]]) -> Result<(), Error> {
        let files = if self.has_parts { shapes } else { &shapes[..1] };
        self.in_rows = match given {
            Some(axis) => axis == Axis::Rows,
            None => parts::are_in_rows(files, &self.path)?,
        };
        let (axis, other) = if self.in_rows { ("rows", "columns") } else { ("columns", "rows") };
        self.layout = match given {
            None => format!(
                "in the {axis}, as the longer axis is taken for space (else give --snapshots-in {other})"
            ),
            Some(_) => format!("in the {axis}"),
        };
        Ok(())
    }

    /// Finds this rank's rows, from the length and the count in each rank's files.
    fn spread(&mut self, shapes: &[[usize; 2]], ranks: &Ranks) -> Result<(), Error> {
        let (own, is_empty) = (shapes[ranks.rank()], |shape: &[usize; 2]| shape.contains(&0));
        let first = shapes.iter().position(|shape| !is_empty(shape)).unwrap_or_default();
        let [length, count] = shapes[first];
        let fault = match self.has_parts {
            true => (own[1] != count && !is_empty(&own)).then(|| format!(
                "this part has {} snapshots, but that of rank {first} has {count}; give each rank its rows of all snapshots, and check --snapshots-in",
                own[1]
            )),
            false => (own != shapes[first]).then(|| {
                format!("rank {first} sees other snapshots under this name; if each rank has its own, put {{rank}} in the names")
            }),
        };
        fault.map_or(Ok(()), |fault| Err(Error::about(&self.path, fault)))?;
        let share = |(rank, shape): (usize, &[usize; 2])| match self.has_parts {
            true if is_empty(shape) => 0,
            true => shape[0],
            false => ranks.share_of(rank, length).len(),
        };
        if is_empty(&shapes[first]) {
            return Err(Error::about(&self.path, "there are no snapshots, or they are empty"));
        }
        self.shares = shapes.iter().enumerate().map(share).collect();
        let start = self.shares[..ranks.rank()].iter().sum();
        self.rows = start..start + self.shares[ranks.rank()];
        (self.length, self.count) = (self.shares.iter().sum(), count);
        Ok(())
    }

    /// This rank's rows in a file that is its own or not, and all that such a file has.
    pub(crate) fn rows_in(&self, is_part: bool) -> (Range<usize>, usize) {
        match is_part {
            true => (0..self.rows.len(), self.rows.len()),
            false => (self.rows.clone(), self.length),
        }
    }
}
