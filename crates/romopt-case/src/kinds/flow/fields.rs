//! Fields, for ParaView.

use std::path::Path;

use romopt::flow::{self, Flow, Snapshot};
use romopt::io::{npy, vtu};

use crate::{Error, Field};

/// The temperature if there is heat, and else the vorticity.
pub(super) fn drawn(flow: &Flow, snapshot: &Snapshot) -> Result<Field, flow::Error> {
    let (name, values) = match snapshot.temperature() {
        Some(own) => ("temperature", own.to_vec()),
        None => ("vorticity", snapshot.vorticity()?),
    };
    Ok(Field { name, mesh: flow.mesh().clone().into(), values })
}

/// Writes the velocity, the pressure, the vorticity, any temperature and, given a control, its force field.
pub(crate) fn write(
    path: &Path,
    flow: &Flow,
    snapshot: &Snapshot,
    control: Option<&[f64]>,
) -> Result<(), Error> {
    // ParaView draws only vectors of three components.
    let in_space =
        |pairs: &[[f64; 2]]| -> Vec<f64> { pairs.iter().flat_map(|&[x, y]| [x, y, 0.0]).collect() };
    let failure = |fault| Error::about(path, fault);
    let mut fields = vec![
        ("vorticity", snapshot.vorticity().map_err(failure)?),
        ("velocity", in_space(snapshot.velocity())),
        ("pressure", snapshot.pressure()),
    ];
    fields.extend(snapshot.temperature().map(|own| ("temperature", own.to_vec())));
    if let Some(control) = control {
        fields
            .push(("control", in_space(flow.force_field(control).map_err(failure)?.as_chunks().0)));
    }
    let fields: Vec<_> = fields.iter().map(|(name, values)| (*name, &values[..])).collect();
    Ok(vtu::write(path, flow.mesh(), &fields)?)
}

/// Writes those fields, and beside them the state as an array.
pub(crate) fn write_steady(path: &Path, flow: &Flow, snapshot: &Snapshot) -> Result<(), Error> {
    write(path, flow, snapshot, None)?;
    Ok(npy::write_vector(path.with_extension("npy"), snapshot.state())?)
}
