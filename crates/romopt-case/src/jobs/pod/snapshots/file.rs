//! One file of snapshots, or one step of a series.

use std::path::Path;
use std::sync::Arc;

use romopt::io::fields::{Field, FieldFile, Step};
use romopt::io::{Columns, Matrix, SnapshotTable, list_names};
use romopt::linalg::faer::{Mat, MatRef};

use crate::lent::Dense;
use crate::named_arrays::NamedArrays;
use crate::{Error, Input, input};

pub(super) enum Frame {
    File(Input),
    /// A series, and the index of a step in it.
    Step(Arc<(Input, FieldFile)>, usize),
}

pub(super) enum Content {
    Matrix(Arc<dyn Dense>),
    /// The vectors of an archive, each in a column.
    Series(Mat<f64>),
    Table(SnapshotTable),
    /// With its name, and the coordinates of the points.
    Field(String, Field, Vec<f64>),
}

impl Frame {
    pub(super) fn input(&self) -> &Input {
        match self {
            Self::File(input) => input,
            Self::Step(series, _) => &series.0,
        }
    }

    pub(super) fn read(&self, columns: &Columns) -> Result<Content, Error> {
        let (input @ Input { path, .. }, field) = (self.input(), columns.fields.as_deref());
        if let Self::Step(series, index) = self {
            return of_step(series.1.step(*index)?, path, field);
        } else if input.member.is_some() && FieldFile::recognizes(&input.start()?) {
            return of_step(
                FieldFile::parse(input.read_bytes()?, path)?.step(0)?,
                path,
                input.member.as_deref(),
            );
        } else if let input::Content::Dense(held) = &input.content {
            check_no_field(path, field)?;
            return Ok(Content::Matrix(held.clone()));
        } else if let Some(held) = input.held_matrix() {
            check_no_field(path, field)?;
            return Ok(Content::Matrix(Arc::new(held?.to_dense()?)));
        }
        let bytes = input.read_bytes()?;
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        if Matrix::recognizes(&bytes) || extension == "mtx" || extension == "npy" {
            check_no_field(path, field)?;
            Ok(Content::Matrix(Arc::new(Matrix::parse(&bytes, path)?.to_dense()?)))
        } else if NamedArrays::recognizes(&bytes, path) {
            of_archive(NamedArrays::parse(&bytes, path)?, path, field)
        } else if FieldFile::recognizes(&bytes)
            || ["vtu", "vtk", "pvtu", "pvd", "xdmf"].iter().any(|own| extension == *own)
        {
            match FieldFile::parse(bytes, path)? {
                file if file.step_count() == 1 => of_step(file.step(0)?, path, field),
                _ => {
                    Err(Error::about(path, "a series cannot stand here; give it as a file on disk"))
                }
            }
        } else {
            Ok(Content::Table(SnapshotTable::parse(&bytes, path, columns)?))
        }
    }
}

/// The field that is asked for, or else the only one.
pub(super) fn field_name(step: &Step, path: &Path, field: Option<&str>) -> Result<String, Error> {
    // VTK's own arrays, such as `vtkOriginalPointIds`, are no results.
    let [on_points, on_cells] = [step.point_fields(), step.cell_fields()].map(|mut names| {
        names.retain(|name| !name.starts_with("vtk"));
        names
    });
    match (field, &on_points[..], &on_cells[..]) {
        (Some(name), ..) | (None, &[name], _) | (None, &[], &[name]) => Ok(name.to_owned()),
        _ => Err(choose_one(path, &[on_points, on_cells].concat())),
    }
}

fn of_step(step: Step, path: &Path, field: Option<&str>) -> Result<Content, Error> {
    let name = field_name(&step, path, field)?;
    let step = step.focused_on(&name);
    let field = step.field(&name)?;
    Ok(Content::Field(name, field, step.points()?.into_flattened()))
}

pub(super) fn check_no_field(path: &Path, field: Option<&str>) -> Result<(), Error> {
    field.map_or(Ok(()), |_| Err(Error::about(path, "one array has no fields; leave out --field")))
}

/// An array or a table, read row after row.
pub(crate) fn read_vector(input: &Input) -> Result<Vec<f64>, Error> {
    Ok(by_rows(input.read_matrix()?.to_dense()?.as_ref()))
}

/// That keeps the components of a node side by side.
fn by_rows(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

fn choose_one(path: &Path, names: &[impl AsRef<str>]) -> Error {
    match names.is_empty() {
        true => Error::about(path, "there is no field; save one with the mesh"),
        false => Error::about(
            path,
            format!("there are the fields {}; choose one with --field", list_names(names)),
        ),
    }
}

/// The names in order, if they are several that differ only in a number, as `arr_0` and `arr_1` do.
pub(super) fn numbered(mut names: Vec<String>) -> Option<Vec<String>> {
    names.sort_by(|a, b| natord::compare(a, b));
    let stem =
        |name: &str| name.trim_end_matches(|c: char| c.is_ascii_digit() || "._".contains(c)).len();
    // FEniCS writes the time 0.5 as `0_5`.
    let number = |name: &String| {
        name[stem(name)..].trim_start_matches(['.', '_']).replace('_', ".").parse::<f64>().ok()
    };
    if names.iter().all(|name| number(name).is_some()) {
        names.sort_by(|a, b| {
            number(a).unwrap_or_default().total_cmp(&number(b).unwrap_or_default())
        });
    }
    let is_alike = |name: &String| name[..stem(name)] == names[0][..stem(&names[0])];
    (names.len() > 1 && names.iter().all(is_alike)).then_some(names)
}

/// One array, or a numbered series of vectors.
fn of_archive(
    mut archive: NamedArrays,
    path: &Path,
    field: Option<&str>,
) -> Result<Content, Error> {
    let is_numpy = matches!(archive, NamedArrays::NumPy(_));
    let names = if field.is_none() && is_numpy { archive.names()? } else { Vec::new() };
    if names.len() < 2 {
        return Ok(Content::Matrix(Arc::new(archive.pick(field, path)?.to_dense()?)));
    }
    let names = numbered(names.clone()).ok_or_else(|| choose_one(path, &names))?;
    let mut columns: Vec<Vec<f64>> = Vec::new();
    for name in &names {
        let column = by_rows(archive.array(name)?.to_dense()?.as_ref());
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
    /// The coordinates that came with the values, if any did.
    pub(super) fn places(&self) -> &[f64] {
        match self {
            Self::Field(_, _, places) | Self::Table(SnapshotTable { places, .. }) => places,
            _ => &[],
        }
    }

    /// Those of a table's columns.
    pub(super) fn quantities(&self) -> &[String] {
        if let Self::Table(table) = self { &table.quantities } else { &[] }
    }

    /// The content as one snapshot.
    pub(super) fn into_snapshot(self, path: &Path) -> Result<Vec<f64>, Error> {
        match self {
            Self::Field(_, field, _) => Ok(field.values),
            Self::Matrix(values) => Ok(by_rows(values.view())),
            Self::Table(table) => Ok(by_rows(table.values.as_ref())),
            Self::Series(_) => {
                Err(Error::about(path, "there are several arrays; choose one with --field"))
            }
        }
    }
}
