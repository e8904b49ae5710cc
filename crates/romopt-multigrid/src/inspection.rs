//! What must be known of a matrix before multigrid can take it.

use romopt_linalg::{Error, SparseRef, check_size, dense};

use crate::rows::Source;

/// Refuses a matrix that is not square, or is so large that 32 bits might not count a level's entries.
pub(crate) fn check_shape(matrix: SparseRef) -> Result<(), Error> {
    check_size("the number of the matrix's columns", matrix.nrows(), matrix.ncols())?;
    match matrix.ncols() <= 1 << 27 && matrix.row_idx().len() <= 1 << 30 {
        true => Ok(()),
        false => {
            Err(Error::Invalid("multigrid takes at most 2²⁷ unknowns and 2³⁰ entries".to_owned()))
        }
    }
}

/// Whether each row equals its column, but for round-off. Both are multiplied with one random
/// vector, which takes a single pass and no transpose.
///
/// It fails if an entry is not finite.
pub(crate) fn is_symmetric(columns: &impl Source<1>) -> Result<bool, Error> {
    let mut random = fastrand::Rng::with_seed(1);
    // For each unknown: its weight, the difference of the two products, and the size of their terms.
    let mut sums = dense::with_capacity(columns.size());
    sums.extend((0..columns.size()).map(|_| [1.0 + random.f64(), 0.0, 0.0]));
    for column in 0..columns.size() {
        let weight = sums[column][0];
        let mut product = 0.0;
        let mut size = 0.0;
        for (row, [value]) in columns.row(column) {
            // A penalty on the diagonal would drown the rest.
            let value = if row == column { 0.0 * value } else { value };
            product += value * sums[row][0];
            sums[row][1] -= value * weight;
            size += value.abs();
        }
        let not_finite = || columns.row(column).find(|entry| !entry.1[0].is_finite());
        if let Some((row, _)) = (!size.is_finite()).then(not_finite).flatten() {
            return Err(Error::NotFinite { row, column });
        }
        sums[column][1] += product;
        sums[column][2] = size;
    }
    Ok(sums.iter().all(|&[_, difference, size]| difference.abs() <= 1e-13 * size))
}

/// Whether a sample of the columns look like those of diffusion: a positive diagonal that about
/// balances or outweighs the other entries.
pub(crate) fn is_like_diffusion(matrix: &impl Source<1>) -> bool {
    let is_odd = |&row: &usize| {
        let mut diagonal = 0.0;
        let mut sum = 0.0;
        let mut size = 0.0;
        for (column, [value]) in matrix.row(row) {
            diagonal += if column == row { value } else { 0.0 };
            sum += value;
            size += value.abs();
        }
        !(diagonal > 0.15 * size && sum >= -1e-6 * diagonal)
    };
    let samples = (0..matrix.size()).step_by(matrix.size() / 1009 + 1);
    4 * samples.clone().filter(is_odd).count() <= samples.count()
}

/// Whether the unknowns seem to be the components of a vector, side by side or stacked: a constant
/// in the other components strains nothing. Aggregates of scalars miss the smooth modes of that.
pub(crate) fn is_like_elasticity(matrix: &impl Source<1>) -> bool {
    let has_components = |component: &dyn Fn(usize) -> usize| {
        let samples = (0..matrix.size()).step_by(matrix.size() / 211 + 1);
        let is_unstrained = |&row: &usize| {
            let others = matrix.row(row).filter(|entry| component(entry.0) != component(row));
            let add = |(sum, size): (f64, f64), (_, [own]): (usize, [f64; 1])| {
                (sum + own, size + own.abs())
            };
            let (sum, size) = others.fold((0.0, 0.0), add);
            sum.abs() < 1e-4 * size
        };
        2 * samples.clone().filter(is_unstrained).count() > samples.count()
    };
    [2, 3].into_iter().any(|count| {
        has_components(&|row| row % count) || has_components(&|row| row * count / matrix.size())
    })
}

/// Whether in many of a sample of the columns, the entries differ much from their mirror images.
pub(crate) fn has_strong_convection(matrix: &impl Source<1>) -> bool {
    let is_windy = |&row: &usize| {
        let mut skew = 0.0;
        let mut size = 0.0;
        for (column, [value]) in matrix.row(row).filter(|entry| entry.0 != row).take(100) {
            let mirror =
                matrix.row(column).find(|entry| entry.0 == row).map_or(0.0, |own| own.1[0]);
            skew += (value - mirror).abs();
            size += (value + mirror).abs();
        }
        skew > 0.5 * size
    };
    let samples = (0..matrix.size()).step_by(matrix.size() / 211 + 1);
    4 * samples.clone().filter(is_windy).count() > samples.count()
}
