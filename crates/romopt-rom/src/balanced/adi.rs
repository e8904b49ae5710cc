//! Sparse Gramians by low-rank ADI, in the real form of Benner, Kürschner and Saak.

use romopt_dynamics::MatrixSystem;
use romopt_linalg::faer::{Mat, c64};
use romopt_linalg::{
    Euclidean, LinearOperator, LinearSolver, Lu, OrthonormalBasis, SparseMatrix, Tally, dense,
    sparse_from_triplets,
};

use super::{compressed, ports, unstable};
use crate::Error;

/// The factor of each residual must fall to this share, and may rise to its inverse on the way.
const TOLERANCE: f64 = 1e-7;
const MAX_SHIFTS: usize = 500;

/// The newest columns of each factor, on which the next shifts are Ritz values.
const WINDOW: usize = 8;

/// Stable Ritz values of the pencil, with one of each conjugate pair.
fn shifts([mass, linear]: [&SparseMatrix; 2], blocks: &[Mat<f64>; 2]) -> Result<Vec<c64>, Error> {
    let mut basis = OrthonormalBasis::new(blocks[0].nrows());
    for block in blocks {
        let count = block.ncols().min(WINDOW);
        basis.extend(block.subcols(block.ncols() - count, count), &Euclidean, 1e-10)?;
    }
    let project = |matrix: &SparseMatrix| matrix.project(basis.vectors(), basis.vectors());
    let mut small = project(linear)?;
    dense::SmallLu::new(project(mass)?.as_ref()).solve(small.as_mut())?;
    let values = dense::eigenvalues(small.as_ref())?.into_iter().filter(|value| value.im >= 0.0);
    let stable = values.map(|value| {
        let is_real = value.im <= 1e-4 * value.re.abs();
        c64::new(-value.re.abs().max(1e-6 * value.im), if is_real { 0.0 } else { value.im })
    });
    Ok(stable.filter(|value| value.re < 0.0).collect())
}

pub(super) fn gramians(system: &MatrixSystem) -> Result<[Mat<f64>; 2], Error> {
    let (matrices @ [mass, linear], mut residuals) = (system.pencil(), ports(system)?);
    let (size, first) = (residuals[0].nrows(), residuals.each_ref().map(Mat::norm_l2));
    let shifted = |shift: c64| {
        let entries = linear.triplet_iter().map(|e| (e.row, e.col, c64::from(*e.val)));
        let more = mass.triplet_iter().map(|e| (e.row, e.col, shift * e.val));
        sparse_from_triplets(size, size, entries.chain(more))
    };
    let analysis = Lu::default().analyze(shifted(c64::new(-1.0, 1.0))?.as_ref())?;
    // A product with the linear term gives a first guess even where the ports alone give none.
    let guess = |port: &Mat<f64>| {
        let image = linear.times(port.as_ref())?;
        Ok::<_, Error>(dense::side_by_side([port.as_ref(), image.as_ref()].into_iter()))
    };
    let mut waiting = shifts(matrices, &[guess(&residuals[0])?, guess(&residuals[1])?])?;
    let mut factors = [(); 2].map(|()| Mat::zeros(size, 0));
    for _ in 0..MAX_SHIFTS {
        let shift = waiting.pop().ok_or_else(unstable)?;
        let solver = Tally::factors(analysis.factor(shifted(shift)?.as_ref()));
        let solver =
            solver.map_err(|fault| if fault.is_fatal() { fault.into() } else { unstable() })?;
        for (side, (residual, factor)) in residuals.iter_mut().zip(&mut factors).enumerate() {
            let mut block =
                Mat::from_fn(size, residual.ncols(), |i, j| c64::from(residual[(i, j)]));
            match side {
                0 => solver.solve(block.as_mut()),
                _ => solver.solve_adjoint(block.as_mut()),
            }
            .map_err(|_| unstable())?;
            let part = |real: f64, imaginary: f64| {
                let entry = |i, j| real * block[(i, j)].re + imaginary * block[(i, j)].im;
                Mat::from_fn(size, block.ncols(), entry)
            };
            // The adjoint solve had the conjugate shift.
            let (gain, ratio) = match shift.im {
                0.0 => ((-2.0 * shift.re).sqrt(), 0.0),
                im => (2.0 * (-shift.re).sqrt(), shift.re / if side == 0 { im } else { -im }),
            };
            let mut columns = vec![part(gain, gain * ratio)];
            columns.extend((shift.im != 0.0).then(|| part(0.0, gain * ratio.hypot(1.0))));
            match side {
                0 => mass.apply(gain, columns[0].as_ref(), residual.as_mut())?,
                _ => mass.apply_adjoint(gain, columns[0].as_ref(), residual.as_mut())?,
            }
            for column in columns.iter().flat_map(Mat::col_iter) {
                factor.push_col(column);
            }
        }
        let shares = [0, 1].map(|side| residuals[side].norm_l2() / first[side].max(1e-300));
        if shares.iter().all(|&share| share <= TOLERANCE) {
            return Ok([compressed(&factors[0])?, compressed(&factors[1])?]);
        } else if !shares.iter().all(|&share| share < 1.0 / TOLERANCE) {
            break;
        } else if waiting.is_empty() {
            waiting = shifts(matrices, &factors)?;
        }
    }
    Err(unstable())
}
