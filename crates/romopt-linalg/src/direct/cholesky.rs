use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::linalg::cholesky::supernodal::{self, SymbolicSupernodalCholesky};
use faer::sparse::linalg::{SymbolicSupernodalParams, cholesky::simplicial};
use faer::sparse::{SymbolicSparseColMat, SymbolicSparseColMatRef};
use faer::{Mat, MatMut, MatRef};

use super::substitution::{Sweeps, Triangle};
use super::{Pattern, check_regular, check_right_hand_sides, ordering};
use crate::sparse::{SYMMETRY_TOLERANCE, column_entries};
use crate::{Analysis, Error, Factorization, LinearSolver, Scalar, SparseRef, dense};

/// Supernodal Cholesky factorization, for symmetric (Hermitian) positive definite matrices with
/// both triangles stored.
///
/// Factoring fails with [`Error::NotSymmetric`], [`Error::NotPositiveDefinite`] or
/// [`Error::Singular`] when the matrix is not of that kind.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Cholesky {}

impl<T: Scalar> LinearSolver<T> for Cholesky {
    fn analyze(&self, matrix: SparseRef<T>) -> Result<Box<dyn Analysis<T>>, Error> {
        Ok(Box::new(Arc::new(Symbolic::new(Pattern::of(matrix)?)?)))
    }
}

struct Symbolic {
    pattern: Pattern,
    order: Vec<usize>,
    position: Vec<usize>,
    /// The lower triangle of the reordered matrix.
    lower: SymbolicSparseColMat<usize>,
    /// For each entry of the matrix, where it or its mirror image lies in `lower`.
    slots: Vec<usize>,
    supernodes: SymbolicSupernodalCholesky<usize>,
    cost_in_solves: f64,
}

impl Symbolic {
    fn new(pattern: Pattern) -> Result<Self, Error> {
        let n = pattern.0.nrows();
        let work = |order: &[usize]| multiplications(pattern.0.as_ref(), order);
        let order = ordering::fill_reducing(pattern.0.as_ref(), work)?;
        let position = positions(&order);
        let (lower, slots) = reordered_lower(pattern.0.as_ref(), &position);
        let upper = lower.as_ref().transpose().to_col_major()?;

        let mut memory = scratch(StackReq::or(
            simplicial::prefactorize_symbolic_cholesky_scratch::<usize>(n, upper.compute_nnz()),
            supernodal::factorize_supernodal_symbolic_cholesky_scratch::<usize>(n),
        ))?;
        let stack = MemStack::new(&mut memory);
        let (mut parents, mut counts) = (vec![0_isize; n], vec![0; n]);
        let tree = simplicial::prefactorize_symbolic_cholesky(
            &mut parents,
            &mut counts,
            upper.as_ref(),
            stack,
        );
        // Less padding than faer's default: reduced models solve many times per factorization.
        let relax = [(4, 1.0), (16, 0.3), (48, 0.1), (usize::MAX, 0.05)];
        let parameters = SymbolicSupernodalParams { relax: Some(&relax) };
        let supernodes = supernodal::factorize_supernodal_symbolic_cholesky(
            upper.as_ref(),
            tree,
            &counts,
            stack,
            parameters,
        )?;
        let cost_in_solves = cost_in_solves(&counts);
        Ok(Self { pattern, order, position, lower, slots, supernodes, cost_in_solves })
    }

    /// The values of `lower`. Fails unless the upper triangle mirrors them.
    fn lower_values<T: Scalar>(&self, matrix: SparseRef<T>) -> Result<Vec<T>, Error> {
        let mut values = vec![T::ZERO; self.lower.row_idx().len()];
        let mut mirrored = values.clone();
        let mut slots = self.slots.iter();
        for j in 0..matrix.ncols() {
            for ((i, value), &slot) in column_entries(matrix, j).zip(&mut slots) {
                if self.position[i] >= self.position[j] {
                    values[slot] += value;
                }
                if self.position[i] <= self.position[j] {
                    mirrored[slot] += value.conjugated();
                }
            }
        }
        let diagonal = |k: usize| values[self.lower.col_ptr()[k]].modulus();
        let symmetric = (0..matrix.ncols()).all(|k| {
            self.lower.col_range(k).all(|slot| {
                let gap = (values[slot] - mirrored[slot]).modulus();
                let row = self.lower.row_idx()[slot];
                gap == 0.0 || gap <= SYMMETRY_TOLERANCE * diagonal(k).max(diagonal(row))
            })
        });
        if symmetric { Ok(values) } else { Err(Error::NotSymmetric) }
    }
}

fn positions(order: &[usize]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &unknown)| position[unknown] = k);
    position
}

/// The work of factoring in the given order.
fn multiplications(pattern: SymbolicSparseColMatRef<usize>, order: &[usize]) -> Result<f64, Error> {
    let n = order.len();
    let upper = reordered_lower(pattern, &positions(order)).0.transpose().to_col_major()?;
    let request = simplicial::prefactorize_symbolic_cholesky_scratch::<usize>;
    let mut memory = scratch(request(n, upper.compute_nnz()))?;
    let (mut parents, mut counts) = (vec![0_isize; n], vec![0; n]);
    let stack = MemStack::new(&mut memory);
    simplicial::prefactorize_symbolic_cholesky(&mut parents, &mut counts, upper.as_ref(), stack);
    Ok(counts.iter().map(|&count| 0.5 * (count as f64).powi(2)).sum())
}

/// A model of the time to factor over the time to solve once, from the factor's column counts.
/// It is a count and not a measurement, so that runs repeat exactly.
fn cost_in_solves(counts: &[usize]) -> f64 {
    let entries: f64 = counts.iter().map(|&count| count as f64).sum();
    let flops: f64 = counts.iter().map(|&count| (count as f64).powi(2)).sum();
    // A solve streams the factor twice. Factoring has overheads worth four solves, and its
    // flops run in dense kernels at some 45 for each entry that a solve visits.
    4.0 + flops / (45.0 * entries.max(1.0))
}

fn scratch(request: StackReq) -> Result<MemBuffer, Error> {
    MemBuffer::try_new(request).map_err(|_| Error::OutOfMemory)
}

/// The pattern of the lower triangle after reordering, with every diagonal entry present and
/// first in its column, and the place in it of each entry of `pattern`.
fn reordered_lower(
    pattern: SymbolicSparseColMatRef<usize>,
    position: &[usize],
) -> (SymbolicSparseColMat<usize>, Vec<usize>) {
    let n = position.len();
    let entries = || {
        (0..n).flat_map(move |j| {
            let column = position[j];
            pattern
                .row_idx_of_col(j)
                .map(move |i| (position[i].max(column), position[i].min(column)))
        })
    };
    let mut ends = vec![0; n + 1];
    entries().for_each(|(_, column)| ends[column + 1] += 1);
    (0..n).for_each(|k| ends[k + 1] += ends[k]);
    let mut buckets = vec![(0, 0); ends[n]];
    for (entry, (row, column)) in entries().enumerate() {
        buckets[ends[column]] = (row, entry);
        ends[column] += 1;
    }

    let (mut starts, mut rows) = (vec![0], Vec::with_capacity(buckets.len() / 2 + n));
    let mut slots = vec![0; buckets.len()];
    let mut begin = 0;
    for (column, &end) in ends[..n].iter().enumerate() {
        buckets[begin..end].sort_unstable();
        rows.push(column);
        for &(row, entry) in &buckets[begin..end] {
            if rows.last() != Some(&row) {
                rows.push(row);
            }
            slots[entry] = rows.len() - 1;
        }
        starts.push(rows.len());
        begin = end;
    }
    (SymbolicSparseColMat::new_checked(n, n, starts, None, rows), slots)
}

impl<T: Scalar> Analysis<T> for Arc<Symbolic> {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        self.pattern.check(matrix)?;
        let lower = self.lower_values(matrix)?;
        let mut values = Vec::new();
        values.try_reserve_exact(self.supernodes.len_val()).map_err(|_| Error::OutOfMemory)?;
        crate::pages::prefer_huge(values.as_ptr(), values.capacity());
        values.resize(self.supernodes.len_val(), T::ZERO);
        // Threads lose on the small supernodes of plane meshes.
        let par = if self.cost_in_solves > 11.0 { dense::parallelism() } else { faer::Par::Seq };
        let mut memory =
            scratch(supernodal::factorize_supernodal_numeric_llt_scratch::<usize, T>(
                &self.supernodes,
                par,
                Default::default(),
            ))?;
        supernodal::factorize_supernodal_numeric_llt(
            &mut values,
            SparseRef::new(self.lower.as_ref(), &lower),
            Default::default(),
            &self.supernodes,
            par,
            MemStack::new(&mut memory),
            Default::default(),
        )
        .map_err(|LltError::NonPositivePivot { index }| Error::NotPositiveDefinite {
            row: self.order[index.min(self.order.len() - 1)],
        })?;
        let factor = Factor { symbolic: Arc::clone(self), values };
        let roots = self.position.iter().map(|&k| lower[self.lower.col_ptr()[k]].modulus().sqrt());
        factor.check_regular(&roots.collect::<Vec<_>>())?;
        Ok(Box::new(factor))
    }
}

struct Factor<T> {
    symbolic: Arc<Symbolic>,
    values: Vec<T>,
}

impl<T: Scalar> Factor<T> {
    fn triangle(&self) -> Triangle<'_, T> {
        let Symbolic { supernodes, position, .. } = &*self.symbolic;
        Triangle { supernodes, values: &self.values, position }
    }

    /// Round-off can leave a singular matrix with a last pivot that is tiny but positive. Tiny
    /// pivots also occur in sound matrices, so they only prompt the real test. `roots` are the
    /// square roots of the matrix's diagonal.
    fn check_regular(&self, roots: &[f64]) -> Result<(), Error> {
        let mut pivots = self.triangle().diagonal().zip(&self.symbolic.order);
        if pivots.all(|(pivot, &unknown)| pivot > 1e-2 * roots[unknown]) {
            return Ok(());
        }
        let scale = |block: MatMut<T>| {
            block.col_mut(0).iter_mut().zip(roots).for_each(|(x, &root)| *x = x.scaled(root));
        };
        let solve = |mut block: MatMut<T>| {
            scale(block.as_mut());
            self.triangle().substitute(block.as_mut(), Sweeps::Both);
            scale(block);
        };
        check_regular(roots.len(), solve, solve)
    }
}

impl<T: Scalar> Factorization<T> for Factor<T> {
    fn size(&self) -> usize {
        self.symbolic.order.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), Error> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        self.triangle().substitute(block, Sweeps::Both);
        Ok(())
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve(block)
    }

    fn inverse_gram(&self, block: MatRef<T>) -> Result<Mat<T>, Error> {
        check_right_hand_sides(self.size(), block)?;
        let mut half = block.to_owned();
        self.triangle().substitute(half.as_mut(), Sweeps::Forward);
        Ok(half.adjoint() * &half)
    }

    fn cost_in_solves(&self) -> f64 {
        self.symbolic.cost_in_solves
    }
}
