//! `romopt pod`.

mod results;
mod source;

use std::time::Instant;

use romopt::pod::{Method, Pod, Spectrum, Weighted};
use serde_json::json;

use crate::args::{self, PodMethod};
use crate::error::Error;
use crate::output::{Answer, Output, aligned, number, rounded};
use crate::snapshots::{Snapshots, Weight, read_vector};
use crate::{progress, report};
use results::Modes;
use source::Source;

/// The energy to keep when nothing else is asked for.
const DEFAULT_ENERGY: f64 = 0.9999;

/// The most singular values that the table shows.
const SHOWN: usize = 20;

pub(crate) fn pod(options: &args::Pod, output: &Output) -> Result<Answer, Error> {
    progress::stage("reading the snapshots");
    let ranks = &output.ranks;
    let snapshots = Snapshots::open(options, ranks)?;
    let (length, count) = (snapshots.length, snapshots.count);
    let over = if ranks.size() > 1 { format!(" on {} ranks", ranks.size()) } else { String::new() };
    progress::say(&format!("{count} snapshots of {length} entries{over}, {}", snapshots.layout));
    let weight = Weight::read(options, &snapshots, ranks)?;
    let coupled = weight.matrix.as_ref().map(|matrix| Weighted::new(matrix)).transpose()?;
    let request = match (&coupled, &weight.diagonal) {
        (Some(product), _) => request(options)?.inner_product(product),
        (_, Some(product)) => request(options)?.inner_product(product),
        _ => request(options)?,
    };
    let request = request.ranks(ranks);
    // A folder that cannot be made is found before the work.
    output.final_path("")?;

    // The ranks must all go the same way, so the one with the most rows decides.
    let longest = snapshots.shares.iter().copied().max().unwrap_or(0);
    let bytes = 8.0 * longest as f64 * count as f64 * if options.center { 2.0 } else { 1.0 };
    let fits = bytes <= options.memory || !ranks.any(!snapshots.is_in_memory())?;
    let has_rows = !ranks.any(!snapshots.has_rows())?;
    // Going by rows holds some eight square matrices with a row for each snapshot.
    let by_rows = has_rows
        && coupled.is_none()
        && weight.mesh.is_none()
        && count <= length
        && 64.0 * (count as f64).powi(2) <= options.memory.max(2e8);
    // A file stored the other way round is read whole for each block, so blocks are wide.
    let width =
        if has_rows { (options.memory.min(5e8) / 32.0 / longest as f64) as usize } else { 1 };

    let (mut source, clock) = (Source::new(snapshots, ranks), Instant::now());
    let path = source.snapshots.path.clone();
    let fault = |error| source::explain(error, &path);
    let (whole, streamed);
    let (spectrum, modes) = match options.method {
        PodMethod::Auto | PodMethod::Exact if !fits && by_rows => {
            progress::bar("decomposing", 2 * source.snapshots.rows.len() * count);
            streamed = request.by_rows(&mut source).map_err(fault)?;
            (streamed.spectrum(), Modes::ByRows(&streamed))
        }
        method => {
            whole = match method {
                PodMethod::Streaming => source.stream(&request, width),
                _ if fits => source.compute(&request),
                PodMethod::Auto => source.stream(&request, width),
                _ => return Err(Error::about(&path, format!(
                    "this method holds the snapshots in {} MB, which exceeds --memory; raise that, or leave out --method",
                    (bytes / 1e6).ceil()
                ))),
            }
            .map_err(fault)?;
            (whole.spectrum(), Modes::Held(whole.modes()))
        }
    };
    let seconds = clock.elapsed() - source.reading;
    results::write(spectrum, modes, (&mut source, &weight), output)?;
    spectrum.notice().inspect(|notice| tracing::warn!("{notice}"));
    let json = json!({
        "singular_values": spectrum.singular_values(),
        "modes": spectrum.singular_values().len(),
        "energy": spectrum.energy(),
        "relative_error": spectrum.relative_error(),
        "method": spectrum.method().to_string(),
        "notice": spectrum.notice(),
        "unknowns": length,
        "snapshots": count,
        "unknowns_per_rank": source.snapshots.shares,
        "snapshots_in": if source.snapshots.in_rows { "rows" } else { "columns" },
        "in_memory": fits && options.method != PodMethod::Streaming,
        "seconds": seconds.as_secs_f64(),
    });
    output.answer(json, describe(spectrum), true)
}

fn request(options: &args::Pod) -> Result<Pod<'static>, Error> {
    let method = match options.method {
        PodMethod::Auto => Method::Automatic,
        PodMethod::Exact => Method::Exact,
        PodMethod::Snapshots => Method::Snapshots,
        PodMethod::Lanczos => Method::Lanczos,
        PodMethod::Randomized => Method::Randomized,
        PodMethod::Streaming => Method::Streaming,
    };
    let unlimited =
        options.tolerance.is_none() && (options.modes.is_none() || options.gap.is_some());
    let mut request = Pod::default().method(method).center(options.center);
    request =
        options.modes.into_iter().fold(request, |request, count| request.modes(count as usize));
    request = options
        .energy
        .or(unlimited.then_some(DEFAULT_ENERGY))
        .into_iter()
        .fold(request, Pod::energy);
    request = options.tolerance.into_iter().fold(request, Pod::tolerance);
    request = options.gap.into_iter().fold(request, Pod::gap);
    if let Some(path) = &options.snapshot_weights {
        request = request.snapshot_weights(read_vector(path)?);
    }
    Ok(request)
}

fn describe(spectrum: &Spectrum) -> String {
    let values = spectrum.singular_values();
    let errors = report::pod::errors(spectrum);
    let rows = (0..values.len().min(SHOWN))
        .map(|k| [(k + 1).to_string(), number(values[k]), format!("{:.2e}", errors[k])]);
    let table = aligned(
        [["mode", "singular value", "error with these modes"].map(String::from)]
            .into_iter()
            .chain(rows),
    );
    let more = if values.len() > SHOWN { "\n... (--json gives all)" } else { "" };
    format!(
        "Modes: {}, by the {} method. They hold {} of the energy, and rebuild the snapshots to a relative error of at most {:.2e}.\n\n{table}{more}",
        values.len(),
        spectrum.method(),
        rounded(spectrum.energy(), 10),
        spectrum.relative_error()
    )
}
