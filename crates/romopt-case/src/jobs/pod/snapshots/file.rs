//! One file of snapshots.

use std::ops::Range;
use std::path::Path;

use romopt::fem::Point;
use romopt::io::npy::{Archive, Reader};
use romopt::io::vtu::{Field, Grid};
use romopt::io::{self, Matrix};
use romopt::linalg::faer::{Mat, MatMut};

use crate::named_arrays::NamedArrays;
use crate::{Error, Input};

pub(super) enum Content {
    Matrix(Mat<f64>),
    /// The vectors of an archive, each in a column.
    Series(Mat<f64>),
    Field {
        name: String,
        field: Field,
        points: Vec<Point>,
    },
}

pub(super) fn read(input: &Input, field: Option<&str>) -> Result<Content, Error> {
    let path = &input.path;
    if let Some(held) = input.held_matrix() {
        check_no_field(path, field)?;
        return Ok(Content::Matrix(held?.to_dense()?));
    }
    let bytes = input.read_bytes()?;
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if Matrix::recognizes(&bytes) || extension == "mtx" || extension == "npy" {
        check_no_field(path, field)?;
        Ok(Content::Matrix(Matrix::parse(&bytes, path)?.to_dense()?))
    } else if Archive::recognizes(&bytes) || extension == "npz" {
        from_archive(Archive::parse(&bytes, path)?, path, field)
    } else if NamedArrays::recognizes(&bytes, path) {
        let mut arrays = NamedArrays::parse(&bytes, path)?;
        let array = match field {
            Some(name) => arrays.array(name),
            None => arrays.only_array(path),
        };
        Ok(Content::Matrix(array?.to_dense()?))
    } else if Grid::recognizes(&bytes) || extension == "vtu" {
        let grid = Grid::parse(&bytes, path)?;
        let [on_points, on_cells] = [grid.point_fields(), grid.cell_fields()];
        let name = match (field, &on_points[..], &on_cells[..]) {
            (Some(name), ..) | (None, &[name], _) | (None, &[], &[name]) => name,
            _ => return Err(choose_one(path, &[on_points, on_cells].concat())),
        };
        Ok(Content::Field {
            name: name.to_owned(),
            field: grid.field(name)?,
            points: grid.points()?,
        })
    } else {
        check_no_field(path, field)?;
        Ok(Content::Matrix(io::parse_grid(&bytes, path)?))
    }
}

/// A `.npy` file, which need not be read whole.
pub(super) fn open_array(input: &Input, field: Option<&str>) -> Result<Option<Reader>, Error> {
    let reader = if input.is_on_disk() { Reader::open(&input.path)? } else { None };
    reader.map(|reader| check_no_field(&input.path, field).map(|()| reader)).transpose()
}

/// Some entries of an array that is read row after row.
pub(super) fn read_entries(reader: &mut Reader, entries: Range<usize>) -> Result<Vec<f64>, Error> {
    let width = reader.shape().1.max(1);
    let (top, bottom) = (entries.start / width, entries.end.div_ceil(width));
    let columns = match bottom - top {
        1 => entries.start - top * width..entries.end - top * width,
        _ => 0..width,
    };
    let mut values = vec![0.0; (bottom - top) * columns.len()];
    let block = MatMut::from_row_major_slice_mut(&mut values, bottom - top, columns.len());
    reader.read((top, columns.start), block)?;
    values.drain(..entries.start - top * width - columns.start);
    values.truncate(entries.len());
    Ok(values)
}

fn check_no_field(path: &Path, field: Option<&str>) -> Result<(), Error> {
    let fault = "only .vtu and .npz files have fields; leave out --field";
    field.map_or(Ok(()), |_| Err(Error::about(path, fault)))
}

/// A Matrix Market, NumPy or CSV file, read row after row.
pub(crate) fn read_vector(input: &Input) -> Result<Vec<f64>, Error> {
    read(input, None)?.into_snapshot(&input.path)
}

fn choose_one(path: &Path, names: &[impl AsRef<str>]) -> Error {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match names.is_empty() {
        true => Error::about(path, "there is no field; save one with the mesh"),
        false => Error::about(
            path,
            format!("there are the fields `{}`; choose one with --field", names.join("`, `")),
        ),
    }
}

/// One array, or a numbered series of vectors such as `arr_0`, `arr_1`.
fn from_archive(mut archive: Archive, path: &Path, field: Option<&str>) -> Result<Content, Error> {
    let mut names = archive.names();
    if let Some(name) = field.or((names.len() == 1).then(|| names[0].as_str())) {
        return Ok(Content::Matrix(archive.array(name)?.to_dense()?));
    }
    names.sort_by(|a, b| natord::compare(a, b));
    let stem = |name: &str| name.trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
    if names.iter().any(|name| stem(name) != stem(&names[0])) {
        return Err(choose_one(path, &names));
    }
    let mut columns: Vec<Vec<f64>> = Vec::new();
    for name in &names {
        let column = Content::Matrix(archive.array(name)?.to_dense()?).into_snapshot(path)?;
        if let Some(first) = columns.first().filter(|first| first.len() != column.len()) {
            let (found, expected) = (column.len(), first.len());
            return Err(Error::about(
                path,
                format!(
                    "`{name}` has {found} entries, but `{}` has {expected}; sample all on one mesh",
                    names[0]
                ),
            ));
        }
        columns.push(column);
    }
    Ok(Content::Series(Mat::from_fn(columns[0].len(), columns.len(), |i, j| columns[j][i])))
}

impl Content {
    /// The content as one snapshot. A matrix is read row after row, so that the components of a
    /// node stay side by side.
    pub(super) fn into_snapshot(self, path: &Path) -> Result<Vec<f64>, Error> {
        match self {
            Self::Field { field, .. } => Ok(field.values),
            Self::Matrix(matrix) => {
                Ok(matrix.row_iter().flat_map(|row| row.iter().copied()).collect())
            }
            Self::Series(_) => {
                Err(Error::about(path, "there are several arrays; choose one with --field"))
            }
        }
    }
}
