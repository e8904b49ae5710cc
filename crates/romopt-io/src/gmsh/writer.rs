use std::io::{self, Write};
use std::path::Path;

use romopt_fem::{Element, Mesh};

use super::element_types::code_of;
use crate::{Error, write_atomically};

/// Writes a mesh and its groups in the ASCII format 2.2.
///
/// # Errors
/// The file cannot be written.
pub fn write(path: impl AsRef<Path>, mesh: &Mesh) -> Result<(), Error> {
    write_atomically(path, |file| {
        writeln!(file, "$MeshFormat\n2.2 0 8\n$EndMeshFormat")?;
        writeln!(file, "$PhysicalNames\n{}", mesh.boundaries().len() + mesh.regions().len())?;
        for (dimension, groups) in
            [(mesh.dimension() - 1, mesh.boundaries()), (mesh.dimension(), mesh.regions())]
        {
            for group in groups {
                let name = group.name().replace(['"', '\n', '\r'], " ");
                writeln!(file, "{dimension} {} \"{name}\"", group.number())?;
            }
        }
        writeln!(file, "$EndPhysicalNames\n$Nodes\n{}", mesh.points().len())?;
        for (tag, [x, y, z]) in (1..).zip(mesh.points()) {
            writeln!(file, "{tag} {x:?} {y:?} {z:?}")?;
        }
        writeln!(file, "$EndNodes")?;
        write_elements(file, mesh)
    })
}

/// The format repeats an element for each of its groups.
fn write_elements(file: &mut dyn Write, mesh: &Mesh) -> io::Result<()> {
    let mut rows: Vec<(Element, i64)> = Vec::new();
    for (elements, groups) in [(mesh.facets(), mesh.boundaries()), (mesh.cells(), mesh.regions())] {
        let mut numbers = vec![Vec::new(); elements.len()];
        for group in groups {
            group.members().iter().for_each(|&member| numbers[member].push(group.number()));
        }
        for (element, numbers) in elements.iter().zip(numbers) {
            let ungrouped = numbers.is_empty().then_some(0);
            rows.extend(numbers.into_iter().chain(ungrouped).map(|number| (element, number)));
        }
    }
    writeln!(file, "$Elements\n{}", rows.len())?;
    // Gmsh takes groups entity by entity, so what is in no group needs an entity of its own.
    let spare = rows.iter().map(|row| row.1).max().unwrap_or(0).saturating_add(1);
    for (tag, (element, number)) in (1..).zip(rows) {
        let code =
            code_of(element.kind).ok_or_else(|| io::Error::other("Gmsh has no such element"))?;
        write!(file, "{tag} {code} 2 {number} {}", if number > 0 { number } else { spare })?;
        element.nodes.iter().try_for_each(|node| write!(file, " {}", node + 1))?;
        writeln!(file)?;
    }
    writeln!(file, "$EndElements")
}
