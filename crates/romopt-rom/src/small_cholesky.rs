//! Cholesky's method for the symmetric matrices of reduced models. At their size, the overheads
//! of a blocked LU factorization cost several times its arithmetic.

use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Error, Factorization, dense};

/// Past this size, blocked kernels win.
const MAX_SIZE: usize = 200;

/// The side of a tile: as much as one vector register holds.
const SIDE: usize = 4;

/// The registers that a row of right-hand sides fills.
const REGISTERS: usize = 3;

/// A square of entries, by columns.
type Tile = [[f64; SIDE]; SIDE];

/// A lower triangle, as rows of tiles that end on the diagonal.
pub(crate) struct Triangle {
    size: usize,
    tiles: Vec<Tile>,
}

fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Triangle {
    /// `None` unless the matrix is small, and symmetric to round-off.
    pub(crate) fn of(matrix: &Mat<f64>) -> Option<Self> {
        let size = Some(matrix.nrows()).filter(|&size| size <= MAX_SIZE)?;
        let roots: Vec<f64> = (0..size).map(|i| matrix[(i, i)].abs().sqrt()).collect();
        let mut tiles = vec![Tile::default(); row_start(size.div_ceil(SIDE))];
        for i in 0..size {
            for j in 0..=i {
                if (matrix[(i, j)] - matrix[(j, i)]).abs() > 1e-12 * roots[i] * roots[j] {
                    return None;
                }
                tiles[row_start(i / SIDE) + j / SIDE][j % SIDE][i % SIDE] = matrix[(i, j)];
            }
        }
        Some(Self { size, tiles })
    }

    fn rows(&self) -> impl DoubleEndedIterator<Item = &[Tile]> {
        (0..self.size.div_ceil(SIDE)).map(|row| &self.tiles[row_start(row)..row_start(row + 1)])
    }
}

/// The lower triangular factor, with the reciprocals of its diagonal on the diagonal.
pub(crate) struct SmallCholesky(Triangle);

impl SmallCholesky {
    /// Factors `Σ weight · term`. `None` unless that is positive definite.
    pub(crate) fn of_sum(weights: &[f64], terms: &[Triangle]) -> Option<Self> {
        let (size, count) = terms.first().map(|term| (term.size, term.tiles.len()))?;
        let mut tiles = vec![Tile::default(); count];
        let entries = terms.iter().map(|term| term.tiles.as_flattened().as_flattened());
        let sum = tiles.as_flattened_mut().as_flattened_mut();
        dense::add_combination(sum, weights.iter().copied().zip(entries));
        for padding in size..size.next_multiple_of(SIDE) {
            tiles[count - 1][padding % SIDE][padding % SIDE] = 1.0;
        }
        pulp::Arch::new().dispatch(Factoring(&mut tiles, size.div_ceil(SIDE)))?;
        Some(Self(Triangle { size, tiles }))
    }
}

/// The tiles, and how many rows they fill.
struct Factoring<'a>(&'a mut [Tile], usize);

impl pulp::WithSimd for Factoring<'_> {
    type Output = Option<()>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Option<()> {
        let Self(tiles, rows) = self;
        for j in 0..rows {
            // Each stage has a loop of its own, or the compiler does not vectorize them.
            for i in j..rows {
                let (left, top) = (&tiles[row_start(i)..][..j], &tiles[row_start(j)..][..j]);
                let mut tile = tiles[row_start(i) + j];
                for (a, b) in left.as_flattened().iter().zip(top.as_flattened()) {
                    for k in 0..SIDE {
                        subtract(&mut tile[k], b[k], a);
                    }
                }
                tiles[row_start(i) + j] = tile;
            }
            for k in 0..SIDE {
                let mut pivot = tiles[row_start(j) + j][k];
                let scale = Some(pivot[k]).filter(|&entry| entry > 0.0)?.sqrt().recip();
                pivot[..=k].fill(0.0);
                let pivot = pivot.map(|entry| entry * scale);
                for i in j..rows {
                    let tile = &mut tiles[row_start(i) + j];
                    let column = tile[k].map(|entry| entry * scale);
                    for l in 0..SIDE {
                        subtract(&mut tile[l], pivot[l], &column);
                    }
                    tile[k] = column;
                }
                tiles[row_start(j) + j][k][k] = scale;
            }
        }
        Some(())
    }
}

#[inline(always)]
fn subtract(target: &mut [f64; SIDE], factor: f64, values: &[f64; SIDE]) {
    target.iter_mut().zip(values).for_each(|(entry, value)| *entry -= factor * value);
}

impl SmallCholesky {
    fn substitute(&self, x: &mut [[f64; SIDE]]) {
        for row in self.0.rows() {
            let last = row.len() - 1;
            let mut part = x[last];
            for (column, &known) in row[..last].iter().flatten().zip(x.as_flattened()) {
                subtract(&mut part, known, column);
            }
            for (k, column) in row[last].iter().enumerate() {
                part[k] *= column[k];
                (k + 1..SIDE).for_each(|l| part[l] -= column[l] * part[k]);
            }
            x[last] = part;
        }
        for row in self.0.rows().rev() {
            let last = row.len() - 1;
            let mut part = x[last];
            for (k, column) in row[last].iter().enumerate().rev() {
                (k + 1..SIDE).for_each(|l| part[k] -= column[l] * part[l]);
                part[k] *= column[k];
            }
            x[last] = part;
            for (column, entry) in row[..last].iter().flatten().zip(x.as_flattened_mut()) {
                *entry -= column.iter().zip(part).map(|(a, b)| a * b).sum::<f64>();
            }
        }
    }
}

/// The factor, and some right-hand sides. They go side by side in the lanes of the registers.
struct BlockSubstitution<'a>(&'a Triangle, MatMut<'a, f64>);

impl pulp::WithSimd for BlockSubstitution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let (Self(factor, mut block), width) =
            (self, REGISTERS * size_of::<S::f64s>() / size_of::<f64>());
        let mut rows = vec![0.0; width * factor.size.next_multiple_of(SIDE)];
        for first in (0..block.ncols()).step_by(width) {
            let count = width.min(block.ncols() - first);
            let mut part = block.as_mut().subcols_mut(first, count);
            let height = rows.len() / width;
            MatMut::from_row_major_slice_mut(&mut rows, height, width)
                .get_mut(..factor.size, ..count)
                .copy_from(&part);
            factor.substitute_rows(
                simd,
                S::as_mut_simd_f64s(&mut rows).0.as_chunks_mut().0.as_chunks_mut().0,
            );
            part.copy_from(
                MatRef::from_row_major_slice(&rows, height, width).get(..factor.size, ..count),
            );
        }
    }
}

impl Triangle {
    #[inline(always)]
    fn substitute_rows<S: pulp::Simd>(&self, simd: S, x: &mut [[[S::f64s; REGISTERS]; SIDE]]) {
        let tile = |i: usize, j: usize| &self.tiles[row_start(i) + j];
        for i in 0..x.len() {
            let mut part = x[i];
            for (column, known) in
                self.tiles[row_start(i)..][..i].as_flattened().iter().zip(x.as_flattened())
            {
                for l in 0..SIDE {
                    part[l] = less(simd, part[l], column[l], known);
                }
            }
            for (k, column) in tile(i, i).iter().enumerate() {
                part[k] = less(simd, [simd.splat_f64s(0.0); REGISTERS], -column[k], &part[k]);
                for l in k + 1..SIDE {
                    part[l] = less(simd, part[l], column[l], &part[k]);
                }
            }
            x[i] = part;
        }
        for j in (0..x.len()).rev() {
            let mut part = x[j];
            for (i, known) in x.iter().enumerate().skip(j + 1) {
                let tile = tile(i, j);
                for (l, known) in known.iter().enumerate() {
                    for k in 0..SIDE {
                        part[k] = less(simd, part[k], tile[k][l], known);
                    }
                }
            }
            for l in (0..SIDE).rev() {
                part[l] =
                    less(simd, [simd.splat_f64s(0.0); REGISTERS], -tile(j, j)[l][l], &part[l]);
                for k in 0..l {
                    part[k] = less(simd, part[k], tile(j, j)[k][l], &part[l]);
                }
            }
            x[j] = part;
        }
    }
}

/// `row − factor · known`.
#[inline(always)]
fn less<S: pulp::Simd>(
    simd: S,
    mut row: [S::f64s; REGISTERS],
    factor: f64,
    known: &[S::f64s; REGISTERS],
) -> [S::f64s; REGISTERS] {
    for k in 0..REGISTERS {
        row[k] = simd.mul_add_e_f64s(simd.splat_f64s(-factor), known[k], row[k]);
    }
    row
}

impl Factorization for SmallCholesky {
    fn size(&self) -> usize {
        self.0.size
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        let (size, rows) = (self.size(), self.size().div_ceil(SIDE));
        if block.ncols() == 1 {
            let mut x: Vec<f64> = block.as_ref().col(0).iter().copied().collect();
            x.resize(SIDE * rows, 0.0);
            self.substitute(x.as_chunks_mut().0);
            block.copy_from(dense::column(&x[..size]));
        } else {
            pulp::Arch::new().dispatch(BlockSubstitution(&self.0, block.as_mut()));
        }
        dense::check_finite(block.as_ref()).map_err(|_| Error::Singular)
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.solve(block)
    }
}
