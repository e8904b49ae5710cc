//! An inner product for vectors whose rows are spread over ranks, of a weight that each rank has whole.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{Error, InnerProduct, Ranks, dense};

/// Only the narrow block on the right is ever put together.
pub(crate) struct SpreadProduct<'a, F> {
    pub(crate) ranks: &'a Ranks,
    /// That of a whole vector. Each rank has its share.
    pub(crate) length: usize,
    /// The weight times a block.
    pub(crate) times: F,
}

impl<F> InnerProduct for SpreadProduct<'_, F>
where
    F: Fn(MatRef<f64>) -> Result<Mat<f64>, Error> + Send + Sync,
{
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, Error> {
        let image = match self.ranks.size() {
            1 => (self.times)(right)?,
            _ => (self.times)(self.ranks.join_rows(right, self.length)?.as_ref())?,
        };
        let mut gram =
            dense::product(left.transpose(), image.get(self.ranks.share(self.length), ..));
        self.ranks.sum_matrix(gram.as_mut()).map(|()| gram)
    }
}
