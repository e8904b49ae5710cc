//! Orders of elimination that keep a Cholesky factor sparse. Entry `k` of an order is the unknown
//! that goes `k`-th.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::Error;

/// Nested dissection takes about as long as this many multiplications for each matrix entry.
const DISSECTION_COST: f64 = 4000.0;

/// Minimum degree, or nested dissection where that repays its own cost: on large 3D meshes.
/// `multiplications` counts the work of factoring in a given order.
pub(super) fn fill_reducing(
    pattern: SymbolicSparseColMatRef<usize>,
    multiplications: impl Fn(&[usize]) -> Result<f64, Error>,
) -> Result<Vec<usize>, Error> {
    let (order, work) = minimum_degree(pattern)?;
    if work > DISSECTION_COST * pattern.compute_nnz() as f64
        && let Some(dissected) = nested_dissection(pattern)
        && multiplications(&dissected)? < work
    {
        return Ok(dissected);
    }
    Ok(order)
}

fn minimum_degree(pattern: SymbolicSparseColMatRef<usize>) -> Result<(Vec<usize>, f64), Error> {
    let n = pattern.nrows();
    let (mut order, mut position) = (vec![0; n], vec![0; n]);
    let scratch = amd::order_maybe_unsorted_scratch::<usize>(n, pattern.compute_nnz());
    let mut memory = MemBuffer::try_new(scratch).map_err(|_| Error::OutOfMemory)?;
    let stack = MemStack::new(&mut memory);
    let work =
        amd::order_maybe_unsorted(&mut order, &mut position, pattern, Default::default(), stack)?;
    Ok((order, work.n_mult_subs_ldl))
}

/// `None` if the graph is too large for the partitioner's indices.
fn nested_dissection(pattern: SymbolicSparseColMatRef<usize>) -> Option<Vec<usize>> {
    let n = pattern.nrows();
    i32::try_from(n.max(2 * pattern.compute_nnz())).ok()?;
    let transpose = pattern.transpose().to_col_major().ok()?;
    let (mut starts, mut neighbors, mut column) = (vec![0], Vec::new(), Vec::new());
    for j in 0..n {
        column.extend(pattern.row_idx_of_col(j).chain(transpose.row_idx_of_col(j)));
        column.sort_unstable();
        column.dedup();
        neighbors.extend(column.drain(..).map(|i| i as i32));
        starts.push(neighbors.len() as i32);
    }
    let order = feral_metis::metis_order(&feral_metis::CscPattern::new(n, &starts, &neighbors)?);
    Some(order.ok()?.into_iter().map(|unknown| unknown as usize).collect())
}
