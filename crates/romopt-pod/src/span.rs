//! An orthonormal basis of `Y V`, for right vectors `V` that are already near the singular ones.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{InnerProduct, OrthonormalBasis, dense};

use crate::Error;
use crate::data::{Data, total_energy};

/// The Gram matrix orthonormalizes to this times round-off, so no second pass is needed.
const MAX_CONDITION: f64 = 30.0;

/// The basis is `vectors · whitening`. It is never formed, since only a few of its combinations
/// are wanted.
pub(crate) struct Span {
    /// One vector in each row.
    vectors: Mat<f64>,
    whitening: Mat<f64>,
    /// The coordinates of the image of each test vector, or of its projection.
    pub(crate) coordinates: Mat<f64>,
    /// The squared norm of each such image.
    pub(crate) squared_norms: Vec<f64>,
}

/// Factors of a Gram matrix `G = rootᵀ root`, with `whitening = root⁻¹`.
pub(crate) struct Roots {
    pub(crate) root: Mat<f64>,
    pub(crate) whitening: Mat<f64>,
    /// The condition number of `G` when scaled to a unit diagonal.
    pub(crate) condition: f64,
}

impl Roots {
    pub(crate) fn of(gram: MatRef<f64>) -> Result<Self, Error> {
        let size = gram.nrows();
        let norms: Vec<f64> =
            (0..size).map(|j| gram[(j, j)].sqrt().max(f64::MIN_POSITIVE)).collect();
        let scaled = Mat::from_fn(size, size, |i, j| gram[(i, j)] / norms[i] / norms[j]);
        let dense::SymmetricEigen { values, vectors } = dense::symmetric_eigen(scaled.as_ref())?;
        let power = |exponent: f64| {
            let weighted =
                Mat::from_fn(size, size, |i, k| vectors[(i, k)] * values[k].powf(exponent));
            dense::product(weighted.as_ref(), vectors.transpose())
        };
        let (root, inverse) = (power(0.5), power(-0.5));
        Ok(Self {
            root: Mat::from_fn(size, size, |i, j| root[(i, j)] * norms[j]),
            whitening: Mat::from_fn(size, size, |i, j| inverse[(i, j)] / norms[i]),
            condition: values.first().map_or(1.0, |least| values[size - 1] / least.max(0.0)),
        })
    }
}

impl Span {
    /// Takes one pass over the data. The basis spans the images of the first `count` of `tests`.
    pub(crate) fn new(data: &Data, tests: MatRef<f64>, count: usize) -> Result<Self, Error> {
        let mut vectors = data.times_transposed(tests);
        let gram = data.space.gram(vectors.transpose(), vectors.transpose())?;
        dense::check_finite(gram.as_ref())?;
        let squared_norms: Vec<f64> = gram.diagonal().column_vector().iter().copied().collect();
        total_energy(&squared_norms)?;
        let Roots { root, whitening, condition } = Roots::of(gram.get(..count, ..count))?;
        if condition <= MAX_CONDITION {
            let mut coordinates = dense::product(whitening.transpose(), gram.get(..count, ..));
            coordinates.get_mut(.., ..count).copy_from(root);
            return Ok(Self { vectors, whitening, coordinates, squared_norms });
        }
        let mut basis = OrthonormalBasis::new(vectors.ncols());
        let (own, others) = vectors.transpose().split_at_col(count);
        let along = basis.extend(own, &data.space, 0.0)?;
        let coordinates = crate::small::beside(
            along.as_ref(),
            data.space.gram(basis.vectors(), others)?.as_ref(),
        );
        vectors.truncate(basis.len(), vectors.ncols());
        dense::copy(vectors.as_mut(), basis.vectors().transpose());
        Ok(Self {
            vectors,
            whitening: Mat::identity(basis.len(), basis.len()),
            coordinates,
            squared_norms,
        })
    }

    fn spanning(&self) -> MatRef<'_, f64> {
        self.vectors.subrows(0, self.whitening.nrows()).transpose()
    }

    /// The vectors with these coordinates.
    pub(crate) fn combine(&self, coordinates: MatRef<f64>) -> Mat<f64> {
        dense::product(
            self.spanning(),
            dense::product(self.whitening.as_ref(), coordinates).as_ref(),
        )
    }

    /// The coordinates of each snapshot, in a row. It takes one pass over the data.
    pub(crate) fn project(&self, data: &Data) -> Result<Mat<f64>, Error> {
        Ok(dense::product(data.coordinates(self.spanning())?.as_ref(), self.whitening.as_ref()))
    }
}
