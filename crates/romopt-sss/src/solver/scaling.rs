//! Scales for rows and columns, such that one truncation tolerance suits all fields and places.
//!
//! The fields come first, from typical sizes of the blocks between them. Then each row and column
//! is adjusted until its largest entry is near 1.

use romopt_linalg::{Error as LinalgError, Scalar, SparseRef, dense};

use super::grid::Grid;
use super::numbering::{Numbering, PADDING};
use crate::tile::magnitude;

/// A matrix in the solver's order.
pub(super) trait Scalable {
    fn is_symmetric(&self) -> bool;

    /// The largest entry of each row (0) or column (1), when the other axis has these scales.
    fn find_peaks(&self, axis: usize, others: &[f64], peaks: &mut [f64]);

    /// Multiplies each entry by the scales of its row and its column.
    fn scale(&mut self, rows: &[f64], columns: &[f64]);
}

/// The scaled matrix is `diag(rows) A diag(columns)`, in the solver's order.
pub(super) struct Scales(Vec<Vec<f64>>);

impl Scales {
    /// Those of the rows (0) or the columns (1).
    pub(super) fn of(&self, axis: usize) -> &[f64] {
        &self.0[axis.min(self.0.len() - 1)]
    }

    /// Scales a copy of the matrix. A symmetric one stays symmetric.
    pub(super) fn apply<T: Scalar>(
        copy: &mut dyn Scalable,
        numbering: &Numbering,
        matrix: SparseRef<T>,
    ) -> Result<Self, LinalgError> {
        let of_fields = field_scales(block_sizes(numbering.grid, matrix));
        let spread = |scales: &Vec<f64>| {
            let mut all = dense::with_capacity(numbering.unknowns.len());
            let pairs = numbering.unknowns.iter().zip(scales.iter().cycle());
            all.extend(
                pairs.map(|(&unknown, &scale)| if unknown == PADDING { 1.0 } else { scale }),
            );
            all
        };
        let mut scales =
            Self(of_fields[..if copy.is_symmetric() { 1 } else { 2 }].iter().map(spread).collect());
        // Ruiz's iteration.
        let mut peaks: Vec<Vec<f64>> =
            scales.0.iter().map(|all| dense::filled(all.len(), 0.0)).collect();
        for _ in 0..30 {
            for (axis, peaks) in peaks.iter_mut().enumerate() {
                copy.find_peaks(axis, scales.of(1 - axis), peaks);
            }
            let mut is_settled = true;
            for (scale, &peak) in scales.0.iter_mut().flatten().zip(peaks.iter().flatten()) {
                let peak = peak * *scale;
                if peak == 0.0 {
                    return Err(LinalgError::Singular);
                }
                is_settled &= (0.5..=2.0).contains(&peak);
                *scale /= peak.sqrt();
            }
            if is_settled {
                break;
            }
        }
        copy.scale(scales.of(0), scales.of(1));
        Ok(scales)
    }
}

/// For each two fields, the median over some columns of the largest entry between them.
fn block_sizes<T: Scalar>(grid: Grid, matrix: SparseRef<T>) -> Vec<Vec<f64>> {
    let mut random = fastrand::Rng::with_seed(1);
    let points: Vec<usize> = (0..255).map(|_| random.usize(..grid.points())).collect();
    let size = |row_field: usize, column_field: usize| {
        let largest = |&point: &usize| {
            let column = grid.unknown(point, column_field);
            let entries = matrix.row_idx_of_col(column).zip(matrix.val_of_col(column));
            entries
                .filter(|entry| grid.field(entry.0) == row_field)
                .map(|entry| magnitude(*entry.1))
                .fold(0.0, f64::max)
        };
        let mut sizes: Vec<f64> = points.iter().map(largest).filter(|&size| size > 0.0).collect();
        sizes.sort_by(f64::total_cmp);
        sizes.get(sizes.len() / 2).copied().unwrap_or(0.0)
    };
    (0..grid.fields).map(|f| (0..grid.fields).map(|g| size(f, g)).collect()).collect()
}

/// The scales of each field's rows and of its columns.
fn field_scales(sizes: Vec<Vec<f64>>) -> [Vec<f64>; 2] {
    let fields = 0..sizes.len();
    let mut scales = [vec![1.0; sizes.len()], vec![1.0; sizes.len()]];
    let entry =
        |scales: &[Vec<f64>; 2], f: usize, g: usize| scales[0][f] * sizes[f][g] * scales[1][g];
    // Sinkhorn's iteration, on both sides at once so that it keeps symmetry.
    for _ in 0..if sizes.len() > 1 { 2000 } else { 1 } {
        let old = scales.clone();
        for f in fields.clone() {
            let norms = [
                fields.clone().fold(0.0, |norm: f64, g| norm.hypot(entry(&old, f, g))),
                fields.clone().fold(0.0, |norm: f64, g| norm.hypot(entry(&old, g, f))),
            ];
            for (scales, norm) in scales.iter_mut().zip(norms).filter(|(_, norm)| *norm > 0.0) {
                // Fields that cannot be balanced, in a singular matrix, would drift without end.
                scales[f] = (scales[f] / norm.sqrt()).clamp(1e-154, 1e154);
            }
        }
    }
    let scaled: Vec<Vec<f64>> =
        fields.clone().map(|f| fields.clone().map(|g| entry(&scales, f, g)).collect()).collect();
    for (f, factor) in balance_pairs(&scaled) {
        scales.iter_mut().for_each(|scales| scales[f] *= factor);
    }
    scales
}

/// A state and its multiplier are tied by a large block, which stays as it is if one is scaled up
/// and the other down. The system is best conditioned when their small diagonal blocks are equal,
/// after the fields with large diagonal blocks are eliminated. For the Poisson control system, that
/// scales the multiplier by `√(2β)` against the state.
fn balance_pairs(sizes: &[Vec<f64>]) -> Vec<(usize, f64)> {
    let fields = 0..sizes.len();
    let tie = |f: usize, g: usize| sizes[f][g] * sizes[g][f];
    let partner =
        |f: usize| fields.clone().max_by(|&a, &b| tie(f, a).total_cmp(&tie(f, b))).unwrap_or(f);
    let diagonal = |f: usize| {
        let pivots = fields.clone().filter(|&k| partner(k) == k && sizes[k][k] > 0.0);
        sizes[f][f] + pivots.map(|k| tie(f, k) / sizes[k][k]).sum::<f64>()
    };
    let paired = fields.clone().filter(|&f| partner(f) != f && partner(partner(f)) == f);
    paired
        .map(|f| (f, (diagonal(partner(f)) / diagonal(f)).powf(0.25)))
        .filter(|pair| pair.1.is_normal())
        .collect()
}
