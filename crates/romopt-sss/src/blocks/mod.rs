//! The block preconditioners that Qiu's thesis compares with the global one.

mod solver;

use std::sync::Arc;

use romopt_linalg::faer::{Mat, MatMut};
use romopt_linalg::{
    Error as LinalgError, Factorization, LinearOperator, SparseMatrix, SparseRef,
    check_right_hand_sides, check_size, sparse_from_triplets,
};

pub use solver::ControlBlocks;

use crate::{Error, MsssPreconditioner, MsssSolver};

/// A preconditioner for a saddle-point system that treats its fields apart, and approximates the
/// Schur complement. Each block is inverted by its own [`MsssPreconditioner`].
///
/// These take more steps than the global preconditioner, and ever more as the weight of a control or
/// the viscosity falls. Each constructor fails if the sizes do not fit, or a block is singular.
pub struct BlockPreconditioner {
    /// In the order in which they are solved for.
    stages: Vec<Stage>,
}

romopt_linalg::brief_debug!(BlockPreconditioner);

struct Stage {
    unknowns: Vec<usize>,
    /// The matrix's entries in these rows and the columns of earlier stages, if they count.
    coupling: Option<SparseMatrix>,
    /// The inverse of the diagonal block, with the factor that acts first in front.
    inverse: Vec<Factor>,
}

enum Factor {
    Solve(Arc<MsssPreconditioner>, bool),
    Times(SparseMatrix),
    Negate,
}

impl BlockPreconditioner {
    /// For the optimality system `[R 0 Bᵀ; 0 M Kᵀ; B K 0]` of a control, a state and a multiplier of
    /// equal lengths: `diag(R, M, K M⁻¹ Kᵀ)`. It is positive definite, and so suits MINRES.
    ///
    /// # Errors
    /// The size is not that of three equal fields, or `R`, `M` or `K` is singular.
    pub fn control_diagonal(matrix: SparseRef) -> Result<Self, Error> {
        let size = square(matrix)?;
        check_size("the size of a system of three equal fields", size.next_multiple_of(3), size)?;
        let [control, state, multiplier] =
            [0, 1, 2].map(|k| (k * size / 3..(k + 1) * size / 3).collect::<Vec<_>>());
        let (mass, stiffness) =
            (part(matrix, &state, &state)?, inverse(&part(matrix, &multiplier, &state)?)?);
        let inverses = [
            vec![Factor::Solve(inverse(&part(matrix, &control, &control)?)?, false)],
            vec![Factor::Solve(inverse(&mass)?, false)],
            vec![
                Factor::Solve(stiffness.clone(), false),
                Factor::Times(mass),
                Factor::Solve(stiffness, true),
            ],
        ];
        let stage = |(unknowns, inverse)| Stage { unknowns, coupling: None, inverse };
        Ok(Self {
            stages: [control, state, multiplier].into_iter().zip(inverses).map(stage).collect(),
        })
    }

    /// For the same system: `[R 0 0; 0 M 0; B K −K M⁻¹ Kᵀ]`, for GMRES or IDR.
    ///
    /// # Errors
    /// As for [`control_diagonal`](Self::control_diagonal).
    pub fn control_triangular(matrix: SparseRef) -> Result<Self, Error> {
        Self::control_diagonal(matrix)?.with_last_coupled(matrix, true)
    }

    /// Silvester and Wathen's, for a Stokes system `[K Bᵀ; B −C]` in which these unknowns are the
    /// pressures: `diag(K, M)`. `pressure_mass` is `M`, over the viscosity; it is lumped, as in the
    /// thesis. It is positive definite, and so suits MINRES.
    ///
    /// # Errors
    /// The pressures or their matrices do not fit the system, or a block to invert is singular.
    pub fn silvester_wathen(
        matrix: SparseRef,
        pressures: &[usize],
        pressure_mass: SparseRef,
    ) -> Result<Self, Error> {
        let count = pressures.len();
        check_size("the size of the pressure's mass matrix", count, square(pressure_mass)?)?;
        let lumped = |j: usize| (j, j, pressure_mass.val_of_col(j).iter().sum::<f64>().recip());
        let of_pressure =
            vec![Factor::Times(sparse_from_triplets(count, count, (0..count).map(lumped))?)];
        Ok(Self { stages: flow_stages(matrix, pressures, of_pressure)? })
    }

    /// Pressure convection-diffusion, for a Picard or Newton step `[F Bᵀ; B −C]`: `[F Bᵀ; 0 −S]` with
    /// `S = L A⁻¹ M`, for GMRES or IDR. It takes the pressure's mass matrix `M`, its Laplacian `L`,
    /// which must be regular, and its convection-diffusion matrix `A`.
    ///
    /// # Errors
    /// As for [`silvester_wathen`](Self::silvester_wathen).
    pub fn pressure_convection_diffusion(
        matrix: SparseRef,
        pressures: &[usize],
        [mass, laplacian, convection_diffusion]: [&SparseMatrix; 3],
    ) -> Result<Self, Error> {
        for part in [mass, laplacian, convection_diffusion] {
            check_size(
                "the size of a matrix of the pressure",
                pressures.len(),
                square(part.as_ref())?,
            )?;
        }
        let of_pressure = vec![
            Factor::Solve(inverse(laplacian)?, false),
            Factor::Times(convection_diffusion.clone()),
            Factor::Solve(inverse(mass)?, false),
            Factor::Negate,
        ];
        Self { stages: flow_stages(matrix, pressures, of_pressure)? }
            .with_last_coupled(matrix, false)
    }

    fn with_last_coupled(mut self, matrix: SparseRef, negate: bool) -> Result<Self, Error> {
        let size = self.size();
        if let Some(last) = self.stages.last_mut() {
            let own = places(size, &last.unknowns);
            let entries = matrix.triplet_iter().filter(|entry| own[entry.col].is_none());
            let entries =
                entries.filter_map(|entry| Some((own[entry.row]?, entry.col, *entry.val)));
            last.coupling = Some(sparse_from_triplets(last.unknowns.len(), size, entries)?);
            last.inverse.extend(negate.then_some(Factor::Negate));
        }
        Ok(self)
    }
}

/// Those of the pressure, and then that of the velocity.
///
/// An enclosed flow has one pressure fixed. The Schur complement then acts on differences from that
/// one, and the approximation must too, or the iteration takes twice the steps.
fn flow_stages(
    matrix: SparseRef,
    pressures: &[usize],
    mut of_pressure: Vec<Factor>,
) -> Result<Vec<Stage>, Error> {
    let (size, mut pressures) = (square(matrix)?, pressures.to_vec());
    let (own, mut stages) = (places(size, &pressures), Vec::new());
    let velocities: Vec<usize> = (0..size).filter(|&i| own[i].is_none()).collect();
    let count = size - velocities.len();
    check_size("the number of distinct pressures in the matrix", pressures.len(), count)?;
    let is_fixed = |&k: &usize| matrix.row_idx_of_col_raw(pressures[k]) == [pressures[k]];
    if let [fixed] = (0..count).filter(is_fixed).collect::<Vec<_>>()[..] {
        let others = (0..count).filter(|&k| k != fixed).zip(0..);
        let entries = others.flat_map(|(k, row)| [(row, k, 1.0), (row, fixed, -1.0)]);
        let transposed = entries.clone().map(|(i, j, value)| (j, i, value));
        of_pressure.insert(0, Factor::Times(sparse_from_triplets(count, count - 1, transposed)?));
        of_pressure.push(Factor::Times(sparse_from_triplets(count - 1, count, entries)?));
        let unknown = pressures.remove(fixed);
        let inverse = sparse_from_triplets(1, 1, [(0, 0, matrix.val_of_col(unknown)[0].recip())])?;
        stages.push(Stage {
            unknowns: vec![unknown],
            coupling: None,
            inverse: vec![Factor::Times(inverse)],
        });
    }
    let of_velocity =
        vec![Factor::Solve(inverse(&part(matrix, &velocities, &velocities)?)?, false)];
    stages.push(Stage { unknowns: pressures, coupling: None, inverse: of_pressure });
    stages.push(Stage { unknowns: velocities, coupling: None, inverse: of_velocity });
    Ok(stages)
}

fn square(matrix: SparseRef) -> Result<usize, LinalgError> {
    check_size("the number of a matrix's columns", matrix.nrows(), matrix.ncols())
        .map(|()| matrix.nrows())
}

/// For each of `size` unknowns, where it stands among the chosen ones.
fn places(size: usize, chosen: &[usize]) -> Vec<Option<usize>> {
    let mut places = vec![None; size];
    chosen
        .iter()
        .zip(0..)
        .filter(|pair| *pair.0 < size)
        .for_each(|(&i, place)| places[i] = Some(place));
    places
}

fn part(matrix: SparseRef, rows: &[usize], columns: &[usize]) -> Result<SparseMatrix, LinalgError> {
    let [down, across] = [rows, columns].map(|chosen| places(matrix.nrows(), chosen));
    let entries = matrix
        .triplet_iter()
        .filter_map(|entry| Some((down[entry.row]?, across[entry.col]?, *entry.val)));
    sparse_from_triplets(rows.len(), columns.len(), entries)
}

fn inverse(block: &SparseMatrix) -> Result<Arc<MsssPreconditioner>, Error> {
    Ok(MsssSolver::default()
        .plan(block.as_ref())?
        .factors(block.as_ref())?
        .into_preconditioner()
        .into())
}

impl Factor {
    fn apply(&self, adjoint: bool, x: &mut Mat<f64>) -> Result<(), LinalgError> {
        match self {
            Self::Solve(inverse, transposed) if *transposed == adjoint => {
                inverse.solve(x.as_mut())?
            }
            Self::Solve(inverse, _) => inverse.solve_adjoint(x.as_mut())?,
            Self::Times(matrix) if adjoint => *x = matrix.transpose() * &*x,
            Self::Times(matrix) => *x = matrix.times(x.as_ref())?,
            Self::Negate => *x *= -1.0,
        }
        Ok(())
    }
}

impl Stage {
    fn solve(&self, adjoint: bool, mut block: MatMut<f64>) -> Result<(), LinalgError> {
        let mut x =
            Mat::from_fn(self.unknowns.len(), block.ncols(), |i, j| block[(self.unknowns[i], j)]);
        if adjoint {
            self.inverse.iter().rev().try_for_each(|factor| factor.apply(true, &mut x))?;
            self.coupling.iter().try_for_each(|coupling| {
                coupling.apply_adjoint(-1.0, x.as_ref(), block.as_mut())
            })?;
        } else {
            self.coupling
                .iter()
                .try_for_each(|coupling| coupling.apply(-1.0, block.as_ref(), x.as_mut()))?;
            self.inverse.iter().try_for_each(|factor| factor.apply(false, &mut x))?;
        }
        for (mut column, solved) in block.col_iter_mut().zip(x.col_iter()) {
            self.unknowns.iter().zip(solved.iter()).for_each(|(&i, &value)| column[i] = value);
        }
        Ok(())
    }
}

impl Factorization for BlockPreconditioner {
    fn size(&self) -> usize {
        self.stages.iter().map(|stage| stage.unknowns.len()).sum()
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), LinalgError> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        self.stages.iter().try_for_each(|stage| stage.solve(false, block.as_mut()))
    }

    fn solve_adjoint(&self, mut block: MatMut<f64>) -> Result<(), LinalgError> {
        check_right_hand_sides(self.size(), block.as_ref())?;
        self.stages.iter().rev().try_for_each(|stage| stage.solve(true, block.as_mut()))
    }
}
