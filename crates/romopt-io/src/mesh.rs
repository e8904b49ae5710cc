//! A mesh from a file of any format.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use romopt_fem::{CellKind, Mesh};

use crate::fields::FieldFile;
use crate::fields::cells::{gmsh_places, rearrange};
use crate::fields::meshing::Meshing;
use crate::{Error, Place, abaqus, foreign, gmsh, read_bytes};

/// Reads a mesh of Gmsh, Abaqus or CalculiX, VTK or XDMF. The format is told from the content.
///
/// Gmsh's groups, and Abaqus's sets and surfaces, become regions and boundaries. VTK and XDMF have
/// none, so there a field of whole numbers on the cells gives them. The pieces of such a file are
/// joined where they have the same points, and of a series the first step is read.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct MeshReader {
    region_field: Option<String>,
    boundary_field: Option<String>,
    boundary_file: Option<PathBuf>,
}

impl MeshReader {
    /// Makes a region of the cells that have the same number in this field.
    pub fn region_field(self, name: &str) -> Self {
        Self { region_field: Some(name.to_owned()), ..self }
    }

    /// The same for boundaries, and the cells of one dimension less. The default is the regions' field.
    pub fn boundary_field(self, name: &str) -> Self {
        Self { boundary_field: Some(name.to_owned()), ..self }
    }

    /// Takes those cells and their field from a second file, which has the same points.
    pub fn boundary_file(self, path: impl AsRef<Path>) -> Self {
        Self { boundary_file: Some(path.as_ref().to_owned()), ..self }
    }

    /// Reads a file, and those that it names.
    ///
    /// # Errors
    /// One cannot be read, is of another format, is malformed or cut off, lacks a field that was
    /// named, or has cells that are of order 3 or more, flat or folded.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Mesh, Error> {
        Ok(self.parse(Arc::new(read_bytes(&path)?), path.as_ref())?.0)
    }

    /// Whether a file may name others, so that its own bytes do not settle the mesh.
    #[doc(hidden)]
    pub fn may_name_files(bytes: &[u8], path: &Path) -> bool {
        is_abaqus(bytes, path) || FieldFile::recognizes(bytes)
    }

    /// The same from memory, and whether the file calls its cells axisymmetric.
    #[doc(hidden)]
    pub fn parse(&self, bytes: Arc<Vec<u8>>, path: &Path) -> Result<(Mesh, bool), Error> {
        let [region_field, boundary_field] =
            [&self.region_field, &self.boundary_field].map(Option::as_deref);
        let fault = |fault: &str| Error::content(path, Place::Whole, fault);
        if self.boundary_file.is_some() && region_field.or(boundary_field).is_none() {
            Err(fault("a `boundary_file` needs a `boundary_field`; name it"))
        } else if FieldFile::recognizes(&bytes) {
            let step = FieldFile::parse(bytes, path)?.step(0)?;
            let facets =
                self.boundary_file.as_ref().map(|own| FieldFile::open(own)?.step(0)).transpose()?;
            Ok((
                Meshing { region_field, boundary_field, facets: facets.as_ref(), welds: true }
                    .of(&step)?,
                false,
            ))
        } else if region_field.or(boundary_field).is_some() {
            Err(fault(
                "only VTK and XDMF files take their groups from a field; leave out `region_field` and `boundary_field`",
            ))
        } else if is_abaqus(&bytes, path) {
            foreign::refuse_binary(&bytes, path)?;
            abaqus::parse(&bytes, path)
                .map_err(|error| foreign::explain_by_content(&bytes, path, error))
        } else {
            Ok((gmsh::as_given(&bytes, path)?, false))
        }
    }
}

/// Puts the nodes of some cells, which are in VTK's order, in that of a [`Mesh`].
#[doc(hidden)]
pub fn reorder_from_vtk(kind: CellKind, nodes: &mut [usize]) {
    nodes.chunks_exact_mut(kind.node_count()).for_each(|cell| rearrange(cell, gmsh_places(kind)));
}

fn is_abaqus(bytes: &[u8], path: &Path) -> bool {
    let is_named_so = path.extension().is_some_and(|own| own.eq_ignore_ascii_case("inp"));
    abaqus::recognizes(bytes)
        || is_named_so && memchr::memmem::find(bytes, b"$MeshFormat").is_none()
}
