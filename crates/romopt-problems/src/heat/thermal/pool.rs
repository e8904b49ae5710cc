//! The large matrices that are in use. Experiments that differ only in their loads share them.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use romopt_linalg::SparseMatrix;

#[derive(Default)]
pub(super) struct Pool(Mutex<Vec<Weak<SparseMatrix>>>);

impl Pool {
    /// This matrix, or an equal one that someone still holds.
    pub(super) fn share(&self, matrix: SparseMatrix) -> Arc<SparseMatrix> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        held.retain(|own| own.strong_count() > 0);
        let is_equal = |own: &Arc<SparseMatrix>| {
            own.shape() == matrix.shape()
                && own.val() == matrix.val()
                && own.col_ptr() == matrix.col_ptr()
                && own.row_idx() == matrix.row_idx()
        };
        let known = held.iter().filter_map(Weak::upgrade).find(is_equal);
        known.unwrap_or_else(|| {
            let own = Arc::new(matrix);
            held.push(Arc::downgrade(&own));
            own
        })
    }
}
