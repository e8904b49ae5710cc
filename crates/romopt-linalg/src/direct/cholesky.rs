use std::sync::Arc;

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::linalg::cholesky::supernodal;
use faer::{Mat, MatMut, MatRef};

use super::structure::{Structure, scratch};
use super::substitution::Triangle;
use super::{Pattern, check_regular, check_right_hand_sides};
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
        let pattern = Pattern::of(matrix)?;
        let structure = Arc::new(Structure::new(pattern.0.as_ref(), &|order| order)?);
        Ok(Box::new(Symbolic { pattern, structure }))
    }
}

struct Symbolic {
    pattern: Pattern,
    structure: Arc<Structure>,
}

impl<T: Scalar> Analysis<T> for Symbolic {
    fn factor(&self, matrix: SparseRef<T>) -> Result<Box<dyn Factorization<T>>, Error> {
        self.pattern.check(matrix)?;
        let structure = &self.structure;
        let (lower, None) = structure.triangles(matrix) else { return Err(Error::NotSymmetric) };
        crate::require_memory((size_of::<T>() * structure.supernodes.len_val()) as f64)?;
        let mut values = Vec::new();
        values.try_reserve_exact(structure.supernodes.len_val()).map_err(|_| Error::OutOfMemory)?;
        crate::pages::prefer_huge(values.as_ptr(), values.capacity());
        values.resize(structure.supernodes.len_val(), T::ZERO);
        // Threads lose on the small supernodes of plane meshes.
        let par =
            if structure.cost_in_solves > 11.0 { dense::parallelism() } else { faer::Par::Seq };
        let mut memory =
            scratch(supernodal::factorize_supernodal_numeric_llt_scratch::<usize, T>(
                &structure.supernodes,
                par,
                Default::default(),
            ))?;
        supernodal::factorize_supernodal_numeric_llt(
            &mut values,
            SparseRef::new(structure.lower.as_ref(), &lower),
            Default::default(),
            &structure.supernodes,
            par,
            MemStack::new(&mut memory),
            Default::default(),
        )
        .map_err(|LltError::NonPositivePivot { index }| Error::NotPositiveDefinite {
            row: structure.order[index.min(structure.order.len() - 1)],
        })?;
        let factor = Factor { structure: Arc::clone(structure), values };
        let roots = structure
            .position
            .iter()
            .map(|&k| lower[structure.lower.col_ptr()[k]].modulus().sqrt());
        factor.check_regular(&roots.collect::<Vec<_>>())?;
        Ok(Box::new(factor))
    }
}

struct Factor<T> {
    structure: Arc<Structure>,
    values: Vec<T>,
}

impl<T: Scalar> Factor<T> {
    fn triangle(&self) -> Triangle<'_, T> {
        Triangle { structure: &self.structure, values: &self.values }
    }

    /// Round-off can leave a singular matrix with a last pivot that is tiny but positive. Tiny
    /// pivots also occur in sound matrices, so they only prompt the real test. `roots` are the
    /// square roots of the matrix's diagonal.
    fn check_regular(&self, roots: &[f64]) -> Result<(), Error> {
        let mut pivots = self.triangle().diagonal().zip(&self.structure.order);
        if pivots.all(|(pivot, &unknown)| pivot > 1e-2 * roots[unknown]) {
            return Ok(());
        }
        let scale = |block: MatMut<T>| {
            block.col_mut(0).iter_mut().zip(roots).for_each(|(x, &root)| *x = x.scaled(root));
        };
        let solve = |mut block: MatMut<T>| {
            scale(block.as_mut());
            self.triangle().solve(block.as_mut());
            scale(block);
        };
        check_regular(roots.len(), solve, solve)
    }
}

impl<T: Scalar> Factorization<T> for Factor<T> {
    fn size(&self) -> usize {
        self.structure.order.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), Error> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        self.triangle().solve(block);
        Ok(())
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), Error> {
        self.solve(block)
    }

    fn inverse_gram(&self, block: MatRef<T>) -> Result<Mat<T>, Error> {
        check_right_hand_sides(self.size(), block)?;
        let mut half = block.to_owned();
        self.triangle().substitute(half.as_mut(), None);
        Ok(half.adjoint() * &half)
    }

    fn bytes(&self) -> usize {
        size_of_val(&*self.values)
    }

    fn cost_in_solves(&self) -> f64 {
        self.structure.cost_in_solves
    }
}
