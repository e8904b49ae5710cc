use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::check_size;
use crate::{Error, InnerProduct, dense};

/// What is left of a vector below this fraction of its norm is round-off.
const ROUND_OFF: f64 = 1e-14;

/// A Cholesky factor orthonormalizes to the square of this times round-off, which a second one mends.
const MAX_CANCELLATION: f64 = 1e5;

/// The rows that are worked on at a time, so that they stay in cache.
const PANEL: usize = 1024;

/// A growing set of vectors that are orthonormal in an inner product.
///
/// It runs block Gram-Schmidt twice, which keeps the vectors orthonormal to round-off however
/// nearly dependent they were. Use one inner product for the whole life of a basis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrthonormalBasis {
    #[serde(with = "dense::saved")]
    vectors: Mat<f64>,
}

impl OrthonormalBasis {
    /// An empty basis for vectors of this length.
    pub fn new(length: usize) -> Self {
        Self { vectors: Mat::zeros(length, 0) }
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.vectors.ncols()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The vectors, one in each column.
    pub fn vectors(&self) -> MatRef<'_, f64> {
        self.vectors.as_ref()
    }

    /// Adds what is new in the columns of `block`, in their order, and returns their coordinates
    /// in the extended basis. A column is left out when the basis already holds all but the
    /// fraction `tolerance` of its norm; a tolerance below 1e-14 counts as 1e-14.
    ///
    /// # Errors
    /// The block has the wrong length, or an entry that is not finite. The basis is then unchanged.
    pub fn extend(
        &mut self,
        block: MatRef<f64>,
        product: &dyn InnerProduct,
        tolerance: f64,
    ) -> Result<Mat<f64>, Error> {
        let (length, old) = self.vectors.shape();
        check_size("the length of the vectors", length, block.nrows())?;
        dense::check_finite(block)?;
        if old + block.ncols() > 0 {
            // Reserved pages cost nothing until they are used, and spare copies later.
            let capacity = (old + block.ncols()).next_power_of_two().max(64);
            dense::reserve(&mut self.vectors, length, capacity)?;
        }
        self.vectors.resize_with(length, old + block.ncols(), |_, _| 0.0);
        dense::copy(self.vectors.get_mut(.., old..), block);
        let coordinates = self.orthonormalize_from(old, product, tolerance.max(ROUND_OFF));
        self.vectors.truncate(length, coordinates.as_ref().map_or(old, |found| found.nrows()));
        coordinates
    }

    fn orthonormalize_from(
        &mut self,
        old: usize,
        product: &dyn InnerProduct,
        tolerance: f64,
    ) -> Result<Mat<f64>, Error> {
        let squares = product.squared_norms(self.vectors.get(.., old..))?;
        let floors: Vec<f64> =
            squares.iter().map(|square| tolerance * square.abs().sqrt()).collect();
        dense::check_finite(dense::column(&floors))?;
        let first = self.sweep(old, product, &floors)?;
        // A unit vector that loses half of itself in the second sweep was round-off all along.
        let second = self.sweep(old, product, &vec![0.5; first.nrows() - old])?;
        let mut coordinates = dense::product(second.as_ref(), first.get(old.., ..));
        let mut along_old = coordinates.get_mut(..old, ..);
        along_old += first.get(..old, ..);
        Ok(coordinates)
    }

    /// Replaces the vectors `V` by `V · combinations`, whose columns must be orthonormal.
    ///
    /// # Errors
    /// `combinations` does not have a row for each vector, or has more columns than rows.
    pub fn combine(&mut self, combinations: MatRef<f64>) -> Result<(), Error> {
        let (length, count) = (self.vectors.nrows(), combinations.ncols());
        check_size("the number of rows of the combinations", self.len(), combinations.nrows())?;
        check_size("the number of combinations", count.min(self.len()), count)?;
        self.vectors.par_row_chunks_mut(PANEL).for_each(|mut rows| {
            let combined = dense::product(rows.as_ref(), combinations);
            rows.as_mut().subcols_mut(0, count).copy_from(combined);
        });
        self.vectors.truncate(length, count);
        Ok(())
    }

    /// The vectors, without a copy.
    pub fn into_vectors(self) -> Mat<f64> {
        self.vectors
    }

    /// One Gram-Schmidt sweep over the columns from `old` on, of which there is one for each
    /// floor. Those that keep a norm above their floor move to the front.
    ///
    /// It goes by runs of columns that are independent enough for a Cholesky factor of their
    /// Gram matrix to orthonormalize them, so that all work on long vectors is in matrix products.
    fn sweep(
        &mut self,
        old: usize,
        product: &dyn InnerProduct,
        floors: &[f64],
    ) -> Result<Mat<f64>, Error> {
        let mut coordinates = Mat::zeros(old + floors.len(), floors.len());
        // The columns still open. They lie side by side behind the finished vectors.
        let mut open: Vec<usize> = (0..floors.len()).collect();
        let mut kept = old;
        let mut unremoved = 0..old;
        while !open.is_empty() {
            let mut gram = Mat::new();
            for _ in 0..2 {
                let (front, rest) =
                    self.vectors.get_mut(.., ..kept + open.len()).split_at_col_mut(kept);
                let along = remove_span(front.as_ref().get(.., unremoved.clone()), rest, product)?;
                for (a, &j) in open.iter().enumerate() {
                    let mut target = coordinates.get_mut(unremoved.clone(), j);
                    target += along.col(a);
                }
                let block = self.vectors.subcols(kept, open.len());
                gram = product.gram(block, block)?;
                // Where most of a column cancelled, its round-off would be magnified into the next run.
                if (0..open.len()).all(|a| gram[(a, a)] >= 1e-6 * along.col(a).squared_norm_l2()) {
                    break;
                }
                unremoved = 0..kept;
            }
            let is_new = |&a: &usize| gram[(a, a)] > floors[open[a]].powi(2).max(f64::MIN_POSITIVE);
            let new: Vec<usize> = (0..open.len()).filter(is_new).collect();
            for (to, &from) in new.iter().enumerate().filter(|(to, from)| to != *from) {
                faer::perm::swap_cols_idx(self.vectors.as_mut(), kept + to, kept + from);
            }
            open = new.iter().map(|&a| open[a]).collect();
            let mut factor =
                leading_factor(|a, b| gram[(new[a], new[b])], open.iter().map(|&j| floors[j]));
            let run = factor.nrows();
            divide(self.vectors.subcols_mut(kept, run), &factor);
            if run > 1 && run < open.len() {
                let block = self.vectors.subcols(kept, run);
                let gram = product.gram(block, block)?;
                let again = leading_factor(|a, b| gram[(a, b)], (0..run).map(|_| 0.0));
                if again.nrows() < run {
                    return Err(Error::NotPositiveDefinite { row: again.nrows() });
                }
                divide(self.vectors.subcols_mut(kept, run), &again);
                factor = dense::product(again.as_ref(), factor.as_ref());
            }
            for (a, j) in open.drain(..run).enumerate() {
                coordinates.get_mut(kept..kept + run, j).copy_from(factor.col(a));
            }
            (unremoved, kept) = (kept..kept + run, kept + run);
        }
        coordinates.truncate(kept, floors.len());
        Ok(coordinates)
    }
}

/// The upper Cholesky factor of the longest leading part of a Gram matrix that is well
/// conditioned, and whose pivots are above their floors. The first pivot is always taken.
fn leading_factor(
    gram: impl Fn(usize, usize) -> f64,
    floors: impl ExactSizeIterator<Item = f64>,
) -> Mat<f64> {
    let count = floors.len();
    let (mut factor, mut size) = (Mat::<f64>::zeros(count, count), 0);
    for (j, floor) in floors.enumerate() {
        for i in 0..j {
            let known = dense::dot(&factor.col_as_slice(i)[..i], &factor.col_as_slice(j)[..i]);
            factor[(i, j)] = (gram(i, j) - known) / factor[(i, i)];
        }
        let mut shares = factor.col_as_slice(j)[..j].to_vec();
        let pivot = (gram(j, j) - dense::dot(&shares, &shares)).sqrt();
        // The size of all that cancels when the earlier columns are taken out of this one.
        let mut cancelled = gram(j, j);
        for i in (0..j).rev() {
            let share = shares[i] / factor[(i, i)];
            dense::add_scaled(&mut shares[..i], -share, &factor.col_as_slice(i)[..i]);
            cancelled += share * share * gram(i, i);
        }
        let is_sound = pivot > floor && pivot * MAX_CANCELLATION > cancelled.sqrt();
        if j > 0 && !is_sound {
            break;
        }
        (factor[(j, j)], size) = (pivot, j + 1);
    }
    factor.truncate(size, size);
    factor
}

/// Overwrites `block` with `block · upper⁻¹`.
fn divide(block: MatMut<f64>, upper: &Mat<f64>) {
    block.par_row_chunks_mut(PANEL).for_each(|rows| {
        solve_lower_triangular_in_place(upper.transpose(), rows.transpose_mut(), faer::Par::Seq);
    });
}

/// Takes the span of `basis` out of `block`, and returns the coordinates of what it took.
fn remove_span(
    basis: MatRef<f64>,
    block: MatMut<f64>,
    product: &dyn InnerProduct,
) -> Result<Mat<f64>, Error> {
    if basis.ncols() == 0 {
        return Ok(Mat::zeros(0, block.ncols()));
    }
    let along = product.gram(basis, block.as_ref())?;
    dense::add_product(block, -1.0, basis, along.as_ref());
    Ok(along)
}
