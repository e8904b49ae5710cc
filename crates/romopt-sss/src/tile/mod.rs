//! Small dense matrices, and kernels for their size. The generators of an SSS matrix have some ten
//! or twenty rows, where a general library spends more on a call than on its arithmetic.

mod pivoting;
mod product;

use std::marker::PhantomData;
use std::ops::Range;

use romopt_linalg::Scalar;
use romopt_linalg::faer::{Mat, MatRef};

pub(crate) use pivoting::{Pivoted, Stop};
pub(crate) use product::Update;

/// The most entries in a vector register. Columns are padded to a multiple of it.
pub(crate) const LANES: usize = 4;

/// Runs a kernel with the best vector instructions that have at most [`LANES`] lanes.
#[inline(always)]
pub(crate) fn vectorized<K: pulp::WithSimd>(kernel: K) -> K::Output {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    return match pulp::x86::V3::try_new() {
        Some(simd) => pulp::Simd::vectorize(simd, kernel),
        None => pulp::Simd::vectorize(pulp::Scalar::new(), kernel),
    };
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    pulp::Arch::new().dispatch(kernel)
}

/// How many real numbers make a scalar.
pub(crate) const fn planes<T: Scalar>() -> usize {
    if T::IS_REAL { 1 } else { 2 }
}

/// A size within √2 of the modulus, without the root.
#[inline(always)]
pub(crate) fn magnitude<T: Scalar>(value: T) -> f64 {
    if T::IS_REAL {
        value.modulus()
    } else {
        value.real_part().abs() + value.imaginary_part().abs()
    }
}

/// A matrix by columns that keeps its storage when its shape changes. A complex column is its real
/// parts and then its imaginary parts, so that all kernels are real. The padding holds anything.
#[derive(Clone, Debug)]
pub struct Tile<T> {
    data: Vec<f64>,
    /// Where the first aligned entry of `data` is.
    start: usize,
    rows: usize,
    columns: usize,
    scalar: PhantomData<T>,
}

/// A part of a [`Tile`], perhaps transposed or conjugated.
#[derive(Clone, Copy)]
pub struct View<'a, T> {
    data: &'a [f64],
    rows: usize,
    columns: usize,
    row_step: usize,
    column_step: usize,
    /// The distance from a real part to its imaginary part.
    plane: usize,
    /// −1 if conjugated, and 1 if not.
    imaginary_sign: f64,
    scalar: PhantomData<T>,
}

romopt_linalg::brief_debug!([T] View<'_, T>: rows, columns, row_step, column_step, plane);

/// Whole columns of a [`Tile`], to write to.
pub struct Columns<'a, T> {
    data: &'a mut [f64],
    rows: usize,
    columns: usize,
    scalar: PhantomData<T>,
}

romopt_linalg::brief_debug!([T] Columns<'_, T>: rows, columns);

impl<T> Default for Tile<T> {
    fn default() -> Self {
        Self { data: Vec::new(), start: 0, rows: 0, columns: 0, scalar: PhantomData }
    }
}

impl<T: Scalar> Tile<T> {
    pub(crate) fn zeros(rows: usize, columns: usize) -> Self {
        let mut tile = Self::default();
        tile.reshape(rows, columns);
        tile
    }

    pub(crate) fn from_mat(matrix: MatRef<T>) -> Self {
        let mut tile = Self::zeros(matrix.nrows(), matrix.ncols());
        for j in 0..matrix.ncols() {
            (0..matrix.nrows()).for_each(|i| tile.set(i, j, matrix[(i, j)]));
        }
        tile
    }

    pub(crate) fn to_mat(&self) -> Mat<T> {
        Mat::from_fn(self.rows, self.columns, |i, j| self.get(i, j))
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    fn plane(&self) -> usize {
        self.rows.next_multiple_of(LANES)
    }

    #[inline(always)]
    fn step(&self) -> usize {
        self.plane() * planes::<T>()
    }

    /// Changes the shape. The entries are then arbitrary.
    #[inline]
    pub(crate) fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows, columns);
        let needed = self.step() * columns;
        if self.data.len() < self.start + needed {
            self.grow(needed);
        }
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        self.data = vec![0.0; needed + LANES];
        self.start = self.data.as_ptr().align_offset(LANES * size_of::<f64>()) % LANES;
    }

    /// Changes the shape, and sets all entries to zero.
    #[inline]
    pub(crate) fn clear(&mut self, rows: usize, columns: usize) {
        self.reshape(rows, columns);
        self.entries_mut().fill(0.0);
    }

    #[inline(always)]
    fn entries_mut(&mut self) -> &mut [f64] {
        let length = self.step() * self.columns;
        &mut self.data[self.start..][..length]
    }

    /// The real (0) or imaginary (1) parts of a column.
    #[inline(always)]
    pub(crate) fn parts(&self, column: usize, plane: usize) -> &[f64] {
        &self.data[self.start + column * self.step() + plane * self.plane()..][..self.rows]
    }

    #[inline(always)]
    pub(crate) fn get(&self, row: usize, column: usize) -> T {
        let at = self.start + row + column * self.step();
        T::of_parts(self.data[at], if T::IS_REAL { 0.0 } else { self.data[at + self.plane()] })
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, row: usize, column: usize, value: T) {
        let (at, plane) = (self.start + row + column * self.step(), self.plane());
        self.data[at] = value.real_part();
        if !T::IS_REAL {
            self.data[at + plane] = value.imaginary_part();
        }
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> View<'_, T> {
        View {
            data: &self.data[self.start..],
            rows: self.rows,
            columns: self.columns,
            row_step: 1,
            column_step: self.step(),
            plane: self.plane(),
            imaginary_sign: 1.0,
            scalar: PhantomData,
        }
    }

    /// The transpose.
    #[inline(always)]
    pub(crate) fn t(&self) -> View<'_, T> {
        self.view().t()
    }

    #[inline(always)]
    pub(crate) fn adjoint(&self) -> View<'_, T> {
        self.t().conjugate()
    }

    #[inline(always)]
    pub(crate) fn columns_mut(&mut self) -> Columns<'_, T> {
        let (rows, columns) = (self.rows, self.columns);
        Columns { data: self.entries_mut(), rows, columns, scalar: PhantomData }
    }

    /// Becomes a copy of `source`.
    pub(crate) fn copy(&mut self, source: View<T>) {
        self.reshape(source.rows, source.columns);
        self.place(0, 0, source);
    }

    /// Overwrites the entries from `(row, column)` on.
    pub(crate) fn place(&mut self, row: usize, column: usize, source: View<T>) {
        debug_assert!(row + source.rows <= self.rows && column + source.columns <= self.columns);
        if source.rows == 0 || source.columns == 0 {
            return;
        }
        let (plane, step) = (self.plane(), self.step());
        for part in 0..planes::<T>() {
            let target = &mut self.data[self.start + row + column * step + part * plane..];
            let sign = if part == 0 { 1.0 } else { source.imaginary_sign };
            let source = View { data: &source.data[part * source.plane..], ..source };
            copy_plane(target, step, &source, sign);
        }
    }

    /// Overwrites the diagonal that starts at `(row, column)`.
    #[inline]
    pub(crate) fn place_diagonal(&mut self, row: usize, column: usize, values: &[T]) {
        values.iter().enumerate().for_each(|(k, &value)| self.set(row + k, column + k, value));
    }

    /// Replaces each entry by a function of it and its place.
    pub(crate) fn map(&mut self, function: impl Fn(T, usize, usize) -> T) {
        for j in 0..self.columns {
            (0..self.rows).for_each(|i| self.set(i, j, function(self.get(i, j), i, j)));
        }
    }

    /// Replaces a square tile by the mean of it and its transpose.
    pub(crate) fn symmetrize(&mut self) {
        let (size, plane, step) = (self.rows, self.plane(), self.step());
        for part in (0..planes::<T>()).filter(|_| size > 0) {
            let data = &mut self.entries_mut()[part * plane..];
            for j in 1..size {
                let (left, right) = data.split_at_mut(j * step);
                for (above, column) in right[..j].iter_mut().zip(left.chunks_exact_mut(step)) {
                    *above = 0.5 * (*above + column[j]);
                    column[j] = *above;
                }
            }
        }
    }

    pub(crate) fn is_zero(&self) -> bool {
        let is_zero =
            |j| (0..planes::<T>()).all(|part| self.parts(j, part).iter().all(|&v| v == 0.0));
        (0..self.columns).all(is_zero)
    }
}

#[inline(always)]
fn copy_plane<T>(target: &mut [f64], step: usize, source: &View<T>, sign: f64) {
    let View { data, rows, columns, row_step, column_step, .. } = *source;
    if row_step == 1 && rows > 1 {
        for j in 0..columns {
            let pairs = target[j * step..][..rows].iter_mut().zip(&data[j * column_step..][..rows]);
            pairs.for_each(|(entry, value)| *entry = sign * value);
        }
        return;
    }
    // Four rows at a time share their index checks, and write whole vectors.
    let whole = if column_step == 1 { rows - rows % LANES } else { 0 };
    for i in (0..whole).step_by(LANES) {
        let line = |k: usize| &data[(i + k) * row_step..][..columns];
        let (a, b, c, d) = (line(0), line(1), line(2), line(3));
        for j in 0..columns {
            target[i + j * step..][..LANES]
                .copy_from_slice(&[a[j], b[j], c[j], d[j]].map(|v| sign * v));
        }
    }
    for i in whole..rows {
        (0..columns)
            .for_each(|j| target[i + j * step] = sign * data[i * row_step + j * column_step]);
    }
}

impl<T: Scalar> View<'_, T> {
    #[inline(always)]
    pub(crate) fn t(self) -> Self {
        let Self { rows, columns, row_step, column_step, .. } = self;
        Self { rows: columns, columns: rows, row_step: column_step, column_step: row_step, ..self }
    }

    #[inline(always)]
    pub(crate) fn t_if(self, transposed: bool) -> Self {
        if transposed { self.t() } else { self }
    }

    #[inline(always)]
    pub(crate) fn conjugate(self) -> Self {
        Self { imaginary_sign: -self.imaginary_sign, ..self }
    }

    #[inline(always)]
    pub(crate) fn part(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        debug_assert!(rows.end <= self.rows && columns.end <= self.columns);
        let first = rows.start * self.row_step + columns.start * self.column_step;
        let data = self.data.get(first..).unwrap_or_default();
        Self { data, rows: rows.len(), columns: columns.len(), ..self }
    }

    #[inline(always)]
    pub(crate) fn in_columns(self, columns: Range<usize>) -> Self {
        self.part(0..self.rows, columns)
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }
}

impl<T: Scalar> Columns<'_, T> {
    #[inline(always)]
    pub(crate) fn part(&mut self, columns: Range<usize>) -> Columns<'_, T> {
        let step = self.rows.next_multiple_of(LANES) * planes::<T>();
        let data = &mut self.data[columns.start * step..columns.end * step];
        Columns { data, rows: self.rows, columns: columns.len(), scalar: PhantomData }
    }
}
