//! Matrices and arrays from Matrix Market, NumPy, SciPy, MATLAB and HDF5 files.

mod hdf5;
mod market;
mod matlab;
pub(crate) mod numpy;
pub(crate) mod scipy;
mod sparse;
mod tensor;

use std::path::{Path, PathBuf};

use romopt_linalg::faer::sparse::SymbolicSparseColMat;
use romopt_linalg::faer::{Mat, MatRef, c64};
use romopt_linalg::{Scalar, SparseMatrix, SparseRef, dense, require_memory};

pub use hdf5::{Hdf5File, Hdf5Reader};
pub use matlab::MatFile;
pub use tensor::{parse_tensor, parse_tensor_of_shape};

use crate::{Error, Place, foreign, parse_grid, read_bytes};

/// The most rows or columns that a matrix may have.
const MAX_SIDE: usize = 2_000_000_000;

/// A matrix as a file holds it: sparse or dense, real or complex. All entries are finite.
///
/// Matrix Market files may be of any format, field and symmetry. NumPy `.npy` files may hold one
/// or two dimensions of any numeric type, in either order and either byte order; one dimension
/// counts as a column.
#[derive(Clone, Debug)]
pub struct Matrix {
    path: PathBuf,
    rows: usize,
    columns: usize,
    entries: Entries,
}

/// A row, a column and a value. Lists of them are sorted by column and row, with no place repeated.
type Entry<T> = (u32, u32, T);

#[derive(Clone, Debug)]
enum Entries {
    Real(Vec<Entry<f64>>),
    Complex(Vec<Entry<c64>>),
    /// By columns. A real matrix has no imaginary parts.
    Dense {
        real: Vec<f64>,
        imaginary: Vec<f64>,
    },
}

/// The refusal of a name that a file of several arrays does not have.
pub(crate) fn no_such_array(path: &Path, name: &str, names: &[String]) -> Error {
    let problem = match names {
        [] => format!(
            "there is no array `{name}`, and no other numeric one; save each matrix as a variable"
        ),
        _ => format!("there is no array `{name}`; the arrays are {}", crate::list_names(names)),
    };
    Error::content(path, Place::Whole, problem)
}

impl Matrix {
    /// Reads a file, whose format is told from its content.
    ///
    /// # Errors
    /// The file cannot be read, is malformed or cut off, or has an entry that is not finite.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse(&read_bytes(&path)?, path)
    }

    /// Reads as [`read`](Self::read) does, or else a table of numbers, as [`parse_grid`] does.
    ///
    /// # Errors
    /// Those of the two.
    pub fn read_any(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse_any(&read_bytes(&path)?, path)
    }

    /// The same from memory. `path` is for messages.
    ///
    /// # Errors
    /// As for [`read_any`](Self::read_any).
    #[doc(hidden)]
    pub fn parse_any(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        if Self::recognizes(bytes) || extension == "mtx" || extension == "npy" {
            return Self::parse(bytes, path);
        } else if extension == "npz" || extension == "mat" {
            let problem = "this file holds named arrays; read one with `Archive` or `MatFile`";
            return Err(Error::content(path, Place::Whole, problem));
        }
        Self::from_dense(parse_grid(bytes, path)?.as_ref(), path)
    }

    /// Takes a matrix from memory. `path` is for messages.
    #[doc(hidden)]
    pub fn from_dense(matrix: MatRef<f64>, path: &Path) -> Result<Self, Error> {
        let real = matrix.col_iter().flat_map(|column| column.iter().copied()).collect();
        Self::checked(matrix.shape(), Entries::Dense { real, imaginary: Vec::new() }, path)
    }

    /// The same for a sparse one.
    #[doc(hidden)]
    pub fn from_sparse(matrix: SparseRef, path: &Path) -> Result<Self, Error> {
        let entries = matrix.triplet_iter().map(|e| (e.row as u32, e.col as u32, *e.val));
        Self::checked(matrix.shape(), Entries::Real(entries.collect()), path)
    }

    fn checked(
        (rows, columns): (usize, usize),
        entries: Entries,
        path: &Path,
    ) -> Result<Self, Error> {
        let matrix = Self { path: path.to_owned(), rows, columns, entries };
        let not_finite = matrix.nonzeros().find(|entry| !dense::is_finite(entry.2));
        let problem = match not_finite {
            _ if rows.max(columns) > MAX_SIDE => format!("a side is longer than {MAX_SIDE}"),
            Some((i, j, _)) => format!("entry ({i}, {j}) is not a finite number; replace it"),
            None => return Ok(matrix),
        };
        Err(matrix.error(problem))
    }

    /// Reads from memory. `path` is for messages.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self, Error> {
        if bytes.starts_with(numpy::MAGIC) {
            numpy::parse(bytes, path.as_ref())
        } else {
            foreign::refuse_as_table(bytes, path.as_ref())?;
            market::parse(bytes, path.as_ref())
        }
    }

    /// Whether a file starts as a matrix does.
    #[doc(hidden)]
    pub fn recognizes(bytes: &[u8]) -> bool {
        bytes.starts_with(numpy::MAGIC) || market::recognizes(bytes)
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.columns
    }

    /// The entries that are not zero, by columns.
    fn nonzeros(&self) -> Box<dyn Iterator<Item = (usize, usize, c64)> + '_> {
        let all: Box<dyn Iterator<Item = _>> = match &self.entries {
            Entries::Real(entries) => Box::new(
                entries.iter().map(|&(i, j, value)| (i as usize, j as usize, value.into())),
            ),
            Entries::Complex(entries) => {
                Box::new(entries.iter().map(|&(i, j, value)| (i as usize, j as usize, value)))
            }
            Entries::Dense { real, imaginary } => {
                Box::new(real.iter().enumerate().map(|(k, &re)| {
                    (
                        k % self.rows,
                        k / self.rows,
                        c64::new(re, imaginary.get(k).copied().unwrap_or(0.0)),
                    )
                }))
            }
        };
        Box::new(all.filter(|entry| entry.2 != c64::new(0.0, 0.0)))
    }

    /// The number of entries that are not zero, in both triangles.
    pub fn nonzero_count(&self) -> usize {
        self.nonzeros().count()
    }

    /// Whether any entry has an imaginary part.
    pub fn is_complex(&self) -> bool {
        self.nonzeros().any(|entry| entry.2.im != 0.0)
    }

    /// The square root of the sum of the squared moduli.
    pub fn frobenius_norm(&self) -> f64 {
        match &self.entries {
            Entries::Dense { real, imaginary } => dense::norm(real).hypot(dense::norm(imaginary)),
            _ => dense::norm(&self.nonzeros().map(|e| e.2.re.hypot(e.2.im)).collect::<Vec<_>>()),
        }
    }

    fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::content(&self.path, Place::Whole, problem)
    }

    fn require(&self, bytes: f64) -> Result<(), Error> {
        let Self { rows, columns, .. } = self;
        require_memory(bytes).map_err(|fault| {
            self.error(format!("the matrix is {rows} by {columns}; {fault}; check its size"))
        })
    }

    fn check_real(&self) -> Result<(), Error> {
        if self.is_complex() {
            Err(self.error("the matrix is complex, but a real one is needed"))
        } else {
            Ok(())
        }
    }

    fn sparse<T: Scalar>(&self) -> Result<SparseMatrix<T>, Error> {
        self.require(8.0 * self.columns as f64)?;
        let (count, mut starts) = (self.nonzero_count(), Vec::new());
        starts
            .try_reserve_exact(self.columns + 1)
            .map_err(|_| self.error(romopt_linalg::Error::OutOfMemory))?;
        let (mut rows, mut values) = (dense::with_capacity(count), dense::with_capacity(count));
        self.nonzeros().for_each(|(i, j, value)| {
            starts.resize(j + 1, rows.len());
            rows.push(i);
            values.push(T::of_parts(value.re, value.im));
        });
        starts.resize(self.columns + 1, count);
        Ok(SparseMatrix::new(
            SymbolicSparseColMat::new_checked(self.rows, self.columns, starts, None, rows),
            values,
        ))
    }

    /// As a real sparse matrix.
    ///
    /// # Errors
    /// It is complex, or memory runs out.
    pub fn to_sparse(&self) -> Result<SparseMatrix, Error> {
        self.check_real()?;
        self.sparse()
    }

    /// As a complex sparse matrix.
    ///
    /// # Errors
    /// Memory runs out.
    pub fn to_complex_sparse(&self) -> Result<SparseMatrix<c64>, Error> {
        self.sparse()
    }

    /// As a real dense matrix.
    ///
    /// # Errors
    /// It is complex, or memory runs out.
    pub fn to_dense(&self) -> Result<Mat<f64>, Error> {
        self.check_real()?;
        if let Entries::Dense { real, .. } = &self.entries {
            return Ok(MatRef::from_column_major_slice(real, self.rows, self.columns).to_owned());
        }
        self.dense()
    }

    /// As a complex dense matrix.
    ///
    /// # Errors
    /// Memory runs out.
    pub fn to_complex_dense(&self) -> Result<Mat<c64>, Error> {
        self.dense()
    }

    fn dense<T: Scalar>(&self) -> Result<Mat<T>, Error> {
        // faer pads each column to 64 bytes.
        let column = (size_of::<T>() as f64 * self.rows as f64).max(64.0);
        self.require(column * self.columns.max(1) as f64)?;
        let mut matrix = Mat::new();
        matrix
            .try_reserve(self.rows, self.columns)
            .map_err(|_| self.error(romopt_linalg::Error::OutOfMemory))?;
        matrix.resize_with(self.rows, self.columns, |_, _| T::ZERO);
        self.nonzeros().for_each(|(i, j, value)| matrix[(i, j)] = T::of_parts(value.re, value.im));
        Ok(matrix)
    }
}
