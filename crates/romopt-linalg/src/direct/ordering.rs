use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::Error;

/// An order of elimination that keeps the Cholesky factor sparse: entry `k` is the unknown that
/// goes `k`-th.
pub(super) fn fill_reducing(pattern: SymbolicSparseColMatRef<usize>) -> Result<Vec<usize>, Error> {
    let n = pattern.nrows();
    let (mut order, mut position) = (vec![0; n], vec![0; n]);
    let scratch = amd::order_maybe_unsorted_scratch::<usize>(n, pattern.compute_nnz());
    let mut memory = MemBuffer::try_new(scratch).map_err(|_| Error::OutOfMemory)?;
    let stack = MemStack::new(&mut memory);
    amd::order_maybe_unsorted(&mut order, &mut position, pattern, Default::default(), stack)?;
    Ok(order)
}
