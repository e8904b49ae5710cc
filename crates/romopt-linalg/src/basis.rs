use faer::{Mat, MatMut, MatRef};
use serde::{Deserialize, Serialize};

use crate::error::check_size;
use crate::{Error, InnerProduct, dense};

/// What is left of a vector below this fraction of its norm is round-off.
const ROUND_OFF: f64 = 1e-14;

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
            self.vectors.try_reserve(length, capacity).map_err(|_| Error::OutOfMemory)?;
        }
        self.vectors.resize_with(length, old + block.ncols(), |i, j| block[(i, j - old)]);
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
        let floors = (old..self.len())
            .map(|j| Ok(tolerance * product.norm(self.vectors.col_as_slice(j))?))
            .collect::<Result<Vec<f64>, Error>>()?;
        dense::check_finite(dense::column(&floors))?;
        let first = self.sweep(old, product, &floors)?;
        // A unit vector that loses half of itself in the second sweep was round-off all along.
        let second = self.sweep(old, product, &vec![0.5; first.nrows() - old])?;
        let mut coordinates = dense::product(second.as_ref(), first.get(old.., ..));
        let mut along_old = coordinates.get_mut(..old, ..);
        along_old += first.get(..old, ..);
        Ok(coordinates)
    }

    /// One Gram-Schmidt sweep over the columns from `old` on, of which there is one for each
    /// floor. Those that keep a norm above their floor move to the front.
    fn sweep(
        &mut self,
        old: usize,
        product: &dyn InnerProduct,
        floors: &[f64],
    ) -> Result<Mat<f64>, Error> {
        let count = floors.len();
        let mut coordinates = Mat::zeros(old + count, count);
        let (basis, block) = self.vectors.get_mut(.., ..old + count).split_at_col_mut(old);
        remove_span(basis.as_ref(), block, product, coordinates.get_mut(..old, ..))?;
        let mut kept = old;
        for (j, &floor) in floors.iter().enumerate() {
            let (front, mut rest) = self.vectors.as_mut().split_at_col_mut(kept);
            if old + j > kept {
                let (mut target, source) = rest.as_mut().split_at_col_mut(old + j - kept);
                target.as_mut().col_mut(0).copy_from(source.as_ref().col(0));
            }
            // Twice, or a later column would inherit what cancellation left in this one.
            for _ in 0..2 {
                let along = coordinates.get_mut(old..kept, j..j + 1);
                let column = rest.as_mut().subcols_mut(0, 1);
                remove_span(front.as_ref().get(.., old..), column, product, along)?;
            }
            let norm = product.norm(self.vectors.col_as_slice(kept))?;
            if norm > floor && norm > f64::MIN_POSITIVE {
                let scale = norm.recip();
                self.vectors.col_as_slice_mut(kept).iter_mut().for_each(|entry| *entry *= scale);
                coordinates[(kept, j)] = norm;
                kept += 1;
            }
        }
        coordinates.truncate(kept, count);
        Ok(coordinates)
    }
}

/// Takes the span of `basis` out of `block`, and adds what it took to `coordinates`.
fn remove_span(
    basis: MatRef<f64>,
    block: MatMut<f64>,
    product: &dyn InnerProduct,
    mut coordinates: MatMut<f64>,
) -> Result<(), Error> {
    if basis.ncols() > 0 && block.ncols() > 0 {
        let along = product.gram(basis, block.as_ref())?;
        dense::add_product(block, -1.0, basis, along.as_ref());
        coordinates += along;
    }
    Ok(())
}
