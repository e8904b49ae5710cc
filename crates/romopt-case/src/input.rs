use std::path::{Path, PathBuf};
use std::sync::Arc;

use romopt::fem::Mesh;
use romopt::io::{self, Hdf5File, Matrix, MeshReader, Place};
use romopt::linalg::faer::Mat;
use romopt::linalg::{SparseMatrix, dense};

use crate::lent::{Code, Dense};
use crate::named_arrays::{NamedArrays, split_name};

/// A file, or a value in memory that stands for one. Clones share the value.
#[derive(Clone, Debug)]
pub struct Input {
    /// For a value in memory, this is only its name.
    pub(crate) path: PathBuf,
    pub(crate) content: Content,
    /// The name of its array, in a file of several.
    pub(crate) member: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    OnDisk,
    Bytes(Arc<Vec<u8>>),
    Mesh(Arc<Mesh>),
    Dense(Arc<dyn Dense>),
    Sparse(Arc<SparseMatrix>),
    Code(Code),
}

impl Input {
    /// A file, which is read when it is needed. `FILE:NAME` picks an array of a `.mat`, `.npz` or
    /// HDF5 file.
    pub fn file(path: impl AsRef<Path>) -> Self {
        match split_name(path.as_ref()) {
            Some((path, name)) => Self { path, content: Content::OnDisk, member: Some(name) },
            None => Self { path: path.as_ref().to_owned(), content: Content::OnDisk, member: None },
        }
    }

    fn held(name: &str, content: Content) -> Self {
        Self { path: name.into(), content, member: None }
    }

    /// The content of a file in any format that romopt reads.
    pub fn bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self::held("the data", Content::Bytes(Arc::new(bytes.into())))
    }

    /// A table of named columns. NaN stands for an empty cell.
    pub fn table(columns: &[(&str, &[f64])]) -> Self {
        let header = columns.iter().map(|(name, _)| format!("\"{}\"", name.replace('"', "\"\"")));
        let mut text = header.collect::<Vec<_>>().join(",");
        for row in 0..columns.iter().map(|(_, values)| values.len()).max().unwrap_or(0) {
            let cells = columns
                .iter()
                .map(|(_, values)| format!("{:?}", values.get(row).unwrap_or(&f64::NAN)));
            text += &format!("\n{}", cells.collect::<Vec<_>>().join(","));
        }
        Self::bytes(text + "\n").named("the table.csv")
    }

    /// A mesh.
    pub fn mesh(mesh: Mesh) -> Self {
        Self::held("the mesh", Content::Mesh(Arc::new(mesh)))
    }

    /// A dense matrix.
    pub fn dense(matrix: Mat<f64>) -> Self {
        Self::lent(matrix)
    }

    #[doc(hidden)]
    pub fn lent(matrix: impl Dense + 'static) -> Self {
        Self::held("the array", Content::Dense(Arc::new(matrix)))
    }

    #[doc(hidden)]
    pub fn code(code: Code) -> Self {
        Self::held("the function", Content::Code(code))
    }

    /// A vector.
    pub fn vector(values: &[f64]) -> Self {
        Self::dense(dense::column(values).to_owned())
    }

    /// A sparse matrix.
    pub fn sparse(matrix: SparseMatrix) -> Self {
        Self::held("the matrix", Content::Sparse(Arc::new(matrix)))
    }

    /// What messages call a value in memory. A file keeps its path.
    #[must_use]
    pub fn named(self, name: impl AsRef<Path>) -> Self {
        if self.is_on_disk() { self } else { Self { path: name.as_ref().to_owned(), ..self } }
    }

    pub(crate) fn is_on_disk(&self) -> bool {
        matches!(self.content, Content::OnDisk)
    }

    pub(crate) fn read_bytes(&self) -> Result<Arc<Vec<u8>>, io::Error> {
        let held = match &self.content {
            Content::OnDisk => return io::read_bytes(&self.path).map(Arc::new),
            Content::Bytes(bytes) => return Ok(bytes.clone()),
            Content::Mesh(_) => "mesh",
            Content::Dense(_) | Content::Sparse(_) => "matrix",
            Content::Code(_) => "function",
        };
        let fault = format!("a {held} cannot stand here; give what the file would hold");
        Err(io::Error::content(&self.path, Place::Whole, fault))
    }

    /// The text of a table. A matrix in memory must have just these columns, in this order.
    pub(crate) fn read_table(&self, columns: &[&str]) -> Result<Arc<Vec<u8>>, io::Error> {
        let Content::Dense(held) = &self.content else { return self.read_bytes() };
        let matrix = held.view().to_owned();
        if matrix.ncols() != columns.len() {
            let (rows, found, wanted) = (matrix.nrows(), matrix.ncols(), io::list_names(columns));
            let fault = format!(
                "this is {rows} by {found}; give it the columns {wanted}, or give a table with named columns"
            );
            return Err(io::Error::content(&self.path, Place::Whole, fault));
        }
        let named = columns.iter().enumerate().map(|(j, &name)| (name, matrix.col_as_slice(j)));
        Self::table(&named.collect::<Vec<_>>()).read_bytes()
    }

    /// Its first bytes, or none if it is a pipe or a value.
    pub(crate) fn start(&self) -> Result<Vec<u8>, io::Error> {
        match &self.content {
            Content::OnDisk => io::read_start(&self.path),
            Content::Bytes(bytes) => Ok(bytes.iter().copied().take(4096).collect()),
            _ => Ok(Vec::new()),
        }
    }

    /// It, if it is an HDF5 file on disk, of which only a part need be read.
    pub(crate) fn hdf5(&self) -> Result<Option<Hdf5File>, io::Error> {
        let is_one = self.is_on_disk() && Hdf5File::recognizes(&self.start()?);
        is_one.then(|| Hdf5File::open(&self.path)).transpose()
    }

    /// The matrix that it holds in memory or picks by name, if it does.
    pub(crate) fn held_matrix(&self) -> Option<Result<Matrix, io::Error>> {
        match &self.content {
            Content::Dense(matrix) => Some(Matrix::from_dense(matrix.view(), &self.path)),
            Content::Sparse(matrix) => Some(Matrix::from_sparse((**matrix).as_ref(), &self.path)),
            _ => self.member.as_deref().map(|name| match self.hdf5()? {
                Some(file) => file.array(name),
                None => NamedArrays::parse(&self.read_bytes()?, &self.path)?.array(name),
            }),
        }
    }

    /// An array or a table of numbers.
    pub(crate) fn read_matrix(&self) -> Result<Matrix, io::Error> {
        self.held_matrix().unwrap_or_else(|| match (&self.read_bytes()?, &self.path) {
            (bytes, path) if NamedArrays::recognizes(bytes, path) => {
                NamedArrays::parse(bytes, path)?.pick(None, path)
            }
            (bytes, path) => Matrix::parse_any(bytes, path),
        })
    }

    /// An array. `None` leaves it to be read as a table with a header.
    pub(crate) fn read_array(&self) -> Result<Option<Matrix>, io::Error> {
        let is_array = match self.content {
            Content::Dense(_) | Content::Sparse(_) => true,
            _ => {
                let bytes = self.read_bytes()?;
                Matrix::recognizes(&bytes) || NamedArrays::recognizes(&bytes, &self.path)
            }
        };
        is_array.then(|| self.read_matrix()).transpose()
    }

    /// The mesh, and whether its file calls it axisymmetric.
    pub(crate) fn read_mesh(&self, reader: &MeshReader) -> Result<(Mesh, bool), io::Error> {
        match &self.content {
            Content::Mesh(mesh) => Ok((Mesh::clone(mesh), false)),
            _ => reader.parse(self.read_bytes()?, &self.path),
        }
    }
}
