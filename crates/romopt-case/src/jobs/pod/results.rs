//! The files of a POD. Each rank writes its own rows of the modes and the mean.

use std::path::Path;

use romopt::fem::Mesh;
use romopt::io::npy::{self, Draft, RowWriter};
use romopt::io::vtu;
use romopt::linalg::dense;
use romopt::linalg::faer::MatRef;
use romopt::pod::{self, RowDecomposition, Spectrum};

use super::snapshots::{Snapshots, Weight};
use super::source::{Source, explain};
use crate::output::{Output, gather_texts};
use crate::{Error, events};

#[derive(Clone, Copy)]
pub(super) enum Modes<'a> {
    Held(MatRef<'a, f64>),
    /// They take another pass over the snapshots.
    ByRows(&'a RowDecomposition),
}

/// Snapshots in parts give results in parts. Otherwise the ranks write into one file.
fn file_name(stem: &str, snapshots: &Snapshots, rank: usize) -> String {
    if snapshots.has_parts { format!("{stem}-{rank}.npy") } else { format!("{stem}.npy") }
}

/// Starts an array with a row for each entry of a snapshot. Its draft is on the rank that owns it.
fn start_array(
    path: &Path,
    columns: Option<usize>,
    snapshots: &Snapshots,
    output: &Output,
) -> Result<(Option<Draft>, RowWriter), Error> {
    let (own, length) = snapshots.rows_in(snapshots.has_parts);
    let shape: Vec<usize> = [length].into_iter().chain(columns).collect();
    let is_owner = snapshots.has_parts || output.ranks.rank() == 0;
    let draft = is_owner.then(|| Draft::create(path, &shape)).transpose()?;
    let mut names: Vec<String> = draft.iter().map(Draft::name).collect();
    if !snapshots.has_parts {
        names = gather_texts(&output.ranks, &names)?;
    }
    if !path.with_file_name(&names[0]).exists() {
        let fault = "the ranks write this file together; give --out a folder that they all share";
        return Err(Error::about(path, fault));
    }
    Ok((draft, RowWriter::open(path, &names[0], &shape, own.start)?))
}

pub(super) fn write(
    spectrum: &Spectrum,
    modes: Modes,
    (source, weight): (&mut Source, &Weight),
    output: &Output,
) -> Result<(), Error> {
    let (ranks, rows) = (&output.ranks, source.snapshots.rows.len());
    let names = ["modes", "mean"].map(|stem| file_name(stem, &source.snapshots, ranks.rank()));
    let Some(path) = output.final_path(&names[0])? else { return Ok(()) };
    let count = spectrum.singular_values().len();
    let (modes_draft, mut writer) = start_array(&path, Some(count), &source.snapshots, output)?;
    match modes {
        Modes::Held(modes) => writer.append(modes)?,
        Modes::ByRows(streamed) => {
            events::counted_stage("writing the modes", rows * source.snapshots.count);
            let sink = |rows: MatRef<f64>| {
                writer.append(rows).map_err(|cause| pod::Error::External(cause.into()))
            };
            streamed.modes(source, sink).map_err(|fault| explain(fault, &source.snapshots.path))?;
        }
    }
    writer.finish()?;

    events::stage("writing the results");
    let (snapshots, mean_path, mut mean_draft) =
        (&source.snapshots, path.with_file_name(&names[1]), None);
    // An earlier run's mean would be added to these modes.
    if ranks.any(spectrum.mean().is_some() || mean_path.exists())? {
        (mean_draft, writer) = start_array(&mean_path, None, snapshots, output)?;
        writer.append(dense::column(spectrum.mean().unwrap_or(&vec![0.0; rows])))?;
        writer.finish()?;
    }
    if let Some(coefficients) = output.path("coefficients.npy")? {
        warn_of_earlier_modes(&path, snapshots);
        npy::write(&coefficients, spectrum.coefficients())?;
        if let (Some(mesh), Modes::Held(modes)) = (&weight.mesh, modes) {
            write_on_mesh(&coefficients.with_file_name("modes.vtu"), mesh, modes, spectrum.mean())?;
        }
    }
    for (name, draft) in names.iter().zip([modes_draft, mean_draft]) {
        draft.into_iter().for_each(|draft| output.add_array(name, draft));
    }
    Ok(())
}

fn write_on_mesh(
    path: &Path,
    mesh: &Mesh,
    modes: MatRef<f64>,
    mean: Option<&[f64]>,
) -> Result<(), Error> {
    let digits = modes.ncols().to_string().len();
    let names: Vec<String> = (1..=modes.ncols()).map(|k| format!("mode_{k:0digits$}")).collect();
    let columns = modes.col_iter().filter_map(|mode| Some(mode.try_as_col_major()?.as_slice()));
    let fields =
        names.iter().map(String::as_str).zip(columns).chain(mean.map(|mean| ("mean", mean)));
    Ok(vtu::write(path, mesh, &fields.collect::<Vec<_>>())?)
}

/// Those of a run on other ranks would pass for rows of these modes.
fn warn_of_earlier_modes(beside: &Path, snapshots: &Snapshots) {
    let next = if snapshots.has_parts { snapshots.shares.len() } else { 0 };
    let whole = snapshots.has_parts.then(|| "modes.npy".to_owned());
    for path in whole
        .into_iter()
        .chain([format!("modes-{next}.npy")])
        .map(|name| beside.with_file_name(name))
    {
        if path.exists() {
            tracing::warn!("{} is of an earlier run, and no part of this result", path.display());
        }
    }
}
