//! The grid behind a sparse matrix: checking one that is given, and finding one that is not.

use std::fmt;

use romopt_linalg::SparseRef;

use crate::Error;

/// The farthest that a compact stencil reaches along an axis, in grid points.
const MAX_REACH: usize = 4;

/// The most fields that a search tries.
const MAX_FIELDS: usize = 8;

/// How the unknowns lie on a grid. Point `(i, j, k)` has the number `i + NX · (j + NY · k)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grid {
    /// `NX`, `NY` and `NZ`, which is 1 for a plane grid.
    pub sides: [usize; 3],
    /// The unknowns at each point.
    pub fields: usize,
    /// Whether each point's fields are neighbors. If not, one whole field follows another.
    pub interleaved: bool,
}

impl fmt::Display for Grid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [nx, ny, nz] = self.sides;
        write!(out, "{nx}x{ny}")?;
        if nz > 1 {
            write!(out, "x{nz}")?;
        }
        if self.fields > 1 {
            let order = if self.interleaved { "interleaved" } else { "stacked" };
            write!(out, " with {} {order} fields", self.fields)?;
        }
        Ok(())
    }
}

impl Grid {
    pub(super) fn points(&self) -> usize {
        self.sides.iter().product()
    }

    pub(super) fn unknown(&self, point: usize, field: usize) -> usize {
        if self.interleaved { point * self.fields + field } else { point + field * self.points() }
    }

    /// The field of an unknown.
    pub(crate) fn field(&self, unknown: usize) -> usize {
        if self.interleaved { unknown % self.fields } else { unknown / self.points() }
    }

    pub(super) fn point(&self, unknown: usize) -> usize {
        if self.interleaved { unknown / self.fields } else { unknown % self.points() }
    }

    fn coordinates(&self, unknown: usize) -> [u32; 3] {
        let point = self.point(unknown);
        let [nx, ny, _] = self.sides;
        [point % nx, point / nx % ny, point / nx / ny].map(|coordinate| coordinate as u32)
    }

    /// The coordinates of all points, in order.
    pub(super) fn all_points(&self) -> impl Iterator<Item = [usize; 3]> {
        let [nx, ny, nz] = self.sides;
        (0..nz).flat_map(move |k| (0..ny).flat_map(move |j| (0..nx).map(move |i| [i, j, k])))
    }
}

/// A grid, and how far the matrix reaches on it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    pub(super) grid: Grid,
    /// Along each axis, after folding.
    pub(super) reach: [usize; 3],
    /// The periodic axes. Taken in the order first, last, second, …, their ends are neighbors.
    pub(super) folded: [bool; 3],
}

impl Fit {
    /// The unknowns of one line that the stencil ties across a cut. The orders grow with it.
    fn cost(&self) -> usize {
        let depth =
            if self.grid.sides[2] > 1 { *self.grid.sides.iter().min().unwrap_or(&1) } else { 1 };
        depth * self.grid.fields * self.reach.iter().map(|&reach| reach.max(1)).product::<usize>()
    }

    /// Any small matrix fits some 3D grid, if its stencil may be wide.
    fn is_telling(&self) -> bool {
        self.grid.sides[2] == 1 || self.reach.iter().all(|&reach| reach <= 2)
    }

    /// Measures the reach in some columns. Fails with an entry that lies too far out.
    fn measure<T>(
        grid: Grid,
        matrix: SparseRef<T>,
        columns: impl Iterator<Item = usize>,
        coordinates: impl Fn(usize) -> [u32; 3],
    ) -> Result<Self, (usize, usize)> {
        let (mut plain, mut around) = ([0; 3], [0; 3]);
        for column in columns {
            let here = coordinates(column);
            for &row in matrix.row_idx_of_col_raw(column) {
                for (axis, there) in coordinates(row).into_iter().enumerate() {
                    let distance = there.abs_diff(here[axis]) as usize;
                    if distance > around[axis] {
                        plain[axis] = plain[axis].max(distance);
                        around[axis] = around[axis].max(distance.min(grid.sides[axis] - distance));
                        if around[axis] > MAX_REACH {
                            return Err((row, column));
                        }
                    }
                }
            }
        }
        let folded = [0, 1, 2].map(|axis| plain[axis] > 2 * around[axis]);
        let reach = [0, 1, 2].map(|axis| plain[axis].min(2 * around[axis]));
        Ok(Self { grid, reach, folded })
    }

    pub(super) fn of_all<T>(grid: Grid, matrix: SparseRef<T>) -> Result<Self, (usize, usize)> {
        let mut table = romopt_linalg::dense::filled(matrix.ncols(), [0; 3]);
        for (point, place) in grid.all_points().enumerate() {
            (0..grid.fields)
                .for_each(|field| table[grid.unknown(point, field)] = place.map(|c| c as u32));
        }
        Self::measure(grid, matrix, 0..matrix.ncols(), |unknown| table[unknown])
    }
}

/// What the caller has said about the grid.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hints {
    pub(super) sides: Option<[usize; 3]>,
    pub(super) fields: Option<usize>,
    pub(super) interleaved: Option<bool>,
}

impl Hints {
    /// `None` if no grid is given, and none is found.
    pub(super) fn fit<T>(&self, matrix: SparseRef<T>) -> Result<Option<Fit>, Error> {
        let size = matrix.ncols();
        let Some(sides) = self.sides else {
            return match self.fields {
                Some(fields) if !size.is_multiple_of(fields) => Err(Error::GridMisfit(format!(
                    "{size} unknowns cannot be {fields} equal fields"
                ))),
                _ => Ok(self.search(matrix)),
            };
        };
        let points = sides.iter().fold(1_usize, |product, &side| product.saturating_mul(side));
        let fields = self.fields.unwrap_or(size.checked_div(points).unwrap_or(1).max(1));
        let grid = Grid { sides, fields, interleaved: self.interleaved.unwrap_or(false) };
        let misfit = |fault: String| {
            let cure = match Self::default().search(matrix) {
                Some(found) => format!("its pattern suggests {}", found.grid),
                None => "check the sides, the fields and their order".to_owned(),
            };
            Error::GridMisfit(format!("the grid {grid} does not fit the matrix: {fault}; {cure}"))
        };
        if points.saturating_mul(fields) != size {
            return Err(misfit(format!(
                "it has {} unknowns, and the matrix {size}",
                points.saturating_mul(fields)
            )));
        }
        let fit = Fit::of_all(grid, matrix).map_err(|(row, column)| {
            let [a, b] = [row, column].map(|unknown| grid.coordinates(unknown));
            let axes = if sides[2] > 1 { 3 } else { 2 };
            misfit(format!(
                "an entry joins the points {:?} and {:?}, which are far apart",
                &a[..axes],
                &b[..axes]
            ))
        })?;
        // A grid whose rows are too short looks periodic.
        let is_plainer =
            |found: Fit| !found.folded.contains(&true) && 2 * found.cost() <= fit.cost();
        if fit.folded.contains(&true) && Self::default().search(matrix).is_some_and(is_plainer) {
            return Err(misfit("its entries join opposite sides".to_owned()));
        }
        Ok(Some(fit))
    }

    /// The fields of a matrix without a grid, with all its points in one row.
    pub(super) fn points(&self, size: usize) -> Grid {
        let fields = self.fields.unwrap_or(1);
        Grid {
            sides: [size / fields, 1, 1],
            fields,
            interleaved: self.interleaved.unwrap_or(false),
        }
    }

    /// Tries every grid of the right size on a few columns, and the likely ones on all.
    fn search<T>(&self, matrix: SparseRef<T>) -> Option<Fit> {
        let size = matrix.ncols();
        let mut random = fastrand::Rng::with_seed(1);
        let samples: Vec<usize> =
            (0..200).map(|_| random.usize(..size)).chain([0, size - 1]).collect();
        let mut likely = Vec::new();
        let (least, most) = self.fields.map_or((1, MAX_FIELDS), |fields| (fields, fields));
        for fields in (least..=most).filter(|&fields| size.is_multiple_of(fields)) {
            let points = size / fields;
            for sides in shapes(points) {
                let is_wanted = |order: &bool| {
                    if fields == 1 {
                        !order
                    } else {
                        self.interleaved.is_none_or(|given| given == *order)
                    }
                };
                for interleaved in [false, true].into_iter().filter(is_wanted) {
                    let grid = Grid { sides, fields, interleaved };
                    let fit = Fit::measure(grid, matrix, samples.iter().copied(), |k| {
                        grid.coordinates(k)
                    });
                    likely.extend(fit.ok().filter(Fit::is_telling));
                }
            }
        }
        likely.sort_by_key(Fit::cost);
        let mut best: Option<Fit> = None;
        for guess in likely {
            if best.is_some_and(|best| best.cost() <= guess.cost()) {
                break;
            }
            let fit = Fit::of_all(guess.grid, matrix).ok().filter(Fit::is_telling);
            best = best.into_iter().chain(fit).min_by_key(Fit::cost);
        }
        best
    }
}

/// The plane and solid grids of this many points.
fn shapes(points: usize) -> impl Iterator<Item = [usize; 3]> {
    let divisors = |whole: usize| {
        let small = (1..=whole.isqrt()).filter(move |&side| whole.is_multiple_of(side));
        small.flat_map(move |side| [whole / side, side])
    };
    let solids = move |nx: usize| divisors(points / nx).map(move |ny| [nx, ny, points / nx / ny]);
    let solids = divisors(points)
        .flat_map(solids)
        .filter(|sides| sides.iter().all(|&side| side > MAX_REACH));
    divisors(points).map(move |nx| [nx, points / nx, 1]).chain(solids)
}
