//! Dense Gramians by Newton's iteration for the matrix sign function, after Roberts.

use romopt_dynamics::Dynamics;
use romopt_linalg::Tally;
use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::Mat;

use super::{compressed, ports, unstable};
use crate::Error;

const MAX_ITERATIONS: usize = 60;

/// Factors of `P` and `Q`, where `A P Mᵀ + M P Aᵀ + B Bᵀ = 0` and `Aᵀ Q M + Mᵀ Q A + Cᵀ C = 0`.
pub(super) fn gramians(system: &dyn Dynamics) -> Result<[Mat<f64>; 2], Error> {
    let ([mut reach, mut sight], size) = (ports(system)?, system.mass().nrows());
    let identity = Mat::identity(size, size);
    let mass = SmallLu::new(system.mass().times(identity.as_ref())?.as_ref());
    let mut matrix = system.linear().times(identity.as_ref())?;
    let singular =
        |_| Error::Invalid("balanced truncation needs a regular mass; start from POD".into());
    mass.solve(matrix.as_mut()).and_then(|()| mass.solve(reach.as_mut())).map_err(singular)?;
    Tally::current().add(1, size + reach.ncols());
    for _ in 0..MAX_ITERATIONS {
        let is_last = (&matrix + &identity).norm_l2() <= 1e-7;
        let mut inverse = identity.clone();
        SmallLu::new(matrix.as_ref()).solve(inverse.as_mut()).map_err(|_| unstable())?;
        Tally::current().add(1, size);
        let scale = (matrix.norm_l2() / inverse.norm_l2()).sqrt();
        for (factor, inverse) in [(&mut reach, inverse.as_ref()), (&mut sight, inverse.transpose())]
        {
            let image = dense::product(inverse, factor.as_ref()) * scale;
            let both = dense::side_by_side([factor.as_ref(), image.as_ref()].into_iter());
            *factor = compressed(&(both * (0.5 / scale).sqrt())).map_err(|_| unstable())?;
        }
        let next = (&matrix / scale + inverse * scale) * 0.5;
        if is_last {
            mass.solve_transposed(sight.as_mut())?;
            Tally::current().add(0, sight.ncols());
            return Ok([reach, sight].map(|factor| factor * 0.5_f64.sqrt()));
        } else if (&next - &matrix).norm_l2() <= 1e-10 * next.norm_l2() {
            break;
        }
        matrix = next;
    }
    Err(unstable())
}
