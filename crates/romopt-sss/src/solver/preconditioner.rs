//! The scaled matrix with its approximate factors.

use std::sync::Arc;

use romopt_linalg::faer::{ColMut, ColRef, Mat, MatMut, MatRef};
use romopt_linalg::{
    Error as LinalgError, Factorization, LinearOperator, Scalar, check_right_hand_sides, dense,
};

use super::numbering::Numbering;
use super::scaling::Scales;

/// A scaled matrix in the solver's order, with an approximate inverse.
pub(super) trait Approximation<T>: Send + Sync {
    fn is_symmetric(&self) -> bool;

    /// `y += sign · A x`, or the same with `Aᵀ`.
    fn add_image(&self, transposed: bool, sign: f64, x: &[T], y: &mut [T]);

    /// Overwrites `x` with about `A⁻¹ x`, or `A⁻ᵀ x`.
    fn solve(&self, transposed: bool, x: &mut [T]);

    /// The largest order of any Schur complement.
    fn order(&self) -> usize;

    fn bytes(&self) -> usize;
}

/// The global MSSS preconditioner. Its [`solve`](Factorization::solve) is an approximate inverse,
/// to be used with a [`Krylov`](romopt_linalg::Krylov) method. It is a fixed linear map, and is
/// symmetric if the matrix is, up to the rounding of its generators.
pub struct MsssPreconditioner<T: Scalar = f64> {
    pub(super) numbering: Arc<Numbering>,
    pub(super) scales: Scales,
    pub(super) approximation: Box<dyn Approximation<T>>,
    pub(super) truncation: f64,
}

romopt_linalg::brief_debug!([T: Scalar] MsssPreconditioner<T>: truncation);

impl<T: Scalar> MsssPreconditioner<T> {
    /// The tolerance of the order reductions, relative to the largest entries of the scaled matrix.
    pub fn truncation(&self) -> f64 {
        self.truncation
    }

    /// The largest order of any Schur complement.
    pub fn order(&self) -> usize {
        self.approximation.order()
    }

    /// The scaled system, or its transpose.
    pub(super) fn system(&self, transposed: bool) -> System<'_, T> {
        System { of: self, transposed: transposed && !self.approximation.is_symmetric() }
    }

    fn approximate(&self, adjoint: bool, block: MatMut<T>) -> Result<(), LinalgError> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        let system = self.system(adjoint);
        for column in block.col_iter_mut() {
            let mut x = system.gather(column.as_ref(), adjoint);
            system.precondition(x.col_as_slice_mut(0));
            system.scatter(x.col_as_slice(0), adjoint, column);
        }
        Ok(())
    }
}

impl<T: Scalar> Factorization<T> for MsssPreconditioner<T> {
    fn size(&self) -> usize {
        self.numbering.places.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), LinalgError> {
        self.approximate(false, block)
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), LinalgError> {
        self.approximate(true, block)
    }

    fn bytes(&self) -> usize {
        self.approximation.bytes()
    }
}

/// The scaled system in the solver's order, as operator and as preconditioner.
pub(super) struct System<'a, T: Scalar> {
    of: &'a MsssPreconditioner<T>,
    transposed: bool,
}

impl<T: Scalar> System<'_, T> {
    /// Those of the rows (0) or the columns (1).
    pub(super) fn scales(&self, axis: usize) -> &[f64] {
        self.of.scales.of(axis ^ usize::from(self.transposed))
    }

    /// The scaled right-hand side.
    pub(super) fn gather(&self, b: ColRef<T>, conjugate: bool) -> Mat<T> {
        let mut gathered = dense::block(self.size(), 1);
        let (entries, scales) = (gathered.col_as_slice_mut(0), self.scales(0));
        for (&place, &value) in self.of.numbering.places.iter().zip(b.iter()) {
            let value = if conjugate { value.conjugated() } else { value };
            entries[place as usize] = value.scaled(scales[place as usize]);
        }
        gathered
    }

    /// The solution, from the scaled one.
    pub(super) fn scatter(&self, scaled: &[T], conjugate: bool, x: ColMut<T>) {
        let scales = self.scales(1);
        for (&place, entry) in self.of.numbering.places.iter().zip(x.iter_mut()) {
            let value = scaled[place as usize].scaled(scales[place as usize]);
            *entry = if conjugate { value.conjugated() } else { value };
        }
    }

    pub(super) fn precondition(&self, x: &mut [T]) {
        self.of.approximation.solve(self.transposed, x);
    }

    /// `y += sign · A x`.
    pub(super) fn add_image(&self, sign: f64, x: &[T], y: &mut [T]) {
        self.of.approximation.add_image(self.transposed, sign, x, y);
    }
}

/// GMRES calls these with contiguous columns and real factors, and never takes an adjoint.
const FOR_GMRES: LinalgError = LinalgError::NotConverged("an internal use of the scaled system");

impl<T: Scalar> LinearOperator<T> for System<'_, T> {
    fn nrows(&self) -> usize {
        self.size()
    }

    fn ncols(&self) -> usize {
        self.size()
    }

    fn apply(&self, factor: T, x: MatRef<T>, y: MatMut<T>) -> Result<(), LinalgError> {
        for (x, y) in x.col_iter().zip(y.col_iter_mut()) {
            let (x, y) = x.try_as_col_major().zip(y.try_as_col_major_mut()).ok_or(FOR_GMRES)?;
            self.add_image(factor.real_part(), x.as_slice(), y.as_slice_mut());
        }
        Ok(())
    }

    fn apply_adjoint(&self, _: T, _: MatRef<T>, _: MatMut<T>) -> Result<(), LinalgError> {
        Err(FOR_GMRES)
    }
}

impl<T: Scalar> Factorization<T> for System<'_, T> {
    fn size(&self) -> usize {
        self.of.numbering.unknowns.len()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), LinalgError> {
        for x in block.col_iter_mut() {
            self.precondition(x.try_as_col_major_mut().ok_or(FOR_GMRES)?.as_slice_mut());
        }
        Ok(())
    }

    fn solve_adjoint(&self, _: MatMut<T>) -> Result<(), LinalgError> {
        Err(FOR_GMRES)
    }
}
